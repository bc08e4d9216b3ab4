"""The automatic model: the simplest that the data support, by restricted likelihood."""

from __future__ import annotations

from dataclasses import dataclass

from ..feedback import Feedback
from ..kriging.samples import Frame, Samples
from ..models.formula import structure
from ..models.model import Model
from .likelihood import Likelihood
from .parameters import Parameters, Scales
from .reml import maximise


@dataclass(frozen=True)
class Fixed:
    """What a user holds fixed in the automatic model."""

    nugget: float | None = None
    sill: float | None = None
    range: float | None = None


def automatic_model(samples: Samples, frame: Frame, fixed: Fixed, feedback: Feedback) -> Model:
    likelihood, scales = Likelihood(samples), Scales.of(samples)
    template = Model.of(
        structure("nugget", sill=fixed.nugget),
        structure("exponential", sill=fixed.sill, range=fixed.range),
    )
    parameters = Parameters(template, scales)
    return maximise(likelihood, parameters, list(parameters.starts(3)), feedback).rounded
