"""The variogram workbench: a window in which a model is shaped by hand."""
