"""Starts QGIS without a window, with the plugin of this checkout, for the scripts beside it."""

from __future__ import annotations

import importlib
import importlib.util
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent


@contextmanager
def provider() -> Iterator[Any]:
    """Yield Krige's provider, in a throw-away profile."""
    with tempfile.TemporaryDirectory() as profile:
        # The seed keeps the order of XML attributes the same from run to run.
        os.environ.update(
            QT_QPA_PLATFORM="offscreen", QGIS_CUSTOM_CONFIG_PATH=profile, QT_HASH_SEED="0"
        )
        from qgis.core import QgsApplication

        application = QgsApplication([], False)
        application.initQgis()
        sys.path.append(f"{application.pkgDataPath()}/python/plugins")
        importlib.import_module("processing.core.Processing").Processing.initialize()
        spec = importlib.util.spec_from_file_location("krige_qgis", ROOT / "__init__.py")
        package = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(package)
        plugin = package.classFactory(None)
        plugin.initProcessing()
        try:
            yield application.processingRegistry().providerById("krige")
        finally:
            plugin.unload()
            application.exitQgis()
