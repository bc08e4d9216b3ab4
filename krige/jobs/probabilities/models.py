"""Reads the indicators' models from the options or a file, and saves them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import ModelError
from ...feedback import Feedback
from ...fitting.automatic import Fixed
from ...models.formula import parse
from ...models.model import Model
from ...models.storage import damaged, document, read_document, saved_formula
from ...probabilities.events import Events
from ..base.reporting import write_text
from ..pipeline.model_options import ModelOptions, formula_option
from ..pipeline.modelling import check_unit, model_spec, refuse_conflicts

_KIND = "indicators"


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
    """One model for all events or one for each. `unit` and `names` come from a saved file."""

    models: tuple[Model | Fixed, ...]
    unit: str | None = None
    names: tuple[str, ...] = ()

    def of(self, events: Events, unit: str, log: Feedback) -> Sequence[Model | Fixed]:
        """Return the models, after checking that they match these events."""
        if self.unit:
            check_unit(self.unit, unit, log)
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
        return IndicatorModelSpec(_parse_all(options.model))
    path = options.model_file or ""
    if path and (content := read_document(path, _KIND, "variogram"))["kind"] == _KIND:
        models = saved_formula(path, content.get("formula"), _parse_all)
        names = content.get("events")
        if not isinstance(names, list) or len(models) not in (1, len(names)):
            raise damaged(path, "its formulas do not match its thresholds or classes")
        every = models * (len(names) // len(models))
        return IndicatorModelSpec(every, content["unit"], tuple(map(str, names)))
    spec = model_spec(options)
    return IndicatorModelSpec((spec.model,), spec.saved.unit if spec.saved else None)


def formulas(models: Sequence[Model]) -> str:
    """Return the models as the text that MODEL takes."""
    texts = [str(model) for model in models]
    return texts[0] if len(set(texts)) == 1 else "; ".join(texts)


def save_models(path: str, models: Sequence[Model], events: Events, unit: str) -> None:
    content = {"formula": formulas(models), "unit": unit, "events": list(events.names)}
    write_text(path, document(_KIND, content))


def _parse_all(text: str) -> tuple[Model, ...]:
    return tuple(parse(formula) for formula in text.strip().rstrip(";").split(";"))
