"""Opens an algorithm's dialog from the menu or the workbench."""

from __future__ import annotations

from typing import Any

from qgis import utils
from qgis.PyQt import sip

from ..algorithms.compat import show_dialog, tr
from ..algorithms.convenience import convenience
from ..krige.errors import InputError


def open_dialog(algorithm: str, parameters: dict[str, Any]) -> Any:
    """Show and return an algorithm's dialog, with these parameters filled in."""
    dialog = _created(algorithm, parameters)
    if not dialog:
        raise InputError(
            tr(
                "The dialog could not be opened. Switch Processing on in the Plugin Manager, and "
                "open the tool from its toolbox."
            )
        )
    # Python would otherwise collect the dialog's wrapper, and Run would then do nothing.
    sip.transferto(dialog, utils.iface)
    show_dialog(dialog)
    return dialog


@convenience
def _created(algorithm: str, parameters: dict[str, Any]) -> Any:
    from processing import createAlgorithmDialog

    return createAlgorithmDialog(algorithm, parameters)
