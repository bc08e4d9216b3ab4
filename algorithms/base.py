"""The base of all algorithms: turns parameters into a request, and the result into outputs."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Callable, ClassVar

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputHtml,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputString,
)
from qgis.PyQt.QtGui import QIcon

from ..krige.errors import CancelledError, KrigeError
from ..krige.feedback import Feedback
from ..krige.jobs.base.job import Job, input_paths
from ..krige.jobs.base.labels import labelled, labels_of, relabelling
from ..krige.jobs.base.options import (
    OUTPUT_KINDS,
    Kind,
    Option,
    Request,
    build,
    declared_options,
    settings,
)
from .call import Call
from .compat import max_threads, tr
from .desktop import DESKTOP
from .destinations import (
    check_sink,
    deliver,
    destination,
    load_renamed,
    name_result,
    with_implied_outputs,
)
from .instances import remember
from .manual import page_url
from .parameters import VECTOR_KINDS, parameter, value
from .sources import id_in_project, is_path, with_layers_found
from .styles import Style, style_on_loading
from .styles.placing import rasters_beneath

# The toolbox sorts by name, so only numbers put the commonest tools first.
GROUPS = {
    "start": "1. Start here",
    "interpolate": "2. Other kinds of kriging",
    "rasters": "3. DEMs and images",
    "explore": "4. Explore and validate",
    "uncertainty": "5. Uncertainty",
    "examples": "6. Example models",
}
INTERPOLATION = "interpolate, interpolation, grid, gridding, surface, points to raster"
ICONS = Path(__file__).parent.parent / "resources" / "icons"
_OUTCOMES = {
    Kind.TEXT: QgsProcessingOutputString,
    Kind.RASTER: QgsProcessingOutputRasterLayer,
    Kind.FILE: QgsProcessingOutputHtml,
}


class ProcessingLog(Feedback):
    """Passes a job's messages to Processing's log, which escapes HTML by itself."""

    def __init__(self, feedback: Any, reworded: Callable[[str], str] = str) -> None:
        self._feedback, self._reworded = feedback, reworded
        # qgis_process learns of Ctrl-C from an event, which it handles only as it draws progress.
        self._polls = not _has_dialogs()

    def info(self, message: str) -> None:
        self._feedback.pushInfo(self._reworded(message))

    def warn(self, message: str) -> None:
        self._feedback.pushWarning(self._reworded(message))

    def progress(self, fraction: float) -> None:
        self._feedback.setProgress(100 * fraction)

    def cancelled(self) -> bool:
        if self._polls and threading.current_thread() is threading.main_thread():
            QgsApplication.processEvents()
        return bool(self._feedback.isCanceled())


class KrigeAlgorithm(QgsProcessingAlgorithm):
    """A subclass sets the attributes below. Its docstring is the dialog's help panel."""

    job: ClassVar[Job]
    title: ClassVar[str]
    section: ClassVar[str]  # a key of GROUPS
    page: ClassVar[str]  # of the manual
    keywords: ClassVar[str]  # with commas between
    styles: ClassVar[Mapping[str, Style]] = {}  # by output

    def __init__(self) -> None:
        super().__init__()
        remember(self)

    def name(self) -> str:
        return self.job.request.algorithm

    def displayName(self) -> str:
        return tr(self.title)

    def groupId(self) -> str:
        return self.section

    def group(self) -> str:
        return tr(GROUPS[self.section])

    def tags(self) -> list[str]:
        shared = [INTERPOLATION] if self.section == "interpolate" else []
        return tags_of(*shared, self.keywords)

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(ICONS / f"{self.section}.svg")

    def shortDescription(self) -> str:
        return tr(self.job.request.__doc__ or "")

    def shortHelpString(self) -> str:
        return help_of(self.__doc__ or "")

    def helpUrl(self) -> str:
        return page_url(f"docs/{self.page}")

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        from .dialogs import dialog_for  # qgis_process needs no widgets

        return dialog_for(self, parent)

    def createInstance(self) -> KrigeAlgorithm:
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        for option in declared_options(self.job.request):
            self.addParameter(parameter(option))
        for option in declared_options(self.job.result):
            output = _OUTCOMES.get(option.kind, QgsProcessingOutputNumber)
            self.addOutput(output(option.parameter, tr(option.label)))

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        """Leave the paths of layers to the job: it reads more than QGIS, and says why if not."""
        paths = {
            option.parameter
            for option in declared_options(self.job.request)
            if option.kind in VECTOR_KINDS and _left_to_the_job(option, parameters)
        }
        for definition in self.parameterDefinitions():
            name = definition.name()
            if name in paths or definition.checkValueIsAcceptable(parameters.get(name), context):
                continue
            if paths:
                return False, tr("Incorrect parameter value for {}").format(
                    definition.description() if _has_dialogs() else name
                )
            return super().checkParameterValues(parameters, context)
        return True, ""

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        parameters = with_implied_outputs(self, with_layers_found(parameters, context))
        reworded: Callable[[str], str] = str
        try:
            with ExitStack() as cleanup:
                call = Call(self, parameters, context, feedback, cleanup)
                if _has_dialogs():
                    reworded = partial(labelled, labels=labels_of(self.job.request, tr))
                request = self._request(call)
                reworded = relabelling(request, tr) if _has_dialogs() else str
                return self._run(request, ProcessingLog(feedback, reworded), call)
        except CancelledError:
            return {}
        except KrigeError as error:
            message = reworded(str(error))
        # Raised out here, it carries no chain of causes for QGIS to print as a traceback.
        raise QgsProcessingException(message)

    def _request(self, call: Call) -> Request:
        options = list(declared_options(self.job.request))
        values: dict[str, Any] = {
            option.name: (destination if option.kind in OUTPUT_KINDS else value)(option, call)
            for option in options
        }
        if values.get("threads") is None:
            values["threads"] = max_threads(call.context)
        request = build(self.job.request, values)
        for option in options:
            if option.kind is Kind.FEATURES_OUTPUT and values[option.name]:
                check_sink(option, input_paths(request), call)
        return request

    def _run(self, request: Request, log: Feedback, call: Call) -> dict[str, Any]:
        renamed: dict[str, str] = {}
        existing = [path for path in request.files() if os.path.exists(path)]
        result = self.job.run(request, log, renamed)
        DESKTOP.reopen([path for path in existing if path not in renamed])
        load_renamed(renamed, call.context)
        outputs = {option.parameter: _plain(renamed.get(v, v)) for option, v in settings(result)}
        place = partial(rasters_beneath, id_in_project("INPUT", call))
        for option, given in settings(request):
            if option.kind in OUTPUT_KINDS and given:
                path = renamed.get(given, given)
                outputs[option.parameter] = layer = deliver(option, path, call)
                name_result(layer, option, request, call)
                if style := self.styles_for(request).get(option.parameter):
                    style_on_loading(layer, path, style, call.context, place)
        self.present(request, result, renamed, call)
        return outputs

    def styles_for(self, request: Any) -> Mapping[str, Style]:
        return self.styles

    def present(self, request: Any, result: Any, renamed: Mapping[str, str], call: Call) -> None:
        """Have Processing load what is not a destination of its own."""


def _has_dialogs() -> bool:
    """Where it has, users know a parameter by its label, and elsewhere by its name."""
    return bool(QgsApplication.platform() != "qgis_process")


def _left_to_the_job(option: Option, parameters: dict[str, Any]) -> bool:
    given = parameters.get(option.parameter)
    # QGIS lets only a feature source be a selection, and such an input may be a raster too.
    selection = isinstance(given, QgsProcessingFeatureSourceDefinition)
    return is_path(given) or (selection and option.kind is Kind.LAYER)


def tags_of(*keywords: str) -> list[str]:
    """Return the English tags too: users of any language search for them."""
    lists = (f"{words}, {tr(words)}" for words in ("kriging, geostatistics", *keywords))
    return list(dict.fromkeys(word.strip() for words in lists for word in words.split(",")))


def help_of(docstring: str) -> str:
    """Return a docstring as translated help text, with one line for each paragraph."""
    return "\n".join(tr(" ".join(paragraph.split())) for paragraph in docstring.split("\n\n"))


def _plain(outcome: Any) -> Any:
    """Return Python's own types: Processing turns a numpy scalar into an empty string."""
    outcome = outcome.item() if hasattr(outcome, "item") else outcome
    return None if isinstance(outcome, float) and not math.isfinite(outcome) else outcome
