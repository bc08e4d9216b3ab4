from ..krige.jobs.simulation.job import JOB
from .base import KrigeAlgorithm
from .styles import MAP, rasters


class Simulate(KrigeAlgorithm):
    """Draws many equally likely maps that pass through the points and are as rough as the ground.

    A kriged map is the best guess for each cell, and is smoother than the truth. Simulate where
    that matters: for the area or the volume above a limit, for slopes and sight lines, or to
    carry the uncertainty through another model. Run that model on each band of the result.

    Choose the points and the field. The summary adds the mean, the variance, quantiles and the
    probability of exceeding thresholds. With polygons as targets, each gets its mean in every
    realisation. Without points, give a complete model and an extent for a synthetic field. With a
    DEM in place of the points, its holes are filled with terrain as rough as their surroundings.

    The advanced parameters add a trend and covariates, as in universal kriging, and a depth. With
    the automatic model, the maps differ more where the ground is rough.

    For one best map use ordinary kriging or "Fill holes", and for the probability at each cell
    alone, indicator or disjunctive kriging. Skewed values need a transform here: the logarithm or
    the normal score.
    """

    job = JOB
    title = "Simulate"
    section = "uncertainty"
    page = "simulation"
    keywords = (
        "simulation, realisation, realization, gaussian, conditional, unconditional, random field, "
        "monte carlo, stochastic, risk, probability, roughness"
    )
    styles = {**MAP, "OUTPUT_SUMMARY": rasters.estimates}
