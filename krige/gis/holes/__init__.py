"""A DEM's holes, tile by tile: found, filled, listed, and cut for trials."""
