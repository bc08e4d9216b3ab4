"""Files that are ambiguous, or that only look like one of the special forms."""

import numpy as np
import pytest

from gis_support import run
from krige.cells.grid import Grid
from krige.errors import InputError
from krige.gis.sources import VectorSource
from krige.gis.tables.angles import angle
from krige.gis.tables.names import recognised_axes
from krige.gis.vectors.points import Columns, read_points
from krige.gis.vectors.polygons import Mask
from krige.jobs.kriging.mean import JOB as MEAN
from support import Log


@pytest.fixture
def read(tmp_path):
    """Return the points of a text, with the log as `read.log`."""

    def read(text, name="table.csv", field="v", crs=None, encoding="utf-8", **columns):
        (tmp_path / name).write_bytes(text.encode(encoding))
        read.log = Log()
        source = VectorSource(str(tmp_path / name), crs=crs)
        return read_points(source, Columns((field,) * bool(field), **columns), read.log)

    return read


def test_a_short_row_that_does_not_line_up_is_skipped_and_counted(read):
    rows = "".join(f"{100 + 7 * n} {5 * n * n} {n}.5 {9 - n}\n" for n in range(9))
    points = read(f"x y v w\n{rows}170 3 4\n", "table.txt")
    assert len(points.xy) == 9
    assert "too few cells to tell which is missing, first row 11" in read.log.text


def test_a_blank_far_down_an_aligned_file_is_read_by_position(read):
    rows = [f"{n:9.1f}{n * n % 997:9.1f}{n % 50:8.1f}{n % 7:8.1f}" for n in range(20_000)]
    rows[15_000] = rows[15_000][:18] + " " * 8 + rows[15_000][26:]
    points = read("\n".join(["        x        y       v       w", *rows]), "table.txt")
    expected = np.where(np.arange(20_000) == 15_000, np.nan, np.arange(20_000) % 50)
    np.testing.assert_array_equal(points.numbers["v"], expected)


@pytest.mark.parametrize(
    "labels",
    [
        ("Total", "Dissolved", "Total"),
        ("Shell", "Total", "Esso"),
        ("Max", "Anna", "Max"),
        ("Total", "Total", "Total"),
        ("P", "N", "N"),
        ("A", "B", "Total Station 2"),
    ],
)
def test_a_label_among_the_data_is_no_summary(read, labels):
    rows = "".join(f"{label},{n},{n * n},{n}\n" for n, label in enumerate(labels))
    assert len(read(f"kind,x,y,v\n{rows}").xy) == 3


@pytest.mark.parametrize(
    "text",
    [
        "well,v,,well,x,y\nA,5,,A,1,1\nA,6,,B,2,5\nB,9,,C,3,2\n",
        "well,v,well,x,y\nA,5,A,1,1\nA,6,B,2,5\nB,9,C,3,2\n",
        "sample,v,,bore,x,y\nA,5,,A,1,1\nA,6,,B,2,5\nB,9,,,,\n",
    ],
)
def test_two_tables_side_by_side_are_refused(read, text):
    with pytest.raises(InputError, match="two tables side by side"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "well,x,y,,v,w\nA,1,1,,5,1\nB,2,5,,6,1\n",
        "well,x,y,,well,v\nA,1,1,,A,5\nB,2,5,,B,6\n",
        "well,x,y,v,,well,note\nA,1,1,5,,C,dry\nB,2,5,6,,,\n",
        "ID,x,y,ID,v\nA,1,1,L7,5\nB,2,5,L8,6\n",
    ],
    ids=["a spacer", "a repeated key", "notes beside it", "two keys"],
)
def test_one_table_with_an_empty_column_is_read(read, text):
    assert read(text).numbers["v"].tolist() == [5, 6]


@pytest.mark.parametrize("last", ["{x},{y},{v},mean\n1,2,3,other\n", "{sx},{sy},{sv},\n"])
def test_a_summary_is_also_known_by_its_arithmetic(read, last):
    table = np.random.default_rng(0).uniform(0, 500, (20, 3)).round(1)
    figures = dict(
        zip(
            ("x", "y", "v", "sx", "sy", "sv"),
            [*table.mean(axis=0).round(2), *table.sum(axis=0).round(1)],
        )
    )
    rows = "".join(f"{x},{y},{v},a\n" for x, y, v in table)
    assert len(read(f"x,y,v,id\n{rows}{last.format(**figures)}").xy) == 20
    assert "totals or the means" in read.log.text


@pytest.mark.parametrize(
    "text",
    [
        "     x    y    v\n1  1.5 20.5 1022\n2 12.5 21.5 1141\n",
        "      x     y     v\n0   1.5  20.5  1022\n1  12.5  21.5  1141\n",
        "x\ty\t\tv\tw\n1.5\t20.5\t1022\t3\n12.5\t\t21.5\t1141\t4\n",
        "//X,Y,v,Scalar field\n1.5,20.5,1022,3\n12.5,21.5,1141,4\n",
        '/home/survey.csv\nnote,x,y,v\n"to\nline 2\n/ log",1.5,20.5,1022\n/a,12.5,21.5,1141\n',
    ],
    ids=["R", "pandas", "runs of tabs", "a header after slashes", "slashes in notes"],
)
def test_printouts_and_exports(read, text):
    points = read(text, "table.txt")
    assert [*points.xy.ravel(), *points.numbers["v"]] == [1.5, 20.5, 12.5, 21.5, 1022, 1141]


LIST = "".join(
    f"{101 + n},{5_320_000 + 7 * n * n}.5,{412_000 + 31 * n}.5,{n}.25,TOP\n" for n in range(6)
)


@pytest.mark.parametrize("name", ["list.txt", "list.xyz"])
def test_a_list_of_points_asks_for_its_order(read, name):
    with pytest.raises(InputError, match="set X_FIELD to field_3 and Y_FIELD to field_2"):
        read(LIST, name, None, z=True)


@pytest.mark.parametrize(
    "name, options",
    [
        ("list.txt", {"x": "field_3", "y": "field_2"}),
        ("list.pnezd", {}),
        ("list.txt", {"crs": "EPSG:32632"}),
    ],
)
def test_the_order_of_a_list_is_given_or_follows_from_its_crs(read, name, options):
    points = read(LIST, name, None, z=True, **options)
    assert [*points.xy[1], points.z[1]] == [412_031.5, 5_320_007.5, 1.25]


def test_a_grid_in_an_xyz_is_no_list(read):
    rows = "".join(f"{x} {y} {x * y}.5 0\n" for y in (7, 8) for x in range(1, 9))
    assert read(rows, "grid.xyz", "z").xy[1].tolist() == [2, 7]


@pytest.mark.parametrize(
    "text", ["48°61'", "91°N", "48.5°30'", "N48°S", "2024-03-01", "dry", "5 m", ""]
)
def test_what_is_no_angle(text):
    assert angle(text) is None


@pytest.mark.parametrize(
    "text, encoding, expected",
    [
        ("a,b,v\n48°30'N,9°15'W,1\n", "cp1252", None),
        ("x,y,v\n48°30'N,9°15'W,1\n", "cp1252", (-9.25, 48.5)),
        ("lat,lon,v\n48°30'N,9°15'W,1\n", "cp850", (-9.25, 48.5)),
        ("lat,lon,v\n4830.00N,00915.00W,1\n", "ascii", (-9.25, 48.5)),
        ("Lat (°S),Long W,v\n48.5,9.25,1\n", "utf-8", (-9.25, -48.5)),
        ("lat,NS,lon,EW,v\n48.5,S,9.25,E,1\n", "ascii", (9.25, -48.5)),
        ("lat,lon,dir,v\n48.5,9.25,W,1\n48.5,9.26,N,1\n", "ascii", (9.25, 48.5)),
        ("lat,lon,v\n5110.50N,00130.00W,1\n", "ascii", (-1.5, 51.175)),
        ("x,y,v\n1100E,2150S,1\n", "ascii", (1100, -2150)),
        ("Position,v\nN48 30.000 W9 15.000,1\n", "ascii", (-9.25, 48.5)),
        ("lat,lon,hemisphere,v\n48.5,9.25,S,1\n", "ascii", (9.25, -48.5)),
        ("lat,lon,NS,EW,v\n48.5,9.25,N,W,1\n", "ascii", (-9.25, 48.5)),
        ("Lat (N/S),Lon (negative = west),v\n48.5,9.25,1\n", "ascii", (9.25, 48.5)),
        ("lat_deg,lon_deg,t_min,v\n48,9,10,1\n", "ascii", (9, 48)),
        ("lat_d,lat_m,lat_s,lon_d,lon_m,lon_s,v\n48,30,0,-9,15,0,1\n", "ascii", (-9.25, 48.5)),
        ("Lat,Min,Lon,Min,v\n48,30,9,15,1\n", "ascii", (9.25, 48.5)),
        ("Länge_cm,Breite_cm,Rechts,Hoch,v\n12,5,700,800,1\n", "utf-8", (700, 800)),
        ("lat,lon,min,max,v\n48.5,9.25,3,9,1\n", "ascii", (9.25, 48.5)),
    ],
)
def test_hemispheres_and_minutes(read, text, encoding, expected):
    if expected is None:
        with pytest.raises(InputError, match="Give both X_FIELD and Y_FIELD"):
            read(text, encoding=encoding)
    else:
        assert tuple(read(text, encoding=encoding).xy[0]) == expected


@pytest.mark.parametrize(
    "names", ["vel_east vel_north", "err_x err_y", "Total_N Total_E", "max_x max_y", "oxygen clay"]
)
def test_names_that_are_no_coordinates(names):
    assert not recognised_axes(names.split())


def test_plain_names_come_before_prefixed_ones_and_rivals_are_asked_about(read):
    assert read("ST_LON,ST_LAT,x,y,v\n9,48,1,2,3\n").xy.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="several pairs"):
        read("start_lon,start_lat,end_lon,end_lat,v\n9,48,9.1,48.1,3\n")


def test_a_local_grid_that_is_headed_as_degrees_has_no_crs(read):
    assert read("Longitude,Latitude,v\n848.8,865.5,1\n460.2,948.8,2\n").crs is None
    assert "cannot be degrees" in read.log.warnings[0]


@pytest.mark.parametrize("form", ["{}", "<trk><trkseg>{}</trkseg></trk>"])
def test_a_gpx_has_one_layer_with_points(read, form):
    tag = "wpt" if form == "{}" else "trkpt"
    points = "".join(f'<{tag} lat="48.{n}" lon="9.5"><ele>{n}</ele></{tag}>' for n in (1, 2))
    text = f'<?xml version="1.0"?><gpx version="1.1" creator="t">{form.format(points)}</gpx>'
    assert read(text, "walk.gpx", "ele").numbers["ele"].tolist() == [1, 2]


def test_the_warning_names_the_missing_value_and_that_removes_it(tmp_path):
    values = [3, 5, -9999, 4, 6, -9999]
    (path := tmp_path / "a.csv").write_text(
        "x,y,v\n" + "".join(f"{n},{n * n},{v}\n" for n, v in enumerate(values))
    )
    given = {"input": path, "field": "v", "model": "nugget(1)"}
    run(MEAN, log := Log(), **given)
    assert "set MISSING_VALUE to -9999" in log.text
    assert run(MEAN, log := Log(), **given, missing_value=-9999).mean == pytest.approx(4.5)
    assert "2 values of -9999, taken as missing" in log.text


SQUARE, INNER = "0,0\n10,0\n10,10\n0,10\n0,0\n", "2,2\n5,2\n5,5\n2,5\n"


@pytest.mark.parametrize(
    "text, cells, words",
    [
        (f'5,0 "Field, north"\n{SQUARE}', 100, ""),
        (f"5,0\n{SQUARE}\n4,1\n{INNER}", 91, ""),
        (f"5,0\n{SQUARE.replace(',', ' ,')}4,1\n{INNER}4,0\n3,3\n4,3\n4,4\n3,4\n", 92, ""),
        (f"4 1\n{INNER.replace(',', ' ')}", 9, "flag 1"),
        (f"5\n{SQUARE}2,1\n1,1\n3,3\n", 100, "1 outline with no area"),
    ],
)
def test_a_blanking_file_as_a_mask(tmp_path, text, cells, words):
    (path := tmp_path / "field.bln").write_text(text)
    grid = Grid((-5, 1, 0, 15, 0, -1), 20, 20, None)
    assert Mask(VectorSource(str(path)), None, log := Log()).inside(grid, grid.whole).sum() == cells
    assert [words in warning for warning in log.warnings] == [True] * bool(words)


def test_a_blanking_file_that_is_cut_short_names_the_line(tmp_path):
    (path := tmp_path / "field.bln").write_text(f"9,0\n{SQUARE}")
    with pytest.raises(InputError, match=r"Line 7 .* 9 vertices"):
        Mask(VectorSource(str(path)), None, Log())
