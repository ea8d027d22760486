"""The star pairs that two spots could be: Mortari (1996) eq. 13 and 14."""

import math

import numpy as np

from startrack_cli.core.arrays import Floats, Ints
from startrack_cli.core.database import PairTable


def cosine_range(angle_rad: float, tolerance_rad: float) -> tuple[float, float]:
    return math.cos(angle_rad + tolerance_rad), math.cos(max(angle_rad - tolerance_rad, 0.0))


def both_ways(table: PairTable, start: int, stop: int) -> tuple[Ints, Ints]:
    """Those rows with each pair in both orders, sorted by the first star."""
    i, j = table.i[start:stop].astype(np.int64), table.j[start:stop].astype(np.int64)
    first, second = np.concatenate([i, j]), np.concatenate([j, i])
    order = np.argsort(first, kind="stable")
    return first[order], second[order]


def triple_products(corners: Floats) -> Floats:
    """Positive where three directions (..., 3, 3) run anticlockwise, seen from outside."""
    products: Floats = np.linalg.det(corners)
    return products
