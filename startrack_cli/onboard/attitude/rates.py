"""The camera's rate of turn, from one attitude to the next."""

import math
from dataclasses import dataclass

import numpy as np

from startrack_cli.core.arrays import Floats
from startrack_cli.core.rotation import matrix_to_rotvec, rotvec_to_matrix

# How far an attitude may lie from where the last rate puts it: an angle, or a share of the turn.
STEADY_RAD, STEADY_SHARE = math.radians(0.1), 0.2  # within this, the motion is steady
JUMP_RAD, JUMP_SHARE = math.radians(5), 2.0  # past this, steady motion has jumped
SAME_LAP_RAD = math.radians(20)  # within this, the last rate can count the whole turns in a gap


@dataclass(frozen=True, slots=True, eq=False)
class Motion:
    """An attitude, and the mean rate that led to it, about the camera's own axes."""

    camera_to_icrs: Floats
    rate_rad_s: Floats | None = None
    steady: bool = False  # the rate before this one foretold it

    def followed_by(self, camera_to_icrs: Floats, interval_s: float) -> "Motion":
        """The shortest turn over the interval, unless steady motion shows that it misleads.

        There is no rate across a jump, or across a gap in which whole turns cannot be counted.
        """
        turn = self.camera_to_icrs.T @ camera_to_icrs
        turn_rad = matrix_to_rotvec(turn)
        if self.rate_rad_s is None:
            return Motion(camera_to_icrs, turn_rad / interval_s)
        expected_rad = self.rate_rad_s * interval_s
        size_rad = math.hypot(*expected_rad)
        miss = matrix_to_rotvec(rotvec_to_matrix(expected_rad).T @ turn)
        miss_rad = math.hypot(*miss)
        if self.steady and size_rad > math.pi - SAME_LAP_RAD:
            if miss_rad > SAME_LAP_RAD:
                return Motion(camera_to_icrs)
            turn_rad = _unwrapped(turn_rad, expected_rad, miss)
        elif self.steady and miss_rad > max(JUMP_RAD, JUMP_SHARE * size_rad):
            return Motion(camera_to_icrs)
        steady = miss_rad < max(STEADY_RAD, STEADY_SHARE * min(size_rad, math.pi))
        return Motion(camera_to_icrs, turn_rad / interval_s, steady)


def _unwrapped(turn_rad: Floats, expected_rad: Floats, miss_rad: Floats) -> Floats:
    """The same turn with as many laps as expected.

    Near a whole lap the attitudes say nothing of the axis, so past a half turn the expected axis
    is kept and only the angle is measured.
    """
    axis = expected_rad / np.linalg.norm(expected_rad)
    longer_rad: Floats = expected_rad + axis * (miss_rad @ axis)
    return turn_rad if turn_rad @ axis > 0 and longer_rad @ axis < math.pi else longer_rad
