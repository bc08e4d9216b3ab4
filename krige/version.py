"""The version, which stands in the plugin's metadata.txt and nowhere else."""

import configparser
from pathlib import Path


def _read() -> str:
    plugin = configparser.ConfigParser(interpolation=None)
    plugin.read(Path(__file__).resolve().parent.parent / "metadata.txt", encoding="utf-8")
    if plugin.get("general", "name", fallback="") == "Krige":
        return plugin["general"]["version"]
    # Installed by pip, whose record of it was made by the lines above.
    from importlib import metadata

    return metadata.version("krige")


VERSION = _read()
