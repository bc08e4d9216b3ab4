#!/usr/bin/python3
"""Writes resources/maunga_whau_holes.tif: R's `volcano`, with five holes cut in it.

Ross Ihaka digitised these heights from a topographic map. They come with R (GPL 2 or later),
on a 10 m grid with no CRS. This needs Rscript and GDAL's Python bindings.
"""

import subprocess
from pathlib import Path

import numpy as np
from osgeo import gdal

NODATA = -9999
# Each is an ellipse: its row and column, and its half height and half width, in cells.
HOLES = ((30, 38, 6, 7), (17, 17, 3, 5), (42, 62, 5, 4), (48, 24, 2, 2), (14, 52, 0.5, 0.5))

listed = subprocess.check_output(["Rscript", "-e", "cat(volcano)"], text=True)
# R draws the matrix with its rows along x and its columns up y.
heights = np.array(listed.split(), np.int16).reshape(61, 87)[::-1].copy()
rows, columns = np.indices(heights.shape)
for row, column, down, across in HOLES:
    heights[np.hypot((rows - row) / down, (columns - column) / across) < 1.05] = NODATA

path = Path(__file__).resolve().parent.parent / "resources" / "maunga_whau_holes.tif"
dataset = gdal.GetDriverByName("GTiff").Create(
    str(path), 87, 61, 1, gdal.GDT_Int16, ["COMPRESS=DEFLATE", "PREDICTOR=2"]
)
dataset.SetGeoTransform((0, 10, 0, 610, 0, -10))
band = dataset.GetRasterBand(1)
band.SetNoDataValue(NODATA)
band.SetUnitType("m")
band.WriteRaster(0, 0, 87, 61, heights.tobytes())
band = dataset = None
