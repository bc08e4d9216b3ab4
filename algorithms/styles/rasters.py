"""Styles for rasters. The name of a band tells what it holds, and so how to show it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, Callable

import numpy as np
from qgis.core import (
    QgsBilinearRasterResampler,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsHillshadeRenderer,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ...krige.arrays import FloatArray
from ...krige.gis.library import gdal, guarded, present
from ...krige.gis.preview import sample_of
from ...krige.report import scales
from ...krige.report.scales import ColourScale
from ..compat import tr
from .colours import class_colour, colour_at, ramp_of
from .loading import Views
from .names import Role, describe

_MAX_BANDS = 12  # of one role: a longer menu of styles helps nobody
_CLASS = "KRIGE_CLASS_"
_METRES_PER_DEGREE = 111_320


def estimates(path: str) -> Views:
    """A view for each band. A filter's noise and short structure get a scale centred on 0."""
    names, metadata = _header(path)
    around_zero = metadata.get("KRIGE_PART") in ("short", "noise")
    return _views(path, names, metadata, scales.centred if around_zero else scales.spread)


def differences(path: str) -> Views:
    """A view for each band, on a scale centred on 0."""
    return _views(path, *_header(path), scales.centred)


def heights(path: str) -> Views:
    """A view for each band in terrain colours, and a hillshade."""
    views = _views(path, *_header(path), partial(scales.spread, colours=scales.TERRAIN))
    return {**views, tr("Hillshade"): _hillshade}


def vectors(path: str) -> Views:
    """The speed first, then the components and the standard errors. Arrows show the direction."""
    views: Views = {}
    for band, title in ((3, tr("Speed")), (1, tr("East")), (2, tr("North"))):
        scale = (scales.spread if band == 3 else scales.centred)(sample_of(path, [band]))
        views[title] = partial(_ramp, band=band, scale=scale)
    for band, name in ((7, tr("speed")), (8, tr("direction"))):
        scale = scales.errors(np.sqrt(sample_of(path, [band], positive=True)))
        title = tr("Standard error of the {}").format(name)
        views[title] = partial(_standard_error, band=band, scale=scale)
    return views


def one_value(path: str) -> Views:
    """The first band as an estimate, whatever its name: some formats keep none."""
    return _views(path, ["estimate"], {}, scales.spread)


def one_error(path: str) -> Views:
    """The first band as a standard error."""
    scale = scales.errors(sample_of(path, [1], positive=True))
    return {tr("Standard error"): partial(_ramp, band=1, scale=scale)}


def image(path: str) -> Views:
    """The first three estimates as red, green and blue, if there are so many; then each band."""
    views = estimates(path)
    if sum(name.startswith("estimate") for name in _header(path)[0]) < 3:
        return views
    return {tr("Colours"): _composite, **views}


def _header(path: str) -> tuple[list[str], dict[str, str]]:
    with guarded(f"'{path}' cannot be read."):
        dataset = present(gdal.OpenEx(path, gdal.OF_RASTER))
        bands = (dataset.GetRasterBand(n + 1) for n in range(dataset.RasterCount))
        return [band.GetDescription() for band in bands], dataset.GetMetadata()


def _views(
    path: str,
    names: list[str],
    metadata: Mapping[str, str],
    scale_of: Callable[[FloatArray], ColourScale],
) -> Views:
    titles: dict[Role, dict[int, str]] = {role: {} for role in Role}
    for band, name in enumerate(names, 1):
        role, title = describe(name)
        if len(titles[role]) < _MAX_BANDS:
            titles[role][band] = title
    # Bands of one role share a scale, so that times, realisations and methods can be compared.
    values = scale_of(sample_of(path, list(titles[Role.VALUE])))
    errors = scales.errors(np.sqrt(sample_of(path, list(titles[Role.VARIANCE]), positive=True)))
    legend = {float(k[len(_CLASS) :]): v for k, v in metadata.items() if k.startswith(_CLASS)}
    painters: dict[Role, Callable[..., None]] = {
        Role.VALUE: partial(_ramp, scale=values),
        Role.VARIANCE: partial(_standard_error, scale=errors),
        Role.PROBABILITY: partial(_ramp, scale=scales.PROBABILITIES),
        Role.CLASS: partial(_classes, legend=legend),
    }
    bands = sorted((band, role) for role in painters for band in titles[role])
    return {titles[role][band]: partial(painters[role], band=band) for band, role in bands}


def _ramp(layer: Any, band: int, scale: ColourScale) -> None:
    stops = [(tick, colour_at(scale, tick), scale.label(tick)) for tick in scale.ticks]
    _pseudocolour(layer, band, scale, stops)


def _standard_error(layer: Any, band: int, scale: ColourScale) -> None:
    """Colour a variance by its root, and leave cells clear where it is 0."""
    stops = [
        (tick**2, colour_at(scale, tick), scale.label(tick)) for tick in scale.ticks if tick > 0
    ]
    if stops:
        stops.insert(0, (stops[0][0] * 1e-12, colour_at(scale, scale.ticks[0]), "> 0"))
    _pseudocolour(layer, band, scale, [(0, QColor(255, 255, 255, 0), "0"), *stops])


def _pseudocolour(
    layer: Any, band: int, scale: ColourScale, stops: list[tuple[float, Any, str]]
) -> None:
    low, high = stops[0][0], stops[-1][0]
    ramp = QgsColorRampShader(low, high, ramp_of(scale))
    ramp.setColorRampItemList([QgsColorRampShader.ColorRampItem(*stop) for stop in stops])
    # A continuous legend prints the band's own values, and only a list prints the labels.
    legend = QgsColorRampLegendNodeSettings()
    legend.setUseContinuousLegend(not scale.listed and len(stops) > 1)
    ramp.setLegendSettings(legend)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)
    layer.resampleFilter().setZoomedInResampler(None)
    layer.resampleFilter().setZoomedOutResampler(None)


def _classes(layer: Any, band: int, legend: Mapping[float, str]) -> None:
    classes = [
        QgsPalettedRasterRenderer.Class(code, class_colour(number), legend[code])
        for number, code in enumerate(sorted(legend))
    ]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), band, classes))


def _hillshade(layer: Any) -> None:
    renderer = QgsHillshadeRenderer(layer.dataProvider(), 1, 315, 45)
    if layer.crs().isGeographic():
        renderer.setZFactor(1 / _METRES_PER_DEGREE)
    layer.setRenderer(renderer)
    # QGIS shades the screen's pixels. Without resampling, each cell is a terrace with black edges.
    layer.resampleFilter().setZoomedInResampler(QgsBilinearRasterResampler())
    layer.resampleFilter().setZoomedOutResampler(QgsBilinearRasterResampler())


def _composite(layer: Any) -> None:
    layer.setRenderer(QgsMultiBandColorRenderer(layer.dataProvider(), 1, 2, 3))
    layer.setDefaultContrastEnhancement()
