"""The automatic model: the simplest that the data support, by restricted likelihood.

The search starts from a nugget and an exponential structure. It then tries, in turn, an
anisotropy, another family and a second structure. The more complex model is kept only if it raises
log L by more than its threshold. The search never tries unbounded or periodic families.

Likelihood follows the shortest lags, and a map's cells may lie much further from the points. So the
stages of the search are candidates, and held-back points choose among them. Where the data show
a pattern only weakly, no choice can be trusted, and an average is taken.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..feedback import Feedback
from ..kriging.samples import Frame, Samples
from ..models.formula import structure
from ..models.model import Model, Structure
from ..neighbourhoods.pyramid import spacings
from .averaging import averaged_model
from .likelihood import PointLikelihood
from .map_trial import MapTrial
from .parameters import Parameters, Scales
from .priors import prior_for, widening
from .reml import Fit, maximise
from .stepwise import TOLERANCE, SearchStep, stepwise
from .thresholds import ANISOTROPY, FAMILY, SECOND_STRUCTURE

# A pattern is weak if it gains less than this in log L over pure noise.
_CLEAR_PATTERN = 10.0
# The held-back score is noisy, so that of the likeliest model is multiplied by this.
_LIKELIEST_BONUS = 0.97
# One candidate is fitted to points that lie as far apart as the cells do from the data.
# Their number stays within these limits.
_FEWEST_THINNED = 40
_MOST_THINNED = 250
# Where the likeliest model is biased, another candidate keeps this share of its nugget.
_SMALLER_NUGGET = 0.1
# Fewer points than this get a warning.
_FEW_POINTS = 10
# To start a second structure from: its share of the sill, and factors on the two ranges.
_SECOND_STRUCTURE_STARTS = ((0.1, 1.3, 0.05), (0.3, 1.5, 0.2), (0.5, 0.5, 4), (0.5, 0.5, 20))


@dataclass(frozen=True)
class Fixed:
    """What a user holds fixed in the automatic model."""

    nugget: float | None = None
    sill: float | None = None
    range: float | None = None
    vertical_range: float | None = None


class _Search:
    def __init__(
        self, samples: Samples, frame: Frame, fixed: Fixed, feedback: Feedback, effort: float = 1.0
    ) -> None:
        self.samples = samples
        self.likelihood, self.scales = PointLikelihood(samples, effort), Scales.of(samples)
        self.frame, self.fixed, self.feedback = frame, fixed, feedback

    def fit(
        self, patterns: Sequence[Structure], starts: Sequence[Model] = (), shorten: bool = False
    ) -> Fit:
        template = Model.of(structure("nugget", sill=self.fixed.nugget), *patterns)
        parameters = Parameters(template, self.scales)
        vectors = [parameters.vector(start) for start in starts] or list(parameters.starts(3))
        prior = prior_for(parameters, len(self.samples), shorten)
        fit = maximise(self.likelihood, parameters, vectors, self.feedback, prior, TOLERANCE)
        errors, variances = self.likelihood.left_out(self.likelihood(fit.model))
        squares = errors**2 / variances
        # The variance of a squared Gaussian error is twice its squared mean.
        inflation = max(1.0, math.sqrt(squares.var() / (2 * squares.mean() ** 2 + 1e-300)))
        return Fit(parameters, fit.model, fit.value, float(np.mean(errors**2)), inflation)

    def squared_error(self, model: Model) -> float:
        """Return the mean squared error of points that are left out singly."""
        return float(np.mean(self.likelihood.left_out(self.likelihood(model))[0] ** 2))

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
    plain = search.fit([search.pattern("exponential")])
    steps = [
        SearchStep(partial(_anisotropies, search), ANISOTROPY),
        SearchStep(partial(_families, search), FAMILY),
        SearchStep(partial(_second_structure, search), SECOND_STRUCTURE),
    ]
    stages = stepwise(plain, _with_progress(steps, feedback))
    is_open = fixed == Fixed(vertical_range=fixed.vertical_range)
    has_one_unit = not frame.unrelated or frame.axes <= 2
    is_plain = stages[-1] is plain and fixed == Fixed() and has_one_unit
    if is_plain and search.fit([]).value - plain.value < _CLEAR_PATTERN:
        model = averaged_model(plain.structures[0], search.likelihood, search.scales, feedback)
        parameters = plain.parameters
    else:
        best = _best_for_the_map(search, stages)
        model, parameters = best.model, best.parameters
    if is_open:
        model = model.scaled(widening(freedom))
    return _without_tiny_nugget(parameters.rounded(model), search)


def _with_progress(steps: Sequence[SearchStep], feedback: Feedback) -> Iterator[SearchStep]:
    for done, step in enumerate(steps, 1):
        feedback.progress(done / (len(steps) + 2))
        yield step


def _anisotropies(search: _Search, best: Fit) -> list[Fit]:
    (pattern,) = best.patterns
    if not search.frame.oriented or "range2" in pattern.values:
        return []
    fits = [search.fit([pattern.replace(azimuth=None, ratio=None)], [best.model])]
    if search.frame.unrelated:
        fits.append(search.fit([pattern.replace(range2=None)]))
    return [min(fits, key=lambda fit: fit.value)]


def _families(search: _Search, first: Fit) -> list[Fit]:
    """Fit ever smoother Matérn models while their likelihood rises, and a spherical one."""

    def tried(name: str, near: Fit, factors: Sequence[float], **given: float) -> Fit:
        (fitted,), nugget = near.structures, near.model.terms[0][0]
        starts = [
            Model.of(
                nugget.replace(sill=max(nugget.amplitude, 1e-4 * factor * fitted.amplitude)),
                fitted.stretched(factor),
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
    return others


def _second_structure(search: _Search, best: Fit) -> list[Fit]:
    if search.fixed != Fixed(search.fixed.nugget):
        return []
    (pattern,), (fitted,) = best.patterns, best.structures
    nugget = best.model.nugget
    starts = [
        Model.of(
            structure("nugget", sill=nugget / 2),
            fitted.stretched(first).replace(sill=(1 - share) * fitted.amplitude),
            fitted.stretched(second).replace(sill=share * fitted.amplitude + nugget / 2),
        )
        for share, first, second in _SECOND_STRUCTURE_STARTS
    ]
    return [search.fit([pattern, search.pattern("exponential", fitted)], starts)]


def _best_for_the_map(search: _Search, stages: Sequence[Fit]) -> Fit:
    """Return the candidate that predicts held-back points best. The last stage is the likeliest."""

    def final(stage: Fit) -> Fit:
        # Long ranges are penalised only now: earlier, that would have favoured smooth families.
        return search.fit(stage.patterns, [stage.model], shorten=True)

    frame = search.frame
    likeliest = final(stages[-1])
    if frame.unrelated and frame.axes != 2:
        return likeliest
    trial = MapTrial.of(search.samples, frame, likeliest.model, search.feedback)
    if trial.on_tracks:
        likeliest = _with_position_error(search, likeliest)
    others = {
        str(stage.patterns): stage for stage in stages if stage.patterns != likeliest.patterns
    }
    rivals = [*map(final, others.values()), *_thinned(search, trial, stages[0].patterns)]
    if not (rivals or trial.buffers):
        return likeliest
    first = trial.score(likeliest.model, likeliest.squared_error)
    if first.is_biased and search.fixed.nugget is None:
        # With a large nugget, a dense cluster of noisy, high values raises the whole map.
        nugget = structure("nugget", sill=_SMALLER_NUGGET * likeliest.model.nugget)
        model = Model.of(nugget, *likeliest.structures)
        rivals.append(replace(likeliest, model=model, squared_error=search.squared_error(model)))
    scores = [_LIKELIEST_BONUS * first.value]
    scores += [trial.score(fit.model, fit.squared_error).value for fit in rivals]
    candidates = [likeliest, *rivals]
    return candidates[int(np.argmin(scores))]


def _with_position_error(search: _Search, fit: Fit) -> Fit:
    """Give a smooth model at least the nugget that an error of one spacing in position would make.

    Without one it reads a slope across a track from the track's tiny wiggles, and trusts it.
    """
    smooth = Model(tuple(term for term in fit.model.spatial_terms if not term[0].family.rough))
    lags = search.scales.spacing * np.eye(search.likelihood.dimensions)[:2]
    least = float(f"{smooth.semivariance(lags).max():.2g}") if smooth.terms else 0.0
    if search.fixed.nugget is not None or fit.model.nugget >= least:
        return fit
    fixed = replace(search.fixed, nugget=least)
    held = _Search(search.samples, search.frame, fixed, search.feedback)
    return replace(held.fit(fit.patterns, [fit.model], shorten=True), parameters=fit.parameters)


def _thinned(search: _Search, trial: MapTrial, patterns: Sequence[Structure]) -> list[Fit]:
    """Fit a model to points that lie as far apart as the cells do from the data."""
    samples = search.samples
    if not trial.buffers or len(samples) <= 2 * _FEWEST_THINNED:
        return []
    spacing = spacings(samples.coords)
    apart = np.count_nonzero(spacing >= trial.buffers.distance)
    chosen = np.argsort(-spacing, kind="stable")[: np.clip(apart, _FEWEST_THINNED, _MOST_THINNED)]
    thinned = _Search(samples.take(np.sort(chosen)), search.frame, search.fixed, search.feedback)
    if thinned.scales.variance <= 1e-12 * search.scales.variance:  # rare values may all be gone
        return []
    fit = thinned.fit(patterns, shorten=True)
    return [replace(fit, squared_error=search.squared_error(fit.model))]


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
