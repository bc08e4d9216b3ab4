"""One run of an algorithm: turns its parameters into a request, and the result into outputs."""

from __future__ import annotations

import dataclasses
import math
import os
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from qgis.core import QgsProcessingContext, QgsProcessingException

from ..krige.errors import CancelledError, KrigeError
from ..krige.jobs.base.job import input_paths
from ..krige.jobs.base.labels import labelled, labels_of, relabelling
from ..krige.jobs.base.options import (
    OUTPUT_KINDS,
    Kind,
    Option,
    Request,
    build,
    declared_options,
    settings,
    values_by_name,
)
from .call import Call
from .compat import max_threads, tr
from .destinations import (
    check_sink,
    deliver,
    destination,
    load_renamed,
    rename_result,
    reopen_layers,
    result_name,
    with_implied_outputs,
)
from .log import ProcessingLog, has_dialogs
from .main_thread import is_main_thread, keep_crs_of, on_main_thread
from .parameters import value
from .sources import id_in_project, with_layers_found
from .styles import features, style_on_loading
from .styles.placing import arrange
from .verdicts import VERDICTS, Verdict

# The extensions of outputs that are not layers: reports and saved models.
_NO_LAYERS = (".html", ".json")
_CANCELLED_LATE = "The run was cancelled. Its files had been written already, and are not loaded."


class _Loaded(NamedTuple):
    """An output that Processing will load: the file with its data, and the layer's own source."""

    option: Option
    path: str
    layer: str


class Run:
    """One run. It is made and finished on the main thread, and executed on any thread.

    It keeps neither the algorithm nor a context, as QGIS deletes those when it pleases.
    """

    def __init__(
        self, algorithm: Any, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> None:
        self.started = False
        self._parameters = with_implied_outputs(algorithm, with_layers_found(parameters, context))
        self._inputs: dict[str, Any] = {}
        self._refusal: KrigeError | None = None
        self._names: dict[str, tuple[str, str]] = {}  # by layer: its label, and a better name
        self._verdict: Verdict | None = None
        call = Call(algorithm, self._parameters, context, ProcessingLog(feedback))
        self._points = id_in_project("INPUT", call)
        try:
            if not is_main_thread():  # as in a model on QGIS 3.22
                on_main_thread(partial(_rehearse, call), call.log)
            self._inputs = {option.name: value(option, call) for option in _input_options(call)}
        except KrigeError as error:
            # Raised from here, its message would reach the log but not the script that called.
            self._refusal = error.with_traceback(None)

    def execute(self, algorithm: Any, context: Any, feedback: Any) -> dict[str, Any]:
        """Run the job, and return its outputs."""
        self.started = True
        log = ProcessingLog(feedback)
        if has_dialogs():
            log.reworded = partial(labelled, labels=labels_of(algorithm.job.request, tr))
        call = Call(algorithm, self._parameters, context, log)
        try:
            with call.cleanup:
                request = self._request(call)
                if has_dialogs():
                    log.reworded = relabelling(request, tr)
                outputs = self._outputs(request, call)
        except CancelledError as error:
            log.warn(str(error))
            return {}
        except KrigeError as error:
            message = log.reworded(str(error))
        else:
            if log.verdict and algorithm.shows_verdict() and not call.in_model:
                field = values_by_name(request).get("field")
                text = f"'{field}': {log.verdict}" if field else log.verdict
                self._verdict = Verdict(text, log.good, outputs.get("REPORT"))
            return outputs
        # Raised out here, it carries no chain of causes for QGIS to print as a traceback.
        raise QgsProcessingException(message)

    def finish(self, context: Any) -> None:
        """Name the layers that are about to load, and show the verdict."""
        for layer, (label, name) in self._names.items():
            rename_result(layer, label, name, context)
        if self._verdict is not None:
            VERDICTS.given.emit(self._verdict)

    def _request(self, call: Call) -> Request:
        # The inputs hold files open, and a dialog keeps its algorithm after the run.
        values = self._inputs
        self._inputs = {}
        if self._refusal is not None:
            raise self._refusal
        declared = call.algorithm.job.request
        outputs = [option for option in declared_options(declared) if option.kind in OUTPUT_KINDS]
        values.update({option.name: destination(option, call) for option in outputs})
        if values.get("threads") is None:
            values["threads"] = max_threads(call.context)
        request = build(declared, values)
        for option in outputs:
            if option.kind is Kind.FEATURES_OUTPUT and values[option.name]:
                check_sink(option, input_paths(request), call)
        return request

    def _outputs(self, request: Request, call: Call) -> dict[str, Any]:
        renamed: dict[str, str] = {}
        existing = [path for path in request.files() if os.path.exists(path)]
        result = call.algorithm.job.run(request, call.log, renamed)
        try:
            # This waits, as QGIS deadlocks if one thread opens a GeoPackage that another reloads.
            if replaced := [path for path in existing if path not in renamed]:
                on_main_thread(partial(reopen_layers, replaced), call.log)
            if call.in_model and not is_main_thread():
                on_main_thread(partial(keep_crs_of, _written_layers(request, renamed)), call.log)
            outputs = self._delivered(request, renamed, call)
            call.algorithm.present(result, renamed, self._points, call)
            call.log.check()
        except CancelledError:
            raise CancelledError(_CANCELLED_LATE) from None
        outcomes = {option.parameter: _plain(renamed.get(v, v)) for option, v in settings(result)}
        return {**outcomes, **outputs}

    def _delivered(self, request: Request, renamed: dict[str, str], call: Call) -> dict[str, str]:
        """Hand the written files to Processing, and return them by parameter."""
        load_renamed(renamed, call.context)
        outputs = {}
        loaded = []
        for option, given in settings(request):
            if option.kind in OUTPUT_KINDS and given:
                path = renamed.get(given, given)
                outputs[option.parameter] = layer = deliver(option, path, call)
                if call.context.willLoadLayerOnCompletion(layer):
                    loaded.append(_Loaded(option, path, layer))
        has_map = any(output.option.kind is Kind.RASTER_OUTPUT for output in loaded)
        place = partial(arrange, [output.layer for output in loaded], self._points)
        for option, path, layer in loaded:
            style = call.algorithm.styles_for(request).get(option.parameter)
            if style and has_map and option.parameter == "OUTPUT_FEATURES":
                style = partial(features.over_a_map, style)
            style_on_loading(layer, path, style, call.context, place)
            self._names[layer] = tr(option.label), result_name(option, request, call.algorithm)
        return outputs


def _input_options(call: Call) -> list[Option]:
    options = declared_options(call.algorithm.job.request)
    return [option for option in options if option.kind not in OUTPUT_KINDS]


def _rehearse(call: Call) -> None:
    """Read the inputs once, only so that the calling thread is the first to build their CRSs."""
    context = QgsProcessingContext()
    context.copyThreadSafeSettings(call.context)
    for option in _input_options(call):
        # This context lacks the temporary layers of the model's earlier steps.
        with suppress(KrigeError, QgsProcessingException):
            value(option, dataclasses.replace(call, context=context))


def _written_layers(request: Request, renamed: dict[str, str]) -> list[str]:
    paths = (renamed.get(path, path) for path in request.files())
    return [path for path in paths if os.path.isfile(path) and not path.endswith(_NO_LAYERS)]


def _plain(outcome: Any) -> Any:
    """Return Python's own types: Processing turns a numpy scalar into an empty string."""
    outcome = outcome.item() if hasattr(outcome, "item") else outcome
    return None if isinstance(outcome, float) and not math.isfinite(outcome) else outcome
