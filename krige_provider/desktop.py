"""Owns all that Krige adds to QGIS's main window.

Whatever listens to QGIS is a child of this one object, and is connected by a method. Deleting the
object therefore ends every connection and timer at once. A lambda or a closure would go on being
called, also once Python has collected it.
"""

from __future__ import annotations

from typing import Any

from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject

from .batch_reports import BatchReports
from .legends import LegendHeadings
from .menu import Menu
from .messages import Messages


class Desktop(QObject):
    """The menu, the messages and the legends' headings, from loading the plugin to unloading it."""

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._messages = Messages(iface, self)
        self.menu = Menu(iface, self._messages, self)
        self._headings = LegendHeadings(self)
        self._batch_reports = BatchReports()
        self._batch_reports.mend()

    def remove(self) -> None:
        """Take it all away, and delete this object."""
        self.menu.remove()
        self._messages.clear()
        self._batch_reports.restore()
        # Not deleteLater: when QGIS quits, it handles no more events, but it still sends signals.
        sip.delete(self)
