"""One HTML page that needs no other file. Every string that enters it is escaped."""

from __future__ import annotations

import base64
import datetime
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from numbers import Real
from typing import Callable

from ..feedback import number
from ..version import VERSION
from .figures import Picture

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2430; background: #fff; margin: 0 auto;
  max-width: 62rem; padding: 1.5rem; }
h1 { margin: 0; font-size: 1.7rem; overflow-wrap: anywhere; }
h2 { margin: 2rem 0 .6rem; font-size: 1.2rem; border-bottom: 1px solid #d5dae2; }
.subtitle, figcaption, footer { color: #566070; font-size: .9rem; }
.verdict { background: #eef4fa; border-left: 5px solid #2f6f9f; padding: .3rem 1rem;
  margin: 1rem 0; }
.verdict p:first-child { font-size: 1.15rem; font-weight: 600; }
.figures { display: grid; gap: 1rem; grid-template-columns: repeat(auto-fit, minmax(22rem, 1fr)); }
figure { margin: 0; break-inside: avoid; }
img { display: block; max-width: 100%; max-height: 27rem; }
table { border-collapse: collapse; margin: .6rem 0; }
th, td { padding: .25rem .8rem; border-bottom: 1px solid #e3e7ed; text-align: left;
  vertical-align: top; overflow-wrap: break-word; }
td, th { max-width: 24rem; }
td:first-child { min-width: 7rem; }
.table { overflow-x: auto; }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
pre { background: #f4f5f7; padding: .7rem; white-space: pre-wrap; overflow-wrap: anywhere; }
.notice { background: #fdf6e3; border-left: 5px solid #d9a21a; padding: .5rem 1rem; }
li, p { overflow-wrap: break-word; }
details { margin-top: 2rem; }
summary { cursor: pointer; color: #2f6f9f; }
.chapter { margin-top: 3rem; }
footer { margin-top: 2rem; }
@page { margin: 16mm; }
@media print {
  body { font-size: 10pt; max-width: none; padding: 0; print-color-adjust: exact;
    -webkit-print-color-adjust: exact; }
  details { display: none; }
  h1, h2 { break-after: avoid; }
  h2 { margin-top: 1.1rem; font-size: 12pt; }
  .chapter { break-before: page; margin-top: 0; }
  .figures { grid-template-columns: 1fr 1fr; }
  h2 + p, h2 + .table, h2 + pre { break-before: avoid; break-after: avoid; }
  .verdict, table { break-inside: avoid; }
  .table { overflow-x: visible; }
  th, td { padding: .15rem .45rem; }
}
"""


class Page:
    """A report, built from the top down."""

    def __init__(self, title: str, subtitle: str) -> None:
        self._title = escape(title)
        today = datetime.date.today().isoformat()
        self.verdicts: list[str] = []
        self._parts: list[str | list[str]] = [f"<h1>{self._title}</h1>"]
        self._parts.append(f'<p class="subtitle">{escape(subtitle)} · {today}</p>')

    def notice(self, text: str) -> None:
        """Add what the reader must know first, under the title."""
        self._parts.insert(2, f'<p class="notice">{escape(text)}</p>')

    def chapter(self, title: str, subtitle: str) -> None:
        """Start a part that is printed on a new page."""
        self._parts.append(f'<h1 class="chapter">{escape(title)}</h1>')
        self._parts.append(f'<p class="subtitle">{escape(subtitle)}</p>')

    def extend(self, other: Page) -> None:
        """Add all of another page but its title."""
        self._parts += other._parts[2:]
        self.verdicts += other.verdicts

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """What is added in the block opens on a click, and is not printed."""
        self._parts.append(f"<details>{_elements('summary', [title])}")
        yield
        self._parts.append("</details>")

    def verdict(self, headline: str, *details: str) -> None:
        """Add the main findings in a highlighted box."""
        self.verdicts += [headline, *details]
        self._parts.append([headline, *details])

    def heading(self, text: str) -> None:
        """Add the heading of a section."""
        self._parts.append(_elements("h2", [text]))

    def paragraph(self, text: str) -> None:
        """Add a paragraph."""
        self._parts.append(_elements("p", [text]))

    def bullets(self, items: Iterable[str]) -> None:
        """Add a list with bullets."""
        self._parts.append(f"<ul>{_elements('li', items)}</ul>")

    def code(self, text: str) -> None:
        """Add text in a fixed-width font, such as a formula or a command."""
        self._parts.append(_elements("pre", [text]))

    def table(self, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        """Add a table. Numbers are rounded for reading, and numeric columns aligned right."""
        numeric = [all(map(_is_numeric, column)) for column in zip(*rows)]

        def line(tag: str, cells: Sequence[object]) -> str:
            texts = (number(c) if isinstance(c, Real) else str(c) for c in cells)  # type: ignore[arg-type]
            classes = (' class="number"' if flag else "" for flag in numeric)
            return "".join(f"<{tag}{c}>{escape(t)}</{tag}>" for c, t in zip(classes, texts))

        lines = [line("th", header)] if header else []
        lines += [line("td", row) for row in rows]
        body = "".join(f"<tr>{cells}</tr>" for cells in lines)
        self._parts.append(f'<div class="table"><table>{body}</table></div>')

    def pictures(self, *pictures: Picture) -> None:
        """Add figures, side by side where there is room."""
        figures = []
        for picture in pictures:
            caption = escape(picture.caption)
            if picture.png is None:
                image = "<p>Install matplotlib to see this figure.</p>"
            else:
                data = base64.b64encode(picture.png).decode()
                image = f'<img alt="{caption}" src="data:image/png;base64,{data}">'
            figures.append(f"<figure>{image}<figcaption>{caption}</figcaption></figure>")
        self._parts.append(f'<div class="figures">{"".join(figures)}</div>')

    def html(self, reworded: Callable[[str], str] = str) -> str:
        """Return the page. The sentences of verdicts pass through `reworded`."""
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f"<title>{self._title}</title><style>{_STYLE}</style>"
        )
        box = '<div class="verdict">{}</div>'
        parts = (
            part if isinstance(part, str) else box.format(_elements("p", map(reworded, part)))
            for part in self._parts
        )
        body = "\n".join([*parts, f"<footer>Made with Krige {VERSION}.</footer>"])
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        )


def _elements(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _is_numeric(cell: object) -> bool:
    return isinstance(cell, Real) or cell == "–" or (str(cell).endswith("%") and len(str(cell)) < 8)
