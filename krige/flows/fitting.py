"""Fits the model of a flow under each law, by restricted likelihood."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cokriging.covariance import stacked
from ..feedback import Feedback
from ..fitting.matrices import MatrixLikelihood, few_blocks
from ..fitting.parameters import Parameters, Scales
from ..fitting.priors import prior_for, widening
from ..fitting.reml import Fit, maximise
from ..kriging.samples import Samples
from ..models.formula import parse
from ..models.model import Model
from .covariance import FlowCovariance

_EXACT_POINTS, _BLOCK, _BLOCKS = 160, 40, 10
# From the usual one on, each is tried as long as the one before has gained.
_USUAL, _SMOOTHER, _ROUGHER = (
    "matern(smoothness=1.5)",
    ("matern(smoothness=2.5)", "gaussian"),
    "exponential",
)
# The gains in log-likelihood that another family, and a mixture, must bring.
_FAMILY, _MIXTURE = 1.0, 4.0


class FlowFitter:
    """Fits to the samples of the east and the north component, which lie at the same places."""

    def __init__(self, components: Sequence[Samples], feedback: Feedback) -> None:
        self._count, self._feedback = len(components[0]), feedback
        both, blocks = stacked(components), few_blocks(self._count, _EXACT_POINTS, _BLOCK, _BLOCKS)
        self._stacks = [both.take(np.hstack([index, index + self._count])) for index in blocks]
        east, north = map(Scales.of, components)
        variance = (east.variance + north.variance) / 2
        self._scales = Scales(variance, east.spacing, east.extent, east.spans)

    def fit(self, law: str, template: Model, starts: Sequence[Model] = ()) -> Fit:
        likelihood = MatrixLikelihood(
            self._stacks, lambda model, stack: FlowCovariance(model, law=law).among(stack)
        )
        parameters = Parameters(template, self._scales)
        vectors = [*map(parameters.vector, starts), *parameters.starts(3)]
        prior = prior_for(parameters, 2 * self._count, True)
        return maximise(likelihood, parameters, vectors, self._feedback, prior, 0.05)

    def automatic(self, laws: Sequence[str]) -> tuple[str, Model]:
        """Return the likeliest of the laws, with its model."""
        pure = [law for law in laws if law != "mixture"] or ["no_divergence", "no_curl"]
        fits = {law: self.fit(law, parse(f"nugget + {_USUAL}")) for law in pure}
        law = min(fits, key=lambda name: fits[name].value)
        best, family = fits[law], _USUAL
        for others in (_SMOOTHER, (_ROUGHER,)):
            for other in others if family == _USUAL else ():
                tried = self.fit(law, parse(f"nugget + {other}"), [best.model])
                if best.value - tried.value < _FAMILY:
                    break
                best, family = tried, other
        if "mixture" in laws:
            (nugget,), (own,) = best.model.terms
            weak = own.replace(sill=own.amplitude / 5)
            start = Model.of(nugget, *([own, weak] if law == "no_divergence" else [weak, own]))
            mixed = self.fit("mixture", parse(f"nugget + {family} + {family}"), [start])
            if law not in laws or best.value - mixed.value > _MIXTURE:
                law, best = "mixture", mixed
        return law, best.parameters.rounded(best.model.scaled(widening(2 * self._count - 2)))
