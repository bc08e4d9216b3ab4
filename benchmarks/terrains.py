"""Holes as they really are, made in real DEMs. Each maker returns the truth and the holes."""

import numpy as np
from scipy import ndimage

import harness  # noqa: F401 (it puts the checkout on the path)
from krige.holes.cutting import cut, lobed


def usual_step(ground):
    return float(np.nanmean(np.abs(np.diff(ground))))


def placed(ground, shapes, random):
    """Yield a box of valid ground for each shape that finds room, with the shape."""
    taken = np.isnan(ground)
    for shape in shapes:
        room = np.maximum(np.subtract(ground.shape, shape.shape), 1)
        for corner in random.integers(0, room, (40, 2)):
            box = tuple(slice(first, first + n) for first, n in zip(corner, shape.shape))
            if taken[box].shape == shape.shape and not taken[box].any():
                taken[box] = True
                yield box, shape
                break


def voids(shapes):
    """Real voids' shapes at random places: every large one, and a share of the many small ones."""
    ordered = sorted(shapes, key=np.count_nonzero, reverse=True)
    doubled = [np.kron(shape, np.ones((2, 2), bool)) for shape in ordered[1:4] + ordered[10:100:2]]

    def placed_at_random(ground, random):
        chosen = doubled + ordered[1:100] + ordered[100::6]
        every = max(round(450**2 / ground.size), 1)
        return ground, cut(ground, chosen[::every], random) > 0

    return placed_at_random


def shadows(ground, random):
    """The 4% of the cells that are hidden best from a sensor in a random direction."""
    angle, lowest = random.uniform(0, 2 * np.pi), np.nanmin(ground)
    way, heights = np.array([np.sin(angle), np.cos(angle)]), np.nan_to_num(ground, nan=lowest)
    steepest = np.full(ground.shape, -np.inf)
    for distance in range(1, 80):
        nearer = ndimage.shift(heights, distance * way, order=1, cval=lowest)
        steepest = np.maximum(steepest, (nearer - heights) / distance)
    inner = ndimage.binary_erosion(~np.isnan(ground), iterations=4)
    return ground, inner & (steepest > np.quantile(steepest[inner], 0.96))


def flattened(ground):
    """The level areas of 20 cells or more, short of the raster's edge."""
    heights = np.nan_to_num(ground, nan=np.inf)
    highest, lowest = ndimage.maximum_filter(heights, 3), ndimage.minimum_filter(heights, 3)
    parts = ndimage.label((highest <= lowest + 0.02) & np.isfinite(highest))[0]
    level = (parts > 0) & (np.bincount(parts.ravel())[parts] >= 20)
    inner = ndimage.binary_erosion(~np.isnan(ground), iterations=3)
    return ground, ndimage.maximum_filter(level, 3) & inner


def lakes(ground, random):
    """Flood the lower half of some areas, behind a dam. A third keep some water inside the rim."""
    truth, holes, step = ground.copy(), np.zeros(ground.shape, bool), usual_step(ground)
    shapes = (np.pad(lobed(radius, random), 20) for radius in np.geomspace(70, 8, 12))
    for box, shape in placed(ground, shapes, random):
        level = np.median(ground[box][shape])
        beyond = ndimage.distance_transform_edt(~shape)
        dam = level + step * (4 - np.abs(beyond - 7) - np.maximum(beyond - 13, 0) ** 2)
        land = np.maximum(ground[box], np.where(shape, -np.inf, dam))
        parts = ndimage.label((land < level) & (beyond < 7))[0]
        hole = water = parts == np.bincount(parts[parts > 0], minlength=2)[1:].argmax() + 1
        if random.random() < 1 / 3:
            hole = ndimage.binary_erosion(water)
        noise = random.normal(0, 0.1 * step, land.shape)
        truth[box], holes[box] = np.where(water, level, land) + noise * ~hole, hole
    return truth, holes


def river(ground, random):
    """A winding river that falls slowly, 8 to 30 cells wide, with banks that rise to the ground."""
    rows, columns = np.indices(ground.shape)
    step, (length, width) = usual_step(ground), ground.shape
    middle = width / 2 + 60 * np.sin(rows / 70 + random.uniform(0, 6))
    holes = np.abs(columns - middle) < 9.5 + 5.5 * np.sin(rows / 45)
    holes &= (rows > 12) & (rows < length - 12)
    water = np.nanmin(ground[np.abs(columns - middle) < 60]) - step * (3 + rows / 100)
    shore = ndimage.distance_transform_edt(~holes) - 0.5
    land = np.minimum(ground, water + shore * step * (2 + np.sin(rows / 20 + columns / 30)))
    return np.where(holes, water, land + random.normal(0, 0.1 * step, ground.shape)), holes


def _town(ground, random):
    """Return the height of turned buildings above the ground, blurred a little at their walls."""
    built = np.zeros(ground.shape)
    for box, _ in placed(ground, [np.ones((64, 64), bool)] * 40, random):
        angle, halves = random.uniform(0, np.pi), random.uniform(5, 14, 2)
        rows, columns = np.indices((64, 64)) - 32
        along = rows * np.cos(angle) + columns * np.sin(angle)
        across = columns * np.cos(angle) - rows * np.sin(angle)
        inside = np.minimum(halves[0] - np.abs(along), halves[1] - np.abs(across))
        ridge = random.choice([0, 0.4]) * (halves[1] - np.abs(across))
        built[box] = (random.uniform(4, 20) + ridge) * np.clip(
            inside / random.uniform(0.1, 1.5), 0, 1
        )
    return built


def _shadows(ground, raised, random):
    angle, cast = random.uniform(0, 2 * np.pi), np.zeros(ground.shape, bool)
    for distance in range(1, 15):
        way = distance * np.array([np.cos(angle), np.sin(angle)])
        cast |= ndimage.shift(raised, np.round(way), order=0) > 1.3 * distance
    return ground + raised, cast & (raised == 0) & np.pad(
        np.ones(np.subtract(cast.shape, 2), bool), 1
    )


def walls(ground, random):
    """The shadows of buildings."""
    return _shadows(ground, _town(ground, random), random)


def trees(ground, random):
    """The shadows of woods with round, rough crowns."""
    woods = ndimage.gaussian_filter(random.normal(size=ground.shape), 14)
    stems = (random.random(ground.shape) < 0.02) & (woods > 0.8 * woods.std())
    away = ndimage.distance_transform_edt(~stems)
    crowns = 8 + 7 * np.sqrt(np.maximum(1 - (away / 5) ** 2, 0)) + random.normal(0, 0.5, away.shape)
    return _shadows(ground, crowns * (away < 5), random)


def town(ground, random):
    """Holes at random among buildings, so that some bite into roofs."""
    truth = ground + _town(ground, random)
    return truth, cut(
        truth, [lobed(radius, random) for radius in np.geomspace(2, 12, 150)], random
    ) > 0


def returns(share):
    def sparse(ground, random):
        return ground, random.random(ground.shape) > share

    return sparse


def stripes(ground, random):
    """Wedges up to 12 cells wide, as in a Landsat 7 scene."""
    rows, columns = np.indices(ground.shape)
    return ground, (rows + columns // 7) % 32 < 12 * columns / ground.shape[1]


def _at_extremes(ground, random, sign, radii):
    bends = sign * ndimage.gaussian_laplace(np.nan_to_num(ground), 4)
    holes, clear = (
        np.zeros(ground.shape, bool),
        ~ndimage.maximum_filter(np.isnan(ground), 41, cval=True, mode="constant"),
    )
    for row, column in np.argwhere((bends == ndimage.maximum_filter(bends, 61)) & clear):
        shape = lobed(np.exp(random.uniform(*np.log(radii))), random)
        top, left = row - shape.shape[0] // 2, column - shape.shape[1] // 2
        holes[top : top + shape.shape[0], left : left + shape.shape[1]] |= shape
    return ground, holes


def valleys(ground, random):
    return _at_extremes(ground, random, 1, (3, 13))


def summits(ground, random):
    return _at_extremes(ground, random, -1, (3, 13))


def second_dem(ground, random):
    """Means of 4 × 4 cells, two of them out of register, with a bias, noise and voids."""
    rows, columns = (n // 4 * 4 for n in ground.shape)
    coarse = ground[:rows, :columns].reshape(rows // 4, 4, -1, 4).mean(axis=(1, 3))
    coarse += 7 + random.normal(0, 0.5 * usual_step(ground), coarse.shape)
    coarse[
        cut(coarse, [lobed(radius, random) for radius in np.geomspace(1, 4, 12)], random) > 0
    ] = np.nan
    angle = random.uniform(0, 2 * np.pi)
    return coarse, 8 * np.array([np.cos(angle), np.sin(angle)])
