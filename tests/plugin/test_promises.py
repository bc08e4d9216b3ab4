"""What programs, Processing models and saved files rely on from release to release.

tests/fixtures/promised_names.txt may gain lines, and never lose or change one.
"""

import argparse
import inspect
import json

import numpy as np
import pytest

import krige
from gis_support import read_raster, run
from krige.api import results
from krige.cli import parser
from krige.jobs.base.catalogue import job_for
from krige.models.families import FAMILIES
from support import FIXTURES, MEUSE, exponential, meuse, textbook


def processing_names():
    from qgis.core import QgsApplication

    for algorithm in QgsApplication.processingRegistry().providerById("krige").algorithms():
        for parameter in algorithm.parameterDefinitions():
            yield f"{algorithm.id()} takes", f"{parameter.name()}:{parameter.type()}"
        for output in algorithm.outputDefinitions():
            yield f"{algorithm.id()} gives", output.name().replace(" ", "_")


def command_names():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        for action in command._actions:
            yield from ((f"krige {name}", flag) for flag in action.option_strings)
            if str(action.metavar).startswith("{"):
                choices = enumerate(action.metavar.strip("{}").split(","))
                yield from ((f"krige {name} {action.dest}", f"{i}={key}") for i, key in choices)


def python_names():
    yield from (("import krige", name) for name in krige.__all__)
    yield from (("formula", name) for name in FAMILIES)
    for result in (
        results.Estimates,
        results.Bounds,
        results.MeanEstimate,
        results.EmpiricalVariogram,
    ):
        fields = enumerate(result._fields)
        yield from ((f"python result {result.__name__}", f"{i}={name}") for i, name in fields)
    functions = {name: getattr(krige, name) for name in ("fit", "variogram", "fill")}
    for own in (krige.Kriging, krige.KrigingRegressor, krige.VariogramModel):
        special = () if own is krige.Kriging else ("__init__", "__call__")
        names = (name for name in vars(own) if not name.startswith("_") or name in special)
        functions.update({f"{own.__name__}.{name}": getattr(own, name) for name in names})
    for name, function in functions.items():
        signature = inspect.signature(getattr(function, "fget", function))
        for position, argument in enumerate(signature.parameters.values()):
            keyword = argument.kind is argument.KEYWORD_ONLY
            yield f"python {name}", argument.name if keyword else f"{position}={argument.name}"


def offered():
    return [*processing_names(), *command_names(), *python_names()]


def test_every_name_is_kept_and_every_new_one_is_listed(plugin):
    lines = (FIXTURES / "promised_names.txt").read_text().splitlines()
    pairs = (line.split(" | ") for line in lines)
    promised = {(owner, name) for owner, names in pairs for name in names.split()}
    assert not promised - set(offered()), "These were released, and must keep working"
    assert not set(offered()) - promised, "Add these to promised_names.txt, to be kept for good"


def test_no_parameter_that_a_released_model_lacks_is_mandatory(plugin):
    """The modeler calls such a model invalid. A new choice or flag must have `added=True`."""
    from qgis.core import QgsApplication

    lines = (FIXTURES / "mandatory_parameters.txt").read_text().splitlines()
    released = dict(line.split(" | ") for line in lines)
    for name, mandatory in released.items():
        parameters = QgsApplication.processingRegistry().algorithmById(name).parameterDefinitions()
        needed = {p.name() for p in parameters if not p.flags() & p.Flag.FlagOptional}
        assert needed <= set(mandatory.split())


def test_processing_counts_choices_as_the_command_does(plugin):
    from qgis.core import QgsApplication

    family = (
        QgsApplication.processingRegistry()
        .algorithmById("krige:ordinarykriging")
        .parameterDefinition("FAMILY")
    )
    assert family.options()[:5] == ["Automatic", "Spherical", "Exponential", "Gaussian", "Matérn"]


def test_a_variogram_of_format_version_1_opens_whole(tmp_path):
    saved = FIXTURES / "model_v1_variogram.json"
    options = {
        "input": MEUSE,
        "field": "zinc",
        "cell_size": 400.0,
        "extra_bands": ("lower",),
        "confidence": 1.0,
    }
    run(job_for("grid"), **options, model_file=saved, output=tmp_path / "map.tif")
    raster, (xy, zinc) = read_raster(tmp_path / "map.tif"), meuse()
    estimate, variance = textbook(
        xy, 2 * np.sqrt(zinc + 3), raster.centres, exponential(200, 1200, 20)
    )
    bound = ((estimate - 0.0125335 * np.sqrt(variance)) / 2) ** 2 - 3
    np.testing.assert_allclose(raster.bands[2].ravel(), bound, rtol=1e-5)


RECORDS = {"input": FIXTURES / "gstat_space_time_records.csv", "field": "z", "time_field": "day"}
OTHER_KINDS = {
    "cokriging": {"input": MEUSE, "field": "zinc", "secondary_fields": ("lead",)},
    "indicatorkriging": {"input": MEUSE, "field": "zinc", "thresholds": "300, 800"},
    "spacetimekriging": RECORDS,
}


@pytest.mark.parametrize("command", OTHER_KINDS)
def test_the_other_kinds_of_format_version_1_open_whole(tmp_path, command):
    saved, again = FIXTURES / f"model_v1_{command}.json", tmp_path / "again.json"
    outputs = {"cell_size": 1000.0, "output": tmp_path / "map.tif", "output_model": again}
    run(job_for(command), **OTHER_KINDS[command], model_file=saved, **outputs)
    assert {**json.loads(again.read_text()), "version": 1} == json.loads(saved.read_text())
