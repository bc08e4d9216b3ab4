"""What the variogram workbench computes, and how it edits a model."""
