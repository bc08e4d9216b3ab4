"""Kriging with barriers: beside mgcv's soap film, beside kriging without them, and at scale."""

import json
import tempfile
from pathlib import Path

import numpy as np

from harness import arguments, krige, print_table, r, read_csv, rms, write_csv
from krige.models.formula import parse

HORSESHOE = """
library(mgcv); set.seed(SEED); outline <- fs.boundary(); outline <- outline[c("x", "y")]
inside <- function(x, y) inSide(list(outline), x, y) & !is.na(fs.test(x, y))
x <- runif(4 * COUNT, -1, 4); y <- runif(4 * COUNT, -1, 1); kept <- which(inside(x, y))[1:COUNT]
known <- data.frame(x = x[kept], y = y[kept])
known$z <- fs.test(known$x, known$y) + rnorm(COUNT, 0, NOISE)
cells <- expand.grid(x = seq(-0.97, 4, 0.05), y = seq(-0.97, 1, 0.05))
cells <- cells[inside(cells$x, cells$y), ]
knots <- data.frame(x = rep(seq(-0.5, 3, 0.5), 4), y = rep(c(-0.6, -0.3, 0.3, 0.6), each = 8))
film <- gam(z ~ s(x, y, bs = "so", k = 30, xt = list(bnd = list(outline))), data = known,
  knots = knots, method = "REML")
result <- rbind(data.frame(part = 0, known, soap = 0), data.frame(part = 1, cells,
  z = fs.test(cells$x, cells$y), soap = predict(film, cells)),
  data.frame(part = 2, outline[1:2], z = 0, soap = 0))
"""
MATERN = "nugget({}) + matern(sill=1, range=400, smoothness=1)"


def write_shapes(path, kind, shapes, values=None):
    geometries = ({"type": kind, "coordinates": np.array(shape).tolist()} for shape in shapes)
    features = [
        {"type": "Feature", "properties": {"value": float(value)}, "geometry": own}
        for own, value in zip(geometries, np.zeros(len(shapes)) if values is None else values)
    ]
    # Without this, GeoJSON is in degrees.
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    Path(path).write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    )
    return path


def kriged(folder, xy, values, targets, *words):
    """Return the estimates and variances at targets. Places are metres from a corner in UTM."""
    write_csv(f"{folder}/known.csv", {"x": xy[:, 0] + 5e5, "y": xy[:, 1], "z": values})
    write_csv(f"{folder}/wanted.csv", {"x": targets[:, 0] + 5e5, "y": targets[:, 1]})
    files = f"--targets={folder}/wanted.csv", f"--output-features={folder}/out.csv"
    krige("grid", f"{folder}/known.csv", "--field=z", "--source-crs=EPSG:32633", *files, *words)
    found = read_csv(f"{folder}/out.csv")
    return found["estimate"], found["variance"]


def horseshoe(data, folder):
    rows = []
    for count, noise in ((100, 0.1), (300, 0.3), (600, 0.1), (600, 1)):
        errors = []
        for seed in (11, 12, 13):
            script = HORSESHOE.replace("SEED", str(seed)).replace("COUNT", str(count))
            found = r(script.replace("NOISE", str(noise)))
            xy, known, cells = (
                np.column_stack([found["x"], found["y"]]) * 1000,
                *(found["part"] == part for part in (0, 1)),
            )
            ring = xy[found["part"] == 2] + [5e5, 0]
            shore = write_shapes(f"{folder}/shore.geojson", "Polygon", [[[*ring, ring[0]]]])
            given, truth = (folder, xy[known], found["z"][known], xy[cells]), found["z"][cells]
            maps = kriged(*given, f"--barriers={shore}")[0], kriged(*given)[0], found["soap"][cells]
            both = np.isfinite(np.sum(maps, axis=0))
            errors.append([rms((own - truth)[both]) for own in maps])
        with_them, without, soap = np.mean(errors, axis=0)
        rows.append((count, noise, with_them, soap, with_them / soap, without / soap))
    header = "points", "noise", "RMSE", "soap film's", "÷ soap film", "the same without barriers"
    print_table(header, rows)


def aral(data, folder):
    rows, points = [], data / "points" / "chlorophyll_aral.csv"
    for transform in ("none", "log"):
        for method in ("leave_one_out", "k_fold"):
            words = "crossvalidate", points, "--field=chl", f"--transform={transform}"
            words += f"--method={method}", "--folds=5"
            shore = f"--barriers={data / 'points' / 'aral_sea.geojson'}"
            with_them, without = (krige(*words, *more).results for more in ([shore], []))
            ratio = with_them["CV_RMSE"] / without["CV_RMSE"]
            rows.append((transform, method, with_them["CV_RMSE"], ratio, with_them["CV_COVERAGE"]))
    print_table(("transform", "held back", "RMSE", "÷ without barriers", "95% coverage"), rows)


def open_water(data, folder):
    rows, generator = [], np.random.default_rng(5)
    far = write_shapes(f"{folder}/far.geojson", "LineString", [[(502_500, -900), (502_500, 1900)]])
    tracks = np.column_stack(
        [np.repeat(np.arange(6) * 200.0, 100), np.tile(np.arange(100) * 10.0, 6)]
    )
    layouts = {
        "40 at random": generator.random((40, 2)) * 1000,
        "300 at random": generator.random((300, 2)) * 1000,
        "2,000 at random": generator.random((2000, 2)) * 1000,
        "600 on tracks": tracks,
        "300 in clusters": np.vstack(
            generator.random((12, 1, 2)) * 1000 + generator.normal(0, 15, (12, 25, 2))
        ),
    }
    for name, xy in layouts.items():
        for nugget in (0, 0.1):
            model, targets = f"--model={MATERN.format(nugget)}", generator.random((3000, 2)) * 1000
            given = folder, xy, _field(xy, MATERN.format(nugget), generator), targets, model
            (estimate, variance), exact = (
                kriged(*given, f"--barriers={far}"),
                kriged(*given, "--neighbourhood=all"),
            )
            gaps, ratios = (
                np.abs(estimate - exact[0]) / np.sqrt(exact[1]),
                np.sqrt(variance / exact[1]),
            )
            rows.append((name, nugget, rms(gaps), gaps.max(), *np.percentile(ratios, [1, 99])))
    header = "points", "nugget", "RMS gap", "worst gap", "standard error ÷ exact: 1%", "99%"
    print_table(header, rows)


def _field(xy, formula, generator):
    model = parse(formula)
    matrix = model.covariance(xy[:, None] - xy) + (model.nugget + 1e-10) * np.eye(len(xy))
    return np.linalg.cholesky(matrix) @ generator.normal(size=len(xy))


def scale(data, folder):
    rows, generator = [], np.random.default_rng(6)
    turn = np.linspace(0, 2 * np.pi, 400) % (2 * np.pi)
    rim = (1 + 0.2 * np.sin(7 * turn))[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    islands = [
        [centre + [5e5, 0] + rim * [500, 1500]] for centre in np.array([(2500, 3000), (7000, 6000)])
    ]
    land = write_shapes(f"{folder}/land.geojson", "Polygon", islands)
    for count in (300, 3000, 30_000):
        xy = generator.random((count, 2)) * 10_000
        values = np.sin(xy[:, 0] / 900) * np.cos(xy[:, 1] / 1300) + generator.normal(0, 0.05, count)
        write_csv(f"{folder}/many.csv", {"x": xy[:, 0] + 5e5, "y": xy[:, 1], "z": values})
        words = (
            "grid",
            f"{folder}/many.csv",
            "--field=z",
            "--source-crs=EPSG:32633",
            "--cell-size=10",
        )
        runs = [
            krige(*words, *more, "-o", f"{folder}/m.tif") for more in ([f"--barriers={land}"], [])
        ]
        rows.append((count, runs[0].seconds, runs[0].seconds / runs[1].seconds, runs[0].megabytes))
    print_table(("points", "seconds for a million cells", "÷ without barriers", "peak MB"), rows)


PARTS = {"horseshoe": horseshoe, "aral": aral, "open_water": open_water, "scale": scale}

if __name__ == "__main__":
    options = arguments(__doc__, PARTS)
    for part in options.only:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](options.data, scratch)
