"""How results look when they load.

A style is given a result's path while the run is still in the background, where reading a large
file blocks nothing. It returns views: the first is shown, and all become the layer's named styles.
"""

from . import arrows, features, rasters
from .loading import Style, style_on_loading

MAP = {
    "OUTPUT": rasters.estimates,
    "OUTPUT_ESTIMATE": rasters.one_value,
    "OUTPUT_ERROR": rasters.one_error,
    "OUTPUT_FEATURES": features.targets,
    "OUTPUT_OUTLIERS": features.doubted,
}

__all__ = ["MAP", "Style", "arrows", "features", "rasters", "style_on_loading"]
