"""Run one algorithm inside QGIS, without threadpoolctl, and print how long it took.

Usage: in_qgis.py ALGORITHM PARAMETERS [SECONDS], with the parameters as JSON. After SECONDS the
run is cancelled, and the time that it then took to stop is printed.
"""

import importlib
import json
import os
import sys
import tempfile
import threading
import time
from pathlib import Path

sys.modules["threadpoolctl"] = None
profile = tempfile.TemporaryDirectory()
os.environ.update(QT_QPA_PLATFORM="offscreen", QGIS_CUSTOM_CONFIG_PATH=profile.name)
os.symlink(Path(__file__).resolve().parent.parent, f"{profile.name}/krige_qgis")

from qgis import core  # noqa: E402

application = core.QgsApplication([], False)
application.initQgis()
sys.path.append(profile.name)
plugin = importlib.import_module("krige_qgis").classFactory(None)
plugin.initProcessing()

algorithm = application.processingRegistry().createAlgorithmById(f"krige:{sys.argv[1]}")
context, feedback = core.QgsProcessingContext(), core.QgsProcessingFeedback()
moments = [time.perf_counter()]


def cancel():
    # Counted from when it was due, as this thread too may have had to wait.
    moments.append(moments[0] + float(sys.argv[3]))
    feedback.cancel()


if len(sys.argv) > 3:
    timer = threading.Timer(float(sys.argv[3]), cancel)
    timer.daemon = True
    timer.start()
algorithm.run(json.loads(sys.argv[2]), context, feedback, catchExceptions=False)
finished = len(sys.argv) > 3 and len(moments) == 1
print(f"\n{0 if finished else time.perf_counter() - moments[-1]}", flush=True)
profile.cleanup()
os._exit(0)
