"""Reads a model of coregionalisation from the options or a file, and saves it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...cokriging.coregionalisation import Coregionalisation, parse_coregionalisation
from ...errors import ModelError
from ...estimation.transform_fit import transform_values
from ...estimation.transforms import Transform
from ...feedback import Feedback
from ...fitting.automatic import Fixed
from ...models.model import Model
from ...models.storage import (
    SavedModel,
    Treatment,
    damaged,
    document,
    read_document,
    saved_formula,
    saved_transform,
    saved_treatment,
)
from ..base.reporting import write_text
from ..pipeline.model_options import ModelOptions
from ..pipeline.modelling import ModelSpec, model_spec, refuse_conflicts

_KIND = "coregionalisation"


@dataclass(frozen=True)
class JointModelSpec:
    """A model whose unset parameters are to be fitted, and each variable's saved settings."""

    model: Coregionalisation | Fixed
    saved: tuple[SavedModel, ...] = ()

    @property
    def primary(self) -> Model | Fixed:
        return self.model if isinstance(self.model, Fixed) else Model(self.model.terms)

    def of_primary(self) -> ModelSpec:
        return ModelSpec(self.primary, self.saved[0] if self.saved else None)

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
    model = model_spec(options).model
    return JointModelSpec(model if isinstance(model, Fixed) else Coregionalisation.open(model))


def _load(path: str) -> JointModelSpec:
    content = read_document(path, _KIND)
    model = saved_formula(path, content.get("formula"), parse_coregionalisation)
    listed = content.get("variables")
    if not (isinstance(listed, list) and listed and all(isinstance(v, dict) for v in listed)):
        raise damaged(path, "it does not list its variables")
    saved = (
        SavedModel(
            model,
            content["unit"],
            *saved_transform(path, v.get("transform")),
            str(v.get("name")),
            saved_treatment(path, content),
        )
        for v in listed
    )
    return JointModelSpec(model, tuple(saved))


def save_joint(
    path: str,
    model: Model,
    unit: str,
    names: Sequence[str],
    transforms: Sequence[Transform],
    treatment: Treatment,
) -> None:
    """Write a model of coregionalisation, with each variable's name and transform."""
    variables = [
        {"name": name, "transform": {"name": transform.name, **transform_values(transform)}}
        for name, transform in zip(names, transforms)
    ]
    write_text(
        path,
        document(
            _KIND,
            {"formula": str(model), "unit": unit, "variables": variables, **treatment.content()},
        ),
    )
