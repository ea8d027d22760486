"""Array type names, and the one indexing idiom that the searches share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Pixels = NDArray[Any]


def expand_ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every integer of every half-open range, in order, as (which range, the integer)."""
    starts = starts.astype(np.int64)
    counts = np.maximum(stops - starts, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - (np.cumsum(counts) - counts))[owner]
