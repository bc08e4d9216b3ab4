"""What differs between QGIS 3.22 and 4. No other file asks for the version."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsField,
    QgsMapLayerProxyModel,
    QgsPalLayerSettings,
    QgsProcessing,
    QgsProcessingFeatureSource,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterNumber,
    QgsTask,
)
from qgis.PyQt.QtCore import QCoreApplication, QMetaType, QVariant

if Qgis.QGIS_VERSION_INT >= 33600:
    ADVANCED = Qgis.ProcessingParameterFlag.Advanced
    DOUBLE = Qgis.ProcessingNumberParameterType.Double
    INTEGER = Qgis.ProcessingNumberParameterType.Integer
    ANY_GEOMETRY = Qgis.ProcessingSourceType.VectorAnyGeometry
    POINT = Qgis.ProcessingSourceType.VectorPoint
    POLYGON = Qgis.ProcessingSourceType.VectorPolygon
    TABLE = Qgis.ProcessingSourceType.Vector
    RASTER = Qgis.ProcessingSourceType.Raster
    SKIP_VALIDITY_CHECKS = Qgis.ProcessingFeatureSourceFlag.SkipGeometryValidityChecks
    _WKT2 = Qgis.CrsWktVariant.Preferred
else:
    ADVANCED = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    DOUBLE = QgsProcessingParameterNumber.Type.Double
    INTEGER = QgsProcessingParameterNumber.Type.Integer
    ANY_GEOMETRY = QgsProcessing.SourceType.TypeVectorAnyGeometry
    POINT = QgsProcessing.SourceType.TypeVectorPoint
    POLYGON = QgsProcessing.SourceType.TypeVectorPolygon
    TABLE = QgsProcessing.SourceType.TypeVector
    RASTER = QgsProcessing.SourceType.TypeRaster
    SKIP_VALIDITY_CHECKS = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    _WKT2 = QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED

if Qgis.QGIS_VERSION_INT >= 32600:
    ALONG_LINES = Qgis.LabelPlacement.Line
else:
    ALONG_LINES = QgsPalLayerSettings.Placement.Line


def crs_text(crs: Any) -> str | None:
    """Return a QGIS CRS as the core takes it."""
    if not crs.isValid():
        return None
    return str(crs.authid() if crs.authid().startswith("EPSG:") else crs.toWkt(_WKT2))


def whole_number_field(name: str) -> Any:
    kinds = QMetaType.Type if Qgis.QGIS_VERSION_INT >= 33800 else QVariant
    return QgsField(name, kinds.LongLong)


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
