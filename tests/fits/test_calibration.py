"""A seeded part of tests/validate/test_calibration.py, which has the numbers to be strict."""

import pytest

from tests.families import FAMILIES, scores


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_cases_drawn_at_random(family):
    found = scores(family, cases=12, most_points=20_000)
    assert found["covers"] > 0.8
    assert max(found["wrong verdict"], found["wrong class"]) < 0.1
    assert min(found["verdict given"], found["class given"]) > 0.05
