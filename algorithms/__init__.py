"""The Processing algorithms. Each names a job and adds its title, help and styles."""

from .areal_kriging import ArealKriging
from .cokriging import Cokriging
from .compare_fills import CompareFills
from .cross_validate import CrossValidate
from .disjunctive_kriging import DisjunctiveKriging
from .downscale import Downscale
from .fill_holes import FillHoles
from .filter import Filter
from .filter_stack import FilterStack
from .find_holes import FindHoles
from .indicator_kriging import IndicatorKriging
from .intrinsic_kriging import IntrinsicKriging
from .kriging_mean import KrigingMean
from .kriging_weights import KrigingWeights
from .make_map import MakeMap
from .ordinary_kriging import OrdinaryKriging
from .register import Register
from .sampling_design import SamplingDesign
from .simple_kriging import SimpleKriging
from .simulate import Simulate
from .space_time_kriging import SpaceTimeKriging
from .universal_kriging import UniversalKriging
from .variogram import Variogram
from .vector_kriging import VectorKriging

ALGORITHMS = (
    MakeMap,
    OrdinaryKriging,
    SimpleKriging,
    UniversalKriging,
    IntrinsicKriging,
    Variogram,
    CrossValidate,
    KrigingMean,
    KrigingWeights,
    Cokriging,
    IndicatorKriging,
    DisjunctiveKriging,
    VectorKriging,
    ArealKriging,
    FillHoles,
    FindHoles,
    CompareFills,
    Simulate,
    Downscale,
    Register,
    SpaceTimeKriging,
    Filter,
    FilterStack,
    SamplingDesign,
)
