import errno
import json
from pathlib import Path

import numpy as np
import pytest

import krige
from support import FIXTURES, meuse, scattered


def test_a_model_gives_its_semivariance_in_the_shape_of_the_distances():
    model = krige.VariogramModel("nugget(0.5) + spherical(sill=2, range=100)")
    np.testing.assert_allclose(model([[0, 1e-9], [50, 200]]), [[0, 0.5], [1.875, 2.5]])
    assert isinstance(model(50), float)
    assert (model.nugget, model.sill) == (0.5, 2.5)
    assert eval(repr(model), vars(krige)) == model
    line = krige.VariogramModel("linear(scale=2)")
    assert (line(7), line.sill) == (14, np.inf)


@pytest.mark.parametrize("shape", ["range=100, azimuth=90, ratio=0.25", "range=100, range2=25"])
def test_an_anisotropic_model_differs_by_direction(shape):
    model = krige.VariogramModel(f"exponential(sill=1, {shape})")
    assert model(20, azimuth=90) == pytest.approx(1 - np.exp(-3 * 20 / 100))
    assert model(20, azimuth=0) == pytest.approx(1 - np.exp(-3 * 20 / 25))
    turn = np.linspace(0, np.pi, 999, endpoint=False)
    mean = np.mean(1 - np.exp(-60 * np.hypot(np.cos(turn) / 100, np.sin(turn) / 25)))
    assert model(20) == pytest.approx(mean)


def test_a_saved_model_repeats_its_kriging(tmp_path):
    (xy, zinc), path = meuse(), tmp_path / "zinc.json"
    first = krige.fit(xy, zinc, "nugget + spherical", transform="boxcox", maximum=2000)
    first.model.save(path)
    assert [own.name for own in tmp_path.iterdir()] == ["zinc.json"]
    loaded = krige.VariogramModel.load(path)
    assert (loaded, loaded.transform, loaded.formula) == (first.model, "boxcox", first.formula)
    again = krige.fit(xy, zinc, loaded)
    np.testing.assert_array_equal(again.bounds(xy + 30), first.bounds(xy + 30))
    with pytest.raises(ValueError, match="transform 'boxcox', and not 'log'"):
        krige.fit(xy, zinc, loaded, transform="log")
    with pytest.raises(krige.KrigeError, match="cannot be written"):
        loaded.save(tmp_path / "nowhere" / "zinc.json")


def test_a_model_is_written_in_its_own_folder_and_a_failure_leaves_nothing(tmp_path, monkeypatch):
    """On Windows, a file keeps the permissions of the folder in which it was made."""
    model, folders = krige.VariogramModel.load(FIXTURES / "model_v1_variogram.json"), []
    path = tmp_path / "zinc.json"
    path.write_text("earlier")

    def locked(staged, target):
        folders.append(staged.parent)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(krige.KrigeError, match="cannot be written: Access is denied"):
        model.save(path)
    assert folders == [tmp_path]
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_released_file_is_saved_again_whole(tmp_path):
    released = FIXTURES / "model_v1_variogram.json"
    model = krige.VariogramModel.load(released)
    model.save(tmp_path / "again.json")
    again = (tmp_path / "again.json").read_text("utf-8")
    assert json.loads(again) == json.loads(released.read_text("utf-8"))
    degrees = scattered(20, side=2)
    with pytest.warns(UserWarning, match="geographic=True"):
        krige.fit(degrees, degrees[:, 0], model)
