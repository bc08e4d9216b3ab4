"""The recipe of a map. With the same points and the same neighbourhood, it repeats the map."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..estimation.adjusting import AS_GIVEN, Treatment
from ..estimation.limits import Limits
from ..estimation.method import ORDINARY, KrigingMethod
from ..estimation.observations import Observations
from ..estimation.transform_fit import fit_transform
from ..estimation.transforms import Transform
from ..models.model import Model

# The kinds of recipe, as model files name them.
VARIOGRAM = "variogram"
COREGIONALISATION = "coregionalisation"
INDICATORS = "indicators"
SPACE_TIME = "space-time variogram"
VECTORS = "vectors"


@dataclass(frozen=True)
class LayerFile:
    """A layer that a recipe needs. One that is no plain file has only its name."""

    name: str
    path: str | None = None
    layer: str | None = None  # within the file
    subset: str | None = None  # a filter on its features
    crs: str | None = None  # in place of the file's own


@dataclass(frozen=True)
class Recipe:
    """The model with its transform, trend, treatment, barriers and unit. A model file holds one."""

    # Empty until they are fitted. Only indicators and vectors have more than one.
    models: tuple[Model, ...]
    unit: str  # of the ranges
    transform: str = "none"  # of the values that the model describes
    transform_values: Mapping[str, float] = field(default_factory=dict)
    variable: str = ""
    treatment: Treatment = AS_GIVEN
    method: KrigingMethod = ORDINARY
    rasters: tuple[LayerFile, ...] = ()  # the method's covariates, or its known mean
    barriers: LayerFile | None = None
    kind: str = VARIOGRAM
    details: Mapping[str, Any] = field(default_factory=dict)  # what only this kind has

    @property
    def model(self) -> Model:
        return self.models[0]

    @property
    def formula(self) -> str:
        """The models as text: one formula if they are equal, or else with semicolons between."""
        texts = [str(model) for model in self.models]
        return texts[0] if len(set(texts)) == 1 else "; ".join(texts)

    @property
    def limits(self) -> Limits:
        return Limits.between(self.treatment.minimum, self.treatment.maximum)

    def replace(self, **changes: Any) -> Recipe:
        """Return this recipe with some fields changed."""
        return dataclasses.replace(self, **changes)

    def transform_for(self, observations: Observations) -> Transform:
        """Return the transform with its limits. A normal score is worked out from the data."""
        transform = fit_transform(
            self.transform, observations.samples.values, observations.bounds, self.transform_values
        )
        return transform.limited(minimum=self.limits.minimum, maximum=self.limits.maximum)
