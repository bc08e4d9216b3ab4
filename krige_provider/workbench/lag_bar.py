"""How the pairs are binned. This changes the plot and a least-squares fit, never the map."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtWidgets import QCheckBox, QHBoxLayout, QSpinBox, QWidget

from ...algorithms.compat import tr
from ...krige.errors import InputError
from ...krige.feedback import number
from ...krige.jobs.variography.job import LagOptions
from .fields import NumberEdit, label, tip
from .session import Session

_MAX_CLASSES = 100  # that the spin box offers


class LagBar(QWidget):
    """The controls for the lag classes, the estimator and the directions."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.largest = NumberEdit()
        self.classes = QSpinBox()
        self.largest.setToolTip(
            tip(tr("In the unit of the range. Left blank: a third of the points' extent."))
        )
        self.classes.setRange(1, _MAX_CLASSES)
        self.classes.setValue(session.lag.lags)
        self.classes.setKeyboardTracking(False)
        self.classes.setToolTip(
            tip(tr("A dot is a class of pairs: larger with more of them, hollow with under 30."))
        )
        self.robust = QCheckBox(tr("Ro&bust"))
        self.directional = QCheckBox(tr("B&y direction"))
        self.robust.setToolTip(tip(tr("Cressie's estimator, which outliers sway less.")))
        self.directional.setToolTip(
            tip(tr("Show the pairs within 22.5° of the model's azimuth, and those across it."))
        )
        for signal in (self.largest.entered, self.classes.valueChanged, self.robust.clicked):
            signal.connect(self._enter)
        self.directional.clicked.connect(session.set_directional)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.directional)
        row.addWidget(self.robust)
        row.addStretch(1)
        self._title = label(buddy=self.largest)
        for widget in (self._title, self.largest, label(tr("Classes")), self.classes):
            row.addWidget(widget)

    def _enter(self, *_: Any) -> None:
        try:
            largest = self.largest.number()
            if largest is not None and not 1e-30 < largest < 1e30:
                raise InputError(tr("The largest lag is a distance above 0. Give one, or none."))
        except InputError as error:
            self.largest.revert()
            self._session.fail(str(error))
            return
        estimator = "cressie" if self.robust.isChecked() else "matheron"
        self._session.set_lags(LagOptions(largest, self.classes.value(), estimator=estimator))

    def refresh(self) -> None:
        """Show the session's state."""
        session = self._session
        self.setEnabled(session.data is not None)
        metres = session.point_data is not None and session.point_data.space.unit == "metre"
        self._title.setText(tr("Lar&gest lag (m)") if metres else tr("Lar&gest lag"))
        self.largest.display_number(session.lag.max_lag)
        self.largest.setPlaceholderText(number(session.reach) if session.data else "")
        self.directional.setEnabled(session.data is not None and session.data.oriented)
        self.directional.setChecked(session.directional)
