"""Opens an algorithm's dialog from the menu or the workbench."""

from __future__ import annotations

from typing import Any

from qgis import utils
from qgis.PyQt import sip

from ..algorithms.compat import show_dialog, tr
from ..krige.errors import InputError


def open_dialog(algorithm: str, parameters: dict[str, Any]) -> Any:
    """Show and return an algorithm's dialog, with these parameters filled in."""
    try:
        from processing import createAlgorithmDialog
    except ImportError:
        dialog = None
    else:
        dialog = createAlgorithmDialog(algorithm, parameters)
    if not dialog:
        raise InputError(tr("The dialog needs Processing. Switch it on in the Plugin Manager."))
    # Python would otherwise collect the dialog's wrapper, and Run would then do nothing.
    sip.transferto(dialog, utils.iface)
    show_dialog(dialog)
    return dialog
