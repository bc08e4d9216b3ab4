"""The pictures of "Kriging in five minutes"."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import krige

from .drawing import BLUE, MEUSE, ORANGE, dots, panels, read_points

_ARROW = {"arrowstyle": "<->", "color": ORANGE, "shrinkA": 0, "shrinkB": 0}


def profile(folder: Path) -> Figure:
    figure, (axes,) = panels("", height=3, maps=False)
    x, values = np.array([40, 90, 130, 210, 260, 590, 660, 760]), [21, 25, 26, 22, 23, 29, 26, 27]
    line = np.linspace(0, 800, 801)
    kriging = krige.fit(x, values, "matern(sill=9, range=330, smoothness=1.5)")
    axes.fill_between(line, *kriging.bounds(line), color="#cfe1f2", label="95% interval")
    axes.plot(line, kriging.predict(line).estimate, color=BLUE, label="estimate")
    dots(axes, np.column_stack([x, values]), s=40, c="black", zorder=3, label="measurement")
    axes.set(xlabel="Distance along a path (m)", ylabel="Clay (%)", xlim=(0, 800))
    axes.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def variogram(folder: Path) -> Figure:
    figure, (axes,) = panels("", height=3.3, maps=False)
    xy, zinc = read_points(MEUSE, "zinc")
    classes = krige.variogram(xy, np.log(zinc))
    model = krige.VariogramModel("nugget(0.05) + spherical(sill=0.59, range=897)")
    lags = np.linspace(1, 1600)
    axes.plot(lags, model(lags), color=BLUE, label="the model")
    dots(axes, np.transpose(classes[:2]), s=30, c="black", zorder=3, label="pairs of samples")
    for name, start, end, place in (
        ("nugget", (15, 0), (15, model.nugget), (35, 0.012)),
        ("sill", (1580, 0), (1580, model.sill), (1510, 0.3)),
        ("range", (0, 0.74), (897, 0.74), (410, 0.76)),
    ):
        axes.annotate("", start, end, arrowprops=_ARROW)
        axes.text(*place, name, color=ORANGE, fontsize=12)
    axes.vlines(897, 0, 0.74, color=ORANGE, linestyles=":", linewidth=1)
    axes.set(xlim=(0, 1620), ylim=(0, 0.82), xlabel="Distance between two samples (m)")
    axes.set_ylabel("How much they differ\n(semivariance of log zinc)")
    axes.legend(frameon=False, loc=(0.62, 0.1))
    return figure


def weights(folder: Path) -> Figure:
    figure, row = panels("Near points count more", "A cluster shares one weight", height=3)
    layouts = (
        [(-25, 12), (55, 30), (20, -60), (-85, -45), (-60, 75)],
        [(-60, 0), (0, 60), (0, -60), (60, 0), (64, 16), (64, -16)],
    )
    for axes, xy in zip(row, layouts):
        kriging = krige.fit(xy, np.zeros(len(xy)), "nugget(0.1) + exponential(sill=1, range=300)")
        shares = kriging.weights([0, 0])
        for (x, y), share in zip(xy, shares):
            axes.plot([0, x], [0, y], color="#b9c0ca", linewidth=1, zorder=0)
            axes.text(x + 12, y, f"{share:.0%}", va="center")
        dots(axes, xy, s=900 * shares, c=BLUE, edgecolors="none")
        dots(axes, [(0, 0)], s=130, c=ORANGE, marker="X", edgecolors="white")
        axes.set(xlim=(-110, 110), ylim=(-75, 90))
    return figure


PICTURES = profile, variogram, weights
