"""Finds the Python packages that are missing, too old or broken, and says how to fix them."""

from __future__ import annotations

import importlib
import os
import re
import shlex
import sys
import warnings
from pathlib import Path

# Each package's oldest version, and its compiled parts: these can fail to load where it does not.
REQUIRED = {
    "numpy": ((1, 20), ("linalg", "random")),
    "scipy": (
        (1, 5),
        (
            "cluster.hierarchy",
            "fft",
            "interpolate",
            "linalg",
            "ndimage",
            "optimize",
            "sparse.csgraph",
            "sparse.linalg",
            "spatial",
            "special",
        ),
    ),
    "shapely": ((1, 7), ("geometry", "ops", "wkb")),
    "pyproj": ((3, 0), ()),
}


def problem() -> str | None:
    """Return what keeps Krige from running, with the remedy, or None."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # such as pyproj's, of data that Krige does not use
        faults = {name: fault for name in REQUIRED if (fault := _fault(name))}
    if faults:
        # The others cannot load without numpy, whatever their own state.
        names = ["numpy"] if "numpy" in faults else list(faults)
        needs = ", and ".join(f"{name}, which {faults[name]}" for name in names)
        return f"Krige needs the Python package {needs}. {remedy(names)} Then restart QGIS."
    from ..krige.errors import KrigeError

    try:
        from ..krige.gis import library  # noqa: F401
    except KrigeError as error:
        return str(error)
    return None


def remedy(names: list[str]) -> str:
    """Say how to install packages, or to install them again, on this platform."""
    # Another numpy would break the rest of QGIS, so pip may not change it.
    numpy = getattr(sys.modules.get("numpy"), "__version__", None)
    pin = [f"numpy=={numpy}"] if numpy and "numpy" not in names else []
    install = " ".join(["install --user --upgrade --force-reinstall", *names, *pin])
    if os.environ.get("FLATPAK_ID"):
        return f"In a terminal, run: flatpak run --command=pip3 org.qgis.qgis {install}."
    if Path(sys.prefix, "conda-meta").is_dir():
        return f"In QGIS's conda environment, run: conda install -c conda-forge {' '.join(names)}."
    if sys.platform == "win32":
        return f"Open the OSGeo4W Shell from the Start menu and run: python -m pip {install}."
    if sys.platform == "darwin":
        return f"In Terminal, run: {shlex.quote(_macos_python())} -m pip {install}."
    packages = " ".join(f"python3-{name}" for name in names)
    return f"In a terminal, run: sudo apt install {packages} (on Fedora, dnf in place of apt)."


def _macos_python() -> str:
    """Return the application's own Python, which has moved out of bin/ in QGIS 3.44."""
    bundles = [folder for folder in Path(sys.executable).parents if folder.suffix == ".app"]
    programs = (bundles[-1] if bundles else Path("/Applications/QGIS.app")) / "Contents/MacOS"
    older = programs / "bin/python3"
    return str(older if older.exists() else programs / "python")


def _fault(name: str) -> str | None:
    oldest, parts = REQUIRED[name]
    package = None
    try:
        package = importlib.import_module(name)
        version = getattr(package, "__version__", "")
        # Some builds call themselves "0+unknown".
        numbers = re.match(r"([1-9]\d*)\.(\d+)", version)
        if numbers and tuple(map(int, numbers.groups())) < oldest:
            return f"is too old: this is {version}, and it must be {oldest[0]}.{oldest[1]} or later"
        for part in parts:
            importlib.import_module(f"{name}.{part}")
    except Exception as error:  # a build for another numpy or system fails in any way
        if isinstance(error, ModuleNotFoundError) and not package and error.name in (name, None):
            return "QGIS's Python lacks"
        reason = (str(error).strip() or type(error).__name__).splitlines()[0][:200]
        if package:
            folder = Path(package.__file__ or "").parent
            return f"is installed in '{folder}' but does not load ({reason})"
        return f"is installed but does not load ({reason})"
    return None
