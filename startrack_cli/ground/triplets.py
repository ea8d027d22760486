"""Liebe's (1993) star database: each star under every feature that it may be seen with."""

import math
from dataclasses import dataclass

import numpy as np

from startrack_cli.core import triplet
from startrack_cli.core.arrays import Bools, Floats, Ints, expand_ranges
from startrack_cli.core.database import StarTable, TripletTable, row_dtype
from startrack_cli.core.errors import StartrackError
from startrack_cli.core.geometry import cap_sr
from startrack_cli.ground.stars import FRAME_AS_CIRCLE

STARS_PER_FIELD = 18.9  # figure 2
STEPS_PER_FIELD = 300  # his 0.1 degrees in 30
EXCHANGE_STEPS = 2  # four times one star's uncertainty, which is half a step
DOUBLE_STEPS = 2  # stars this close may be seen as one, so neither is certain
MAX_NEIGHBOURS = 16  # with half the stars certain, 1 star in 4,000 needs more
MAX_ENTRIES = 60_000_000  # a file of 480 MB


@dataclass(frozen=True)
class TripletChoice:
    """None takes a value from the field, in the paper's proportions."""

    fov_deg: float
    limit_mag: float | None = None
    distance_step_deg: float | None = None
    angle_step_deg: float = 5.0
    brightness_share: float = 0.25  # a star this near the limit may or may not be seen


def build_triplets(stars: StarTable, choice: TripletChoice) -> TripletTable:
    step_deg = choice.distance_step_deg or choice.fov_deg / STEPS_PER_FIELD
    if choice.fov_deg / step_deg >= triplet.DISTANCE_CLASSES:
        raise StartrackError(
            f"steps of {step_deg:g} degrees cut a field of {choice.fov_deg:g} into more than "
            f"{triplet.DISTANCE_CLASSES - 1} classes; raise --distance-step"
        )
    limit_mag = _limit_mag(stars, choice)
    brightness = 10 ** (0.4 * (limit_mag - stars.catalog.mag))
    possible = np.count_nonzero(brightness >= 1 - choice.brightness_share)
    certain = brightness[:possible] >= 1 + choice.brightness_share
    corners = constellations(stars.vectors[:possible], certain, step_deg)
    features_deg = triplet.feature_deg(*stars.vectors[corners.T])
    # Farther than this from its second neighbour, a star is always too near the rim.
    usable = features_deg[:, 1] <= choice.fov_deg / 2 + step_deg
    if not usable.any():
        raise StartrackError(
            f"no star to magnitude {limit_mag:.1f} has two neighbours in a field of "
            f"{choice.fov_deg:g} degrees; raise --max-mag, here or in build-db"
        )
    owner, features = entries(features_deg[usable], step_deg, choice.angle_step_deg)
    both = np.sort(
        features.astype(np.uint64) << np.uint64(32) | corners[usable, 0].astype(np.uint64)[owner]
    )
    both = both[np.append(True, both[1:] != both[:-1])]
    return TripletTable(
        (both >> np.uint64(32)).astype(np.uint32),
        both.astype(row_dtype(len(stars))),
        step_deg,
        choice.angle_step_deg,
        limit_mag,
        {"fov_deg": choice.fov_deg, "brightness_share": choice.brightness_share},
    )


def constellations(vectors: Floats, certain: Bools, step_deg: float) -> Ints:
    """Figures 9 to 13: (n, 3) rows of a star and two that may be seen as its nearest."""
    from scipy.spatial import cKDTree

    count = min(MAX_NEIGHBOURS, len(vectors) - 1)
    if count < 2:
        return np.empty((0, 3), np.int64)
    chords, near = cKDTree(vectors).query(vectors, list(range(2, count + 2)))
    steps = np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1))) / step_deg
    certain = certain & (steps[:, 0] > DOUBLE_STEPS)
    certain_so_far = np.cumsum(certain[near], axis=1)
    may_be_first, may_be_second = (
        steps <= np.where(certain_so_far >= n, steps, np.inf).min(axis=1)[:, None] + EXCHANGE_STEPS
        for n in (1, 2)
    )
    first, second = np.triu_indices(count, 1)
    star, pair = np.nonzero(may_be_first[:, first] & may_be_second[:, second])
    return np.column_stack([star, near[star, first[pair]], near[star, second[pair]]])


def entries(features_deg: Floats, step_deg: float, angle_step_deg: float) -> tuple[Ints, Ints]:
    """(which feature, packed classes) for every class within the uncertainty of a feature."""
    angle_deg = np.degrees(step_deg / np.maximum(features_deg[:, :2], 1e-9)).sum(axis=1)
    slack_deg = np.column_stack([np.full((len(angle_deg), 2), step_deg), angle_deg])
    low, high = (
        triplet.classes_of(
            np.minimum(features_deg + side * slack_deg, 180), step_deg, angle_step_deg
        )
        for side in (-1, 1)
    )
    spans = high - low + 1
    counts = spans.prod(axis=1)
    if counts.sum() > MAX_ENTRIES:
        raise StartrackError(
            f"these stars would give {counts.sum() / 1e6:,.0f} million entries, over the limit of "
            f"{MAX_ENTRIES:,}; lower --max-mag, or raise --angle-step"
        )
    owner, place = expand_ranges(np.zeros_like(counts), counts)
    place, angle = np.divmod(place, spans[owner, 2])
    first, second = np.divmod(place, spans[owner, 1])
    return owner, triplet.packed(*low.T)[owner] + triplet.packed(first, second, angle)


def _limit_mag(stars: StarTable, choice: TripletChoice) -> float:
    if choice.limit_mag is not None:
        return choice.limit_mag
    fields = stars.sky_area_sr / cap_sr(math.radians(FRAME_AS_CIRCLE * choice.fov_deg) / 2)
    return float(stars.catalog.mag[min(round(STARS_PER_FIELD * fields), len(stars) - 1)])
