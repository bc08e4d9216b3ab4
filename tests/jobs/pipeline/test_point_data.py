"""What is found as points are read reaches the log and the verdict, in the words of each tool."""

import numpy as np
import pytest

from gis_support import box, read_raster, reproject, run, write_layer, write_points, write_raster
from krige.errors import InputError
from krige.gis.sources import Extent, RasterSource, VectorSource
from krige.jobs.kriging.linear import ORDINARY
from krige.jobs.mapping.job import JOB as MAKE_MAP
from krige.jobs.pipeline import pooled_rows
from krige.jobs.pipeline.options import PointOptions
from krige.jobs.pipeline.point_data import load_point_data
from krige.jobs.pipeline.purpose import Purpose
from krige.jobs.probabilities import indicator
from support import MEUSE, Log, scattered

CRS = "EPSG:32633"
CORNER = np.array([500_000, 5_000_000])
XY = scattered(60)
SMOOTH = np.sin(XY[:, 0] / 300) + np.cos(XY[:, 1] / 250)


def table(folder, xy, **columns):
    rows = zip(*(xy + CORNER).T, *columns.values())
    lines = [",".join(map(str, row)) for row in (["x", "y", *columns], *rows)]
    (folder / "points.csv").write_text("\n".join(lines), "utf-8")
    return VectorSource(str(folder / "points.csv"), crs=CRS)


def wanted_around(kind, xy, folder):
    """Return a purpose that asks for estimates around a place."""
    x, y = xy + CORNER
    if kind == "extent":
        return Purpose(extent=Extent(x - 50, x + 50, y - 50, y + 50))
    if kind == "template":
        path = write_raster(folder / "t.tif", np.ones((2, 2)), (x - 50, 50, 0, y + 50, 0, -50))
        return Purpose(template=RasterSource(str(path)))
    degrees = reproject(np.array([[x + 100.0, y]]), CRS, "EPSG:4326")
    path = write_points(folder / "t.gpkg", degrees, "EPSG:4326", v=[0.0])
    return Purpose(targets=VectorSource(str(path)))


@pytest.mark.parametrize("kind", ["extent", "template", "targets"])
@pytest.mark.parametrize(("wanted", "count"), [((6000, 500), 61), ((500, 500), 60)])
def test_a_far_point_is_kept_where_estimates_are_wanted(tmp_path, kind, wanted, count):
    source = table(tmp_path, np.r_[XY, [[6000, 500]]], v=np.r_[SMOOTH, 9])
    options = PointOptions(source, "v", purpose=wanted_around(kind, np.array(wanted), tmp_path))
    assert len(load_point_data(options, Log()).observations) == count


@pytest.mark.parametrize("job", [MAKE_MAP, ORDINARY, indicator.JOB])
def test_only_the_far_point_outside_the_boundary_is_skipped(tmp_path, job):
    xy = np.r_[XY, [[6000, 500], [500, 9000]]]
    source, log = table(tmp_path, xy, v=np.r_[SMOOTH, 1, 1]), Log()
    mask = write_layer(tmp_path / "m.gpkg", [box(500_000, 506_100, 5_000_000, 5_001_000)], CRS)
    options = {"field": "v", "cell_size": 200, "output": tmp_path / "o.tif"}
    if job is MAKE_MAP:
        options = {"fields": ("v",), "resolution": 200, "output_folder": tmp_path}
    run(job, log, input=source, mask=mask, **options)
    assert "1 point (row 63 at" in log.text


def test_pooled_depths_cap_the_verdict_and_get_the_tools_own_remedy(tmp_path):
    depth = np.tile([10, 30, 50], 60)
    values = np.repeat(SMOOTH, 3) - depth / 40
    source, log = table(tmp_path, np.repeat(XY, 3, axis=0), cm=depth, v=values), Log()
    made = run(MAKE_MAP, log, input=source, fields=("v",), resolution=100, output_folder=tmp_path)
    assert "is fair" in made.verdict and "3 groups of 'cm'" in made.verdict
    assert "'10' is about 1 higher than '50'" in log.text
    assert "DEPTH_FIELD" not in log.text and "space-time" not in log.text
    for depth_field, advised in ((None, True), ("cm", False)):
        log, options = Log(), {"cell_size": 200, "output": tmp_path / "o.tif"}
        run(ORDINARY, log, input=source, field="v", depth_field=depth_field, **options)
        assert ("DEPTH_FIELD" in log.text) == advised


def test_timestamps_are_grouped_by_day_and_seconds_are_not(tmp_path):
    visit, xy = np.arange(120) % 2, np.repeat(XY, 2, axis=0)
    values = np.repeat(SMOOTH, 2) + visit
    for days, groups in ((1 + visit, ["2024-05-01", "2024-05-02"]), (1 + 0 * visit, None)):
        times = [f"2024-05-0{day} 09:{n // 2:02}:0{n % 2}" for n, day in enumerate(days)]
        source = table(tmp_path, xy, at=times, v=values)
        pooling = load_point_data(PointOptions(source, "v"), Log()).pooling
        assert (pooling and list(pooling.offsets)) == groups


@pytest.mark.parametrize(("offset", "column", "last_row"), [(3, "flight", 599), (0, None, 99)])
def test_a_long_file_is_read_again_only_if_its_end_is_another_survey(
    tmp_path, monkeypatch, offset, column, last_row
):
    read_rows, last_rows = pooled_rows._read_rows, []

    def recording(layer, indices, rows, feedback):
        last_rows.append(rows[-1])
        return read_rows(layer, indices, rows, feedback)

    monkeypatch.setattr(pooled_rows, "_FIRST_ROWS", 100)
    monkeypatch.setattr(pooled_rows, "_read_rows", recording)
    xy, flight = scattered(600), np.arange(600) // 300
    source = table(tmp_path, xy, flight=flight, v=np.sin(xy[:, 0] / 300) + offset * flight)
    pooling = load_point_data(PointOptions(source, "v"), Log()).pooling
    assert (pooling and pooling.column) == column and last_rows == [last_row]


def test_directions_are_not_called_good(tmp_path):
    options = {"fields": ("wind_dir",), "resolution": 100, "output_folder": tmp_path}
    for mean, warned in ((0, True), (180, False)):
        degrees = (mean + 20 * (SMOOTH - SMOOTH.mean())) % 360
        log, source = Log(), table(tmp_path, XY, wind_dir=degrees)
        verdict = run(MAKE_MAP, log, input=source, **options).verdict
        assert ("directions" in verdict) == ("vector kriging" in log.text) == warned
        assert ("good" in verdict) != warned


def test_class_codes_are_sent_to_the_tool_that_takes_them(tmp_path):
    for job, warned in ((ORDINARY, True), (indicator.JOB, False)):
        log = Log()
        run(job, log, input=MEUSE, field="soil", cell_size=200, output=tmp_path / "o.tif")
        assert ("Use indicator kriging" in log.text) == warned
    with pytest.raises(InputError, match="indicator kriging"):
        load_point_data(PointOptions(table(tmp_path, XY, use=["Ah", "W"] * 30), "use"), Log())


@pytest.mark.parametrize(
    ("has_boundary", "effect", "used"), [(False, 0.15, True), (True, 0.15, False), (True, 3, True)]
)
def test_a_raster_may_leave_out_the_sea_but_land_only_for_a_large_gain(
    tmp_path, has_boundary, effect, used
):
    random = np.random.default_rng(0)
    heights = random.normal(size=(20, 20))
    rows, columns = np.indices(heights.shape)
    heights[(rows // 2 + columns // 2) % 2 == 0] = np.nan
    on_land = random.choice(np.flatnonzero(np.isfinite(heights)), 100, replace=False)
    xy = np.column_stack([columns.flat[on_land], 19 - rows.flat[on_land]]) * 50 + 25
    values = effect * heights.flat[on_land] + random.normal(0, 0.2, 100)
    dem = write_raster(tmp_path / "dem.tif", heights, (CORNER[0], 50, 0, CORNER[1] + 1000, 0, -50))
    log, options = Log(), {"resolution": 50, "output_folder": tmp_path / "maps"}
    if has_boundary:
        options["mask"] = write_layer(
            tmp_path / "m.gpkg", [box(500_000, 501_000, 5_000_000, 5_001_000)], CRS
        )
    source = table(tmp_path, xy, v=values)
    made = run(MAKE_MAP, log, input=source, fields=("v",), covariates=(dem,), **options)
    assert ("is left empty, as 'dem.tif'" in log.text) == used
    assert ("'dem.tif' was not used: it lowers" in log.text) != used
    assert (np.isfinite(read_raster(made.output).bands[0]).sum() <= 200) == used
