"""Opens an algorithm's dialog, filled in with the workbench's points and model."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsProcessingUtils

from ...algorithms.compat import tr
from ...algorithms.convenience import convenience
from ...algorithms.dialogs import DialogHelper
from ...algorithms.sources import unwrapped
from ...krige.errors import InputError
from ..dialogs import open_dialog
from .session import Session

_MAKE_MAP = "krige:makemap"
# The algorithms that take a model of the values themselves, with no trend removed.
ALGORITHMS = ("krige:ordinarykriging", _MAKE_MAP, "krige:simplekriging", "krige:crossvalidate")
# The parameters that say what a model was fitted to.
_DATA = ["INPUT", "FIELD", "FIELDS", "USE_Z", "TRANSFORM"]


def parameters_for(algorithm: str, data: dict[str, Any], session: Session) -> dict[str, Any]:
    """Return an algorithm's parameters, given those that say which `data` the session has.

    The model goes as a formula where that is enough, since a user can read and edit one.
    """
    has_saved_power = session.saved and session.saved.transform_values
    if not (session.data and session.model and (has_saved_power or algorithm == _MAKE_MAP)):
        return {**data, "MODEL": str(session.model)}
    if algorithm == _MAKE_MAP:
        if data["USE_Z"]:
            raise InputError(
                tr("Make a map needs a field. For the points' Z, use ordinary kriging.")
            )
        data = {"INPUT": data["INPUT"], "FIELDS": [data["FIELD"]]}
    path = QgsProcessingUtils.generateTempFilename("model.json")
    return {**data, "MODEL_FILE": session.data.save(session.model, path)}


def hand_over(algorithm: str, parameters: dict[str, Any]) -> None:
    """Show an algorithm's dialog, with the model in view until the data are changed."""
    _show_model(
        open_dialog(algorithm, parameters), "MODEL" if "MODEL" in parameters else "MODEL_FILE"
    )


@convenience
def _show_model(dialog: Any, parameter: str) -> None:
    _GivenModel(dialog, parameter)


class _GivenModel(DialogHelper):
    """Shows the model's `parameter` in place of the family, and clears it if the data change."""

    def __init__(self, dialog: Any, parameter: str) -> None:
        super().__init__(dialog)
        self._parameter = parameter
        self._model = self.value(parameter)
        self._fitted_to = self._data()
        if "FAMILY" in self.wrappers:
            self.move(parameter, "FAMILY")
            self.follow([parameter], self._show_family)
        else:
            self.move(parameter, "MASK")
        self.follow(_DATA, self._drop_model)

    def _data(self) -> list[Any]:
        """A selection of the same layer counts as the same data."""
        return [unwrapped(self.value(name)).layer for name in _DATA]

    @convenience
    def _show_family(self, *_: Any) -> None:
        family = self.wrappers["FAMILY"]
        for widget in (family.wrappedLabel(), family.wrappedWidget()):
            widget.setVisible(not self.value(self._parameter))

    @convenience
    def _drop_model(self, *_: Any) -> None:
        if self._data() != self._fitted_to and self.value(self._parameter) == self._model:
            self.set_value(self._parameter, "")
            text = tr("The workbench's model was for other data. A new one will be fitted.")
            self.parent().messageBar().pushMessage(text, Qgis.MessageLevel.Info, 0)
