"""Writes reports, with the closing sections that all of them share, and other text files."""

from __future__ import annotations

from pathlib import Path

from ...errors import OutputError
from ...feedback import RecordingFeedback
from ...report.page import Page
from .commands import cli_command, exports_needed, processing_command, restrictions
from .labels import relabelling
from .options import Request


def write_report(path: str, page: Page, request: Request, log: RecordingFeedback) -> None:
    """Add the run's warnings, and write the page."""
    add_warnings(page, request, log)
    finish_report(path, page, request, log)


def add_warnings(page: Page, request: Request, log: RecordingFeedback) -> None:
    """Add the warnings that no verdict has given."""
    page.heading("What was dropped, merged or guessed")
    warnings = [warning for warning in log.warnings if warning not in page.verdicts]
    if warnings:
        page.bullets(map(relabelling(request), warnings))
    else:
        page.paragraph("Nothing: the input was used as it is.")


def finish_report(path: str, page: Page, request: Request, log: RecordingFeedback) -> None:
    """Add the run's log and the commands that repeat it, folded away, and write the page."""
    reworded = relabelling(request)
    for sentence in restrictions(request):
        page.notice(sentence)
    with page.folded("The log, and how to repeat this run"):
        page.heading("What was done")
        page.bullets(reworded(note) for note in log.notes if note not in page.verdicts)
        page.heading("To repeat this run")
        for sentence in exports_needed(request):
            page.paragraph(sentence)
        page.code(processing_command(request))
        page.paragraph("Or, without QGIS:")
        page.code(cli_command(request))
    write_text(path, page.html(reworded))


def write_text(path: str, text: str) -> None:
    """Write a text file as UTF-8, or say why it cannot be."""
    try:
        Path(path).write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise OutputError(
            f"'{Path(path).name}' could not be written: {error.strerror}. Check that its disk "
            "has room."
        ) from error
