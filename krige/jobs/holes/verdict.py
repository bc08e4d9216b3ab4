"""Sums up a filling in two sentences."""

from __future__ import annotations

from collections.abc import Sequence

from ...feedback import Feedback, counted, number
from ...holes.causes import TREATMENTS
from ...holes.methods import METHODS
from ...holes.scanning.filling import Filling
from .fill_writer import WrittenFills
from .treatments import SHORT_NAMES


def conclude(
    fillings: Sequence[Filling],
    written: WrittenFills,
    unit: str,
    faults: Sequence[str],
    feedback: Feedback,
) -> None:
    """Say what was filled, how well, and what was treated specially or left.

    `faults` are clauses on what makes the result doubtful.
    """
    scans, counts = [filling.scan for filling in fillings], written.counts
    filled = sum(scan.holes["wanted"] for scan in scans)
    clauses = []
    for name in TREATMENTS:
        if holes := sum(len(treated.named(name)) for treated in written.treated):
            clauses.append(f"{_holes_were(holes)} filled {SHORT_NAMES[name]}")
    if left := sum(sum(scan.holes.values()) for scan in scans) - filled:
        clauses.append(f"{_holes_were(left)} left empty")
    if cells := counts["outside"] + counts["unreached"]:
        clauses.append(f"gaps keep {counted(cells, 'empty cell')} outside the data")
    if any(scan.markers for scan in scans):
        faults = [*faults, "a value looks like undeclared nodata"]
    if counts["filled"]:
        verdict = (
            f"Filled {counted(counts['filled'], 'cell')} in {counted(filled, 'hole')} by "
            f"{METHODS[fillings[0].methods[0].name].lower()}, with a typical error of "
            f"{number(written.std_error)} {unit or 'height units'}."
        )
    else:
        reason = "No hole was filled" if left or filled else "There was nothing to fill"
        verdict = f"{reason}, so the DEM was copied."
    if rest := "; ".join([*clauses, *faults]):
        verdict += f" {rest[0].upper()}{rest[1:]}{': see the log' if faults else ''}."
    feedback.info(verdict)
    feedback.conclude(verdict, not faults and bool(counts["filled"] or not (left or filled)))


def _holes_were(holes: int) -> str:
    return f"{counted(holes, 'hole')} {'was' if holes == 1 else 'were'}"
