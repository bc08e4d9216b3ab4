"""The Processing provider."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

_ICON = str(Path(__file__).parent.parent / "resources" / "icons" / "krige.svg")


class KrigeProvider(QgsProcessingProvider):
    """Offers the algorithms or, where a package is missing, the `problem` in their place."""

    def __init__(self, problem: str | None = None) -> None:
        super().__init__()
        self._problem = problem

    def id(self) -> str:
        return "krige"

    def name(self) -> str:
        return "Krige"

    def icon(self) -> QIcon:
        return QIcon(_ICON)

    def svgIconPath(self) -> str:
        return _ICON

    def warningMessage(self) -> str:
        return self._problem or ""

    def loadAlgorithms(self) -> None:
        if self._problem:
            return
        from ..algorithms import ALGORITHMS
        from ..algorithms.examples import EXAMPLES

        for algorithm in (*ALGORITHMS, *EXAMPLES):
            self.addAlgorithm(algorithm())

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[Any]:
        """QGIS 4 asks this, in place of the next."""
        from ..algorithms.compat import raster_format

        return [raster_format(driver, ending) for ending, driver in self._formats().items()]

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return list(self._formats())

    def defaultRasterFileFormat(self) -> str:
        """QGIS 4 asks this, in place of the next. The user's own default may hold one band only."""
        return "GTiff"

    def defaultRasterFileExtension(self) -> str:
        return "tif"

    def _formats(self) -> dict[str, str]:
        if self._problem:
            return {"tif": "GTiff"}
        from ..krige.gis.band_export import raster_formats

        return raster_formats()

    def supportsNonFileBasedOutput(self) -> bool:
        return True
