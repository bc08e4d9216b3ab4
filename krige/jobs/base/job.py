"""Runs a job with staged outputs, one BLAS thread, and a log for the report."""

from __future__ import annotations

import traceback
from dataclasses import dataclass
from typing import Any, Callable

from ... import blas
from ...blas_threads import single_threaded
from ...errors import InputError, KrigeError
from ...feedback import Feedback, RecordingFeedback
from ...gis.band_export import raster_driver
from ...gis.output_checks import check_raster_name, check_whole_raster
from ...gis.sources import RasterSource, VectorSource
from ...gis.staging import Stage, staged
from ...gis.vectors.writing import driver_for
from ...recipes.storage import layer_paths
from ...remedies import advised, if_offered, if_set, offering
from .commands import changed_settings, restrictions
from .options import OUTPUT_KINDS, Kind, Request, settings

_SLOW_BLAS = (
    "Neither scipy nor numpy has a fast BLAS (a library for matrix products) here, so kriging "
    "takes up to ten times as long. The results are the same. On Debian or Ubuntu, install "
    "libopenblas0-pthread; elsewhere, install scipy with pip."
)


@dataclass(frozen=True)
class Job:
    """A function, the request that it takes, and the dataclass of outcomes that it returns."""

    request: type[Request]
    function: Callable[[Any, Stage, RecordingFeedback], Any]
    result: type

    def run(
        self, request: Request, feedback: Feedback, renamed: dict[str, str] | None = None
    ) -> Any:
        """Run the job. Either every output is written completely, or none is.

        If an output's path is locked, `renamed` receives the path that was used instead.
        """
        parameters = {option.parameter for option, _ in settings(request)}
        given = {option.parameter for option, _ in changed_settings(request)}
        with offering(parameters, given):
            return self._run(request, feedback, renamed)

    def _run(self, request: Request, feedback: Feedback, renamed: dict[str, str] | None) -> Any:
        outputs = [(o, v) for o, v in settings(request) if o.kind in OUTPUT_KINDS and v]
        paths, inputs = request.files(), input_paths(request)
        folders = [path for option, path in outputs if option.kind is Kind.FOLDER_OUTPUT]
        log = RecordingFeedback(feedback)
        try:
            with single_threaded(), staged(paths, inputs, feedback, folders) as stage:
                for option, output in outputs:
                    if option.any_format:
                        raster_driver(output)
                    elif option.kind is Kind.RASTER_OUTPUT:
                        check_raster_name(output)
                    elif option.kind is Kind.FEATURES_OUTPUT:
                        driver_for(output)
                if not blas.library().fast:
                    feedback.warn(_SLOW_BLAS)
                for sentence in restrictions(request):
                    log.info(sentence)
                result = self.function(request, stage, log)
                for path in paths:
                    check_whole_raster(stage.path(path))
                feedback.check()
        except KrigeError as error:
            # The traceback would keep the inputs open, and Windows locks an open file.
            traceback.clear_frames(error.__traceback__)
            raise
        except MemoryError as error:
            message = advised(
                "The machine ran out of memory.",
                if_set("NEIGHBOURHOOD", "leave NEIGHBOURHOOD on automatic"),
                if_offered("THREADS", "use fewer THREADS"),
                "use a part of the data",
            )
            raise InputError(message) from error
        if renamed is not None:
            renamed.update(stage.renamed)
        feedback.progress(1)
        return result


def input_paths(request: Request) -> list[str]:
    """Return the files that a request reads, which no output may replace."""
    paths: list[str] = []
    for option, value in settings(request):
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, VectorSource):
                paths += filter(None, [item.path, *item.origins])
            elif isinstance(item, RasterSource):
                paths.append(item.path)
            elif item and option.kind is Kind.FILE:
                paths.append(item)
                if option.name == "model_file":
                    paths += layer_paths(item)
    return paths
