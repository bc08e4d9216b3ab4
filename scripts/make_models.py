"""Writes the example models to resources/models.

Run it with the oldest QGIS that is supported: newer ones read its files, and keep its names.
"""

from __future__ import annotations

from typing import Any

from headless import ROOT, provider
from qgis import core
from qgis.PyQt.QtCore import QPointF

Source = core.QgsProcessingModelChildParameterSource
given, result = Source.fromModelParameter, Source.fromChildOutput


class Sketch:
    """A model under construction: inputs in a row, and steps below each other."""

    def __init__(self, title: str) -> None:
        self.model = core.QgsProcessingModelAlgorithm(title, "Krige examples")

    def ask(self, definition: Any, help: str) -> None:
        self.model.setHelpContent({**self.model.helpContent(), definition.name(): help})
        box = core.QgsProcessingModelParameter(definition.name())
        box.setPosition(QPointF(130 + 230 * len(self.model.parameterComponents()), 50))
        self.model.addModelParameter(definition, box)
        order = [known.parameterName() for known in self.model.orderedParameters()]
        order.remove(definition.name())
        self.model.setParameterOrder([*order, definition.name()])

    def ask_for_points(self) -> None:
        points = [core.QgsProcessing.SourceType.TypeVectorPoint]
        self.ask(
            core.QgsProcessingParameterFeatureSource("INPUT", "Points", points), "The samples."
        )
        field = core.QgsProcessingParameterField("FIELD", "Value field", None, "INPUT")
        self.ask(field, "The value to krige.")

    def ask_for_mask(self) -> None:
        polygons = [core.QgsProcessing.SourceType.TypeVectorPolygon]
        label = "Boundary (polygons to map within)"
        mask = core.QgsProcessingParameterFeatureSource("MASK", label, polygons, optional=True)
        self.ask(mask, "Left blank, the map fills the box around the points.")

    def ask_for_number(
        self, name: str, label: str, help: str, default: float | None = None
    ) -> None:
        double = core.QgsProcessingParameterNumber.Type.Double
        self.ask(core.QgsProcessingParameterNumber(name, label, double, default), help)

    def step(self, name: str, algorithm: str, outputs: dict[str, str], **parameters: Any) -> None:
        """Add a step. `outputs` names those that the model hands back."""
        child = core.QgsProcessingModelChildAlgorithm(algorithm)
        child.setChildId(name)
        child.setDescription(child.algorithm().displayName())
        top = 190 + 130 * len(self.model.childAlgorithms())
        child.setPosition(QPointF(300, top))
        # The model designer wants a value for each parameter, even where there is a default.
        defaults = {
            definition.name(): definition.defaultValue()
            for definition in child.algorithm().parameterDefinitions()
            if not definition.isDestination() and definition.defaultValue() not in (None, "")
        }
        for key, value in {**defaults, **parameters}.items():
            source = value if isinstance(value, Source) else Source.fromStaticValue(value)
            child.addParameterSources(key, [source])
        boxes = {}
        for key, label in outputs.items():
            box = boxes[label] = core.QgsProcessingModelOutput(label, label)
            box.setChildId(name)
            box.setChildOutputName(key)
            box.setPosition(QPointF(600, top + 50))
        child.setModelOutputs(boxes)
        self.model.addChildAlgorithm(child)

    def save(self, name: str) -> None:
        self.model.updateDestinationParameters()
        valid, problems = self.model.validate()
        if not (valid and self.model.toFile(str(ROOT / "resources" / "models" / f"{name}.model3"))):
            raise SystemExit(f"{name} was not written: {problems}")


def contours_from_points() -> Sketch:
    sketch = Sketch("Contours from points")
    sketch.ask_for_points()
    sketch.ask(
        core.QgsProcessingParameterEnum("TRANSFORM", "Transform", ["None", "Logarithm"], False, 0),
        "The logarithm suits skewed values, such as concentrations.",
    )
    sketch.ask_for_number(
        "INTERVAL", "Contour interval (value units)", "The step from one contour to the next.", 100
    )
    sketch.ask_for_mask()
    points = {"INPUT": given("INPUT"), "FIELD": given("FIELD")}
    report = {"REPORT": "Report"}
    sketch.step("variogram", "krige:variogram", report, **points, TRANSFORM=given("TRANSFORM"))
    sketch.step(
        "kriging",
        "krige:ordinarykriging",
        {"OUTPUT": "Estimate"},
        **points,
        MODEL_FILE=result("variogram", "OUTPUT_MODEL"),
        MASK=given("MASK"),
    )
    sketch.step(
        "contours",
        "gdal:contour",
        {"OUTPUT": "Contours"},
        INPUT=result("kriging", "OUTPUT"),
        BAND=1,
        INTERVAL=given("INTERVAL"),
        FIELD_NAME="level",
    )
    return sketch


def filled_hillshade() -> Sketch:
    sketch = Sketch("Hillshade of a filled DEM")
    sketch.ask(core.QgsProcessingParameterRasterLayer("INPUT", "DEM"), "A DEM with holes.")
    sketch.ask_for_number(
        "Z_FACTOR",
        "Z factor (map units per height unit)",
        "1 where both are metres. For metres on a grid in degrees, 0.000009.",
        1,
    )
    sketch.step("fill", "krige:fillholes", {"OUTPUT": "Heights"}, INPUT=given("INPUT"))
    sketch.step(
        "hillshade",
        "native:hillshade",
        {"OUTPUT": "Hillshade"},
        INPUT=result("fill", "OUTPUT"),
        Z_FACTOR=given("Z_FACTOR"),
        AZIMUTH=315,
        V_ANGLE=45,
    )
    return sketch


def risk_zones() -> Sketch:
    sketch = Sketch("Zones of risk")
    sketch.ask_for_points()
    sketch.ask_for_number(
        "THRESHOLD", "Threshold (value units)", "The limit that values should not exceed.", 500
    )
    sketch.ask_for_mask()
    sketch.step(
        "kriging",
        "krige:indicatorkriging",
        {"OUTPUT": "Probability"},
        INPUT=given("INPUT"),
        FIELD=given("FIELD"),
        THRESHOLDS=given("THRESHOLD"),
        MASK=given("MASK"),
    )
    sketch.step(
        "classes",
        "native:reclassifybytable",
        {},
        INPUT_RASTER=result("kriging", "OUTPUT"),
        RASTER_BAND=1,
        TABLE=[0.1, 0.5, 10, 0.5, 0.9, 50, 0.9, 2, 90],
        RANGE_BOUNDARIES=1,  # each class holds its lower bound
        NODATA_FOR_MISSING=True,
        NO_DATA=-9999,
        DATA_TYPE=1,  # Int16
    )
    sketch.step(
        "zones",
        "gdal:polygonize",
        {"OUTPUT": "Zones"},
        INPUT=result("classes", "OUTPUT"),
        BAND=1,
        FIELD="risk",
    )
    return sketch


if __name__ == "__main__":
    with provider():
        for make in (contours_from_points, filled_hillshade, risk_zones):
            make().save(make.__name__)
