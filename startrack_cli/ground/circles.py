"""Overlapping circles that tile the sky, so that stars can be chosen place by place."""

import math

import numpy as np

from startrack_cli.core.arrays import Floats, Ints
from startrack_cli.core.geometry import SPHERE_SR, cap_sr, chord, fibonacci_lattice, unit

MAX_LATTICE = 2_000_000  # past this, circles are laid only where there are stars
DEPTH_MARGIN = 6  # the thinnest sky has over a sixth of the mean density of bright stars
DENSITY_NEIGHBOURS = 20  # enough to measure a local density to about a quarter


def sky_area_sr(vectors: Floats) -> float:
    """The area that holds these stars at their typical density: less than 4 pi for a patch."""
    from scipy.spatial import cKDTree

    neighbours = min(DENSITY_NEIGHBOURS, len(vectors) - 1)
    if neighbours < 1:
        return SPHERE_SR
    sample = vectors[:: max(len(vectors) // 5000, 1)]
    reach = float(np.median(cKDTree(vectors).query(sample, [neighbours + 1])[0]))
    return min(max(len(vectors) * math.pi * reach**2 / neighbours, 1e-12), SPHERE_SR)


def stars_to_consider(per_circle: int, diameter_deg: float, area_sr: float) -> int:
    """How far down the catalogue the brightest `per_circle` of any circle can lie."""
    circles = max(area_sr / cap_sr(math.radians(diameter_deg) / 2), 1.0)
    return math.ceil(DEPTH_MARGIN * per_circle * circles)


def brightest_in_circles(
    vectors: Floats, diameter_deg: float, per_circle: int, cover: float, area_sr: float
) -> Ints:
    """For each circle, the rows of its brightest stars in order, padded with -1.

    `vectors` run brightest first. The circles cover the sky `cover` times over.
    """
    from scipy.spatial import cKDTree

    radius_rad = math.radians(diameter_deg) / 2
    centres = _centres(vectors, radius_rad, cover, area_sr)
    inside = cKDTree(centres).sparse_distance_matrix(
        cKDTree(vectors), chord(radius_rad), output_type="ndarray"
    )
    circle, star = np.divmod(np.sort(inside["i"] * len(vectors) + inside["j"]), len(vectors))
    _, first, circle = np.unique(circle, return_index=True, return_inverse=True)
    place = np.arange(len(star)) - first[circle]
    members = np.full((len(first), per_circle), -1)
    kept = place < per_circle
    members[circle[kept], place[kept]] = star[kept]
    return members


def _centres(vectors: Floats, radius_rad: float, cover: float, area_sr: float) -> Floats:
    count = math.ceil(cover * SPHERE_SR / cap_sr(radius_rad))
    if count <= MAX_LATTICE:
        return fibonacci_lattice(count)
    rng = np.random.default_rng(0)
    count = min(math.ceil(2 * count * area_sr / SPHERE_SR), MAX_LATTICE)
    near = vectors[rng.integers(len(vectors), size=count)]
    return unit(near + rng.normal(scale=radius_rad / 2, size=near.shape))
