from ..krige.jobs.design.job import JOB
from .base import KrigeAlgorithm
from .styles import features


class SamplingDesign(KrigeAlgorithm):
    """Finds where the next samples lower the error of a kriged map most, and ranks them.

    Choose the points that you have, the field, and the boundary of the area that matters. Ask for
    a number of samples, or for as many as reach a target error. The report shows what each one
    gains, and so where more are no longer worth their cost. For a first survey, leave the points
    out and give a complete model, such as one saved from a similar site. If the map will use a
    trend or covariates, give them in the advanced parameters: the plan then serves those too.

    The samples serve the whole map evenly, whatever their values. To outline where a limit is
    exceeded, first map its probability with indicator kriging, and use the doubtful zone as the
    boundary. To learn the variogram itself, add some samples close to others.
    """

    job = JOB
    title = "Sampling design"
    section = "uncertainty"
    page = "sampling-design"
    keywords = (
        "sample, survey, infill, network, monitoring, optimise, optimize, plan, where to drill"
    )
    styles = {"OUTPUT": features.ranks}
