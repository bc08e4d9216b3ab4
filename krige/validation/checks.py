"""Checks a map: at points left out singly, and at the distances at which its cells lie.

The errors at those distances give the map's expected error. What mismatch of the distances is left
is corrected by the model: by the cells' mean kriging variance over that of the points left out.
With few clusters or tracks, the result rests on as few independent errors.

The share of the variation that the map explains is what the errors that were seen show. The model
may lower that share, and never raises it.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray, evenly
from ..estimation.estimator import Sites
from ..estimation.local_variance import LocalScale
from ..estimation.observations import Observations
from ..feedback import Feedback
from ..kriging.samples import Prediction
from ..neighbourhoods.buffers import Buffers, on_the_ground, places_around
from ..neighbourhoods.pyramid import nearest, search_tree
from .fitted import Fitted, KrigedVariable
from .leave_out import HeldOut
from .scores import Comparison

# The model may lower the map's expected squared error by no more than this factor.
_LEAST_RATIO = 0.5
# A share of the variation below this is no pattern, and so is one that chance gives this often.
_NEGLIGIBLE = 0.05
# A place is well supported where the points remove this share of the spatial variation.
_SUPPORT = 0.5
# A local variance takes the errors at this many different places.
_POINTS_FOR_LOCAL = 12
# The errors in gaps are few and noisy, so they correct the variance only beyond this factor.
_GAP_DOUBT = 1.1
# The least and the most by which they multiply it.
_GAP_FACTORS = (0.75, 100.0)


@dataclass(frozen=True)
class MapCheck:
    """How well a map's cells are predicted."""

    comparison: Comparison  # at the cells' distances from the data
    buffered: bool  # False where that is the comparison of single points
    rmse: float  # expected against the true values
    explained: float  # the share of the variation of new measurements; NaN if there is none
    spread: float  # that variation: the mean squared error of the other points' plain mean
    supported: float = math.nan  # the share of the cells
    far: float = 0.0  # the share of the cells that lie far outside the data's range
    coarse: bool = False  # whether a few cells cover all the points

    @classmethod
    def of(cls, comparison: Comparison, count: int, buffered: bool = False) -> MapCheck:
        """Judge by a comparison alone, of some among `count` points."""
        rmse = comparison.scores().rmse
        observed = comparison.observed[np.isfinite(comparison.estimate)]
        variance = float(observed.var()) if len(observed) else 0.0
        spread = variance * (count / max(count - 1, 1)) ** 2
        explained = 1 - rmse**2 / spread if spread else math.nan
        return cls(comparison, buffered, rmse, explained=explained, spread=spread)

    @classmethod
    def joined(cls, parts: Sequence[MapCheck]) -> MapCheck:
        """Return the check of several variables in the same unit. Each counts by its spread."""
        if len(parts) == 1:
            return parts[0]
        spreads = np.array([part.spread for part in parts])
        shares = [part.supported for part in parts]
        explained = sum(part.explained * part.spread for part in parts if part.spread)
        return cls(
            _joined([part.comparison for part in parts]),
            buffered=parts[0].buffered,
            rmse=math.sqrt(np.mean([part.rmse**2 for part in parts])),
            explained=float(explained / spreads.sum()) if spreads.any() else math.nan,
            spread=float(spreads.mean()),
            supported=float(np.average(shares, weights=spreads + 1e-300)),
            far=max(part.far for part in parts),
        )


@dataclass(frozen=True)
class Checks:
    """All checks of a variable, and the local variance that they allow for."""

    checked: IntArray  # the observations that were left out singly
    comparison: Comparison
    map: MapCheck
    local: LocalScale | None = None

    @classmethod
    def joined(cls, parts: Sequence[Checks]) -> Checks:
        """Return the checks of several variables together, each less its mean."""
        if len(parts) == 1:
            return parts[0]
        comparison = _joined([part.comparison for part in parts])
        return cls(parts[0].checked, comparison, MapCheck.joined([part.map for part in parts]))


def check(
    fitted: Fitted,
    feedback: Feedback,
    cells: Sites | None = None,
    local_variance: bool = False,
    threads: int | None = None,
) -> list[Checks]:
    """Check each variable. `cells` are a sample of the map's; None is the box around the points."""
    checked = fitted.checked_points()
    single = fitted.left_out(checked, threads, feedback.part(0, 0.2 if local_variance else 1))
    scales: Sequence[LocalScale | None] = [None] * len(single)
    if local_variance:
        reusable = single if np.array_equal(checked, fitted.local_points()) else None
        scales = local_scales(fitted, threads, feedback.part(0.2, 1), reusable)
    maps = check_map(fitted, single, cells, scales, feedback)
    return [
        Checks(checked, held.compared(scale), found, scale)
        for held, found, scale in zip(single, maps, scales)
    ]


def local_scales(
    fitted: Fitted, threads: int | None, feedback: Feedback, single: list[HeldOut] | None = None
) -> list[LocalScale | None]:
    """Fit each variable's local variance. It depends on the data alone, and not on the map.

    `single` are the fitted interpolator's local points, if they have been left out already.
    """
    single = single or fitted.left_out(fitted.local_points(), threads, feedback)
    scales = [
        _scale_from(held, fitted.local_projection(variable))
        for held, variable in zip(single, fitted.variables)
    ]
    cells = sites_around(fitted.observations)
    buffers = fitted.buffers(cells) if any(scales) else None
    if buffers is None:
        return scales
    in_gaps = fitted.across_gaps(buffers, feedback)
    return [scale and _with_gaps(scale, held, cells) for scale, held in zip(scales, in_gaps)]


def check_map(
    fitted: Fitted,
    single: Sequence[HeldOut],
    cells: Sites | None,
    scales: Sequence[LocalScale | None],
    feedback: Feedback,
) -> list[MapCheck]:
    """Check each variable on a map with these cells. `single` have been left out singly."""
    cells = sites_around(fitted.observations) if cells is None else cells
    buffers = fitted.buffers(cells)
    held_back = fitted.across_gaps(buffers, feedback) if buffers else single
    at_cells = fitted.kriged(cells, feedback)
    found = []
    count = len(fitted.observations)
    for index, (variable, scale) in enumerate(zip(fitted.variables, scales)):
        held = held_back[index].without_outliers()
        comparison = held.compared(scale, beyond=bool(buffers))
        seen = MapCheck.of(comparison, count, buffered=bool(buffers))
        on_map = _at_cells(seen, fitted, variable, held, cells, at_cells[index])
        if buffers:
            flat_error = _error_of_members_mean(variable, held_back[index], buffers)
            singly = MapCheck.of(single[index].without_outliers().compared(), count)
            flat_share = min(1 - np.nan_to_num(on_map.supported), _flatness(at_cells[index], held))
            on_map = _explained_in_gaps(on_map, flat_share, flat_error, singly)
        found.append(on_map)
    return found


def sites_around(observations: Observations) -> Sites:
    """Return sites in the box around the points."""
    return sites_on(observations, places_around(observations.samples.coords, observations.frame))


def sites_on(
    observations: Observations, ground: FloatArray, depths: FloatArray | None = None
) -> Sites:
    """Return sites with the covariates of the nearest points.

    Where the points have a depth or a time, the sites take `depths`, or else those of some points.
    """
    some = observations.take(evenly(len(observations), 5000))
    coords, frame = some.samples.coords, some.frame
    closest = nearest(search_tree(on_the_ground(coords, frame)), ground, 1)[1][:, 0]
    if frame.vertical:
        if depths is None:
            depths = np.random.default_rng(0).choice(coords[:, 2], len(ground))
        ground = np.insert(ground, 2, depths, axis=1)
    return Sites(ground, some.covariates[closest])


def _at_cells(
    seen: MapCheck,
    fitted: Fitted,
    variable: KrigedVariable,
    held: HeldOut,
    cells: Sites,
    kriged: Prediction,
) -> MapCheck:
    """Carry the errors that were seen over to the cells, and count those that are supported."""
    kriged = kriged.take(np.isfinite(kriged.variance))
    known = np.isfinite(held.kriged.variance)
    if not (len(kriged.variance) and known.any()):
        return seen
    variance, noise = float(kriged.variance.mean()), float(np.mean(held.noise))
    ratio = (variance + noise) / (held.kriged.variance[known].mean() + 1e-300)
    # A model's word that the cells are easier counts only where the points bear out its pattern.
    has_pattern = seen.explained >= least_pattern(int(known.sum()))
    ratio = max(ratio, _LEAST_RATIO if has_pattern else 1.0)
    variation = fitted.variation(variable, cells, float(held.scores[known].var()))
    supported = kriged.variance - variation.nugget <= (1 - _SUPPORT) * variation.spatial
    transform = variable.mean.transform
    far = transform.limits.implausible(transform.back(kriged)[0])["far"]
    # Cells may lie further from the points than any buffer reaches.
    growth = max(ratio, 1.0) if fitted.measured_at_points else 1.0
    return dataclasses.replace(
        seen,
        rmse=seen.rmse * math.sqrt(ratio * variance / (variance + noise + 1e-300)),
        explained=1 - (1 - seen.explained) * growth,
        supported=float(np.mean(supported)),
        far=far / len(kriged.variance),
    )


def least_pattern(count: int) -> float:
    """Return the least explained share that is a pattern, and not chance, in this many points.

    A fitted model chooses a range and a sill, so it gains about as much from noise as a regression
    on two variables. The R² of that exceeds r with the probability (1 − r)^((count − 3)/2).
    """
    by_chance = 1 - _NEGLIGIBLE ** (2 / max(count - 3, 1))
    return float(max(by_chance, _NEGLIGIBLE))


def _error_of_members_mean(variable: KrigedVariable, held: HeldOut, buffers: Buffers) -> float:
    """Return the mean squared error of predicting each held point by its members' plain mean.

    It is infinite where that mean is no rival for the map.
    """
    observations, adjustments = variable.observations, variable.mean.adjustments
    # With a depth or a time, that mean follows their course, and so does the map.
    if observations.frame.vertical:
        return math.inf
    # In cokriging, the secondaries' samples are numbered after the observations.
    used = (buffers.members >= 0) & (buffers.members < len(observations))
    members = np.where(used, buffers.members, 0)
    if adjustments:
        used &= ~adjustments.outliers_among(observations.rows[members])
    sums = np.where(used, observations.samples.values[members], 0).sum(axis=1)
    errors = sums / np.maximum(used.sum(axis=1), 1) - observations.samples.values[buffers.held]
    compared = used.any(axis=1) & ~held.outlier & np.isfinite(held.kriged.estimate)
    return float(np.mean(errors[compared] ** 2)) if compared.any() else math.inf


def _flatness(at_cells: Prediction, held: HeldOut) -> float:
    """Return the share of the variance of the predictions across gaps that the map lacks."""
    mapped, predicted = (
        estimate[np.isfinite(estimate)] for estimate in (at_cells.estimate, held.kriged.estimate)
    )
    if not (len(mapped) and len(predicted)):
        return 0.0
    return max(1 - float(mapped.var() / (predicted.var() + 1e-300)), 0.0)


def _explained_in_gaps(
    found: MapCheck, flat_share: float, flat_error: float, singly: MapCheck
) -> MapCheck:
    """Take from the explained share what the check across gaps gains, and the map does not.

    A held point is predicted from the points around its buffer, so even a flat model gives it their
    local mean, whose error is `flat_error`. The map may show only the mean of the whole survey. For
    the `flat_share` of it that does, the errors are held against the local mean. And no map is
    better in its gaps than at points that are left out `singly`.
    """
    spread = found.spread - flat_share * max(found.spread - flat_error, 0)
    explained = 1 - (1 - found.explained) * found.spread / spread if spread else math.nan
    return dataclasses.replace(found, explained=float(np.minimum(explained, singly.explained)))


def _scale_from(held: HeldOut, projection: FloatArray) -> LocalScale | None:
    """Return the local scale of these errors, or None if they are too few."""
    held = held.without_outliers()
    errors, coords = held.standardised(), held.observations.samples.coords
    known = np.isfinite(errors)
    if len(np.unique(coords[known][:5000] @ projection, axis=0)) < _POINTS_FOR_LOCAL:
        return None
    return LocalScale.of(coords[known], errors[known], projection) if errors[known].any() else None


def _with_gaps(scale: LocalScale, held: HeldOut, cells: Sites) -> LocalScale:
    """Give the scale a further factor far from the points, from the errors across gaps."""
    held = held.without_outliers()
    squares = np.minimum(held.compared(scale, beyond=True).standardised ** 2, 400)
    known = np.isfinite(squares)
    if not known.any():
        return scale
    # The widest gaps count most, and the interval must hold too.
    mean = np.average(squares[known], weights=held.kriged.variance[known] + 1e-300)
    factor = max(mean, np.quantile(squares[known], 0.95) / 1.96**2, 1e-300)
    factor /= np.clip(factor, 1 / _GAP_DOUBT**2, _GAP_DOUBT)
    return scale.with_gaps(cells.coords, float(np.clip(factor, *_GAP_FACTORS)))


def _joined(parts: Sequence[Comparison]) -> Comparison:
    means = [part.observed.mean() if len(part.observed) else 0.0 for part in parts]
    return Comparison(
        observed=np.concatenate([part.observed - mean for part, mean in zip(parts, means)]),
        estimate=np.concatenate([part.estimate - mean for part, mean in zip(parts, means)]),
        variance=np.concatenate([part.variance for part in parts]),
        standardised=np.concatenate([part.standardised for part in parts]),
        crps=np.concatenate([part.crps for part in parts]),
    )
