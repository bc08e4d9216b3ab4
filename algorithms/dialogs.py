"""Processing's own dialog, with what a parameter's definition cannot say."""

from __future__ import annotations

from typing import Any, Callable

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProject,
    QgsUnitTypes,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject
from qgis.PyQt.QtWidgets import QDoubleSpinBox

from .compat import dialog_class, panel_context, panel_wrappers, tr
from .convenience import convenience
from .field_choice import time_fields, value_fields
from .sources import unwrapped


@convenience
def dialog_for(algorithm: Any, parent: Any) -> Any:
    """Return an algorithm's dialog. If that fails, Processing makes its plain one."""
    dialog = dialog_class()(algorithm, parent=parent)
    _add_hints(dialog)
    return dialog


@convenience
def _add_hints(dialog: Any) -> None:
    dialog.setWindowTitle(dialog.algorithm().displayName())  # without the group's number
    _Hints(dialog)


class DialogHelper(QObject):
    """Follows a dialog's widgets. The dialog owns it, so it goes when the dialog does."""

    def __init__(self, dialog: Any) -> None:
        super().__init__(dialog)
        # As its own owner, its Python half lives until Qt deletes the other.
        sip.transferto(self, self)
        self.wrappers = panel_wrappers(dialog.mainWidget())

    def follow(self, names: list[str], slot: Callable[..., None]) -> None:
        """Call one of this object's methods now, and whenever one of these parameters changes."""
        for name in self.wrappers.keys() & names:
            self.wrappers[name].widgetValueHasChanged.connect(slot)
        slot()

    def value(self, name: str) -> Any:
        """Return a parameter's value, or None if the dialog lacks it."""
        return self.wrappers[name].parameterValue() if name in self.wrappers else None

    def set_value(self, name: str, value: Any) -> None:
        """Set a parameter's widget to a value."""
        self.wrappers[name].setParameterValue(value, panel_context(self.parent().mainWidget()))

    @convenience
    def move(self, name: str, before: str) -> None:
        """Show a parameter's label and widget above those of another."""
        following = self.wrappers[before].wrappedLabel()
        layout = following.parentWidget().layout()
        for widget in (self.wrappers[name].wrappedLabel(), self.wrappers[name].wrappedWidget()):
            layout.insertWidget(layout.indexOf(following), widget)
            widget.show()


class _Hints(DialogHelper):
    """Suggests fields, names the cell size's unit, and keeps the folder in view."""

    def __init__(self, dialog: Any) -> None:
        super().__init__(dialog)
        names = self.wrappers.keys()
        if "OUTPUT_FOLDER" in names:
            self.move("OUTPUT_FOLDER", "MASK")
        if "FIELDS" in names:
            self.follow(["INPUT"], self._tick_the_only_field)
        if "FIELD" in names and _always_has_features(dialog.algorithm()):
            self.follow(["INPUT", "USE_Z"], self._suggest_a_field)
        if "TIME_FIELD" in names:
            self.follow(["INPUT"], self._suggest_a_time_field)
        if {"INPUT", "CELL_SIZE", "TARGET_CRS"} <= names:
            self.follow(["INPUT", "TARGET_CRS", "SOURCE_CRS"], self._show_the_cells_unit)

    def _layer(self) -> Any:
        given = unwrapped(self.value("INPUT")).layer
        if isinstance(given, QgsMapLayer):
            return given
        return QgsProject.instance().mapLayer(str(given))

    def _fields(self, choice: Callable[[Any], list[str]]) -> list[str]:
        layer = self._layer()
        return choice(layer) if isinstance(layer, QgsVectorLayer) else []

    @convenience
    def _suggest_a_field(self, *_: Any) -> None:
        field = self.wrappers["FIELD"]
        from_z = bool(self.value("USE_Z"))
        definition = field.parameterDefinition()
        # Without "[optional]": it is so only because the points' Z may stand in for it.
        field.wrappedLabel().setText(definition.description())
        field.wrappedWidget().setEnabled(not from_z)
        if from_z:
            self.set_value("FIELD", "")
        elif not (self.value("FIELD") and definition.checkValueIsAcceptable(None)):
            self._choose("FIELD", self._fields(value_fields))

    @convenience
    def _suggest_a_time_field(self, *_: Any) -> None:
        self._choose("TIME_FIELD", self._fields(time_fields))

    def _choose(self, name: str, likely: list[str]) -> None:
        """QGIS fills a field that is not optional with the layer's first, such as `fid`."""
        if self._layer() is not None and self.value(name) not in likely:
            self.set_value(name, likely[0] if likely else "")

    @convenience
    def _tick_the_only_field(self, *_: Any) -> None:
        """Tick a field only if there is no choice, as the dialog hides which ones are ticked."""
        names = self._fields(value_fields)
        if len(names) == 1 and not self.value("FIELDS"):
            self.set_value("FIELDS", names)

    @convenience
    def _show_the_cells_unit(self, *_: Any) -> None:
        cell = self.wrappers["CELL_SIZE"]
        layer = self._layer()
        given = (self.value(name) or "" for name in ("TARGET_CRS", "SOURCE_CRS"))
        systems = [QgsCoordinateReferenceSystem(crs) for crs in given]
        if layer is not None:
            systems.append(layer.crs())
        label = cell.parameterDefinition().description()
        suffix = ""
        if valid := [crs for crs in systems if crs.isValid()]:
            unit = QgsUnitTypes.toString(valid[0].mapUnits())
            label = tr("Cell size ({})").format(unit)
            suffix = f" {unit}"
        cell.wrappedLabel().setText(f"{label} {tr('[optional]')}")
        if isinstance(cell.wrappedWidget(), QDoubleSpinBox):
            cell.wrappedWidget().setSuffix(suffix)


def _always_has_features(algorithm: Any) -> bool:
    features = algorithm.parameterDefinition("INPUT")
    return bool(features.type() == "source" and not features.checkValueIsAcceptable(None))
