"""Text that is not UTF-8. Its bytes are carried along as surrogates until they are needed."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from .names import position, recognised_axes

WESTERN = "cp1252"
_PAGES = (
    *(WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gbk", "cp932", "cp949", "cp950", "mac_roman", "cp850"),
)
_BYTES = re.compile("[\udc80-\udcff]")


def unicode_form(start: bytes) -> str:
    """Return the codec for a file that starts with these bytes."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for codec, own, other in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[own::2].count(0) > len(start) / 4 > 10 * start[other::2].count(0):
            return codec
    return "utf-8-sig"


def undecoded(text: str) -> bool:
    return not text.isascii() and bool(_BYTES.search(text))


def decoded(text: str, page: str = WESTERN) -> str:
    """Return text with the bytes that were not UTF-8 read in a code page."""
    if text.isascii():
        return text
    if page == WESTERN:
        # Western text is hardly ever UTF-8 by chance, so whatever was stays as it is.
        return _BYTES.sub(lambda byte: bytes([ord(byte[0]) & 255]).decode(page, "replace"), text)
    return text.encode("utf-8", "surrogateescape").decode(page, "replace")


def beside(path: str, extension: str) -> str:
    """Return the text of a table's .prj or .cpg; empty if there is none, or it is a shapefile's."""
    try:
        if not Path(path).with_suffix(".shp").exists():
            return Path(path).with_suffix(extension).read_text("latin-1").strip()
    except OSError:
        pass
    return ""


def declared_page(path: str) -> str | None:
    """Return the code page that a .cpg file beside a table names."""
    try:
        name = beside(path, ".cpg").split()[-1]
        name = f"cp{name}" if name.isdigit() else name
        b"\xe9,".decode(name, "replace")
    except (ValueError, LookupError):
        return None
    return name


def likely_page(header: Sequence[str], wanted: Sequence[str]) -> str:
    """Return the code page in which a header has the most names that are looked for."""

    def matches(page: str) -> int:
        names = [decoded(name, page) for name in header]
        found = sum(position(names, name) is not None for name in wanted)
        return found + len(recognised_axes(names))

    return max(_PAGES, key=matches) if not "".join(header).isascii() else WESTERN
