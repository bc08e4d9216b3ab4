"""Says whether secondary variables helped."""

from __future__ import annotations

import numpy as np

from ..feedback import number
from .scores import Comparison

# A smaller change of the RMSE is not worth a second variable, however certain it is.
_WORTHWHILE = 0.02


def benefit(alone: Comparison, joint: Comparison, on_site: Comparison | None = None) -> list[str]:
    """Compare kriging with cokriging: away from the secondaries' points and, if given, at them."""
    change, sure = _change(alone, joint)
    if not np.isfinite(change):
        return ["Too few points can be left out to tell whether the secondaries helped."]
    figures = (
        f"the RMSE is {number(joint.scores().rmse)}, against {number(alone.scores().rmse)} from "
        "the primary alone"
    )
    if change < -_WORTHWHILE:
        helped = "helped" if sure else "helped a little, though that may be chance"
        sentences = [f"The secondaries {helped}: {figures} ({-change:.0%} less)."]
    elif change > _WORTHWHILE and sure:
        sentences = [f"The secondaries did harm: {figures}. Use ordinary kriging."]
    else:
        sentences = [f"The secondaries did not help between their points: {figures}."]
    gain, sure = _change(alone, on_site) if on_site else (0.0, False)
    if on_site and sure and gain < min(change, 0) - _WORTHWHILE:
        sentences.append(
            f"Where they are measured and the primary is not, the RMSE falls to "
            f"{number(on_site.scores().rmse)} ({-gain:.0%} less). So they pay most at places of "
            "their own: sample them more densely than the primary."
        )
    return sentences


def _change(before: Comparison, after: Comparison) -> tuple[float, bool]:
    """Return the relative change of the RMSE, and whether it is beyond chance."""
    both = np.isfinite(before.error) & np.isfinite(after.error)
    old, new = before.error[both] ** 2, after.error[both] ** 2
    if len(old) < 10 or not old.any():
        return np.nan, False
    steps = np.sqrt(new) - np.sqrt(old)
    sure = abs(steps.mean()) > 2 * steps.std(ddof=1) / np.sqrt(len(steps))
    return float(np.sqrt(new.mean() / old.mean())) - 1, bool(sure)
