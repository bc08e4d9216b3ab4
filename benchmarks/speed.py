"""Gridding beside gstat, SAGA and PyKrige; and how it scales with points, cells and threads.

Krige is timed inside QGIS, from reading the points to the finished GeoTIFF.
"""

import json
import sqlite3
import sys
import tempfile
import time

import numpy as np
from gridding_peers import FORMULA, NUGGET, PEERS, RANGE, SIDE, SILL, Task
from osgeo import gdal, ogr
from scipy.spatial.distance import cdist

from harness import ROOT, arguments, measure, print_table, rms

# Peers get every fifth row and column of Krige's cells.
THINNING = 5
RACES = [
    # points, cells across, NEIGHBOURHOOD, its name, and the points in one of Krige's systems
    (2000, 2000, 0, "automatic", 64),
    (100_000, 2000, 0, "automatic", 64),
    (1000, 500, 1, "all points", 1000),
    (2000, 1000, 2, "32 nearest", 32),
    (100_000, 1000, 2, "32 nearest", 32),
]


def scatter(count, layout="even"):
    random = np.random.default_rng(count)
    xy = random.uniform(0, SIDE, (3 * count if layout == "wide gaps" else count, 2))
    if layout == "clusters":
        xy = (xy[:40][random.integers(0, 40, count)] + random.normal(0, 100, (count, 2))) % SIDE
    elif layout == "tracks":
        xy[:, 1] = (xy[:, 1] // 400 * 400 + 150 * np.sin(xy[:, 0] / 900) + 200) % SIDE
    elif layout == "wide gaps":
        xy = xy[np.hypot(*(xy % 5000 - 2500).T) > 2000][:count]
    # An exponential covariance has a Cauchy spectrum.
    waves = 2000 if count <= 100_000 else 20
    frequencies = random.normal(size=(waves, 2)) / random.normal(size=(waves, 1)) * 3 / RANGE
    values = random.normal(0, NUGGET**0.5, count)
    for frequency in frequencies:
        values += (2 * SILL / waves) ** 0.5 * np.cos(xy @ frequency + random.uniform(0, 2 * np.pi))
    return xy, values


def write_points(path, xy, values):
    """Write a GeoPackage; the rows through SQLite, which is many times as fast as OGR."""
    dataset = ogr.GetDriverByName("GPKG").CreateDataSource(path)
    layer = dataset.CreateLayer("points", None, ogr.wkbPoint, ["SPATIAL_INDEX=NO"])
    layer.CreateField(ogr.FieldDefn("z", ogr.OFTReal))
    del layer, dataset
    header = b"GP\x00\x01\x00\x00\x00\x00\x01\x01\x00\x00\x00"
    with sqlite3.connect(path) as database:
        rows = ((header + place.tobytes(), value) for place, value in zip(xy, values.tolist()))
        database.executemany("INSERT INTO points (geom, z) VALUES (?, ?)", rows)
    return path


def ours(points, across, *cancel, algorithm="ordinarykriging", **parameters):
    """Return the seconds inside QGIS and the peak memory. The map lies beside the points."""
    grid = {"EXTENT": f"0,{SIDE},0,{SIDE}", "CELL_SIZE": SIDE / across, "OUTPUT": f"{points}.tif"}
    given = {"INPUT": points, "FIELD": "z", "MODEL": FORMULA, **grid, **parameters}
    run = measure(
        [sys.executable, ROOT / "benchmarks" / "in_qgis.py", algorithm, json.dumps(given), *cancel]
    )
    return float(run.output.split()[-1]), run.megabytes


def product_rate(dtype):
    """Return this machine's operations a second in a large matrix product, on all cores."""
    matrix, best = np.ones((2000, 2000), dtype), np.inf
    for _ in range(3):
        start = time.perf_counter()
        matrix @ matrix.copy()
        best = min(best, time.perf_counter() - start)
    return 2 * 2000**3 / best


def gap_to_exact(task):
    """Return a function: the RMS gap of estimates to all points', in kriging standard errors.

    Of a large set, "all" are the 6,000 points nearest the middle, and the cells lie well within.
    """
    cells = np.stack(np.meshgrid(task.steps, task.steps[::-1]), axis=-1).reshape(-1, 2)
    distances = np.hypot(*(task.xy - SIDE / 2).T)
    used = np.argsort(distances)[:6000]
    reach = np.inf if len(used) == len(distances) else 0.7 * distances[used].max()
    inside = np.flatnonzero(np.hypot(*(cells - SIDE / 2).T) < reach)
    chosen = np.random.default_rng(0).permutation(inside)[:3000]
    xy, n = task.xy[used], len(used)
    matrix, right = np.ones((n + 1, n + 1)), np.ones((n + 1, len(chosen)))
    matrix[:n, :n], matrix[n, n] = SILL * np.exp(-3 * cdist(xy, xy) / RANGE) + NUGGET * np.eye(n), 0
    right[:n] = SILL * np.exp(-3 * cdist(xy, cells[chosen]) / RANGE)
    weights = np.linalg.solve(matrix, right)
    exact, error = (
        task.values[used] @ weights[:n],
        np.sqrt(SILL + NUGGET - (weights * right).sum(0)),
    )
    return lambda estimate: rms((estimate.ravel()[chosen] - exact) / error)


def peers(folder):
    double, single = product_rate(np.float64), product_rate(np.float32)
    print(
        f"Matrix products: {double / 1e9:.0f} GFLOP/s in float64, {single / 1e9:.0f} in float32.\n"
    )
    rows, speeds = [], {}
    for number, (count, across, neighbourhood, kind, size) in enumerate(RACES):
        xy, values = scatter(count)
        path = write_points(f"{folder}/race{number}.gpkg", xy, values)
        task = Task(xy, values, path, across // THINNING, None if neighbourhood == 1 else 32)
        rate = across**2 / ours(path, across, NEIGHBOURHOOD=neighbourhood)[0]
        every = slice(THINNING // 2, None, THINNING)
        gap, results = (
            gap_to_exact(task),
            {"Krige": (rate, gdal.Open(f"{path}.tif").ReadAsArray()[0, every, every])},
        )
        for name, peer in PEERS.items():
            if found := peer(task):
                results[name] = task.across**2 / found[0], found[1]
        work = f"{count:,} points to {across}², {kind}"
        speeds[work] = {name: speed for name, (speed, _) in results.items()}
        cells = {
            name: f"{speed:,.0f} ({gap(estimate):.4f})"
            for name, (speed, estimate) in results.items()
        }
        ratio = rate / max(speeds[work].get(name, 0) for name in PEERS)
        share = f"{rate * size**2 / double:.0%}"
        rows.append(
            [work, *(cells.get(name, "–") for name in ("Krige", *PEERS)), f"{ratio:.1f}", share]
        )
    print("Cells a second, and in brackets the RMS gap to all points in standard errors:\n")
    print_table(["work", "Krige", *PEERS, "times the fastest", "of the float64 rate"], rows)
    plot(speeds)


def plot(speeds):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4), dpi=100, constrained_layout=True)
    axes, colours = figure.add_subplot(), ("#2f6f9f", "#6b7280", "#9ca3af", "#d1d5db")
    for offset, (name, colour) in enumerate(zip(("Krige", *PEERS), colours)):
        rates = [row.get(name, np.nan) for row in speeds.values()]
        axes.barh(np.arange(len(rates)) + (offset - 1.5) / 5, rates, 0.2, color=colour, label=name)
    axes.set_yticks(range(len(speeds)), list(speeds))
    axes.set(xscale="log", xlabel="Cells a second, estimate and variance (log scale)")
    axes.invert_yaxis()
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(ROOT / "docs" / "images" / "speed.png")


def variations(folder):
    """Layouts, threads, ten times the cells and covariates, each against the plain job."""
    rows = []
    for count in (2000, 100_000):
        even = write_points(f"{folder}/even{count}.gpkg", *scatter(count))
        seconds, megabytes = ours(even, 2000)
        both, ratios = gdal.Open(f"{even}.tif").ReadAsArray(), []
        for layout in ("clusters", "tracks", "wide gaps"):
            path = write_points(f"{folder}/{layout}{count}.gpkg", *scatter(count, layout))
            ratios.append(ours(path, 2000)[0] / seconds)
        single = ours(even, 2000, THREADS=1)[0]
        same = np.array_equal(both, gdal.Open(f"{even}.tif").ReadAsArray())
        drift = ours(even, 2000, algorithm="universalkriging", COVARIATES=covariates(folder))[0]
        memory = ours(even, 6325)[1] / megabytes
        rows.append(
            [
                f"{count:,}",
                seconds,
                *ratios,
                f"{single / seconds:.2f}, {'same' if same else 'other'} values",
                drift / seconds,
                memory,
            ]
        )
    header = [
        "clusters",
        "tracks",
        "wide gaps",
        "one thread",
        "three covariates",
        "memory for ten times the cells",
    ]
    print_table(["points to 2000²", "seconds", *header], rows)


def covariates(folder):
    paths = []
    for side in (300, 700, 2000):
        paths.append(f"{folder}/covariate{side}.tif")
        dataset = gdal.GetDriverByName("GTiff").Create(paths[-1], side, side, 1, gdal.GDT_Float32)
        dataset.SetGeoTransform((0, SIDE / side, 0, SIDE, 0, -SIDE / side))
        dataset.GetRasterBand(1).WriteArray(np.sin(np.indices((side, side)) / 40).prod(axis=0))
        dataset.FlushCache()
    return paths


def scale(folder):
    """Five million points, fit included, against a tenth of the job; and cancelling all along."""
    rows = []
    for count, across in ((500_000, 1581), (5_000_000, 5000)):
        path = write_points(f"{folder}/scale{count}.gpkg", *scatter(count))
        seconds, megabytes = ours(path, across, MODEL=None)
        rows.append([f"{count:,} points to {across}²", seconds, f"{megabytes:,.0f}"])
    print_table(["work, fit included", "seconds", "MB"], rows)
    moments = (1, 4, 7, 10, 13, 17, 21, 30)
    delays = [ours(path, across, moment, MODEL=None)[0] for moment in moments]
    print_table(["cancelled after seconds", *map(str, moments)], [["seconds to stop", *delays]])


PARTS = {"peers": peers, "variations": variations, "scale": scale}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments(__doc__, PARTS).only:
            PARTS[part](scratch)
