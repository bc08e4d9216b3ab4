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
from ..fitting.stepwise import SearchStep, better, stepwise
from ..fitting.thresholds import MIXTURE_OF_LAWS, NEXT_SMOOTHNESS
from ..kriging.samples import Samples
from ..models.formula import parse
from ..models.model import Model
from .covariance import FlowCovariance

# Up to this many vectors, the likelihood is exact.
_EXACT_POINTS = 160
# More vectors are fitted in at most this many blocks, of this size.
_BLOCKS = 10
_BLOCK = 40
_USUAL = "matern(smoothness=1.5)"
# Each is tried as long as the one before was kept.
_SMOOTHER = ("matern(smoothness=2.5)", "gaussian")
# This is tried if none of those was kept.
_ROUGHER = "exponential"


class FlowFitter:
    """Fits to the samples of the east and the north component, which lie at the same places."""

    def __init__(self, components: Sequence[Samples], feedback: Feedback) -> None:
        self._count, self._feedback = len(components[0]), feedback
        both = stacked(components)
        blocks = few_blocks(self._count, _EXACT_POINTS, _BLOCK, _BLOCKS)
        self._stacks = [both.take(np.hstack([index, index + self._count])) for index in blocks]
        east, north = map(Scales.of, components)
        variance = (east.variance + north.variance) / 2
        self._scales = Scales(variance, east.spacing, east.extent, east.spans)

    def fit(self, law: str, template: Model, starts: Sequence[Model] = ()) -> Fit:
        """Fit a template's open values under a law, from the usual starts and from these."""
        likelihood = MatrixLikelihood(
            self._stacks, lambda model, stack: FlowCovariance(model, law=law).among(stack)
        )
        parameters = Parameters(template, self._scales)
        vectors = [*map(parameters.vector, starts), *parameters.starts(3)]
        prior = prior_for(parameters, 2 * self._count, shorten=True)
        return maximise(likelihood, parameters, vectors, self._feedback, prior, tolerance=0.05)

    def automatic(self, laws: Sequence[str]) -> tuple[str, Model]:
        """Return the likeliest of the laws, with its model."""
        pure = [law for law in laws if law != "mixture"] or ["no_divergence", "no_curl"]
        fits = {law: self.fit(law, parse(f"nugget + {_USUAL}")) for law in pure}
        law = min(fits, key=lambda name: fits[name].value)
        usual, values = fits[law], 2 * self._count

        def family_step(family: str) -> SearchStep:
            template = parse(f"nugget + {family}")
            return SearchStep(lambda best: [self.fit(law, template, [best.model])], NEXT_SMOOTHNESS)

        best = stepwise(usual, map(family_step, _SMOOTHER), until_refused=True)[-1]
        if best is usual:
            best = stepwise(usual, [family_step(_ROUGHER)])[-1]
        if "mixture" in laws:
            mixed = self._mixture(law, best)
            if law not in laws or better(best, [mixed], MIXTURE_OF_LAWS) is mixed:
                law, best = "mixture", mixed
        return law, best.parameters.rounded(best.model.scaled(widening(values - 2)))

    def _mixture(self, law: str, pure: Fit) -> Fit:
        """Fit a mixture, starting from the fit under one law and a weak share of the other."""
        (nugget,), (strong,) = pure.model.terms
        weak = strong.replace(sill=strong.amplitude / 5)
        parts = [strong, weak] if law == "no_divergence" else [weak, strong]
        template = pure.parameters.template + Model.of(*pure.patterns)
        return self.fit("mixture", template, [Model.of(nugget, *parts)])
