"""Opens an algorithm's dialog, filled in with the workbench's points and model."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsProcessingUtils

from ...algorithms.compat import tr
from ...krige.errors import InputError
from .session import Session

# Those that take a model of the values themselves, with no trend removed.
ALGORITHMS = ("krige:ordinarykriging", "krige:simplekriging", "krige:crossvalidate")


def model_parameters(session: Session) -> dict[str, Any]:
    """Return the formula, or a file where a formula would lose an opened Box-Cox power."""
    if session.bench and session.model and session.saved and session.saved.transform_values:
        path = QgsProcessingUtils.generateTempFilename("model.json")
        session.bench.save(session.model, path)
        return {"MODEL_FILE": path}
    return {"MODEL": str(session.model)}


def open_dialog(algorithm: str, parameters: dict[str, Any]) -> Any:
    try:
        from processing import createAlgorithmDialog
    except ImportError:
        dialog = None
    else:
        dialog = createAlgorithmDialog(algorithm, parameters)
    if not dialog:
        raise InputError(tr("The dialog needs Processing. Switch it on in the Plugin Manager."))
    dialog.show()
    # The family in view still says Automatic, so the model should be known to have arrived.
    text = tr("The workbench's model is filled in, under Advanced Parameters.")
    dialog.messageBar().pushMessage(text, Qgis.MessageLevel.Success, 0)
    return dialog
