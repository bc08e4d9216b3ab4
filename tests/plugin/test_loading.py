import importlib

import pytest


def test_unloading_removes_the_provider_and_loading_brings_it_back(plugin):
    from qgis.core import QgsApplication

    registry = QgsApplication.processingRegistry()
    plugin.instance.unload()
    assert registry.providerById("krige") is None
    plugin.instance.initProcessing()
    assert registry.algorithmById("krige:ordinarykriging").displayName() == "Ordinary kriging"


@pytest.mark.parametrize("package", ["scipy", "shapely"])
def test_a_missing_package_is_named_with_its_remedy(new_qgis_process, tmp_path, package):
    (tmp_path / f"{package}.py").write_text("raise ModuleNotFoundError")
    listing = new_qgis_process(PYTHONPATH=str(tmp_path)).call("list")
    assert f"apt install python3-{package}" in listing.stderr
    assert "Traceback" not in listing.stdout + listing.stderr
    assert "krige:" not in listing.stdout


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
