"""Vector kriging, areal kriging and the filter of a stack, on simulated truths and on GPS data."""

import tempfile

import numpy as np
from barriers import write_shapes
from osgeo import gdal
from scipy import fft, ndimage, spatial
from shapely.geometry import Polygon, box

from harness import arguments, krige, print_table, read_csv, rms, write_csv

SIDE, CELLS = 1000.0, 200


def gaussian_field(generator, length, smoothness, cells=CELLS):
    """Return a Matérn field with a variance of 1, and its slopes to the east and the north."""
    north, east = np.meshgrid(
        *[2 * np.pi * fft.fftfreq(4 * cells, SIDE / cells)] * 2, indexing="ij"
    )
    squared = (east**2 + north**2) * length**2
    amplitude = (1 + squared / (2 * smoothness)) ** (-(smoothness + 1) / 2)
    waves = fft.fft2(generator.normal(size=east.shape)) * amplitude / rms(amplitude)
    return [fft.ifft2(waves * own).real[:cells, :cells] for own in (1, 1j * east, 1j * north)]


def _vectors(folder, xy, vectors, targets, law):
    write_csv(f"{folder}/v.csv", {"x": xy[:, 0], "y": xy[:, 1], "u": vectors[0], "v": vectors[1]})
    write_csv(f"{folder}/t.csv", {"x": targets[:, 0], "y": targets[:, 1]})
    files = f"--targets={folder}/t.csv", f"--output-features={folder}/o.csv"
    run = krige(
        "vectorkriging", f"{folder}/v.csv", "--east-field=u", "--north-field=v", *files, *law
    )
    found = read_csv(f"{folder}/o.csv")
    pair = np.array([found["east"], found["north"]])
    return pair, np.sqrt([found["east_variance"], found["north_variance"]]), run.results["LAW"]


def flows(data, folder):
    rows = []
    for name, curl_free, smoothness, count in (
        ("no divergence, smooth", 0, 30, 50),
        ("no divergence, Matérn 2.5", 0, 3.5, 100),
        ("no divergence, Matérn 1.5", 0, 2.5, 100),
        ("no curl, smooth", 1, 30, 50),
        ("half of each", 0.5, 30, 50),
    ):
        scores, laws = [], []
        for seed in range(3):
            generator = np.random.default_rng(200 + seed)
            (_, a, b), (_, c, d) = (gaussian_field(generator, 150, smoothness) for _ in range(2))
            truth = 150 * (
                (1 - curl_free) ** 0.5 * np.array([-b, a]) + curl_free**0.5 * np.array([c, d])
            )
            cells = generator.permutation(CELLS**2)[: count + 1000]
            xy = np.column_stack(np.divmod(cells, CELLS)[::-1]) * SIDE / CELLS
            values = truth.reshape(2, -1)[:, cells]
            given = (
                folder,
                xy[:count],
                values[:, :count] + generator.normal(0, 0.01, (2, count)),
                xy[count:],
            )
            (found, errors, law), alone = _vectors(*given, []), _vectors(*given, ["--law=none"])[0]
            misses = found - values[:, count:]
            scores.append(
                (rms(misses) / rms(alone - values[:, count:]), np.mean(abs(misses) < 1.96 * errors))
            )
            laws.append(law)
        rows.append((name, count, *np.mean(scores, axis=0), ", ".join(sorted(set(laws)))))
    print_table(("flow", "points", "RMSE ÷ each alone", "95% coverage", "laws chosen"), rows)


def gps(data, folder):
    table = read_csv(data / "points" / "gps_western_us.csv")
    held = np.random.default_rng(1).random(len(table["lon"])) < 0.2
    for name, rows in (("known", ~held), ("held", held)):
        write_csv(
            f"{folder}/{name}.csv",
            {key: table[key][rows] for key in ("lon", "lat")}
            | ({"u": table["east"][rows], "v": table["north"][rows]}),
        )
    files = (
        f"{folder}/known.csv",
        f"--targets={folder}/held.csv",
        f"--output-features={folder}/o.csv",
    )
    alone = []
    for field in "uv":
        krige("grid", *files, f"--field={field}")
        alone.append(read_csv(f"{folder}/o.csv")["estimate"])
    truth, rows = np.array([table["east"][held], table["north"][held]]), []
    for law in ("automatic", "mixture"):
        run = krige("vectorkriging", *files, "--east-field=u", "--north-field=v", f"--law={law}")
        found = read_csv(f"{folder}/o.csv")
        error = rms([found["east"], found["north"]] - truth)
        rows.append((law, run.results["LAW"], error, error / rms(alone - truth)))
    print_table(("LAW", "used", "RMSE (mm a year)", "÷ ordinary kriging of each"), rows)


def districts(data, folder):
    rows, centres = [], (np.indices((CELLS, CELLS))[::-1].reshape(2, -1).T + 0.5) * SIDE / CELLS
    for name, length, smoothness, count in (
        ("smooth", 150, 30, 60),
        ("Matérn 2.5", 200, 2.5, 100),
        ("Matérn 1.5", 250, 1.5, 100),
        ("exponential", 250, 0.5, 100),
        ("Matérn 2.5", 100, 2.5, 600),
    ):
        scores = []
        for seed in range(3):
            generator = np.random.default_rng(300 + seed)
            truth = gaussian_field(generator, length, smoothness)[0].ravel()
            seeds = generator.random((count, 2)) * SIDE
            owners = spatial.cKDTree(seeds).query(centres)[1]
            means = np.bincount(owners, truth) / np.bincount(owners)
            far = SIDE * np.array([[-9, -9], [-9, 9], [9, -9], [9, 9]])
            cells = spatial.Voronoi(np.vstack([seeds, far]))
            shapes = (
                Polygon(cells.vertices[cells.regions[n]]).convex_hull
                for n in cells.point_region[:count]
            )
            rings = [[own.intersection(box(0, 0, SIDE, SIDE)).exterior.coords] for own in shapes]
            path = write_shapes(f"{folder}/d.geojson", "Polygon", rings, means)
            krige(
                "arealkriging",
                path,
                "--field=value",
                f"--cell-size={SIDE / CELLS}",
                f"--extent=0,{SIDE},0,{SIDE}",
                "-o",
                f"{folder}/d.tif",
            )
            estimate, variance = gdal.Open(f"{folder}/d.tif").ReadAsArray()[:, ::-1].reshape(2, -1)
            kept = np.bincount(owners, estimate) / np.bincount(owners) - means
            held = np.mean(abs(estimate - truth) < 1.96 * np.sqrt(variance))
            scores.append((rms(estimate - truth) / rms(means[owners] - truth), held, rms(kept)))
        rows.append((name, count, *np.mean(scores, axis=0)))
    header = (
        "field",
        "polygons",
        "RMSE ÷ the polygons' own values",
        "95% coverage",
        "error of the means",
    )
    print_table(header, rows)


def stack(data, folder):
    rows, cells = [], 128
    y, x = np.indices((cells, cells)) / cells
    for name, dates, bend, noise in (
        ("steady", 20, 0, 0.2),
        ("speeding up, seasonal", 30, 1, 0.2),
        ("the same, noisy", 30, 1, 1),
    ):
        generator = np.random.default_rng(400 + dates)
        t = np.linspace(0, 1, dates)[:, None, None]
        bowls = [
            np.exp(-((x - a) ** 2 + (y - b) ** 2) / w**2)
            for a, b, w in ((0.4, 0.6, 0.15), (0.7, 0.3, 0.06))
        ]
        truth = -4 * bowls[0] * t ** (1 + bend) + bowls[1] * (2 * t + bend * np.sin(4 * np.pi * t))
        air = [
            gaussian_field(generator, 100, 0.8, cells)[0] * generator.uniform(0.5, 1.5) for _ in t
        ]
        seen = truth + air + generator.normal(0, noise, truth.shape)
        raster = gdal.GetDriverByName("GTiff").Create(
            f"{folder}/s.tif", cells, cells, dates, gdal.GDT_Float64
        )
        raster.SetGeoTransform((0, 30, 0, 0, 0, -30))
        raster.WriteRaster(0, 0, cells, cells, seen.tobytes())
        raster = None
        krige("filterstack", f"--rasters={folder}/s.tif", "-o", f"{folder}/f.tif")
        estimate, variance = np.split(gdal.Open(f"{folder}/f.tif").ReadAsArray(), 2)
        # Each rival gets the width that suits the truth best.
        in_time = min(rms(ndimage.uniform_filter1d(seen, w, 0) - truth) for w in range(3, dates, 2))
        each = min(
            rms(ndimage.gaussian_filter(seen, (0, w, w)) - truth) for w in 2.0 ** np.arange(7)
        )
        error, held = (
            rms(estimate - truth),
            np.mean(abs(estimate - truth) < 1.96 * np.sqrt(variance)),
        )
        rows.append((name, dates, error, error / in_time, error / each, held))
    header = "motion", "dates", "RMSE", "÷ moving average", "÷ each date alone", "95% coverage"
    print_table(header, rows)


PARTS = {"flows": flows, "gps": gps, "districts": districts, "stack": stack}

if __name__ == "__main__":
    options = arguments(__doc__, PARTS)
    for part in options.only:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](options.data, scratch)
