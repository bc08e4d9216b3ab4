"""The model's results: its map, its cross-validation beside the automatic model's, and advice."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QGridLayout,
    QHBoxLayout,
    QPlainTextEdit,
    QRadioButton,
    QVBoxLayout,
    QWidget,
)

from ...algorithms.compat import tr
from ...krige.feedback import number
from ...krige.jobs.variography.workbench_data import ModelCheck
from .charts import Histogram, PredictionPlot
from .fields import label, tip
from .preview import PreviewMap
from .session import Session

# A smaller relative change of the RMSE counts as none.
_SAME = 0.005


def _figures() -> dict[str, tuple[str, str]]:
    return {
        "rmse": (
            tr("Error (RMSE)"),
            tr("How far estimates miss, in the field's units. Lower is better."),
        ),
        "bias": (tr("Bias"), tr("The mean of estimate minus observed value. Near 0 is best.")),
        "standardised": (
            tr("Real ÷ stated error"),
            tr("RMS of error over standard error. 1 is honest; above it, the map claims too much."),
        ),
        "coverage": (
            tr("In 95% interval"),
            tr("The share of values within their 95% intervals. Near 95% is best."),
        ),
    }


class Results(QWidget):
    """The panel with the preview map, two charts, the cross-validation scores and the verdict."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.map = PreviewMap(session)
        self.charts = Histogram(session), PredictionPlot(session)
        self.estimate = QRadioButton(tr("&Estimate"))
        self.errors = QRadioButton(tr("Sta&ndard error"))
        self.estimate.setChecked(True)
        self.errors.toggled.connect(self.map.show_errors)
        self.current: dict[str, Any] = {name: label() for name in _figures()}
        self.automatic: dict[str, Any] = {name: label() for name in _figures()}
        self.notes = QPlainTextEdit()
        self.notes.setReadOnly(True)
        self.notes.setTabChangesFocus(True)
        self.notes.setAccessibleName(tr("Verdict and advice"))
        self.notes.setMinimumHeight(4 * self.fontMetrics().height())
        bands = QHBoxLayout()
        whole = QVBoxLayout(self)
        bands.addWidget(self.estimate)
        bands.addWidget(self.errors)
        bands.addStretch()
        whole.setContentsMargins(0, 0, 0, 0)
        whole.addWidget(self.map, 5)
        whole.addLayout(bands)
        charts = QHBoxLayout()
        for chart in self.charts:
            charts.addWidget(chart)
        whole.addLayout(charts, 2)
        whole.addSpacing(self.fontMetrics().height() // 3)
        whole.addLayout(self._table())
        whole.addWidget(self.notes, 2)

    def _table(self) -> QGridLayout:
        table = QGridLayout()
        right = Qt.AlignmentFlag.AlignRight
        table.setVerticalSpacing(2)
        for column, text in enumerate((tr("Cross-validation"), tr("This model"), tr("Automatic"))):
            heading = label(text)
            heading.setStyleSheet("QLabel { font-weight: bold }")
            heading.setToolTip(
                tip(tr("Each point is left out in turn, and kriged from the others."))
            )
            table.addWidget(heading, 0, column, right if column else Qt.AlignmentFlag.AlignLeft)
        for row, (name, (title, meaning)) in enumerate(_figures().items(), 1):
            for column, cell in enumerate((label(title), self.current[name], self.automatic[name])):
                cell.setToolTip(tip(meaning))
                table.addWidget(cell, row, column, right if column else Qt.AlignmentFlag.AlignLeft)
        return table

    def refresh(self) -> None:
        """Show the session's state."""
        session = self._session
        for cells, validation in (
            (self.current, session.validation),
            (self.automatic, session.baseline),
        ):
            for name, cell in cells.items():
                cell.setText(_written(validation, name))
        for cell in self.current.values():
            cell.setEnabled(session.current)  # grey while it is that of an earlier model
        text = "\n\n".join(filter(None, [self._verdict(), *session.warnings]))
        if text != self.notes.toPlainText():
            self.notes.setPlainText(text)
        for picture in (self.map, *self.charts):
            picture.update()

    def _verdict(self) -> str:
        validation, baseline = self._session.validation, self._session.baseline
        if validation is None:
            return ""
        if baseline is None or baseline.model == validation.model or not baseline.scores.rmse > 0:
            return validation.verdict
        change = validation.scores.rmse / baseline.scores.rmse - 1
        text = tr("Its error is about the same as the automatic model's.")
        if change < -_SAME:
            text = tr("Its error is {:.1%} below the automatic model's.")
        elif not change < _SAME:
            text = tr("Its error is {:.1%} above the automatic model's.")
        return f"{validation.verdict} {text.format(abs(change))}"


def _written(validation: ModelCheck | None, name: str) -> str:
    if validation is None or not validation.scores.count:
        return "–"
    value = getattr(validation.scores, name)
    if name == "coverage":
        return f"{value:.1%}"
    return number(value, 4 if name == "rmse" else 3)
