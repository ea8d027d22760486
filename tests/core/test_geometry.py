import numpy as np
import pytest

from startrack_cli.core import geometry
from startrack_cli.core.arrays import expand_ranges


@pytest.mark.parametrize("angle_deg", [1e-9, 1.0, 90.0, 180 - 1e-9])
def test_separations_keep_their_digits_at_both_ends(angle_deg):
    a, b = geometry.radec_to_vectors([0.0, angle_deg], 0.0)
    assert np.degrees(geometry.separation_rad(a, b)) == pytest.approx(angle_deg, rel=1e-13, abs=0)


def test_right_ascension_never_reaches_360():
    assert geometry.vectors_to_radec(np.array([1.0, -1e-20, 0.0]))[0] == 0


def test_an_octant_has_three_right_angles():
    assert np.degrees(geometry.enclosed_angles_rad(np.eye(3))) == pytest.approx([90, 90, 90])


def test_ranges_are_expanded_in_order_and_empty_ones_skipped():
    owner, values = expand_ranges(np.array([5, 9, 2, 0]), np.array([7, 9, 1, 1]))
    assert (owner.tolist(), values.tolist()) == ([0, 0, 3], [5, 6, 0])
