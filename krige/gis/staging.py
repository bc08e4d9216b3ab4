"""Outputs are written beside their places, and renamed when all of them are whole."""

from __future__ import annotations

import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Callable

from .output_checks import check_place, check_places, companions, writing

_PREFIX, _LOCK = ".krige-", "running"


class Stage:
    """Tells a job where to write each of its outputs."""

    def __init__(self) -> None:
        self.folders: dict[str, Path] = {}

    def path(self, output: str) -> str:
        return str(self.folders[output] / "new" / Path(output).name)


@contextmanager
def staged(outputs: Sequence[str], inputs: Sequence[str]) -> Iterator[Stage]:
    """Check the outputs' places, and move the files there if the block ends without an error."""
    check_places(outputs, inputs)
    stage = Stage()
    with ExitStack() as stack:
        for output in outputs:
            with writing(output):
                stage.folders[output] = stack.enter_context(_workshop(_place(output).parent))
        yield stage
        with ExitStack() as undo:
            for output, folder in stage.folders.items():
                with writing(output):
                    _move_in(output, folder, undo)
            undo.pop_all()


def _place(output: str) -> Path:
    """Return the file to replace: a link keeps pointing at it."""
    return Path(os.path.realpath(output))


@contextmanager
def _workshop(parent: Path) -> Iterator[Path]:
    """Yield a hidden folder, locked so that a later run can tell whether this one was killed."""
    _sweep(parent)
    # Not mkdtemp: on Windows its private permissions would stay with the outputs.
    folder = parent / f"{_PREFIX}{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        with open(folder / _LOCK, "wb") as lock:
            with suppress(OSError):  # some network disks have no locks
                _hold(lock)
            (folder / "new").mkdir()
            (folder / "old").mkdir()
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _sweep(parent: Path) -> None:
    """Remove what killed runs left."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            # A run makes `old` once it has its lock. Files in there may be a user's only copy.
            if not any((folder / "old").iterdir()):
                with open(folder / _LOCK, "r+b") as lock:
                    _hold(lock)
                shutil.rmtree(folder)


def _hold(lock: IO[bytes]) -> None:
    """Lock a file until it is closed or the process ends; raise OSError if it is locked."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _move_in(output: str, folder: Path, undo: ExitStack) -> None:
    """Put an output's files in place, and push onto `undo` what brings the old ones back."""
    given, place = Path(output), _place(output)
    moves = {
        file: place
        if file.name == given.name
        else place.with_name(file.name.replace(given.stem, place.stem, 1))
        for file in (folder / "new").iterdir()
    }
    if not moves:
        return
    for file, target in moves.items():
        check_place(str(target))
        with open(file, "r+b") as written:
            os.fsync(written.fileno())
    # What describes the old file goes first, so that it never describes the new one.
    stale = {path for name in (given, place) for path in companions(name) if os.path.isfile(path)}
    for number, path in enumerate(stale - set(moves.values())):
        if path.is_file():  # not if it just went by another spelling
            kept = folder / "old" / f"{number}-{path.name}"
            shutil.move(path, kept)
            undo.callback(_quietly, shutil.move, kept, path)
    for file, target in moves.items():
        kept = folder / "old" / target.name
        if target.exists():
            with suppress(OSError):
                shutil.copymode(target, file)
            try:
                os.link(target, kept)
            except OSError:
                os.replace(target, kept)
            undo.callback(_quietly, os.replace, kept, target)
        else:
            undo.callback(_quietly, os.unlink, target)
        os.replace(file, target)


def _quietly(action: Callable[..., object], *paths: Path) -> None:
    with suppress(OSError):
        action(*paths)
