"""Draws figures with matplotlib, if it is installed. Avoids pyplot, which needs a GUI."""

from __future__ import annotations

import io
import warnings
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ..arrays import FloatArray
from ..cells.grid import Grid
from ..gis.crs import facts
from ..gis.ellipsoid import metres_per_unit
from ..rounding import round_numbers
from .scales import ColourScale

BLUE = "#2f6f9f"
ORANGE = "#d9731a"
GREY = "#8a93a0"
_WIDEST = 6e6  # metres: a wider map gets no scale bar


@dataclass(frozen=True)
class Picture:
    """A figure as PNG; None where matplotlib is missing."""

    png: bytes | None
    caption: str


def picture(
    draw: Callable[[Any], None], caption: str, size: tuple[float, float] = (5.2, 3.9)
) -> Picture:
    """Call `draw` with the axes of a new figure, `size` inches large."""
    try:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure
    except ImportError:
        return Picture(None, caption)
    figure = Figure(figsize=size, dpi=130, constrained_layout=True)
    FigureCanvasAgg(figure)
    axes = figure.add_subplot()
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
    png = io.BytesIO()
    with warnings.catch_warnings():
        # A missing glyph or a constant field is no reason to disturb the user.
        warnings.simplefilter("ignore")
        draw(axes)
        figure.savefig(png, format="png")
    return Picture(png.getvalue(), caption)


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula."""
    return text.replace("$", r"\$")


def draw_map(
    axes: Any,
    values: FloatArray,
    grid: Grid,
    label: str,
    scale: ColourScale | None = None,
    **style: Any,
) -> None:
    """Show values that cover a grid, at any resolution, with a colour bar unless `label` is empty.

    `style` goes to imshow. Without a `scale`, the colours span all but the extreme half percent.
    """
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.transforms import Affine2D

    finite = values[np.isfinite(values)]
    if scale:
        values = np.where(np.isnan(values), np.nan, scale.share(values))
        style = {"cmap": LinearSegmentedColormap.from_list("", scale.colours), "vmin": 0, "vmax": 1}
    elif len(finite) and "norm" not in style:
        low, high = np.percentile(finite, [0.5, 99.5])
        style = {"vmin": low, "vmax": high, **style}
    x, a, b, y, d, e = grid.geotransform
    image = axes.imshow(values, extent=(0, grid.width, grid.height, 0), **style)
    image.set_transform(Affine2D.from_values(a, d, b, e, x, y) + axes.transData)
    corners = grid.position(np.array([0, grid.width]), np.array([[0], [grid.height]]))
    west, south = corners.min(axis=(0, 1))
    east, north = corners.max(axis=(0, 1))
    axes.set(xlim=(west, east), ylim=(south, north))
    frame_map(axes, grid.crs)
    if label:
        bar = axes.figure.colorbar(image, ax=axes, label=plain(label), shrink=0.85)
        if scale:
            bar.set_ticks(scale.share(np.array(scale.ticks)))
            bar.set_ticklabels([scale.label(tick) for tick in scale.ticks])


def frame_map(axes: Any, crs: str | None) -> None:
    """Give a map its true aspect ratio, a scale bar, and a few coordinates written in full."""
    middle = np.radians(np.clip(np.mean(axes.get_ylim()), -75, 75))
    axes.set_aspect(1 / np.cos(middle) if crs and facts(crs).geographic else 1)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8)
    if crs:
        axes.set_xlabel(plain(f"{facts(crs).name} ({facts(crs).unit_name})"), fontsize=8)
    _scale_bar(axes, crs)


def _scale_bar(axes: Any, crs: str | None) -> None:
    """Draw a round length above the map. It is true along the map's middle, from west to east."""
    from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea
    from matplotlib.patches import Rectangle
    from matplotlib.transforms import blended_transform_factory

    width = abs(np.diff(axes.get_xlim())[0])
    metres = metres_per_unit(np.mean([axes.get_xlim(), axes.get_ylim()], axis=1), crs)
    # No single scale holds across a continent.
    if not 0 < width * metres < (_WIDEST if crs else np.inf):
        return
    length = round_numbers(0.4 * width * metres, 0.4 * width * metres)[0]
    text = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
    bar = AuxTransformBox(blended_transform_factory(axes.transData, axes.figure.dpi_scale_trans))
    bar.add_artist(Rectangle((0, 0), length / metres, 0.05, color="black", linewidth=0))
    words = TextArea(text if crs else f"{length:g} map units", textprops={"size": 8})
    both = HPacker(children=[bar, words], align="center", pad=0, sep=4)
    place = {"bbox_to_anchor": (0, 1), "bbox_transform": axes.transAxes}
    axes.add_artist(AnchoredOffsetbox("lower left", child=both, pad=0, frameon=False, **place))
    axes.set_title(" ", fontsize=9)  # keeps room for the bar
