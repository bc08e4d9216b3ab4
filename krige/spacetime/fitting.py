"""Fits space-time models by restricted maximum likelihood, and chooses among their forms.

The likelihood assumes Gaussian records around the trend. Above 400 records it is approximated
by blocks that are treated as independent. The blocks have several proportions of space to time, so
that both kinds of lag are represented. Each block fits the trend for itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import FloatArray, IntArray
from ..errors import InputError
from ..feedback import Feedback, counted
from ..fitting.choice import model_without_variation
from ..fitting.lags import LagLikelihood, listed_blocks
from ..fitting.parameters import Parameters, Scales, residuals
from ..fitting.stepwise import likeliest
from ..kriging.samples import Samples
from ..models.model import Model
from ..neighbourhoods.pyramid import nearest, search_tree
from .covariance import TIME, SpaceTimeCovariance
from .model import FORMS, SpaceTimeModel, open_model
from .network import Network, paced

# No model is fitted to fewer records than this.
_MIN_RECORDS = 10
# Up to this many, the likelihood is exact.
_EXACT_RECORDS = 400
# More are fitted in blocks of this size, with at most this many blocks of each proportion.
_BLOCK = 96
_BLOCKS = 14
# Blocks with few stations over a long time, balanced ones, and many stations at few times.
_STRETCHES = (1 / 15, 1, 8)


class SpaceTimeParameters(Parameters):
    """The open values of each part, then the coupling's logarithm if that is open."""

    def __init__(self, template: SpaceTimeModel, variance: float, network: Network) -> None:
        self._template = self.template = template
        share = {"separable": 1.0, "metric": variance}.get(template.form, variance / 3)
        in_space = Scales(share, network.spacing, network.extent)
        in_time = Scales(share, network.step, network.duration)
        self._pieces = {
            name: Parameters(part, in_time if name == "time" else in_space)
            for name, part in template.parts.items()
        }
        if template.terms:
            self._pieces["white"] = Parameters(Model(template.terms), Scales(variance / 3, 1, 1))
        coupling = FORMS[template.form].coupling
        start = {"sill": variance, "k": 1 / share, "speed": network.pace()}[coupling]
        self._start = np.array([math.log(start)] if template.coupling is None else [])
        pieces = self._pieces.values()
        self.names = [name for p in pieces for name in p.names] + [coupling] * len(self._start)
        self.low = np.concatenate([*(p.low for p in pieces), self._start - 14])
        self.high = np.concatenate([*(p.high for p in pieces), self._start + 14])

    @property
    def scalable(self) -> bool:
        return False

    def model(self, vector: FloatArray) -> SpaceTimeModel:
        *of_pieces, rest = np.split(
            vector, np.cumsum([len(p.names) for p in self._pieces.values()])
        )
        pieces = {name: p.model(part) for (name, p), part in zip(self._pieces.items(), of_pieces)}
        coupling = math.exp(rest[0]) if len(rest) else self._template.coupling
        return self._template.with_pieces(pieces, coupling)

    def starts(self, count: int) -> Iterator[FloatArray]:
        each = [list(piece.starts(count)) for piece in self._pieces.values()]
        for number in range(max(map(len, each))):
            vectors = [starts[number % len(starts)] for starts in each]
            yield np.concatenate([*vectors, self._start])

    def rounded(self, model: SpaceTimeModel) -> SpaceTimeModel:  # type: ignore[override]
        pieces, coupling = {**model.parts, "white": Model(model.terms)}, float(model.coupling or 0)
        if model.form == "separable" and len(self._start):
            # Only the product of the three sills matters, so the parts get 1, as in gstat.
            for name, part in model.parts.items():
                if self._pieces[name].scalable:
                    sill = part.partial_sill + part.nugget
                    pieces[name], coupling = part.scaled(1 / sill), coupling * sill
        pieces = {name: piece.rounded(pieces[name]) for name, piece in self._pieces.items()}
        return model.with_pieces(pieces, float(f"{coupling:.5g}") if len(self._start) else coupling)


def settle_space_time(
    candidates: Sequence[SpaceTimeModel],
    smooth: bool,
    samples: Samples,
    network: Network,
    feedback: Feedback,
) -> SpaceTimeModel:
    """Return the likeliest candidate, fitted. With `smooth`, its form is tried with Matérn too."""
    for candidate in candidates:
        candidate.check(samples.coords.shape[1], 0)
    if candidates[0].complete:
        return candidates[0]
    _check_spread(samples, network)
    if flat := model_without_variation(samples, feedback):
        return SpaceTimeModel((), "metric", {"joint": flat}, float(f"{network.pace():.3g}"))
    likelihood, variance = _likelihood(samples, network), float(residuals(samples).var())
    parameters = [SpaceTimeParameters(model, variance, network) for model in candidates]
    fit = likeliest(likelihood, parameters, feedback.part(0, 0.7 if smooth else 1))
    if smooth:
        matern = open_model(fit.model.form, "matern")  # type: ignore[attr-defined]
        parameters = [SpaceTimeParameters(matern, variance, network)]
        fit = likeliest(likelihood, parameters, feedback.part(0.7, 1), fit)
    return fit.rounded  # type: ignore[return-value]


def _check_spread(samples: Samples, network: Network) -> None:
    if not np.ptp(samples.coords[:, TIME]):
        raise InputError(
            "All records have the same time. Check TIME_FIELD, or use ordinary kriging."
        )
    if len(network.places) < 2 or len(samples) < _MIN_RECORDS:
        raise InputError(
            f"Fitting a space-time model takes at least {_MIN_RECORDS} records from 2 places, "
            f"and has {counted(len(samples), 'record')} from "
            f"{counted(len(network.places), 'place')}. Add records, or give a complete MODEL."
        )


def _likelihood(samples: Samples, network: Network) -> LagLikelihood:
    count, dimensions = samples.coords.shape
    index = np.arange(count)[None] if count <= _EXACT_RECORDS else _blocks(samples.coords, network)
    blocks, lags = listed_blocks(samples.replace(values=samples.values[:, None]), [index])
    origin = np.zeros((1, 1, dimensions))
    return LagLikelihood(
        blocks,
        lambda model: SpaceTimeCovariance(model).shared(origin, lags[None]).ravel(),
        lambda model, stack: SpaceTimeCovariance(model).white(stack),
    )


def _blocks(coords: FloatArray, network: Network) -> IntArray:
    """Return blocks of nearby records in several proportions, and thinned ones for long lags."""
    rng, count = np.random.default_rng(0), len(coords)
    each = min(_BLOCKS, -(-count // (2 * _BLOCK)))
    every, thinned = np.arange(count), rng.choice(count, max(_BLOCK, count // 8), replace=False)
    blocks = []
    for pool, stretch in [*((every, s) for s in _STRETCHES), (thinned, _STRETCHES[0])]:
        scaled = coords[pool] @ paced(coords.shape[1], network.pace() * stretch)
        seeds = scaled[rng.choice(len(pool), each, replace=False)]
        blocks.append(pool[nearest(search_tree(scaled), seeds, _BLOCK)[1]])
    return np.sort(np.vstack(blocks), axis=1)
