"""Data and textbook solutions that tests share. Nothing here uses the product's mathematics."""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from krige.feedback import Feedback

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
MEUSE = str(ROOT / "resources" / "meuse.geojson")
WINDOWS = sys.platform == "win32"


class Log(Feedback):
    """Keeps messages and progress, and cancels once progress has passed `cancel_at`."""

    def __init__(self, cancel_at=np.inf):
        self.notes, self.warnings, self.fractions, self.cancel_at = [], [], [], cancel_at

    def info(self, message):
        self.notes.append(message)

    def warn(self, message):
        self.warnings.append(message)

    def progress(self, fraction):
        self.fractions.append(fraction)

    def cancelled(self):
        return max(self.fractions, default=0) >= self.cancel_at

    @property
    def text(self):
        return "\n".join(self.notes + self.warnings)


def meuse(field="zinc"):
    features = json.loads(Path(MEUSE).read_text("utf-8"))["features"]
    xy = np.array([feature["geometry"]["coordinates"] for feature in features], float)
    return xy, np.array([feature["properties"][field] for feature in features], float)


def fixture(name):
    """Read a table that an R script in tests/fixtures wrote."""
    return np.genfromtxt(FIXTURES / name, delimiter=",", names=True)


def exponential(sill, practical_range, nugget=0.0):
    """Return a covariance function of two sets of places."""

    def covariance(a, b):
        distance = cdist(a, b)
        return sill * np.exp(-3 * distance / practical_range) + nugget * (distance == 0)

    return covariance


def constant(places):
    return np.ones((len(places), 1))


def textbook(points, values, targets, covariance, drift=constant, noise=0.0):
    """Return the estimate and variance from a plain solve of the bordered kriging system."""
    F, f = drift(points), drift(targets)
    C = covariance(points, points) + noise * np.eye(len(points))
    matrix = np.block([[C, F], [F.T, np.zeros((F.shape[1],) * 2)]])
    right = np.vstack([covariance(points, targets), f.T])
    solution = np.linalg.solve(matrix, right)
    variance = covariance(targets[:1], targets[:1])[0, 0] - (solution * right).sum(axis=0)
    return values @ solution[: len(points)], variance


def gaussian_field(points, covariance, seed=0):
    """Draw one realisation at the points."""
    lower = np.linalg.cholesky(covariance(points, points) + 1e-10 * np.eye(len(points)))
    return lower @ np.random.default_rng(seed).normal(size=len(points))


def scattered(count, seed=0, side=1000.0, dimensions=2):
    return np.random.default_rng(seed).uniform(0, side, (count, dimensions))


def surveyed(layout):
    """Return some 900 points that are even, or lie in clusters, on tracks or around a gap."""
    random = np.random.default_rng(5)
    if layout == "clusters":
        return (scattered(9, 1)[:, None] + random.normal(0, 15, (9, 100, 2))).reshape(-1, 2)
    if layout == "tracks":
        x = np.linspace(0, 1000, 180)
        return np.vstack(
            [np.column_stack([x, y + 20 * np.sin(x / 99 + y)]) for y in range(100, 1000, 200)]
        )
    points = scattered(1200 if layout == "gap" else 900, 2)
    return points[np.hypot(*(points - 500).T) > 300] if layout == "gap" else points


def assert_as_from_all_points(found, exact):
    """Hold an estimate and a variance to what the automatic neighbourhood promises."""
    gaps = (found[0] - exact[0]) / np.sqrt(exact[1])
    assert np.sqrt(np.mean(gaps**2)) < 0.02
    assert np.abs(gaps).max() < 0.15
    ratios = np.sqrt(found[1] / exact[1])
    assert 0.98 < ratios.min() <= ratios.max() < 1.1
