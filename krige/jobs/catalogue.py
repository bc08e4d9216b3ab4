"""Every job that the command line offers."""

from . import (
    cokriging,
    compare_fills,
    cross_validate,
    disjunctive_kriging,
    downscale,
    fill_holes,
    find_holes,
    indicator_kriging,
    intrinsic_kriging,
    kriging_mean,
    kriging_weights,
    ordinary_kriging,
    simple_kriging,
    simulate,
    universal_kriging,
    variogram,
)

JOBS = (
    ordinary_kriging.JOB,
    simple_kriging.JOB,
    universal_kriging.JOB,
    intrinsic_kriging.JOB,
    variogram.JOB,
    cross_validate.JOB,
    kriging_mean.JOB,
    kriging_weights.JOB,
    cokriging.JOB,
    indicator_kriging.JOB,
    disjunctive_kriging.JOB,
    fill_holes.JOB,
    find_holes.JOB,
    compare_fills.JOB,
    simulate.JOB,
    downscale.JOB,
)
