import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from krige.errors import ModelError
from krige.models.formula import parse
from krige.models.storage import SavedModel, load_model

SAVED = SavedModel(
    parse("nugget(0.1) + matern(sill=0.30000000000000004, range=900, smoothness=1.5)"),
    "metre",
    "boxcox",
    {"power": 0.25, "shift": 3.0},
    'Zn "µg" <b>',
)
CONTENT = json.loads(SAVED.to_json())


def load(folder, data):
    path = folder / "model.json"
    path.write_bytes(data if isinstance(data, bytes) else json.dumps(data).encode())
    return load_model(str(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_comes_back_whole(tmp_path, encoding):
    assert load(tmp_path, SAVED.to_json().encode(encoding)) == SAVED


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (SAVED.to_json().encode()[:60], "damaged: it is not complete JSON"),
        (b"[" * 100_000, "damaged"),
        ({"type": "FeatureCollection"}, "no Krige model"),
        ({**CONTENT, "version": 2}, "newer Krige.* Update Krige"),
        ({**CONTENT, "formula": "sferical"}, "damaged.*unknown family"),
        ({**CONTENT, "transform": {"name": "boxcox"}}, "lacks a value"),
        ({**CONTENT, "kind": "coregionalisation"}, "the tool that saved it"),
    ],
    ids=range(7),
)
def test_a_damaged_or_newer_file_is_named(tmp_path, data, words):
    with pytest.raises(ModelError, match=words):
        load(tmp_path, data)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ModelError, match="cannot be opened"):
        load_model(str(tmp_path / "none.json"))


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.sampled_from(["boxcox", "log"]),
    lambda inner: (
        st.lists(inner) | st.dictionaries(st.sampled_from(["name", "power", "shift"]), inner)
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
    assert load(tmp_path, saved.to_json().encode(errors="replace")).model == saved.model
