"""Downloads files that are pinned by hash, and runs nothing in them: REQUIREMENTS FOLDER

`pip download` would run a source package's setup.py. So this calls the parts of pip that find and
fetch a file, which obey pip's configuration. They are private, so test-stack pins pip's version.
"""

from __future__ import annotations

import hashlib
import sys
from pathlib import Path

from pip._internal.commands import create_command
from pip._internal.models.target_python import TargetPython
from pip._internal.network.download import Downloader

WINDOWS = TargetPython(platforms=["win_amd64"], py_version_info=(3, 12))


def download(name: str, version: str, sha256: str, folder: Path) -> None:
    """Save the file that pip would choose for Windows, and stop unless it has this hash."""
    command = create_command("download")
    options, _ = command.parse_args([])
    with command._build_session(options) as session:
        finder = command._build_package_finder(options, session, target_python=WINDOWS)
        candidates = [c for c in finder.find_all_candidates(name) if str(c.version) == version]
        best = finder.make_candidate_evaluator(name).sort_best_candidate(candidates)
        if best is None:
            sys.exit(f"pip finds no {name} {version}. Check the network and `pip config list`.")
        path = Path(Downloader(session, progress_bar="off")(best.link, str(folder))[0])
    found = hashlib.sha256(path.read_bytes()).hexdigest()
    if found != sha256:
        path.unlink()
        sys.exit(
            f"{path.name} was deleted, as its hash is {found} and not {sha256}. "
            "Try again. Change the pin only if you trust the new file."
        )


def main(requirements: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for line in requirements.read_text(encoding="utf-8").splitlines():
        if not line or line.startswith("#"):
            continue
        pin, sha256 = line.split(" --hash=sha256:")
        name, version = pin.split("==")
        download(name, version, sha256, folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
