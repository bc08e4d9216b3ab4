import numpy as np
import pytest
from scipy import ndimage

from gis_support import read_raster, run, write_raster
from krige.errors import InputError
from krige.jobs.spacetime.stack_job import JOB
from support import Log

PLACE = (500_000, 30, 0, 5_000_000, 0, -30)


def interferograms(times, size=64):
    random, (y, x) = np.random.default_rng(2), np.indices((size, size)) / size
    truth = (
        -5
        * np.exp(-((x - 0.4) ** 2 + (y - 0.6) ** 2) / 0.02)
        * (times / times.max())[:, None, None] ** 1.5
    )
    air = ndimage.gaussian_filter(
        random.normal(size=truth.shape), (0, size / 12, size / 12), mode="wrap"
    )
    return truth, truth + air / air.std() + random.normal(0, 0.3, truth.shape)


def rms(values):
    return np.sqrt(np.nanmean(values**2))


def test_it_beats_filters_in_time_or_in_space_alone_despite_gaps(tmp_path):
    truth, seen = interferograms(np.arange(20.0))
    in_time = min(rms(ndimage.uniform_filter1d(seen, w, 0) - truth) for w in range(3, 20, 2))
    each = min(rms(ndimage.gaussian_filter(seen, (0, w, w)) - truth) for w in (1, 2, 4, 8, 16))
    seen[:, :10, 50:] = seen[7] = seen[3, 30:45, 20:30] = np.nan
    outputs = {"output_disturbance": tmp_path / "d.tif", "report": tmp_path / "r.html"}
    stack = write_raster(tmp_path / "s.tif", seen, PLACE)
    run(JOB, rasters=[stack], output=tmp_path / "f.tif", **outputs)
    estimate, variance = np.split(read_raster(tmp_path / "f.tif").bands, 2)
    assert np.isnan(estimate).sum() == 20 * 10 * 14
    assert rms(estimate - truth) < 0.85 * min(in_time, each)
    assert 0.7 < rms((estimate - truth) / np.sqrt(variance)) < 1.3
    np.testing.assert_allclose(
        estimate + read_raster(tmp_path / "d.tif").bands[:20], seen, atol=1e-5
    )


def test_files_named_by_date_and_a_reference_date(tmp_path):
    days = np.array([0, 12, 24, 48, 60, 72, 108, 120, 132, 144])
    truth, seen = interferograms(days * 1.0, 32)
    dates = [str(np.datetime64("2021-03-05") + day) for day in days]
    files = [
        write_raster(tmp_path / f"20210305_{date.replace('-', '')}.tif", layer - seen[0], PLACE)
        for date, layer in zip(dates, seen)
    ]
    log = Log()
    run(JOB, log, rasters=files[::-1], output=tmp_path / "f.tif")
    found = read_raster(tmp_path / "f.tif")
    assert found.names[:2] == [f"estimate {dates[-1]}", f"estimate {dates[-2]}"]
    assert not found.bands[9].any() and "changes since then" in log.text
    assert rms(found.bands[9::-1] - truth) < 0.45 * rms(seen - seen[0] - truth)
    # The names alone tell the reference date too.
    run(JOB, rasters=files[1:], output=tmp_path / "f.tif")
    estimate, variance = np.split(read_raster(tmp_path / "f.tif").bands, 2)
    np.testing.assert_allclose(
        [estimate, variance], [found.bands[8::-1], found.bands[18:9:-1]], atol=1e-3
    )
    chained = write_raster(tmp_path / "20210329_20210422.tif", seen[3] - seen[2], PLACE)
    run(JOB, log, rasters=[*files[4:], chained], output=tmp_path / "f.tif")
    assert "different first dates" in log.text
    files[3] = write_raster(tmp_path / "other.tif", seen[3, 1:], PLACE)
    with pytest.raises(InputError, match="has another grid"):
        run(JOB, rasters=files, output=tmp_path / "f.tif")


@pytest.mark.parametrize("depth", [0, 8])
def test_the_interval_widens_at_a_small_bowl_and_nowhere_else(tmp_path, depth):
    truth, seen = interferograms(np.arange(20.0))
    squared = ((np.indices((64, 64)) - 15) ** 2).sum(axis=0)
    bowl = -depth * np.exp(-squared / 2) * np.linspace(0, 1, 20)[:, None, None]
    stack, log = write_raster(tmp_path / "s.tif", seen + bowl, PLACE), Log()
    run(JOB, log, rasters=[stack], output=tmp_path / "f.tif")
    estimate, variance = np.split(read_raster(tmp_path / "f.tif").bands, 2)
    errors = (estimate - truth - bowl)[10:, 15, 15]
    assert (np.abs(errors) < 1.96 * np.sqrt(variance[10:, 15, 15])).all()
    widened = variance[-1] > variance[-1].min()
    assert widened[15, 15] == ("flattens a small feature" in log.text) == bool(depth)
    assert widened.mean() <= (0.05 if depth else 0)
