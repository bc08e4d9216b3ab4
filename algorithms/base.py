"""The base of all algorithms: describes a job to Processing."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputHtml,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputString,
)
from qgis.PyQt.QtGui import QIcon

from ..krige.jobs.base.job import Job
from ..krige.jobs.base.options import Kind, Option, declared_options
from .call import Call
from .compat import tr
from .instances import remember
from .log import has_dialogs
from .manual import page_url
from .parameters import VECTOR_KINDS, parameter
from .run import Run
from .sources import is_path
from .styles import Style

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
BARRIERS = "barriers, faults, coastline, shoreline, lake, estuary"
ICONS = Path(__file__).parent.parent / "resources" / "icons"
_OUTCOMES = {
    Kind.TEXT: QgsProcessingOutputString,
    Kind.RASTER: QgsProcessingOutputRasterLayer,
    Kind.FILE: QgsProcessingOutputHtml,
}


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
        self._run: Run | None = None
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
        if any(option.name == "barriers" for option in declared_options(self.job.request)):
            shared.append(BARRIERS)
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
                    definition.description() if has_dialogs() else name
                )
            return super().checkParameterValues(parameters, context)
        return True, ""

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        """Take the inputs while QGIS is on its main thread, and before the user changes them."""
        self._run = Run(self, parameters, context, feedback)
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        if self._run is None or self._run.started:  # a script may call this method by itself
            self._run = Run(self, parameters, context, feedback)
        return self._run.execute(self, context, feedback)

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        run = self._run
        self._run = None
        if run is not None:
            run.finish(context)
        return {}

    def shows_verdict(self) -> bool:
        """Tell whether the job's verdict is on its result, and so belongs in the message bar."""
        return self.section in ("start", "interpolate")

    def styles_for(self, request: Any) -> Mapping[str, Style]:
        """Return the style of each output, for a tool whose styles depend on the request."""
        return self.styles

    def present(
        self, result: Any, renamed: Mapping[str, str], points: str | None, call: Call
    ) -> None:
        """Have Processing load what is not a destination of its own.

        `points` is the id of the input's layer, if that is in the project.
        """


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
