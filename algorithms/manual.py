"""Finds the manual's pages: as HTML in the plugin's zip, and as Markdown in a checkout."""

from __future__ import annotations

from pathlib import Path

ROOT = Path(__file__).parent.parent


def page_url(page: str) -> str:
    """Return the address of a page, given by its path from the plugin's folder without a suffix."""
    path = ROOT / f"{page}.html"
    return (path if path.exists() else path.with_suffix(".md")).absolute().as_uri()
