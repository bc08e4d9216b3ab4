"""Simulated surveys whose truth is known at 400 places, of the kinds that mislead a default map."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

SIDE = 1000.0
CELLS = (np.indices((20, 20)).reshape(2, -1).T + 0.5) * SIDE / 20
CORRELATIONS = (
    lambda h: np.exp(-3 * h),
    lambda h: np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0),
    lambda h: (1 + 4.75 * h) * np.exp(-4.75 * h),
)


@dataclass(frozen=True)
class Survey:
    xy: np.ndarray
    values: np.ndarray  # what the peers get
    truth: np.ndarray  # at CELLS
    columns: dict = field(default_factory=dict)  # further columns, or another z, for Krige


def even(random, count):
    return random.uniform(0, SIDE, (count, 2))


def tracks(random, lines=6, each=100):
    y = np.tile(np.linspace(0, SIDE, each), lines)
    x = np.repeat(np.linspace(0, SIDE, lines), each)
    return np.column_stack([x + 15 * np.sin(y / 90 + x) + random.normal(0, 0.5, len(y)), y])


def clusters(random, count=10, each=25):
    return np.repeat(even(random, count), each, axis=0) + random.normal(0, 15, (count * each, 2))


def gaussian(random, xy, ranges=(200, 1200), nuggets=(0, 0.05, 0.1, 0.3)):
    """Return a field of variance 1 with a random family, range and nugget, at `xy` and CELLS."""
    places = np.vstack([xy, CELLS])
    reach, nugget = np.exp(random.uniform(*np.log(ranges))), random.choice(nuggets)
    correlation = CORRELATIONS[random.integers(3)](cdist(places, places) / reach)
    covariance = (1 - nugget) * correlation + (nugget + 1e-9) * np.eye(len(places))
    values = np.linalg.cholesky(covariance) @ random.normal(size=len(places))
    return values[: len(xy)], values[len(xy) :]


def few(count):
    def survey(random):
        xy = even(random, count)
        return Survey(xy, *gaussian(random, xy))

    return survey


def laid_out(layout):
    def survey(random):
        xy = layout(random)
        return Survey(xy, *gaussian(random, xy, (100, 900), (0, 0.02, 0.1)))

    return survey


def smoothed_tracks(random):
    """An instrument averages along each track, and each track has a small offset."""
    xy = tracks(random)
    values, truth = gaussian(random, xy, (300, 900), (0,))
    window = np.exp(-((cdist(xy, xy) / 25) ** 2))
    offsets = np.repeat(random.normal(0, 0.1, 6), 100)
    return Survey(xy, window @ values / window.sum(axis=1) + offsets, truth)


def outliers(random):
    xy = even(random, 150)
    values, truth = gaussian(random, xy, nuggets=(0, 0.05))
    values[:4] += random.choice([-1, 1], 4) * random.uniform(5, 12, 4)
    return Survey(xy, values, truth)


def zeros(share):
    def survey(random):
        xy = even(random, 150)
        values, truth = gaussian(random, xy, (200, 500), (0, 0.1))
        level = np.quantile(truth, share)
        return Survey(xy, *(10 * np.maximum(v - level, 0) ** 1.5 for v in (values, truth)))

    return survey


def skewed(random):
    xy = even(random, 150)
    return Survey(xy, *np.split(10 * np.exp(np.concatenate(gaussian(random, xy))), [150]))


def with_errors(random):
    """Skewed values with an error of 15% of their median, and more for the high ones."""
    plain = skewed(random)
    errors = 0.15 * np.median(plain.values) + 0.1 * plain.values
    values = np.maximum(plain.values + random.normal(0, errors), 0.05 * errors)
    return Survey(plain.xy, values, plain.truth, {"error": errors})


def non_detects(skew):
    """30 to 70% of the values lie below one limit. `skew` is the deviation of their logarithm."""

    def survey(random):
        xy = even(random, 150)
        full, truth = (10 * np.exp(skew * scores) for scores in gaussian(random, xy))
        limit = np.quantile(full, random.uniform(0.3, 0.7))
        written = np.where(full < limit, f"<{limit:.6g}", full.astype(str))
        return Survey(xy, np.where(full < limit, limit / 2, full), truth, {"z": written})

    return survey
