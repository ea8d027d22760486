"""A list of stars, as read from a catalogue."""

from dataclasses import dataclass

from startrack_cli.core.arrays import Bools, Floats, Ints
from startrack_cli.core.geometry import radec_to_vectors


@dataclass(frozen=True, slots=True, eq=False)
class Catalog:
    """Stars in ICRS at one epoch. Every array has one row a star."""

    name: str
    id_prefix: str  # whose numbers `ids` are: "HIP", "HR", "Gaia", or "" when not known
    epoch_year: float
    ids: Ints  # int64
    ra_deg: Floats
    dec_deg: Floats
    mag: Floats
    pm_mas_per_year: Floats  # (n, 2): along RA on the sky, and along Dec; zero when not known
    b_minus_v: Floats  # NaN when not known

    def __len__(self) -> int:
        return len(self.ids)

    def vectors(self) -> Floats:
        return radec_to_vectors(self.ra_deg, self.dec_deg)

    def take(self, rows: Ints | Bools) -> "Catalog":
        rows = rows.nonzero()[0] if rows.dtype == bool else rows
        return Catalog(
            self.name,
            self.id_prefix,
            self.epoch_year,
            self.ids[rows],
            self.ra_deg[rows],
            self.dec_deg[rows],
            self.mag[rows],
            self.pm_mas_per_year.take(rows, 0),
            self.b_minus_v[rows],
        )
