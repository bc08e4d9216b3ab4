"""Turns a user's model, whether automatic, partial or complete, into one that is safe to use."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError, ModelError
from ..feedback import Feedback, counted
from ..kriging.samples import Frame, Samples
from ..models.formula import structure
from ..models.model import Model, axis_of
from ..remedies import advised, if_offered, if_unset
from ..variography.empirical import Empirical
from .automatic import Fixed, automatic_model
from .by_validation import fit_by_validation
from .least_squares import fit_least_squares
from .likelihood import PointLikelihood
from .parameters import Parameters, Scales
from .reml import Fit, maximise
from .stepwise import better
from .thresholds import MISSING_ERROR

_CLASSICS = ("spherical", "exponential", "gaussian")
# A variance cannot be estimated from fewer contrasts.
_MIN_CONTRASTS = 2
# Above this condition number, the map is sensitive to the data's last digits.
_WORST_CONDITION = 1e6


def settle_model(
    spec: Model | Fixed, samples: Samples, frame: Frame, degree: int, feedback: Feedback
) -> Model:
    """Return the automatic model, or `spec` with its open values fitted by REML.

    `degree` is that of the polynomial drift, −1 for a known mean.
    """
    if isinstance(spec, Model):
        spec = spec.for_dimensions(frame.axes)
        check_model(spec, samples, frame, degree)
        if spec.complete:
            return _stabilised(spec, samples, feedback)
    if (flat := model_without_variation(samples, feedback)) is not None:
        return flat
    if isinstance(spec, Fixed):
        model = automatic_model(samples, frame, spec, feedback)
    else:
        model = _fitted(spec, samples, feedback)
    return _stabilised(model, samples, feedback)


def _fitted(template: Model, samples: Samples, feedback: Feedback) -> Model:
    """Fit by REML. Add a measurement error to a smooth model if the data clearly need one."""
    likelihood, scales = PointLikelihood(samples), Scales.of(samples)

    def fit(model: Model) -> Fit:
        parameters = Parameters(model, scales)
        starts = list(parameters.starts(3 if "azimuth" in parameters.names else 10))
        return maximise(likelihood, parameters, starts, feedback)

    plain = fit(template)
    noisy = any(s.white and s.values["sill"] != 0 for s in template.structures())
    if noisy or any(term[0].family.rough for term in template.spatial_terms):
        return plain.rounded
    with_error = fit(Model.of(structure("error")) + template)
    best = better(plain, [with_error], MISSING_ERROR)
    if best is with_error:
        _warn_regularised(best.rounded.error, feedback)
    return best.rounded


def fit_model_by(
    method: str,
    spec: Model | Fixed,
    samples: Samples,
    frame: Frame,
    degree: int,
    variograms: Sequence[Empirical],
    feedback: Feedback,
) -> Model:
    """Fit by reml, by cv, or to the variograms by ols, wls or gls.

    Without REML, the automatic family is the best of the three classic ones.
    """
    if method == "reml" or (isinstance(spec, Model) and spec.complete):
        return settle_model(spec, samples, frame, degree, feedback)
    if isinstance(spec, Model):
        templates = [spec.for_dimensions(frame.axes)]
        check_model(templates[0], samples, frame, degree)
    else:
        nugget = structure("nugget", sill=spec.nugget)
        held = {"sill": spec.sill, "range": spec.range}
        if frame.vertical:
            held["vertical_range"] = spec.vertical_range
        templates = [Model.of(nugget, structure(name, **held)) for name in _CLASSICS]
    if (flat := model_without_variation(samples, feedback)) is not None:
        return flat
    scales, fits = Scales.of(samples), []
    for template in templates:
        parameters = Parameters(template, scales)
        if method == "cv":
            fits.append(fit_by_validation(PointLikelihood(samples, 0.5), parameters, feedback))
        else:
            fits.append(fit_least_squares(parameters, variograms, samples.coords, method, feedback))
    return min(fits, key=lambda fit: fit[1])[0]


def check_model(model: Model, samples: Samples, frame: Frame, degree: int) -> None:
    """Refuse a model that is not valid for these data."""
    model.check(samples.coords.shape[1], degree)
    names = {name for s in model.structures() for name in s.values if axis_of(name) > 1}
    if names and not (frame.vertical or frame.unrelated):
        raise ModelError(
            advised(
                f"The model has a {min(names)}, and the points no depth.",
                if_unset("DEPTH_FIELD", "give DEPTH_FIELD"),
                "leave it out of the model",
            )
        )
    if model.anisotropic and not frame.oriented:
        raise ModelError(
            "An azimuth needs one north for all points, and these span too much of the globe. "
            "Leave out azimuth and ratio, or krige one region at a time."
        )


def model_without_variation(samples: Samples, feedback: Feedback) -> Model | None:
    """Return a tiny nugget if the values do not vary around the trend, or else None.

    Raises if there are too few points to fit a model.
    """
    minimum = max(samples.drift.shape[1], 1) + _MIN_CONTRASTS
    if len(samples) < minimum:
        raise InputError(
            advised(
                f"Fitting a model takes at least {minimum} points at different places, and there "
                f"{'is' if len(samples) == 1 else 'are'} {counted(len(samples), 'point')}.",
                "add points",
                if_offered("MODEL", "give a complete MODEL such as exponential(sill=1, range=100)"),
            )
        )
    size = float(np.abs(samples.values).max())
    if Scales.of(samples).variance > (1e-13 * size) ** 2:
        return None
    constant = np.ptp(samples.values) <= 1e-12 * size
    feedback.warn(
        f"The values {'are constant' if constant else 'follow the trend exactly'}, so there is no "
        "variogram to fit, and the variance is practically 0. Check that this is the right field."
    )
    return Model.of(structure("nugget", sill=float(f"{(1e-9 * size) ** 2:.0e}") or 1e-30))


def _stabilised(model: Model, samples: Samples, feedback: Feedback) -> Model:
    """Add the measurement error that the data show, if the model is too smooth without one.

    A Gaussian model with no nugget takes close points to be almost equal. Where they differ,
    the map swings far beyond the data, although the system still solves.
    """
    rough = all(structure.family.rough for structure in model.structures())
    if rough or len(samples) <= samples.drift.shape[1] + 1:
        return model
    likelihood = PointLikelihood(samples, effort=0.5)
    at = likelihood(model)
    worst = max((s.precision_diagonal() * s.magnitude[:, None]).max() for s, _, _ in at.solved)
    if worst < _WORST_CONDITION or not Scales.of(samples).variance:
        return model
    errors = {}
    for share in (0, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1):
        feedback.check()
        error = float(f"{share * np.median(at.solved[0][0].magnitude):.1e}")
        trial = likelihood(Model.of(structure("error", sill=error)) + model)
        errors[error] = float(np.mean(likelihood.left_out(trial)[0] ** 2))
    if errors[0] < 4 * min(errors.values()):
        return model
    error = min(e for e, squares in errors.items() if squares <= 1.2 * min(errors.values()))
    _warn_regularised(error, feedback)
    return Model.of(structure("error", sill=error)) + model


def _warn_regularised(error: float, feedback: Feedback) -> None:
    feedback.warn(
        "Without a nugget, the model is too smooth for points that lie this close and differ. It "
        f"was regularised with error({error:g}). To choose for yourself, add a nugget."
    )
