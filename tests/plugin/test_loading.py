import importlib
import re

import numpy as np
import pytest

from support import ROOT


def test_unloading_removes_the_provider_and_loading_brings_it_back(plugin):
    from qgis.core import QgsApplication

    registry = QgsApplication.processingRegistry()
    plugin.instance.unload()
    assert registry.providerById("krige") is None
    plugin.instance.initProcessing()
    assert registry.algorithmById("krige:ordinarykriging").displayName() == "Ordinary kriging"


@pytest.mark.parametrize("package", ["scipy", "shapely", "pyproj"])
def test_a_missing_package_is_named_with_its_remedy(new_qgis_process, tmp_path, package):
    (tmp_path / f"{package}.py").write_text("raise ModuleNotFoundError")
    listing = new_qgis_process(PYTHONPATH=str(tmp_path)).call("list")
    assert f"apt install python3-{package}" in listing.stderr
    assert "Traceback" not in listing.stdout + listing.stderr
    assert "krige:" not in listing.stdout


@pytest.mark.parametrize(
    ("version", "words"),
    [("1.16.0", "does not load (DLL load failed)"), ("1.4.1", "this is 1.4.1, and it must be 1.5")],
)
def test_a_broken_or_old_scipy_is_named(new_qgis_process, tmp_path, version, words):
    (tmp_path / "scipy").mkdir()
    (tmp_path / "scipy/__init__.py").write_text(f"__version__ = '{version}'")
    (tmp_path / "scipy/cluster.py").write_text("raise OSError('DLL load failed')")
    listing = new_qgis_process(PYTHONPATH=str(tmp_path)).call("list")
    assert words in listing.stderr and "Traceback" not in listing.stdout + listing.stderr


def test_every_part_of_scipy_that_is_imported_is_checked(plugin):
    dependencies = importlib.import_module("krige_qgis.krige_provider.dependencies")
    source = "".join(path.read_text() for path in (ROOT / "krige").rglob("*.py"))
    used = set(re.findall(r"(?:from|import) scipy\.(\w+)", source))
    used.update(", ".join(re.findall(r"from scipy import (.*)", source)).split(", "))
    assert used == {part.partition(".")[0] for part in dependencies.REQUIRED["scipy"][1]}


@pytest.mark.parametrize("place", ["bin/python3", "python"])
def test_on_macos_the_remedy_names_the_applications_python(plugin, monkeypatch, tmp_path, place):
    dependencies = importlib.import_module("krige_qgis.krige_provider.dependencies")
    programs = tmp_path / "QGIS-LTR.app/Contents/MacOS"
    (programs / "bin").mkdir(parents=True)
    (programs / place).touch()
    monkeypatch.setattr(dependencies.sys, "platform", "darwin")
    monkeypatch.setattr(dependencies.sys, "executable", str(programs / "QGIS"))
    remedy = dependencies.remedy(["scipy"])
    assert f"{programs / place} -m pip install" in remedy and f"numpy=={np.__version__}" in remedy


@pytest.mark.parametrize(
    ("platform", "flatpak", "words"),
    [
        ("win32", "", "OSGeo4W Shell"),
        ("darwin", "", "QGIS.app"),
        ("linux", "org.qgis.qgis", "flatpak run"),
    ],
)
def test_the_remedy_suits_the_platform(plugin, monkeypatch, platform, flatpak, words):
    dependencies = importlib.import_module("krige_qgis.krige_provider.dependencies")
    monkeypatch.setattr(dependencies.sys, "platform", platform)
    monkeypatch.setenv("FLATPAK_ID", flatpak)
    assert words in dependencies.remedy(["scipy"])
