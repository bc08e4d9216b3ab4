"""Draws the manual's pictures from what Krige computes: make_pictures.py [NAME …]

The screenshots need Debian's package xvfb. The chart of speeds comes from
`benchmarks/run speed --only peers`.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from headless import ROOT

sys.path.insert(0, str(ROOT))

from pictures import point_tools, primer, raster_tools
from pictures.drawing import save

SCREENSHOTS = ("desktop", "workbench")
DRAWN = {
    draw.__name__.replace("_", "-"): draw
    for draw in (*primer.PICTURES, *point_tools.PICTURES, *raster_tools.PICTURES)
}


def take_screenshots(folder: Path) -> None:
    """Run QGIS itself on a virtual screen, in a throw-away profile."""
    profile = folder / "profiles" / "default"
    (profile / "QGIS").mkdir(parents=True)
    (profile / "python" / "plugins").mkdir(parents=True)
    (profile / "python" / "plugins" / "krige_qgis").symlink_to(ROOT)
    (profile / "QGIS" / "QGIS3.ini").write_text(
        "[PythonPlugins]\nkrige_qgis=true\nprocessing=true\n"
        "[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n"
    )
    program = shutil.which("qgis.bin") or "qgis"
    code = ROOT / "scripts" / "pictures" / "screenshots.py"
    screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1280x1024x24"]
    subprocess.run(
        [
            *screen,
            program,
            "--nologo",
            "--noversioncheck",
            "--profiles-path",
            folder,
            "--code",
            code,
        ],
        env={"PATH": os.defpath, "HOME": str(folder), "LANG": "C.UTF-8"},
        cwd=folder,
        check=True,
        timeout=600,
    )


def main(names: list[str], target: Path = ROOT / "docs" / "images") -> None:
    for name in (name for name in names if name not in SCREENSHOTS):
        with tempfile.TemporaryDirectory() as folder:
            drawn = Path(folder, "drawn.png")
            DRAWN[name](Path(folder)).savefig(drawn, dpi=100)
            save(drawn, target / f"{name}.png")
    if wanted := set(names) & set(SCREENSHOTS):
        with tempfile.TemporaryDirectory() as folder:
            take_screenshots(Path(folder))
            for name in wanted:
                save(Path(folder, f"{name}.png"), target / f"{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:] or [*DRAWN, *SCREENSHOTS])
