"""Tables as people and spreadsheets save them give the clean file's values, or a message."""

import csv
import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gis_support import read_layer, spatial_reference
from krige.cli import main
from krige.errors import CancelledError, InputError, KrigeError
from krige.gis.crs import facts
from krige.gis.sources import VectorSource
from krige.gis.tables.names import recognised_axes
from krige.gis.vectors.features import read_features
from krige.gis.vectors.points import Columns, read_points
from support import Log, exponential, textbook
from table_support import CLEAN, SAVED, VALUES, XY, write_workbook


def read(tmp_path, content, name="t.csv", crs=None, log=None, **columns):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    source = VectorSource(str(path), crs=crs)
    return read_points(source, Columns(**{"numbers": ("zinc",), **columns}), log or Log())


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_clean_values(tmp_path, form):
    points = read(tmp_path, SAVED[form], texts=("site",))
    assert points.xy.tolist() == XY
    assert points.numbers["zinc"].tolist() == VALUES
    assert points.texts["site"].tolist() == ["Zürich", "b", "c", "d"]


@pytest.mark.parametrize("name", ["t.txt", "t.tsv", "T.CSV", "größe (2).dat"])
def test_the_extension_does_not_fix_the_separator(tmp_path, name):
    assert read(tmp_path, SAVED["german"], name).numbers["zinc"].tolist() == VALUES


@pytest.mark.parametrize("extension", ["xlsx", "ods"])
def test_a_workbook_with_a_title_a_cover_and_numbers_as_text(tmp_path, extension):
    rows = [["Survey"], [], ["X ", "Y", "Zinc"], ["m", "m", "ppm"], [1.5, 2.5, 1.234], []]
    rows += [[3.0, 4.0, "12,5"], [5.0, 6.0, "<0.5"], [7.0, 8.0, 0.5]]
    path = write_workbook(tmp_path / f"t.{extension}", cover=[["Notes"], ["none"]], data=rows)
    log = Log()
    points = read_points(VectorSource(path), Columns(("zinc",)), log)
    assert points.xy.tolist() == [[1.5, 2.5], [3, 4], [5, 6], [7, 8]]
    np.testing.assert_array_equal(points.numbers["zinc"], [1.234, 12.5, np.nan, 0.5])
    assert points.ids.tolist() == [5, 7, 8, 9]
    assert "'<0.5' (row 8)" in log.text and "sheet 'data'" in log.text


def test_thousands_points_in_a_workbooks_text_are_not_taken_for_decimals(tmp_path):
    rows = [["x", "y", "zinc"], [1.0, 2.0, "1.022,5"], [3.0, 4.0, "1.141"]]
    source = VectorSource(write_workbook(tmp_path / "t.xlsx", data=rows))
    with pytest.raises(InputError, match="DECIMAL_MARK"):
        read_points(source, Columns(("zinc",)), Log())
    points = read_points(source, Columns(("zinc",), decimal="comma"), Log())
    assert points.numbers["zinc"].tolist() == [1022.5, 1141]


def test_two_sheets_that_suit_must_be_told_apart(tmp_path):
    sheets = {n: [["x", "y", "zinc"], [1.0, 2.0, v]] for n, v in (("May", 3.0), ("June", 4.0))}
    path = write_workbook(tmp_path / "t.xlsx", **sheets)
    with pytest.raises(InputError, match=r"May, June.*\|layername=May"):
        read_points(VectorSource(path), Columns(("zinc",)), Log())
    june = read_points(VectorSource.parse(f"{path}|layername=june"), Columns(("zinc",)), Log())
    assert june.numbers["zinc"].tolist() == [4]


@pytest.mark.parametrize(("system", "date"), [("0", "2020-01-01"), ("1", "2024-01-02")])
def test_a_workbooks_dates_follow_its_date_system(tmp_path, system, date):
    rows = [["x", "y", "when"], [1.0, 2.0, np.datetime64("2020-01-01")]]
    path = tmp_path / "mac.xlsx"
    with zipfile.ZipFile(write_workbook(tmp_path / "t.xlsx", data=rows)) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace(b'"0"', f'"{system}"'.encode())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name, data in parts.items():
            new.writestr(name, data)
    points = read_points(VectorSource(str(path)), Columns(texts=("when",)), Log())
    assert points.texts["when"].tolist() == [date]


def test_ids_are_the_rows_of_a_spreadsheet(tmp_path):
    points = read(tmp_path, 'Title\n\nx,y,zinc,note\n1,2,3,"a\nb"\n\n,,7,c\n4,5,6,d\n')
    assert points.ids.tolist() == [4, 7]
    assert points.rows.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("x;y;zinc\n1;2;1,234\n3;4;640\n", [1234, 640], [1.234, 640]),
        ("x;y;zinc\n1;2;1.234\n3;4;640\n", [1.234, 640], [1234, 640]),
        ('x,y,zinc\n1,2,"-1,001"\n3,4,640\n', [-1001, 640], [-1.001, 640]),
    ],
)
def test_a_doubtful_separator_is_refused_until_the_mark_is_given(tmp_path, text, point, comma):
    with pytest.raises(InputError, match=r"in 'zinc' \(row 2\) could be .* DECIMAL_MARK"):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal="point").numbers["zinc"].tolist() == point
    assert read(tmp_path, text, decimal="comma").numbers["zinc"].tolist() == comma


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x;y;zinc\n1,5;2;1.234\n3;4;640\n", [1234, 640]),
        ("x;y;zinc\n1,5;2;1,234\n3;4;640\n", [1.234, 640]),
        ("x;y;zinc\n1.5;2;1,234\n3;4;640\n", [1234, 640]),
        ("x;y;zinc\n1.5;2;1,234\n3;4;0,125\n", [1.234, 0.125]),
        ("x;y;zinc\n1;2;1.234\n3;4;1.234.567\n", [1234, 1234567]),
        ("x,y,zinc\n1,2,1.234\n3,4,5.678\n", [1.234, 5.678]),
        ("x;y;zinc\n1;2;−1'234.5\n3;4;１２\n", [-1234.5, 12]),
    ],
)
def test_other_numbers_settle_a_doubtful_separator(tmp_path, text, values):
    assert read(tmp_path, text).numbers["zinc"].tolist() == values


def test_a_long_table_is_settled_by_its_last_row(tmp_path):
    points = read(tmp_path, "x;y;zinc\n" + "1;2;1.234\n" * 30_000 + '1;2;"0,5"')
    assert points.numbers["zinc"].tolist() == [1234] * 30_000 + [0.5]
    assert points.ids.tolist() == list(range(2, 30_003))


def test_line_breaks_in_quotes_survive_the_ends_of_blocks(tmp_path):
    note = '"' + "a line of text\n" * 20 + '"'
    points = read(tmp_path, "x,y,zinc,n\n" + "".join(f"1,2,{i},{note}\n" for i in range(2000)))
    assert points.numbers["zinc"].tolist() == list(range(2000))


def test_whatever_is_no_number_is_counted_with_examples(tmp_path):
    cells = ["1.5", "<0.5", "NA", "NULL", "inf", "", "1_0", "10²", "1e999", " 2e1 "]
    log = Log()
    points = read(tmp_path, "x,y,zinc\n" + "".join(f"1,2,{c}\n" for c in cells), log=log)
    np.testing.assert_array_equal(points.numbers["zinc"], [1.5, *[np.nan] * 8, 20])
    (warning,) = log.warnings
    assert warning.startswith("7 of 10 values in 'zinc' are not numbers")
    assert "'<0.5' (row 3), 'NA' (row 4), 'NULL' (row 5)" in warning
    assert "detection limit" in warning


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows of data"),
        ("x,y,zinc\n", "no rows of data"),
        ("x,y,zinc\n1,2,3\n1,2,3,5\n4,5,6\n", "Row 3 .* has 4 cells.* 3 columns"),
        ('x,y,zinc,n\n1,2,3,"a\n4,5,6,b\n7,8,9,c\n', "quote in row 2"),
        ("a,b,zinc\n1,2,3\n", "X_FIELD and Y_FIELD. Use one of: a, b, zinc"),
        ("x,y,lead\n1,2,3\n", "no field 'zinc'. Use one of: x, y, lead"),
        ("lon,lat,zinc\n5°30'O,52°N,3\n", "O could be east"),
        (b"PK\x03\x04rest", "true extension"),
    ],
)
def test_a_broken_table_is_refused_with_its_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("page", "name"), [("cp1251", "Цинк"), ("cp1250", "Ołów"), ("cp932", "亜鉛"), ("gbk", "锌")]
)
def test_the_field_that_is_asked_for_reveals_the_code_page(tmp_path, page, name):
    log, content = Log(), f"x,y,{name},t\n1,2,3,{name}\n".encode(page)
    points = read(tmp_path, content, log=log, numbers=(name,), texts=("t",))
    assert (points.numbers[name].tolist(), points.texts["t"].tolist()) == ([3], [name])
    assert page in log.warnings[0]


def test_files_beside_a_table_give_its_code_page_and_crs(tmp_path):
    (tmp_path / "t.cpg").write_text("1251")
    (tmp_path / "t.prj").write_text(spatial_reference("EPSG:28992").ExportToWkt())
    points = read(tmp_path, "x,y,zinc,t\n181000,333000,3,Цинк\n".encode("cp1251"), texts=("t",))
    assert (points.texts["t"][0], facts(points.crs).name) == ("Цинк", "EPSG:28992")
    (tmp_path / "t.shp").touch()
    assert read(tmp_path, "lon,lat,zinc\n5,52,3\n").crs == "EPSG:4326"


@pytest.mark.parametrize(
    ("x", "y", "degrees"),
    [
        ("X", "Y", False),
        ("POINT_X", "POINT_Y", False),
        ("Easting (m)", "Northing (m)", False),
        ("UTM_E", "UTM_N", False),
        ("xcoord", "ycoord", False),
        ("Rechtswert", "Hochwert", False),
        ("Long", "Lat", True),
        ("decimalLongitude", "decimalLatitude", True),
        ("lon_wgs84", "lat_wgs84", True),
        ("Longitude [°E]", "Latitude [°N]", True),
    ],
)
def test_coordinate_columns_are_recognised_and_named(tmp_path, x, y, degrees):
    log = Log()
    points = read(tmp_path, f"max,year,N,{y},{x},zinc\n0,0,0,52,5,3\n", log=log)
    assert points.xy.tolist() == [[5, 52]]
    assert points.crs == ("EPSG:4326" if degrees else None)
    assert f"columns '{x}' and '{y}'" in log.text


@pytest.mark.parametrize("names", [["x", "N"], ["max", "day"], ["longest", "later"], ["x", "lat"]])
def test_other_names_are_not_taken_for_coordinates(names):
    assert not recognised_axes(names)


def test_yttrium_is_not_a_coordinate():
    assert recognised_axes(["Easting", "Northing", "Y", "Zn"]) == [(0, 1, False)]
    assert recognised_axes(["Y", "Zn", "POINT_X", "POINT_Y"]) == [(2, 3, False)]


def test_the_crs_chooses_between_two_pairs_of_columns(tmp_path):
    text = "x,y,lon,lat,zinc\n181000,333000,5.7,51,3\n"
    assert read(tmp_path, text).xy.tolist() == [[5.7, 51]]
    assert read(tmp_path, text, crs="EPSG:28992").xy.tolist() == [[181000, 333000]]
    assert read(tmp_path, text, x="x").crs is None


def test_tables_without_a_header_or_with_wkt(tmp_path):
    assert read(tmp_path, " 1  2  3\n10 20 30\n", "t.xyz", numbers=(), z=True).z.tolist() == [3, 30]
    points = read(tmp_path, "1,2,3\n4,5,6\n", numbers=("field_3",), x="field_1", y="field_2")
    assert (points.xy.tolist(), points.numbers["field_3"].tolist()) == ([[1, 2], [4, 5]], [3, 6])
    points = read(tmp_path, 'WKT,zinc\nPOINT (1 2),3\nPOINT (1 x),4\n"MULTIPOINT (5 6,7 8)",9\n')
    assert points.xy.tolist() == [[1, 2], [5, 6], [7, 8]]
    assert points.numbers["zinc"].tolist() == [3, 9, 9]


@pytest.mark.parametrize(
    ("cells", "iso"),
    [
        (["31/01/2024", "1/2/2024"], ["2024-01-31", "2024-02-01"]),
        (["1/31/2024 1:05 PM", "1/2/2024"], ["2024-01-31T13:05:00", "2024-01-02"]),
        (["01.02.2024", "NA"], ["2024-02-01", ""]),
        (["3 Jan 2024", "2024/02/01 10:00:30+01"], ["2024-01-03", "2024-02-01T10:00:30+01:00"]),
        (["01/02/2024", "03/02/2024"], ["01/02/2024", "03/02/2024"]),
        (["1.2.3", "clay"], ["1.2.3", "clay"]),
    ],
)
def test_dates_become_iso_unless_they_are_in_doubt(tmp_path, cells, iso):
    log, text = Log(), "x,y,zinc,t\n" + "".join(f"1,2,3,{cell}\n" for cell in cells)
    assert read(tmp_path, text, log=log, texts=("t",)).texts["t"].tolist() == iso
    assert ("could be 2024-02-01 or 2024-01-02" in log.text) == (cells[0] == "01/02/2024")


def test_a_long_table_reports_progress_and_can_be_cancelled(tmp_path):
    log = Log(cancel_at=0.2)
    with pytest.raises(CancelledError):
        read(tmp_path, "x,y,zinc\n" + "1000.5,2000.5,3000.5\n" * 60_000, log=log)
    assert 0.2 <= log.fractions[-1] < 0.5


def test_the_command_line_kriges_a_table_at_a_table(tmp_path, capsys):
    (tmp_path / "in.csv").write_bytes(SAVED["german"])
    (tmp_path / "at.txt").write_text("name\tX\tY\nwell\t181,100\t333,500\nlost\t\t\n")
    words = ["grid", str(tmp_path / "in.csv"), "--field=zinc", f"--targets={tmp_path / 'at.txt'}"]
    words += ["--model=exponential(sill=9, range=300)", f"--output-features={tmp_path / 'o.gpkg'}"]
    assert main(words) == 1
    assert "DECIMAL_MARK" in capsys.readouterr().err
    assert main([*words, "--decimal-mark=point"]) == 0
    found = read_layer(json.loads(capsys.readouterr().out)["OUTPUT_FEATURES"])
    place = np.array([[181100.0, 333500]])
    (estimate,), _ = textbook(np.array(XY), np.array(VALUES), place, exponential(9, 300))
    np.testing.assert_allclose(found["estimate"], [estimate, np.nan])
    assert (found["name"].tolist(), found["X"][0]) == (["well", "lost"], 181100)


def read_or_refuse(path):
    source = VectorSource(str(path))
    try:
        points = read_points(source, Columns(("zinc",), ("site",)), Log())
    except KrigeError:
        points = None
    try:
        features = read_features(source)
    except KrigeError:
        return
    if points:
        assert np.isfinite(points.xy).all() and not np.isinf(points.numbers["zinc"]).any()
        assert [features.ids[row] for row in points.rows] == points.ids.tolist()


PIECES = st.sampled_from(
    [
        *(letter.encode() for letter in ",;\t |\"'\n\r\0.-e#²٣\ufeff\x1c\u2028"),
        *(b"x", b"y", b"zinc", b"site", b"lon", b"lat", b"1", b"1,234", b"1.234", b"1e400", b"nan"),
        *(
            b"\xff\xfe",
            b"\xe9",
            b"sep=;\n",
            b"POINT (1 2)",
            b"POLYGON ((",
            b"31/02/2024",
            b"9" * 400,
        ),
    ]
)


@settings(max_examples=300)
@given(
    st.sampled_from([b"", *SAVED.values()]),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 9), PIECES | st.binary(max_size=4))),
)
def test_any_damage_gives_a_result_or_a_message(tmp_path, content, edits):
    for start, length, piece in edits:
        content = content[:start] + piece + content[start + length :]
    (tmp_path / "t.csv").write_bytes(content)
    read_or_refuse(tmp_path / "t.csv")


@settings(max_examples=40)
@given(st.sampled_from(["xlsx", "ods"]), st.floats(0, 1), st.binary(min_size=1, max_size=4))
def test_a_damaged_workbook_gives_a_result_or_a_message(tmp_path, extension, where, piece):
    path = tmp_path / f"t.{extension}"
    write_workbook(path, data=list(csv.reader(CLEAN.splitlines())))
    content = path.read_bytes()
    start = int(where * len(content))
    path.write_bytes(content[:start] + piece + content[start + len(piece) :])
    read_or_refuse(path)


@settings(max_examples=100)
@given(
    st.lists(st.tuples(*[st.floats(-1e7, 1e7)] * 3, st.text(' ab,;\t"é')), min_size=1, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from([".", ","]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.booleans(),
)
def test_any_numbers_come_back_as_they_were_saved(tmp_path, rows, separator, mark, codec, grouped):
    def written(value):
        text = f"{value:,.4f}" if grouped else f"{value:.4f}"
        return text.translate(str.maketrans(".,", ",.")) if mark == "," else text

    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(["x", "y", "zinc", "site"])
    writer.writerows([*map(written, row[:3]), row[3]] for row in rows)
    points = read(tmp_path, text.getvalue().encode(codec), texts=("site",))
    found = np.column_stack([points.xy, points.numbers["zinc"]])
    assert found.tolist() == [[float(f"{value:.4f}") for value in row[:3]] for row in rows]
    assert points.texts["site"].tolist() == [row[3].strip() for row in rows]
