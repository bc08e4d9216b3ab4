"""Starts the real QGIS program on a virtual screen, each time with a fresh profile."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gis_support import box, reproject, write_layer, write_points, write_raster
from support import ROOT, meuse

INSIDE = Path(__file__).parent / "inside"
# A small laptop's.
SCREEN = "1366x768x24"
# QGIS must not ask the network for news.
SETTINGS = """
[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
[app]
news-feed\\items\\httpsfeedqgisorg\\disabled=true
"""
SWITCHED_ON = """
[PythonPlugins]
krige_qgis=true
processing=true
"""


@pytest.fixture(scope="session")
def display():
    reader, writer = os.pipe()
    command = ["Xvfb", "-displayfd", str(writer), "-nolisten", "tcp", "-screen", "0", SCREEN]
    with subprocess.Popen([*command, "-noreset"], pass_fds=[writer]) as server:
        os.close(writer)
        with open(reader) as pipe:
            number = int(pipe.readline())
        yield f":{number}"
        server.terminate()


@pytest.fixture(scope="session")
def plugin_zip(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, ROOT / "scripts" / "package", "--folder", folder], check=True)
    return next(folder.glob("*.zip"))


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """A folder with the layers that the scenarios load."""
    folder = tmp_path_factory.mktemp("data")
    write_surveys(folder)
    write_rasters(folder)
    return folder


def hills(xy):
    return 10 + np.sin(xy[:, 0] / 150) + np.cos(xy[:, 1] / 200)


def write_surveys(folder):
    random = np.random.default_rng(0)
    corner = np.array([500_000, 5_000_000])

    xy, zinc = meuse()
    degrees = reproject(xy, "EPSG:28992", "EPSG:4326")
    # Each lies in a UTM zone of its own, which QGIS has not met before.
    for number in range(3):
        moved = degrees[::3] + np.array([12 * (number + 1), 0])
        lead = {"lead": np.sqrt(zinc[::3])} if number == 1 else {}
        write_points(folder / f"degrees_{number}.gpkg", moved, "EPSG:4326", zinc=zinc[::3], **lead)

    xy = random.uniform(0, 1000, (60, 2))
    values = hills(xy) + random.normal(0, 0.1, 60)
    write_points(folder / "soil.gpkg", xy + corner, clay=values, sand=30 - hills(xy))

    xy = random.uniform(0, 1000, (5000, 2))
    write_points(folder / "harvest.gpkg", xy + corner, crop=hills(xy) + random.normal(0, 0.3, 5000))

    # The stations follow two coasts, and nothing is known of the sea between them.
    xy = random.uniform(0, [1000, 150], (40, 2))
    xy[20:] = xy[20:, ::-1]
    write_points(folder / "wind.gpkg", xy + corner, u=hills(xy) - 8, v=xy[:, 0] / 300)

    xy = np.repeat(random.uniform(0, 1000, (15, 2)), 4, axis=0)
    days = np.tile([f"2024-05-0{day}" for day in range(1, 5)], 15)
    rain = hills(xy) + random.normal(0, 0.2, 60)
    write_points(folder / "gauges.gpkg", xy + corner, rain=rain, measured=days)

    corners = 250 * np.indices((4, 4)).reshape(2, -1).T
    squares = [box(x, x + 250, y, y + 250) for x, y in (corners + corner).tolist()]
    write_layer(folder / "districts.gpkg", squares, income=hills(corners))

    starts = (random.uniform(0, 480, (6, 2)) + corner).tolist()
    write_layer(folder / "links.gpkg", [f"LINESTRING ({x} {y}, {x + 20} {y})" for x, y in starts])


def write_rasters(folder):
    random = np.random.default_rng(0)
    placed = (500_000, 10, 0, 5_000_480, 0, -10)
    heights = 30 * hills(10 * np.indices((48, 48)).reshape(2, -1).T).reshape(48, 48)
    heights += random.normal(0, 0.3, heights.shape)
    write_raster(folder / "image.tif", heights, placed)
    write_raster(folder / "coarse.tif", heights[::4, ::4], (500_000, 85, 0, 5_001_010, 0, -85))
    write_raster(folder / "stack.tif", random.normal(heights[:20, :20], 1, (6, 20, 20)), placed)
    heights[20:26, 20:26] = np.nan
    write_raster(folder / "dem.tif", heights, placed)


@pytest.fixture
def run_qgis(display, plugin_zip, data, tmp_path):
    """Returns what runs a scenario, and gives the finished process.

    If Krige is `installed` already, QGIS loads it as it starts, and so before Processing.
    A picture of the screen after each step is left in the test's temporary folder.
    """

    def run(scenario, installed=False):
        settings = tmp_path / "profiles" / "default" / "QGIS" / "QGIS3.ini"
        settings.parent.mkdir(parents=True)
        settings.write_text(SETTINGS + SWITCHED_ON if installed else SETTINGS)
        if installed:
            shutil.unpack_archive(plugin_zip, settings.parent.parent / "python" / "plugins")
        environment = {
            "PATH": "/usr/bin:/bin",
            "LANG": "C.UTF-8",
            "HOME": str(tmp_path),
            "XDG_RUNTIME_DIR": str(tmp_path),
            "DISPLAY": display,
            "OPENBLAS_NUM_THREADS": "1",
            "MPLCONFIGDIR": str(data / "matplotlib"),  # so that it lists the fonts only once
            "PYTHONPATH": str(INSIDE),
            "KRIGE_SCENARIO": scenario,
            "KRIGE_ZIP": str(plugin_zip),
            "KRIGE_DATA": str(data),
        }
        # Debian's `qgis` is a shell script around `qgis.bin`.
        program = shutil.which("qgis.bin") or "qgis"
        options = ["--nologo", "--noversioncheck", "--profiles-path", tmp_path]
        return subprocess.run(
            [program, *options, "--code", INSIDE / "start.py"],
            env=environment,
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
        )

    return run
