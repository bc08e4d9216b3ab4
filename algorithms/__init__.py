"""The Processing algorithms: each names a job, and adds what the toolbox shows of it."""

from .compare_fills import CompareFills
from .fill_holes import FillHoles
from .find_holes import FindHoles
from .ordinary_kriging import OrdinaryKriging
from .simulate import Simulate

ALGORITHMS = (
    OrdinaryKriging,
    FillHoles,
    FindHoles,
    CompareFills,
    Simulate,
)
