"""Opens an algorithm's dialog, filled in with the workbench's points and model."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsProcessingUtils

from ...algorithms.compat import tr
from ...algorithms.dialogs import wrappers_of
from ...algorithms.sources import unwrapped
from ..dialogs import open_dialog
from .session import Session

# The algorithms that take a model of the values themselves, with no trend removed.
ALGORITHMS = ("krige:ordinarykriging", "krige:simplekriging", "krige:crossvalidate")


def model_parameters(session: Session) -> dict[str, Any]:
    """Return the model as a formula, or as a file if it has a saved Box-Cox power."""
    if session.data and session.model and session.saved and session.saved.transform_values:
        path = QgsProcessingUtils.generateTempFilename("model.json")
        return {"MODEL_FILE": session.data.save(session.model, path)}
    return {"MODEL": str(session.model)}


def hand_over(algorithm: str, parameters: dict[str, Any]) -> None:
    """Show an algorithm's dialog, with the model in view until the data are changed."""
    dialog = open_dialog(algorithm, parameters)
    wrappers = wrappers_of(dialog)
    if not wrappers:
        return
    model, family = wrappers["MODEL" if "MODEL" in parameters else "MODEL_FILE"], wrappers["FAMILY"]
    layout = family.wrappedLabel().parentWidget().layout()
    for widget in (model.wrappedLabel(), model.wrappedWidget()):
        layout.insertWidget(layout.indexOf(family.wrappedLabel()), widget)
        widget.show()
    data = [wrappers[name] for name in ("INPUT", "FIELD", "USE_Z", "TRANSFORM")]
    fitted_to, given = _values(data), model.parameterValue()

    def show_family(*_: Any) -> None:
        for widget in (family.wrappedLabel(), family.wrappedWidget()):
            widget.setVisible(not model.parameterValue())

    def drop_model(*_: Any) -> None:
        if _values(data) != fitted_to and model.parameterValue() == given:
            model.setParameterValue("", dialog.mainWidget().processing_context)
            text = tr("The workbench's model was for other data. A new one will be fitted.")
            dialog.messageBar().pushMessage(text, Qgis.MessageLevel.Info, 0)

    model.widgetValueHasChanged.connect(show_family)
    for wrapper in data:
        wrapper.widgetValueHasChanged.connect(drop_model)
    show_family()


def _values(wrappers: list[Any]) -> list[Any]:
    """A selection of the same layer counts as the same data."""
    return [unwrapped(wrapper.parameterValue())[0] for wrapper in wrappers]
