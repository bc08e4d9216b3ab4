"""Turns the manual's pages into HTML for the zip, since a browser shows Markdown as plain text.

It knows only the Markdown that the manual uses, so that packaging needs no other library.
"""

from __future__ import annotations

import re
from html import escape

STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #1d2430; background: #fff; margin: 0 auto;
  max-width: 54rem; padding: 1.5rem; }
h2 { margin-top: 2rem; border-bottom: 1px solid #d5dae2; }
img { max-width: 100%; }
table { border-collapse: collapse; display: block; overflow-x: auto; }
th, td { padding: .3rem .7rem; border-bottom: 1px solid #e3e7ed; text-align: left;
  vertical-align: top; }
code, pre { background: #f4f5f7; font-size: .92em; }
pre { padding: .7rem; overflow-x: auto; }
"""
BLOCKS = re.compile(
    r"^```\w*\n(.*?)^```$|^ {4}(\S.*?)(?=\n\n|\Z)|^(\S.*?)(?=\n\n|\n```|\Z)", re.S | re.M
)
SPANS = re.compile(
    r"`(?P<code>[^`]+)`|(?P<image>!?)\[(?P<text>[^\]]+)\]\((?P<target>[^)\s]+)\)"
    r"|\*\*(?P<strong>.+?)\*\*|(?<![\w*])\*(?P<em>[^*\s][^*]*)\*(?!\w)|[&<>]",
    re.S,
)


def page(markdown: str, contents: str) -> str:
    """Return a whole page, with a link to the manual's `contents`."""
    title = escape(markdown.partition("\n")[0].lstrip("# "))
    body = "\n".join(block(*found.groups()) for found in BLOCKS.finditer(markdown))
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        f'<style>{STYLE}</style></head><body>\n<nav><a href="{contents}">Krige manual</a></nav>\n'
        f"{body}\n</body></html>\n"
    )


def block(fenced: str | None, indented: str | None, text: str | None) -> str:
    if text is None:
        code = fenced if indented is None else indented.replace("\n    ", "\n")
        return f"<pre>{escape(code)}</pre>"
    if heading := re.fullmatch(r"(#+) (.*)", text):
        level, anchor = len(heading[1]), re.sub(r"[^\w -]", "", heading[2].lower())
        return f'<h{level} id="{anchor.replace(" ", "-")}">{inline(heading[2])}</h{level}>'
    if text.startswith("|"):
        header, _, *rows = text.splitlines()
        return f"<table>{row('th', header)}{''.join(row('td', line) for line in rows)}</table>"
    if marker := re.match(r"- |(\d+)\. ", text):
        items = re.split(r"^ *(?:- |\d+\. )", text, flags=re.M)[1:]
        start, end = (f'<ol start="{marker[1]}">', "</ol>") if marker[1] else ("<ul>", "</ul>")
        return start + "".join(f"<li>{inline(item)}</li>" for item in items) + end
    return f"<p>{inline(text)}</p>"


def row(tag: str, line: str) -> str:
    cells = (cell.strip().replace(r"\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1])
    return "<tr>" + "".join(f"<{tag}>{inline(cell)}</{tag}>" for cell in cells) + "</tr>"


def inline(text: str) -> str:
    return SPANS.sub(span, text)


def span(found: re.Match) -> str:
    if found["code"]:
        return f"<code>{escape(found['code'])}</code>"
    if found["image"]:
        return f'<img src="{escape(found["target"])}" alt="{escape(found["text"])}">'
    if found["target"]:
        target = escape(re.sub(r"^([^:]*)\.md\b", r"\1.html", found["target"]))
        return f'<a href="{target}">{inline(found["text"])}</a>'
    for tag in ("strong", "em"):
        if found[tag]:
            return f"<{tag}>{inline(found[tag])}</{tag}>"
    return escape(found[0])
