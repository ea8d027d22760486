"""Liebe's (1993) triangular feature: the distances to two neighbours, and the angle between."""

import numpy as np

from startrack_cli.core.arrays import Floats, Ints
from startrack_cli.core.geometry import separation_rad

DISTANCE_CLASSES = 1 << 12
ANGLE_CLASSES = 1 << 8


def feature_deg(centre: Floats, first: Floats, second: Floats) -> Floats:
    """Figure 6, as (n, 3). The angle has no sign, so a mirror image has the same feature."""
    between = separation_rad(np.cross(centre, first), np.cross(centre, second))
    sides = separation_rad(centre, first), separation_rad(centre, second)
    return np.degrees(np.column_stack([*sides, between]))


def classes_of(features_deg: Floats, distance_step_deg: float, angle_step_deg: float) -> Ints:
    steps_deg = np.array([distance_step_deg, distance_step_deg, angle_step_deg])
    highest = np.array([DISTANCE_CLASSES, DISTANCE_CLASSES, ANGLE_CLASSES]) - 1
    classes: Ints = np.clip(features_deg / steps_deg, 0, highest).astype(np.int64)
    return classes


def packed(first: Ints, second: Ints, angle: Ints) -> Ints:
    return ((first * DISTANCE_CLASSES + second) * ANGLE_CLASSES + angle).astype(np.uint32)
