"""What the jobs on a DEM's holes share."""
