"""The Processing algorithms: each names a job, and adds what the toolbox shows of it."""

from .ordinary_kriging import OrdinaryKriging

ALGORITHMS = (OrdinaryKriging,)
