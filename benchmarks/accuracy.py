"""The automatic model beside gstat's automatic fit, and the speed of fitting and validating."""

import tempfile

import datasets
import numpy as np
from scipy import stats

import harness
from harness import geometric_mean, print_table, r, rms, write_csv

GSTAT = """
coordinates(train) <- ~x + y; coordinates(test) <- ~x + y
if (%s) proj4string(train) <- proj4string(test) <- CRS("+proj=longlat +datum=WGS84")
model <- suppressWarnings(
  fit.variogram(variogram(z ~ 1, train), vgm(c("Sph", "Exp", "Mat")), fit.kappa = TRUE))
kriged <- krige(z ~ 1, train, test, model, nmax = if (length(train) > 500) 100 else Inf,
                debug.level = 0)
result <- data.frame(estimate = kriged$var1.pred, variance = kriged$var1.var)
"""


def table(rows):
    return dict(zip("xyz", rows.T))


def by_gstat(split):
    script = GSTAT % str(split.crs == "EPSG:4326").upper()
    result = r(script, train=table(split.train), test=table(split.test))
    return result["estimate"], result["variance"]


def by_krige(split):
    """Return the estimates and variances of `krige grid` at its defaults, and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{name}.csv" for name in ("train", "test", "result")]
        write_csv(paths[0], table(split.train))
        write_csv(paths[1], table(split.test[:, :2]))
        crs = ["--source-crs", split.crs] if split.crs else []
        files = ["--targets", paths[1], "--output-features", paths[2]]
        run = harness.krige("grid", paths[0], "--field", "z", *crs, *files)
        result = harness.read_csv(paths[2])
    return result["estimate"], result["variance"], run.seconds


def coverage(truth, estimate, variance):
    return float(np.mean(np.abs(estimate - truth) <= 1.959964 * np.sqrt(np.abs(variance))))


def crps(truth, estimate, variance):
    deviation = np.sqrt(np.abs(variance) + 1e-300)
    z = np.clip((truth - estimate) / deviation, -1e150, 1e150)
    scores = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    return float(np.mean(deviation * scores))


def automatic(data):
    """The sets that the automatic model's thresholds were chosen on."""
    compare([*datasets.classics(), *(datasets.random_splits(data, datasets.TUNED) if data else ())])


def unseen(data):
    """Sets that had no part in that choice."""
    compare(datasets.random_splits(data, datasets.UNSEEN))


def compare(splits):
    rows, ratios, covered = [], [], []
    for split in splits:
        truth, ours, theirs = split.test[:, 2], by_krige(split)[:2], by_gstat(split)
        errors = [rms(result[0] - truth) for result in (ours, theirs)]
        ratios.append(errors[0] / errors[1])
        covered.append([coverage(truth, *result) for result in (ours, theirs)])
        rows.append([split.name, *errors, ratios[-1], *(f"{share:.1%}" for share in covered[-1])])
    shares = (f"{share:.1%}" for share in np.mean(covered, axis=0))
    rows.append(["mean (geometric for the ratio)", "", "", geometric_mean(ratios), *shares])
    print_table(["data", "RMSE", "gstat's", "ratio", "95% coverage", "gstat's"], rows)


def heaton(data):
    rows = [scored(datasets.case_study(data, name)) for name in ("satellite", "simulated")]
    print_table(["set", "MAE", "RMSE", "CRPS", "95% coverage", "seconds"], rows)


def scored(split):
    estimate, variance, seconds = by_krige(split)
    truth = split.test[:, 2]
    scores = [
        np.abs(truth - estimate).mean(),
        rms(truth - estimate),
        crps(truth, estimate, variance),
    ]
    covered = f"{coverage(truth, estimate, variance):.1%}"
    return [split.name, *(f"{score:.3f}" for score in scores), covered, seconds]


def made_up(count):
    random = np.random.default_rng(count)
    xy = random.uniform(0, 1000, (count, 2))
    waves = np.cos(xy @ (random.standard_cauchy((2, 40)) / 100) + random.uniform(0, 7, 40))
    return np.column_stack([xy, waves.sum(axis=1) / 5 + random.normal(0, 0.2, count)])


def timings(_):
    def in_gstat(rows, call):
        script = f"coordinates(d) <- ~x + y; result <- data.frame(s = system.time({call})[3])"
        return float(r(script, d=table(rows))["s"][0])

    def seconds(command, rows, *more):
        with tempfile.TemporaryDirectory() as folder:
            write_csv(f"{folder}/points.csv", table(rows))
            words = command, f"{folder}/points.csv", "--field=z", *more, "-o", f"{folder}/out.csv"
            return harness.fastest(lambda: harness.krige(*words), 2).seconds

    sizes = (200, 500, 2000, 100_000, 1_000_000)
    fits = [seconds("variogram", made_up(size)) for size in sizes]
    print_table(["points", *(f"{size:,}" for size in sizes)], [["variogram and fit, s", *fits]])
    many, few = made_up(20_000), made_up(500)
    model = "--model=nugget(0.1) + exponential(sill=1, range=300)"
    pairs = {
        "exact variogram, 20,000 points": (
            seconds("variogram", many, model),
            in_gstat(many, "variogram(z ~ 1, d)"),
        ),
        "leave-one-out, 500 points": (
            seconds("crossvalidate", few, model, "--neighbourhood=all"),
            in_gstat(few, "krige.cv(z ~ 1, d, vgm(1, 'Exp', 100, 0.1), verbose = FALSE)"),
        ),
    }
    rows = [[name, ours, theirs, theirs / ours] for name, (ours, theirs) in pairs.items()]
    print_table(["work", "seconds", "gstat's", "times as fast"], rows)


PARTS = {"automatic": automatic, "unseen": unseen, "heaton": heaton, "timings": timings}

if __name__ == "__main__":
    options = harness.arguments(__doc__, PARTS)
    for part in options.only:
        if part not in ("unseen", "heaton") or options.data:
            PARTS[part](options.data)
