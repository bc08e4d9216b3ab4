"""Writes the filled bands of a raster, and says what was filled."""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Callable, NamedTuple

import numpy as np

from ...feedback import Feedback, counted, number
from ...gis.bands import estimates_and_variances
from ...gis.geotiff import provenance
from ...gis.raster import Raster
from ...holes.causes import TREATMENTS
from ...holes.methods import METHODS
from ...holes.scanning.filling import FilledTile, Filling
from ..base.common_options import ComputeOptions
from ..base.tile_writer import RasterLayout, TileBands, write_tiles
from .fill_tiles import fill_steps, filled_bands, for_filling, report_unreached
from .treatments import SHORT_NAMES, TreatedHoles


class WrittenFills(NamedTuple):
    """What was filled in all bands."""

    counts: Counter[str]  # of cells
    std_error: float  # the root mean square over the filled cells
    treated: list[TreatedHoles]  # by band


def write_fills(
    path: str,
    fillings: Sequence[Filling],
    bands: Sequence[Raster],
    watchers: Mapping[int, Callable[[FilledTile], None]],
    compute: ComputeOptions,
    feedback: Feedback,
) -> WrittenFills:
    """Write the estimates and then the variances, and return what was filled.

    A watcher gets each tile of the band that has its index.
    """
    dtype = max(filling.scan.dtype for filling in fillings)
    variance_sum = 0.0
    treated = [TreatedHoles(filling) for filling in fillings]

    def bands_of(index: int, filled: FilledTile) -> Iterator[TileBands]:
        nonlocal variance_sum
        variance_sum += float(np.nansum(filled.fills[0].variance))
        treated[index].add(filled)
        if index in watchers:
            watchers[index](filled)
        window, (estimate, variance), counts, _ = filled_bands(filled, dtype)
        yield TileBands(window, [estimate], counts, index + 1)
        yield TileBands(window, [variance], {}, len(bands) + index + 1)

    names, units = estimates_and_variances(bands)
    (method,) = fillings[0].methods
    models = dict.fromkeys(str(filling.methods[0].model or "per hole") for filling in fillings)
    metadata = {**bands[0].tags, **provenance({"METHOD": method.name, "MODEL": "\n".join(models)})}
    layout = RasterLayout(bands[0].grid, names, metadata, dtype, units=units)
    steps = itertools.chain.from_iterable(
        fill_steps(filling, functools.partial(bands_of, index))
        for index, filling in enumerate(fillings)
    )
    count = sum(len(filling.scan.windows) for filling in fillings)
    counts = write_tiles(path, layout, steps, count, for_filling(compute), feedback)
    report_unreached(counts, feedback)
    for band, holes in zip(bands, treated):
        for line in holes.sentences():
            feedback.info(f"Band {band.number}: {line}" if len(bands) > 1 else line)
    _report(fillings, counts, feedback)
    if dtype == "float64":
        feedback.info("The output is Float64, because Float32 would change some valid heights.")
    return WrittenFills(counts, (variance_sum / max(counts["filled"], 1)) ** 0.5, treated)


def _report(fillings: Sequence[Filling], counts: Counter[str], feedback: Feedback) -> None:
    if fillings[0].second and (cells := counts["filled"]):
        feedback.info(
            f"SECOND_DEM has {counts['guided'] / cells:.0%} of the weight in the filled cells. It "
            "gets none where it has no heights, or where the rim alone is surer."
        )
    if counts["cut_off"]:
        feedback.info(f"The limits cut off {counted(counts['cut_off'], 'filled cell')}.")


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
    scans = [filling.scan for filling in fillings]
    counts = written.counts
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
