import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from startrack_cli.core import rotation

quaternions = st.tuples(*[st.floats(-1, 1)] * 4).filter(lambda q: np.linalg.norm(q) > 0.1)


@given(quaternions)
@example((1.0, 0.0, 0.0, 0.0))
@example((0.0, 1.0, 0.0, -1e-9))
@example((0.0, 0.0, 1.0, 1e-9))
@example((1e-9, 0.0, 0.0, 1.0))
def test_every_form_of_a_rotation_agrees(quaternion):
    truth = Rotation.from_quat(quaternion)
    matrix = truth.as_matrix()
    assert np.allclose(rotation.quaternion_to_matrix(quaternion), matrix, 0, 1e-13)
    assert np.allclose(rotation.rotvec_to_matrix(truth.as_rotvec()), matrix, 0, 1e-13)
    ours = rotation.matrix_to_quaternion(matrix)
    assert ours[3] >= 0
    assert (Rotation.from_quat(ours) * truth.inv()).magnitude() < 1e-13
    assert (
        Rotation.from_rotvec(rotation.matrix_to_rotvec(matrix)) * truth.inv()
    ).magnitude() < 1e-13


@given(st.floats(0, 360), st.floats(-90, 90), st.floats(0, 360))
@example(10.0, 90.0, 20.0)
@example(360.0, -90.0, 360.0)
def test_pointing_angles_are_euler_angles_even_at_the_poles(ra_deg, dec_deg, roll_deg):
    euler_deg = [ra_deg, 90 - dec_deg, -90 - roll_deg]
    matrix = Rotation.from_euler("ZYZ", euler_deg, degrees=True).as_matrix()
    assert np.allclose(rotation.pointing_to_matrix(ra_deg, dec_deg, roll_deg), matrix, 0, 1e-13)
    ra_deg, dec_deg, roll_deg = rotation.matrix_to_pointing(matrix)
    assert 0 <= ra_deg < 360
    assert 0 <= roll_deg < 360
    assert np.allclose(rotation.pointing_to_matrix(ra_deg, dec_deg, roll_deg), matrix, 0, 1e-13)


def test_the_documented_example_and_the_sense_of_roll():
    level = rotation.matrix_to_quaternion(rotation.pointing_to_matrix(0, 0, 0))
    assert level == pytest.approx((-0.5, 0.5, -0.5, 0.5))
    up = -rotation.pointing_to_matrix(0, 0, 90)[:, 1]
    assert up == pytest.approx([0, 1, 0])  # east


def test_an_attitude_error_is_about_the_cameras_own_axes():
    truth, turn_rad = Rotation.from_rotvec([0.3, -1.0, 2.0]), [1e-5, -2e-5, 3e-4]
    estimate = truth * Rotation.from_rotvec(turn_rad)
    error_rad = rotation.attitude_error_rad(estimate.as_matrix(), truth.as_matrix())
    assert error_rad == pytest.approx(turn_rad)


@pytest.mark.parametrize("count", [2, 3, 20])
def test_align_agrees_with_align_vectors(count):
    rng = np.random.default_rng(count)
    camera, weights = rng.normal(size=(count, 3)), rng.uniform(0.1, 3, count)
    icrs = Rotation.from_quat(rng.normal(size=4)).apply(camera) + rng.normal(0, 0.01, (count, 3))
    expected = Rotation.align_vectors(icrs, camera, weights)[0].as_matrix()
    assert np.allclose(rotation.align(camera, icrs, weights), expected, 0, 1e-10)
