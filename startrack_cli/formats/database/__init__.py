"""The ground program's tables as HDF5 artifacts, and a folder of them as a database."""

from startrack_cli.formats.database.kinds import PAIRS, STAR_ROW, STARS, TRIANGLES, TRIPLETS
from startrack_cli.formats.database.reading import (
    DERIVED,
    KINDS,
    assemble,
    read_database,
    read_stars,
    stars_path_of,
)
from startrack_cli.formats.database.tables import pair_table, star_table
from startrack_cli.formats.database.writing import (
    write_pairs,
    write_stars,
    write_triangles,
    write_triplets,
)

__all__ = [
    "DERIVED",
    "KINDS",
    "PAIRS",
    "STARS",
    "STAR_ROW",
    "TRIANGLES",
    "TRIPLETS",
    "assemble",
    "pair_table",
    "read_database",
    "read_stars",
    "star_table",
    "stars_path_of",
    "write_pairs",
    "write_stars",
    "write_triangles",
    "write_triplets",
]
