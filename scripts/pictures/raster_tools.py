"""A picture for each tool that takes rasters."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from .drawing import (
    DEM,
    ORANGE,
    dots,
    legend,
    mapped,
    panels,
    read,
    shade,
    show,
    show_error,
    write_raster,
)


def volcano(folder: Path) -> Any:
    return mapped(folder, "fill", DEM).values[0]


def dem(folder: Path) -> Figure:
    figure, row = panels("A DEM with holes", "Filled", "Standard error", height=2.2)
    found = mapped(folder, "fill", DEM)
    shade(row[0], read(DEM).values[0])
    shade(row[1], found.values[0])
    legend(show_error(row[2], found), row[2], "metres")
    return figure


def filtering(folder: Path) -> Figure:
    figure, row = panels("A noisy DEM", "The signal", "The noise", height=2.2)
    heights = volcano(folder)
    noisy = heights + np.random.default_rng(0).normal(0, 2, heights.shape)
    signal = mapped(folder, "filter", write_raster(folder / "noisy.tif", [noisy])).values[0]
    shade(row[0], noisy)
    shade(row[1], signal)
    legend(row[2].imshow(noisy - signal, cmap="RdBu_r", vmin=-6, vmax=6), row[2], "metres")
    return figure


def downscaling(folder: Path) -> Figure:
    figure, row = panels("Cells of 60 m", "Downscaled to 10 m", "The original", height=2.2)
    heights = volcano(folder)
    rows, columns = (length // 6 for length in heights.shape)
    heights = heights[: 6 * rows, : 6 * columns]
    coarse = heights.reshape(rows, 6, columns, 6).mean(axis=(1, 3))
    fine = mapped(folder, "downscale", write_raster(folder / "c.tif", [coarse], 60), "--factor=6")
    for axes, values in zip(row, (coarse, fine.values[0], heights)):
        image = axes.imshow(values, cmap="terrain", vmin=60, vmax=200, interpolation="nearest")
    legend(image, row, "metres")
    return figure


def registration(folder: Path) -> Figure:
    figure, row = panels("A bent scan, and its control points", "Registered")

    def true_place(column: Any, line: Any) -> Any:
        return column + 12 * np.sin(line / 60), line + 10 * np.cos(column / 55)

    x, y = true_place(*np.meshgrid(*[np.arange(300) + 0.5] * 2))
    sheet = 235.0 - 170 * ((x % 30 < 2.5) | (y % 30 < 2.5))
    pixels = np.stack(np.meshgrid(*[np.linspace(8, 292, 6)] * 2), -1).reshape(-1, 2)
    pixels += np.random.default_rng(0).uniform(-7, 7, pixels.shape)
    lines = [f"{a},{-b},{c},{-d},1" for a, b, (c, d) in zip(*true_place(*pixels.T), pixels)]
    (folder / "scan.points").write_text("\n".join(["mapX,mapY,sourceX,sourceY,enable", *lines]))
    scan = write_raster(folder / "scan.tif", [sheet], 1)
    found = mapped(folder, "register", scan, "--points-file", folder / "scan.points")
    row[0].imshow(sheet, cmap="gray", vmin=0, vmax=255)
    dots(row[0], pixels, s=25, c=ORANGE)
    show(row[1], found, cmap="gray", vmin=0, vmax=255)
    return figure


def stacks(folder: Path) -> Figure:
    figure, row = panels(
        "One date of 24, as measured", "Its slow change", "Its disturbance", height=2.9
    )
    y, x = np.indices((120, 120)) / 120
    bowl = np.exp(-((x - 0.45) ** 2 + (y - 0.55) ** 2) / 0.03)
    motion = -25 * bowl * np.linspace(0, 1, 24)[:, None, None] ** 1.5
    white = np.random.default_rng(0).normal(size=motion.shape)
    seen = motion + white + sum(20 * w * ndimage.gaussian_filter(white, (0, w, w)) for w in (2, 8))
    found = mapped(folder, "filterstack", "--rasters", write_raster(folder / "stack.tif", seen))
    for axes, values in zip(row, (seen[20], found.values[20], seen[20] - found.values[20])):
        image = axes.imshow(values, cmap="RdBu_r", vmin=-28, vmax=28)
    legend(image, row, "millimetres")
    return figure


PICTURES = dem, filtering, downscaling, registration, stacks
