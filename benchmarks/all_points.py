"""The automatic neighbourhood against one dense system, and areas against the truth."""

import tempfile

import datasets
import numpy as np
from osgeo import gdal
from scipy import linalg
from scipy.spatial.distance import cdist

from harness import arguments, krige, plain_krige, print_table, read_csv, rms, write_csv

SIDE, COUNT, ACROSS = 1000.0, 3000, 100


def matern(order, reach):
    """Return the correlation of smoothness 1.5 or 2.5, whose scale is `reach`."""

    def correlation(distance):
        h = distance / reach
        return (1 + h + (order > 2) * h**2 / 3) * np.exp(-h)

    return correlation


# Each layout with the correlation and the noise of its field. Krige fits its own model.
FIELDS = {
    "a belt, rough": ("belt", lambda distance: np.exp(-distance / 100), 0.1),
    "a wide gap, rough": ("gap", lambda distance: np.exp(-distance / 200), 0.01),
    "tracks, smooth": ("tracks", matern(1.5, 100), 0.001),
    "clusters, smooth": ("clusters", matern(1.5, 60), 0.05),
    "even, smooth, as much noise as signal": ("even", matern(2.5, 100), 1.0),
}


def layout(name, random):
    xy = random.uniform(0, SIDE, (3 * COUNT, 2))
    if name == "belt":
        xy[:, 1] = 0.8 * xy[:, 0] + random.normal(0, 40, len(xy))
    elif name == "gap":
        xy = xy[np.hypot(*(xy - SIDE / 2).T) > 0.4 * SIDE]
    elif name == "tracks":
        xy[:, 1] = xy[:, 1] // 90 * 90 + 25 * np.sin(xy[:, 0] / 70)
    elif name == "clusters":
        own = random.integers(0, 30, len(xy))
        xy = xy[own] + random.normal(size=xy.shape) * random.uniform(1, 25, 30)[own, None]
    return xy[:COUNT]


def compared(folder, name, rows, crs=None):
    """Map points at the defaults, and again from one dense system with the same model."""
    write_csv(f"{folder}/points.csv", dict(zip("xyz", rows.T)))
    cell = np.ptp(rows[:, :2], axis=0).prod() ** 0.5 / ACROSS
    job = "grid", f"{folder}/points.csv", "--field=z", f"--cell-size={cell}"
    job += ("--source-crs", crs) if crs else ()
    model = f"{folder}/model.json"
    krige(*job, "--local-variance=off", f"--output-model={model}", "-o", f"{folder}/automatic.tif")
    plain_krige(*job, f"--model-file={model}", "--neighbourhood=all", "-o", f"{folder}/all.tif")
    found, exact = (gdal.Open(f"{folder}/{n}.tif").ReadAsArray() for n in ("automatic", "all"))
    gaps, ratios = (found[0] - exact[0]) / np.sqrt(exact[1]), np.sqrt(found[1] / exact[1])
    spread = f"{ratios.min():.3f} to {ratios.max():.3f}"
    return [name, f"{len(rows):,}", f"{rms(gaps):.4f}", f"{np.abs(gaps).max():.3f}", spread]


def gaps(folder, data):
    rows = []
    for seed, (name, (kind, correlation, noise)) in enumerate(FIELDS.items()):
        random = np.random.default_rng(seed)
        xy = layout(kind, random)
        lower = linalg.cholesky(correlation(cdist(xy, xy)) + noise * np.eye(COUNT), lower=True)
        rows.append(
            compared(folder, name, np.column_stack([xy, lower @ random.normal(size=COUNT)]))
        )
    for name in ("sonar", "yield", "clay", "lidar", "GPS", "weather") if data else ():
        points, crs = datasets.point_file(data, name)
        rows.append(
            compared(folder, name, np.random.default_rng(0).permutation(points)[:COUNT], crs)
        )
    header = ["RMS gap", "worst gap", "standard error ÷ the exact one"]
    print_table(["survey", "points", *header], rows)


def areas(folder, _):
    """Fields that are sums of waves, whose mean over a square is known exactly."""
    random, rows = np.random.default_rng(0), []
    xy = random.uniform(0, SIDE, (40_000, 2))
    waves = random.normal(size=(3000, 2)) / random.normal(size=(3000, 1)) / 10
    phases = random.uniform(0, 2 * np.pi, len(waves))
    values = sum(np.cos(xy @ wave + phase) for wave, phase in zip(waves, phases))
    values = values * (2 / len(waves)) ** 0.5 + random.normal(0, 0.1, len(xy))
    write_csv(f"{folder}/points.csv", {"x": xy[:, 0], "y": xy[:, 1], "z": values})
    job = "grid", f"{folder}/points.csv", "--field=z"
    job += ("--model=nugget(0.01) + exponential(sill=1, range=30)",)
    for kind, across in (("cells", 25), ("cells", 5), ("polygons", 5), ("polygons", 1)):
        side, centres = SIDE / across, (np.indices((across,) * 2).reshape(2, -1).T + 0.5) / across
        centres = SIDE * centres
        damping = np.sinc(waves * side / (2 * np.pi)).prod(axis=1) * (2 / len(waves)) ** 0.5
        truth = np.cos(centres @ waves.T + phases) @ damping
        squares = (xy // side @ [across, 1]).astype(int)
        plain = np.bincount(squares, values) / np.bincount(squares)
        estimate, variance, seconds = {"cells": by_cells, "polygons": by_polygons}[kind](
            folder, job, centres, side
        )
        errors = rms(estimate - truth), rms(np.sqrt(variance)), rms(plain - truth)
        rows.append([f"{kind}, {across} × {across}", f"{len(xy) // across**2:,}", *errors, seconds])
    header = ["RMSE", "stated", "of a plain average", "seconds"]
    print_table(["areas", "points in each", *header], rows)


def by_cells(folder, job, _, side):
    grid = f"--extent=0,{SIDE},0,{SIDE}", f"--cell-size={side}"
    run = krige(*job, *grid, "--block", "-o", f"{folder}/cells.tif")
    bands = gdal.Open(f"{folder}/cells.tif").ReadAsArray()
    return *(band[::-1].T.ravel() for band in bands), run.seconds


def by_polygons(folder, job, centres, side):
    ring = side / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    with open(f"{folder}/areas.csv", "w") as file:
        file.write("WKT,number\n")
        for number, centre in enumerate(centres):
            corners = ", ".join(f"{x} {y}" for x, y in centre + ring)
            file.write(f'"POLYGON (({corners}))",{number}\n')
    gdal.VectorTranslate(f"{folder}/areas.gpkg", f"{folder}/areas.csv", accessMode="overwrite")
    run = krige(*job, f"--targets={folder}/areas.gpkg", f"--output-features={folder}/means.csv")
    found = read_csv(f"{folder}/means.csv")
    return found["estimate"], found["variance"], run.seconds


PARTS = {"gaps": gaps, "areas": areas}

if __name__ == "__main__":
    options = arguments(__doc__, PARTS)
    with tempfile.TemporaryDirectory() as scratch:
        for part in options.only:
            PARTS[part](scratch, options.data)
