"""Every job that the command line offers."""

from . import ordinary_kriging

JOBS = (ordinary_kriging.JOB,)
