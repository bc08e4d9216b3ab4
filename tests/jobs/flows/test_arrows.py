import numpy as np
from scipy.spatial.distance import cdist
from shapely import wkt

from gis_support import read_layer, run, write_points
from krige.jobs.flows.job import JOB
from support import scattered


def arrows_of(xy, folder):
    """Return each arrow's distance from the nearest point, and whether it counts as sampled."""
    xy = xy + np.array([500_000, 5_000_000])
    points = write_points(folder / "p.gpkg", xy, u=np.sin(xy[:, 0] / 300), v=np.ones(len(xy)))
    options = {"law": "none", "model": "exponential(sill=1, range=900)", "cell_size": 30.0}
    path = folder / "arrows.gpkg"
    run(JOB, input=points, east_field="u", north_field="v", output_arrows=path, **options)
    arrows = read_layer(path)
    places = [wkt.loads(text).coords[0] for text in arrows["wkt"]]
    return cdist(places, xy).min(axis=1), arrows["sampled"].astype(bool)


def test_arrows_over_an_empty_sea_are_marked(tmp_path):
    coast = scattered(40) * [1, 0.15]
    distances, sampled = arrows_of(np.vstack([coast, coast[:, ::-1]]), tmp_path)
    assert sampled[distances < 30].all()
    assert (distances > 400).sum() > 30 and not sampled[distances > 400].any()


def test_arrows_between_scattered_points_count_as_sampled(tmp_path):
    assert arrows_of(scattered(80), tmp_path)[1].mean() > 0.95
