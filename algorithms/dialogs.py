"""Processing's own dialog, with what a parameter's definition cannot say."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProject,
    QgsUnitTypes,
    QgsVectorLayer,
)
from qgis.PyQt.QtWidgets import QDoubleSpinBox

from ..krige.gis.tables.names import recognised_axes
from ..krige.gis.vectors.naming import is_identifier
from .compat import tr
from .sources import unwrapped


def dialog_for(algorithm: Any, parent: Any) -> Any:
    """Return an algorithm's dialog, or None to leave it to Processing."""
    try:
        from processing.gui.AlgorithmDialog import AlgorithmDialog
    except ImportError:
        return None
    dialog = AlgorithmDialog(algorithm, parent=parent)
    dialog.setWindowTitle(algorithm.displayName())  # without the group's number
    wrappers = wrappers_of(dialog)
    if {"INPUT", "FIELDS"} <= wrappers.keys():
        _tick_the_only_field(dialog, wrappers)
    if {"INPUT", "FIELD"} <= wrappers.keys() and _always_has_points(algorithm):
        _ask_for_a_field(dialog, wrappers)
    if {"INPUT", "CELL_SIZE", "TARGET_CRS"} <= wrappers.keys():
        _show_the_cells_unit(wrappers)
    return dialog


def wrappers_of(dialog: Any) -> dict[str, Any]:
    """Return what holds each parameter's widget and label."""
    return dict(getattr(dialog.mainWidget(), "wrappers", {}))


def value_fields(layer: Any) -> list[str]:
    """Return a layer's numeric fields, without those that number or place its features."""
    axes = {index for pair in recognised_axes(layer.fields().names()) for index in (pair.x, pair.y)}
    return [
        field.name()
        for index, field in enumerate(layer.fields())
        if field.isNumeric() and index not in axes and not is_identifier(field.name())
    ]


def _always_has_points(algorithm: Any) -> bool:
    points = algorithm.parameterDefinition("INPUT")
    return bool(points.type() == "source" and not points.checkValueIsAcceptable(None))


def _layer(wrappers: dict[str, Any]) -> Any:
    given = unwrapped(wrappers["INPUT"].parameterValue())[0]
    return given if isinstance(given, QgsMapLayer) else QgsProject.instance().mapLayer(str(given))


def _ask_for_a_field(dialog: Any, wrappers: dict[str, Any]) -> None:
    """The field is optional only because the points' Z may stand in for it."""
    field, use_z = wrappers["FIELD"], wrappers.get("USE_Z")
    context = dialog.mainWidget().processing_context
    field.wrappedLabel().setText(field.parameterDefinition().description())

    def suggest(*_: Any) -> None:
        layer, from_z = _layer(wrappers), bool(use_z and use_z.parameterValue())
        field.wrappedWidget().setEnabled(not from_z)
        if from_z:
            field.setParameterValue("", context)
        elif isinstance(layer, QgsVectorLayer) and not field.parameterValue():
            field.setParameterValue(next(iter(value_fields(layer)), ""), context)

    for wrapper in filter(None, (wrappers["INPUT"], use_z)):
        wrapper.widgetValueHasChanged.connect(suggest)
    suggest()


def _tick_the_only_field(dialog: Any, wrappers: dict[str, Any]) -> None:
    """The dialog hides which fields are ticked, so none is where there is a choice."""

    def tick(*_: Any) -> None:
        layer, fields = _layer(wrappers), wrappers["FIELDS"]
        names = value_fields(layer) if isinstance(layer, QgsVectorLayer) else []
        if len(names) == 1 and not fields.parameterValue():
            fields.setParameterValue(names, dialog.mainWidget().processing_context)

    wrappers["INPUT"].widgetValueHasChanged.connect(tick)
    tick()


def _show_the_cells_unit(wrappers: dict[str, Any]) -> None:
    cell = wrappers["CELL_SIZE"]
    given = [wrappers[name] for name in ("TARGET_CRS", "SOURCE_CRS") if name in wrappers]

    def show(*_: Any) -> None:
        layer = _layer(wrappers)
        systems = [QgsCoordinateReferenceSystem(w.parameterValue() or "") for w in given]
        valid = [crs for crs in (*systems, *([layer.crs()] if layer else [])) if crs.isValid()]
        label, suffix = cell.parameterDefinition().description(), ""
        if valid:
            unit = QgsUnitTypes.toString(valid[0].mapUnits())
            label, suffix = tr("Cell size, in {}").format(unit), f" {unit}"
        cell.wrappedLabel().setText(f"{label} {tr('[optional]')}")
        if isinstance(cell.wrappedWidget(), QDoubleSpinBox):
            cell.wrappedWidget().setSuffix(suffix)

    for wrapper in (wrappers["INPUT"], *given):
        wrapper.widgetValueHasChanged.connect(show)
    show()
