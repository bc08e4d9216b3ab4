"""Writes random tables in each form that field files take, and reads them back."""

import numpy as np
import pytest

from krige.gis.sources import VectorSource
from krige.gis.vectors.points import Columns, read_points
from support import Log
from table_support import write_workbook

SEEDS = range(16)
SITES = ["A7", "Upper Farm", "Well 12", "Mill", "St Mary's Road 3", "B-4"]


class Survey:
    """Random points, with their cells as text. `blanks` is the share of empty values."""

    def __init__(self, random, blanks=0.0):
        self.random, count = random, random.choice([6, 25, 60, 420])
        corner, side = [(412_000, 5_320_000), (0, 0), (-3000, 900)][random.integers(3)], 2000
        self.xy = (corner + random.uniform(0, side, (count, 2))).round(2)
        self.values, self.others = random.lognormal(2, 1.5, (2, count)).round(2)
        for column in (self.values, self.others):
            column[random.random(count) < blanks] = np.nan
        self.values[count // 2], self.others[count // 2] = 1.25, 2.5
        self.sites = random.choice(SITES, count).tolist()

    def cells(self):
        form = self.random.choice(["{:.2f}", "{:.10g}"]).format
        columns = (*self.xy.T, self.values, self.others)
        return [["" if np.isnan(value) else form(value) for value in own] for own in columns]

    def rows(self):
        return list(map(list, zip(*self.cells())))


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def lines(rows, separator):
    return [separator.join(row) for row in rows]


def aligned(random):
    survey = Survey(random, pick(random, 0, 0.15))
    x, y = pick(random, ("X", "Y"), ("Easting (m)", "Northing (m)"), ("UTM East", "UTM North"))
    names = [x, y, pick(random, "Zn", "Zn (mg/kg)", "Zn [ppm dry]"), pick(random, "Cu", "Soil pH")]
    columns = [[name, *cells] for name, cells in zip(names, survey.cells())]
    columns = [columns[n] for n in (0, 1, *random.permutation([2, 3]))]
    pad, gap = pick(random, str.rjust, str.ljust), " " * random.integers(2, 5)
    padded = [[pad(cell, max(map(len, own))) for cell in own] for own in columns]
    if random.random() < 0.6:
        sites = [site.ljust(16) for site in [pick(random, "Site", "Site name"), *survey.sites]]
        padded.insert(pick(random, 0, 2, 4), sites)
    text = [pick(random, str.rstrip, str)(line) for line in lines(zip(*padded), gap)]
    if random.random() < 0.3:
        text.insert(1, gap.join("-" * len(column[0]) for column in padded))
    return survey, ".txt", pick(random, [], ["Soil survey of the north field", ""]) + text


def units_in_the_header(random):
    survey, gap = Survey(random), pick(random, " ", "   ")
    header = gap.join(["X (m)", "Y (m)", "Zn (mg per kg)", "Cu [%]"])
    return survey, ".txt", [header, *lines(survey.rows(), gap)]


def geoeas(random):
    survey = Survey(random)
    names = pick(
        random,
        ["Easting", "Northing", "Zn", "Cu"],
        ["Xlocation", "Ylocation", "Zn", "Cu grade in %"],
        ["Easting   feet", "Northing  feet", "Zn        ppm", "Cu        ppm"],
    )
    top = [
        pick(random, "Soil, 1987", "x y data", "3"),
        pick(random, "4", " 4 ", "4 50 50 1"),
        *names,
    ]
    body = lines(survey.rows(), pick(random, " ", "    ", "\t", ","))
    return survey, pick(random, ".dat", ".gslib", ".out"), top + body


def geosoft(random):
    survey = Survey(random, 0.1)
    text = ["/ XYZ EXPORT [03/14/2021]", "/ DATABASE [.\\survey.gdb]", "/", "/   X   Y   Zn   Cu"]
    text += pick(random, [], ["/=== === === ===", "/"])
    for number, row in enumerate(survey.rows()):
        if number % 20 == 0:
            text += pick(random, [], ["//Flight 4", "//Date 2021/03/14"])
            text.append(f"{pick(random, 'Line', 'Tie', 'LINE')}  {1000 + number}")
        text.append("".join((cell or "*").rjust(14) for cell in row))
    return survey, ".xyz", text


def summary_rows(random):
    survey, separator = Survey(random), pick(random, ",", ";", "\t")
    body = [[str(n), *row, "north"] for n, row in enumerate(survey.rows(), 1)]
    labels = random.permutation(["Total", "Mean", "SUM:", "Std. dev.", "Max", "Mittelwert"])
    figures = [f"{own.mean():.2f}" for own in (*survey.xy.T, survey.values, survey.others)]
    last = [[label, *figures, ""] for label in labels[: random.integers(1, 5)]]
    if random.random() < 0.4:
        body.insert(3, ["Subtotal north", *figures, ""])
    rows = [["id", "x", "y", "Zn", "Cu", "field"], *body, *pick(random, [], [[]]), *last]
    return survey, ".csv", lines(rows + pick(random, [], [["Sampled by the county"]]), separator)


def two_header_rows(random):
    survey = Survey(random, 0.1)
    header = pick(
        random,
        [["Coordinates", "", "Zn", "Cu"], ["Easting", "Northing", "", ""]],
        [["Coordinates", "", "Zn", "Cu"], ["Easting", "Northing", "mg/kg", "%"]],
        [["x", "y", "Metals", ""], ["", "", "Zn", "Cu"]],
        [["Place", "", "Metals", ""], ["x", "y", "Zn", "Cu"]],
    )
    rows = header + survey.rows()
    return (survey, ".csv", lines(rows, ",")) if random.random() < 0.5 else (survey, ".xlsx", rows)


def other_names(random):
    survey = Survey(random)
    axes = pick(
        random,
        *("ST_X ST_Y", "x_utm33 y_utm33", "WellEasting WellNorthing", "Est Nord", "Oost Noord"),
        *("Rechts Hoch", "coord_este coord_norte", "Abscisse Ordonnée", "Х У", "BH.X BH.Y"),
    )
    return survey, ".csv", lines([[*axes.split(), "Zn", "Cu"], *survey.rows()], ",")


def dos(random):
    survey = Survey(random)
    text = lines([["x", "y", "Zn", "Cu"], *survey.rows()], pick(random, " ", ","))
    text[-1] += pick(random, "\x1a", "\n\x1a", "\x1a\x1a\x1a")
    return survey, ".dat", text


def saved(tmp_path, random, extension, content):
    path = tmp_path / f"table{extension}"
    if extension == ".xlsx":
        return write_workbook(path, data=content)
    path.write_bytes(pick(random, "\n", "\r\n").join(content).encode())
    return str(path)


FORMS = [
    aligned,
    units_in_the_header,
    geoeas,
    geosoft,
    summary_rows,
    two_header_rows,
    other_names,
    dos,
]


@pytest.mark.parametrize("form", FORMS)
def test_a_table_is_read_as_its_clean_form(tmp_path, form):
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        survey, extension, content = form(random)
        source = VectorSource(saved(tmp_path, random, extension, content))
        points = read_points(source, Columns(("Zn",)), log := Log())
        shown = f"seed {seed}: {content[:8]} {log.text}"
        np.testing.assert_array_equal(points.xy, survey.xy, shown)
        np.testing.assert_array_equal(points.numbers["Zn"], survey.values, shown)
        if form is summary_rows:
            assert "of totals or statistics" in log.text


ANGLES = [
    "{d}°{m:02}'{s:05.2f}\"{h}",
    "{h} {d}° {m}′ {s:.2f}″",
    "{d} {m} {s:.2f} {h}",
    "{sign}{d}:{m:02}:{s:05.2f}",
    "{sign}{d} {m} {s:.2f}",
    "{d}d{m}m{s:.2f}s {h}",
    "{d}º{m}’{s:.2f}’’{h}",
    "{d}-{m}-{s:.2f}{h}",
    "{h}{d}°{minutes:07.4f}'",
    "{d} {minutes:.4f} {h}",
    "{degrees:.6f}°{h}",
    "{sign}{degrees:.6f}°",
    "{degrees:.6f} {h}",
    "{d};{m};{s:.2f};{h}",
]


def written(form, value, letters):
    d, rest = divmod(round(abs(value) * 360_000), 360_000)
    m, s = rest // 6000, rest % 6000 / 100
    parts = {"d": d, "m": m, "s": s, "minutes": rest / 6000, "degrees": abs(value)}
    return form.format(**parts, h=letters[int(value < 0)], sign="-" * int(value < 0))


@pytest.mark.parametrize("form", ANGLES)
def test_angles_as_people_write_them(tmp_path, form):
    for seed in SEEDS[:4]:
        random = np.random.default_rng(seed)
        xy = random.uniform([-179, -89], [179, 89], (30, 2)) / pick(random, 1, 100)
        names = pick(random, ("Lat", "Lon"), ("ST_LATITUDE", "ST_LONGITUDE"), ("Enlem", "Boylam"))
        if ";" in form:
            names = [f"{a}_deg;{a}_min;{a}_sec;{h}" for a, h in (("lat", "N/S"), ("lon", "E/W"))]
        rows = [
            [f"S{n}", written(form, y, "NS"), written(form, x, "EW"), "4.5"]
            for n, (x, y) in enumerate(xy)
        ]
        text = lines([["Site", *names, "pH"], *rows], ";")
        if seed % 2:
            text = [line.replace(".", ",") for line in text]
        points = read_points(
            VectorSource(saved(tmp_path, random, ".csv", text)), Columns(("pH",)), Log()
        )
        np.testing.assert_allclose(points.xy, xy, atol=2e-6, err_msg=text[1])
        assert points.crs == "EPSG:4326"
