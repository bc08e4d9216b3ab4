"""Angles and class codes are told from quantities that look like them."""

import numpy as np
import pytest

from krige.estimation.value_kinds import are_angles, are_class_codes, neighbours_of
from support import scattered

XY = scattered(200)
RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(size=200)
WAVES = np.sin(XY[:, 0] / 170) + np.cos(XY[:, 1] / 130)
PATCH = np.linalg.norm(XY[:, None] - XY[:12], axis=2).argmin(axis=1)
NORTHERLY = 25 * WAVES + 8 * NOISE
KINDS = {
    "north winds": (NORTHERLY % 360, "angles"),
    "south winds from -180": (NORTHERLY % 360 - 180, "angles"),
    "radians": (np.radians(NORTHERLY % 360), "angles"),
    "land use": (np.array([11, 42, 23, 31, 12])[PATCH % 5], "classes"),
    "winds that never cross north": (NORTHERLY + 180, None),
    "noise up to 360": (RANDOM.uniform(0, 360, 200), None),
    "cut off at both ends": (np.clip(180 + 250 * (WAVES + NOISE), 0, 360), None),
    "hot spots": (np.where(NOISE > 1.3, RANDOM.uniform(280, 360, 200), 20 + 4 * WAVES), None),
    "counts": (RANDOM.poisson(np.exp(WAVES)), None),
    "counts with patches of none": (RANDOM.poisson(3, 200) * (WAVES > 0), None),
    "scores": (np.clip(np.round(3 + WAVES + 0.2 * NOISE), 1, 5), None),
    "presence": (WAVES > 0, None),
}


@pytest.mark.parametrize("case", KINDS)
def test_the_kind_of_values(case):
    values, kind = KINDS[case]
    values, neighbours = values * 1.0, neighbours_of(XY)
    assert are_angles(values, neighbours, named_so=False) == (kind == "angles")
    assert are_class_codes(values, neighbours, named_so=False) == (kind == "classes")


def test_a_name_lowers_the_evidence_but_does_not_replace_it():
    neighbours = neighbours_of(XY)
    one_crossing = np.r_[5, 330 + 5 * WAVES[1:]]
    assert are_angles(one_crossing, neighbours, named_so=True)
    assert not are_angles(one_crossing, neighbours, named_so=False)
    assert not are_angles(NORTHERLY + 180, neighbours, named_so=True)
    assert not are_class_codes(KINDS["scores"][0], neighbours, named_so=True)
