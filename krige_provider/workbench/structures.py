"""The model as a table: a row for each structure."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QObject, Qt
from qgis.PyQt.QtWidgets import QComboBox, QFrame, QGridLayout, QScrollArea, QToolButton, QWidget

from ...algorithms.compat import tr
from ...krige.jobs.pipeline.model_options import FAMILIES
from ...krige.jobs.variography import editing
from ...krige.models.model import Model, Structure
from .fields import NumberEdit, label, tip
from .session import Session

# By column: the step of the arrow keys. 0 stands for a twentieth of the value.
_STEPS = {"sill": 0.0, "range": 0.0, "azimuth": 5.0, "ratio": 0.05, "shape": 0.1}


def _headings() -> dict[str, tuple[str, str]]:
    return {
        "sill": (
            tr("Sill"),
            tr("This structure's own share of the variance; the scale of one that has no sill."),
        ),
        "range": (
            tr("Range"),
            tr("Where the correlation ends, or falls to 5%, along the azimuth."),
        ),
        "azimuth": (
            tr("Azimuth (°)"),
            tr("The direction of the long range, clockwise from north."),
        ),
        "ratio": (
            tr("Ratio"),
            tr("The short range over the long one: 1 is alike in all directions."),
        ),
        "shape": (tr("Shape"), tr("The Matérn family's smoothness, or another's exponent.")),
    }


class Row(QObject):
    """The widgets of the structure with this index."""

    def __init__(self, session: Session, index: int) -> None:
        super().__init__()
        self._session = session
        self._index = index
        self._keys: dict[str, str] = {}  # each column's name in the structure
        self.family = QComboBox()
        self.remove = QToolButton()
        self.family.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.family.setMaxVisibleItems(20)
        self.family.setAccessibleName(tr("Family"))
        self.family.activated.connect(self._change_family)
        self.remove.setIcon(QgsApplication.getThemeIcon("/symbologyRemove.svg"))
        self.remove.setAutoRaise(True)
        self.remove.setToolTip(tr("Remove this structure"))
        self.remove.clicked.connect(self._remove)
        self.numbers = {column: NumberEdit(step) for column, step in _STEPS.items()}
        for column, (heading, meaning) in _headings().items():
            field = self.numbers[column]
            field.setAccessibleName(heading)
            field.setToolTip(tip(f"{meaning} {tr('Clear it to have it fitted.')}"))
            field.entered.connect(self._enter)

    @property
    def widgets(self) -> list[QWidget]:
        return [self.family, *self.numbers.values(), self.remove]

    def _change_family(self, _: int) -> None:
        name = self.family.currentData()
        session = self._session
        if session.model and name != list(session.model.structures())[self._index].name:
            session.edit(lambda m: editing.with_family(m, self._index, name))

    def _remove(self) -> None:
        self._session.edit(lambda model: editing.without(model, self._index))

    def _enter(self) -> None:
        field = self.sender()
        column = next(column for column, edit in self.numbers.items() if edit is field)

        def change(model: Model) -> Model:
            value = field.number()
            if column == "azimuth" and value is not None:
                value %= 180
            return editing.with_values(model, self._index, **{self._keys[column]: value})

        self._session.edit(change)
        field.revert()

    def display(self, part: Structure | None, oriented: bool = False) -> None:
        """Show a structure, or nothing."""
        self.family.setVisible(part is not None)
        # The nugget keeps its row and its handle: 0 takes it out of the model.
        self.remove.setVisible(part is not None and part.name != "nugget")
        self._keys = {}
        defaults = {"azimuth": 0.0, "ratio": 1.0}
        if part is not None:
            self._offer_families(part)
            shape = part.family.shape.name if part.family.shape else ""
            keys = {"sill": part.family.amplitude, "range": "range", "shape": shape}
            self._keys = {column: key for column, key in keys.items() if key in part.values}
            if oriented and not part.white:
                self._keys.update(azimuth="azimuth", ratio="ratio")
        for column, field in self.numbers.items():
            field.setVisible(column in self._keys)
            if part is not None and column in self._keys:
                field.display_number(part.values.get(self._keys[column], defaults.get(column)))

    def _offer_families(self, part: Structure) -> None:
        names = {"nugget": tr("Nugget"), "error": tr("Measurement error")}
        if not part.white:
            names = {key: tr(title) for key, title in FAMILIES.items() if key != "automatic"}
            names.setdefault(part.name, part.name)
        if [self.family.itemData(i) for i in range(self.family.count())] != list(names):
            self.family.clear()
            for key, title in names.items():
                self.family.addItem(title, key)
            white = tr(
                "A nugget is real variation, which the map honours. An error is filtered out."
            )
            other = tr("The curve's shape. The flatter it starts, the smoother the map.")
            self.family.setToolTip(tip(white if part.white else other))
        self.family.setCurrentIndex(list(names).index(part.name))


class StructureTable(QScrollArea):
    """The structures' rows. Spare rows are hidden, as one may be emitting a signal."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.rows: list[Row] = []
        self._headings: dict[str, Any] = {}
        self.setWidget(QWidget())
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._grid = QGridLayout(self.widget())
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(3)
        self._grid.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._grid.addWidget(label(tr("Structure")), 0, 0)
        for number, (column, (heading, meaning)) in enumerate(_headings().items(), 1):
            self._headings[column] = title = label(heading)
            title.setToolTip(tip(meaning))
            self._grid.addWidget(title, 0, number)

    def refresh(self) -> None:
        """Show the session's model."""
        session = self._session
        parts = list(session.model.structures()) if session.model else []
        while len(self.rows) < len(parts):
            before = self.rows[-1].remove if self.rows else self
            self.rows.append(Row(session, len(self.rows)))
            for place, widget in enumerate(self.rows[-1].widgets):
                self._grid.addWidget(widget, len(self.rows), place)
                QWidget.setTabOrder(before, widget)
                before = widget
        oriented = session.data is None or session.data.oriented
        for index, row in enumerate(self.rows):
            row.display(parts[index] if index < len(parts) else None, oriented)
        unit = session.point_data.space.unit if session.point_data else ""
        self._headings["range"].setText(tr("Range (m)") if unit == "metre" else tr("Range"))
        self._headings["shape"].setVisible(any(part.family.shape for part in parts))
        for column in ("azimuth", "ratio"):
            self._headings[column].setVisible(oriented)
