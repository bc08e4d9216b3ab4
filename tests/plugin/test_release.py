"""The main job runs from the zip, from a wheel and from git, installed outside the checkout."""

import configparser
import html
import json
import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import krige
from gis_support import read_raster
from support import MEUSE, ROOT, exponential, meuse, textbook

MODEL = "exponential(sill=1e5, range=900)"


def call(*command, **details):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **details)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_zinc(path):
    raster = read_raster(path)
    expected = textbook(*meuse(), raster.centres, exponential(1e5, 900))
    np.testing.assert_allclose(raster.bands.reshape(2, -1), expected, rtol=1e-5, atol=0.5)
    assert raster.metadata["KRIGE_VERSION"] == krige.__version__


@pytest.fixture(scope="module")
def unzipped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zip")
    contacts = [
        "--email=a@example.org",
        "--tracker=https://example.org/t",
        "--repository=https://example.org/r",
    ]
    call(sys.executable, ROOT / "scripts" / "package", "--folder", folder, *contacts)
    path = folder / f"krige_qgis-{krige.__version__}.zip"
    assert path.stat().st_size < 25e6
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
        return folder / "krige_qgis", archive.namelist()


def test_the_zip_meets_the_plugin_repositorys_rules(unzipped):
    folder, names = unzipped
    assert all(name.startswith("krige_qgis/") for name in names)
    assert not [name for name in names if "/." in name or "test" in name or "pyc" in name]
    assert "GNU GENERAL PUBLIC LICENSE" in (folder / "LICENSE").read_text()
    metadata = configparser.ConfigParser()
    metadata.read(folder / "metadata.txt")
    general = metadata["general"]
    required = (
        "name description about version author email qgisMinimumVersion homepage tracker repository"
    )
    assert all(general.get(key) for key in required.split())
    assert (general["hasProcessingProvider"], general["qgisMaximumVersion"]) == ("yes", "4.99")
    assert "scipy" in general["about"] and (folder / general["icon"]).exists()


def test_the_zip_holds_the_manual_as_pages_that_lose_no_word_and_no_link(unzipped):
    for source in unzipped[0].rglob("*.md"):
        page = source.with_suffix(".html").read_text("utf-8")
        for path, anchor in re.findall(r'(?:href|src)="([^"#]*)#?([^"]*)"', page):
            target = source.parent / (path or source.with_suffix(".html").name)
            assert target.exists(), f"{source.name}: {path}"
            assert not anchor or f'id="{anchor}"' in target.read_text("utf-8")
        written = re.sub(
            r"^```.*|^ *\d+\. |!\[.*?\]\(\S*\)|(?<=\])\(\S*?\)",
            "",
            source.read_text("utf-8"),
            flags=re.M,
        )
        shown = html.unescape(re.sub("<[^>]*>", " ", page.partition("</nav>")[2]))
        assert re.findall(r"[^\W\d]+", shown) == re.findall(r"[^\W\d]+", written), source.name


def test_bandit_finds_nothing(unzipped):
    report = call(
        sys.executable, "-m", "bandit", "-q", "-r", "--exit-zero", "-f", "json", unzipped[0]
    )
    found = json.loads(report[report.index("{") :])
    assert found["metrics"]["_totals"]["loc"] > 1000
    assert not [(r["filename"], r["line_number"], r["issue_text"]) for r in found["results"]]


def test_the_main_job_runs_from_the_zip(unzipped, new_qgis_process, tmp_path):
    folder = unzipped[0]
    points = folder / "resources" / "meuse.geojson"
    parameters = {"INPUT": points, "FIELD": "zinc", "MODEL": MODEL, "CELL_SIZE": 300}
    done = new_qgis_process(plugin=folder)(
        "krige:ordinarykriging", **parameters, OUTPUT=tmp_path / "z.tif"
    )
    assert_zinc(done.results["OUTPUT"])


def test_the_main_job_runs_from_a_wheel_built_from_git(tmp_path):
    """pip installs from git by building this same wheel."""
    source, venv = tmp_path / "source", tmp_path / "venv"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "dist")
    )
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
        call("git", *words, cwd=source)
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", f"git+{source.as_uri()}", cwd=tmp_path)
    call(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", venv)
    wheel = next(tmp_path.glob("krige-*.whl"))
    call(
        sys.executable,
        "-m",
        "pip",
        "--python",
        venv / "bin" / "python",
        "install",
        "--no-compile",
        wheel,
    )
    shutil.rmtree(source)

    command = venv / "bin" / "krige"
    call(
        command,
        "grid",
        MEUSE,
        "--field=zinc",
        f"--model={MODEL}",
        "--cell-size=300",
        "-o",
        "z.tif",
        cwd=tmp_path,
    )
    assert_zinc(tmp_path / "z.tif")
    call(
        command, "fill", ROOT / "resources" / "maunga_whau_holes.tif", "-o", "dem.tif", cwd=tmp_path
    )
    assert np.isfinite(read_raster(tmp_path / "dem.tif").bands).all()
