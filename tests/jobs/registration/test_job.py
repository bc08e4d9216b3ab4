import numpy as np
import pytest
from osgeo import gdal

from gis_support import (
    read_layer,
    read_raster,
    reproject,
    run,
    spatial_reference,
    write_layer,
    write_points,
    write_raster,
)
from krige.errors import CancelledError, InputError
from krige.gis.library import GDAL_VERSION
from krige.jobs.registration.job import JOB
from support import Log, scattered, textbook

SIDE, CRS = 160, "EPSG:32633"
PLACED = (500_000, 10, 0, 5_000_000, 0, -10)
# Each pixel holds its own column and row, so a warped copy shows the whole transform.
RULER = np.indices((SIDE, SIDE))[::-1] + 0.5


def true_place(pixels):
    column, row = np.transpose(pixels)
    x = 500_040 + 9.9 * column + 0.6 * row + 25 * np.sin(row / 35)
    return np.column_stack([x, 4_999_970 - 10.1 * row + 0.5 * column + 30 * np.cos(column / 40)])


def scan(folder, values=RULER, kind=gdal.GDT_Float64):
    path = str(folder / "scan.tif")
    dataset = gdal.GetDriverByName("GTiff").Create(path, SIDE, SIDE, len(values), kind)
    data = np.ascontiguousarray(values, float).tobytes()
    dataset.WriteRaster(0, 0, SIDE, SIDE, data, buf_type=gdal.GDT_Float64)
    return path


def points_file(folder, sources, xy, crs=CRS, extra=(), names="sourceX,sourceY"):
    lines = [f"#CRS: {spatial_reference(crs).ExportToWkt() if crs else ''}"]
    lines.append(f"mapX,mapY,{names},enable,dX,dY,residual")
    lines += [",".join(map(repr, [*r, 1, 0, 0, 0])) for r in np.hstack([xy, sources]).tolist()]
    (folder / "scan.points").write_bytes("\r\n".join([*lines, *extra]).encode())
    return folder / "scan.points"


def registered(folder, pixels, xy, log=None, image=None, **options):
    if GDAL_VERSION < (3, 5):
        pytest.skip("warping needs GDAL 3.5")
    options.setdefault("points_file", None)
    if not options["points_file"] and "links" not in options:
        options["points_file"] = points_file(folder, pixels * [1, -1], xy)
    options.setdefault("resampling", "bilinear")
    result = run(JOB, log, input=image or scan(folder), output=folder / "out.tif", **options)
    return read_raster(folder / "out.tif"), result


def shown(raster):
    """Return the true places of the cells well inside a warped ruler, and what they show."""
    pixels = raster.bands.reshape(2, -1).T
    inside = ((pixels > 3) & (pixels < SIDE - 3)).all(axis=1)
    return raster.centres[inside], pixels[inside]


def misplacement(raster):
    xy, pixels = shown(raster)
    return np.sqrt(np.mean(np.sum((true_place(pixels) - xy) ** 2, axis=1)))


def test_the_spline_is_gdals_thin_plate_transform(tmp_path):
    pixels = scattered(25, side=SIDE)
    xy = true_place(pixels)
    # Cells smaller than the pixels, or GDAL would widen its kernel; and more than the lattice has.
    raster, _ = registered(tmp_path, pixels, xy, model="spline", cell_size=3.4)
    source = gdal.GetDriverByName("MEM").Create("", SIDE, SIDE)
    source.SetGCPs([gdal.GCP(*a, 0, *b) for a, b in zip(xy.tolist(), pixels.tolist())], "")
    places, found = (part[::37] for part in shown(raster))
    expected = gdal.Transformer(source, None, ["METHOD=GCP_TPS"]).TransformPoints(
        1, places.tolist()
    )
    # GDAL 3.10's own way back from the map differs a little from that of 3.6.
    tolerance = 0.005 if GDAL_VERSION < (3, 7) else 0.1
    np.testing.assert_allclose(found, np.array(expected[0])[:, :2], atol=tolerance)
    assert raster.epsg == "32633"
    assert not raster.dataset.GetMetadata("GEOLOCATION")
    assert (np.nanmin(raster.bands, axis=(1, 2)) < 0.6).all()
    assert (np.nanmax(raster.bands, axis=(1, 2)) > SIDE - 0.6).all()


def test_noisy_points_beat_the_spline_and_the_affine(tmp_path):
    pixels = scattered(70, side=SIDE)
    xy = true_place(pixels) + np.random.default_rng(1).normal(0, 8, pixels.shape)
    raster, result = registered(tmp_path, pixels, xy)
    error = misplacement(raster)
    assert error < 0.8 * misplacement(registered(tmp_path, pixels, xy, model="spline")[0])
    assert error < 0.5 * misplacement(registered(tmp_path, pixels, xy, model="error")[0])
    assert 45 < float(result.formula.split("(")[1].split(")")[0]) < 90
    assert 0.88 < result.cv_coverage <= 1


def test_lines_give_the_textbook_field_and_errors(tmp_path):
    pixels = scattered(12, side=SIDE)
    xy, starts = true_place(pixels), pixels * [10, -10] + [500_000, 5_000_000]
    ends = np.hstack([reproject(starts, CRS, "EPSG:4326"), reproject(xy, CRS, "EPSG:4326")])
    lines = ["LINESTRING ({!r} {!r}, {!r} {!r})".format(*row) for row in ends.tolist()]
    log = Log()
    raster, result = registered(
        tmp_path,
        pixels,
        xy,
        log,
        write_raster(tmp_path / "placed.tif", RULER, PLACED),
        links=write_layer(tmp_path / "links.gpkg", [None, *lines], "EPSG:4326"),
        model="error(4) + gaussian(sill=500, range=900)",
        output_displacement=tmp_path / "field.tif",
        output_features=tmp_path / "errors.gpkg",
        report=tmp_path / "report.html",
    )

    def krige(keep, targets):
        def covariance(a, b):
            return 500 * np.exp(-3 * ((a[:, None] - b) ** 2).sum(axis=-1) / 900**2)

        def drift(places):
            return np.column_stack([np.ones(len(places)), places - xy[0]])

        return textbook(xy[keep], (xy - starts)[keep].T, targets, covariance, drift, noise=4)

    field = read_raster(tmp_path / "field.tif")
    assert field.names == ["dx", "dy", "variance"]
    assert field.geotransform == raster.geotransform and field.geotransform[1] == 10
    expected = np.vstack(krige(slice(None), field.centres))
    np.testing.assert_allclose(field.bands.reshape(3, -1), expected, rtol=1e-5, atol=1e-4)
    missed = [krige(np.arange(12) != i, xy[[i]])[0][:, 0] - (xy - starts)[i] for i in range(12)]
    table = read_layer(tmp_path / "errors.gpkg")
    np.testing.assert_allclose(np.c_[table["error_x"], table["error_y"]], missed, atol=1e-4)
    assert result.cv_rmse == pytest.approx(np.sqrt(2 * np.mean(np.square(missed))))
    assert list(table["point"]) == list(range(2, 14))
    assert "1 of 13 features" in log.text
    assert "The largest errors" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("counting", ["map", "negative rows", "positive rows"])
def test_each_way_of_counting_in_a_points_file(tmp_path, counting):
    pixels = scattered(40, side=SIDE)
    sources = {
        "map": pixels * [10, -10] + [500_000, 5_000_000],
        "negative rows": pixels * [1, -1],
        "positive rows": pixels,
    }[counting]
    file = points_file(
        tmp_path, sources, true_place(pixels), None, ["1,2,3,4,0,0,0,0"], "pixelX,pixelY"
    )
    image, log = write_raster(tmp_path / "placed.tif", RULER, PLACED), Log()
    raster, _ = registered(tmp_path, pixels, None, log, image, points_file=file)
    assert misplacement(raster) < 2
    assert "1 disabled control point" in log.text and "taken to be in EPSG:32633" in log.text


def test_a_palette_keeps_its_classes_and_gains_transparency(tmp_path):
    image = scan(tmp_path, [np.where(RULER[0] < 80, 0, 9)], gdal.GDT_Byte)
    table = gdal.ColorTable()
    table.SetColorEntry(9, (200, 10, 20, 255))
    dataset = gdal.Open(image, gdal.GA_Update)
    dataset.GetRasterBand(1).SetColorTable(table)
    dataset = None
    pixels = scattered(10, side=SIDE)
    options = {"resampling": "automatic", "target_crs": "EPSG:4326"}
    raster, _ = registered(tmp_path, pixels, true_place(pixels), None, image, **options)
    assert set(np.unique(raster.bands[0])) == {0, 9}
    assert raster.dataset.GetRasterBand(1).GetColorTable().GetColorEntry(9)[:3] == (200, 10, 20)
    assert raster.dataset.GetRasterBand(2).GetColorInterpretation() == gdal.GCI_AlphaBand
    assert (raster.bands[1] == 255).sum() == pytest.approx(SIDE**2, rel=0.05)
    assert raster.epsg == "4326"


def test_three_points_shift_an_image_with_its_nodata(tmp_path):
    values = RULER[0].copy()
    values[40:60, 40:60] = -9999
    image, log = write_raster(tmp_path / "dem.tif", values, PLACED, nodata=-9999), Log()
    pixels = np.array([[0.0, 0], [150, 10], [20, 140]])
    xy = pixels * [10, -10] + [500_030, 5_000_000]
    raster, result = registered(tmp_path, pixels, xy, log, image, template=image)
    np.testing.assert_allclose(raster.bands[0][:, 3:], values[:, :-3], atol=1e-6)
    assert (raster.bands[0][:, :3] == -9999).all()
    assert np.isnan(result.cv_rmse) and "nothing to check it by" in log.text


def test_a_misplaced_point_and_a_fold_are_named(tmp_path):
    pixels = scattered(30, side=SIDE)
    xy, log = true_place(pixels), Log()
    xy[16] += 400
    registered(tmp_path, pixels, xy, log)
    assert "Check control point 17" in log.text
    registered(tmp_path, pixels, xy, log, model="spline")
    assert "folds" in log.text


def test_bad_input_is_named_and_leaves_no_file(tmp_path):
    pixels = scattered(8, side=SIDE)
    xy, line = true_place(pixels), np.outer(np.arange(8.0), [10, 10])
    (tmp_path / "other.points").write_text("x,y\n1,2")
    dots = write_points(tmp_path / "dots.gpkg", xy)
    for sources, places, options, message in [
        (pixels[:2], xy[:2], {}, "at least 3 control points"),
        (line, xy, {}, "on one line in the image"),
        (pixels + 1000, xy, {}, "8 of 8 control points start outside"),
        (pixels * np.nan, xy, {}, "Line 3 of 'scan.points' lacks a number"),
        (pixels, xy, {"points_file": tmp_path / "other.points"}, "no file of control points"),
        (pixels, xy, {"links": dots}, "no single lines"),
        (pixels, xy, {"links": None}, "as LINKS, or as a POINTS_FILE"),
    ]:
        with pytest.raises(InputError, match=message):
            registered(tmp_path, sources, places, **options)
        assert not (tmp_path / "out.tif").exists()


def test_an_old_gdal_is_named_and_still_gives_the_field(tmp_path, monkeypatch):
    monkeypatch.setattr("krige.jobs.registration.warping.GDAL_VERSION", (3, 4, 3))
    pixels = scattered(8, side=SIDE)
    file = points_file(tmp_path, pixels * [1, -1], true_place(pixels))
    given = {"input": scan(tmp_path), "points_file": file}
    with pytest.raises(InputError, match=r"needs GDAL 3\.5 or later"):
        run(JOB, **given, output=tmp_path / "out.tif")
    run(JOB, **given, output_displacement=tmp_path / "field.tif")
    assert np.isfinite(read_raster(tmp_path / "field.tif").bands).all()


def test_cancelling_the_warp_leaves_no_file(tmp_path):
    pixels, log = scattered(8, side=SIDE), Log(cancel_at=0.25)
    with pytest.raises(CancelledError) as held:
        registered(tmp_path, pixels, true_place(pixels), log, cell_size=0.5, model="spline")
    assert max(log.fractions) < 0.5
    assert not (tmp_path / "out.tif").exists()
    # Windows would refuse this if the error still kept the image open.
    (tmp_path / "scan.tif").unlink()
    del held
