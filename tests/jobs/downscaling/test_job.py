import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

from gis_support import read_raster, run, write_raster
from krige.errors import CancelledError, InputError, ModelError
from krige.jobs.downscaling.job import JOB
from support import Log, exponential

WEST, NORTH = 500_000, 5_000_000


def raster(path, values, cell, **details):
    return write_raster(path, values, (WEST, cell, 0, NORTH, 0, -cell), **details)


def means(fine, factor):
    *leading, height, width = fine.shape
    shape = (*leading, height // factor, factor, width // factor, factor)
    return fine.reshape(shape).mean(axis=(-3, -1))


def terrain(side, seed=0, power=2.2, reach=12):
    """A Matérn field of smoothness `power` − 1, from its spectrum."""
    k = np.hypot(*np.meshgrid(*[2 * np.pi * np.fft.fftfreq(side)] * 2))
    white = np.fft.fft2(np.random.default_rng(seed).normal(size=(side, side)))
    field = np.fft.ifft2(white * (reach**-2 + k**2) ** (-power / 2)).real
    return 500 + 40 * field / field.std()


def downscaled(folder, coarse, log=None, cell=40, **options):
    source = raster(folder / "coarse.tif", coarse, cell)
    result = run(JOB, log, input=source, output=folder / "fine.tif", **options)
    return read_raster(folder / "fine.tif"), result


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_equals_a_plain_area_to_point_solve(tmp_path):
    coarse = means(terrain(27), 3)[:8]
    coarse[[2, 3, 6], [4, 4, 1]] = np.nan
    model = "nugget(30) + exponential(sill=900, range=250)"
    fine, _ = downscaled(tmp_path, coarse, factor=3, cell=30, model=model)
    among = exponential(900, 250, nugget=30)(fine.centres, fine.centres)
    owner = np.arange(coarse.size).reshape(coarse.shape).repeat(3, 0).repeat(3, 1).ravel()
    cells = np.indices(coarse.shape).reshape(2, -1).T
    expected = np.full((2, len(owner)), np.nan)
    for cell in np.flatnonzero(np.isfinite(coarse)):
        near = np.abs(cells - cells[cell]).max(axis=1) <= 3
        window = np.flatnonzero(near & np.isfinite(coarse.ravel()))
        average, ones = (owner == window[:, None]) / 9, np.ones((len(window), 1))
        matrix = np.block([[average @ among @ average.T, ones], [ones.T, 0]])
        right = np.vstack([average @ among[:, owner == cell], np.ones(9)])
        solution = np.linalg.solve(matrix, right)
        expected[0, owner == cell] = coarse.ravel()[window] @ solution[:-1]
        expected[1, owner == cell] = 930 - (solution * right).sum(axis=0)
    np.testing.assert_allclose(fine.bands.reshape(2, -1), expected, rtol=1e-6)
    assert fine.geotransform == (WEST, 10, 0, NORTH, 0, -10)


def test_defaults_beat_lanczos_with_an_honest_variance(tmp_path):
    truth = terrain(240)
    fine, result = downscaled(tmp_path, means(truth, 4))
    resampled = tmp_path / "lanczos.tif"
    gdal.Translate(
        str(resampled), str(tmp_path / "coarse.tif"), width=240, height=240, resampleAlg="lanczos"
    )
    error = fine.bands[0] - truth
    assert fine.names == ["estimate", "variance"]
    assert rms(error) < 0.95 * rms(read_raster(resampled).bands[0] - truth)
    assert 0.92 < np.mean(error**2 < 1.96**2 * fine.bands[1]) < 0.98
    # The coarse cells are far smoother than this: only deconvolution finds it.
    smoothness = float(result.formula.split("smoothness=")[1].strip(")").split(",")[0])
    assert smoothness == pytest.approx(1.2, abs=0.15)


def test_the_variance_follows_the_roughness(tmp_path):
    truth = (terrain(160) - 500) * np.where(np.arange(160) < 80, 1, 10)
    variance = downscaled(tmp_path, means(truth, 4))[0].bands[1]
    assert variance[:, 100:].mean() > 10 * variance[:, :60].mean()


def test_bands_average_back_across_tiles_and_beside_nodata(tmp_path):
    coarse = np.array([means(terrain(270, seed), 3) for seed in (1, 2)] + [np.full((90, 90), 7.0)])
    coarse[0, np.random.default_rng(0).random((90, 90)) < 0.01] = np.nan
    coarse[1, 20:, 60:] = np.nan
    log = Log()
    fine, result = downscaled(tmp_path, coarse, log, factor=3)
    assert fine.names == [f"{name} {n}" for name in ("estimate", "variance") for n in (1, 2, 3)]
    np.testing.assert_allclose(means(fine.bands[:3], 3), coarse, rtol=2e-7)
    np.testing.assert_array_equal(np.isnan(fine.bands[:3]), np.isnan(fine.bands[3:]))
    assert (fine.bands[2] == 7).all()
    assert len(result.formula.splitlines()) == 3
    assert "band 3' has no neighbouring cells that differ" in log.text
    assert log.fractions == sorted(log.fractions)


def test_covariates_sharpen_and_set_the_factor(tmp_path):
    pan = terrain(150, 3, power=1.3)
    truth = 0.8 * pan + 0.3 * terrain(150, 4)
    plain = downscaled(tmp_path, means(truth, 5), cell=50, factor=5)[0].bands[0]
    # A wider raster, whose second band repeats the first and whose third is constant.
    wider = np.pad([pan, 2 * pan, 0 * pan + 1], ((0, 0), (3, 3), (3, 3)), "edge")
    covariate = write_raster(tmp_path / "pan.tif", wider, (WEST - 30, 10, 0, NORTH + 30, 0, -10))
    log = Log()
    sharp = downscaled(tmp_path, means(truth, 5), log, cell=50, covariates=[covariate])[0].bands
    assert rms(sharp[0] - truth) < 0.25 * rms(plain - truth)
    assert 0.9 < np.mean((sharp[0] - truth) ** 2 < 1.96**2 * sharp[1]) < 0.99
    np.testing.assert_allclose(means(sharp[0], 5), means(truth, 5), rtol=2e-7)
    assert "band 3' does not vary" in log.text


def test_holes_in_a_covariate_are_counted(tmp_path):
    truth = terrain(80)
    pan = ndimage.gaussian_filter(truth, 0.7)
    pan[8:12, 8:12] = pan[41, 41] = np.nan
    log, coarse = Log(), means(truth, 4)
    covariates = [raster(tmp_path / "pan.tif", pan, 10)]
    fine, _ = downscaled(tmp_path, coarse, log, covariates=covariates)
    coarse[2, 2] = np.nan
    np.testing.assert_allclose(means(fine.bands[0], 4), coarse, rtol=2e-7)
    assert "16 fine cells got no value" in log.text and "at 1 fine cell." in log.text


def test_a_band_that_is_its_own_covariate_comes_back(tmp_path):
    truth = terrain(60)
    covariates = [raster(tmp_path / "pan.tif", truth, 10)]
    fine, _ = downscaled(tmp_path, means(truth, 4), covariates=covariates)
    np.testing.assert_allclose(fine.bands[0], truth, rtol=1e-6)


def test_bad_input_is_named_and_leaves_no_file(tmp_path):
    coarse = means(terrain(40), 4)
    far = write_raster(tmp_path / "far.tif", terrain(40), (0, 10, 0, 0, 0, -10))
    same = raster(tmp_path / "same.tif", coarse, 40)
    for values, options, message in [
        (coarse, {"factor": 1}, "FACTOR is 1"),
        (coarse * np.nan, {}, "All cells of 'coarse.tif' are nodata"),
        (coarse[:2, :2], {}, "4 usable cells"),
        (coarse, {"covariates": [far]}, "overlap"),
        (coarse, {"covariates": [same]}, "No covariate has finer cells"),
        (coarse, {"model": "error(1) + spherical"}, "would not average back"),
    ]:
        with pytest.raises((InputError, ModelError), match=message):
            downscaled(tmp_path, values, **options)
        assert not (tmp_path / "fine.tif").exists()


def test_cancelling_leaves_no_file(tmp_path):
    log = Log(cancel_at=0.2)
    with pytest.raises(CancelledError):
        downscaled(tmp_path, terrain(200), log, factor=6)
    assert max(log.fractions) < 0.5
    assert not (tmp_path / "fine.tif").exists()
