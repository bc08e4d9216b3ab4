"""Text that is not UTF-8. Its bytes are carried along as surrogates until they are needed."""

from __future__ import annotations

import codecs
import locale
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from .names import position, recognised_axes

WESTERN = "cp1252"
_PAGES = (
    *(WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gbk", "cp932", "cp949", "cp950", "mac_roman", "cp850"),
)
_BYTES = re.compile("[\udc80-\udcff]")


def local_page() -> str:
    """Return the system's code page, which QGIS calls "System"; Western where that is Unicode."""
    # Unlike `getpreferredencoding`, these see past Python's UTF-8 mode, which OSGeo4W sets.
    try:
        name = locale.getencoding() if sys.version_info >= (3, 11) else locale.getdefaultlocale()[1]
        name = codecs.lookup(name or WESTERN).name
    except (LookupError, ValueError):
        return WESTERN
    return WESTERN if name in ("utf-8", "ascii", "iso8859-1") else name


def unicode_form(start: bytes) -> str:
    """Return the codec for a file that starts with these bytes."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for codec, high_byte, low_byte in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high_byte::2].count(0) > len(start) / 4 > 10 * start[low_byte::2].count(0):
            return codec
    return "utf-8-sig"


def undecoded(text: str) -> bool:
    """Tell whether text holds bytes that were not valid UTF-8."""
    return not text.isascii() and bool(_BYTES.search(text))


def decoded(text: str, page: str | None = None) -> str:
    """Decode text in a code page. Without one, decode non-UTF-8 text in the system's page."""
    if text.isascii() or not (page or undecoded(text)):
        return text
    page = page or local_page()
    if page == WESTERN:
        # Western text is rarely valid UTF-8 by accident, so the valid parts stay as they are.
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


def likely_page(header: Sequence[str], wanted: Sequence[str]) -> str | None:
    """Return the code page in which a header has more of the wanted names than in the system's."""

    def matches(page: str | None) -> int:
        names = [decoded(name, page) for name in header]
        found = sum(position(names, name) is not None for name in wanted)
        return found + len(recognised_axes(names))

    return None if "".join(header).isascii() else max((None, *_PAGES), key=matches)
