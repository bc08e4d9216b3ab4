"""Hands a style to Processing. A style that fails never fails the run."""

from __future__ import annotations

from typing import Any, Callable

from qgis.core import QgsMessageLog, QgsProcessingLayerPostProcessorInterface, QgsRasterLayer
from qgis.PyQt import sip

from ..compat import tr

# Each view, under its name, sets the renderer of the layer that it is given.
Views = dict[str, Callable[[Any], None]]
Style = Callable[[str], Views]
# Given a run's context, it arranges the results that have loaded so far.
Placing = Callable[[Any], None]
_HEADING = "krige/heading"


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, views: Views, place: Placing) -> None:
        super().__init__()
        self._views = views
        self.placings = [place]

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        try:
            if self._views and layer.isSpatial():
                _apply_views(layer, self._views, feedback)
            for place in self.placings:
                place(context)
        except Exception as error:
            _log_failure(layer.name(), error)


# A run's context deletes its post-processors, so each serves one layer of one run. The context does
# not keep their Python objects alive, so this set does, until they are deleted.
_stylers: set[_Styler] = set()


def style_on_loading(
    layer: str, path: str, style: Style | None, context: Any, place: Placing
) -> None:
    """Have the result `layer` styled and placed, if it is to be loaded. `path` holds its data."""
    if not context.willLoadLayerOnCompletion(layer):
        return
    try:
        views = style(path) if style else {}
    except Exception as error:
        _log_failure(layer, error)
        views = {}
    styler = _Styler(views, place)
    _stylers.difference_update([old for old in _stylers.copy() if sip.isdeleted(old)])
    _stylers.add(styler)
    context.layerToLoadOnCompletionDetails(layer).setPostProcessor(styler)


def _apply_views(layer: Any, views: Views, feedback: Any) -> None:
    manager = layer.styleManager()
    first, *others = views
    # After a run onto a file that is loaded, the layer still has the last run's views.
    for name in set(views) & set(manager.styles()) - {manager.currentStyle()}:
        manager.removeStyle(name)
    manager.renameStyle(manager.currentStyle(), first)
    try:
        for name in others:
            _apply(name, views[name], layer)
            manager.addStyleFromLayer(name)
    finally:
        _apply(first, views[first], layer)
        layer.triggerRepaint()
    if others and feedback is not None:
        hint = tr("Right-click the layer '{}' and open Styles to see: {}.")
        feedback.pushInfo(hint.format(layer.name(), "; ".join(others)))


def _apply(name: str, view: Callable[[Any], None], layer: Any) -> None:
    view(layer)
    if band := _coloured_band(layer):
        layer.setCustomProperty(_HEADING, f"{band}:{name}")


def legend_heading(layer: Any) -> str:
    """Return the name of a raster's view, unless another band has been chosen since."""
    band, _, name = str(layer.customProperty(_HEADING, "")).partition(":")
    return name if band == str(_coloured_band(layer)) else ""


def _coloured_band(layer: Any) -> int:
    renderer = layer.renderer() if isinstance(layer, QgsRasterLayer) else None
    coloured = renderer is not None and renderer.type() in ("singlebandpseudocolor", "paletted")
    return int(renderer.usesBands()[0]) if renderer is not None and coloured else 0


def _log_failure(layer: str, error: Exception) -> None:
    QgsMessageLog.logMessage(f"'{layer}' could not be styled: {error}", "Krige")
