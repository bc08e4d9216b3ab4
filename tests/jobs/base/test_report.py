import html
import re
import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from gis_support import read_raster, run, write_points
from krige.cli import main
from krige.gis.sources import Extent
from krige.jobs.base.labels import labelled
from krige.jobs.kriging.linear import ORDINARY
from krige.report.figures import frame_map
from shell_support import split_command
from support import Log, meuse, scattered

NAME = "<script>'z$n$\"</script>"


def report(folder, **options):
    xy, zinc = meuse()
    points = write_points(
        folder / "a & b.gpkg", xy, "EPSG:28992", **{NAME: np.append(np.nan, zinc[1:])}
    )
    run(
        ORDINARY,
        input=points,
        field=NAME,
        cell_size=100.0,
        output=folder / "map.tif",
        report=folder / "r.html",
        **options,
    )
    return (folder / "r.html").read_text("utf-8")


def test_it_is_whole_in_itself_and_its_command_repeats_the_run(tmp_path):
    extent = Extent(179_000, 181_000, 330_000, 333_000, "EPSG:28992")
    text = report(
        tmp_path, extent=extent, family="spherical", block=True, extra_bands=("lower", "upper")
    )
    assert "<script" not in text
    assert text.count("<img") == text.count('src="data:image/png') == 6
    assert not re.search(r"https?:|href", re.sub(r'src="data[^"]*"', "", text))
    assert (
        text.index("The map is") < text.index("<img") < text.index("1 of 155 points have no value")
    )
    *_, processing, cli = map(html.unescape, re.findall(r"<pre>(.*?)</pre>", text))
    assert {"krige:ordinarykriging", "FAMILY=1", "EXTRA_BANDS=1,2", f"FIELD={NAME}"} <= set(
        split_command(processing)
    )
    first = read_raster(tmp_path / "map.tif").bands
    (tmp_path / "map.tif").unlink()
    assert main(split_command(cli)[1:]) == 0
    np.testing.assert_array_equal(read_raster(tmp_path / "map.tif").bands, first)


def test_without_matplotlib_only_the_figures_are_missing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    text = report(tmp_path)
    assert "Install matplotlib" in text and "The map is" in text and "<img" not in text


def test_labels_take_the_place_of_parameters_and_never_of_a_users_words():
    labels = {"MEAN": "Known mean", "MASK": "Boundary"}
    assert labelled("Give MEAN, or the points' MASK.", labels) == (
        "Give “Known mean”, or the points' “Boundary”."
    )
    for own in ("No field 'MEAN'. Use one of: A, MASK.", "See /data/MASK/a and MASK.shp."):
        assert labelled(own, labels) == own


def test_an_outlier_is_named_as_its_owner_knows_it(tmp_path):
    xy, log = scattered(80), Log()
    values = xy[:, 0] / 100 + 90 * (np.arange(80) == 6)
    names = [f"W-{100 + number}" for number in range(80)]
    points = write_points(tmp_path / "p.gpkg", xy, head=values, well_id=names)
    run(ORDINARY, log, input=points, field="head", cell_size=100.0, output=tmp_path / "m.tif")
    assert "feature 7 (well_id 'W-106') is" in log.text


def test_a_cell_size_in_the_wrong_unit_gets_no_good_verdict(tmp_path):
    xy, log = scattered(80) / 1e5 + [11, 48], Log()
    points = write_points(tmp_path / "p.gpkg", xy, "EPSG:4326", v=xy[:, 0])
    run(ORDINARY, log, input=points, field="v", cell_size=5.0, output=tmp_path / "m.tif")
    assert "The cell size is 5 (degree)" in log.warnings[0]
    assert "its cells are too large" in log.text and "good" not in log.text


def test_the_scale_bar_is_as_long_as_it_says():
    figure = Figure()
    FigureCanvasAgg(figure)
    axes = figure.add_subplot(xlim=(10, 10.1), ylim=(59.98, 60.02))
    frame_map(axes, "EPSG:4326")
    figure.canvas.draw()
    (bar,) = axes.artists[0].findobj(Rectangle)
    assert [text.get_text() for text in axes.artists[0].findobj(Text)] == ["2 km"]
    # A degree of longitude at 60° is 55.8 km.
    share = bar.get_window_extent().width / axes.get_window_extent().width
    assert share * 5580 == pytest.approx(2000, rel=0.01)
