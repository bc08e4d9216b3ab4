"""Reads what a request says of the model, with the layers that go with it, and saves recipes.

An option reaches a tool by being declared in its request: this module finds it there by its name.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from ...errors import InputError, ModelError
from ...estimation.method import KNOWN_MEAN, ORDINARY, KrigingMethod
from ...feedback import Feedback
from ...fitting.automatic import Fixed
from ...gis.raster import open_raster
from ...gis.sampling import NO_LAYERS, Layers
from ...gis.sources import RasterSource, VectorSource
from ...gis.staging import Stage
from ...kriging.trend import Covariate
from ...models.families import FAMILIES
from ...models.formula import parse, structure
from ...models.model import Model
from ...neighbourhoods.search import Search
from ...recipes.recipe import LayerFile, Recipe
from ...recipes.settling import ModelSpec, chosen_method, describe_method, settle_recipe
from ...recipes.storage import VARIOGRAMS, Readers, load_recipe, recipe_text
from ...remedies import if_offered
from ..base.options import Request, build, settings, values_by_name
from ..base.reporting import write_text
from .barriers import with_barriers
from .depth import DepthOptions
from .kinds import KindOptions
from .model_options import ModelOptions
from .options import PointOptions, SearchOptions
from .point_data import PointData, with_covariates
from .purpose import Purpose

_SWITCH = {"on": True, "off": False}


@dataclass(frozen=True)
class Modelling:
    """How a request wants its points modelled. A saved recipe has filled its blanks."""

    spec: ModelSpec
    rasters: tuple[RasterSource, ...] = ()  # the covariates, or the known mean
    layers: Layers = NO_LAYERS  # the same, opened
    barriers: VectorSource | None = None
    depth: DepthOptions = field(default_factory=DepthOptions)
    neighbourhood: SearchOptions = field(default_factory=SearchOptions)
    threads: int | None = None
    purpose: Purpose = field(default_factory=Purpose)

    @classmethod
    def of(
        cls,
        request: Request,
        files: ExitStack,
        log: Feedback,
        spec: ModelSpec | None = None,
        kind: str = "ordinary",
        takes_trend: bool = True,
    ) -> Modelling:
        """Check the options before any points are read, and open rasters that `files` will close.

        `spec` is for a tool that reads a model of its own kind. `kind` is the kind of kriging,
        unless the options name another.
        """
        values = values_by_name(request)
        given = {
            option.name: value for option, value in settings(request) if value != option.default
        }
        depth = build(DepthOptions, given)
        spec = spec or model_spec(build(ModelOptions, given))
        spec = depth.applied_to(spec, written="model" in given or spec.saved is not None)
        saved = spec.saved
        warn_of_unused(saved, log, trend=not takes_trend, barriers="barriers" not in values)
        method, rasters = _trend(given, kind, saved, log) if takes_trend else (ORDINARY, ())
        categorical = [covariate.categorical for covariate in method.covariates]
        barriers = given.get("barriers")
        if "barriers" in values and not barriers and saved and saved.barriers:
            barriers = _saved_barriers(saved.barriers, log)
        spec = spec.replace(
            method=method,
            transform=values.get("transform", "none"),
            minimum=given.get("minimum"),
            maximum=given.get("maximum"),
            local_variance=_SWITCH.get(given.get("local_variance", "")),
        )
        return cls(
            spec,
            rasters=rasters,
            layers=open_layers(files, rasters, categorical),
            barriers=barriers,
            depth=depth,
            neighbourhood=build(SearchOptions, given),
            threads=given.get("threads"),
            purpose=Purpose.of(request),
        )

    def with_spec(self, **changes: Any) -> Modelling:
        """Return this with some fields of its `spec` changed."""
        return dataclasses.replace(self, spec=self.spec.replace(**changes))

    def load(self, options: PointOptions, log: Feedback) -> PointData:
        """Read the points, with their depths, their barriers and their covariates."""
        options = dataclasses.replace(options, purpose=self.purpose)
        return self.attach(self.depth.load_point_data(options, log), log)

    def attach(self, point_data: PointData, log: Feedback) -> PointData:
        """Give points that have been read their barriers and their covariates."""
        if self.barriers and self.spec.method.intrinsic:
            raise InputError("BARRIERS do not suit intrinsic kriging. Use ordinary kriging.")
        point_data = with_barriers(self.barriers, point_data, self.neighbourhood, log)
        return with_covariates(point_data, self.layers, log)

    def search(self, point_data: PointData, log: Feedback, areas: bool = True) -> Search:
        """Return how the points are searched. `areas` says whether means will be asked for."""
        search = dataclasses.replace(
            chosen_search(self.neighbourhood, log),
            threads=self.threads,
            areas=areas,
            barriers=point_data.barriers,
        )
        search.check(len(point_data.observations))
        return search

    def recipe(self, point_data: PointData, log: Feedback) -> Recipe:
        """Settle the recipe for these points, all but its fitted model."""
        spec = self.spec
        # Beside a barrier, a value may rightly be far from those of its nearest points.
        if point_data.keep_outliers or point_data.barriers:
            spec = spec.replace(outliers=False)
        return settle_recipe(spec, point_data.observations, log, point_data.space.unit).replace(
            variable=point_data.variable,
            rasters=tuple(map(_raster_file, self.rasters)),
            barriers=_vector_file(self.barriers) if self.barriers else None,
        )


def model_spec(options: ModelOptions, readers: Readers = VARIOGRAMS) -> ModelSpec:
    """Read and check the model's options. `readers` are the kinds of model file that will do."""
    refuse_conflicts(options)
    if options.model_file:
        saved = load_recipe(options.model_file, readers)
        return ModelSpec(saved.model, saved)
    if options.model:
        return ModelSpec(parse(options.model))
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


def refuse_conflicts(options: Any) -> None:
    """Refuse a formula or a model file that is combined with other options of its group."""
    given = [option.parameter for option, value in settings(options) if value != option.default]
    if len(given) > 1 and (options.model or options.model_file):
        raise ModelError(
            f"{' and '.join(given)} conflict: a formula or a saved model stands in place of all "
            "other model settings. Give one, and leave the others blank."
        )


def refuse_transformed(saved: Recipe | None, reason: str) -> None:
    """Refuse a saved model of transformed values, in a tool that takes none for this `reason`."""
    if saved and saved.transform != "none":
        raise ModelError(
            f"The saved model is for values with the transform '{saved.transform}', and {reason}. "
            "Fit it again without one."
        )


def warn_of_unused(
    saved: Recipe | None,
    log: Feedback,
    trend: bool = True,
    barriers: bool = True,
    user: str = "this tool",
) -> None:
    """Warn if a saved recipe has a `trend` or `barriers`, in a tool that cannot take them."""
    unused = []
    if saved and trend and saved.method.kind != "ordinary":
        unused.append(describe_method(saved.method))
    if saved and barriers and saved.barriers:
        unused.append(f"the barriers '{saved.barriers.name}'")
    if unused:
        log.warn(
            f"The saved model was fitted with {' and '.join(unused)}, which {user} cannot use. "
            "It may not suit: leave it out to have one fitted."
        )


def chosen_search(options: SearchOptions, log: Feedback) -> Search:
    """Return the neighbourhood's settings, and warn of those that have no effect."""
    if options.neighbourhood != "nearest" and options != SearchOptions(options.neighbourhood):
        log.warn(
            "MAX_POINTS, MIN_POINTS, RADIUS and SECTORS were not used: they belong to the "
            "NEIGHBOURHOOD of nearest points."
        )
    return options.search()


def open_layers(
    files: ExitStack, sources: Sequence[RasterSource], categorical: Sequence[bool] = ()
) -> Layers:
    """Open rasters, which `files` will close. `categorical` tells which of them hold classes."""
    rasters = [files.enter_context(open_raster(source)) for source in sources]
    return Layers(rasters, list(categorical) or [False] * len(rasters))


def save_recipe(output: str, recipe: Recipe, stage: Stage) -> None:
    """Write the model file `output`."""
    write_text(stage.path(output), recipe_text(recipe, output))


def _trend(
    given: dict[str, Any], kind: str, saved: Recipe | None, log: Feedback
) -> tuple[KrigingMethod, tuple[RasterSource, ...]]:
    """Return the method, and the rasters that it needs."""
    options = build(KindOptions, {"kind": kind, **given})
    known, drift = options.known_mean, options.drift
    kind, period = options.chosen_kind(), given.get("period")
    rasters = (*drift.covariates, *drift.categorical_covariates)
    covariates = tuple(
        Covariate(raster.name, categorical=number >= len(drift.covariates))
        for number, raster in enumerate(rasters)
    )
    method = chosen_method(
        "universal" if period else kind,
        saved,
        log,
        mean=known.mean,
        mean_raster=known.mean_raster is not None,
        degree=options.filtered.order if kind == "intrinsic" else drift.trend,
        covariates=covariates,
        trend_fit=drift.trend_fit,
        period=period,
    )
    if known.mean_raster:
        return method, (known.mean_raster,)
    if saved and method.covariates and not rasters:
        files = saved.rasters or [LayerFile(covariate.name) for covariate in method.covariates]
        remedy = (
            if_offered("COVARIATES", "Give all its rasters as COVARIATES")
            or "Put it back, or give all its rasters to 'Universal kriging'"
        )
        return method, tuple(_saved_raster(file, remedy) for file in files)
    if saved and method.degree == saved.method.degree == KNOWN_MEAN and method.mean is None:
        remedy = (
            if_offered("MEAN_RASTER", "Give it as MEAN_RASTER")
            or "Put it back, or give it to 'Simple kriging'"
        )
        return method, tuple(_saved_raster(file, remedy) for file in saved.rasters)
    return method, rasters


def _saved_raster(file: LayerFile, remedy: str) -> RasterSource:
    return RasterSource(_existing_path(file, remedy), file.crs)


def _saved_barriers(file: LayerFile, log: Feedback) -> VectorSource | None:
    if file.path is None:
        log.warn(
            f"The saved model was fitted with the barriers '{file.name}', which were no file, so "
            "this run has none. To repeat its map, give them as BARRIERS."
        )
        return None
    log.info(f"The saved model brings the barriers '{file.name}'.")
    path = _existing_path(file, "Give it as BARRIERS")
    return VectorSource(path, layer=file.layer, crs=file.crs, subset=file.subset)


def _existing_path(file: LayerFile, remedy: str) -> str:
    """A model file may come from anyone, so it can name only files, and no server."""
    if file.path and os.path.exists(file.path):
        return file.path
    where = f"is no longer at '{file.path}'" if file.path else "it does not know the file of"
    raise ModelError(f"The saved model needs '{file.name}', which {where}. {remedy}.")


def _raster_file(source: RasterSource) -> LayerFile:
    is_plain = source == RasterSource(source.path, source.crs) and os.path.exists(source.path)
    if not is_plain:
        return LayerFile(source.name)
    return LayerFile(source.name, os.path.abspath(source.path), crs=source.crs)


def _vector_file(source: VectorSource) -> LayerFile:
    if source.held or source.selected is not None or not os.path.exists(source.path):
        return LayerFile(source.name)
    path = os.path.abspath(source.path)
    return LayerFile(source.name, path, layer=source.layer, subset=source.subset, crs=source.crs)
