"""QGIS runs this file as it starts. It does so without a module, so the work is done elsewhere."""

import runner

runner.start()
