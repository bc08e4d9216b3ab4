"""The manual's examples run as they stand, its steps match the dialogs, and its links work."""

import importlib
import re
import runpy
import shlex

import numpy as np
import pytest
from osgeo import gdal

import krige
from gis_support import box, read_raster, write_layer, write_points, write_raster
from krige.cli import main
from krige.cokriging.coregionalisation import parse_coregionalisation
from krige.models.formula import parse
from krige.spacetime.model import parse_space_time
from support import ROOT, scattered

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def with_blocks(language):
    # The architecture's example is no program for users, and runs with the jobs' tests.
    pages = [page for page in PAGES if blocks(page, language) and page.stem != "architecture"]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@pytest.fixture(scope="module")
def own_files(tmp_path_factory):
    """Small stand-ins for the files that the manual takes to be the reader's own."""
    folder, corner = tmp_path_factory.mktemp("own"), np.array([500_000, 5_000_000])
    (folder / "resources").symlink_to(ROOT / "resources")

    def relief(xy):
        x, y = (xy - corner).T
        return 50 + 9 * np.sin(x / 90) * np.cos(y / 70) + np.sin(x * y)

    def raster(name, cell, function=relief):
        path, shape = folder / name, (400 // cell,) * 2
        place = (corner[0], cell, 0, corner[1] + 400, 0, -cell)
        centres = read_raster(write_raster(path, np.zeros(shape), place)).centres
        write_raster(path, function(centres).reshape(shape), place)

    for name in ("dem", "noisy", "photo", "panchromatic"):
        raster(f"{name}.tif", 10)
    raster("coarse.tif", 20)
    raster("colour.tif", 20)
    raster("cover.tif", 10, lambda xy: np.digitize(relief(xy), [50, 58]) ** 2 * 2 + 1)
    gdal.Translate(str(folder / "scan.png"), str(folder / "photo.tif"), outputType=gdal.GDT_Byte)
    write_layer(folder / "buildings.gpkg", [box(500_100, 500_180, 5_000_100, 5_000_160)])
    # On a line, so that the default maps are small.
    xy = scattered(20, side=400) * [1, 0.05] + corner
    write_points(folder / "wells.gpkg", xy, head=relief(xy) + xy[:, 1] % 1)
    write_points(folder / "stations.gpkg", xy[:2])
    write_points(folder / "topsoil.gpkg", xy, zinc=relief(xy), year=np.full(20, 2024))
    (folder / "topsoil.gpkg").rename(folder / "survey.gpkg")
    days, places = np.repeat(np.arange(1, 8), 10), np.tile(xy[:10], (7, 1))
    dates = [f"2005-03-0{day}" for day in days]
    write_points(folder / "air.gpkg", places, pm10=relief(places + days[:, None]), date=dates)
    write_points(folder / "wind.gpkg", xy, speed=relief(xy) / 9, direction=3 * relief(xy) + 200)
    write_layer(folder / "dike.gpkg", ["LINESTRING (179500 331000, 180500 331300)"], "EPSG:28992")
    strips = [box(x, x + 50, 5_000_000, 5_000_020) for x in range(500_000, 500_400, 50)]
    write_layer(folder / "districts.gpkg", strips, cases=np.arange(8) ** 2, people=np.full(8, 900))
    dated = np.random.default_rng(0).normal(np.arange(6)[:, None, None], 1, (6, 20, 20))
    write_raster(folder / "stack.tif", dated, (corner[0], 20, 0, corner[1], 0, -20))
    pixels = scattered(12, side=40)
    ends = corner + [0, 400] + pixels * [10, -10]
    write_layer(
        folder / "links.gpkg", [f"LINESTRING ({x} {y}, {x + 5 + x % 2} {y})" for x, y in ends]
    )
    rows = [f"{x},{y},{column},{-row},1" for (x, y), (column, row) in zip(ends + ends % 2, pixels)]
    (folder / "scan.png.points").write_text("\n".join(["mapX,mapY,sourceX,sourceY,enable", *rows]))
    (folder / "scan.png.aux.xml").unlink()
    return folder


@with_blocks("sh")
def test_commands(page, own_files, qgis_process, processing, tmp_path, monkeypatch):
    """The page on qgis_process runs that program. It starts slowly, so the others share a QGIS."""
    for path in own_files.iterdir():
        (tmp_path / path.name).symlink_to(path)
    monkeypatch.chdir(tmp_path)
    for package in ("krige", "krige_qgis.krige"):
        monkeypatch.setattr(f"{package}.gis.layout.CELLS_ACROSS", 50)
    monkeypatch.setattr("krige.barriers.predictor._USUAL_NODES", 12_000)
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line)
        if program == "krige":
            assert main(words) == 0, line
        elif page.stem != "headless":
            command, algorithm, dashes, *pairs = words
            assert (program, command, dashes) == ("qgis_process", "run", "--")
            given = {}
            for name, _, value in (pair.partition("=") for pair in pairs):
                given.setdefault(name, []).append(value)
            processing.run(algorithm, {k: v if len(v) > 1 else v[0] for k, v in given.items()})
        else:
            assert program == "qgis_process"
            done = qgis_process.call(*words)
            assert done.returncode == 0, done.stdout + done.stderr
    assert len(list(tmp_path.iterdir())) > len(list(own_files.iterdir()))


@with_blocks("python")
def test_python(page, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")))
    runpy.run_path(tmp_path / "page.py")
    assert capsys.readouterr().out


def test_formulas_and_the_model_file_are_read(tmp_path):
    readers = {
        "models": parse,
        "cokriging": parse_coregionalisation,
        "space-time": parse_space_time,
    }
    for page in PAGES:
        for line in "".join(blocks(page, "text")).splitlines():
            read = readers[page.stem]
            assert str(read(str(read(line)))) == str(read(line))
        # No example is in a language that goes untested. `console` is for installing and measuring.
        languages = re.findall(r"^```(\w*)\n.*?^```", page.read_text(), re.DOTALL | re.MULTILINE)
        assert set(languages) <= {"sh", "python", "text", "json", "console"}
    (text,) = (block for page in PAGES for block in blocks(page, "json"))
    (tmp_path / "model.json").write_text(text)
    assert krige.VariogramModel.load(tmp_path / "model.json").sill == pytest.approx(0.64)


def test_each_tools_page_opens_with_a_picture_and_steps_in_the_words_of_its_dialog(plugin):
    from qgis.core import QgsApplication

    labels = {}
    for algorithm in QgsApplication.processingRegistry().providerById("krige").algorithms():
        if not algorithm.name().startswith("example"):
            own = (parameter.description() for parameter in algorithm.parameterDefinitions())
            page = algorithm.helpUrl().rpartition("/")[2]
            labels.setdefault(page, set()).update([algorithm.displayName(), *own])
    labels["barriers.md"] = labels["kriging.md"]
    for page, own in labels.items():
        opening = (ROOT / "docs" / page).read_text().partition("```")[0]
        _, _, steps = opening.partition(".png)\n\n1. ")
        quoted = {" ".join(words.split()) for words in re.findall(r"\*\*([^*]+)\*\*", steps)}
        known = {label.partition(" (")[0] for label in own} | {"Advanced Parameters"}
        assert {words for words in quoted - known if "▸" not in words} == {"Run"}, page


def test_the_script_draws_every_picture_that_is_shown(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    script = importlib.import_module("make_pictures")
    shown = {name for page in PAGES for name in re.findall(r"images/(.*?)\.png", page.read_text())}
    assert shown == {*script.DRAWN, *script.SCREENSHOTS, "speed"}
    assert shown == {path.stem for path in (ROOT / "docs" / "images").iterdir()}
    script.main(["variogram", "dem"], tmp_path)
    assert all(gdal.Open(str(path)).RasterXSize == 900 for path in tmp_path.glob("*.png"))
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
                ]
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()]


def test_the_reference_is_current(plugin):
    reference = runpy.run_path(ROOT / "scripts" / "make_reference.py")["reference"]
    text = reference(importlib.import_module("krige_qgis.algorithms").ALGORITHMS)
    assert (ROOT / "docs" / "reference.md").read_text() == text, "Run scripts/make_reference.py"
