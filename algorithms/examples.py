"""The models in resources/models, as the toolbox offers them."""

from __future__ import annotations

import html
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import QgsProcessingModelAlgorithm
from qgis.PyQt.QtGui import QIcon

from .base import GROUPS, ICONS, help_of, tags_of
from .compat import tr
from .instances import remember
from .manual import page_url
from .styles import Style, features, style_on_loading
from .styles.placing import arrange

MODELS = ICONS.parent / "models"


class Example(QgsProcessingModelAlgorithm):
    """A model with an id that stays, whatever its title. The docstring is its help panel."""

    identifier: ClassVar[str]
    file: ClassVar[str]
    keywords: ClassVar[str]
    style: ClassVar[Style | None] = None  # for the features that QGIS's own tools write

    def __init__(self) -> None:
        super().__init__()
        remember(self)
        self.fromFile(str(self.path()))
        for definition in self.parameterDefinitions():
            definition.setDescription(tr(definition.description()))
            definition.setHelp(tr(definition.help()))

    @classmethod
    def path(cls) -> Path:
        """Return the model's file."""
        return MODELS / f"{cls.file}.model3"

    def initAlgorithm(self, config: Any = None) -> None:
        """The file holds the parameters."""

    def createInstance(self) -> Example:
        return type(self)()

    def name(self) -> str:
        return self.identifier

    def displayName(self) -> str:
        return tr(super().displayName())

    def groupId(self) -> str:
        return "examples"

    def group(self) -> str:
        return tr(GROUPS["examples"])

    def tags(self) -> list[str]:
        return tags_of("example, model", self.keywords)

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(ICONS / "examples.svg")

    def shortHelpString(self) -> str:
        hint = tr("To change it, open this file in the model designer, and save a copy: {}")
        return f"{help_of(self.__doc__ or '')}\n{hint.format(html.escape(str(self.path())))}"

    def helpUrl(self) -> str:
        return page_url("docs/in-qgis")

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        """Style what QGIS's own tools have made, and keep it above the map that it came from."""
        loading = context.layersToLoadOnCompletion().items()
        made = [layer for layer, details in loading if details.postProcessor() is None]
        place = partial(arrange, made, None)
        for layer, details in loading:
            if layer in made:
                style_on_loading(layer, layer, type(self).style, context, place)
            else:
                details.postProcessor().placings.append(place)
        return {}


class ContoursFromPoints(Example):
    """Fits a variogram, kriges the points with it, and draws the map's contours.

    It shows how a saved model passes from one tool to the next. Choose an interval that suits the
    field: about a tenth of its range. For the map alone, use ordinary kriging.
    """

    identifier = "examplecontours"
    file = "contours_from_points"
    keywords = "contour, isoline, variogram"
    style = features.contours


class FilledHillshade(Example):
    """Fills a DEM's holes and shades the result, which shows at a glance whether the fills blend
    in.

    For masks, areas to cut out and other methods, use "Fill holes" itself.
    """

    identifier = "examplehillshade"
    file = "filled_hillshade"
    keywords = "DEM, hillshade, relief, void"


class RiskZones(Example):
    """Outlines where a value exceeds a limit with a probability of at least 10%, 50% and 90%.

    The field "risk" holds that percentage. For several limits, or for classes, use indicator
    kriging itself.
    """

    identifier = "examplerisk"
    file = "risk_zones"
    keywords = "risk, probability, threshold, polygons, contamination"
    style = features.zones


EXAMPLES = (ContoursFromPoints, FilledHillshade, RiskZones)
