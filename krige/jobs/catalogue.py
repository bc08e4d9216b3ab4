"""Every job that the command line offers."""

from . import compare_fills, fill_holes, find_holes, ordinary_kriging, simulate

JOBS = (
    ordinary_kriging.JOB,
    fill_holes.JOB,
    find_holes.JOB,
    compare_fills.JOB,
    simulate.JOB,
)
