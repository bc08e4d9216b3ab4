"""Writes outputs to temporary folders, and moves them into place once all are complete."""

from __future__ import annotations

import errno
import itertools
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Callable

from ..errors import OutputError
from ..feedback import SILENT, Feedback
from .output_checks import check_place, check_places, companions, writing

_PREFIX = ".krige-"  # of a staging folder's name
_LOCK = "running"  # the file in it that a run keeps locked
# Seconds to wait before each new try. Virus scanners and indexers hold a file for a moment.
_PAUSES = (0.05, 0.2, 0.5)


class Stage:
    """Tells a job where to write each of its outputs."""

    def __init__(self) -> None:
        self.folders: dict[str, Path] = {}
        # Filled at the end: the new path of each output whose own path was locked.
        self.renamed: dict[str, str] = {}
        # Outputs that this run has nothing for. An earlier run's file is removed at the end.
        self.obsolete: list[str] = []

    def path(self, output: str) -> str:
        """Return the temporary path to which an output is written."""
        return str(self.folders[output] / "new" / Path(output).name)

    def path_or_scratch(self, output: str | None) -> str:
        """Return where to write a map that other outputs need, even if it was not asked for."""
        return self.path(output) if output else self.scratch("map.tif")

    def discard(self, output: str) -> None:
        """Remove what has been written of an output, so that its place is left as it is."""
        for file in Path(self.path(output)).parent.iterdir():
            file.unlink()

    def scratch(self, name: str) -> str:
        """Return the path of a file that is removed when the job ends."""
        return str(next(iter(self.folders.values())) / name)


@contextmanager
def staged(
    outputs: Sequence[str],
    inputs: Sequence[str],
    feedback: Feedback = SILENT,
    folders: Sequence[str] = (),
) -> Iterator[Stage]:
    """Check the outputs' places, and move the files there if the block ends without an error.

    Windows locks a file that is open, as is any layer in QGIS. Such an output takes another name.
    For outputs within `folders`, missing folders are made, and removed again if they stay empty.
    """
    stage = Stage()
    with ExitStack() as stack:
        for output in outputs:
            if any(Path(folder) in Path(output).parents for folder in folders):
                _make_folder(Path(output).parent, stack)
        check_places(outputs, inputs)
        for output in outputs:
            with writing(output):
                stage.folders[output] = stack.enter_context(_staging_folder(_place(output).parent))
                # Creating the file is the only reliable test of its name.
                Path(stage.path(output)).touch()
                os.unlink(stage.path(output))
        yield stage
        with ExitStack() as undo:
            for output, folder in stage.folders.items():
                with writing(output):
                    if not _replace(output, folder, undo):
                        stage.renamed[output] = _move_beside(output, folder, outputs, undo)
            undo.pop_all()
    for output in stage.obsolete:
        _remove_obsolete(Path(output), feedback)
    for output, other in stage.renamed.items():
        feedback.warn(
            f"'{Path(output).name}' is open in QGIS or another program, and was left as it is. "
            f"The result was saved as '{other}'. To replace a file, remove its layer or close it "
            "first."
        )


def _remove_obsolete(file: Path, feedback: Feedback) -> None:
    try:
        for path in (file, *companions(file)):
            path.unlink(missing_ok=True)
    except OSError:
        feedback.warn(
            f"'{file}' is from an earlier run, and could not be removed. Close it, and delete it."
        )


def _make_folder(folder: Path, stack: ExitStack) -> None:
    for path in (*reversed(folder.parents), folder):
        with writing(str(folder)):
            if path.is_file():
                raise OutputError(f"'{path}' is a file, and a folder is needed. Choose another.")
            if not path.is_dir():
                path.mkdir()
                stack.callback(_quietly, os.rmdir, path)


def _place(output: str) -> Path:
    """Return the file to replace: a link keeps pointing at it."""
    return Path(os.path.realpath(output))


@contextmanager
def _staging_folder(parent: Path) -> Iterator[Path]:
    """Yield a hidden folder, locked so that a later run can tell whether this one was killed."""
    _remove_abandoned(parent)
    # Not mkdtemp: on Windows its private permissions would stay with the outputs.
    folder = parent / f"{_PREFIX}{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        with open(folder / _LOCK, "wb") as lock:
            with suppress(OSError):  # some network disks have no locks
                _lock(lock)
            (folder / "new").mkdir()
            (folder / "old").mkdir()
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned(parent: Path) -> None:
    """Remove the staging folders that killed runs left behind."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            # A run makes `old` once it has its lock. Files in there may be a user's only copy.
            if not any((folder / "old").iterdir()):
                with open(folder / _LOCK, "r+b") as lock:
                    _lock(lock)
                shutil.rmtree(folder)


def _lock(lock: IO[bytes]) -> None:
    """Lock a file until it is closed or the process ends; raise OSError if it is locked."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _replace(output: str, folder: Path, undo: ExitStack) -> bool:
    """Put an output in its place, unless a lock prevents it; then nothing is changed."""
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        try:
            with ExitStack() as attempt:
                _move_in(output, folder, attempt)
                undo.push(attempt.pop_all())
            return True
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY):
                raise
    return False


def _move_in(output: str, folder: Path, undo: ExitStack) -> None:
    """Put an output's files in place, and push onto `undo` what brings the old ones back."""
    given = Path(output)
    place = _place(output)
    moves = _moves(output, folder, place)
    if not moves:
        return
    for file, target in moves.items():
        check_place(str(target))
        with open(file, "r+b") as written:
            os.fsync(written.fileno())
    # Remove the old file's sidecar files first, so that they never apply to the new one.
    stale = {path for name in (given, place) for path in companions(name) if os.path.isfile(path)}
    for number, path in enumerate(stale - set(moves.values())):
        if path.is_file():  # it may just have been moved under another spelling
            kept = folder / "old" / f"{number}-{path.name}"
            shutil.move(path, kept)
            undo.callback(_quietly, shutil.move, kept, path)
    for file, target in moves.items():
        if target.exists():
            with suppress(OSError):
                shutil.copymode(target, file)
            kept = folder / "old" / target.name
            _back_up(target, kept)
            undo.callback(_quietly, os.replace, kept, target)
        os.replace(file, target)
        undo.callback(_quietly, os.replace, target, file)


def _back_up(target: Path, kept: Path) -> None:
    """Back a file up by a hard link, so that its path never goes missing; or else move it."""
    # On Windows, the second name of a locked file could not be removed again.
    if sys.platform != "win32":
        with suppress(OSError):
            kept.unlink(missing_ok=True)
            os.link(target, kept)
            return
    os.replace(target, kept)


def _move_beside(output: str, folder: Path, outputs: Sequence[str], undo: ExitStack) -> str:
    """Put an output under the first free name of name_2, name_3, …, and return that."""
    given = Path(output)
    taken = set(map(_place, outputs))
    names = (given.with_name(f"{given.stem}_{n}{given.suffix}") for n in itertools.count(2))
    place = next(
        name
        for name in names
        if _place(str(name)) not in taken
        and not any(map(os.path.lexists, [name, *companions(name)]))
    )
    for file, target in _moves(output, folder, place).items():
        undo.callback(_quietly, os.unlink, target)
        try:
            os.replace(file, target)
        except OSError:  # the lock may be on the new file
            shutil.copyfile(file, target)
    return str(place)


def _moves(output: str, folder: Path, place: Path) -> dict[Path, Path]:
    """Return where each file of a staged output goes, if its main file goes to `place`."""
    given = Path(output)
    moves = {}
    for file in (folder / "new").iterdir():
        if file.name == given.name:
            moves[file] = place
        else:
            moves[file] = place.with_name(file.name.replace(given.stem, place.stem, 1))
    return moves


def _quietly(action: Callable[..., object], *paths: Path) -> None:
    with suppress(OSError):
        action(*paths)
