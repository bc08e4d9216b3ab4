"""Opens an algorithm's dialog, filled in with the workbench's points and model."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsProcessingUtils

from ...algorithms.compat import tr
from ...algorithms.convenience import convenience
from ...algorithms.dialogs import DialogHelper
from ...algorithms.sources import unwrapped
from ..dialogs import open_dialog
from .session import Session

# The algorithms that take a model of the values themselves, with no trend removed.
ALGORITHMS = ("krige:ordinarykriging", "krige:simplekriging", "krige:crossvalidate")
# The parameters that say what a model was fitted to.
_DATA = ["INPUT", "FIELD", "USE_Z", "TRANSFORM"]


def model_parameters(session: Session) -> dict[str, Any]:
    """Return the model as a formula, or as a file if it has a saved Box-Cox power."""
    if session.data and session.model and session.saved and session.saved.transform_values:
        path = QgsProcessingUtils.generateTempFilename("model.json")
        return {"MODEL_FILE": session.data.save(session.model, path)}
    return {"MODEL": str(session.model)}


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
        self.move(parameter, "FAMILY")
        self.follow([parameter], self._show_family)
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
