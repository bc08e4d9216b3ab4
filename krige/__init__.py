"""Kriging, with a variance for every estimate. Licensed under the GNU GPL, version 2 or later.

    kriging = krige.fit(points, values)
    estimate, variance = kriging.predict(targets)

The names in `__all__` are kept from release to release. The subpackages are not public.
"""

from .api.filling import fill
from .api.fitting import fit, variogram
from .api.kriging import Kriging
from .api.model import VariogramModel
from .api.regressor import KrigingRegressor
from .errors import KrigeError
from .version import VERSION as __version__

__all__ = [
    "KrigeError",
    "Kriging",
    "KrigingRegressor",
    "VariogramModel",
    "__version__",
    "fill",
    "fit",
    "variogram",
]
