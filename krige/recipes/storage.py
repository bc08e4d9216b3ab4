"""Model files: a recipe as JSON, with a format version. Every released version stays readable.

A part that a file leaves out has its default, so a new part needs no new version.
"""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Callable

from ..errors import ModelError
from ..estimation.adjusting import AS_GIVEN, Treatment
from ..estimation.method import KNOWN_MEAN, ORDINARY, KrigingMethod
from ..kriging.trend import Covariate
from ..models.formula import parse
from ..models.model import Model
from .recipe import COREGIONALISATION, INDICATORS, SPACE_TIME, VARIOGRAM, LayerFile, Recipe

FORMAT = "krige-model"
FORMAT_VERSION = 1

# For each kind of recipe that a tool takes: what reads its formula.
Readers = Mapping[str, Callable[[str], tuple[Model, ...]]]

_LARGEST_FILE = 1 << 20
_UNITS = ("metre", "degree", "map unit")
# The values that each transform stores.
_TRANSFORMS = {"none": (), "log": (), "boxcox": ("power", "shift"), "normal_score": ()}
# These kinds name their variables and transforms in their details.
_SEVERAL_VARIABLES = (COREGIONALISATION, INDICATORS)
_SHARED_KEYS = (
    "format",
    "version",
    "kind",
    "formula",
    "unit",
    "transform",
    "variable",
    "treatment",
    "trend",
    "rasters",
    "barriers",
)


class DamagedError(ValueError):
    """A part of a model file is not valid. `load_recipe` adds the file's name to the reason."""


def parse_one(formula: str) -> tuple[Model, ...]:
    """Read the formula of a variogram."""
    return (parse(formula),)


def parse_several(formulas: str) -> tuple[Model, ...]:
    """Read formulas with semicolons between."""
    return tuple(parse(formula) for formula in formulas.strip().rstrip(";").split(";"))


VARIOGRAMS: Readers = {VARIOGRAM: parse_one}


def recipe_text(recipe: Recipe, path: str) -> str:
    """Return the text of a model file that is to lie at `path`."""
    content: dict[str, Any] = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "kind": recipe.kind,
        "formula": recipe.formula,
        "unit": recipe.unit,
        **recipe.details,
    }
    if recipe.kind not in _SEVERAL_VARIABLES:
        content["transform"] = {"name": recipe.transform, **recipe.transform_values}
        content["variable"] = recipe.variable
    if recipe.treatment != AS_GIVEN:
        content["treatment"] = dataclasses.asdict(recipe.treatment)
    if recipe.method != ORDINARY:
        content["trend"] = dataclasses.asdict(recipe.method)
    if recipe.rasters:
        content["rasters"] = [_layer_content(raster, path) for raster in recipe.rasters]
    if recipe.barriers:
        content["barriers"] = _layer_content(recipe.barriers, path)
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"


def load_recipe(path: str, readers: Readers = VARIOGRAMS) -> Recipe:
    """Read a model file of one of the kinds that `readers` has."""
    try:
        content = _read(path)
        _check_header(path, content, readers)
        return _recipe(path, content, readers)
    except DamagedError as error:
        raise damaged(path, str(error)) from error


def layer_paths(path: str) -> list[str]:
    """Return the files of the layers that a model file names; none if it cannot be read."""
    with suppress(ModelError, DamagedError):
        rasters, barriers = _layers(path, _read(path))
        return [layer.path for layer in (*rasters, barriers) if layer and layer.path]
    return []


def stored_transform(content: object) -> tuple[str, dict[str, float]]:
    """Return the name and the values of a transform in a model file."""
    if not isinstance(content, dict) or str(content.get("name")) not in _TRANSFORMS:
        raise DamagedError("its transform is missing or unknown")
    values = {key: content.get(key) for key in _TRANSFORMS[content["name"]]}
    if "correction" in content and content["name"] != "none":
        values["correction"] = content["correction"]
    numbers = {key: float(value) for key, value in values.items() if is_number(value)}  # type: ignore[arg-type]
    usable = 0 <= numbers.get("power", 0) <= 2 and 0 <= numbers.get("correction", 1) <= 1
    if len(numbers) < len(values) or not usable:
        raise DamagedError("its transform lacks a value")
    return content["name"], numbers


def damaged(path: str, reason: str) -> ModelError:
    """Return the error for a damaged model file."""
    return ModelError(
        f"The model file '{Path(path).name}' is damaged: {reason}. Save the model again."
    )


def _read(path: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            content = json.loads(file.read(_LARGEST_FILE))
    except OSError as error:
        raise ModelError(f"'{path}' cannot be opened: {error.strerror}. Check its path.") from error
    except (ValueError, RecursionError) as error:
        raise DamagedError("it is not complete JSON") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ModelError(
            f"'{Path(path).name}' is no Krige model. Give a file that Krige saved as a model."
        )
    return content


def _check_header(path: str, content: Mapping[str, Any], readers: Readers) -> None:
    name = Path(path).name
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise DamagedError("it has no format version")
    if version > FORMAT_VERSION:
        raise ModelError(
            f"'{name}' was saved by a newer Krige, in format version {version}; this one reads "
            f"up to version {FORMAT_VERSION}. Update Krige."
        )
    if content.get("kind") not in list(readers):
        raise ModelError(
            f"'{name}' holds a model of the kind '{str(content.get('kind'))[:40]}', and this tool "
            f"takes the kind '{next(iter(readers))}'. Use it with the tool that saved it."
        )
    if content.get("unit") not in _UNITS:
        raise DamagedError("its unit is missing or unknown")


def _recipe(path: str, content: Mapping[str, Any], readers: Readers) -> Recipe:
    kind = content["kind"]
    if not isinstance(content.get("formula"), str):
        raise DamagedError("it has no formula")
    try:
        models = readers[kind](content["formula"])
    except ModelError as error:
        raise ModelError(f"The model file '{Path(path).name}' is damaged. {error}") from error
    absent = None if kind in (VARIOGRAM, SPACE_TIME) else {"name": "none"}
    transform, transform_values = stored_transform(content.get("transform", absent))
    rasters, barriers = _layers(path, content)
    method = _method(content.get("trend", {}))
    if rasters and len(rasters) != len(method.covariates) + (method.degree == KNOWN_MEAN):
        raise DamagedError("its rasters do not match its trend")
    return Recipe(
        models,
        content["unit"],
        transform=transform,
        transform_values=transform_values,
        variable=str(content.get("variable", "")),
        treatment=_treatment(content.get("treatment", {})),
        method=method,
        rasters=rasters,
        barriers=barriers,
        kind=kind,
        details={key: value for key, value in content.items() if key not in _SHARED_KEYS},
    )


def _treatment(content: object) -> Treatment:
    valid = {
        "local_variance": _is_flag,
        "outliers": _is_flag,
        "repeats": _is_flag,
        "minimum": _is_number_or_blank,
        "maximum": _is_number_or_blank,
    }
    return Treatment(**_checked(content, "treatment", valid))


def _method(content: object) -> KrigingMethod:
    valid: dict[str, Callable[[Any], bool]] = {
        "degree": lambda value: value is None or (type(value) is int and -1 <= value <= 2),
        "covariates": lambda value: isinstance(value, list),
        "mean": _is_number_or_blank,
        "trend_fit": lambda value: value in ("automatic", "local", "regression"),
        "intrinsic": _is_flag,
        "median": _is_flag,
        "period": lambda value: value is None or (is_number(value) and value > 0),
    }
    values = _checked(content, "trend", valid)
    of_covariate = {"name": _is_text, "categorical": _is_flag}
    values["covariates"] = tuple(
        Covariate(**{"name": "", **_checked(covariate, "covariate", of_covariate)})
        for covariate in values.get("covariates", ())
    )
    return KrigingMethod(**values)


def _layers(
    path: str, content: Mapping[str, Any]
) -> tuple[tuple[LayerFile, ...], LayerFile | None]:
    """Return the rasters and the barriers."""
    listed, barriers = content.get("rasters", []), content.get("barriers")
    if not isinstance(listed, list):
        raise DamagedError("its rasters are no list")
    rasters = tuple(_layer(raster, path) for raster in listed)
    return rasters, None if barriers is None else _layer(barriers, path)


def _layer_content(layer: LayerFile, model_path: str) -> dict[str, str]:
    """Store both paths, so that either the model file or its whole folder can be moved."""
    content = {key: value for key, value in dataclasses.asdict(layer).items() if value}
    if layer.path:
        with suppress(ValueError):  # on Windows, no relative path leads to another drive
            relative = os.path.relpath(layer.path, Path(model_path).absolute().parent)
            content["relative_path"] = Path(relative).as_posix()
    return content


def _layer(content: object, model_path: str) -> LayerFile:
    keys = ("name", "path", "relative_path", "layer", "subset", "crs")
    values = {"name": "", **_checked(content, "layer", dict.fromkeys(keys, _is_text))}
    if relative := values.pop("relative_path", None):
        moved = os.path.abspath(Path(model_path).parent / relative)
        if os.path.exists(moved):
            values["path"] = moved
    return LayerFile(**values)


def _checked(
    content: object, part: str, valid: Mapping[str, Callable[[Any], bool]]
) -> dict[str, Any]:
    """Return those settings of a part that are known, if each passes its test in `valid`."""
    if not isinstance(content, dict):
        raise DamagedError(f"its {part} is no list of settings")
    known = {name: content[name] for name in valid if name in content}
    for name, value in known.items():
        if not valid[name](value):
            raise DamagedError(f"the {name} of its {part} is not valid")
    return known


def _is_flag(value: object) -> bool:
    return isinstance(value, bool)


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def is_number(value: Any) -> bool:
    """Tell whether a value from a model file is a number of a usable size."""
    return type(value) in (int, float) and abs(value) < 1e300


def _is_number_or_blank(value: object) -> bool:
    return value is None or is_number(value)
