"""Yee (1999): the worked examples of 3.2, in her format 4.4."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from startrack_cli.core.fixed_point import Format, square_root

SMALL = Format(4, 4)


def worked(operation, a, b):
    return getattr(SMALL, operation)(SMALL.from_float(a), SMALL.from_float(b)) / SMALL.one


@pytest.mark.parametrize(
    ("operation", "a", "b", "result"),
    [
        ("add", 3, 1.5, 4.5),
        ("subtract", 3, 1.5, 1.5),
        ("multiply", 3.5, 2, 7),
        ("multiply", 3, 1.5, 4.5),
        ("divide", 5.125, 2, 2.5625),
    ],
)
def test_her_results(operation, a, b, result):
    assert worked(operation, a, b) == result


@pytest.mark.parametrize(
    ("operation", "a", "b"),
    [("add", 4.75, 5), ("multiply", 3, 4), ("multiply", -3, 7.5), ("divide", 5.125, 0.5)],
)
def test_her_overflows(operation, a, b):
    with pytest.raises(OverflowError, match=r"format 4\.4 runs from -8"):
        worked(operation, a, b)


@given(st.integers(0, 2**61))
def test_the_square_root_is_pythons(square):
    assert square_root(np.array([square]))[0] == math.isqrt(square)
