"""Keeps track of the copies of the algorithms that dialogs, models and running tasks hold.

Each points to its provider, and QGIS crashes on that pointer once the provider has been deleted.
"""

from __future__ import annotations

import weakref
from typing import Any

from qgis.PyQt import sip

_alive: weakref.WeakSet[Any] = weakref.WeakSet()


def remember(algorithm: Any) -> None:
    """Keep a weak reference to an algorithm, for `hand_over`."""
    _alive.add(algorithm)


def hand_over(provider: Any) -> None:
    """Give every copy that is left to a provider that stays."""
    for algorithm in list(_alive):
        if not sip.isdeleted(algorithm):
            algorithm.setProvider(provider)
