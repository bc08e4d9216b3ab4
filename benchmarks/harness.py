"""What the benchmarks share: running and measuring programs, R, and printing tables."""

import argparse
import csv
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))


def arguments(description, parts=()):
    """Parse the options that every benchmark takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, help="the folder with dem/ and points/")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    return parser.parse_args()


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    output: str


def measure(command, **details):
    """Run a program, and return its wall time, its peak memory and what it printed."""
    with tempfile.TemporaryFile("w+") as log, tempfile.NamedTemporaryFile("r") as peak:
        # A child of this process would count this process's memory as its own.
        words = ["/usr/bin/time", "-f", "%M", "-o", peak.name, *map(str, command)]
        start = time.perf_counter()
        code = subprocess.run(words, stdout=log, stderr=subprocess.STDOUT, **details).returncode
        seconds = time.perf_counter() - start
        log.seek(0)
        if code:
            raise RuntimeError(f"{command[0]} failed:\n{log.read()[-3000:]}")
        return Measured(seconds, int(peak.read().split()[-1]) / 1024, log.read())


def krige(*words):
    """Measure the `krige` command of this checkout."""
    return measure([sys.executable, "-m", "krige", *words], cwd=ROOT)


def qgis_process(algorithm, **parameters):
    """Measure an algorithm in real QGIS, with a throw-away profile."""
    program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
    with tempfile.TemporaryDirectory() as profile:
        os.mkdir(f"{profile}/plugins")
        os.symlink(ROOT, f"{profile}/plugins/krige_qgis")
        environment = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "QGIS_CUSTOM_CONFIG_PATH"), profile)
        environment.update(
            PATH="/usr/bin:/bin", QT_QPA_PLATFORM="offscreen", QGIS_PLUGINPATH=f"{profile}/plugins"
        )
        measure([program, "plugins", "enable", "krige_qgis"], env=environment)
        pairs = [f"{key}={value}" for key, value in parameters.items()]
        return measure([program, "run", f"krige:{algorithm}", "--", *pairs], env=environment)


def r(script, **tables):
    """Run R with gstat loaded, and return the data frame that the script leaves in `result`.

    Each of `tables` is a dict of columns, and becomes a data frame of that name.
    """
    with tempfile.TemporaryDirectory() as folder:
        lines = ["suppressMessages({library(sp); library(gstat)})"]
        for name, columns in tables.items():
            write_csv(f"{folder}/{name}.csv", columns)
            lines.append(f'{name} <- read.csv("{name}.csv")')
        lines += [script, 'write.csv(result, "result.csv", row.names = FALSE, na = "nan")']
        Path(folder, "script.R").write_text("\n".join(lines))
        measure(["Rscript", "script.R"], cwd=folder)
        return read_csv(f"{folder}/result.csv")


def write_csv(path, columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.17g", ",", header=",".join(columns), comments="")


def read_csv(path):
    """Return a table's columns by name; whatever is no number is NaN."""
    with open(path, encoding="utf-8", errors="replace", newline="") as file:
        header, *rows = csv.reader(file)
    return {name: np.array([_number(row[i]) for row in rows]) for i, name in enumerate(header)}


def _number(text):
    try:
        return float(text)
    except ValueError:
        return np.nan


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def print_table(header, rows):
    """Print a Markdown table, as the manual shows it."""
    cells = [[f"{c:.3g}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    lines = [header, ["---"] * len(header), *cells]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n", flush=True)
