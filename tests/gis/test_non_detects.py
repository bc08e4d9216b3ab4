"""The ways in which laboratories write a value below the detection limit, or above their range."""

import numpy as np
import pytest

from krige.gis.tables.non_detects import detection_limit, exceeded_limit
from krige.gis.tables.numerals import NumberColumn, NumberFormat

WITH_LIMIT = "<0.5|< 0.5|<=0.5|≤0.5|ND<0.5|ND (<0.5)|ND(0.5)|n.d. <0.5|0.5 U|<0.5 µg/L|<LOD (0.5)"
WITHOUT = "ND|n.d.|N.D|N/D|BDL|b.d.l.|< LOD|<LOQ|<DL|<MDL|not detected|Non-detect|n.n.|<NWG|<"


@pytest.mark.parametrize("text", WITH_LIMIT.split("|"))
def test_with_a_limit(text):
    assert detection_limit(text) == "0.5"


@pytest.mark.parametrize("text", WITHOUT.split("|"))
def test_without_one(text):
    assert detection_limit(text) == ""


@pytest.mark.parametrize(
    "text", ["", "NA", "n/a", ">100", "0.5", "dry", "sand", "12 m", "-", "<b>"]
)
def test_other_text(text):
    assert detection_limit(text) is None


@pytest.mark.parametrize(
    "text", [">20", "> 20", ">=20", "≥20", "＞20", "20+", ">20 m", "more than 20"]
)
def test_a_value_above_a_limit(text):
    assert exceeded_limit(text) == "20"


@pytest.mark.parametrize("text", ["", ">", "+20", "20", "<20", "12+50", "20+/-2", "A+", "10->20"])
def test_text_that_is_no_value_above_a_limit(text):
    assert exceeded_limit(text) is None


def test_a_limit_may_be_negative_and_is_read_only_in_a_field_of_measurements():
    cells = [">-2,5", "1,5"]
    assert NumberColumn(NumberFormat(), non_detects=True).read(cells, range(2))[0] == -2.5
    assert np.isnan(NumberColumn(NumberFormat()).read(cells, range(2))[0])


@pytest.mark.parametrize(("other", "limit"), [("2.5", 1.25), ("2,5", 1250)])
def test_a_limit_with_three_decimals_follows_the_other_numbers(other, limit):
    column = NumberColumn(NumberFormat(), non_detects=True)
    values = column.read(["<1.250", other], range(2))
    assert column.settle(values, "lead", "row") == []
    assert values.tolist() == [limit, 2.5]
