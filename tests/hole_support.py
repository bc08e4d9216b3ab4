"""Made-up terrain and holes for tests."""

import numpy as np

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
