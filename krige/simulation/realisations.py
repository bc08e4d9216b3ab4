"""Conditioning by kriging (Chilès and Delfiner 1999).

    realisation = U + K(z − U)

U is an unconditional field, z the data and K the kriging operator. That is the kriged map plus one
draw of its error, so realisations have kriging's mean and variance for any neighbourhood whose
weights honour the data.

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
from .noise import add_noise, keys_of

# Each source of randomness has its own stream of the seed.
_WAVES, _NUGGET, _ERROR = range(3)
_VALUES_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class Simulation:
    """The settings and the seed that determine every realisation of a model."""

    model: Model
    estimator: Estimator
    finest: float  # the shortest lag that matters
    seed: tuple[int, ...]
    conditional: bool = True
    waves: Terms | None = None  # for a model that is no plain sum of structures

    @classmethod
    def unconditional(
        cls, model: Model, area: Observations, transform: Transform, finest: float, seed: int
    ) -> Simulation:
        """Simulate around the one value of `area`, whose places are spread over the map.

        A model without a sill leaves a level or a slope undefined. Least squares over those
        places, which is kriging with nothing but an error, takes it out.
        """
        method = KrigingMethod(model.order, mean=float(area.samples.values[0]))
        mean = mean_of(area, method, transform, SILENT)
        levelling = build_estimator(area, mean, parse("error(1)"), Search("all"))
        return cls(model, levelling, finest, (seed,), conditional=False)

    def draw(self, numbers: range, feedback: Feedback, threads: int | None = 1) -> Realisations:
        """Return the realisations with these numbers, which start at a multiple of GROUP."""
        predictor = self.estimator.predictor
        samples = predictor.samples
        # An unconditional field stays in its place when the map's extent changes.
        origin = samples.coords.mean(axis=0) * (self.conditional or self.model.order >= 0)
        field: GaussianField | BarrierField
        seed = (*self.seed, _WAVES)
        if predictor.mesh_data:
            field = BarrierField.draw(predictor.mesh_data, self.model, seed, numbers, feedback)
        else:
            field = GaussianField.draw(self.model, origin, self.finest, seed, numbers, self.waves)
        parts = [samples.coords[part] for part in chunks(len(samples), 10_000)]
        at_data = np.hstack(list(threaded_map(field.at, parts, threads, feedback)))
        keys, nugget = keys_of(samples.coords), self.model.nugget
        if self.conditional and nugget:
            add_noise(at_data, nugget**0.5, keys, (*self.seed, _NUGGET), numbers)
        differences = np.subtract(samples.values[:, :1], at_data.T, order="C")
        error = np.maximum(Covariance(self.model).white(samples) - nugget, 0)
        if self.conditional and error.any():
            add_noise(differences.T, np.sqrt(error), keys, (*self.seed, _ERROR), numbers)
        residuals = samples.replace(values=differences, drift=self.estimator.whole_drift())
        predictor = predictor.with_values(residuals, feedback)
        return Realisations(self, numbers, field, predictor, at_data)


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
        scores = self.field.at(sites.coords, feedback).astype(float)
        tally = self.condition(scores, sites, keys_of(sites.coords), feedback, quick)
        return list(self.in_units(scores, sites)), tally

    def in_units(self, scores: FloatArray, sites: Sites) -> Iterator[FloatArray]:
        """Yield each realisation in the values' units, within their limits."""
        mean = self.simulation.estimator.mean
        exact = mean.exact.at(sites.coords) if mean.exact else None
        for row in scores:
            values = mean.transform.inverse(
                row if mean.transform.name == "none" else row.astype(float)
            )
            if exact:
                values[exact[0]] = exact[1]
            yield mean.transform.limits.clip(values)

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        means, problems = np.zeros((len(self.numbers), 1)), set()
        for some in chunks(len(nodes), _VALUES_AT_ONCE // len(means)):
            bands, tally = self.evaluate(nodes.take(some), feedback, False)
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
        for part in chunks(len(sites), _VALUES_AT_ONCE // len(values) // 16 * 16):
            coords, covariates = sites.coords[part], sites.covariates[part]
            drift = estimator.mean.trend.matrix(coords, covariates)
            targets = Targets(
                coords, drift[:, : self.predictor.samples.drift.shape[1]], sites.run_length
            )
            kriged = self.predictor.estimate(targets, feedback, quick)
            trend = estimator.mean.offset(covariates) + drift @ estimator.coefficients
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
