"""Makes up for two differences between wine 8 and Windows, which would stop the tests.

test-stack installs this as sitecustomize.py, so that every Python under wine runs it first.
"""

import _winapi
import time

# The clock of Windows ticks 64 times a second.
TICK_SECONDS = 1 / 64

_fine_time = time.time


def _coarse_time() -> float:
    return _fine_time() // TICK_SECONDS * TICK_SECONDS


# Dask waits until it reads the same time five times in a row, which wine's clock never gives.
time.time = _coarse_time

# Wine aborts in this function. Without it, shutil copies files as it did before Python 3.12.
del _winapi.CopyFile2
