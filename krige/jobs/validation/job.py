"""Cross-validation of kriging, compared with other models and other interpolators."""

from __future__ import annotations

import dataclasses
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...estimation.estimator import Sites
from ...estimation.local_variance import LocalScale
from ...feedback import (
    CancelOnlyFeedback,
    Feedback,
    RecordingFeedback,
    WarnOnceFeedback,
    counted,
    number,
)
from ...gis.sources import VectorSource
from ...gis.staging import Stage
from ...gis.vectors.features import Features
from ...gis.vectors.writing import write_features
from ...models.formula import parse
from ...neighbourhoods.buffers import on_the_ground
from ...recipes.settling import fit_recipe
from ...report import plots
from ...report.page import Page
from ...validation.checks import Checks, MapCheck, check_map, local_scales
from ...validation.diagnosis import Diagnosis, Wording, diagnose, with_advice
from ...validation.fitted import FittedEstimator, KrigedVariable
from ...validation.folds import block_folds, random_folds
from ...validation.leave_out import HeldOut
from ...validation.schemes import ValidationScheme
from ...validation.scores import Comparison
from ..base.common_options import ComputeOptions, report_option
from ..base.job import Job
from ..base.options import POSITIVE, Kind, Request, group, option, outcome
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.barriers import barriers_option, with_barriers
from ..pipeline.depth import VolumeOptions
from ..pipeline.estimators import fit_linear
from ..pipeline.kinds import KindOptions
from ..pipeline.map_sample import default_map_sample
from ..pipeline.model_options import (
    LimitOptions,
    ModelOptions,
    local_variance_option,
    transform_option,
)
from ..pipeline.modelling import Modelling
from ..pipeline.pages import scores_table, titled
from ..pipeline.point_data import PointData, with_covariates

_MIN_POINTS = 4


@dataclass(frozen=True)
class SchemeOptions:
    """Which points are held back for validation."""

    method: str = option(
        Kind.CHOICE,
        "Hold back",
        "Single points test the map close to the data. Blocks test it in gaps, and are the "
        "honest test for clustered points, tracks and harvester rows.",
        choices={
            "leave_one_out": "One point at a time",
            "k_fold": "Random folds",
            "blocks": "Spatial blocks",
        },
        default="leave_one_out",
    )
    folds: int = option(
        Kind.INTEGER,
        "Number of folds",
        "For random folds and spatial blocks.",
        default=10,
        minimum=2,
        maximum=1000,
        advanced=True,
    )
    block_size: float | None = option(
        Kind.NUMBER,
        "Block size (metres, or map units without a CRS)",
        "Left blank: an eighth of the points' extent.",
        minimum=POSITIVE,
        advanced=True,
    )
    test: VectorSource | None = option(
        Kind.POINTS, "Test points", "A separate layer to score on, in place of holding any back."
    )
    test_field: str | None = option(
        Kind.FIELD,
        "Field of the test points",
        "Left blank: the one with the same name as the points' field.",
        parent="test",
        advanced=True,
    )


@dataclass(frozen=True)
class CrossValidate(Request):
    """Measure how well kriging predicts, beside other models and methods."""

    algorithm = command = "crossvalidate"

    points: shared.PointOptions = group(shared.PointOptions)
    scheme: SchemeOptions = group(SchemeOptions)
    kind: KindOptions = group(KindOptions)
    model: ModelOptions = group(ModelOptions)
    other_models: str | None = option(
        Kind.TEXT,
        "Other models to compare",
        "Formulas with semicolons between, such as: nugget + spherical; nugget + gaussian.",
    )
    transform: str = transform_option()
    limits: LimitOptions = group(LimitOptions)
    local_variance: str = local_variance_option()
    barriers: VectorSource | None = barriers_option()
    search: shared.SearchOptions = group(shared.SearchOptions)
    depth: VolumeOptions = group(VolumeOptions)
    compute: ComputeOptions = group(ComputeOptions)
    output: str | None = option(
        Kind.FEATURES_OUTPUT,
        "Residuals",
        "Each scored point with its estimate, variance, residual (observed minus estimate) and "
        "standardised residual, and whether it may be an outlier.",
        by_default=True,
    )
    output_table: str | None = option(
        Kind.FEATURES_OUTPUT, "Scores", "A row for each model and method."
    )
    report: str | None = report_option(by_default=True)


@dataclass(frozen=True)
class ValidationResult:
    """The first model, and its validation scores."""

    formula: str = outcome("Model formula", Kind.TEXT)
    cv_bias: float = outcome("Mean of estimate minus observed")
    cv_mae: float = outcome("Mean absolute error")
    cv_rmse: float = outcome("Cross-validated RMSE")
    cv_standardised: float = outcome("Root mean squared standardised error")
    cv_crps: float = outcome("Continuous ranked probability score")
    cv_coverage: float = outcome("Share of points within their 95% intervals")
    map_rmse: float = outcome("Expected RMSE of the map")


def cross_validate(
    request: CrossValidate, stage: Stage, log: RecordingFeedback
) -> ValidationResult:
    """Run the job."""
    formulas = [text for text in (request.other_models or "").split(";") if text.strip()]
    others = [parse(formula) for formula in formulas]
    with ExitStack() as files:
        modelling = Modelling.of(request, files, log)
        point_data = modelling.load(request.points, log.part(0, 0.1))
        scheme, scored, description = _scheme(request, modelling, point_data, log)
        cells = default_map_sample(point_data, log, modelling.layers)
    search, observations = modelling.search(point_data, log), point_data.observations
    shares = np.linspace(0.1, 0.8, 2 * len(others) + 3).tolist()
    recipe, estimator = fit_linear(modelling, point_data, search, log.part(*shares[:2]))
    estimators = [estimator]
    for index, model in enumerate(others, 1):
        fitting = WarnOnceFeedback(log, *shares[index : index + 2])
        estimators.append(fit_recipe(recipe, model, observations, search, fitting)[1])

    comparisons, models = {}, {}
    for index, estimator in enumerate(estimators):
        fitted, local = FittedEstimator(estimator, observations), None
        # The other models are formulas, which have a local variance only on request.
        if recipe.treatment.local_variance and (not index or request.local_variance == "on"):
            (local,) = local_scales(fitted, search.threads, CancelOnlyFeedback(log))
        step = len(estimators) + index
        scoring = log.part(*shares[step : step + 2])
        held = scheme.kriging(estimator, search, recipe.method.trend_fit, scoring)
        name = f"Kriging {index + 1}" if formulas else "Kriging"
        comparisons[name] = held.compared(local, beyond=request.scheme.method == "blocks")
        models[name] = str(estimator.model)
        if not index:
            checks = _checks(request.scheme, fitted, held, cells, comparisons[name], local, log)
    comparisons.update(scheme.rivals(log.part(0.8, 0.95)))

    main, mean = checks.comparison, estimators[0].mean
    if scheme.test:  # test points have rows of their own, which the adjustments know nothing of
        mean = dataclasses.replace(mean, adjustments=None)
    variable = KrigedVariable(scored.observations, mean, estimators[0].model)
    wording = Wording(held=description)
    values = scored.observations.samples.values
    diagnosis = diagnose(checks, values, wording, cautions=point_data.cautions)
    diagnosis = with_advice(diagnosis, variable, checks, scored.names, wording, log)
    diagnosis = diagnosis.with_sentences(_ranking(comparisons))
    diagnosis.tell(log)
    for name, comparison in comparisons.items():
        log.info(
            f"{name}: RMSE {number(comparison.scores().rmse, 4)}. {models.get(name, '')}".strip()
        )
    if request.output:
        write_features(stage.path(request.output), _residuals(scored, main, diagnosis), log)
    if request.output_table:
        write_features(stage.path(request.output_table), _scores(comparisons, models), log)
    if request.report:
        write_report(
            stage.path(request.report), _page(scored, comparisons, models, diagnosis), request, log
        )
    scores = main.scores()
    return ValidationResult(
        recipe.formula,
        cv_bias=scores.bias,
        cv_mae=scores.mae,
        cv_rmse=scores.rmse,
        cv_standardised=scores.standardised,
        cv_crps=scores.crps,
        cv_coverage=scores.coverage,
        map_rmse=checks.map.rmse,
    )


def _checks(
    scheme: SchemeOptions,
    fitted: FittedEstimator,
    held: HeldOut,
    cells: Sites | None,
    comparison: Comparison,
    local: LocalScale | None,
    log: Feedback,
) -> Checks:
    """Blocks and test points stand for the map themselves. Single points and folds do not."""
    count = len(held.observations)
    if scheme.test or scheme.method == "blocks":
        found = MapCheck.of(comparison, count)
    else:
        (found,) = check_map(fitted, [held], cells, [local], log)
    return Checks(np.arange(count), comparison, found, local)


def _scheme(
    request: CrossValidate, modelling: Modelling, point_data: PointData, log: Feedback
) -> tuple[ValidationScheme, PointData, str]:
    """Return the validation scheme, the points that it scores, and a description of them."""
    scheme, observations, threads = request.scheme, point_data.observations, request.compute.threads
    if len(observations) < _MIN_POINTS:
        points = counted(len(observations), "point")
        raise InputError(f"Validation takes at least {_MIN_POINTS} points, not {points}. Add more.")
    if scheme.test:
        if scheme.method != "leave_one_out":
            raise InputError("TEST stands in place of METHOD's folds and blocks. Give one of them.")
        field = scheme.test_field or request.points.field
        crs = None if scheme.test.crs else request.points.source_crs
        options = dataclasses.replace(
            request.points,
            input=scheme.test,
            field=field,
            use_z=not field,
            source_crs=crs,
            error_field=None,
            keep_outliers=True,
        )
        test = modelling.depth.load_point_data(options, log, point_data.space)
        test = with_barriers(modelling.barriers, test, request.search, log, point_data)
        test = with_covariates(test, modelling.layers, log)
        return (
            ValidationScheme(observations, None, test.observations, threads),
            test,
            "The test points",
        )
    if scheme.method == "leave_one_out":
        return (
            ValidationScheme(observations, threads=threads),
            point_data,
            "Points left out one at a time",
        )
    if scheme.method == "k_fold":
        folds = random_folds(len(observations), scheme.folds)
        description = f"Points left out in {folds.max() + 1} random folds"
    else:
        coords = observations.samples.coords[:, : observations.frame.axes]
        coords = on_the_ground(coords, observations.frame)
        folds, size = block_folds(coords, scheme.folds, scheme.block_size)
        description = f"Points left out in blocks of {number(size)} {point_data.space.unit}s"
    return ValidationScheme(observations, folds, None, threads), point_data, description


def _ranking(comparisons: dict[str, Comparison]) -> str:
    errors = {name: comparison.scores().rmse for name, comparison in comparisons.items()}
    best, second = sorted(errors, key=lambda name: np.nan_to_num(errors[name], nan=np.inf))[:2]
    gain = 1 - errors[best] / errors[second] if errors[second] else 0
    if not gain > 0.01:
        return f"{best} and {second.lower()} predict equally well."
    return f"{best} predicts best: its RMSE is {gain:.0%} below that of {second.lower()}."


def _residuals(scored: PointData, comparison: Comparison, diagnosis: Diagnosis) -> Features:
    return scored.features(
        estimate=comparison.estimate,
        variance=comparison.variance,
        residual=-comparison.error,
        standardised=-comparison.standardised,
        outlier=np.isin(np.arange(len(comparison.estimate)), diagnosis.outliers),
    )


def _scores(comparisons: dict[str, Comparison], models: dict[str, str]) -> Features:
    rows = [dataclasses.asdict(comparison.scores()) for comparison in comparisons.values()]
    names = {"method": list(comparisons), "model": [models.get(name, "") for name in comparisons]}
    return Features(()).with_columns(
        {**names, **{key: [row[key] for row in rows] for key in rows[0]}}
    )


def _page(
    scored: PointData,
    comparisons: dict[str, Comparison],
    models: dict[str, str],
    diagnosis: Diagnosis,
) -> Page:
    page, main = titled("Validation", scored), next(iter(comparisons.values()))
    page.verdict(*diagnosis.verdict, *diagnosis.advice)
    page.heading("Side by side")
    scores_table(page, comparisons)
    page.table([], list(models.items()))
    page.paragraph("Each model was fitted once, to all the points that kriging may use.")
    if main.scores().count:
        limit = np.nanpercentile(np.abs(main.error), 98)
        style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        caption = (
            "Red points are higher than predicted. Patches of one colour hint at a missed trend."
        )
        page.pictures(
            plots.scatter_plot(main, scored.variable, diagnosis.outliers),
            plots.calibration_plot({name: comparisons[name] for name in models}),
            plots.point_plot(scored.places, -main.error, scored.crs, "Residual", caption, **style),
        )
    return page


JOB = Job(CrossValidate, cross_validate, ValidationResult)
