"""What Processing gives to one run of an algorithm."""

from __future__ import annotations

import os
import shutil
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from ..krige.feedback import Feedback
from .compat import temporary_folder


@dataclass(frozen=True)
class Call:
    """One run of an algorithm. Contexts entered on `cleanup` are closed when the run ends."""

    algorithm: Any
    parameters: dict[str, Any]
    context: Any
    log: Feedback
    cleanup: ExitStack = field(default_factory=ExitStack)

    @property
    def in_model(self) -> bool:
        """Whether this is a step of a model."""
        return bool(self.context.expressionContext().indexOfScope("algorithm_inputs") >= 0)

    def where(self, name: str) -> tuple[dict[str, Any], str, Any]:
        """Return the three arguments that Processing's `parameterAs…` methods take."""
        return self.parameters, name, self.context

    def scratch(self, name: str) -> str:
        """Return a path for a file that lasts as long as the run."""
        folder = tempfile.mkdtemp(dir=temporary_folder(self.context))
        self.cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        return os.path.join(folder, name)
