"""Saved models: JSON with a format version. Every released version must stay readable."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Callable, TypeVar

from ..errors import ModelError
from .formula import parse
from .model import Model

FORMAT, FORMAT_VERSION = "krige-model", 1
_LARGEST_FILE = 1 << 20
_UNITS = ("metre", "degree", "map unit")
_TRANSFORMS = {"none": (), "log": (), "boxcox": ("power", "shift"), "normal_score": ()}

Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Treatment:
    """What is done beside the model. A saved model keeps this, so that it repeats its map."""

    local_variance: bool = False
    outliers: bool = False  # whether gross outliers are weighed down
    repeats: bool = False  # whether the scatter of repeated measurements counts as their error
    minimum: float | None = None
    maximum: float | None = None

    def content(self) -> dict[str, Any]:
        """Return what a model file holds of this: nothing, if the data are kriged as given."""
        return {} if self == AS_GIVEN else {"treatment": asdict(self)}


AS_GIVEN = Treatment()


@dataclass(frozen=True)
class SavedModel:
    """A model, with the unit and the transform that its values refer to."""

    model: Model
    unit: str  # of its ranges
    transform: str = "none"  # of the values that it describes
    transform_values: Mapping[str, float] = field(default_factory=dict)
    variable: str = ""
    treatment: Treatment = AS_GIVEN

    def to_json(self) -> str:
        content = {
            "formula": str(self.model),
            "unit": self.unit,
            "transform": {"name": self.transform, **self.transform_values},
            "variable": self.variable,
            **self.treatment.content(),
        }
        return document("variogram", content)


def document(kind: str, content: Mapping[str, Any]) -> str:
    """Return the text of a model file of any kind."""
    header = {"format": FORMAT, "version": FORMAT_VERSION, "kind": kind}
    return json.dumps({**header, **content}, indent=2, ensure_ascii=False) + "\n"


def read_document(path: str, kind: str, *others: str) -> dict[str, Any]:
    """Return the content of a model file, having checked its format, version and kind."""
    name = Path(path).name
    try:
        with open(path, "rb") as file:
            content = json.loads(file.read(_LARGEST_FILE))
    except OSError as error:
        raise ModelError(f"'{path}' cannot be opened: {error.strerror}. Check its path.") from error
    except (ValueError, RecursionError) as error:
        raise damaged(path, "it is not complete JSON") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ModelError(f"'{name}' is no Krige model. Give a file that OUTPUT_MODEL wrote.")
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise damaged(path, "it has no format version")
    if version > FORMAT_VERSION:
        raise ModelError(
            f"'{name}' was saved by a newer Krige, in format version {version}; this one reads "
            f"up to version {FORMAT_VERSION}. Update Krige."
        )
    if content.get("kind") not in (kind, *others):
        raise ModelError(
            f"'{name}' holds a model of the kind '{str(content.get('kind'))[:40]}', and this tool "
            f"takes a {kind}. Use it with the tool that saved it."
        )
    if content.get("unit") not in _UNITS:
        raise damaged(path, "its unit is missing or unknown")
    return content


def load_model(path: str) -> SavedModel:
    """Read a saved variogram model."""
    content = read_document(path, "variogram")
    model = saved_formula(path, content.get("formula"), parse)
    name, numbers = saved_transform(path, content.get("transform"))
    return SavedModel(
        model,
        content["unit"],
        name,
        numbers,
        str(content.get("variable", "")),
        saved_treatment(path, content),
    )


def saved_formula(path: str, formula: object, read: Callable[[str], Parsed]) -> Parsed:
    """Parse a model file's formula with `read`, and name the file in any error."""
    if not isinstance(formula, str):
        raise damaged(path, "it has no formula")
    try:
        return read(formula)
    except ModelError as error:
        raise ModelError(f"The model file '{Path(path).name}' is damaged. {error}") from error


def saved_transform(path: str, transform: object) -> tuple[str, dict[str, float]]:
    """Return the name and the values of a model file's transform."""
    if not isinstance(transform, dict) or str(transform.get("name")) not in _TRANSFORMS:
        raise damaged(path, "its transform is missing or unknown")
    values = {key: transform.get(key) for key in _TRANSFORMS[transform["name"]]}
    numbers = {
        k: float(v) for k, v in values.items() if isinstance(v, (int, float)) and abs(v) < 1e300
    }
    if len(numbers) < len(values) or not 0 <= numbers.get("power", 0) <= 2:
        raise damaged(path, "its transform lacks a value")
    return transform["name"], numbers


def saved_treatment(path: str, content: Mapping[str, Any]) -> Treatment:
    """Return a model file's treatment. A file without one kriges the data as they are given."""
    given = content.get("treatment", {})
    if not isinstance(given, dict):
        raise damaged(path, "its treatment is no list of settings")
    values = {name: given.get(name, default) for name, default in asdict(AS_GIVEN).items()}
    for name, value in values.items():
        number = value is None or (type(value) in (int, float) and abs(value) < 1e300)
        if not (number if name in ("minimum", "maximum") else type(value) is bool):
            raise damaged(path, f"its {name} is not valid")
    return Treatment(**values)


def damaged(path: str, reason: str) -> ModelError:
    """Return the error for a damaged model file."""
    return ModelError(
        f"The model file '{Path(path).name}' is damaged: {reason}. Save the model again."
    )
