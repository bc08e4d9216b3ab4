"""Reads the models of both tools from the options or a file, and logs and saves them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import ModelError
from ...estimation.adjusting import AS_GIVEN, Treatment
from ...estimation.method import ORDINARY
from ...feedback import Feedback
from ...fitting.automatic import Fixed
from ...models.model import Model
from ...probabilities.events import Classes, Events, shortest
from ...recipes.recipe import INDICATORS, Recipe
from ...recipes.settling import Floor, ModelSpec
from ...recipes.storage import VARIOGRAMS, damaged, parse_several
from ..pipeline.model_options import ModelOptions, formula_option
from ..pipeline.modelling import model_spec, refuse_conflicts, warn_of_unused


@dataclass(frozen=True)
class IndicatorModelOptions(ModelOptions):
    """The model is that of the indicators, whose variance is at most 0.25."""

    model: str | None = formula_option(
        "One formula for all indicators, such as nugget(0.03) + spherical(sill=0.2, range=900), "
        "or one for each threshold or class, with semicolons between. Values that are left out "
        "are fitted."
    )


@dataclass(frozen=True)
class IndicatorModelSpec:
    """One model for all events or one for each. `names` are the events of a `saved` recipe."""

    models: tuple[Model | Fixed, ...]
    saved: Recipe | None = None
    names: tuple[str, ...] = ()

    def of_first(self) -> ModelSpec:
        """Return what decides all but the models. An indicator is never transformed or cut off."""
        saved = self.saved and self.saved.replace(transform="none")
        if saved and saved.kind != INDICATORS:
            # What was done with measured values says nothing about their indicators.
            saved = saved.replace(treatment=AS_GIVEN)
        return ModelSpec(self.models[0], saved, floor=Floor.NEVER)

    def with_first(self, model: Model | Fixed) -> IndicatorModelSpec:
        """Return this with another first model, such as one that has got a vertical range."""
        return dataclasses.replace(self, models=(model, *self.models[1:]))

    def of(self, events: Events) -> Sequence[Model | Fixed]:
        """Return the models, after checking that they match these events."""
        if self.names:
            saved = dict(zip(self.names, self.models))
            if missing := [name for name in events.names if name not in saved]:
                raise ModelError(
                    f"The saved model is for {', '.join(self.names)}, and has none for "
                    f"{', '.join(missing)}. Use the same THRESHOLDS or classes, or fit it again."
                )
            return [saved[name] for name in events.names]
        if len(self.models) not in (1, len(events.names)):
            raise ModelError(
                f"MODEL holds {len(self.models)} formulas. Give one for all, or one for each of: "
                f"{', '.join(events.names)}."
            )
        return self.models


def indicator_model_spec(options: ModelOptions) -> IndicatorModelSpec:
    """Read and check the model's options, before any data are read."""
    refuse_conflicts(options)
    if options.model:
        return IndicatorModelSpec(parse_several(options.model))
    spec = model_spec(options, {INDICATORS: parse_several, **VARIOGRAMS})
    saved = spec.saved
    if not (saved and saved.kind == INDICATORS):
        return IndicatorModelSpec((spec.model,), saved)
    names = saved.details.get("events")
    if not isinstance(names, list) or len(saved.models) not in (1, len(names)):
        reason = "its formulas do not match its thresholds or classes"
        raise damaged(str(options.model_file), reason)
    every = saved.models * (len(names) // len(saved.models))
    return IndicatorModelSpec(every or saved.models, saved, tuple(map(str, names)))


def without_unusable_trend(spec: ModelSpec, log: Feedback) -> ModelSpec:
    """Drop a saved known mean, intrinsic order or season, with a warning. Neither tool has them."""
    saved = spec.saved
    if not saved or (saved.method.kind in ("ordinary", "universal") and not saved.method.period):
        return spec
    warn_of_unused(saved, log, barriers=False)
    return spec.replace(saved=saved.replace(method=ORDINARY, rasters=()))


def with_values_as_given(settled: Recipe) -> Recipe:
    """Keep only the local variance of a treatment. Neither tool changes or cuts off any value."""
    return settled.replace(treatment=Treatment(local_variance=settled.treatment.local_variance))


def indicator_recipe(settled: Recipe, models: Sequence[Model], events: Events) -> Recipe:
    """Return the recipe with a model for each event."""
    return with_values_as_given(settled).replace(
        kind=INDICATORS, models=tuple(models), details={"events": list(events.names)}
    )


def events_by_formula(recipe: Recipe) -> dict[str, list[int]]:
    """Return each distinct formula of the indicators, with the numbers of its events."""
    events: dict[str, list[int]] = {}
    for number, model in enumerate(recipe.models):
        events.setdefault(str(model), []).append(number)
    return events


def log_models(recipe: Recipe, events: Events, log: Feedback) -> None:
    """Log the indicators' models, and the codes of classes that have names."""
    for formula, numbers in events_by_formula(recipe).items():
        log.info(f"Model for {', '.join(events.names[n] for n in numbers)}: {formula}")
    if isinstance(events, Classes) and events.legend:
        codes = ", ".join(f"{shortest(code)} is {name}" for code, name in events.legend.items())
        log.info(f"In the band 'class', {codes}.")
