from ..krige.jobs.areal.job import JOB
from .base import KrigeAlgorithm
from .styles import MAP


class ArealKriging(KrigeAlgorithm):
    """Makes a smooth map from values that belong to polygons, or carries them to other polygons.

    Choose the polygons and the field. The map keeps each polygon's mean, and says for every cell
    how sure it is. To get values for other districts, give those as targets.

    For counts, such as cases of a disease, also give the population. The map then shows the
    underlying rate, and small districts count for less. Without a population the field must be a
    mean or a density: divide a total by the area first.
    """

    job = JOB
    title = "Areal kriging"
    section = "interpolate"
    page = "polygons"
    keywords = (
        "polygons, districts, area to point, Poisson, rates, disease, choropleth, disaggregate"
    )
    styles = MAP
