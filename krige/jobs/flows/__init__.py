"""The job of vector kriging."""
