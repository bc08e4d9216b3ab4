"""Files, CRSs and grids, through GDAL."""
