"""The three component k-vectors of SP-Search: Mortari (1999) eq. 17 and 18."""

import numpy as np

from startrack_cli.core.database import ComponentTable, PairTable, StarTable, row_dtype
from startrack_cli.core.kvector import KVector


def build_components(stars: StarTable, pairs: PairTable) -> ComponentTable:
    """Over the stars that `pairs` names: the paper's reduced catalogue."""
    paired = np.zeros(len(stars), bool)
    paired[pairs.i] = paired[pairs.j] = True
    rows = np.flatnonzero(paired)[np.argsort(stars.vectors[paired], axis=0, kind="stable")]
    axes = tuple(KVector.build(stars.vectors[rows[:, axis], axis]) for axis in range(3))
    return ComponentTable(axes, rows.astype(row_dtype(len(stars))))
