"""The automatic model: the simplest that the data support, by restricted likelihood.

The search starts from a nugget and an exponential structure. It then tries, in turn, an
anisotropy, another family and a second structure. The more complex model is kept only if it raises
log L by more than a threshold. Where a map's cells lie much further from the data than the points
do from each other, the result must also predict well at those distances.

The search is greedy, so it can miss a combination whose parts do not help alone. It never tries
unbounded or periodic families.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..feedback import Feedback
from ..kriging.samples import Frame, Samples
from ..models.formula import structure
from ..models.model import Model, Structure
from ..neighbourhoods.pyramid import spacings
from .likelihood import PointLikelihood
from .map_trial import MapTrial
from .outliers import clip_outliers
from .parameters import Parameters, Scales
from .priors import prior_for, widening
from .reml import maximise

# The gain in log-likelihood that each step must bring. Chance alone gives about 1, and a wrong
# anisotropy or smoothness harms a map more than a needless second structure does.
_ANISOTROPY, _FAMILY, _SECOND_STRUCTURE, _ANY_STRUCTURE = 5.0, 2.0, 1.0, 1.5
# With few points each threshold rises, by this over their number.
_SMALL_SAMPLE = 30
# Few points can hardly show a structure, so the gain that it needs falls by this over their number.
_BENEFIT_OF_DOUBT = 200
# A rougher model is taken if its squared error at the map's distances is below this share.
_BETTER_MAP = 0.95
# A smooth model is given up if its map passes the values by this share of their range.
_WILD = 0.3
# One rival is fitted to between so many points, as far apart as the cells are from the data.
_THINNED_POINTS = 40, 250
_FEW_POINTS = 10
_TOLERANCE = 0.02


@dataclass(frozen=True)
class Fixed:
    """What a user holds fixed in the automatic model."""

    nugget: float | None = None
    sill: float | None = None
    range: float | None = None
    vertical_range: float | None = None


@dataclass(frozen=True)
class _Candidate:
    parameters: Parameters
    model: Model
    value: float  # −log L, with the prior's penalty
    squared_error: float  # of points left out
    inflation: float  # how much heavy tails exaggerate gains in log L

    def gain_over(self, other: _Candidate) -> float:
        return (other.value - self.value) / min(self.inflation, other.inflation)

    @property
    def patterns(self) -> list[Structure]:
        return [term[0] for term in self.parameters.template.spatial_terms]

    @property
    def structures(self) -> list[Structure]:
        return [term[0] for term in self.model.spatial_terms]


class _Search:
    def __init__(
        self, samples: Samples, frame: Frame, fixed: Fixed, feedback: Feedback, effort: float = 1.0
    ) -> None:
        self.samples = samples
        self.likelihood, self.scales = PointLikelihood(samples, effort), Scales.of(samples)
        self.frame, self.fixed, self.feedback = frame, fixed, feedback

    def fit(
        self, patterns: Sequence[Structure], starts: Sequence[Model] = (), shorten: bool = False
    ) -> _Candidate:
        template = Model.of(structure("nugget", sill=self.fixed.nugget), *patterns)
        parameters = Parameters(template, self.scales)
        vectors = [parameters.vector(start) for start in starts] or list(parameters.starts(3))
        prior = prior_for(parameters, len(self.samples), shorten)
        fit = maximise(self.likelihood, parameters, vectors, self.feedback, prior, _TOLERANCE)
        errors, variances = self.likelihood.left_out(self.likelihood(fit.model))
        squares = errors**2 / variances
        # The variance of a squared Gaussian error is twice its squared mean.
        inflation = max(1.0, math.sqrt(squares.var() / (2 * squares.mean() ** 2 + 1e-300)))
        return _Candidate(parameters, fit.model, fit.value, float(np.mean(errors**2)), inflation)

    def pattern(self, name: str, like: Structure | None = None, **given: float) -> Structure:
        """Return a structure with open values, and an anisotropy if `like` has one."""
        anisotropy_values: dict[str, float | None] = dict.fromkeys(like.anisotropy) if like else {}
        if self.frame.vertical:
            anisotropy_values["vertical_range"] = self.fixed.vertical_range
        elif self.frame.unrelated and self.frame.axes > 2:
            anisotropy_values = dict.fromkeys(
                f"range{axis + 1}" for axis in range(1, self.frame.axes)
            )
        return structure(
            name, sill=self.fixed.sill, range=self.fixed.range, **anisotropy_values, **given
        )

    def threshold(self, gain: float) -> float:
        return gain + _SMALL_SAMPLE / len(self.samples)


def simple_model(
    samples: Samples, frame: Frame, feedback: Feedback, start: Model | None = None
) -> Model:
    """Return a nugget and an exponential structure: a quick model, for trials."""
    search = _Search(samples, frame, Fixed(), feedback, 0.4)
    return search.fit([search.pattern("exponential")], [start] if start else (), True).model


def automatic_model(samples: Samples, frame: Frame, fixed: Fixed, feedback: Feedback) -> Model:
    """Return the model that the samples support."""
    freedom = len(samples) - samples.drift.shape[1]
    if freedom < _FEW_POINTS - 1:
        feedback.warn(
            f"{len(samples)} points are too few to show a variogram. The model is mostly a guess, "
            "and its variance is wide: 30 points are better, and 100 are enough."
        )
    search = _Search(samples, frame, fixed, feedback)
    best = search.fit([search.pattern("exponential")])
    if (clipped := clip_outliers(samples, search.likelihood, best.model)) is not None:
        search = _Search(clipped, frame, fixed, feedback)
        best = search.fit(best.patterns, [best.model])
    steps, stages = (_anisotropy, _family, _second_structure), [best]
    for done, step in enumerate(steps, 1):
        feedback.progress(done / (len(steps) + 2))
        stages.append(step(search, stages[-1]))
    # Long ranges are penalised only now: earlier, that would have favoured smooth families.
    best = search.fit(stages[-1].patterns, [stages[-1].model], shorten=True)
    best = _no_structure(search, _for_the_map(search, samples, best, stages[:2]))
    model = best.model
    if fixed == Fixed(vertical_range=fixed.vertical_range):
        if clipped is not None and not samples.noise.any():
            # The shape was fitted with outliers clipped, but the variance must allow for them.
            model = model.scaled(min(PointLikelihood(samples)(model).best_scale, 2))
        model = model.scaled(widening(freedom))
    return _without_tiny_nugget(best.parameters.rounded(model), search)


def _anisotropy(search: _Search, best: _Candidate) -> _Candidate:
    (pattern,), others = best.patterns, []
    if not search.frame.oriented or "range2" in pattern.values:
        return best
    others.append(search.fit([pattern.replace(azimuth=None, ratio=None)], [best.model]))
    if search.frame.unrelated:
        others.append(search.fit([pattern.replace(range2=None)]))
    other = min(others, key=lambda candidate: candidate.value)
    return other if other.gain_over(best) > search.threshold(_ANISOTROPY) else best


def _family(search: _Search, first: _Candidate) -> _Candidate:
    def tried(name: str, near: _Candidate, factors: Sequence[float], **given: float) -> _Candidate:
        (fitted,), nugget = near.structures, near.model.terms[0][0]
        starts = [
            Model.of(
                nugget.replace(sill=max(nugget.amplitude, 1e-4 * factor * fitted.amplitude)),
                _stretched(fitted, factor),
            )
            for factor in factors
        ]
        return search.fit([search.pattern(name, fitted, **given)], starts)

    smoother = [first]
    for smoothness in (1.0, 1.5, 2.5):
        smoother.append(tried("matern", smoother[-1], (0.03, 0.1, 0.3, 0.8), smoothness=smoothness))
        if smoother[-1].value > smoother[-2].value:
            break
    others = smoother[1:]
    if search.likelihood.dimensions <= 3:
        others.append(tried("spherical", first, (0.15, 0.25, 0.4, 0.55, 0.75, 1.0)))
    # Likelihood favours smoothness wherever most of the ground is smooth, even if the rough
    # rest then has large errors. So a family must also predict no worse.
    accepted = [
        c
        for c in others
        if c.gain_over(first) > search.threshold(_FAMILY) and c.squared_error <= first.squared_error
    ]
    return min(accepted, key=lambda candidate: candidate.value, default=first)


def _second_structure(search: _Search, best: _Candidate) -> _Candidate:
    if search.fixed != Fixed(search.fixed.nugget):
        return best
    (pattern,), (fitted,), nugget = best.patterns, best.structures, best.model.nugget
    starts = [
        Model.of(
            structure("nugget", sill=nugget / 2),
            _stretched(fitted, own).replace(sill=(1 - share) * fitted.amplitude),
            _stretched(fitted, other).replace(sill=share * fitted.amplitude + nugget / 2),
        )
        for share, own, other in ((0.1, 1.3, 0.05), (0.3, 1.5, 0.2), (0.5, 0.5, 4), (0.5, 0.5, 20))
    ]
    other = search.fit([pattern, search.pattern("exponential", fitted)], starts)
    predicts = other.squared_error <= 1.02 * best.squared_error
    significant = other.gain_over(best) > search.threshold(_SECOND_STRUCTURE) + len(
        fitted.anisotropy
    )
    return other if predicts and significant else best


def _stretched(fitted: Structure, factor: float) -> Structure:
    return fitted.replace(**{n: fitted.value(n) * factor for n in fitted.values if "range" in n})


def _for_the_map(
    search: _Search, samples: Samples, best: _Candidate, rough: Sequence[_Candidate]
) -> _Candidate:
    """Take a rougher model in place of the likeliest, if that makes the better map.

    Likelihood follows the shortest lags. Along a track those are smooth, and a smooth model then
    carries the slopes between close points far into the gaps. The `samples` are not clipped.
    """
    frame = search.frame
    if frame.unrelated and frame.axes != 2:
        return best
    trial = MapTrial.of(samples, frame, best.model, search.feedback)
    if trial.on_tracks:
        best = _with_position_error(search, best)
    wild = trial.overshoot(best.model) > _WILD
    if not (wild or trial.buffers):
        return best
    distinct = {str(c.patterns): c for c in rough if c.patterns != best.patterns}.values()
    rivals = [search.fit(c.patterns, [c.model], shorten=True) for c in distinct]
    if wild and best.structures[0].shape > 1:
        gentler = best.patterns[0].replace(smoothness=1.0)
        rivals.append(search.fit([gentler], shorten=True))
    if trial.buffers and len(samples) > 2 * _THINNED_POINTS[0]:
        spacing = spacings(samples.coords)
        count = np.clip(np.count_nonzero(spacing >= trial.buffers.distance), *_THINNED_POINTS)
        chosen = np.sort(np.argsort(-spacing, kind="stable")[:count])
        if np.ptp(samples.values[chosen]):  # a rare event may be at none of these points
            thinned = _Search(search.samples.take(chosen), frame, search.fixed, search.feedback)
            rivals.append(thinned.fit(rough[0].patterns, shorten=True))
    rivals = [rival for rival in rivals if trial.overshoot(rival.model) < _WILD / 3]
    errors = [trial.squared_error(c.model) if trial.buffers else c.squared_error for c in rivals]
    if errors and (wild or min(errors) < _BETTER_MAP * trial.squared_error(best.model)):
        return rivals[int(np.argmin(errors))]
    return best


def _with_position_error(search: _Search, best: _Candidate) -> _Candidate:
    """Give a smooth model at least the nugget that an error of one spacing in position would make.

    Without one it reads a slope across a track from the track's tiny wiggles, and trusts it.
    """
    smooth = Model(tuple(term for term in best.model.spatial_terms if not term[0].family.rough))
    lags = search.scales.spacing * np.eye(search.likelihood.dimensions)[:2]
    least = float(f"{smooth.semivariance(lags).max():.2g}") if smooth.terms else 0.0
    if search.fixed.nugget is not None or best.model.nugget >= least:
        return best
    held = _Search(
        search.samples, search.frame, replace(search.fixed, nugget=least), search.feedback
    )
    return replace(held.fit(best.patterns, [best.model], shorten=True), parameters=best.parameters)


def _no_structure(search: _Search, best: _Candidate) -> _Candidate:
    if search.fixed != Fixed():
        return best
    noise, needed = search.fit([]), _ANY_STRUCTURE - _BENEFIT_OF_DOUBT / len(search.samples)
    return best if best.gain_over(noise) > needed else noise


def _without_tiny_nugget(model: Model, search: _Search) -> Model:
    """Set a negligible fitted nugget to 0, if a rough structure keeps the system stable."""
    rough = any(term[0].family.rough for term in model.spatial_terms)
    lags = search.scales.spacing * np.eye(search.likelihood.dimensions)
    if (
        search.fixed.nugget is None
        and rough
        and model.nugget < 1e-3 * model.semivariance(lags).min()
    ):
        return Model.of(structure("nugget", sill=0.0)) + Model(model.spatial_terms)
    return model
