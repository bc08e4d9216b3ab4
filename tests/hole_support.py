"""Made-up terrain and holes for tests, and a way to fill them without files."""

import numpy as np

from krige.cells.grid import Grid
from krige.cells.ground import Ground
from krige.feedback import SILENT
from krige.holes.methods import FillMethod
from krige.holes.scanning.dem import Dem
from krige.holes.scanning.filling import Filling
from krige.holes.scanning.scan import HoleScan

UTM = (500_000, 10, 0, 5_000_000, 0, -10)


def terrain(shape, seed=0, length=8.0, stretch=1.0):
    """Draw a Gaussian Matérn field of smoothness 1.5, `stretch` times as long along the rows."""
    down, across = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n) for n in shape), indexing="ij")
    spectrum = (length**-2 + down**2 + (stretch * across) ** 2) ** -2.5
    noise = np.fft.fft2(np.random.default_rng(seed).normal(size=shape))
    field = np.fft.ifft2(noise * np.sqrt(spectrum)).real
    return 500 + 50 * field / field.std()


def disc(shape, row, column, radius):
    rows, columns = np.indices(shape)
    return np.hypot(rows - row, columns - column) <= radius


def discs(shape, radius, step):
    """Return a lattice of round holes that keeps off the edge."""
    rows, columns = np.indices(shape) % step - step // 2
    holes = np.hypot(rows, columns) <= radius
    holes[shape[0] // step * step :] = holes[:, shape[1] // step * step :] = False
    return holes


def without(heights, holes):
    return np.where(holes, np.nan, heights)


def basin(shape, row, column, radius, level=100.0):
    """Return heights with a lake whose banks rise by up to 0.6 a cell, and the lake's cells."""
    rows, columns = np.indices(shape)
    angle = np.arctan2(rows - row, columns - column)
    beyond = np.hypot(rows - row, columns - column) - radius * (1 + 0.15 * np.sin(3 * angle))
    land = beyond * (0.4 + 0.2 * np.cos(angle)) + np.random.default_rng(1).normal(0, 0.02, shape)
    return level + land * (beyond > 0), beyond <= 0


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def square_cells(shape, size):
    return Ground(np.array([[[[0, -size], [size, 0]]]], float), *shape)


def dem_of(heights, **rules):
    padded = np.pad(heights, 300, constant_values=np.nan)

    def read(w):
        return padded[w.row + 300 :, w.column + 300 :][: w.height, : w.width].copy()

    return Dem("dem", Grid((0, 1, 0, 0, 0, -1), *heights.shape[::-1], None), read, **rules)


def filled_in_tiles(heights, tile_size, threads=1, **rules):
    """Return the estimate and the variance."""
    scan = HoleScan(dem_of(heights, **rules), SILENT, tile_size)
    filling = Filling.of(scan, square_cells(heights.shape, 1), (FillMethod(),), SILENT)
    bands = np.empty((2, *heights.shape))
    for done in filling.tiles(threads, SILENT):
        w, (fills,) = done.tile.window, done.fills
        bands[:, w.row : w.row + w.height, w.column : w.column + w.width] = (
            done.spread(fills.estimate, done.tile.heights),
            done.spread(fills.variance, 0),
        )
    return bands
