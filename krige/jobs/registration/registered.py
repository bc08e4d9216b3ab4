"""An image tied to the map by a kriged displacement field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray, chunks
from ...cells.grid import Grid
from ...estimation.observations import observe
from ...feedback import Feedback
from ...gis.crs import same, transform
from ...gis.space import Space
from ...kriging.samples import Frame
from ...models.model import Model
from ...neighbourhoods.pyramid import nearest, search_tree
from ...parallel import threaded_map
from ...registration.displacement import Displacement, check_spread, krige_displacement
from .control_points import ControlPoints, georeferenced


@dataclass(frozen=True)
class RegisteredImage:
    """An image's displacement field, in the units of the control points' CRS."""

    points: ControlPoints
    apparent: Grid  # the image's position before the displacement, in that CRS
    field: Displacement

    @classmethod
    def of(
        cls, points: ControlPoints, image: Grid, model: Model | None, log: Feedback
    ) -> RegisteredImage:
        """Krige the image's displacement. Without a `model`, one is chosen and fitted."""
        check_spread(points.xy, "on the map")
        check_spread(points.pixels, "in the image")
        if georeferenced(image) and same(image.crs, points.crs):
            apparent = Grid(image.geotransform, image.width, image.height, points.crs)
            log.info("Displacements count from the image's present georeferencing.")
        else:
            apparent = _best_affine(points, image)
            log.info("Displacements count from the affine transform that fits the points best.")
        space = Space(points.crs)
        shifts = points.xy - apparent.position(*points.pixels.T)
        coords = space.place(points.xy, points.crs)
        observations = observe(coords, shifts, Frame(2, True, space.unit), log)
        field = krige_displacement(observations, model, _side(_best_affine(points, image)), log)
        return cls(points, apparent, field)

    @property
    def space(self) -> Space:
        # The CRS's own plane, even in degrees, as for GDAL's transforms.
        return Space(self.points.crs)

    @property
    def shifts(self) -> FloatArray:
        """The control points' own displacements."""
        return self.points.xy - self.apparent.position(*self.points.pixels.T)

    @property
    def pixel(self) -> float:
        """The side of one of the image's pixels on the map."""
        return _side(_best_affine(self.points, self.apparent))

    def left_out(self, feedback: Feedback) -> tuple[FloatArray, FloatArray]:
        """Return each control point's leave-one-out error, and the variance of a component."""
        kriged = self.field.left_out(feedback)
        tree = search_tree(self.field.predictor.samples.coords)
        merged = nearest(tree, self.space.place(self.points.xy, self.points.crs), 1)[1][:, 0]
        return kriged.estimate[merged] - self.shifts, kriged.variance[merged]

    def pixels_at(
        self, xy: FloatArray, crs: str | None, threads: int | None, log: Feedback
    ) -> FloatArray:
        """Return the image's column and row at true places of shape (..., 2)."""
        flat = transform(xy.reshape(-1, 2), crs, self.points.crs, log)
        placed = np.flatnonzero(np.isfinite(flat[:, 0]))
        coords = self.space.place(flat, self.points.crs)
        pixels = np.full(flat.shape, np.nan)

        def apparent_places(part: slice, muted: Feedback) -> tuple[slice, FloatArray]:
            at = placed[part]
            return part, flat[at] - self.field.at(coords[at], muted).estimate

        for part, places in threaded_map(
            apparent_places, chunks(len(placed), 20_000), threads, log
        ):
            pixels[placed[part]] = np.column_stack(self.apparent.locate(places))
            log.progress(part.stop / len(placed))
        return pixels.reshape(xy.shape)

    def places_of(self, pixels: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the true places of columns and rows: the field's inverse, by iteration."""
        affine = _best_affine(self.points, self.apparent)
        silent = feedback.part(0, 0)
        guess = best = pixels
        best_error = np.full(len(pixels), np.inf)
        for _ in range(25):
            miss = pixels - self.pixels_at(affine.position(*guess.T), self.points.crs, 1, silent)
            error = np.linalg.norm(miss, axis=1)
            # Where the field folds there is no inverse, so the closest guess is kept.
            best = np.where((error < best_error)[:, None], guess, best)
            best_error = np.fmin(error, best_error)
            guess = guess + 0.7 * miss
        return affine.position(*best.T)

    def folded_share(self, pixels: FloatArray) -> float:
        """Return how much of the image is mirrored, given `pixels_at` of a lattice."""
        down, across = np.diff(pixels, axis=0)[:, :-1], np.diff(pixels, axis=1)[:-1]
        turn = down[..., 0] * across[..., 1] - down[..., 1] * across[..., 0]
        corners, size = pixels[:-1, :-1], (self.apparent.width, self.apparent.height)
        turn = turn[((corners >= 0) & (corners <= size)).all(axis=-1)]
        return float(min(np.mean(turn > 0), np.mean(turn < 0))) if len(turn) else np.nan


def _best_affine(points: ControlPoints, image: Grid) -> Grid:
    """Return the image's grid under the least-squares affine transform of the control points."""
    design = np.column_stack([np.ones(len(points.xy)), points.pixels])
    terms = np.linalg.lstsq(design, points.xy, rcond=None)[0]
    return Grid(tuple(terms.T.ravel().tolist()), image.width, image.height, points.crs)


def _side(grid: Grid) -> float:
    _, a, b, _, d, e = grid.geotransform
    return float(abs(a * e - b * d) ** 0.5)
