"""The choice of the layer, its field and the transform. It follows changes to the layer."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from qgis.core import QgsProcessingFeatureSourceDefinition, QgsWkbTypes
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QHBoxLayout, QWidget

from ...algorithms.compat import points_and_tables, tr
from ...algorithms.field_choice import value_fields
from ...krige.jobs.base.options import declared_options
from ...krige.jobs.variography.job import Variogram
from .fields import label, tip
from .session import Session

_CHANGES = (
    "dataChanged",
    "layerModified",
    "afterRollBack",
    "crsChanged",
    "subsetStringChanged",
    "dataSourceChanged",
    "updatedFields",
)
# Edits come in bursts: the layer is read again once they pause.
_PAUSE_MS = 300


class SourceBar(QWidget):
    """The controls for the layer, the selection, the field and the transform."""

    def __init__(self, session: Session, layer: Any = None) -> None:
        super().__init__()
        self._session = session
        self._watched: list[tuple[Any, Any]] = []
        self.layers = QgsMapLayerComboBox()
        self.field = QComboBox()
        self.transform = QComboBox()
        self.selected = QCheckBox(tr("Se&lected only"))
        self.layers.setFilters(points_and_tables())
        if layer is not None and layer in map(self.layers.layer, range(self.layers.count())):
            self.layers.setLayer(layer)
        self.transforms = next(o for o in declared_options(Variogram) if o.name == "transform")
        for name, title in self.transforms.choices.items():
            if name != "automatic":  # a model that is made by hand belongs to one transform
                self.transform.addItem(tr(title), name)
        self.transform.setToolTip(tip(tr(self.transforms.help)))
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.setInterval(_PAUSE_MS)
        self._pause.timeout.connect(self._read_again)
        self._lay_out()
        self.layers.layerChanged.connect(self.take_layer)
        self.field.activated.connect(self._take_field)
        self.selected.clicked.connect(self._read_again)
        self.transform.activated.connect(self._take_transform)
        self._reading: tuple[Any, ...] = ()

    def _lay_out(self) -> None:
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for box in (self.layers, self.field):
            box.setSizeAdjustPolicy(
                QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            )
            box.setMinimumContentsLength(10)
        row.addWidget(label(tr("&Points"), self.layers))
        row.addWidget(self.layers, 3)
        row.addWidget(self.selected)
        for text, box, share in (
            (tr("Value &field"), self.field, 2),
            (tr("&Transform"), self.transform, 0),
        ):
            row.addSpacing(self.fontMetrics().height())
            row.addWidget(label(text, box))
            row.addWidget(box, share)

    def take_layer(self, *_: Any) -> None:
        layer = self.layers.currentLayer()
        if self._watched and layer is not None and self._reading[:1] == (layer.id(),):
            return  # the list was only sorted anew
        self.let_go()
        if layer is not None:
            self._watched = [(getattr(layer, name), self._layer_changed) for name in _CHANGES]
            self._watched.append((layer.selectionChanged, self._selection_changed))
            for signal, slot in self._watched:
                signal.connect(slot)
        self.selected.setChecked(False)
        self._read_again()

    def let_go(self) -> None:
        """Stop following the layer."""
        self._pause.stop()
        for signal, slot in self._watched:
            with suppress(TypeError, RuntimeError):  # the layer is gone
                signal.disconnect(slot)
        self._watched = []

    def stop(self) -> None:
        self.layers.blockSignals(True)
        self.let_go()

    def _layer_changed(self, *_: Any) -> None:
        self._pause.start()

    def _selection_changed(self, *_: Any) -> None:
        self.refresh()
        if self.selected.isChecked():
            self._pause.start()

    def _take_field(self, _: int) -> None:
        if self._session.point_data is None and self._session.problem:
            self._read_again()
        elif (field := self.field.currentData()) != self._reading[1]:
            self._reading = self._reading[0], field
            self._session.set_field(field)

    def _take_transform(self, _: int) -> None:
        if self.transform.currentData() != self._session.transform:
            self._session.set_transform(self.transform.currentData())

    def _read_again(self, *_: Any) -> None:
        self._pause.stop()
        layer = self.layers.currentLayer()
        self._offer_fields(layer)
        before = self._reading
        self._reading = (None if layer is None else layer.id(), self.field.currentData())
        if layer is not None and not self.field.count():
            self._session.read(None, None, False)
            self._session.fail(
                tr("'{}' has no field to krige. Choose another layer.").format(layer.name())
            )
            return
        self._session.read(
            layer, self._reading[1], self.selected.isChecked(), before == self._reading
        )

    def _offer_fields(self, layer: Any) -> None:
        """List the numbers first. Text may hold numbers too, as it does in many a table."""
        chosen = self.field.currentText()
        self.field.clear()
        if layer is None:
            return
        fields = layer.fields()
        for index in sorted(range(fields.count()), key=lambda i: not fields.at(i).isNumeric()):
            name = fields.at(index).name()
            self.field.addItem(fields.iconForField(index), layer.attributeDisplayName(index), name)
        likely = [self.field.findData(name) for name in value_fields(layer)]
        if QgsWkbTypes.hasZ(layer.wkbType()):
            self.field.addItem(tr("Z of the points"), None)
            likely.append(self.field.count() - 1)
        kept = self.field.findText(chosen)
        self.field.setCurrentIndex(kept if kept >= 0 else next(iter(likely), 0))

    def parameters(self) -> dict[str, Any]:
        """Return what is chosen here, as an algorithm takes it."""
        layer, field = self.layers.currentLayer(), self.field.currentData()
        if self.selected.isChecked():
            layer = QgsProcessingFeatureSourceDefinition(layer.id(), True)
        transform = self.transform.currentIndex()
        return {"INPUT": layer, "FIELD": field, "USE_Z": field is None, "TRANSFORM": transform}

    def refresh(self) -> None:
        layer = self.layers.currentLayer()
        any_selected = layer is not None and layer.selectedFeatureCount() > 0
        self.selected.setEnabled(any_selected or self.selected.isChecked())
        self.transform.setCurrentIndex(self.transform.findData(self._session.transform))
