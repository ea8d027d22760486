"""Rotations as matrices, quaternions and pointing angles, in the conventions of the docs."""

import math

import numpy as np

from startrack_cli.core.arrays import Floats
from startrack_cli.core.geometry import east_and_north, radec_to_vectors

Quaternion = tuple[float, float, float, float]


def pointing_to_matrix(ra_deg: float, dec_deg: float, roll_deg: float) -> Floats:
    """The camera-to-ICRS matrix; its columns are the camera's axes."""
    boresight = radec_to_vectors(ra_deg, dec_deg)
    east, north = east_and_north(ra_deg, dec_deg)
    roll = math.radians(roll_deg)
    down = -(north * math.cos(roll) + east * math.sin(roll))
    return np.column_stack([np.cross(down, boresight), down, boresight])


def matrix_to_pointing(camera_to_icrs: Floats) -> tuple[float, float, float]:
    """Right ascension, declination and roll, in degrees."""
    (_, down_x, x), (_, down_y, y), (_, down_z, z) = camera_to_icrs.tolist()
    ra, dec = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
    up_east = down_x * math.sin(ra) - down_y * math.cos(ra)
    up_north = (down_x * math.cos(ra) + down_y * math.sin(ra)) * math.sin(dec)
    up_north -= down_z * math.cos(dec)
    roll = math.atan2(up_east, up_north)
    return math.degrees(ra) % 360 % 360, math.degrees(dec) + 0.0, math.degrees(roll) % 360 % 360


def matrix_to_quaternion(matrix: Floats) -> Quaternion:
    """Scalar last and not negative. Starting from the largest term keeps half turns exact."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = matrix.tolist()
    rows = (
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    )
    diagonal = (rows[0][0], rows[1][1], rows[2][2], rows[3][3])
    x, y, z, w = rows[diagonal.index(max(diagonal))]
    norm = math.copysign(math.hypot(x, y, z, w), w)
    return x / norm + 0.0, y / norm + 0.0, z / norm + 0.0, w / norm + 0.0


def quaternion_to_matrix(quaternion_xyzw: Quaternion | Floats) -> Floats:
    quaternion = np.asarray(quaternion_xyzw, dtype=float)
    quaternion = quaternion / np.linalg.norm(quaternion)
    cross = cross_matrix(quaternion[:3])
    matrix: Floats = np.eye(3) + 2 * quaternion[3] * cross + 2 * cross @ cross
    return matrix


def cross_matrix(vector: Floats) -> Floats:
    """The matrix that multiplies as `vector x`."""
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def rotvec_to_matrix(rotvec_rad: Floats) -> Floats:
    half_rad = float(np.linalg.norm(rotvec_rad)) / 2
    axis_part = np.asarray(rotvec_rad) * np.sinc(half_rad / math.pi) / 2
    return quaternion_to_matrix(np.append(axis_part, math.cos(half_rad)))


def matrix_to_rotvec(matrix: Floats) -> Floats:
    *axis_part, w = matrix_to_quaternion(matrix)
    half_rad = math.atan2(math.hypot(*axis_part), w)
    rotvec_rad: Floats = 2 * np.array(axis_part) / np.sinc(half_rad / math.pi)
    return rotvec_rad


def attitude_error_rad(estimate_to_icrs: Floats, truth_to_icrs: Floats) -> Floats:
    """The turn from the true camera frame to the estimated one, about camera x, y and z."""
    return matrix_to_rotvec(truth_to_icrs.T @ estimate_to_icrs)


def align(camera_vectors: Floats, icrs_vectors: Floats, weights: Floats | None = None) -> Floats:
    """The camera-to-ICRS matrix of least Wahba loss, by singular values (Markley 1988)."""
    weighted = icrs_vectors if weights is None else icrs_vectors * weights[:, None]
    left, _, right = np.linalg.svd(weighted.T @ camera_vectors)
    matrix: Floats = (left * [1.0, 1.0, np.linalg.det(left @ right)]) @ right
    return matrix
