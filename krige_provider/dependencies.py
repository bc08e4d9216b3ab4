"""Finds the Python packages that are missing, and says how to get them on this platform."""

from __future__ import annotations

import importlib
import os
import sys

REQUIRED = ("numpy", "scipy", "shapely")


def problem() -> str | None:
    """Return what keeps Krige from running, with the remedy, or None."""
    missing = [name for name in REQUIRED if not _imports(name)]
    if not missing:
        return None
    return (
        f"Krige needs the Python package{'s' * (len(missing) > 1)} {' and '.join(missing)}, "
        f"which QGIS's Python lacks. {remedy(missing)} Then restart QGIS."
    )


def remedy(missing: list[str]) -> str:
    names = " ".join(missing)
    packages = " ".join(f"python3-{name}" for name in missing)
    if os.environ.get("FLATPAK_ID"):
        return (
            f"In a terminal, run: flatpak run --command=pip3 org.qgis.qgis install --user {names}."
        )
    if os.path.isdir(os.path.join(sys.prefix, "conda-meta")):
        return f"In QGIS's conda environment, run: conda install -c conda-forge {names}."
    if sys.platform == "win32":
        return f"Open the OSGeo4W Shell from the Start menu and run: python -m pip install {names}."
    if sys.platform == "darwin":
        python = "/Applications/QGIS.app/Contents/MacOS/bin/python3"
        return (
            f"In Terminal, with your QGIS application's name, run: {python} -m pip install {names}."
        )
    return f"In a terminal, run: sudo apt install {packages} (on Fedora, dnf in place of apt)."


def _imports(name: str) -> bool:
    try:
        importlib.import_module(name)
    except (ImportError, ValueError):  # the latter where it was built for another numpy
        return False
    return True
