"""What the jobs with a linear estimator share: their result, and the bands of their maps."""

from __future__ import annotations

from dataclasses import dataclass

from ...estimation.estimator import Estimator
from ...estimation.local_variance import LocalScale
from ...estimation.surface import LinearSurface
from ...gis.sampling import Layers
from ...gis.space import Space
from ...validation.checks import Checks
from ..base.options import Kind, outcome
from .options import BandOptions
from .tiles import GeoSurface


@dataclass(frozen=True)
class KrigingResult:
    """The model that was used, and its cross-validation scores."""

    formula: str = outcome("Model formula", Kind.TEXT)
    cv_rmse: float = outcome("Cross-validated RMSE")
    cv_coverage: float = outcome("Share of points within their 95% intervals")


@dataclass(frozen=True)
class MapResult(KrigingResult):
    """The same, with what is to be expected of the map's own cells."""

    map_rmse: float = outcome("Expected RMSE of the map")
    map_support: float = outcome("Share of the map that the points support well")

    @classmethod
    def of(cls, model: object, checks: Checks) -> MapResult:
        scores = checks.comparison.scores()
        return cls(str(model), scores.rmse, scores.coverage, checks.map.rmse, checks.map.supported)


def linear_geo_surface(
    estimator: Estimator,
    bands: BandOptions,
    space: Space,
    layers: Layers,
    local: LocalScale | None,
    surface_type: type[LinearSurface] = LinearSurface,
) -> tuple[GeoSurface, dict[str, str]]:
    """Return the surface with the requested bands, and the map's metadata."""
    extras = tuple(
        name for name in ("standard_error", "lower", "upper") if name in bands.extra_bands
    )
    surface = surface_type(estimator, extras, bands.confidence / 100, local)
    metadata = {
        "MODEL": str(estimator.model),
        "TRANSFORM": str(estimator.mean.transform),
        "TREND": ", ".join(estimator.mean.trend.names()) or "known mean",
        "NEIGHBOURHOOD": str(estimator.predictor.neighbourhood),
        "VARIANCE": "local" if local else "the model's",
        "SUPPORT": "cell means" if bands.block else "cell centres",
        **({"CONFIDENCE": f"{bands.confidence:g}%"} if {"lower", "upper"} & set(extras) else {}),
    }
    interval = surface.level, estimator.mean.transform
    wet = estimator.mesh.wet if estimator.mesh else None
    return GeoSurface(surface, space, layers, bands.block, None, *interval, wet), metadata
