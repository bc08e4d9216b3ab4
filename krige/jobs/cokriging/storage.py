"""Reads a model of coregionalisation from the options or a file, and saves it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from ...cokriging.coregionalisation import Coregionalisation, parse_coregionalisation
from ...errors import ModelError
from ...estimation.method import KNOWN_MEAN
from ...estimation.transform_fit import transform_values
from ...estimation.transforms import Transform
from ...feedback import Feedback
from ...fitting.automatic import Fixed
from ...models.model import Model
from ...recipes.recipe import COREGIONALISATION, Recipe
from ...recipes.settling import ModelSpec
from ...recipes.storage import DamagedError, damaged, is_number, load_recipe, stored_transform
from ..pipeline.model_options import ModelOptions
from ..pipeline.modelling import model_spec, refuse_conflicts


@dataclass(frozen=True)
class JointModelSpec:
    """A model whose open values are to be fitted, and what a model file says of each variable."""

    model: Coregionalisation | Fixed
    saved: tuple[Recipe, ...] = ()
    means: tuple[float, ...] = ()

    @classmethod
    def opened(cls, primary: Model | Fixed) -> JointModelSpec:
        """Return a model of the primary's shape, with the other variables' sills left open."""
        return cls(primary if isinstance(primary, Fixed) else Coregionalisation.open(primary))

    def of_primary(self) -> ModelSpec:
        """Return the part that describes the primary variable alone."""
        model = self.model if isinstance(self.model, Fixed) else Model(self.model.terms)
        return ModelSpec(model, self.saved[0] if self.saved else None)

    def check(self, names: list[str], log: Feedback) -> None:
        """Refuse a model that does not match these variables."""
        if isinstance(self.model, Coregionalisation):
            self.model.check_size(names)
        saved_names = [saved.variable for saved in self.saved]
        if saved_names and saved_names != names:
            difference = (
                f"The saved model is for {', '.join(saved_names)}, and the variables are "
                f"{', '.join(names)}."
            )
            if sorted(saved_names) == sorted(names) or len(saved_names) != len(names):
                raise ModelError(f"{difference} Give them in the model's order.")
            log.warn(f"{difference} They were matched in this order.")


def joint_model_spec(options: ModelOptions) -> JointModelSpec:
    """Read and check the model's options, before any data are read."""
    refuse_conflicts(options)
    if options.model_file:
        return _load(options.model_file)
    if options.model:
        return JointModelSpec(parse_coregionalisation(options.model))
    return JointModelSpec.opened(model_spec(options).model)


def joint_recipe(
    primary: Recipe,
    model: Coregionalisation,
    names: Sequence[str],
    transforms: Sequence[Transform],
    means: Sequence[float],
) -> Recipe:
    """Return the primary's recipe with the joint model, and each variable's name and transform."""
    details: dict[str, object] = {
        "variables": [
            {"name": name, "transform": {"name": transform.name, **transform_values(transform)}}
            for name, transform in zip(names, transforms)
        ]
    }
    if means:
        details["means"] = list(means)
    return primary.replace(kind=COREGIONALISATION, models=(model,), details=details)


def _load(path: str) -> JointModelSpec:
    recipe = load_recipe(path, {COREGIONALISATION: lambda text: (parse_coregionalisation(text),)})
    listed, means = recipe.details.get("variables"), recipe.details.get("means", [])
    if not (isinstance(listed, list) and listed and all(isinstance(v, dict) for v in listed)):
        raise damaged(path, "it does not list its variables")
    wanted = len(listed) if recipe.method.degree == KNOWN_MEAN else 0
    if not (isinstance(means, list) and len(means) == wanted and all(map(is_number, means))):
        raise damaged(path, "its means do not match its variables")
    saved = []
    for variable in listed:
        try:
            name, values = stored_transform(variable.get("transform"))
        except DamagedError as error:
            raise damaged(path, str(error)) from error
        label = str(variable.get("name"))
        saved.append(recipe.replace(variable=label, transform=name, transform_values=values))
    return JointModelSpec(cast(Coregionalisation, recipe.model), tuple(saved), tuple(means))
