from ..krige.jobs.registration.job import JOB
from .base import KrigeAlgorithm
from .styles import features, rasters


class Register(KrigeAlgorithm):
    """Puts a scan, an aerial photograph or a misplaced image where it belongs, and says for every
    cell how far off its position may still be.

    Give control points as a .points file from the Georeferencer, or as lines drawn from places in
    the image to their true places. The displacements between them are kriged: the data decide how
    much of each is distortion to follow, and how much is the error of a click. The log says how
    far each point is missed when it is left out, and names one that looks misplaced.

    Use it where a polynomial leaves errors and a thin-plate spline follows every slip. It takes
    three points, and does better with twenty. For a mere change of CRS use "Warp
    (reproject)"; where there is a sensor model and a DEM, orthorectify first.
    """

    job = JOB
    title = "Register an image"
    section = "rasters"
    page = "registration"
    keywords = "georeference, GCP, control points, warp, rubber sheet, thin plate spline, align"
    styles = {"OUTPUT_DISPLACEMENT": rasters.differences, "OUTPUT_FEATURES": features.misses}
