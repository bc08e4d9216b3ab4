"""What runs around every job: staged outputs, one BLAS thread, and a log for the report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable

from ..blas import single_threaded
from ..errors import InputError
from ..feedback import Feedback, Relay
from ..gis.sources import RasterSource, VectorSource
from ..gis.staging import Stage, staged
from .options import OUTPUT_KINDS, Kind, Request, settings


@dataclass(frozen=True)
class Job:
    """A function, the request that it takes, and the dataclass of outcomes that it returns."""

    request: type[Request]
    function: Callable[[Any, Stage, Relay], Any]
    result: type

    def run(self, request: Request, feedback: Feedback) -> Any:
        """Do the job. Either every output is written whole, or none is."""
        outputs = [v for option, v in settings(request) if option.kind in OUTPUT_KINDS and v]
        try:
            with single_threaded(), staged(outputs, _input_paths(request)) as stage:
                result = self.function(request, stage, Relay(feedback))
                feedback.check()
        except MemoryError as error:
            raise InputError(
                "The machine ran out of memory. Use the automatic neighbourhood, fewer threads "
                "or a part of the data."
            ) from error
        feedback.progress(1)
        return result


def _input_paths(request: Request) -> list[str]:
    paths = []
    for option, value in settings(request):
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, (VectorSource, RasterSource)):
                paths.append(item.path)
            elif item and option.kind is Kind.FILE:
                paths.append(item)
    return paths
