"""The manual's `sh` and `python` blocks run as they stand, and its links lead somewhere."""

import importlib
import re
import runpy
import shlex

import pytest

from krige.cli import main
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def with_blocks(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@with_blocks("sh")
def test_commands(page, qgis_process, tmp_path, monkeypatch):
    (tmp_path / "resources").symlink_to(ROOT / "resources")
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line)
        if program == "krige":
            assert main(words) == 0, line
        else:
            assert program == "qgis_process"
            done = qgis_process.call(*words)
            assert done.returncode == 0, done.stdout + done.stderr
    assert len(list(tmp_path.iterdir())) > 1


@with_blocks("python")
def test_python(page, tmp_path, capsys):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")))
    runpy.run_path(tmp_path / "page.py")
    assert capsys.readouterr().out


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
                ]
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()]


def test_the_reference_is_current(plugin):
    reference = runpy.run_path(ROOT / "scripts" / "make_reference.py")["reference"]
    text = reference(importlib.import_module("krige_qgis.algorithms").ALGORITHMS)
    assert (ROOT / "docs" / "reference.md").read_text() == text, "Run scripts/make_reference.py"
