"""No tool on points names a parameter that it lacks, or advises one that was given."""

import re
import sys
import warnings

import numpy as np
import pytest

import krige
from gis_support import box, run, write_layer, write_points
from krige.errors import KrigeError
from krige.feedback import SILENT
from krige.gis.sources import Place
from krige.jobs.base.catalogue import JOBS, job_for
from krige.jobs.base.options import declared_options
from krige.parallel import interruptible, threaded_map
from krige.remedies import advised, if_set, if_unset, offering
from support import Log, scattered

TAKES = {command: {o.name for o in declared_options(job_for(command).request)} for command in JOBS}
ON_POINTS = [command for command in JOBS if "missing_value" in TAKES[command]]
PARAMETERS = {name.upper() for names in TAKES.values() for name in names} - {"DEM"}
# A corner of the square that is mapped.
XY = np.indices((6, 6)).reshape(2, -1).T * 35 + 20 + scattered(36, side=10)
SLOPE = XY[:, 0] / 20 + np.sin(XY[:, 1] / 30) + scattered(36, 1, 0.2)[:, 0]
# Far too sure of itself, and so smooth that it runs on beyond the points.
BOLD = "nugget(1e-7) + gaussian(sill=1e-3, range=400)"


def named_in(text):
    return set(re.findall(r"\b[A-Z][A-Z_]+\b", re.sub(r"'[^' ]*'", "", text))) & PARAMETERS


def advised_in(text):
    """The parameters that a text asks to be given. Changing a given one takes other verbs."""
    return set(re.findall(r"\b(?:[Gg]ive|[Ss]et|[Ss]witch|as|with) (?:an? )?([A-Z_]{3,})", text))


def messages(command, folder, name, xy, values, crs="EPSG:32633", **settings):
    """Run a tool with those of the settings that it takes. Return its words and what was given."""
    path = folder / f"{name}.gpkg"
    other = values
    if values.dtype.kind == "f":
        other = np.where(values == -9999, values, values + np.cos(xy[:, 1] / 40))
    if command == "arealkriging":
        write_layer(path, [box(x - 9, x + 9, y - 9, y + 9) for x, y in xy], crs, v=values)
    elif command == "spacetimekriging":
        days = np.repeat([1.0, 2.0], len(xy))
        write_points(path, np.tile(xy, (2, 1)), crs, v=np.r_[values, other], day=days)
    else:
        write_points(path, xy, crs, v=values, w=other)
    has_map = "targets" in TAKES[command]
    usual = {
        "input": path,
        "field": "v",
        "fields": ("v",),
        "east_field": "v",
        "north_field": "w",
        "law": "none",
        "secondary_fields": ("w",),
        "time_field": "day",
        "times": "1",
        "form": None if {"model", "model_file"} & set(settings) else "metric",
        "realisations": 1,
        "samples": 1,
        "point": Place(100, 100),
        "cell_size": 100.0,
        "resolution": 100.0,
        "output": folder / f"out_{name}.{'tif' if has_map else 'gpkg'}",
        "output_folder": folder / name,
    }
    options = {key: value for key, value in {**usual, **settings}.items() if key in TAKES[command]}
    log = Log()
    try:
        run(job_for(command), log, **options)
    except KrigeError as error:
        log.warn(str(error))
    return log.text, {key.upper() for key in options}


@pytest.mark.parametrize("command", ON_POINTS)
def test_a_tool_advises_only_what_it_offers_and_what_was_not_given(command, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # a report's figures are slow
    square = write_layer(tmp_path / "square.gpkg", [box(0, 1000, 0, 1000)])
    speck = write_layer(tmp_path / "speck.gpkg", [box(100, 101, 100, 101), box(601, 602, 1, 2)])
    saved, junk = tmp_path / "bold.json", tmp_path / "junk.json"
    krige.VariogramModel(BOLD).save(saved)
    junk.write_text("{}", "utf-8")
    in_degrees = tmp_path / "degrees.json"
    in_degrees.write_text(saved.read_text("utf-8").replace("map unit", "degree"), "utf-8")
    bold = {"model": BOLD} if "model" in TAKES[command] else {"model_file": saved}
    if command == "spacetimekriging":
        bold = {"model": "metric(joint=gaussian(sill=1e-3, range=400), speed=50) + nugget(1e-7)"}
    coded = np.where(np.arange(36) < 2, -9999, SLOPE)
    everything = {
        "mask": square,
        "local_variance": "on",
        "minimum": -1e6,
        "maximum": 1e6,
        "keep_outliers": True,
        "missing_value": -1.0,
        "source_crs": "EPSG:32633",
    }
    runs = [
        ("bold", XY, SLOPE, {"mask": square, **bold}),
        ("given", XY, coded, {**everything, **bold}),
        ("repeats", np.tile(XY[:6], (2, 1)), SLOPE[:12], {"mask": speck, **bold}),
        ("few", XY[:2], SLOPE[:2], {}),
        ("text", XY, np.array(["sand", "clay"] * 18), {"thresholds": "1"}),
        ("one place", 0 * XY, SLOPE, bold),
        ("no CRS", XY / 1000 + 50, SLOPE, {"crs": None, **bold}),
        ("metres", XY * 1000, SLOPE, {"crs": "EPSG:4326"}),
        ("junk", XY, SLOPE, {"model_file": junk}),
        ("unit", XY, SLOPE, {"model_file": in_degrees}),
        ("depth", XY, SLOPE, {"model": "exponential(range=90, vertical_range=2)", "samples": 0}),
    ]
    heard = {}
    for name, xy, values, settings in runs:
        text, given = messages(command, tmp_path, name, xy, values, **settings)
        assert named_in(text) <= {option.upper() for option in TAKES[command]}, text
        assert not advised_in(text) & given, text
        assert "settings blank" not in text or given & {"MODEL", "MODEL_FILE"}, text
        heard[name] = text
    assert "CRS" not in heard["text"] and "are not degrees" in heard["metres"]
    assert "code for a missing value" in heard["given"]
    if command in ("map", "grid", "vectorkriging", "indicatorkriging"):
        assert "Sample the gaps." in heard["bold"]


def test_the_automatic_model_and_its_local_variance_are_advised_only_to_those_without(tmp_path):
    def advice(name, **settings):
        return messages("grid", tmp_path, name, XY, SLOPE, **settings)[0]

    assert "settings blank to have it fitted, switch LOCAL_VARIANCE on" in advice("a", model=BOLD)
    assert "'Universal kriging' follows it better" in advice("b", model=BOLD)
    assert not re.search("LOCAL_VARIANCE|settings blank", advice("c"))
    assert "a TREND of 1 follows" in messages("crossvalidate", tmp_path, "d", XY, SLOPE)[0]
    assert "follow a trend" not in messages("map", tmp_path, "e", XY, SLOPE)[0]


def test_the_array_api_names_no_parameter_of_the_dialogs(tmp_path):
    junk = tmp_path / "junk.json"
    junk.write_text("{}", "utf-8")
    calls = [
        lambda: krige.fit(XY[:2], SLOPE[:2]),
        lambda: krige.fit(XY, SLOPE - 5, transform="log"),
        lambda: krige.fit(XY, SLOPE, "exponential(vertical_range=2)"),
        lambda: krige.fit(XY, SLOPE, BOLD, minimum=5),
        lambda: krige.VariogramModel.load(junk),
    ]
    for call in calls:
        with warnings.catch_warnings(), pytest.raises((KrigeError, UserWarning)) as raised:
            warnings.simplefilter("error")
            call()
        assert not named_in(str(raised.value))


def test_remedies_are_chosen_in_worker_threads_too_and_the_offer_ends_with_its_block():
    def message(*_):
        return advised("Why.", if_unset("A", "give A"), if_set("B", "lower B"), when="If so")

    with offering(["A", "B"], given=["B"]):
        (threaded,) = threaded_map(message, [0], 2, SILENT)
        assert threaded == interruptible(message, SILENT) == "Why. If so, give A, or lower B."
    with offering([]):
        assert message() == "Why."
    assert message() == "Why. If so, give A."
