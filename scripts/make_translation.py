"""Writes or updates a Qt .ts file with all that the plugin's dialogs, styles and windows show.

Translations that the file holds already are kept. Edit it in Qt Linguist, and run lrelease on it.
"""

from __future__ import annotations

import argparse
import ast
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from headless import ROOT, provider
from qgis.PyQt.QtCore import QCoreApplication, QTranslator

CONTEXT = "Krige"


class Listener(QTranslator):
    """Notes each text whose translation is asked for."""

    def __init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []

    def isEmpty(self) -> bool:
        return False

    def translate(self, context: str, text: str, disambiguation: Any = None, n: int = -1) -> None:
        if context == CONTEXT:
            self.texts.append(text)


def shown_by(algorithms: list[Any]) -> list[str]:
    """Labels and help come from the jobs' options, where no reading of the source finds them."""
    listener = Listener()
    QCoreApplication.installTranslator(listener)
    for algorithm in sorted(algorithms, key=lambda algorithm: algorithm.name()):
        fresh = type(algorithm)()
        for question in ("displayName", "group", "shortDescription", "shortHelpString", "tags"):
            getattr(fresh, question)()
        fresh.initAlgorithm()
    QCoreApplication.removeTranslator(listener)
    return listener.texts


def written_in(folder: Path) -> Iterator[str]:
    """Yield the text of each `tr("…")`."""
    for path in sorted(folder.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "tr":
                yield from (part.value for part in node.args if isinstance(part, ast.Constant))


def write(path: Path, texts: list[str]) -> None:
    known = {}
    if path.exists():
        messages = ElementTree.parse(path).iter("message")
        known = {message.findtext("source"): message.find("translation") for message in messages}
    root = ElementTree.Element("TS", version="2.1", language=path.stem.partition("_")[2])
    context = ElementTree.SubElement(root, "context")
    ElementTree.SubElement(context, "name").text = CONTEXT
    # A translation whose text has changed stays, as a start for the new one.
    gone = [text for text in known if text not in texts and known[text].text]
    for text in texts + gone:
        message = ElementTree.SubElement(context, "message")
        ElementTree.SubElement(message, "source").text = text
        translation = known.get(text, ElementTree.Element("translation", type="unfinished"))
        if text in gone or translation.get("type") == "vanished":
            translation.set("type", "vanished" if text in gone else "unfinished")
        message.append(translation)
    ElementTree.indent(root)
    path.parent.mkdir(parents=True, exist_ok=True)
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="such as resources/i18n/krige_de.ts")
    file = parser.parse_args().file
    with provider() as krige:
        found = shown_by(krige.algorithms())
    found += [*written_in(ROOT / "algorithms"), *written_in(ROOT / "krige_provider")]
    distinct = [text for text in dict.fromkeys(found) if text]
    write(file, distinct)
    print(f"{len(distinct)} texts are in {file}.")
