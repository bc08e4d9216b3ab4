"""A picture for each tool that takes points or polygons."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy.spatial import Voronoi
from shapely.geometry import MultiPoint, box

from .drawing import (
    FLOODPLAIN,
    MEUSE,
    ORANGE,
    dots,
    legend,
    mapped,
    panels,
    read_points,
    run,
    show,
    show_error,
    write_shapes,
    zinc_colours,
)

XY, ZINC = read_points(MEUSE, "zinc")
OF_ZINC = MEUSE, "--field=zinc", *FLOODPLAIN
# The simulated surveys lie in a square in the middle of a UTM zone.
CORNER = np.array([5e5, 5e6])
SQUARE = "--extent=500000,501000,5000000,5001000", "--cell-size=5"


def scattered(count: int, seed: int = 1) -> Any:
    return np.random.default_rng(seed).uniform(20, 980, (count, 2))


def hills(xy: Any, shift: float = 0) -> Any:
    x, y = np.transpose(xy)
    return np.sin(x / 190 - shift) * np.cos(y / 230) + 0.6 * np.sin((x + 2 * y) / 310 - shift)


def zinc(folder: Path) -> Figure:
    figure, row = panels("155 samples of zinc", "Estimate", "Standard error")
    found = mapped(folder, "grid", *OF_ZINC, "--transform=log")
    dots(row[0], XY, c=ZINC, s=22, edgecolors="none", **zinc_colours())
    row[0].set(xlim=found.extent[:2], ylim=found.extent[2:])
    legend(show(row[1], found, **zinc_colours()), row[1])
    legend(show_error(row[2], found, vmin=0, vmax=500), row[2], "mg/kg")
    return figure


def cokriging(folder: Path) -> Figure:
    figure, row = panels("From 20 samples of zinc", "With 155 of lead too", "From all 155 of zinc")
    few, lead = np.arange(len(XY)) % 8 == 0, read_points(MEUSE, "lead")[1]
    fields = {"zinc": np.where(few, ZINC, np.nan), "lead": lead}
    path = write_shapes(folder / "few.geojson", "Point", XY, "EPSG:28992", **fields)
    runs = ("grid", path), ("cokriging", path, "--secondary-fields=lead"), ("grid", MEUSE)
    for axes, words in zip(row, runs):
        found = mapped(folder, *words, *OF_ZINC[1:], "--transform=log")
        image = show(axes, found, **zinc_colours())
    for axes in row[:2]:
        dots(axes, XY[few])
    legend(image, row, "zinc, mg/kg")
    return figure


def probabilities(folder: Path) -> Figure:
    figure, row = panels("Zinc above 200 mg/kg", "Above 500", "Above 1,000")
    found = mapped(folder, "indicatorkriging", *OF_ZINC, "--thresholds=200,500,1000")
    for band, axes in enumerate(row):
        image = show(
            axes, found._replace(values=100 * found.values), band, vmin=0, vmax=100, cmap="YlOrRd"
        )
    legend(image, row, "probability, %")
    return figure


def simulation(folder: Path) -> Figure:
    figure, row = panels("The kriged map", "One realisation", "Another")
    show(row[0], mapped(folder, "grid", *OF_ZINC, "--transform=normal_score"), **zinc_colours())
    drawn = mapped(folder, "simulate", *OF_ZINC, "--transform=normal_score", "--realisations=2")
    for band, axes in enumerate(row[1:]):
        image = show(axes, drawn, band, **zinc_colours())
    legend(image, row, "zinc, mg/kg")
    return figure


def sampling_design(folder: Path) -> Figure:
    figure, row = panels("Standard error today", "With ten planned samples, by rank", height=4.4)
    model = "--model=nugget(0.05) + spherical(sill=0.59, range=897)"
    run("samplingdesign", *OF_ZINC, model, "--samples=10", "-o", folder / "new.geojson")
    new, ranks = read_points(folder / "new.geojson", "rank")
    for axes, xy in zip(row, (XY, np.vstack([XY, new]))):
        path = write_shapes(folder / "all.geojson", "Point", xy, "EPSG:28992", z=np.zeros(len(xy)))
        found = mapped(folder, "grid", path, "--field=z", model, *FLOODPLAIN)
        image = show_error(axes, found, vmin=0.25, vmax=0.7)
        dots(axes, XY, s=5, c="black")
    dots(row[1], new, s=150)
    for place, rank in zip(new, ranks):
        row[1].text(*place, f"{rank:.0f}", ha="center", va="center", fontsize=8)
    legend(image, row, "of log zinc")
    return figure


def space_time(folder: Path) -> Figure:
    figure, row = panels("Day 1", "Day 4: most stations failed", "Day 7", height=2.9)
    stations, days = np.tile(scattered(30), (7, 1)), np.repeat(np.arange(1, 8), 30)
    kept = (days != 4) | (np.arange(len(days)) % 30 < 3)
    noise = np.random.default_rng(0).normal(0, 0.5, len(days))
    fields = {"day": days[kept], "pm": (30 + 10 * hills(stations, days / 4) + noise)[kept]}
    path = write_shapes(folder / "air.geojson", "Point", CORNER + stations[kept], **fields)
    words = "--field=pm", "--time-field=day", "--times=1,4,7", SQUARE[0], "--cell-size=10"
    found = mapped(folder, "spacetimekriging", path, *words)
    for number, (axes, day) in enumerate(zip(row, (1, 4, 7))):
        image = show(axes, found, 2 * number, vmin=15, vmax=45)
        dots(axes, CORNER + stations[kept & (days == day)], s=16)
    legend(image, row, "dust, µg/m³")
    return figure


def barriers(folder: Path) -> Figure:
    figure, row = panels("Without barriers", "With the spit as a barrier")
    spit = np.array([(470, -50), (530, -50), (540, 600), (510, 760), (465, 640), (470, -50)])
    xy = scattered(70, 3)
    xy = xy[(abs(xy[:, 0] - 500) > 45) | (xy[:, 1] > 780)]
    salt = 22 + 7.5 * np.arctan2(xy[:, 0] - 505, xy[:, 1] - 700) / 2 + hills(xy)
    points = write_shapes(folder / "salt.geojson", "Point", CORNER + xy, salt=salt)
    land = write_shapes(folder / "land.geojson", "Polygon", [[CORNER + spit]])
    for axes, more in zip(row, ((), ("--barriers", land))):
        found = mapped(folder, "grid", points, "--field=salt", *SQUARE, *more)
        image = show(axes, found, vmin=10, vmax=34)
        axes.contour(
            found.values[0],
            np.arange(10, 35, 2),
            extent=found.extent,
            origin="upper",
            colors="white",
            linewidths=0.5,
        )
        axes.fill(*(CORNER + spit).T, color="#d9d2bf", zorder=2)
        dots(axes, CORNER + xy, s=14, zorder=3)
        axes.set_ylim(found.extent[2:])
    legend(image, row, "salinity, ‰")
    return figure


def vectors(folder: Path) -> Figure:
    figure, row = panels("40 measured currents", "The kriged flow")
    xy = scattered(40, 4)
    north, west = (60 * (hills(xy + step) - hills(xy - step)) for step in np.eye(2))
    path = write_shapes(folder / "flow.geojson", "Point", CORNER + xy, u=-west, v=north)
    found = mapped(folder, "vectorkriging", path, "--east-field=u", "--north-field=v", *SQUARE)
    row[0].quiver(*(CORNER + xy).T, -west, north, scale=11, color=ORANGE)
    row[0].set(xlim=found.extent[:2], ylim=found.extent[2:])
    legend(show(row[1], found, 2, cmap="YlGnBu", vmin=0, vmax=1.5), row, "speed, m/s")
    steps = np.arange(32.5, 1000, 60)
    shown = found.values[:2, ::-1][:, 6::12, 6::12]
    row[1].quiver(CORNER[0] + steps, CORNER[1] + steps, *shown, scale=14, pivot="middle")
    return figure


def polygons(folder: Path) -> Figure:
    figure, row = panels("A mean for each district", "The kriged map keeps those means")
    far = 9000 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    cells = Voronoi(np.vstack([scattered(30, 2), far]))
    hulls = (
        MultiPoint(cells.vertices[cells.regions[n]]).convex_hull for n in cells.point_region[:30]
    )
    shapes = [hull.intersection(box(0, 0, 1000, 1000)) for hull in hulls]
    means = 6 + 2 * hills([shape.centroid.coords[0] for shape in shapes])
    rings = [CORNER + np.array(shape.exterior.coords) for shape in shapes]
    path = write_shapes(folder / "districts.geojson", "Polygon", [[r] for r in rings], crop=means)
    image = show(row[1], mapped(folder, "arealkriging", path, "--field=crop", *SQUARE))
    for axes, colours in zip(row, (image.to_rgba(means), "none")):
        axes.add_collection(
            PolyCollection(rings, facecolors=colours, edgecolors="white", linewidths=0.6)
        )
    row[0].autoscale(tight=True)
    legend(image, row, "yield, t/ha")
    return figure


PICTURES = (
    zinc,
    cokriging,
    probabilities,
    simulation,
    sampling_design,
    space_time,
    barriers,
    vectors,
    polygons,
)
