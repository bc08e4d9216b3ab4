"""The grids and files of downscaling and of registration."""
