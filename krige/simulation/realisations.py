"""Conditioning by kriging (Chilès and Delfiner 1999).

    realisation = U + K(z − U)

U is an unconditional field, z the data and K the kriging operator. That is the kriged map plus one
draw of its error, so realisations have kriging's mean and variance for any neighbourhood whose
weights honour the data. With a trend, K is universal kriging, so the doubt about the trend's
coefficients is simulated too.

The field is Gaussian after the transform, so extremes do not connect into channels or ridges. The
model is taken as known: its uncertainty is not simulated.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray, chunks
from ..barriers.simulation import BarrierField
from ..estimation.estimator import Estimator, Sites, build_estimator
from ..estimation.local_variance import LocalScale
from ..estimation.mean import Mean
from ..estimation.method import KrigingMethod, mean_of
from ..estimation.observations import Observations
from ..estimation.solver import Solver
from ..estimation.subset import predictor_near, subset_near
from ..estimation.surface import Evaluated, problems_of
from ..estimation.transforms import Transform
from ..feedback import SILENT, Feedback
from ..kriging.covariance import Covariance
from ..kriging.samples import Targets
from ..models.formula import parse
from ..models.model import Model
from ..neighbourhoods.pyramid import nearest, search_tree
from ..neighbourhoods.search import Search
from ..parallel import threaded_map
from .fields import GaussianField, Terms
from .local_spread import LocalSpread
from .noise import add_noise, keys_of

# Each source of randomness has its own stream of the seed.
_WAVES = 0
_NUGGET = 1
_ERROR = 2
# Sites are taken in parts of about this many values, to limit the memory.
_VALUES_AT_ONCE = 1 << 21
# The field at the data is evaluated in parts of this many points, one part to a thread.
_POINTS_AT_ONCE = 10_000


@dataclass(frozen=True)
class FixedMean:
    """What unconditional realisations vary around: a known mean, or a trend taken as known."""

    mean: Mean
    coefficients: FloatArray  # of the mean's trend

    def at(self, sites: Sites) -> FloatArray:
        """Return the mean at the sites, in transformed units."""
        drift = self.mean.trend.matrix(sites.coords, sites.covariates)
        return self.mean.offset(sites.covariates) + drift @ self.coefficients


@dataclass(frozen=True)
class Simulation:
    """The settings and the seed that determine every realisation of a model."""

    model: Model
    estimator: Estimator
    finest: float  # the shortest lag that matters
    seed: tuple[int, ...]
    waves: Terms | None = None  # for a model that is no plain sum of structures
    local: LocalScale | None = None  # the local variance, which the realisations' spread follows
    around: FixedMean | None = None  # only for unconditional realisations

    @classmethod
    def unconditional(
        cls, model: Model, area: Observations, around: FixedMean, finest: float, seed: int
    ) -> Simulation:
        """Simulate around a fixed mean. The places of `area` are spread over the map.

        A model without a sill leaves a level or a slope undefined. Least squares over those
        places, which is kriging with nothing but an error, takes it out.
        """
        zeros = area.replace(samples=area.samples.replace(values=np.zeros(len(area))))
        mean = mean_of(zeros, KrigingMethod(model.order, mean=0.0), Transform(), SILENT)
        levelling = build_estimator(zeros, mean, parse("error(1)"), Search("all"))
        return cls(model, levelling, finest, (seed,), around=around)

    @property
    def conditional(self) -> bool:
        """Whether the realisations pass through the estimator's points."""
        return self.around is None

    @property
    def mean(self) -> Mean:
        """The model of the values' mean, with their transform."""
        return self.around.mean if self.around else self.estimator.mean

    def draw(self, numbers: range, feedback: Feedback, threads: int | None = 1) -> Realisations:
        """Return the realisations with these numbers, which start at a multiple of GROUP."""
        samples = self.estimator.predictor.samples
        field = self._field(numbers, feedback)
        parts = [samples.coords[part] for part in chunks(len(samples), _POINTS_AT_ONCE)]
        at_data = np.hstack(list(threaded_map(field.at, parts, threads, feedback)))
        keys = keys_of(samples.coords)
        nugget = self.model.nugget
        if self.conditional and nugget:
            add_noise(at_data, nugget**0.5, keys, (*self.seed, _NUGGET), numbers)
        differences = np.subtract(samples.values[:, :1], at_data.T, order="C")
        error = np.maximum(Covariance(self.model).white(samples) - nugget, 0)
        if self.conditional and error.any():
            add_noise(differences.T, np.sqrt(error), keys, (*self.seed, _ERROR), numbers)
        residuals = samples.replace(values=differences, drift=self.estimator.whole_drift())
        predictor = self.estimator.predictor.with_values(residuals, feedback)
        return Realisations(self, numbers, field, predictor, at_data)

    def local_spread(self, sites: Sites, feedback: Feedback, quick: bool) -> LocalSpread | None:
        """Return how the realisations are shifted and stretched at the sites; None if not."""
        if not self.conditional:
            return None
        return LocalSpread.at(sites, self.estimator, self.local, feedback, quick)

    def _field(self, numbers: range, feedback: Feedback) -> GaussianField | BarrierField:
        predictor = self.estimator.predictor
        seed = (*self.seed, _WAVES)
        if predictor.mesh_data:
            return BarrierField.draw(predictor.mesh_data, self.model, seed, numbers, feedback)
        origin = predictor.samples.coords.mean(axis=0)
        if not self.conditional and self.model.order < 0:
            # The field then stays in its place when the map's extent changes.
            origin = np.zeros_like(origin)
        return GaussianField.draw(self.model, origin, self.finest, seed, numbers, self.waves)


@dataclass(frozen=True)
class Realisations:
    """Some realisations as a surface, with a band for each."""

    simulation: Simulation
    numbers: range
    field: GaussianField | BarrierField
    predictor: Solver  # of z − U, with a column for each realisation
    at_data: FloatArray  # U at the data, with its nugget

    @property
    def bands(self) -> tuple[str, ...]:
        return band_names(self.numbers)

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        """Return each realisation's values at the sites, and how many sites had each problem."""
        scores = self.field.at(sites.coords, feedback).astype(float)
        tally = self.condition(scores, sites, keys_of(sites.coords), feedback, quick)
        return list(self.in_units(scores, sites, feedback, quick)), tally

    def in_units(
        self, scores: FloatArray, sites: Sites, feedback: Feedback, quick: bool
    ) -> Iterator[FloatArray]:
        """Yield each realisation in the values' units, with its local variance and its limits."""
        mean = self.simulation.mean
        exact = mean.exact.at(sites.coords) if mean.exact else None
        spread = self.simulation.local_spread(sites, feedback, quick)
        for row in scores:
            values = spread.applied_to(row) if spread else row
            if mean.transform.name != "none":
                values = mean.transform.inverse(values.astype(float))
            if exact:
                values[exact[0]] = exact[1]
            yield mean.transform.limits.clip(values)

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        """Return each realisation's mean over an area, which is given as weighted nodes."""
        means = np.zeros((len(self.numbers), 1))
        problems: set[str] = set()
        for some in chunks(len(nodes), _VALUES_AT_ONCE // len(means)):
            bands, tally = self.evaluate(nodes.take(some), feedback, quick=False)
            means[:, 0] += [band @ weights[some] for band in bands]
            problems |= set(+tally)
        return list(means), Counter(problems)

    def subset_near(self, sites: Sites, feedback: Feedback) -> Realisations:
        """Return the same realisations with only the data that these sites need."""
        simulation = subset_near(self.simulation, sites, feedback)
        used, predictor = predictor_near(self.predictor, sites, feedback)
        return Realisations(simulation, self.numbers, self.field, predictor, self.at_data[:, used])

    def condition(
        self, values: FloatArray, sites: Sites, keys: IntArray, feedback: Feedback, quick: bool
    ) -> Counter[str]:
        """Turn the field's values at the sites into realisations, in place and still transformed.

        `keys` seed the nugget's noise at each site. Returns how many sites had each problem.
        """
        simulation, estimator = self.simulation, self.simulation.estimator
        if nugget := simulation.model.nugget:
            add_noise(values, nugget**0.5, keys, (*simulation.seed, _NUGGET), self.numbers)
        if simulation.conditional:
            site, datum = self._coincident(sites.coords)
            values[:, site] = self.at_data[:, datum]
        tally: Counter[str] = Counter()
        # Runs of 16 cells share a neighbourhood, so a part holds whole runs.
        for part in chunks(len(sites), _VALUES_AT_ONCE // len(values) // 16 * 16):
            coords, covariates = sites.coords[part], sites.covariates[part]
            drift = estimator.mean.trend.matrix(coords, covariates)
            targets = Targets(
                coords, drift[:, : self.predictor.samples.drift.shape[1]], sites.run_length
            )
            kriged = self.predictor.estimate(targets, feedback, quick)
            trend = estimator.mean.offset(covariates) + drift @ estimator.coefficients
            if simulation.around:
                trend = trend + simulation.around.at(sites.take(part))
            for row, estimate in zip(values, kriged.estimate.T):
                row[part] += estimate + trend
            tally.update(problems_of(kriged))
        return tally

    def _coincident(self, coords: FloatArray) -> tuple[IntArray, IntArray]:
        """Return the indices of the sites that coincide with data, and of those data."""
        data, tolerance = self.predictor.samples.coords, self.predictor.covariance.tolerance
        low, high = coords.min(axis=0) - tolerance, coords.max(axis=0) + tolerance
        near = np.flatnonzero(((data >= low) & (data <= high)).all(axis=1))
        if not len(near):
            return near, near
        tree = search_tree(data[near])
        index = nearest(tree, coords, 1, 2 * tolerance)[1][:, 0]
        site = np.flatnonzero(index < len(near))
        datum = near[index[site]]
        same = np.abs(coords[site] - data[datum]).max(axis=1, initial=0) <= tolerance
        return site[same], datum[same]


def band_names(numbers: range) -> tuple[str, ...]:
    """Return the band names of these realisations, which count from 1."""
    return tuple(f"realisation_{number + 1}" for number in numbers)
