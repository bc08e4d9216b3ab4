#!/usr/bin/python3
"""Writes docs/reference.md from the algorithms themselves. A test holds that it is current."""

import importlib
from collections import Counter

HEAD = """# Reference

Written by `scripts/make_reference.py`. A parameter's flag is its name in lower case with hyphens:
CELL_SIZE is `--cell-size`. INPUT has no flag, and OUTPUT is also `-o`. Processing takes a choice by
its index, and the command by its index or its name.
"""
# A parameter that this many algorithms take is described once, at the end.
SHARED_BY = 4

# The columns of the table of options, each with the parameter that stands for it.
COLUMNS = {
    "trend": "COVARIATES",
    "barriers": "BARRIERS",
    "errors": "ERROR_FIELD",
    "transform": "TRANSFORM",
    "limits": "MINIMUM",
    "local variance": "LOCAL_VARIANCE",
    "depth": "DEPTH_FIELD",
    "saved model": "MODEL_FILE",
}
# For each tool that works on points or polygons: why it lacks the options that it does.
REASONS = {
    "makemap": {
        "transform, local variance": "It chooses both itself.",
        "depth": "It makes one flat map of each field, with its contours.",
    },
    "ordinarykriging": {"trend": "With a trend it is universal kriging."},
    "simplekriging": {"trend": "Its mean is known, and may be a raster."},
    "universalkriging": {},
    "intrinsickriging": {
        "trend": "It filters a trend out, and does not fit one.",
        "barriers": "The mesh needs a model with a sill.",
    },
    "cokriging": {"barriers": "The mesh holds one variable, and no cross-covariance."},
    "indicatorkriging": {
        "transform, limits": "Neither changes on which side of a threshold a value lies."
    },
    "disjunctivekriging": {
        "transform, limits": "It always takes normal scores, which stay within the data's range."
    },
    "vectorkriging": {
        "trend, transform, limits": "A component depends on the direction of north, and so would "
        "the map if one of these acted on it.",
        "depth": "Its laws are those of a flow in a plane.",
    },
    "arealkriging": {
        "trend, transform, barriers, depth": "It keeps each polygon's plain mean, through "
        "covariances between flat polygons around one constant mean.",
        "errors": "A rate's error follows from its population.",
        "local variance": "No data show how rough the ground is within a polygon.",
    },
    "spacetimekriging": {
        "barriers": "The mesh has no time.",
        "depth": "The time is its third coordinate.",
    },
    "simulate": {},
    "samplingdesign": {
        "barriers": "It needs the covariance of the errors between any two places, and the mesh "
        "gives it only between near ones.",
        "limits, local variance": "It lowers the model's variance, which neither changes.",
        "depth": "It plans places on the ground.",
    },
    "variogram": {
        "barriers": "A lag is a straight line.",
        "limits, local variance": "Both act on a map, and not on the model.",
    },
    "crossvalidate": {},
}


def reference(algorithms):
    """Return the page for the algorithms' classes."""
    declared = importlib.import_module("krige_qgis.krige.jobs.base.options").declared_options
    options = {algorithm: list(declared(algorithm.job.request)) for algorithm in algorithms}
    uses = Counter(row(option) for listed in options.values() for option in listed)
    shared = [line for line, count in uses.items() if count >= SHARED_BY]
    parts = [HEAD, *options_by_tool(options)]
    for algorithm in sorted(algorithms, key=lambda algorithm: algorithm.job.request.algorithm):
        request = algorithm.job.request
        particular = [row(option) for option in options[algorithm] if row(option) not in shared]
        common = [option.parameter for option in options[algorithm] if row(option) in shared]
        results = [f"{o.parameter} ({o.label})" for o in declared(algorithm.job.result)]
        parts += [
            f"## {algorithm.title}\n",
            f"`krige:{request.algorithm}`, or `krige {request.command}`. {request.__doc__}\n",
            *([table(particular)] if particular else []),
            *([f"[Shared](#shared-parameters): {', '.join(common)}.\n"] if common else []),
            *([f"Results: {', '.join(results)}.\n"] if results else []),
        ]
    return "\n".join([*parts, "## Shared parameters\n", table(shared)])


def options_by_tool(options):
    """Return the section on which tool takes which option. Fail if a gap has no reason."""
    by_name = {algorithm.job.request.algorithm: algorithm for algorithm in options}
    rows, notes = [], []
    for name, reasons in REASONS.items():
        algorithm = by_name[name]
        parameters = {option.parameter for option in options[algorithm]}
        lacking = {column for column, parameter in COLUMNS.items() if parameter not in parameters}
        explained = {column for columns in reasons for column in columns.split(", ")}
        if lacking != explained:
            raise ValueError(f"REASONS must say why {name} lacks just these: {sorted(lacking)}")
        cells = ["" if column in lacking else "yes" for column in COLUMNS]
        rows.append(f"| {algorithm.title} | {' | '.join(cells)} |")
        notes += [f"| {algorithm.title} | {columns} | {why} |" for columns, why in reasons.items()]
    head = [f"| tool | {' | '.join(COLUMNS)} |", "| --- " * (len(COLUMNS) + 1) + "|"]
    return [
        "## Options by tool\n",
        f"The columns stand for {', '.join(COLUMNS.values())}, and the parameters beside them.\n",
        "\n".join([*head, *rows, ""]),
        "\n".join(["| tool | has no | because |", "| --- | --- | --- |", *notes, ""]),
    ]


def row(option):
    takes = option.kind.value
    if option.choices:
        listed = ", ".join(f"{index} `{key}`" for index, key in enumerate(option.choices))
        takes = f"any of {listed}" if option.kind.name == "CHOICES" else listed
    default = "required" if option.required else option.default
    if isinstance(default, (bool, tuple)):
        default = {True: "yes", False: "no"}.get(default) or ", ".join(map(str, default))
    cells = (
        option.parameter,
        takes,
        "" if default is None else default,
        f"{option.label}. {option.help}",
    )
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"


def table(rows):
    return "\n".join(
        ["| name | takes | default | meaning |", "| --- | --- | --- | --- |", *rows, ""]
    )


if __name__ == "__main__":
    from headless import ROOT, provider

    with provider():
        text = reference(importlib.import_module("krige_qgis.algorithms").ALGORITHMS)
    (ROOT / "docs" / "reference.md").write_text(text, encoding="utf-8")
