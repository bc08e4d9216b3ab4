"""Gridding beside its peers and plain Python; and how it scales with points, cells and threads.

Krige is timed from reading the points to the finished GeoTIFF.
"""

import contextlib
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time

import numpy as np
from gridding_peers import FORMULA, NUGGET, PEERS, RANGE, SIDE, SILL, Task
from osgeo import gdal, ogr
from scipy.spatial.distance import cdist

import harness
from harness import ROOT, arguments, fastest, krige, plain_krige, print_table, rms

# Points, cells across, and the neighbourhood.
RACES = [
    (2000, 2000, "automatic"),
    (100_000, 2000, "automatic"),
    (1000, 500, "all"),
    (2000, 1000, "nearest"),
    (100_000, 500, "nearest"),
]
WAVES = 2000
NAMES = {"automatic": "automatic", "all": "all points", "nearest": "32 nearest"}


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
    frequencies = random.normal(size=(WAVES, 2)) / random.normal(size=(WAVES, 1)) * 3 / RANGE
    values = random.normal(0, NUGGET**0.5, count)
    phases, amplitude = random.uniform(0, 2 * np.pi, WAVES), (2 * SILL / WAVES) ** 0.5
    if count > 100_000:
        # On a lattice of 2.5 m, the sum of all waves is one matrix product.
        east, north = np.exp(1j * frequencies.T[:, :, None] * np.arange(0, SIDE, 2.5))
        field = ((east.T * np.exp(1j * phases)) @ north).real
        return xy, values + amplitude * field[tuple((xy // 2.5).astype(int).T)]
    for frequency, phase in zip(frequencies, phases):
        values += amplitude * np.cos(xy @ frequency + phase)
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


def gridding(points, across, *more, command="grid", model=FORMULA):
    """Return the words of a job. The map lies beside the points."""
    grid = f"--extent=0,{SIDE},0,{SIDE}", f"--cell-size={SIDE / across}", "-o", f"{points}.tif"
    return command, points, "--field=z", *[f"--model={model}"] * bool(model), *grid, *more


def middle(grid, side):
    return grid[(slice((len(grid) - side) // 2, (len(grid) + side) // 2),) * 2]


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
    return lambda estimate: rms((middle(estimate, task.window).ravel()[chosen] - exact) / error)


def peers(folder):
    rows, speeds = [], {}
    for number, (count, across, neighbourhood) in enumerate(RACES):
        xy, values = scatter(count)
        path = write_points(f"{folder}/race{number}.gpkg", xy, values)
        words = gridding(path, across, f"--neighbourhood={neighbourhood}")
        # By turns, so that both meet the same load.
        turns = 2 if neighbourhood == "automatic" else 1
        runs = [(krige(*words).seconds, plain_krige(*words).seconds) for _ in range(turns)]
        seconds, plain = np.min(runs, axis=0).tolist()
        results = {"Krige": (across**2 / seconds, gdal.Open(f"{path}.tif").ReadAsArray()[0])}
        tasks = {
            name: Task(xy, values, path, across, round(share * max(across, 1000)), 32)
            for name, (_, share) in PEERS.items()
        }
        if neighbourhood == "all":
            tasks = dict.fromkeys(PEERS, Task(xy, values, path, across, 90))
        for name, task in tasks.items():
            if found := PEERS[name][0](task):
                results[name] = task.window**2 / found[0], found[1]
        work, gap = (
            f"{count:,} points to {across}², {NAMES[neighbourhood]}",
            gap_to_exact(tasks["gstat"]),
        )
        speeds[work] = rates = {name: rate for name, (rate, _) in results.items()}
        cells = {name: f"{rate:,.0f} ({gap(grid):.4f})" for name, (rate, grid) in results.items()}
        best = max(rates.get(name, 0) for name in PEERS)
        ratios = [f"{rates['Krige'] / rate:.1f}" for rate in (best, rates["gstat"])]
        rows.append(
            [work, *(cells.get(n, "–") for n in ("Krige", *PEERS)), *ratios, seconds / plain]
        )
        print(*rows[-1], sep="; ", file=sys.stderr)
    print("Cells a second, and in brackets the RMS gap to all points in standard errors:\n")
    header = ["times the fastest", "times gstat", "time ÷ plain Python's"]
    print_table(["work", "Krige", *PEERS, *header], rows)
    plot(speeds)


def plot(speeds):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4), dpi=100, constrained_layout=True)
    axes, colours = figure.add_subplot(), ("#2f6f9f", "#374151", "#6b7280", "#b6bcc6", "#d98e32")
    for offset, (name, colour) in enumerate(zip(("Krige", *PEERS), colours)):
        rates = [row.get(name, np.nan) for row in speeds.values()]
        axes.barh(np.arange(len(rates)) + (offset - 2) / 6, rates, 1 / 6, color=colour, label=name)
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
        usual = fastest(lambda even=even: krige(*gridding(even, 2000)), 2)
        both, runs = gdal.Open(f"{even}.tif").ReadAsArray(), []
        for layout in ("clusters", "tracks", "wide gaps"):
            path = write_points(f"{folder}/{layout}{count}.gpkg", *scatter(count, layout))
            runs.append(krige(*gridding(path, 2000)))
        runs.append(krige(*gridding(even, 2000, "--threads=1")))
        np.testing.assert_array_equal(both, gdal.Open(f"{even}.tif").ReadAsArray())
        rasters = (f"--covariates={path}" for path in covariates(folder))
        runs.append(krige(*gridding(even, 2000, *rasters, command="universalkriging")))
        memory = krige(*gridding(even, 6325)).megabytes / usual.megabytes
        rows.append(
            [f"{count:,}", usual.seconds, *(r.seconds / usual.seconds for r in runs), memory]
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


def seconds_to_stop(words, moment):
    """Press Ctrl-C this many seconds into a job, and time how long `qgis_process` takes to end."""
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        harness.qgis_command(*words), env=harness.qgis_environment(), **silent
    ) as run:
        time.sleep(harness.qgis_start_up().seconds + moment)
        start = time.perf_counter()
        run.send_signal(signal.SIGINT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            run.wait(20)
        run.kill()
    return time.perf_counter() - start


def scale(folder):
    """Five million points, fit included, against a tenth of the job; and cancelling all along."""
    rows = []
    for count, across in ((500_000, 1581), (5_000_000, 5000)):
        path = write_points(f"{folder}/scale{count}.gpkg", *scatter(count))
        words = gridding(path, across, model=None)
        run = krige(*words)
        rows.append([f"{count:,} points to {across}²", run.seconds, f"{run.megabytes:,.0f}"])
        print(*rows[-1], sep="; ", file=sys.stderr)
    print_table(["work, fit included", "seconds", "MB"], rows)
    moments = (5, 25, 60)
    delays = [seconds_to_stop(words, moment) for moment in moments]
    print_table(["cancelled after seconds", *map(str, moments)], [["seconds to stop", *delays]])


PARTS = {"peers": peers, "variations": variations, "scale": scale}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments(__doc__, PARTS).only:
            PARTS[part](scratch)
