"""The second moments of spots that are already found, for telling fields apart."""

import numpy as np

from startrack_cli.core.arrays import Floats, Pixels

REACH_PX = 7
WINDOW_PX = 3.0  # a round window turns no axis, and keeps the sky's noise out of the sums


def second_moments_px2(pixels: Pixels, xy_px: Floats) -> Floats:
    """(n, 3): the xx, xy and yy of the light about each centroid."""
    steps = np.arange(-REACH_PX, REACH_PX + 1)
    column, row = (np.rint(xy_px[:, axis, None]).astype(int) + steps for axis in (0, 1))
    height, width = pixels.shape
    patches = pixels[row.clip(0, height - 1)[:, :, None], column.clip(0, width - 1)[:, None]]
    dx, dy = (column - xy_px[:, :1])[:, None], (row - xy_px[:, 1:])[:, :, None]
    light = patches - np.median(patches, axis=(1, 2), keepdims=True)
    light *= np.exp(-(dx * dx + dy * dy) / (2 * WINDOW_PX**2))
    total = np.maximum(light.sum(axis=(1, 2)), 1e-9)
    return np.column_stack(
        [(light * term).sum(axis=(1, 2)) / total for term in (dx * dx, dx * dy, dy * dy)]
    )
