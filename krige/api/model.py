"""A variogram model as an object, which the plugin's model files hold."""

from __future__ import annotations

import math
import os
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError, ModelError, OutputError
from ..models.formula import parse
from ..models.model import axis_of
from ..recipes.recipe import Recipe
from ..recipes.settling import ModelSpec
from ..recipes.storage import load_recipe, recipe_text
from .arguments import numbers, one_number
from .messages import reporting


class VariogramModel:
    """A variogram model. Call it with distances to get γ, or give it to `fit`.

    A model from a file, or from `Kriging.model`, also keeps its transform, trend and limits.
    """

    def __init__(self, formula: str) -> None:
        if not isinstance(formula, str) or formula.endswith(".json"):
            raise ModelError(
                f"The model is {formula!r}. Give a VariogramModel, or a formula such as "
                "'nugget + spherical(range=900)'. VariogramModel.load reads a file."
            )
        self._recipe = Recipe((parse(formula),), "map unit")
        self._is_formula = True  # a formula, unlike a saved model, says nothing of the data

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> VariogramModel:
        """Read a model that `save`, the plugin or its workbench has written."""
        with reporting():
            return wrapped(load_recipe(_as_path(path)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, which the plugin takes as a saved model."""
        target = Path(_as_path(path))
        # Not in a temporary folder: on Windows its private permissions would stay with the file.
        staged = target.parent / f".krige-{secrets.token_hex(6)}.json"
        try:
            staged.write_text(recipe_text(self._recipe, str(target)), "utf-8")
            staged.replace(target)
        except OSError as error:
            raise OutputError(
                f"'{target}' cannot be written: {error.strerror}. Choose another path."
            ) from error
        finally:
            with suppress(OSError):
                staged.unlink()

    @property
    def formula(self) -> str:
        return str(self._recipe.model)

    @property
    def transform(self) -> str:
        """The transform of the values that this describes. γ and the sills are in its units."""
        return self._recipe.transform

    @property
    def nugget(self) -> float:
        """The jump of γ at the origin: the nugget and any measurement error."""
        return float(self._recipe.model.nugget + self._recipe.model.error)

    @property
    def sill(self) -> float:
        """The level that γ reaches, with the nugget. It is infinite if γ rises without end."""
        model = self._recipe.model
        return self.nugget + model.partial_sill if model.order < 0 else math.inf

    def __call__(self, distances: Any, *, azimuth: float | None = None) -> FloatArray:
        """Return γ at distances of any shape. It is 0 at the distance 0.

        `azimuth` is in degrees clockwise from the second axis. Without it, an anisotropic model
        is averaged over the directions in the plane of the first two axes.
        """
        lengths, model = numbers(distances, "distances"), self._recipe.model
        if (lengths < 0).any():
            raise InputError("Some distances are negative. Give a direction as the azimuth.")
        names = [name for structure in model.structures() for name in structure.anisotropy]
        every = np.arange(0, 180, 7.5) if names else [0.0]
        angles = np.radians(every if azimuth is None else [one_number(azimuth, "azimuth")])
        directions = np.zeros((len(angles), 1 + max([1, *map(axis_of, names)])))
        directions[:, 0], directions[:, 1] = np.sin(angles), np.cos(angles)
        total = sum(model.semivariance(lengths.reshape(-1, 1) * way) for way in directions)
        return (np.reshape(total, lengths.shape) / len(angles) * (lengths > 0))[()]

    def __str__(self) -> str:
        return self.formula

    def __repr__(self) -> str:
        if self.transform == "none":
            return f"VariogramModel({self.formula!r})"
        return f"<VariogramModel {self.formula!r}, with the transform {self.transform!r}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VariogramModel) and self._recipe == other._recipe

    def __hash__(self) -> int:
        return hash(self.formula)


def wrapped(recipe: Recipe) -> VariogramModel:
    """Return a recipe as the caller sees it."""
    model = VariogramModel.__new__(VariogramModel)
    model._recipe, model._is_formula = recipe, False
    return model


def spec_of(model: VariogramModel | str) -> ModelSpec:
    """Return what the caller asks for by giving this model."""
    model = model if isinstance(model, VariogramModel) else VariogramModel(model)
    return ModelSpec(model._recipe.model, None if model._is_formula else model._recipe)


def _as_path(path: object) -> str:
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"The path is {path!r}: give the name of a model file.")
    return os.fspath(path)
