"""How results look when they load. A style is a function that is given the layer."""

from __future__ import annotations

from typing import Any, Callable

from qgis.core import (
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMessageLog,
    QgsProcessingLayerPostProcessorInterface,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

Style = Callable[[Any], None]

VIRIDIS = ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725")


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: Style) -> None:
        super().__init__()
        self._style = style

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        try:
            self._style(layer)
            layer.triggerRepaint()
        except Exception as error:  # the result stands, whatever becomes of its look
            QgsMessageLog.logMessage(f"'{layer.name()}' could not be styled: {error}", "Krige")


# Processing does not own a post-processor: without a reference here it would be collected.
_stylers: dict[Style, _Styler] = {}


def style_on_loading(layer: str, style: Style, context: Any) -> None:
    """Have a result styled, if it is going to be loaded."""
    if context.willLoadLayerOnCompletion(layer):
        styler = _stylers.setdefault(style, _Styler(style))
        context.layerToLoadOnCompletionDetails(layer).setPostProcessor(styler)


def estimate(layer: Any) -> None:
    """Show band 1 in a perceptually uniform ramp."""
    low, high = layer.dataProvider().cumulativeCut(1, 0.005, 0.995, sampleSize=250_000)
    layer.setRenderer(pseudocolour(layer, 1, low, high, VIRIDIS))


def pseudocolour(layer: Any, band: int, low: float, high: float, colours: tuple[str, ...]) -> Any:
    """Return a renderer that spreads the colours from `low` to `high`."""
    steps = [(number / (len(colours) - 1), QColor(name)) for number, name in enumerate(colours)]
    stops = [QgsGradientStop(*step) for step in steps[1:-1]]
    ramp = QgsColorRampShader(
        low, high, QgsGradientColorRamp(steps[0][1], steps[-1][1], False, stops)
    )
    values = [(low + share * (high - low), colour) for share, colour in steps]
    ramp.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(v, c, f"{v:.4g}") for v, c in values]
    )
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    return renderer
