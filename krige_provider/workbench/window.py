"""The workbench's window: lays the parts out, and saves, opens and hands over the model."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProject, QgsSettings
from qgis.PyQt.QtCore import QSize, Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QDialog,
    QFileDialog,
    QHBoxLayout,
    QMenu,
    QPushButton,
    QSizePolicy,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from ...algorithms.compat import tr
from ...krige.errors import KrigeError
from ...krige.feedback import number
from .fields import label, tip
from .handover import ALGORITHMS, hand_over, parameters_for
from .lag_bar import LagBar
from .model_panel import ModelPanel
from .plot import VariogramPlot
from .results import Results
from .session import Session
from .source_bar import SourceBar

# Keys in QGIS's settings.
_GEOMETRY = "krige/workbench/geometry"  # the window's size and place
_FOLDER = "krige/workbench/folder"  # where a model was last opened or saved
_PROGRESS_MS = 400  # between updates of the progress
# A translucent red suits a light theme and a dark one.
_PROBLEM = "QLabel { background: rgba(220, 50, 47, 55); border-radius: 3px; padding: 3px 6px }"


class Workbench(QDialog):
    """Starts on `layer` if that has points. Closing it stops its work, and deletes it."""

    closed = pyqtSignal()

    def __init__(self, parent: Any = None, layer: Any = None) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle(tr("Variogram Workbench"))
        self.session = session = Session(self)
        self.source = SourceBar(session, layer)
        self.plot = VariogramPlot(session)
        self.lags = LagBar(session)
        self.model = ModelPanel(session)
        self.results = Results(session)
        self.status = label(wrap=True)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._saved: tuple[Any, str] = (None, "")
        self._add_buttons()
        self._lay_out()
        # Many changes in one turn of the event loop are shown at once.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self.refresh)
        session.changed.connect(self._refresh_soon)
        for button in self.findChildren(QPushButton):
            button.setAutoDefault(False)
        self.resize(self.sizeHint())
        if geometry := QgsSettings().value(_GEOMETRY):
            self.restoreGeometry(geometry)
        self.source.take_layer()
        self.refresh()

    def sizeHint(self) -> QSize:
        em = self.fontMetrics().height()
        return QSize(64 * em, 46 * em).boundedTo(self.screen().availableSize() * 0.9)

    def keyPressEvent(self, event: Any) -> None:
        """Ignore keys: Escape and Enter would close the dialog, and should only end typing."""
        event.ignore()

    def _add_buttons(self) -> None:
        icon = QgsApplication.getThemeIcon
        self.open = QPushButton(icon("/mActionFileOpen.svg"), tr("&Open model…"))
        self.save = QPushButton(icon("/mActionFileSave.svg"), tr("&Save model…"))
        self.krige = QPushButton(icon("/mActionStart.svg"), tr("&Krige with it…"))
        self.krige.setToolTip(tip(tr("Open ordinary kriging with these points and this model.")))
        self.other = QPushButton(tr("Other tools"))
        self.other.setMenu(QMenu(self))
        for name in ALGORITHMS[1:]:
            if algorithm := QgsApplication.processingRegistry().algorithmById(name):
                self.other.menu().addAction(f"{algorithm.displayName()}…").setData(name)
        self.other.menu().triggered.connect(self._open_other_tool)
        self.krige.clicked.connect(self._open_ordinary_kriging)
        self.open.clicked.connect(self._open)
        self.save.clicked.connect(self._save)

    def _lay_out(self) -> None:
        left = QWidget()
        columns = QSplitter()
        stack = QVBoxLayout(left)
        stack.setContentsMargins(0, 0, 0, 0)
        stack.addWidget(self.plot, 1)
        stack.addWidget(self.lags)
        stack.addSpacing(self.fontMetrics().height() // 3)
        stack.addWidget(self.model)
        self.model.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        columns.addWidget(left)
        columns.addWidget(self.results)
        columns.setChildrenCollapsible(False)
        columns.setHandleWidth(self.fontMetrics().height() * 2 // 3)
        columns.setSizes([6800, 3200])
        foot = QHBoxLayout()
        whole = QVBoxLayout(self)
        # With room for two lines, a message does not move the plot under the pointer.
        self.status.setMinimumHeight(2 * self.fontMetrics().lineSpacing() + 8)
        foot.addWidget(self.status, 1)
        for button in (self.open, self.save, self.other, self.krige):
            foot.addWidget(button)
        whole.addWidget(self.source)
        whole.addWidget(columns, 1)
        whole.addLayout(foot)

    def _refresh_soon(self) -> None:
        self._soon.start(0)

    def refresh(self) -> None:
        """Show the session's state in all parts of the window."""
        session = self.session
        for part in (self.source, self.lags, self.model, self.results):
            part.refresh()
        self.plot.update()
        self.open.setEnabled(session.point_data is not None)
        for button in (self.save, self.other, self.krige):
            button.setEnabled(session.ready)
        self.status.setText(session.problem or self._state())
        if (style := _PROBLEM if session.problem else "") != self.status.styleSheet():
            self.status.setStyleSheet(style)
        if session.activity:
            self._soon.start(_PROGRESS_MS)

    def _state(self) -> str:
        session = self.session
        if session.activity:
            progress = f" {session.progress:.0%}" if 0 < session.progress < 1 else ""
            return f"{session.activity}…{progress}"
        if session.point_data is None:
            if self.source.layers.count():
                return ""
            return tr("Add a layer of points to the project to begin.")
        if session.ready and self._saved[0] is session.model:
            return tr("The model was saved as {}.").format(self._saved[1])
        count = number(len(session.point_data.observations))
        return tr("{} points. Distances are {}.").format(count, session.point_data.space)

    def _chosen_file(self, title: str, name: str | None = None) -> str | None:
        """Ask for a model to open or, given a `name` to suggest, for where to save one."""
        folder = QgsSettings().value(_FOLDER) or QgsProject.instance().homePath() or Path.home()
        dialog = QFileDialog(self, title, str(folder), tr("Krige models (*.json)"))
        if name is None:
            dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        else:
            dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
            dialog.setDefaultSuffix("json")
            dialog.selectFile(name)
        path = dialog.selectedFiles()[0] if dialog.exec() else None
        dialog.deleteLater()
        if path:
            QgsSettings().setValue(_FOLDER, str(Path(path).parent))
        return path

    def _open(self) -> None:
        if path := self._chosen_file(tr("Open a Model")):
            self.session.open(path)

    def _save(self) -> None:
        name = re.sub(r"\W+", "_", self.source.field.currentData() or "z")
        path = self._chosen_file(tr("Save the Model"), f"{name}_model.json")
        if path and (saved := self.session.save(path)):
            self._saved = self.session.model, Path(saved).name

    def _open_ordinary_kriging(self) -> None:
        self._hand_over(ALGORITHMS[0])

    def _open_other_tool(self, action: Any) -> None:
        self._hand_over(action.data())

    def _hand_over(self, algorithm: str) -> None:
        try:
            hand_over(algorithm, parameters_for(algorithm, self.source.parameters(), self.session))
        except KrigeError as error:
            self.session.fail(str(error))

    def closeEvent(self, event: Any) -> None:
        self.setFocus()  # a field that is being typed in would otherwise start work as it hides
        self.source.stop()
        self.session.close()
        self._soon.stop()
        QgsSettings().setValue(_GEOMETRY, self.saveGeometry())
        self.closed.emit()
        super().closeEvent(event)
