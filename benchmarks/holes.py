"""Hole filling beside gdal_fillnodata, SAGA's Close Gaps with Spline and GRASS's r.fillnulls.

accuracy: real voids' shapes and cast shadows, cut into each raster of the corpus.
water:    the corpus's flattened lakes, cut out at their shores.
real:     lakes, rivers, shadows, sparse returns, stripes, summits and valley floors.
second:   a second DEM that is coarser, noisy, out of register and has voids.
drain:    voids in valleys, and the valid cells that their fills flood.
speed:    the Pyrenees tile's own voids and a half-empty raster, each peer as a whole process.
hard:     single cells by the hundred thousand, stripes, and a hole of a million cells.
memory:   a 20,000 × 20,000 DEM.
"""

import hashlib
import shutil
import tempfile
from pathlib import Path

import numpy as np
from osgeo import gdal
from scipy import ndimage

import terrains
from harness import (
    arguments,
    fastest,
    geometric_mean,
    krige,
    measure,
    plain_krige,
    print_table,
    rms,
)
from krige import cli
from krige.feedback import SILENT
from krige.gis.raster import open_raster
from krige.gis.sources import RasterSource
from krige.holes.cutting import cut, lobed
from krige.holes.drainage import flood_levels
from krige.holes.inventory import SIZE_NAMES, label, size_class

SEED = 2024  # the method's constants were chosen on other holes
NODATA = -9999.0
PYRENEES = "srtm3_pyrenees_realvoids"
# GRASS takes a minute for a million cells, so a square is used: the middle, unless that is sea.
SIDE = 700
CORNERS = {"srtm1_olympic_coast_halfvoid": (2850, 2400), "newzealand_1km_sea_nodata": (680, 60)}
PEERS = ("GDAL", "SAGA", "GRASS")
# The peers take minutes, and their fills depend only on the input.
CACHE = Path(tempfile.gettempdir()) / "krige-benchmark-peers"


def read(path, band=1):
    with open_raster(RasterSource(str(path)), band) as raster:
        return raster.read(raster.grid.whole)


def write(path, heights, cell=1, shift=(0, 0)):
    """Write square cells with no CRS, so that every program measures the same distances."""
    height, width = heights.shape
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), width, height, 1, gdal.GDT_Float32)
    dataset.SetGeoTransform((shift[1], cell, 0, -shift[0], 0, -cell))
    dataset.GetRasterBand(1).SetNoDataValue(NODATA)
    values = np.nan_to_num(heights, nan=NODATA).astype(np.float32)
    dataset.WriteRaster(0, 0, width, height, values.tobytes())
    return path


def run_peer(name, source, folder):
    """Fill with a peer's defaults, but bicubic for GRASS, and return the measurement and path."""
    target = folder / ("saga.sdat" if name == "SAGA" else f"{name}.tif")
    target.unlink(missing_ok=True)
    script = (
        f"r.in.gdal -o input={source} output=dem && g.region raster=dem && "
        "r.fillnulls input=dem output=filled method=bicubic && "
        f"r.out.gdal -f input=filled output={target} type=Float32"
    )
    command = {
        "GDAL": [shutil.which("gdal_fillnodata.py") or "gdal_fillnodata", source, target],
        "SAGA": ["saga_cmd", "grid_tools", "25", "-GRID", source, "-CLOSED", target],
        "GRASS": [
            "env",
            "OMP_NUM_THREADS=1",
            "grass",
            "--tmp-location",
            "XY",
            "--exec",
            "sh",
            "-c",
            script,
        ],
    }[name]
    return measure(command), target


def peer_fill(name, source, folder):
    kept = CACHE / f"{name}-{hashlib.sha256(source.read_bytes()).hexdigest()[:16]}.npy"
    if not kept.exists():
        CACHE.mkdir(exist_ok=True)
        np.save(kept, read(run_peer(name, source, folder)[1]).astype(np.float32))
    return np.load(kept)


def squares(dems, side=SIDE):
    for index, path in enumerate(sorted(dems.glob("*.tif"))):
        truth = read(path)
        row, column = CORNERS.get(path.stem, np.maximum(np.subtract(truth.shape, side) // 2, 0))
        yield (
            path.stem,
            truth[row : row + side, column : column + side],
            np.random.default_rng([SEED, index]),
        )


def complete_squares(dems, side):
    """Yield the squares without a sea. GDAL fills the voids of their own."""
    for name, truth, random in squares(dems, side):
        if "newzealand" not in name:
            with tempfile.TemporaryDirectory() as scratch:
                source = write(Path(scratch) / "own.tif", truth)
                yield name, read(run_peer("GDAL", source, Path(scratch))[1]), random


def filled(heights, folder, *words):
    """Return Krige's estimate and variance. These runs are many, and none is timed."""
    source, target = write(folder / "cut.tif", heights), folder / "krige.tif"
    job, request = cli.parse(["fill", str(source), "-o", str(target), *map(str, words)])[:2]
    job.run(request, SILENT)
    return read(target), read(target, 2)


def ratios(rows):
    """Return Krige's RMSE, its ratio to each peer's and to the best one's, and its coverage."""
    ours, *peers = (rms(errors[np.isfinite(errors)]) for errors in rows[:, 2:].T)
    coverage = float(np.mean(np.abs(rows[:, 2]) <= 1.96 * np.sqrt(rows[:, 1])))
    return [ours, *(ours / peer for peer in peers), ours / min(peers), coverage]


def means(tables):
    _, *columns, coverage = zip(*map(ratios, tables))
    return [*map(geometric_mean, columns), float(np.mean(coverage))]


def corpus(dems, kind):
    """Yield each raster's name, its heights and its random numbers."""
    for index, path in enumerate(sorted((dems.parent / "corpus" / kind).glob("*.tif"))):
        yield path.stem, read(path), np.random.default_rng([SEED, index])


def accuracy(dems, folder):
    labels = label(np.isnan(read(dems / f"{PYRENEES}.tif")))
    shapes = [labels[box] == n for n, box in enumerate(ndimage.find_objects(labels), 1)]
    kinds = {"voids": terrains.voids(shapes), "shadows": terrains.shadows}
    plain_words = "--water", "off", "--steps", "off", "--shadows", "off"
    tables, scores = {}, {}
    for name, ground, random in corpus(dems, "holes"):
        for kind, make in kinds.items():
            truth, holes = make(ground, random)
            heights = np.where(holes, np.nan, truth)
            estimate, variance = filled(heights, folder)
            plain, drained = (filled(heights, folder, *w)[0] for w in (plain_words, ["--drain"]))
            peers = [peer_fill(peer, folder / "cut.tif", folder) for peer in PEERS[:2]]
            sizes = np.bincount(label(holes).ravel())[label(holes)]
            errors = [fill - truth for fill in (estimate, *peers)]
            table = np.stack([sizes, variance, *errors], axis=-1)[holes & np.isfinite(estimate)]
            ours, *against, coverage = ratios(table)
            others = [rms((fill - truth)[holes & np.isfinite(fill)]) for fill in (plain, drained)]
            tables[name, kind] = table
            scores[name, kind] = [*against, ours / others[0], others[1] / ours, coverage]
    header = ["÷ GDAL", "÷ SAGA", "÷ better", "÷ plain", "with DRAIN", "coverage"]
    print_table(["raster", "holes", *header], [[*key, *row] for key, row in scores.items()])
    rows = []
    for kind in kinds:
        own = np.array([row for key, row in scores.items() if key[1] == kind])
        for rasters, some in (("all", own), ("odd", own[::2]), ("even", own[1::2])):
            rows.append([kind, rasters, *map(geometric_mean, some.T[:-1]), some[:, -1].mean()])
        rows.append([kind, "worst", *own.max(axis=0)[:-1], own[:, -1].min()])
    print_table(["holes", "rasters", *header], rows)
    rows = []
    for index, size in enumerate(SIZE_NAMES):
        voids = [table for key, table in tables.items() if key[1] == "voids"]
        if own := [t for table in voids if len(t := table[size_class(table[:, 0]) == index])]:
            rows.append([size, *means(own)])
    print_table(["cells in the void", *header[:3], "coverage"], rows)


def water(dems, folder):
    rows = []
    for name, ground, _ in corpus(dems, "lakes"):
        truth, holes = terrains.flattened(ground)
        if holes.any():
            heights = np.where(holes, np.nan, truth)
            fills = [filled(heights, folder, *words)[0] for words in ([], ["--water", "off"])]
            fills += [peer_fill(peer, folder / "cut.tif", folder) for peer in PEERS[:2]]
            errors = [(fill - truth)[holes] for fill in fills]
            rows.append([name, f"{holes.sum():,}", *(rms(e[np.isfinite(e)]) for e in errors)])
    print_table(["raster", "cells", "RMSE", "WATER off", "GDAL", "SAGA"], rows)


def real(dems, folder):
    built = {"walls": terrains.walls, "woods": terrains.trees, "at random in a town": terrains.town}
    kinds = {"lakes": terrains.lakes, "a river": terrains.river, **built}
    kinds.update(
        {f"{share:.0%} of the cells valid": terrains.returns(share) for share in (0.5, 0.1)}
    )
    kinds.update(stripes=terrains.stripes, summits=terrains.summits, valleys=terrains.valleys)
    # GRASS takes minutes for each of these.
    slow_in_grass = ("valid", "stripes", "woods")
    tables = {kind: [] for kind in kinds}
    for name, ground, random in complete_squares(dems, 400):
        for kind in (kind for kind in kinds if kind not in built or "lidar" in name):
            truth, holes = kinds[kind](ground, random)
            estimate, variance = filled(np.where(holes, np.nan, truth), folder)
            peers = PEERS[: 2 if kind.endswith(slow_in_grass) else 3]
            fills = [estimate, *(peer_fill(peer, folder / "cut.tif", folder) for peer in peers)]
            rows = np.stack([holes, variance, *(fill - truth for fill in fills)], axis=-1)
            tables[kind].append(rows[holes & np.isfinite(estimate)])
    rows = []
    for kind, own in tables.items():
        *peers, _, coverage = means(own)
        worst = max(ratios(table)[1] for table in own)
        rows.append([kind, len(own), peers[0], worst, *[*peers[1:], "–"][:2], coverage])
    print_table(["holes", "DEMs", "÷ GDAL", "at worst", "÷ SAGA", "÷ GRASS", "coverage"], rows)
    depths = -np.concatenate([table[:, 2] for table in tables["walls"]])
    print_table(
        ["beside walls", "cells over 1 m below the ground", "at worst"],
        [[len(depths), int((depths > 1).sum()), depths.max()]],
    )


def second(dems, folder):
    radii, rows = {35: 5, 12: 12, 4: 40}, []
    for name, truth, random in complete_squares(dems, 600):
        heights, holes = truth.copy(), []
        for radius, count in radii.items():
            holes.append(cut(heights, [lobed(radius, random) for _ in range(count)], random) > 0)
            heights[holes[-1]] = np.nan
        coarse, shift = terrains.second_dem(truth, random)
        plain = filled(heights, folder)[0] - truth
        peers = [peer_fill(peer, folder / "cut.tif", folder) - truth for peer in PEERS]
        estimate, variance = filled(
            heights, folder, "--second-dem", write(folder / "2.tif", coarse, 4, shift)
        )
        errors = estimate - truth
        held = np.abs(errors) <= 1.96 * np.sqrt(variance)
        best = min(rms(np.nan_to_num(peer[holes[0]])) for peer in peers)
        gains = [rms(errors[hole]) / rms(plain[hole]) for hole in holes]
        rows.append([name, *gains, rms(errors[holes[0]]) / best, held[np.isnan(heights)].mean()])
    print_table(
        ["DEM", *(f"radius {r}" for r in radii), "÷ best peer, radius 35", "coverage"], rows
    )


def drain(dems, folder):
    rows = []
    for name, truth, random in complete_squares(dems, 600):
        holes = terrains.valleys(truth, random)[1]
        fills = [filled(np.where(holes, np.nan, truth), folder, *w)[0] for w in ((), ("--drain",))]
        true, *flooded = (np.count_nonzero((flood_levels(h) > h) & ~holes) for h in (truth, *fills))
        plain, drained = (rms((fill - truth)[holes]) for fill in fills)
        rows.append(
            [name, label(holes).max(), f"{true:,}", *np.divide(flooded, true), drained / plain]
        )
    ours = ["the fill's ÷ that", "with DRAIN", "RMSE with DRAIN ÷ without"]
    print_table(["DEM", "holes", "flooded in the truth", *ours], rows)


def speed(dems, folder):
    ground = read(dems / "srtm3_white_mountains.tif")[:1000, :1000]
    half = np.where(terrains.returns(0.5)(ground, np.random.default_rng(SEED))[1], np.nan, ground)
    race(dems / f"{PYRENEES}.tif", ("GDAL", "SAGA"), folder)
    race(write(folder / "half.tif", half), ("GDAL",), folder)


def race(source, peers, folder):
    words = "fill", source, "-o", folder / "krige.tif"
    runs = {"Krige": lambda: krige(*words), "Krige in plain Python": lambda: plain_krige(*words)}
    runs.update({n: lambda n=n: run_peer(n, source, folder)[0] for n in peers})
    seconds = {name: fastest(run, 5).seconds for name, run in runs.items()}
    print_table(
        ["program", "seconds", f"÷ {peers[-1]}"],
        [[n, s, s / seconds[peers[-1]]] for n, s in seconds.items()],
    )


def hard(dems, folder):
    truth = read(dems / "srtm3_white_mountains.tif")
    rows, columns = np.indices(truth.shape)
    inner = np.pad(np.ones(np.subtract(truth.shape, 2), bool), 1)
    cases = {
        "single cells": np.random.default_rng(SEED).random(truth.shape) < 0.1,
        "stripes, 6 cells wide": (rows + columns // 6) % 64 < 6,
        "one round hole": np.hypot(rows - 600, columns - 600) < 565,
    }
    table = []
    for name, holes in cases.items():
        holes &= inner
        source = write(folder / "hard.tif", np.where(holes, np.nan, truth))
        words = "fill", source, "-o", folder / "krige.tif"
        plain, ours = np.min(
            [[f(*words).seconds for f in (plain_krige, krige)] for _ in range(2)], 0
        )
        error = (read(folder / "krige.tif") - truth)[holes]
        coverage = float(
            np.mean(np.abs(error) <= 1.96 * read(folder / "krige.tif", 2)[holes] ** 0.5)
        )
        theirs = measure(
            ["gdal_fillnodata.py", "-md", "1200", source, folder / f"{len(table)}.tif"]
        )
        ratio = rms(error) / rms((read(folder / f"{len(table)}.tif") - truth)[holes])
        counts = (f"{n:,}" for n in (label(holes).max(), holes.sum()))
        table.append([name, *counts, ours, ours / plain, theirs.seconds, ratio, coverage])
    times = ["seconds", "÷ plain Python's", "GDAL's seconds"]
    print_table(["case", "holes", "cells", *times, "RMSE ÷ GDAL", "coverage"], table)


def memory(dems, folder, side=20_000):
    """Mirror one DEM over and over, with a thousand lobed holes and one of a million cells."""
    tile = read(dems / "srtm3_white_mountains.tif")[:1000, :1000].astype(np.int16)
    random = np.random.default_rng(SEED)
    source = folder / "large.tif"
    dataset = gdal.GetDriverByName("GTiff").Create(str(source), side, side, 1, gdal.GDT_Int16)
    dataset.SetGeoTransform((0, 1, 0, side, 0, -1))
    dataset.GetRasterBand(1).SetNoDataValue(NODATA)
    for row in range(0, side, 1000):
        strip = np.hstack([tile, tile[:, ::-1]] * (side // 2000))[:: -1 if row % 2000 else 1]
        shapes = [lobed(radius, random) for radius in np.geomspace(1, 20, 50)]
        holes = cut(strip.astype(float), shapes, random) > 0
        holes |= np.hypot(np.arange(row, row + 1000)[:, None] - 5000, np.arange(side) - 5000) < 565
        dataset.WriteRaster(0, row, side, 1000, np.where(holes, np.int16(NODATA), strip).tobytes())
    dataset = None
    ours = krige("fill", source, "-o", folder / "krige.tif")
    row = [f"{side:,}²", ours.results["HOLES_FILLED"], ours.seconds, round(ours.megabytes)]
    print_table(["cells", "holes", "seconds", "peak MB"], [row])


PARTS = {
    "accuracy": accuracy,
    "water": water,
    "real": real,
    "second": second,
    "drain": drain,
    "speed": speed,
    "hard": hard,
    "memory": memory,
}

if __name__ == "__main__":
    options = arguments(__doc__, list(PARTS))
    if not options.data:
        raise SystemExit("This benchmark needs --data, the folder with dem/ and corpus/ in it.")
    for part in options.only:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](options.data.resolve() / "dem", Path(scratch))
