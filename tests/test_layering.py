"""Imports run one way: provider → algorithms → jobs → gis, report → mathematics."""

import ast
import graphlib

import pytest

from support import ROOT

LAYERS = {
    "krige_provider": 4,
    "algorithms": 3,
    "cli": 3,
    "__main__": 3,
    "jobs": 2,
    "gis": 1,
    "report": 1,
}
# The lowest layer that may use each package. numpy, scipy and the standard library are for all.
PACKAGES = {
    "qgis": 3,
    "processing": 3,
    "distributed": 2,
    "osgeo": 1,
    "shapely": 1,
    "pyproj": 1,
    "matplotlib": 1,
}
SOURCES = [
    p for name in ("krige", "algorithms", "krige_provider") for p in (ROOT / name).rglob("*.py")
]


def layer(parts):
    parts = parts[1:] if parts[:1] == ("krige",) else parts
    return LAYERS.get(parts[0], 0) if parts else 0


def imports(path):
    """Yield whether each import is relative, and the parts of its name from the root."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_bytes(), feature_version=(3, 9))):
        if isinstance(node, ast.Import):
            yield from ((False, tuple(alias.name.split("."))) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = tuple(node.module.split(".")) if node.module else ()
            yield from ((node.level > 0, (*base, *module, alias.name)) for alias in node.names)


@pytest.mark.parametrize("top", ["krige", "algorithms", "krige_provider"])
def test_imports_run_one_way(top):
    wrong = []
    paths = [path for path in SOURCES if path.relative_to(ROOT).parts[0] == top]
    for path in paths:
        own = layer(path.relative_to(ROOT).with_suffix("").parts)
        for relative, parts in imports(path):
            upward = (layer(parts) if relative else PACKAGES.get(parts[0], 0)) > own
            leaves_core = top == "krige" and (
                parts[0] != "krige" if relative else parts[0] == "qgis"
            )
            absolute = not relative and parts[0] in ("krige", "algorithms", "krige_provider")
            if upward or leaves_core or absolute:
                wrong.append(f"{path.relative_to(ROOT)} imports {'.'.join(parts)}")
    assert paths
    assert not wrong


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_bytes()) for path in SOURCES if "algorithms" not in path.parts)
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert not {name for name in names if names.count(name) > 1}


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    modules = {path.relative_to(ROOT).with_suffix("").parts: path for path in SOURCES}
    graph = {
        name: {
            candidate
            for relative, parts in imports(path)
            for candidate in (parts, parts[:-1])
            if relative and candidate in modules
        }
        for name, path in modules.items()
    }
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()  # which raises a CycleError
