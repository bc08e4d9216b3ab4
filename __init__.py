"""Krige for QGIS. Licensed under the GNU GPL, version 2 or later."""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .krige_provider.plugin import KrigePlugin

    return KrigePlugin(iface)
