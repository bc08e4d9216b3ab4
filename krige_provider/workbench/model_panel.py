"""The controls that edit the model, apart from the plot."""

from __future__ import annotations

from qgis.core import QgsApplication
from qgis.PyQt.QtGui import QKeySequence
from qgis.PyQt.QtWidgets import QAction, QHBoxLayout, QMenu, QPushButton, QVBoxLayout, QWidget

from ...algorithms.compat import tr
from ...krige.jobs.base.options import declared_options
from ...krige.jobs.variography.editing import with_another
from ...krige.jobs.variography.job import Variogram
from ...krige.models.formula import parse
from .compass import Compass
from .fields import TextEdit, label, tip
from .session import Session
from .structures import StructureTable


class ModelPanel(QWidget):
    """The table of structures, the compass, the formula and the buttons that refit."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.table = StructureTable(session)
        self.compass = Compass(session)
        self.formula = TextEdit()
        self.formula.setPlaceholderText("nugget + spherical(range=900)")
        self.formula.setToolTip(
            tip(tr("The model as every Krige tool takes it. Values that you leave out are fitted."))
        )
        self.formula.entered.connect(self._enter_formula)
        self.add = QPushButton(
            QgsApplication.getThemeIcon("/symbologyAdd.svg"), tr("A&dd structure")
        )
        self.add.setToolTip(tip(tr("For variation at a second scale: a bend in the variogram.")))
        self.add.clicked.connect(self._add)
        self.undo = QPushButton(QgsApplication.getThemeIcon("/mActionUndo.svg"), tr("Undo"))
        self.undo.setShortcut(QKeySequence(QKeySequence.StandardKey.Undo))
        self.undo.clicked.connect(session.undo)
        self.refit = QPushButton(tr("&Refit"))
        self.refit.setToolTip(tip(tr("Keep the families, and fit their sills, ranges and ratios.")))
        self.refit.setMenu(self._methods())
        self.automatic = QPushButton(tr("Back to &automatic"))
        self.automatic.setToolTip(
            tip(
                tr(
                    "The automatic model is fitted to the points themselves, and cares most for "
                    "short distances, as kriging does. It need not pass through the far dots."
                )
            )
        )
        self.automatic.clicked.connect(session.go_automatic)
        self._lay_out()

    def _lay_out(self) -> None:
        buttons = QHBoxLayout()
        buttons.addWidget(self.add)
        buttons.addStretch()
        for button in (self.undo, self.refit, self.automatic):
            buttons.addWidget(button)
        formula = QHBoxLayout()
        formula.addWidget(label(tr("For&mula"), self.formula))
        formula.addWidget(self.formula)
        left = QVBoxLayout()
        left.addWidget(self.table, 1)
        left.addLayout(buttons)
        upper = QHBoxLayout()
        whole = QVBoxLayout(self)
        upper.addLayout(left, 1)
        upper.addWidget(self.compass)
        whole.setContentsMargins(0, 0, 0, 0)
        whole.addLayout(upper)
        whole.addLayout(formula)

    def _methods(self) -> QMenu:
        menu = QMenu(self)
        methods = next(o.choices for o in declared_options(Variogram) if o.name == "fit")
        for method, title in methods.items():
            menu.addAction(tr(title)).setData(method)
        menu.triggered.connect(self._refit)
        return menu

    def _refit(self, action: QAction) -> None:
        self._session.refit(action.data())

    def _add(self) -> None:
        session, data = self._session, self._session.data
        if data is not None:
            session.edit(lambda model: with_another(model, data.variance, session.reach))

    def _enter_formula(self) -> None:
        self._session.enter(lambda: parse(self.formula.text()))
        if not self._session.problem:
            self.formula.revert()

    def refresh(self) -> None:
        """Show the session's state."""
        session = self._session
        self.table.refresh()
        self.compass.update()
        self.formula.display(str(session.model or ""))
        self.formula.setEnabled(session.data is not None)
        for widget in (self.table, self.add, self.refit):
            widget.setEnabled(session.ready)
        self.undo.setEnabled(session.can_undo)
        self.automatic.setEnabled(session.automatic not in (None, session.model))
