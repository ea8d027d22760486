"""A list of stars, as read from a catalogue."""

from dataclasses import dataclass, replace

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
        return replace(
            self,
            ids=self.ids[rows],
            ra_deg=self.ra_deg[rows],
            dec_deg=self.dec_deg[rows],
            mag=self.mag[rows],
            pm_mas_per_year=self.pm_mas_per_year[rows],
            b_minus_v=self.b_minus_v[rows],
        )
