"""Kriging of the mean under a model whose range was fitted, and so is not really known."""

from __future__ import annotations

from ..feedback import Feedback
from ..fitting.automatic import Fixed
from ..fitting.for_mean import model_for_mean
from ..kriging.samples import Frame, Samples
from ..models.model import Model


def widened_for_mean(
    spec: Model | Fixed, fitted: Model, samples: Samples, frame: Frame, feedback: Feedback
) -> Model:
    """Return the model whose mean has an interval that allows for what `spec` left open."""
    if isinstance(spec, Fixed):
        template = fitted.map(
            lambda part: part.replace(sill=spec.nugget if part.white else spec.sill)
        )
        open_range = spec.range is None
    else:
        template = spec.for_dimensions(frame.axes)
        open_range = any(part.values.get("range", 1) is None for part in template.structures())
    is_sum = all(len(term) == 1 for term in fitted.terms) and len(fitted.terms) == len(
        template.terms
    )
    if not (open_range and is_sum and fitted.spatial_terms) or fitted.order >= 0:
        return fitted
    model, beyond = model_for_mean(fitted, template, samples, frame, feedback)
    if beyond > 0.5:
        feedback.warn(
            "The values do not level off within the area, and tell little of a mean beyond it. "
            "The standard error allows for ranges of up to ten times its width. To choose, give "
            "the model a range."
        )
    return model
