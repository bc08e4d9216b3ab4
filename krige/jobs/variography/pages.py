"""The variogram's report."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...feedback import CancelOnlyFeedback, Feedback, number
from ...models.model import Model
from ...neighbourhoods.search import Search
from ...recipes.recipe import Recipe
from ...recipes.settling import fit_recipe
from ...report.figures import BLUE, GREY, Picture, picture
from ...report.page import Page
from ...report.plots import lag_axes, variogram_plot
from ...validation.diagnosis import Wording
from ...variography.empirical import DEPTH, Band, Empirical
from ...variography.point_variograms import PointVariograms
from ..pipeline.estimators import validate_estimator
from ..pipeline.pages import add_trend, describe_trend, titled
from ..pipeline.point_data import PointData

# The fields of a variogram that its tables show.
CLASS_COLUMNS = ("lower", "upper", "distance", "pairs", "semivariance", "covariance", "correlation")
# The cloud's picture has about this many dots.
_DRAWN_PAIRS = 8000


def variogram_page(
    point_data: PointData,
    found: PointVariograms,
    recipe: Recipe,
    threads: int | None,
    log: Feedback,
) -> Page:
    """Return the report, with the verdict that a map from this recipe would get."""
    model, unit = recipe.model, point_data.space.unit
    quiet = CancelOnlyFeedback(log)
    estimator = fit_recipe(recipe, model, point_data.observations, Search(threads=threads), quiet)[
        1
    ]
    diagnosis = validate_estimator(
        point_data,
        estimator,
        quiet,
        local_variance=recipe.treatment.local_variance,
        threads=threads,
        wording=Wording(subject="A map from this model"),
    ).diagnosis
    page = titled("Variogram", point_data)
    page.verdict(*_in_words(model, found, unit), diagnosis.verdict[0], *diagnosis.advice)
    page.heading("The model")
    page.code(str(model))
    page.paragraph(
        f"Transform: {estimator.mean.transform}. Trend removed: "
        f"{', '.join(estimator.mean.trend.names()[1:]) or 'none'}. Short distances decide a map, "
        "so a model fitted by likelihood follows them, and may leave the dots further out."
    )
    pictures = _variogram_plots(found, model, unit)
    pictures += [_cloud(found, unit), _correlogram(found.overall, found.values.var(), unit)]
    if point_data.space.regional:
        pictures.append(_map(found, unit))
    page.pictures(*pictures)
    add_trend(page, describe_trend(estimator, quiet), point_data)
    if found.vertical:
        _add_classes(page, "Horizontal lag classes", found.overall)
        _add_classes(page, "Vertical lag classes", found.vertical)
    else:
        _add_classes(page, "Lag classes", found.overall)
    return page


def describe_band(band: Band, unit: str) -> str:
    """Return a sentence on which pairs a horizontal or a vertical variogram takes."""
    if band.vertical:
        apart = f"up to {number(band.width)} {unit}s apart on the map"
        return f"The vertical variogram takes pairs {apart if band.offset else 'at one place'}."
    apart = f"up to {number(band.width)} apart in depth"
    return f"The horizontal variogram takes pairs {apart if band.offset else 'at one depth'}."


def _variogram_plots(found: PointVariograms, model: Model, unit: str) -> list[Picture]:
    pictures = []
    for classes in filter(None, (found.overall, found.vertical)):
        caption = (
            "Half the mean squared difference of pairs (dots, larger for more pairs), and the "
            "model."
        )
        if classes.band:
            caption = f"{describe_band(classes.band, unit)} {caption}"
        if classes.band and classes.band.offset:
            caption += f" The line allows for their mean offset of {number(classes.band.offset)}."
        pictures.append(variogram_plot([classes], model, unit, found.dimensions, caption))
    if found.directional:
        caption = "The horizontal one by direction." if found.vertical else "The same by direction."
        pictures.append(variogram_plot(found.directional, model, unit, found.dimensions, caption))
    return pictures


def _add_classes(page: Page, heading: str, classes: Empirical) -> None:
    page.heading(heading)
    header = ["From", "To", "Mean distance", *(name.capitalize() for name in CLASS_COLUMNS[3:])]
    page.table(header, list(zip(*(getattr(classes, name) for name in CLASS_COLUMNS))))


def _in_words(model: Model, found: PointVariograms, unit: str) -> list[str]:
    """Return sentences on the model's range, its nugget and its anisotropy."""
    if not model.spatial_terms:
        return ["Close points are no more alike than far ones."]
    spans = np.ptp(found.coords, axis=0)
    extent = float(np.linalg.norm(np.delete(spans, DEPTH) if found.vertical else spans))
    structures = [term[0] for term in model.spatial_terms]
    reach = max(s.value("range", np.inf) for s in structures)
    if reach > extent:
        sentences = ["Values grow more different with distance all the way across the area."]
    else:
        sentences = [f"Values are alike up to about {number(float(f'{reach:.2g}'))} {unit}s apart."]
    if found.vertical:
        sentences.append(_in_depth(model, spans[DEPTH]))
    total = model.along(np.array([min(reach, extent / 2)]), None, found.dimensions)[0]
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


def _in_depth(model: Model, span: float) -> str:
    """Return a sentence on the vertical range, for points whose depths have this `span`."""
    reach = max(
        term[0].value("vertical_range", term[0].value("range", np.inf))
        for term in model.spatial_terms
    )
    if reach > span:
        return "They grow more different with depth all the way from the top to the bottom."
    return f"In depth, they are alike up to about {number(float(f'{reach:.2g}'))} apart."


def _cloud(found: PointVariograms, unit: str) -> Picture:
    pairs = found.pairs(_DRAWN_PAIRS)
    halves = (found.values[pairs.first] - found.values[pairs.second]) ** 2 / 2

    def draw(axes: Any) -> None:
        axes.scatter(pairs.distance, halves, 4, BLUE, alpha=0.35, linewidths=0)
        lag_axes(axes, unit, "Half the squared difference")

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


def _map(found: PointVariograms, unit: str) -> Picture:
    semivariances, cutoff = found.variogram_map(), found.overall.cutoff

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
