"""The default map, its variance and its verdict where they could mislead, beside the peers.

few:        8 to 40 points.
mean:       kriging of the mean at long ranges.
layouts:    tracks, clusters and outliers, and what the verdict says of them.
transforms: zeros, skew and measurement errors.
censored:   non-detects as censored values, beside half their limit.
local:      the local variance on real surveys.

These are thousands of small jobs and none is timed, so they run in this process.
"""

import csv
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import accuracy
import datasets
import numpy as np
import situations
from scipy.spatial import cKDTree
from situations import CELLS

import harness
from harness import geometric_mean, print_table, r, rms
from krige import cli
from krige.feedback import SILENT, RecordingFeedback

SEED = 2026  # the method's constants were chosen with other seeds
# With few points gstat's fit can crash R, so each survey gets a process of its own.
GSTAT = """
coordinates(test) <- ~x + y
each <- parallel::mclapply(split(train, train$survey), mc.preschedule = FALSE, function(d) {
  coordinates(d) <- ~x + y
  model <- fit.variogram(variogram(z ~ 1, d), vgm(c("Sph", "Exp", "Mat")), fit.kappa = TRUE)
  krige(z ~ 1, d, test, model, debug.level = 0, nmax = 100)@data
})
failed <- data.frame(var1.pred = rep(NA, length(test)), var1.var = NA)
result <- do.call(rbind, lapply(each, function(found) if (is.data.frame(found)) found else failed))
names(result) <- c("estimate", "variance")
"""


def run(command, columns, *words, targets=None):
    """Return a job's results, its log, and the estimate and the variance at the targets."""
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/points.csv", "w", newline="") as file:
            csv.writer(file).writerows(
                [list(columns), *zip(*(c.tolist() for c in columns.values()))]
            )
        if targets is not None:
            harness.write_csv(f"{folder}/targets.csv", dict(zip("xy", targets.T)))
            words += f"--targets={folder}/targets.csv", f"--output-features={folder}/out.csv"
        words = command, f"{folder}/points.csv", "--field=z", *words
        (job, request), log = cli.parse(list(words))[:2], RecordingFeedback(SILENT)
        results = job.run(request, log)
        found = harness.read_csv(f"{folder}/out.csv") if targets is not None else {}
    return results, " ".join(log.notes), found.get("estimate"), found.get("variance")


def mapped(survey, words=()):
    columns = {"x": survey.xy[:, 0], "y": survey.xy[:, 1], "z": survey.values, **survey.columns}
    return run("grid", columns, "--threads=1", *words, targets=CELLS)


def each(work, items):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, items))


def surveys(make, repeats, name):
    return [
        make(np.random.default_rng([SEED, number, *name.encode()])) for number in range(repeats)
    ]


def inverse_distance(survey):
    """Power 2 and 12 neighbours."""
    distances, index = cKDTree(survey.xy).query(CELLS, min(12, len(survey.xy)))
    return np.average(survey.values[index], axis=1, weights=distances**-2)


def by_gstat(drawn):
    """Return estimates and variances by survey; NaN where the automatic fit fails."""
    rows = np.vstack(
        [np.column_stack([s.xy, s.values, 0 * s.values + n]) for n, s in enumerate(drawn)]
    )
    found = r(
        GSTAT, train=dict(zip(("x", "y", "z", "survey"), rows.T)), test=dict(zip("xy", CELLS.T))
    )
    return [found[name].reshape(len(drawn), -1) for name in ("estimate", "variance")]


def errors_of(drawn, estimates):
    return np.array([rms(e - s.truth) for s, e in zip(drawn, estimates)])


def beside_peers(drawn, runs):
    """Return the RMSE over inverse distance's and gstat's, both coverages, and gstat's failures."""
    truth, (estimates, variances) = (
        np.array([s.truth for s in drawn]),
        np.array([run[2:] for run in runs]).swapaxes(0, 1),
    )
    theirs, ours = by_gstat(drawn), errors_of(drawn, estimates)
    fitted = np.isfinite(theirs[0]).all(axis=1)
    return [
        ours.mean() / errors_of(drawn, map(inverse_distance, drawn)).mean(),
        float(np.median(ours[fitted] / errors_of(drawn, theirs[0])[fitted])),
        f"{accuracy.coverage(truth, estimates, variances):.1%}",
        f"{accuracy.coverage(truth[fitted], theirs[0][fitted], theirs[1][fitted]):.1%}",
        f"{1 - fitted.mean():.0%}",
    ]


PEER_COLUMNS = [
    "RMSE ÷ inverse distance's",
    "÷ gstat's (median)",
    "95% coverage",
    "gstat's",
    "gstat fails",
]


def few(_):
    rows = []
    for count in (8, 12, 18, 25, 40):
        drawn = surveys(situations.few(count), 80, f"few {count}")
        runs = each(mapped, drawn)
        flat = np.mean([np.ptp(run[2]) < 0.1 * np.ptp(s.values) for run, s in zip(runs, drawn)])
        rows.append([count, *beside_peers(drawn, runs), f"{flat:.0%}"])
    print_table(["points", *PEER_COLUMNS, "flat maps"], rows)


def mean_and_error(task):
    count, reach, number = task
    random = np.random.default_rng([SEED, count, reach, number])
    xy = situations.even(random, count)
    values = situations.gaussian(random, xy, (reach, reach))[0]
    results = run("krigingmean", {"x": xy[:, 0], "y": xy[:, 1], "z": values})[0]
    return results.mean, results.standard_error


def mean(_):
    reaches = (200, 500, 1000, 2000)

    def cell(count, reach):
        means, errors = np.transpose(each(mean_and_error, [(count, reach, n) for n in range(80)]))
        return f"{np.mean(abs(means) <= 1.96 * errors):.0%} ({np.median(errors) / rms(means):.1f})"

    rows = [[count, *(cell(count, reach) for reach in reaches)] for count in (15, 60)]
    print_table(
        ["points", *(f"range {reach / situations.SIDE:g} sides" for reach in reaches)], rows
    )


def layouts(_):
    kinds = {
        "even, 150 points": situations.few(150),
        "tracks": situations.laid_out(situations.tracks),
        "tracks, smoothed along": situations.smoothed_tracks,
        "clusters": situations.laid_out(situations.clusters),
        "4 outliers in 150": situations.outliers,
    }
    rows = []
    for name, make in kinds.items():
        drawn = surveys(make, 16, name)
        runs = each(mapped, drawn)
        errors = errors_of(drawn, [run[2] for run in runs])
        explained = 1 - errors**2 / [s.truth.var() for s in drawn]
        praised = np.array([bool(re.search(r"is (very )?good", run[1])) for run in runs])
        stated = [
            geometric_mean([getattr(run[0], key) for run in runs] / errors)
            for key in ("map_rmse", "cv_rmse")
        ]
        rows.append(
            [
                name,
                *beside_peers(drawn, runs),
                *stated,
                f"{np.sum(praised & (explained < 0.35))} of {praised.sum()}",
            ]
        )
    verdict = ["MAP_RMSE ÷ true", "CV_RMSE ÷ true", "called good, but explain under 35%"]
    print_table(["survey", *PEER_COLUMNS, *verdict], rows)


def transforms(_):
    logarithm, errors = "--transform=log", "--error-field=error"
    kinds = {
        "30% zeros": (
            situations.zeros(0.3),
            [(), ("--transform=boxcox",), ("--transform=normal_score",)],
        ),
        "80% zeros": (
            situations.zeros(0.8),
            [(), ("--transform=boxcox",), ("--transform=normal_score",)],
        ),
        "lognormal": (situations.skewed, [(), (logarithm,), ("--transform=automatic",)]),
        "with errors": (situations.with_errors, [(errors,), (errors, logarithm)]),
    }
    rows = []
    for name, (make, settings) in kinds.items():
        drawn = surveys(make, 40, name)
        plain = errors_of(drawn, map(inverse_distance, drawn))
        own = np.mean([s.values.mean() / s.truth.mean() for s in drawn])
        for words in settings:
            estimates = [run[2] for run in each(partial(mapped, words=words), drawn)]
            level = np.mean([e.mean() / s.truth.mean() for e, s in zip(estimates, drawn)])
            low = [
                rms((e - s.truth)[s.truth <= np.median(s.truth)]) / p
                for e, s, p in zip(estimates, drawn, plain)
            ]
            ratios = (
                geometric_mean(errors_of(drawn, estimates) / plain),
                geometric_mean(np.maximum(low, 1e-3)),
            )
            rows.append(
                [
                    name,
                    f"`{' '.join(words)}`" if words else "none",
                    float(level),
                    float(own),
                    *ratios,
                ]
            )
    print_table(
        [
            "data",
            "options",
            "mean ÷ true mean",
            "the points' own",
            "RMSE ÷ inverse distance's",
            "the lower half's alone",
        ],
        rows,
    )


def censored(_):
    rows = []
    for skew in (0.4, 1, 2):
        drawn = surveys(situations.non_detects(skew), 20, f"non-detects {skew}")
        for transform in ("none", "log"):
            errors = []
            for way in ("censored", "half"):
                words = f"--transform={transform}", f"--non-detects={way}"
                pairs = [
                    (np.maximum(run[2], s.truth.min()), s.truth)
                    for run, s in zip(each(partial(mapped, words=words), drawn), drawn)
                ]
                errors.append([[rms(e - t), rms(np.log(e / t))] for e, t in pairs])
            rows.append([skew, transform, *map(geometric_mean, np.divide(*errors).T)])
    columns = ["RMSE ÷ half the limit's", "the same, of the logarithms"]
    print_table(["deviation of the logarithm", "transform", *columns], rows)


def split_results(split):
    crs = [f"--source-crs={split.crs}"] * bool(split.crs)
    return run("grid", accuracy.table(split.train), "--threads=1", *crs, targets=split.test[:, :2])[
        2:
    ]


def local(data):
    """A test point's roughness is the mean step between the eight points to fit to around it."""
    rows = []
    for group, names in (("tuned on", datasets.TUNED), ("others", datasets.UNSEEN[:-1])):
        splits, scores = list(datasets.random_splits(data, names, seed=SEED)), []
        for split, ours in zip(splits, each(split_results, splits)):
            tree, truth = cKDTree(split.train[:, :2]), split.test[:, 2]
            steps = np.abs(
                split.train[:, 2]
                - split.train[tree.query(split.train[:, :2], [2, 3, 4])[1], 2].mean(axis=1)
            )
            fifths = np.array_split(
                np.argsort(steps[tree.query(split.test[:, :2], 8)[1]].mean(axis=1)), 5
            )
            ratio = accuracy.crps(truth, *ours) / accuracy.crps(truth, *accuracy.by_gstat(split))
            scores.append(
                [
                    ratio,
                    *(
                        accuracy.coverage(truth[f], ours[0][f], ours[1][f])
                        for f in (fifths[0], fifths[-1])
                    ),
                ]
            )
            rows.append([split.name, ratio, *(f"{share:.1%}" for share in scores[-1][1:])])
        ratios, *shares = np.transpose(scores)
        rows.append(
            [
                f"**mean, {group}**",
                geometric_mean(ratios[np.isfinite(ratios)]),
                *(f"{share.mean():.1%}" for share in shares),
            ]
        )
    print_table(["data", "CRPS ÷ gstat's", "coverage, calmest fifth", "roughest fifth"], rows)


PARTS = {
    "few": few,
    "mean": mean,
    "layouts": layouts,
    "transforms": transforms,
    "censored": censored,
    "local": local,
}

if __name__ == "__main__":
    options = harness.arguments(__doc__, PARTS)
    for part in options.only:
        if part != "local" or options.data:
            PARTS[part](options.data)
