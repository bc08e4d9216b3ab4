"""How fast points are read, beside a loop over OGR's features, as most plugins read them.

held: layers that QGIS holds, beside saving them as a GeoPackage and reading that.
"""

import os
import sqlite3
import struct
import sys
import tempfile

import numpy as np
from osgeo import gdal, ogr, osr

from harness import arguments, measure, print_table, script_in_qgis

SIZES = {"gpkg": 5_000_000, "shp": 1_000_000, "csv": 1_000_000}
PEER_POINTS = 200_000

OURS = """
import time
from krige.feedback import SILENT
from krige.gis.vectors.points import Columns, read_points
from krige.gis.sources import VectorSource
start = time.process_time()
points = read_points(VectorSource({path!r}), Columns(("v",)), SILENT)
print(time.process_time() - start, points.numbers["v"].sum(), flush=True)
"""
PEER = """
import itertools, sys, time
from osgeo import gdal
start = time.process_time()
options = ["X_POSSIBLE_NAMES=x", "Y_POSSIBLE_NAMES=y"] if sys.argv[1].endswith("csv") else []
dataset = gdal.OpenEx(sys.argv[1], gdal.OF_VECTOR, open_options=options)
features = itertools.islice(dataset.GetLayer(), int(sys.argv[2]))
rows = [(f.GetGeometryRef().GetPoint_2D(), f.GetFieldAsDouble("v")) for f in features]
print(time.process_time() - start)
"""


HELD = """
import importlib, time, types
from qgis.core import *
sys.modules["plugin"] = package = types.ModuleType("plugin")
package.__path__ = [sys.path[0]]
sources, points, feedback = (
    importlib.import_module("plugin." + name)
    for name in ("algorithms.sources", "krige.gis.vectors.points", "krige.feedback")
)
address = "file://{path}?type=csv&xField=x&yField=y&crs=EPSG:32633"
text = QgsVectorLayer(address, "points", "delimitedtext")
edited, context = text.materialize(QgsFeatureRequest()), QgsProcessingContext()
edited.startEditing()
edited.changeAttributeValue(1, 2, 0.5)
save, options = QgsVectorFileWriter.writeAsVectorFormatV3, QgsVectorFileWriter.SaveVectorOptions()
options.layerOptions = ["SPATIAL_INDEX=NO"]
for layer in (text, text.materialize(QgsFeatureRequest()), edited):
    start = time.process_time()
    held = sources.held_source(layer, QgsProcessingFeatureSource(layer, context), "", False)
    points.read_points(held, points.Columns(("v",)), feedback.SILENT)
    middle = time.process_time()
    save(layer, "{path}.gpkg", context.transformContext(), options)
    points.read_points(sources.VectorSource("{path}.gpkg"), points.Columns(("v",)), feedback.SILENT)
    print(middle - start, time.process_time() - middle, flush=True)
"""


def held(count=200_000):
    with tempfile.TemporaryDirectory() as folder:
        write(path := os.path.join(folder, "points.csv"), random_table(count))
        output = script_in_qgis(HELD.format(path=path)).output
    times = np.reshape(list(map(float, output.split()[:6])), (3, 2))
    rows = [
        [kind, f"{count / ours:,.0f}", saved / ours]
        for kind, (ours, saved) in zip(("delimited text", "memory", "edited"), times)
    ]
    print_table(["layer", "points a CPU second", "times the rate through a GeoPackage"], rows)


def random_table(count):
    return np.random.default_rng(0).uniform([45e4, 5e6, 0], [55e4, 51e5, 50], (count, 3))


def write(path, table):
    if path.endswith("csv"):
        np.savetxt(path, table, "%.3f", ",", header="x,y,v", comments="")
        return
    if path.endswith("shp"):
        write(f"{path}.gpkg", table)
        gdal.VectorTranslate(path, f"{path}.gpkg")
        return
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(32633)
    dataset = ogr.GetDriverByName("GPKG").CreateDataSource(path)
    layer = dataset.CreateLayer("points", crs, ogr.wkbPoint, ["SPATIAL_INDEX=NO"])
    layer.CreateField(ogr.FieldDefn("v", ogr.OFTReal))
    layer = dataset = None
    # Through OGR, writing this file would take minutes.
    blob = struct.Struct("<4siBIdd").pack
    rows = ((blob(b"GP\0\1", 32633, 1, 1, x, y), v) for x, y, v in zip(*table.T.tolist()))
    with sqlite3.connect(path) as database:
        database.executemany("INSERT INTO points (geom, v) VALUES (?, ?)", rows)
    database.close()


def main():
    rows, parts = [], arguments(__doc__, [*SIZES, "held"]).only
    if "held" in parts:
        held()
    for extension in (part for part in parts if part in SIZES):
        count = SIZES[extension]
        table = random_table(count)
        with tempfile.TemporaryDirectory() as folder:
            path = os.path.join(folder, f"points.{extension}")
            write(path, table.round(3))
            ours = script_in_qgis(OURS.format(path=path))
            peer = measure([sys.executable, "-c", PEER, path, PEER_POINTS])
        seconds, total = map(float, ours.output.split()[:2])
        np.testing.assert_allclose(total, table[:, 2].round(3).sum(), rtol=1e-10)
        ratio = (count / seconds) / (PEER_POINTS / float(peer.output.split()[-1]))
        rows.append([extension, f"{count:,}", seconds, round(ours.megabytes), ratio])
    if rows:
        print_table(["format", "points", "CPU seconds", "peak MB", "times the loop's rate"], rows)


if __name__ == "__main__":
    main()
