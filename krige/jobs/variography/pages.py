"""The variogram's report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import FloatArray
from ...estimation.estimator import build_estimator
from ...estimation.mean import Mean
from ...feedback import CancelOnlyFeedback, Feedback, number
from ...models.model import Model
from ...neighbourhoods.search import Search
from ...recipes.recipe import Recipe
from ...report.figures import BLUE, GREY, Picture, picture
from ...report.page import Page
from ...report.plots import lag_axes, variogram_plot
from ...validation.diagnosis import Wording
from ...variography.empirical import Binning, Empirical, variogram_map
from ...variography.pairs import sampled_pairs
from ..pipeline.estimators import validate_estimator
from ..pipeline.pages import titled
from ..pipeline.point_data import PointData


@dataclass(frozen=True)
class VariogramResult:
    """The empirical variograms and the fitted model, for the report."""

    point_data: PointData
    mean: Mean
    values: FloatArray  # transformed, minus the trend
    binning: Binning
    variograms: list[Empirical]
    model: Model


def variogram_page(result: VariogramResult, recipe: Recipe, log: Feedback) -> Page:
    """Return the report, with the verdict that a map from this recipe would get."""
    point_data, model = result.point_data, result.model
    overall, *directed = result.variograms
    coords, unit = point_data.observations.samples.coords, point_data.space.unit
    estimator = build_estimator(point_data.observations, result.mean, model, Search(), log)
    wording = Wording(subject="A map from this model")
    diagnosis = validate_estimator(
        point_data,
        estimator,
        CancelOnlyFeedback(log),
        local_variance=recipe.treatment.local_variance,
        wording=wording,
    ).diagnosis
    page = titled("Variogram", point_data)
    page.verdict(*_in_words(model, coords, unit), diagnosis.verdict[0], *diagnosis.advice)
    page.heading("The model")
    page.code(str(model))
    page.paragraph(
        f"Transform: {result.mean.transform}. Trend removed: "
        f"{', '.join(result.mean.trend.names()[1:]) or 'none'}. Short distances decide a map, so "
        "a model fitted by likelihood follows them, and may leave the dots further out."
    )
    caption = (
        "Half the mean squared difference of pairs (dots, larger for more pairs), and the model."
    )
    pictures = [variogram_plot([overall], model, unit, coords.shape[1], caption)]
    if directed:
        pictures.append(
            variogram_plot(directed, model, unit, coords.shape[1], "The same by direction.")
        )
    pictures += [_cloud(result), _correlogram(overall, result.values.var(), unit)]
    if point_data.space.regional:
        pictures.append(_map(result))
    page.pictures(*pictures)
    page.heading("Lag classes")
    names = ("lower", "upper", "distance", "pairs", "semivariance", "covariance", "correlation")
    header = ["From", "To", "Mean distance", *(name.capitalize() for name in names[3:])]
    page.table(header, list(zip(*(getattr(overall, name) for name in names))))
    return page


def _in_words(model: Model, coords: FloatArray, unit: str) -> list[str]:
    if not model.spatial_terms:
        return ["Close points are no more alike than far ones."]
    extent = float(np.linalg.norm(np.ptp(coords, axis=0)))
    structures = [term[0] for term in model.spatial_terms]
    reach = max(s.value("range", np.inf) for s in structures)
    if reach > extent:
        sentences = ["Values grow more different with distance all the way across the area."]
    else:
        sentences = [f"Values are alike up to about {number(float(f'{reach:.2g}'))} {unit}s apart."]
    total = model.along(np.array([min(reach, extent / 2)]), None, coords.shape[1])[0]
    sentences.append(
        f"{(model.nugget + model.error) / total:.0%} of their variation is there even between the "
        "closest points (the nugget). No map can show that part."
    )
    most_anisotropic = min(structures, key=lambda structure: structure.value("ratio"))
    if most_anisotropic.value("ratio") < 1:
        sentences.append(
            f"They stay alike {1 / most_anisotropic.value('ratio'):.1f} times as far toward "
            f"{most_anisotropic.value('azimuth'):.0f}° from north as across that direction."
        )
    return sentences


def _cloud(result: VariogramResult) -> Picture:
    pairs = sampled_pairs(
        result.point_data.observations.samples.coords, result.binning.cutoff, 8000
    )
    halves = (result.values[pairs.first] - result.values[pairs.second]) ** 2 / 2

    def draw(axes: Any) -> None:
        axes.scatter(pairs.distance, halves, 4, BLUE, alpha=0.35, linewidths=0)
        lag_axes(axes, result.point_data.space.unit, "Half the squared difference")

    return picture(
        draw, "The cloud: a dot for each pair. High dots at short distances hint at outliers."
    )


def _correlogram(overall: Empirical, variance: float, unit: str) -> Picture:
    def draw(axes: Any) -> None:
        axes.axhline(0, color=GREY, linewidth=1)
        axes.plot(overall.distance, overall.correlation, "o-", color=BLUE)
        lag_axes(axes, unit, "Correlation")
        if variance:
            scales = (
                lambda correlation: correlation * variance,
                lambda covariance: covariance / variance,
            )
            axes.secondary_yaxis("right", functions=scales).set_ylabel("Covariance")

    return picture(draw, "The correlogram and, on the right-hand scale, the covariogram.")


def _map(result: VariogramResult) -> Picture:
    cutoff, unit = result.binning.cutoff, result.point_data.space.unit
    semivariances = variogram_map(
        result.point_data.observations.samples.coords, result.values, cutoff
    )

    def draw(axes: Any) -> None:
        finite = semivariances[np.isfinite(semivariances)]
        top = np.percentile(finite, 95) if len(finite) else None
        image = axes.imshow(semivariances, extent=(-cutoff, cutoff) * 2, vmin=0, vmax=top)
        axes.set(xlabel=f"Lag east ({unit}s)", ylabel=f"Lag north ({unit}s)")
        axes.locator_params(nbins=5)
        axes.figure.colorbar(image, ax=axes, label="Semivariance")

    return picture(
        draw, "The variogram map. A dark valley runs the way in which values change least."
    )
