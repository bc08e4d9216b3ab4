import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from krige.errors import ModelError
from krige.estimation.adjusting import Treatment
from krige.estimation.method import KrigingMethod
from krige.kriging.trend import Covariate
from krige.models.formula import parse
from krige.recipes.recipe import LayerFile, Recipe
from krige.recipes.storage import layer_paths, load_recipe, recipe_text

SAVED = Recipe(
    (parse("nugget(0.1) + matern(sill=0.30000000000000004, range=900, smoothness=1.5)"),),
    "metre",
    "boxcox",
    {"power": 0.25, "shift": 3.0},
    'Zn "µg" <b>',
    Treatment(local_variance=True, minimum=0.0),
    KrigingMethod(1, (Covariate("dem.tif"), Covariate("soil.tif", True)), trend_fit="regression"),
    rasters=(LayerFile("dem.tif"), LayerFile("soil.tif", crs="EPSG:28992")),
    barriers=LayerFile("coast", layer="land", subset="area > 5"),
)
TEXT = recipe_text(SAVED, "model.json")
CONTENT = json.loads(TEXT)


def load(folder, data):
    path = folder / "model.json"
    path.write_bytes(data if isinstance(data, bytes) else json.dumps(data).encode())
    return load_recipe(str(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_comes_back_whole(tmp_path, encoding):
    assert load(tmp_path, TEXT.encode(encoding)) == SAVED


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (TEXT.encode()[:60], "damaged: it is not complete JSON"),
        (b"[" * 100_000, "damaged"),
        ({"type": "FeatureCollection"}, "no Krige model"),
        ({**CONTENT, "version": 2}, "newer Krige.* Update Krige"),
        ({**CONTENT, "formula": "sferical"}, "damaged.*unknown family"),
        ({**CONTENT, "transform": {"name": "boxcox"}}, "lacks a value"),
        ({**CONTENT, "kind": "coregionalisation"}, "the tool that saved it"),
        ({**CONTENT, "trend": {"degree": 3}}, "degree of its trend is not valid"),
        ({**CONTENT, "trend": {"degree": 1}}, "rasters do not match its trend"),
        ({**CONTENT, "barriers": {"path": 5}}, "path of its layer is not valid"),
    ],
    ids=range(10),
)
def test_a_damaged_or_newer_file_is_named(tmp_path, data, words):
    with pytest.raises(ModelError, match=words):
        load(tmp_path, data)


def test_a_layer_is_found_after_the_model_or_its_whole_folder_has_moved(tmp_path):
    (tmp_path / "survey" / "models").mkdir(parents=True)
    coast, path = tmp_path / "survey" / "coast.gpkg", tmp_path / "survey" / "models" / "a.json"
    coast.touch()
    recipe = SAVED.replace(barriers=LayerFile("coast", str(coast)))
    path.write_text(recipe_text(recipe, str(path)), "utf-8")
    (tmp_path / "alone.json").write_bytes(path.read_bytes())
    assert layer_paths(str(tmp_path / "alone.json")) == [str(coast)]
    (tmp_path / "survey").rename(tmp_path / "client")
    moved = load_recipe(str(tmp_path / "client" / "models" / "a.json"))
    assert moved.barriers.path == str(tmp_path / "client" / "coast.gpkg")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ModelError, match="cannot be opened"):
        load_recipe(str(tmp_path / "none.json"))


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.sampled_from(["boxcox", "log"]),
    lambda inner: (
        st.lists(inner)
        | st.dictionaries(
            st.sampled_from(
                ["name", "power", "shift", "degree", "covariates", "path", "relative_path"]
            ),
            inner,
        )
    ),
    max_leaves=5,
)


@settings(max_examples=300)
@given(
    st.binary()
    | st.dictionaries(st.sampled_from(sorted(CONTENT)), anything, max_size=2).map(
        lambda d: {**CONTENT, **d}
    )
)
def test_any_file_gives_a_model_or_our_error(tmp_path, data):
    try:
        saved = load(tmp_path, data)
    except ModelError:
        return
    assert (
        load(tmp_path, recipe_text(saved, "model.json").encode(errors="replace")).model
        == saved.model
    )
