"""The default detector: peaks at several sizes, windowed centroids, and a ranking by trust."""

import numpy as np

from startrack_cli.core.arrays import Floats, Ints, Pixels
from startrack_cli.core.frame import SpotFlag, Spots
from startrack_cli.onboard.centroid.candidates import Candidates, find_candidates
from startrack_cli.onboard.centroid.measure import Measures, measure

LARGE_FRAME_PX = 2400  # past this, stars are large enough to start on cells of 4 px
MIN_CELLS = 8  # a side with fewer has no room for a ring
MAX_CANDIDATES = 512
COARSE_HANDICAP = 0.9  # for each doubling of the cell: two stars should beat their joint blur
SURE_SCORE, ENOUGH_SURE = 7.0, 10  # with fewer such spots, look at more sizes
CROWD_SHARE, CROWD_LIMIT = 0.04, 4  # of the frame's width; spots allowed that near each other
TRUSTED_SCORE = 12.0
OVERSIZE = 2.0  # of the frame's size of star; only saturation makes a star larger
BLEND_SIZES = 5.0


def detect(pixels: Pixels, max_spots: int, parameters: object = None) -> tuple[Spots, Spots]:
    """The spots of an 8 or 16 bit image, best first, and those that were passed over."""
    base = 4 if max(pixels.shape) > LARGE_FRAME_PX else 2
    quick, thorough = (base, 4 * base), (base // 2, 2 * base, 8 * base)
    parts: list[Candidates] = []
    for bins in (quick, thorough):
        parts += [find_candidates(pixels, b) for b in bins if min(pixels.shape) >= MIN_CELLS * b]
        if not parts:
            continue
        kept, rejected = _choose(Candidates.joined(parts), pixels.shape, max_spots)
        if np.count_nonzero((kept.score >= SURE_SCORE) & (kept.flags == 0)) >= ENOUGH_SURE:
            break
    if not parts or not len(kept.score):
        return (nothing := Spots(np.empty((0, 2)), np.empty(0))), nothing
    passed_over = Spots(
        np.column_stack([rejected.x_px, rejected.y_px]), rejected.score, flags=rejected.flags
    )
    return _ranked(kept, measure(pixels, kept), max(pixels.shape)), passed_over


def _choose(found: Candidates, shape: tuple[int, ...], limit: int) -> tuple[Candidates, Candidates]:
    """Keep each spot at the size that shows it best, and let no corner fill the list."""
    merit = found.score * COARSE_HANDICAP ** np.log2(found.bin_px)
    found = found.take(np.lexsort((found.x_px, found.y_px, -merit))[:MAX_CANDIDATES])
    crowd_px = CROWD_SHARE * max(shape)
    kept: list[int] = []
    rejected: list[int] = []
    for row, (x, y, bin_px) in enumerate(zip(found.x_px, found.y_px, found.bin_px, strict=True)):
        distance2 = (found.x_px[kept] - x) ** 2 + (found.y_px[kept] - y) ** 2
        if (distance2 <= (2 * np.maximum(found.bin_px[kept], bin_px)) ** 2).any():
            continue
        crowded = np.count_nonzero(distance2 < crowd_px**2) >= CROWD_LIMIT
        if crowded or len(kept) == limit:
            found.flags[row] |= SpotFlag.BUSY if crowded else SpotFlag.FAINT
            rejected.append(row)
        else:
            kept.append(row)
    return found.take(np.array(kept, int)), found.take(np.array(rejected, int))


def _ranked(found: Candidates, measures: Measures, frame_px: int) -> Spots:
    distance = np.linalg.norm(measures.xy_px[:, None] - measures.xy_px, axis=2)
    np.fill_diagonal(distance, np.inf)
    # Two candidates may settle on one spot.
    distinct = ~np.tril(distance < np.maximum(measures.size_px, 1.5)).any(axis=1)
    distance = distance[:, distinct]
    neighbours = np.count_nonzero(distance < CROWD_SHARE * frame_px, axis=1)
    blended = (distance < BLEND_SIZES * measures.frame_size_px).any(axis=1)
    quality = measures.flux * _trust(found, measures, neighbours)
    spots = Spots(
        measures.xy_px,
        measures.flux,
        np.hypot(measures.sigma_px, blended * 0.3 * measures.frame_size_px),
        quality,
        measures.flags | blended * SpotFlag.BLENDED,
    )
    order = np.argsort(-quality, kind="stable")
    return spots.take(order[(distinct & (measures.flux >= 1))[order]])


def _trust(found: Candidates, measures: Measures, neighbours: Ints) -> Floats:
    """From 0 to 1: how much of its flux a spot may count toward its rank."""
    clear = np.minimum(found.score / TRUSTED_SCORE, 1) ** 2
    compact = np.minimum(OVERSIZE * measures.frame_size_px / measures.size_px, 1) ** 3
    compact[(measures.flags & SpotFlag.SATURATED) != 0] = 1
    blunt = np.where(found.flags & SpotFlag.SHARP, 0.01, 1)
    trust: Floats = clear * compact * blunt / np.maximum(neighbours, 1) ** 2
    return trust
