"""A real Dask scheduler with two worker processes, all on loopback and started here."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from gis_support import box, read_raster, run, write_layer, write_points, write_raster
from krige.errors import CancelledError, InputError
from krige.gis.sources import Extent
from krige.jobs.base import cluster
from krige.jobs.base.catalogue import job_for
from krige.jobs.base.serialise import pack, unpack
from krige.jobs.holes import fill as fill_holes
from krige.jobs.kriging.linear import ORDINARY, UNIVERSAL
from krige.jobs.pipeline.tiles import Tile
from support import ROOT, WINDOWS, Log, scattered

pytest.importorskip("distributed")

MODEL = "nugget(0.1) + exponential(sill=1, range=200, azimuth=30, ratio=0.6)"
LOOPBACK = "127.0.0.1"


@contextmanager
def started(folder, workers):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    common = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    file, processes = folder / "scheduler.json", []

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *common, "--scheduler-file", file]
        processes.append(
            subprocess.Popen(command, env=environment, cwd=folder, stderr=subprocess.DEVNULL)
        )

    try:
        start("scheduler", "--port", "0")
        for _ in range(workers):
            start("worker", "--nthreads", "1", "--no-nanny")
        for _ in range(600):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        with pytest.importorskip("distributed").Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield SimpleNamespace(address=address, workers=processes[1:])
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with started(tmp_path_factory.mktemp("dask"), 2) as running:
        yield running


@pytest.fixture(scope="module")
def points(tmp_path_factory):
    # On a lattice, so that neighbours tie.
    xy = np.unique(np.round(scattered(1200) / 10) * 10, axis=0)
    values = np.sin(xy[:, 0] / 90) + np.random.default_rng(1).normal(0, 0.3, len(xy))
    path = tmp_path_factory.mktemp("points") / "points.gpkg"
    return {"input": write_points(path, xy, z=values), "field": "z", "model": MODEL}


def assert_same_on_the_cluster(job, dask, folder, log=None, outputs=("output",), **options):
    here, there = ({key: folder / f"{key}_{n}.tif" for key in outputs} for n in (1, 2))
    run(job, **here, **options)
    run(job, log := log or Log(), **there, scheduler=dask.address, **options)
    assert log.text.count("of the Dask cluster") == len(outputs)
    for key in outputs:
        assert np.isfinite(read_raster(here[key]).bands).any()
        np.testing.assert_array_equal(read_raster(here[key]).bands, read_raster(there[key]).bands)


@pytest.mark.parametrize(
    "options",
    [{}, {"neighbourhood": "nearest", "max_points": 6, "trend": 0}, {"block": True, "trend": 0}],
)
def test_a_map_equals_the_local_one(dask, points, tmp_path, options):
    mask = write_layer(tmp_path / "mask.gpkg", [box(0, 560, 480, 488)])
    grid = {"extent": Extent(0, 1100, 470, 510), "cell_size": 2.0, "mask": mask}
    assert_same_on_the_cluster(UNIVERSAL, dask, tmp_path, **points, **grid, **options)


def test_realisations_and_their_summary_equal_the_local_ones(dask, points, tmp_path):
    grid = {"extent": Extent(0, 600, 470, 490), "cell_size": 2.0, "realisations": 4}
    outputs = ("output", "output_summary")
    assert_same_on_the_cluster(job_for("simulate"), dask, tmp_path, None, outputs, **points, **grid)


def test_realisations_with_a_covariate_and_a_local_variance_equal_the_local_ones(
    dask, points, tmp_path
):
    heights = np.random.default_rng(0).normal(size=(20, 20))
    covariate = write_raster(tmp_path / "heights.tif", heights, (-50, 55, 0, 1050, 0, -55))
    grid = {"extent": Extent(0, 600, 470, 490), "cell_size": 2.0, "realisations": 2}
    options = {"covariates": [covariate], "local_variance": "on", "transform": "normal_score"}
    assert_same_on_the_cluster(job_for("simulate"), dask, tmp_path, **points, **grid, **options)


@pytest.mark.parametrize(
    ("command", "source", "options"),
    [
        ("comparefills", "input", {}),
        ("simulate", "dem", {"realisations": 3}),
        ("filter", "input", {"model": "nugget(1) + exponential(sill=900, range=400)"}),
        ("downscale", "input", {"factor": 4}),
        ("indicatorkriging", "raster", {"thresholds": "130", "model": MODEL}),
    ],
)
def test_raster_tools_equal_the_local_ones(dask, tmp_path, command, source, options):
    dem = {source: ROOT / "resources" / "maunga_whau_holes.tif"}
    assert_same_on_the_cluster(job_for(command), dask, tmp_path, **dem, **options)


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("indicatorkriging", {"thresholds": "0", "model": MODEL}),
        ("disjunctivekriging", {"model": "nugget(0.1) + exponential(sill=0.9, range=200)"}),
        ("filter", {"model": MODEL}),
        ("cokriging", {"secondary_fields": ("w",), "family": "exponential"}),
        ("spacetimekriging", {"time_field": "t", "times": "1", "form": "metric"}),
    ],
)
def test_other_interpolators_equal_the_local_ones(dask, tmp_path, command, options):
    xy = np.tile(scattered(40), (3, 1)) if "times" in options else scattered(120)
    z, noise = np.sin(xy[:, 0] / 90), np.random.default_rng(0).normal(0, 0.2, (2, 120))
    fields = {"z": z + noise[0], "w": z + noise[1], "t": np.arange(120) // 40}
    given = {"input": write_points(tmp_path / "p.gpkg", xy, **fields), "field": "z", **options}
    grid = {"extent": Extent(0, 600, 470, 490), "cell_size": 2.0}
    assert_same_on_the_cluster(job_for(command), dask, tmp_path, **given, **grid)


def test_a_displacement_field_equals_the_local_one(dask, tmp_path):
    pixels = scattered(12, side=60)
    table = np.hstack([10 * pixels + 9 * np.sin(pixels / 20), pixels * [1, -1]])
    file = tmp_path / "a.points"
    np.savetxt(file, table, delimiter=",", header="mapX,mapY,sourceX,sourceY", comments="")
    image = write_raster(tmp_path / "a.tif", np.ones((60, 60)), (0, 1, 0, 0, 0, 1), None)
    given = {"input": image, "points_file": file}
    assert_same_on_the_cluster(
        job_for("register"), dask, tmp_path, None, ["output_displacement"], **given
    )


def test_a_filled_dem_equals_the_local_one(dask, tmp_path):
    dem = ROOT / "resources" / "maunga_whau_holes.tif"
    assert_same_on_the_cluster(fill_holes.JOB, dask, tmp_path, input=dem)


def test_a_tile_travels_with_only_its_own_points(points, tmp_path, monkeypatch):
    sent = []

    def in_place_of_a_cluster(address, tasks, threads, feedback):
        for task in tasks:
            tile = unpack(pack(task.subset(feedback)))
            sent.append(len(tile.surface.estimator.predictor.samples))
            yield Tile.run(tile, feedback)

    monkeypatch.setattr("krige.jobs.base.common_options.cluster_map", in_place_of_a_cluster)
    grid = {"extent": Extent(400, 500, 400, 420), "cell_size": 0.25, "scheduler": "none"}
    run(ORDINARY, **points, **grid, output=tmp_path / "map.tif")
    assert len(sent) == 2
    assert max(sent) < 250


def test_it_runs_from_inside_qgis_under_the_plugins_name(dask, points, tmp_path):
    shutil.copytree(ROOT / "krige", tmp_path / "krige_qgis" / "krige")
    for name in ("__init__.py", "metadata.txt"):
        shutil.copy(ROOT / name, tmp_path / "krige_qgis")
    words = ["grid", points["input"], "--field=z", f"--model={MODEL}", "--cell-size=20"]
    command = [sys.executable, "-m", "krige_qgis.krige", *words, f"--scheduler={dask.address}"]
    subprocess.run([*command, "-o", "there.tif"], cwd=tmp_path, check=True)
    run(ORDINARY, **points, cell_size=20.0, output=tmp_path / "here.tif")
    here, there = (read_raster(tmp_path / name).bands for name in ("here.tif", "there.tif"))
    np.testing.assert_array_equal(here, there)


def test_another_version_is_named(dask, points, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "VERSION", "99.0")
    with pytest.raises(InputError, match=r"This is Krige 99\.0, and a worker has Krige \d"):
        run(ORDINARY, **points, output=tmp_path / "map.tif", scheduler=dask.address)


def test_cancelling_leaves_no_file(dask, points, tmp_path):
    with pytest.raises(CancelledError):
        run(
            ORDINARY,
            Log(cancel_at=0.35),
            **points,
            output=tmp_path / "map.tif",
            scheduler=dask.address,
        )
    assert not list(tmp_path.iterdir())


def test_a_missing_package_and_an_unreachable_scheduler_are_named(points, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind((LOOPBACK, 0))
        options = {
            "scheduler": f"tcp://{LOOPBACK}:{unused.getsockname()[1]}",
            "output": tmp_path / "map.tif",
        }
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run(ORDINARY, **points, **options)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match="needs the Python package 'distributed'"):
            run(ORDINARY, **points, **options)
    assert not list(tmp_path.iterdir())


def test_workers_that_are_killed_midway(dask, points, tmp_path, monkeypatch):
    """Last, as it uses the cluster up: losing one worker is made good, and both is named."""

    class Killing(Log):
        def __init__(self, worker):
            super().__init__()
            self.worker = worker

        def progress(self, fraction):
            if fraction > 0.35:
                self.worker.kill()

    options = {**points, "extent": Extent(0, 1000, 0, 1), "cell_size": 0.2}
    assert_same_on_the_cluster(ORDINARY, dask, tmp_path, Killing(dask.workers[0]), **options)
    assert dask.workers[0].wait(10) == (1 if WINDOWS else -signal.SIGKILL)
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1)
    with pytest.raises(InputError, match="has no workers"):
        run(
            ORDINARY,
            Killing(dask.workers[1]),
            **options,
            output=tmp_path / "lost.tif",
            scheduler=dask.address,
        )
    assert not (tmp_path / "lost.tif").exists()
