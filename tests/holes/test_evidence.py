import numpy as np
import pytest

from krige.holes.evidence import Evidence, mixed

NOTHING = [0.0] * 100


def test_finds_that_trial_holes_match_get_no_weight():
    scores = np.random.default_rng(0).exponential(size=120) - 1
    evidence = Evidence(scores[:40], scores[40:])
    assert not evidence.convincing
    assert evidence.weight(scores[:40].max()) == 0


def test_one_clear_find_stands_among_many_plain_holes():
    evidence = Evidence([30, 2, *NOTHING], [3, 2, 1, *NOTHING])
    assert (evidence.weight(30), evidence.weight(2), evidence.weight(0)) == (1, 0, 0)


def test_many_weak_finds_stand_together_but_not_alone():
    trials = [2, 2, 2, *NOTHING]
    assert Evidence([2] * 20, trials).weight(2) == 1
    assert Evidence([2] + [0] * 19, trials).weight(2) == 0


def test_a_mixture_has_the_moments_of_its_draws():
    random = np.random.default_rng(0)
    draws = np.concatenate([random.normal(1, 2, 70_000), random.normal(8, 1, 30_000)])
    found = mixed(np.array([1.0, 4]), np.array([8.0, 1]), 0.3)
    assert found == pytest.approx([draws.mean(), draws.var()], rel=0.01)
