"""Finding a whole DEM's holes, and cutting their filling into tiles."""
