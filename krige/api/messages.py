"""Gives errors and warnings the words of the array API, and points warnings at the caller."""

from __future__ import annotations

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import KrigeError
from ..feedback import SILENT, Feedback, WarnOnceFeedback
from ..remedies import offering

_PACKAGE = __name__.rpartition("api.")[0]
# The mathematics names the plugin's parameters. These remedies differ by more than a name.
_PHRASES = {
    "the Box-Cox or the normal score TRANSFORM": "transform='boxcox' or 'normal_score'",
    "the automatic NEIGHBOURHOOD": "neighbourhood='automatic'",
    "the NEIGHBOURHOOD of nearest points": "a number of nearest points as the neighbourhood",
    "that Krige saved as a model": "that the plugin or VariogramModel.save wrote",
    "this is the right field": "these are the right values",
}
# The plugin's parameters that the API has too, in lower case. Advice names no others.
_PARAMETERS = (
    "MEAN",
    "MODEL",
    "TREND",
    "TRANSFORM",
    "NEIGHBOURHOOD",
    "MAX_LAG",
    "LAGS",
    "MINIMUM",
    "MAXIMUM",
    "COVARIATES",
)


@contextmanager
def reporting() -> Iterator[Feedback]:
    """Yield the feedback for one call. Its warnings are given when the call ends."""
    feedback = WarnOnceFeedback(SILENT)
    try:
        with offering(_PARAMETERS):
            yield feedback
    except KrigeError as error:
        error.args = (_reworded(str(error)),)
        raise
    for message in feedback.warnings:
        warn_caller(_reworded(message))


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line on the stack that is outside Krige."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith((_PACKAGE, "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _reworded(message: str) -> str:
    for in_plugin, in_api in _PHRASES.items():
        message = message.replace(in_plugin, in_api)
    return re.sub(rf"\b({'|'.join(_PARAMETERS)})\b", lambda name: name[0].lower(), message)
