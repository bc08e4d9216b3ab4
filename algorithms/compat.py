"""What differs between QGIS 3.22 and 4. No other file asks for the version."""

from __future__ import annotations

from typing import Any

from qgis import core
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsMapLayerProxyModel,
    QgsPalLayerSettings,
    QgsProcessing,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterNumber,
    QgsProcessingUtils,
    QgsTask,
)
from qgis.PyQt.QtCore import QCoreApplication

if Qgis.QGIS_VERSION_INT >= 33600:
    ADVANCED = Qgis.ProcessingParameterFlag.Advanced
    DOUBLE = Qgis.ProcessingNumberParameterType.Double
    INTEGER = Qgis.ProcessingNumberParameterType.Integer
    ANY_GEOMETRY = Qgis.ProcessingSourceType.VectorAnyGeometry
    POINT = Qgis.ProcessingSourceType.VectorPoint
    LINE = Qgis.ProcessingSourceType.VectorLine
    POLYGON = Qgis.ProcessingSourceType.VectorPolygon
    TABLE = Qgis.ProcessingSourceType.Vector
    RASTER = Qgis.ProcessingSourceType.Raster
    NO_GEOMETRY = Qgis.FeatureRequestFlag.NoGeometry
    _WKT2 = Qgis.CrsWktVariant.Preferred
else:
    ADVANCED = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    DOUBLE = QgsProcessingParameterNumber.Type.Double
    INTEGER = QgsProcessingParameterNumber.Type.Integer
    ANY_GEOMETRY = QgsProcessing.SourceType.TypeVectorAnyGeometry
    POINT = QgsProcessing.SourceType.TypeVectorPoint
    LINE = QgsProcessing.SourceType.TypeVectorLine
    POLYGON = QgsProcessing.SourceType.TypeVectorPolygon
    TABLE = QgsProcessing.SourceType.TypeVector
    RASTER = QgsProcessing.SourceType.TypeRaster
    NO_GEOMETRY = QgsFeatureRequest.Flag.NoGeometry
    _WKT2 = QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED

if Qgis.QGIS_VERSION_INT >= 32600:
    ALONG_LINES = Qgis.LabelPlacement.Line
else:
    ALONG_LINES = QgsPalLayerSettings.Placement.Line

if Qgis.QGIS_VERSION_INT >= 33200:
    ON_LINE = Qgis.LabelLinePlacementFlags(Qgis.LabelLinePlacementFlag.OnLine)
else:
    ON_LINE = core.QgsLabeling.LinePlacementFlags(core.QgsLabeling.LinePlacementFlag.OnLine)


def crs_text(crs: Any) -> str | None:
    """Return a QGIS CRS as the core takes it."""
    if not crs.isValid():
        return None
    return str(crs.authid() if crs.authid().startswith("EPSG:") else crs.toWkt(_WKT2))


def max_threads(context: Any) -> int | None:
    """Return how many threads a run may use; None for all cores."""
    per_context = hasattr(context, "maximumThreads")  # from 3.32 on
    threads = int(context.maximumThreads() if per_context else QgsApplication.maxThreads())
    return threads if threads > 0 else None


def temporary_folder(context: Any) -> str:
    """Return the folder for a run's temporary files, which a context can set from 3.32 on."""
    if hasattr(context, "temporaryFolder"):
        return str(QgsProcessingUtils.tempFolder(context))
    return str(QgsProcessingUtils.tempFolder())


def field_names(algorithm: Any, *where: Any) -> list[str]:
    """Return the value of a parameter that holds several fields."""
    newer = hasattr(algorithm, "parameterAsStrings")
    return list((algorithm.parameterAsStrings if newer else algorithm.parameterAsFields)(*where))


def raster_format(driver: str, extension: str) -> Any:
    """Return a format as a provider of QGIS 4 lists it: at first a tuple, and later a class."""
    pair = getattr(core, "QgsProcessingFormatExtensionPair", None)
    return pair(driver, extension) if pair else (driver, extension)


def dialog_class() -> Any:
    """Return the class of Processing's dialog, which QGIS 4.2 renames."""
    try:
        from processing.gui.algorithm_widget import AlgorithmWidget
    except ImportError:
        from processing.gui.AlgorithmDialog import AlgorithmDialog

        return AlgorithmDialog
    return AlgorithmWidget


def panel_wrappers(panel: Any) -> dict[str, Any]:
    """Return what holds each parameter's widget and label. After QGIS 4.2, a method lists them."""
    if callable(panel.wrappers):
        return {wrapper.parameterDefinition().name(): wrapper for wrapper in panel.wrappers()}
    return dict(panel.wrappers)


def panel_context(panel: Any) -> Any:
    """Return the Processing context of a dialog's panel. After QGIS 4.2, a method gives it."""
    newer = hasattr(panel, "processingContext")
    return panel.processingContext() if newer else panel.processing_context


def show_dialog(dialog: Any) -> None:
    """Show an algorithm's dialog, which from QGIS 4.2 on is a widget in a window or a dock."""
    getattr(dialog, "showWidget", dialog.show)()
    if not dialog.isVisible():
        dialog.window().show()


def type_number(kind: Any) -> int:
    """Return the number of an enum of Qt or QGIS, which on Qt 6 is no integer itself."""
    return int(getattr(kind, "value", kind))


def points_and_tables() -> Any:
    """Return the filter of a layer list that offers what can be kriged."""
    if Qgis.QGIS_VERSION_INT >= 33400:
        return Qgis.LayerFilters(Qgis.LayerFilter.PointLayer | Qgis.LayerFilter.NoGeometry)
    return QgsMapLayerProxyModel.Filter.PointLayer | QgsMapLayerProxyModel.Filter.NoGeometry


def quiet_task_flags() -> Any:
    """Return the flags of a task that its own window reports on."""
    flags = QgsTask.Flag.CanCancel | QgsTask.Flag.CancelWithoutPrompt
    if Qgis.QGIS_VERSION_INT >= 32600:
        flags |= QgsTask.Flag.Hidden | QgsTask.Flag.Silent
    return flags


def pointer_position(event: Any) -> Any:
    """Return where in its widget a mouse event took place, as a QPointF."""
    return event.position() if hasattr(event, "position") else event.localPos()


def tr(text: str) -> str:
    """Translate what users read."""
    return str(QCoreApplication.translate("Krige", text))
