"""Reads the model and the transform from the options, and saves both."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from ...errors import ModelError
from ...estimation.limits import Limits
from ...estimation.method import ORDINARY, KrigingMethod
from ...estimation.observations import Observations
from ...estimation.transform_fit import fit_transform, transform_values
from ...estimation.transforms import Transform
from ...feedback import Feedback
from ...fitting.automatic import Fixed
from ...models.families import FAMILIES
from ...models.formula import parse, structure
from ...models.model import Model
from ...models.storage import AS_GIVEN, SavedModel, Treatment, load_model
from ...validation.transform_trials import best_transform, check_open_for_transform
from ..base.options import settings
from ..base.reporting import write_text
from .model_options import LimitOptions, ModelOptions
from .point_data import PointData
from .treatment import limits_for


@dataclass(frozen=True)
class ModelSpec:
    """A model whose unset parameters are to be fitted, or constraints on the automatic one."""

    model: Model | Fixed
    saved: SavedModel | None = None
    written: bool = False  # whether it came as a formula or a file
    treatment: Treatment = AS_GIVEN
    floor: bool = False  # whether values that are never negative stay so, with the automatic model

    @property
    def automatic(self) -> bool:
        """Whether the user has left the whole model open."""
        model = self.model
        return isinstance(model, Fixed) and model == Fixed(vertical_range=model.vertical_range)

    def treated(
        self,
        point_data: PointData,
        feedback: Feedback,
        limits: LimitOptions | None = None,
        local_variance: str = "off",
    ) -> ModelSpec:
        """Settle what is done beside the model. Without `limits`, results have none."""
        if isinstance(self.model, Fixed):
            open_nugget = self.model.nugget is None
        else:
            nuggets = (s for s in self.model.structures() if s.name == "nugget")
            open_nugget = any(s.values["sill"] is None for s in nuggets)
        automatic = self.automatic
        own = self.saved.treatment if self.saved else Treatment(automatic, automatic, open_nugget)
        bounds = limits_for(limits, own, automatic, point_data.observations, feedback, self.floor)
        local = {"on": True, "off": False}.get(local_variance, own.local_variance)
        # Beside a barrier, a value may rightly be far from those of its nearest points.
        outliers = own.outliers and not (point_data.keep_outliers or point_data.barriers)
        return dataclasses.replace(self, treatment=Treatment(local, outliers, own.repeats, *bounds))

    def transform(
        self, name: str, point_data: PointData, feedback: Feedback, method: KrigingMethod = ORDINARY
    ) -> Transform:
        """Return the saved model's transform, or else fit the one called `name`."""
        observations = point_data.observations
        if self.saved:
            check_unit(self.saved.unit, point_data.space.unit, feedback)
            if name not in ("none", "automatic", self.saved.transform):
                raise ModelError(
                    f"The saved model is for values with the transform '{self.saved.transform}', "
                    f"and TRANSFORM is '{name}'. Leave TRANSFORM out, or fit the model again."
                )
            name = self.saved.transform
        elif name == "automatic":
            name = self._tried(observations, method, feedback)
        limits = Limits.between(self.treatment.minimum, self.treatment.maximum)
        saved = self.saved.transform_values if self.saved else None
        transform = fit_transform(name, observations.samples.values, observations.below, saved)
        if transform.name != "none":
            feedback.info(f"Transform{', from the saved model' * bool(self.saved)}: {transform}.")
        return transform.limited(minimum=limits.minimum, maximum=limits.maximum)

    def _tried(self, observations: Observations, method: KrigingMethod, feedback: Feedback) -> str:
        check_open_for_transform(self.model)
        trial = best_transform(observations, method, feedback)
        if trial.name == "none":
            feedback.info("Transform: none, as no other was found to predict better.")
        else:
            feedback.info(f"In a trial, the best transform {trial}.")
        return trial.name


def refuse_conflicts(options: ModelOptions) -> None:
    """Refuse a formula or a model file that is combined with other model options."""
    given = [option.parameter for option, value in settings(options) if value != option.default]
    if len(given) > 1 and (options.model or options.model_file):
        raise ModelError(
            f"{' and '.join(given)} conflict: a formula or a saved model stands in place of all "
            "other model settings. Give one, and leave the others blank."
        )


def model_spec(options: ModelOptions) -> ModelSpec:
    """Read and check the model's options, before any data are read."""
    refuse_conflicts(options)
    if options.model_file:
        saved = load_model(options.model_file)
        return ModelSpec(saved.model, saved, written=True)
    if options.model:
        return ModelSpec(parse(options.model), written=True)
    if options.nugget == options.partial_sill == 0:
        raise ModelError("NUGGET and PARTIAL_SILL are both 0. Leave one blank to have it fitted.")
    if options.family == "automatic":
        return ModelSpec(Fixed(options.nugget, options.partial_sill, options.range))
    values = {"sill": options.partial_sill, "range": options.range}
    if not FAMILIES[options.family].bounded:
        if options.partial_sill is not None or options.range is not None:
            raise ModelError(
                f"The {options.family} family has no sill and no range. Leave them blank, or "
                f"give a MODEL such as nugget + {options.family}(scale=2)."
            )
        values = {}
    nugget = structure("nugget", sill=options.nugget)
    return ModelSpec(Model.of(nugget, structure(options.family, **values)))


def check_unit(unit: str, data_unit: str, feedback: Feedback) -> None:
    """Refuse a saved model whose distance unit differs from the data's, or warn if unsure."""
    if unit == data_unit:
        return
    difference = f"The saved model's ranges are in {unit}s, and these distances in {data_unit}s."
    if "map unit" not in (unit, data_unit):
        raise ModelError(f"{difference} Use the same DISTANCE setting, or fit the model again.")
    feedback.warn(f"{difference} They were taken to be the same.")


def save_model(
    path: str,
    model: Model,
    transform: Transform,
    point_data: PointData,
    treatment: Treatment = AS_GIVEN,
) -> None:
    """Write a model file, with the transform, the distance unit and the variable's name."""
    values = transform_values(transform)
    saved = SavedModel(
        model, point_data.space.unit, transform.name, values, point_data.variable, treatment
    )
    write_text(path, saved.to_json())
