"""Writes a surface as a map and at targets. Both are prepared first, so bad input fails early."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ...estimation.surface import AtDepth
from ...feedback import Feedback
from ...gis.staging import Stage
from ...gis.vectors.targets import TargetLayer, read_targets
from .output_grid import OutputGrid, grid_for_points
from .point_data import PointData, point_columns
from .targets import has_map, write_targets
from .tiles import GeoSurface, Slice, write_slices


@dataclass(frozen=True)
class MapLevel:
    """A depth or a time at which the map is made."""

    value: float
    label: str  # appended to the name of each of its bands
    metadata: Mapping[str, str]  # of each of its bands


@dataclass(frozen=True)
class OutputWriter:
    """The outputs of a request that has `points`, `grid`, `targets`, `outputs` and `compute`."""

    request: Any
    stage: Stage
    point_data: PointData
    output_grid: OutputGrid | None
    targets: TargetLayer | None
    levels: tuple[MapLevel, ...] = ()  # where the points have a third coordinate
    tally: Counter[str] = field(default_factory=Counter)  # of the map once written, or the targets

    @classmethod
    def of(
        cls,
        request: Any,
        point_data: PointData,
        stage: Stage,
        log: Feedback,
        grid: bool = False,
        features: bool = False,
    ) -> OutputWriter:
        """Lay out the grid and read the targets, as far as the outputs need them.

        `grid` and `features` say that outputs of the job's own do.
        """
        output_grid, targets = None, None
        if grid or has_map(request):
            output_grid = grid_for_points(request.grid, point_data, log)
        if features or request.outputs.output_features:
            targets = read_targets(request.targets, point_columns(request.points), log)
        return cls(request, stage, point_data, output_grid, targets)

    def write(
        self, geo_surface: GeoSurface, metadata: Mapping[str, str], log: Feedback
    ) -> str | None:
        """Write the targets and the map, and return the map's staged path if there is a map."""
        outputs, compute = self.request.outputs, self.request.compute
        if self.targets and outputs.output_features:
            counts = write_targets(
                self.stage.path(outputs.output_features),
                self._at(geo_surface, None),
                self.targets,
                self.point_data,
                compute.threads,
                log.part(0, 0.15 if self.output_grid else 1),
            )
            self.tally.update({} if self.output_grid else counts)
        if not self.output_grid:
            return None
        described = {
            "ALGORITHM": self.request.algorithm,
            "VARIABLE": self.point_data.variable,
            **metadata,
        }
        slices = [
            Slice(self._at(geo_surface, level.value), level.label, level.metadata)
            for level in self.levels
        ]
        path = self.stage.path_or_scratch(outputs.output)
        counts = write_slices(
            path,
            slices or [Slice(geo_surface, "", {})],
            self.output_grid,
            described,
            compute,
            log.part(0.15 if self.targets else 0, 1),
        )
        self.tally.update(counts, coarse=int(self.output_grid.coarse))
        if self.request.single_bands:
            self.request.single_bands.write(path, self.stage, log)
        return path

    def _at(self, geo_surface: GeoSurface, level: float | None) -> GeoSurface:
        """Return the surface at a depth or a time, if it has one. None is each target's own."""
        if not self.point_data.observations.frame.vertical:
            return geo_surface
        return replace(geo_surface, surface=AtDepth(geo_surface.surface, level))
