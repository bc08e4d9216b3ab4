"""Kriging as a scikit-learn estimator, which works without scikit-learn.

scikit-learn's checks look for certain words in some errors, and for its own classes.
"""

from __future__ import annotations

import inspect
import math
import sys
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import FloatArray
from ..errors import InputError
from .arguments import numbers
from .fitting import fit
from .messages import warn_caller
from .model import VariogramModel

# scikit-learn's own marker for a request that is to stay as it is.
_UNCHANGED = "$UNCHANGED$"


class KrigingRegressor:
    """Kriging for pipelines, cross-validation and grid searches. Each feature is a coordinate.

    The parameters are those of `krige.fit`. Its `transform` is `value_transform` here, since
    scikit-learn takes whatever has a `transform` for a transformer. After `fit`, `kriging_` is
    the `Kriging`.
    """

    _estimator_type = "regressor"

    def __init__(
        self,
        model: VariogramModel | str | None = None,
        *,
        kind: str = "ordinary",
        mean: float | None = None,
        trend: int | None = None,
        value_transform: str = "none",
        neighbourhood: str | int = "automatic",
        minimum: float | None = None,
        maximum: float | None = None,
        local_variance: bool | None = None,
        geographic: bool = False,
    ) -> None:
        self.model = model
        self.kind = kind
        self.mean = mean
        self.trend = trend
        self.value_transform = value_transform
        self.neighbourhood = neighbourhood
        self.minimum = minimum
        self.maximum = maximum
        self.local_variance = local_variance
        self.geographic = geographic

    def fit(self, X: Any, y: Any) -> KrigingRegressor:
        """Fit the model's open values to points X of shape (n, d) and values y, and keep them."""
        points, values = _features(X), _values(y)
        if _is_column(values):
            warn_caller(
                "A column-vector y was passed when a 1d array was expected, and it was flattened.",
                _of_sklearn("DataConversionWarning", UserWarning),
            )
            values = values[:, 0]
        settings = self.get_params()
        settings["transform"] = settings.pop("value_transform")
        try:
            self.kriging_ = fit(points, values, **settings)
        except InputError as error:
            if len(points) == 1:
                error.args = (f"X has 1 sample. {error}",)
            raise
        self.n_features_in_ = points.shape[1]
        vars(self).pop("feature_names_in_", None)
        if (names := _feature_names(X)) is not None:
            self.feature_names_in_ = names
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the estimates at X, and with `return_std` their standard errors too."""
        if not hasattr(self, "kriging_"):
            unfitted = _of_sklearn("NotFittedError", InputError)
            raise unfitted(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        names, fitted = _feature_names(X), getattr(self, "feature_names_in_", None)
        if names is not None and fitted is not None and list(names) != list(fitted):
            raise InputError(f"X has the columns {list(names)}. Give those of fit: {list(fitted)}.")
        targets = _features(X)
        if targets.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {targets.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        estimate, variance = self.kriging_.predict(targets)
        return (estimate, np.sqrt(variance)) if return_std else estimate

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R²: the share of the variation of y that the estimates at X explain.

        As in scikit-learn, one sample gives NaN and a warning. A constant y gives 1 if it is
        predicted exactly, and otherwise 0.
        """
        estimate, values = self.predict(X), _values(y)
        if _is_column(values):
            values = values[:, 0]
        values = numbers(values, "values of y", estimate.shape)
        weights = _weights(sample_weight, len(values))
        if len(values) < 2:
            warn_caller(
                "R^2 score is not well-defined with less than two samples. To leave out one "
                "sample at a time, give scoring='neg_mean_squared_error'.",
                _of_sklearn("UndefinedMetricWarning", UserWarning),
            )
            return math.nan
        residual = np.sum(weights * (values - estimate) ** 2)
        total = np.sum(weights * (values - np.average(values, weights=weights)) ** 2)
        if not total:
            return 0.0 if residual else 1.0
        return float(1 - residual / total)

    def set_score_request(
        self, *, sample_weight: bool | str | None = _UNCHANGED
    ) -> KrigingRegressor:
        """Say whether scikit-learn's metadata routing passes `sample_weight` on to `score`.

        True passes it, False does not, and None makes it an error. Text is another name for it.
        """
        return self._with_request("score", "sample_weight", sample_weight)

    def set_predict_request(
        self, *, return_std: bool | str | None = _UNCHANGED
    ) -> KrigingRegressor:
        """Say whether `return_std` is passed on to `predict`, as in `set_score_request`."""
        return self._with_request("predict", "return_std", return_std)

    def get_metadata_routing(self) -> Any:
        """Return a copy of scikit-learn's `MetadataRequest` for this estimator."""
        routing = sys.modules.get("sklearn.utils.metadata_routing")
        if routing is None:
            raise RuntimeError("Metadata routing needs scikit-learn 1.3 or later. Import it first.")
        if hasattr(self, "_metadata_request"):
            return routing.get_routing_for_object(self._metadata_request)
        request = routing.MetadataRequest(owner=type(self).__name__)
        request.predict.add_request(param="return_std", alias=None)
        request.score.add_request(param="sample_weight", alias=None)
        return request

    def _with_request(
        self, method: str, parameter: str, alias: bool | str | None
    ) -> KrigingRegressor:
        sklearn = sys.modules.get("sklearn")
        if not (sklearn and sklearn.get_config().get("enable_metadata_routing")):
            raise RuntimeError(
                f"set_{method}_request is only available when metadata routing is enabled. Call "
                "sklearn.set_config(enable_metadata_routing=True) first."
            )
        request = self.get_metadata_routing()
        if alias != _UNCHANGED:
            getattr(request, method).add_request(param=parameter, alias=alias)
        # scikit-learn's `clone` copies the attribute of this name.
        self._metadata_request: Any = request
        return self

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters by name. None of them is an estimator, so `deep` has no effect."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> KrigingRegressor:
        """Change some parameters. They take effect at the next `fit`."""
        known = self.get_params()
        if unknown := [name for name in params if name not in known]:
            raise InputError(f"There is no parameter {unknown[0]!r}. Use {', '.join(known)}.")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        parameters = inspect.signature(type(self)).parameters
        given = (
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(parameters[name].default)
        )
        return f"{type(self).__name__}({', '.join(given)})"

    def __sklearn_tags__(self) -> Any:
        """Only scikit-learn calls this, from its version 1.6 on."""
        utils = sys.modules["sklearn.utils"]
        return utils.Tags("regressor", utils.TargetTags(True), regressor_tags=utils.RegressorTags())

    def _more_tags(self) -> dict[str, bool]:
        """The same for earlier versions."""
        return {"requires_y": True}


def _of_sklearn(name: str, otherwise: type[Any]) -> type[Any]:
    """Return one of scikit-learn's errors or warnings, if the caller has imported it."""
    return getattr(sys.modules.get("sklearn.exceptions"), name, otherwise)


def _real(given: Any, name: str) -> FloatArray:
    if sparse.issparse(given):
        raise InputError(f"{name} is sparse, and kriging needs a dense array: call toarray().")
    try:
        array = np.asarray(given)
    except ValueError:
        return numbers(given, f"values of {name}")
    if array.dtype.kind == "c":
        raise InputError(f"Complex data not supported: give {name} as real numbers.")
    if array.dtype == object:
        # Whatever is neither a number nor text raises numpy's TypeError, as in scikit-learn.
        array = array.astype(float)
    return numbers(array, f"values of {name}")


def _features(given: Any) -> FloatArray:
    array = _real(given, "X")
    if array.ndim != 2:
        raise InputError(
            f"X has shape {array.shape}. Reshape your data to a row for each sample, and a column "
            "for each coordinate."
        )
    for length, noun in zip(array.shape, ("sample", "feature")):
        if not length:
            raise InputError(
                f"X has 0 {noun}(s) (shape={array.shape}) while a minimum of 1 is required."
            )
    return array


def _values(given: Any) -> FloatArray:
    if given is None:
        raise InputError("Kriging requires y to be passed, but the target y is None.")
    return _real(given, "y")


def _is_column(values: FloatArray) -> bool:
    return values.ndim == 2 and values.shape[1] == 1


def _weights(given: Any, count: int) -> FloatArray:
    if given is None:
        return np.ones(count)
    weights = numbers(given, "sample weights", (count,))
    if not weights.sum():
        raise InputError("The sample weights add up to zero. Give at least one a positive weight.")
    return weights


def _feature_names(given: Any) -> Any:
    """Return the names of a data frame's columns, if all are text."""
    names = list(getattr(given, "columns", ()))
    return np.array(names, object) if names and all(isinstance(n, str) for n in names) else None
