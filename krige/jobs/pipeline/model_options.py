"""The options that describe the values: their model, transform, limits and local variance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...estimation.limits import Limits
from ..base.options import POSITIVE, Kind, option

FAMILIES = {
    "automatic": "Automatic",
    "spherical": "Spherical",
    "exponential": "Exponential",
    "gaussian": "Gaussian",
    "matern": "Matérn",
    "power": "Power",
    "linear": "Linear",
    "cubic": "Cubic",
    "circular": "Circular",
    "pentaspherical": "Pentaspherical",
    "stable": "Stable",
    "rational_quadratic": "Rational quadratic",
    "hole_effect": "Hole effect",
}


def formula_option(help: str) -> Any:
    """Declare MODEL, with the tool's own help."""
    return option(Kind.TEXT, "Model formula", help, advanced=True)


def model_file_option() -> Any:
    """Declare MODEL_FILE."""
    return option(
        Kind.FILE,
        "Saved model",
        "A model that an earlier run saved, in place of the other model settings. It brings its "
        "transform, trend, covariates and barriers.",
        extension="json",
        advanced=True,
    )


def transform_option() -> Any:
    """Declare TRANSFORM."""
    return option(
        Kind.CHOICE,
        "Transform",
        "For skewed values, such as concentrations. The model describes the transformed values; "
        "results come back in the data's units. Automatic tries each, and takes the one that "
        "predicts best.",
        choices={
            "none": "None",
            "log": "Logarithm",
            "boxcox": "Box-Cox",
            "normal_score": "Normal score",
            "automatic": "Automatic",
        },
        default="none",
    )


def local_variance_option(help: str | None = None) -> Any:
    """Declare LOCAL_VARIANCE. A tool in which it does something else gives its own help."""
    usual = (
        "Widens the variance where the ground is rough, and narrows it where it is calm. Automatic "
        "is on with the automatic model, off with a given one, and as it was with a saved one."
    )
    return option(
        Kind.CHOICE,
        "Local variance",
        help or usual,
        choices={"automatic": "Automatic", "on": "On", "off": "Off"},
        added=True,
        default="automatic",
        advanced=True,
    )


@dataclass(frozen=True)
class LimitOptions:
    """What the quantity cannot go beyond."""

    minimum: float | None = option(
        Kind.NUMBER,
        "Lowest possible value",
        "Results are cut off at it, such as at 0 for a depth or a concentration.",
        advanced=True,
    )
    maximum: float | None = option(
        Kind.NUMBER,
        "Highest possible value",
        "Results are cut off at it, such as at 100 for a percentage.",
        advanced=True,
    )

    def __post_init__(self) -> None:
        if self.minimum is not None and self.maximum is not None and self.minimum >= self.maximum:
            raise InputError(
                f"MINIMUM is {self.minimum:g} and MAXIMUM is {self.maximum:g}. Give a MINIMUM "
                "below the MAXIMUM."
            )

    def limits(self) -> Limits:
        """Return the limits as they were given."""
        return Limits.between(self.minimum, self.maximum)


@dataclass(frozen=True)
class ModelOptions:
    """The variogram model. Whatever is left blank is fitted."""

    family: str = option(
        Kind.CHOICE,
        "Variogram family",
        "Automatic chooses the family, an anisotropy and a second structure, as far as the data "
        "support them.",
        choices=FAMILIES,
        default="automatic",
    )
    nugget: float | None = option(
        Kind.NUMBER,
        "Nugget (value units, squared)",
        "The variance at very short distance. Left blank, it is fitted.",
        minimum=0,
        advanced=True,
    )
    partial_sill: float | None = option(
        Kind.NUMBER,
        "Partial sill (value units, squared)",
        "The variance above the nugget. Left blank, it is fitted.",
        minimum=0,
        advanced=True,
    )
    range: float | None = option(
        Kind.NUMBER,
        "Range (metres, or map units without a CRS)",
        "The practical range: where the correlation ends, or falls to 5%. If blank, it is fitted.",
        minimum=POSITIVE,
        advanced=True,
    )
    model: str | None = formula_option(
        "In place of family, nugget, sill and range, such as: nugget(0.05) + spherical(sill=0.59, "
        "range=897). Values that are left out are fitted."
    )
    model_file: str | None = model_file_option()
