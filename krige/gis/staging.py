"""Outputs are written beside their places, and renamed when all of them are whole."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import OutputError

# Files in which GDAL and QGIS describe a raster: stale once it is replaced.
_SIDECARS = (".aux.xml", ".ovr", ".msk")


class Stage:
    """Tells a job where to write each of its outputs."""

    def __init__(self) -> None:
        self.folders: dict[str, Path] = {}

    def path(self, output: str) -> str:
        return str(self.folders[output] / Path(output).name)


@contextmanager
def staged(outputs: Sequence[str], inputs: Sequence[str]) -> Iterator[Stage]:
    """Check the outputs' places, and move the files there if the block ends without an error."""
    check_distinct(outputs, inputs)
    stage = Stage()
    try:
        for output in outputs:
            with _writing(output):
                folder = tempfile.mkdtemp(prefix=".krige-", dir=Path(output).parent)
                stage.folders[output] = Path(folder)
        yield stage
        for output, written in stage.folders.items():
            with _writing(output):
                for file in written.iterdir():
                    for sidecar in _SIDECARS:
                        (written.parent / (file.name + sidecar)).unlink(missing_ok=True)
                    os.replace(file, written.parent / file.name)
    finally:
        for written in stage.folders.values():
            shutil.rmtree(written, ignore_errors=True)


def check_distinct(outputs: Sequence[str], inputs: Sequence[str]) -> None:
    taken = {os.path.realpath(path) for path in inputs}
    for output in outputs:
        if os.path.realpath(output) in taken:
            raise OutputError(
                f"'{output}' is also an input or another output. Choose another name."
            )
        taken.add(os.path.realpath(output))


@contextmanager
def _writing(output: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"'{output}' cannot be written: {error.strerror}. Choose a folder that exists and "
            "that you may write to."
        ) from error
