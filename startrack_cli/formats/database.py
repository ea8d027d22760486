"""The ground program's tables as HDF5 artifacts, and a folder of them as a database."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from startrack_cli.core import shape
from startrack_cli.core.arrays import Ints
from startrack_cli.core.catalog import Catalog
from startrack_cli.core.database import (
    ANGLE_STEPS_PER_DEG,
    Database,
    PairTable,
    Parameters,
    StarTable,
    TriangleTable,
)
from startrack_cli.core.errors import StartrackError
from startrack_cli.core.kvector import KVector
from startrack_cli.formats.artifact import (
    Artifact,
    Column,
    Kind,
    read_artifact,
    read_header,
    write_artifact,
)

FLOAT = ("float64",)
ROW = ("uint32", "uint16")
STAR_ROW = "row of stars.h5, from 0"
K_VECTOR = Column("k", ("uint32",), "rows", per_row=False)

STARS = Kind(
    "startrack.stars",
    "stars.h5",
    "build-db",
    (
        Column("id", ("int64",), "catalogue number"),
        Column("ra_deg", FLOAT, "deg"),
        Column("dec_deg", FLOAT, "deg"),
        Column("mag", FLOAT, "mag"),
        Column("pm_mas_per_year", FLOAT, "mas/yr", (2,)),
        Column("b_minus_v", FLOAT, "mag"),
        Column("widest_field_deg", ("float32",), "deg"),
    ),
)
PAIRS = Kind(
    "startrack.kvector",
    "kvector.h5",
    "build-kvector",
    (
        Column("i", ROW, STAR_ROW),
        Column("j", ROW, STAR_ROW),
        Column("cosine", FLOAT, "1"),
        K_VECTOR,
    ),
)
TRIANGLES = Kind(
    "startrack.enclosed-angles",
    "enclosed-angles.h5",
    "build-enclosed-angles",
    (
        Column("stars", ROW, STAR_ROW, (3,)),
        Column("angles", ("uint16",), f"1/{ANGLE_STEPS_PER_DEG} deg", (3,)),
        Column(
            "shapes",
            ("uint16",),
            f"1/{shape.SHAPE_STEPS} base, 1/{shape.SHAPE_STEPS} base, "
            f"ln(2/chord) * {shape.SIZE_STEPS_PER_E}",
            (3,),
        ),
        K_VECTOR,
    ),
)


def write_stars(path: Path, stars: StarTable) -> str:
    """Write the table and return its checksum, which the tables derived from it must name."""
    catalog = stars.catalog
    attributes: Parameters = {
        "catalog": catalog.name,
        "id_prefix": catalog.id_prefix,
        "epoch_year": float(catalog.epoch_year),
        "fov_min_deg": float(stars.fov_min_deg),
        "fov_max_deg": float(stars.fov_max_deg),
        "sky_area_sr": float(stars.sky_area_sr),
    }
    datasets = {
        "id": catalog.ids,
        "ra_deg": catalog.ra_deg,
        "dec_deg": catalog.dec_deg,
        "mag": catalog.mag,
        "pm_mas_per_year": catalog.pm_mas_per_year,
        "b_minus_v": catalog.b_minus_v,
        "widest_field_deg": stars.widest_field_deg,
    }
    return write_artifact(path, STARS, {**stars.parameters, **attributes}, datasets)


def write_pairs(path: Path, pairs: PairTable, stars_checksum: str) -> str:
    attributes: Parameters = {
        "stars_checksum": stars_checksum,
        "max_separation_deg": float(pairs.max_separation_deg),
        "k_intercept": pairs.cosines.intercept,
        "k_slope": pairs.cosines.slope,
    }
    datasets = {"i": pairs.i, "j": pairs.j, "cosine": pairs.cosines.values, "k": pairs.cosines.k}
    return write_artifact(path, PAIRS, {**pairs.parameters, **attributes}, datasets)


def write_triangles(path: Path, triangles: TriangleTable, stars_checksum: str) -> str:
    attributes: Parameters = {
        "stars_checksum": stars_checksum,
        "shape_cells": triangles.shape_cells,
        "first_size_bin": triangles.first_size_bin,
    }
    datasets = {name: getattr(triangles, name) for name in ("stars", "angles", "shapes", "k")}
    return write_artifact(path, TRIANGLES, {**triangles.parameters, **attributes}, datasets)


def star_table(artifact: Artifact) -> StarTable:
    data, number = artifact.datasets, artifact.number
    artifact.require(len(data["id"]), "it has no stars")
    for name in ("ra_deg", "dec_deg", "mag", "pm_mas_per_year", "widest_field_deg"):
        artifact.require(np.isfinite(data[name]).all(), f"{name} is not all numbers")
    artifact.require(np.abs(data["dec_deg"]).max() <= 90, "a declination is past a pole")
    artifact.require((data["mag"][1:] >= data["mag"][:-1]).all(), "it is not brightest first")
    fields_deg = number("fov_min_deg"), number("fov_max_deg")
    artifact.require(0 < fields_deg[0] <= fields_deg[1] < 180, "its fields are out of range")
    artifact.require(number("sky_area_sr") > 0, "sky_area_sr is not positive")
    catalog = Catalog(
        str(artifact.attributes.get("catalog", "")),
        str(artifact.attributes.get("id_prefix", "")),
        number("epoch_year"),
        data["id"],
        data["ra_deg"],
        data["dec_deg"],
        data["mag"],
        data["pm_mas_per_year"],
        data["b_minus_v"],
    )
    area_sr = number("sky_area_sr")
    return StarTable(catalog, data["widest_field_deg"], *fields_deg, area_sr, artifact.attributes)


def pair_table(artifact: Artifact, star_count: int) -> PairTable:
    i, j, values, k = (artifact.datasets[name] for name in ("i", "j", "cosine", "k"))
    _check_indexes(artifact, star_count, i, j)
    artifact.require((values[1:] >= values[:-1]).all(), "its cosines are out of order")
    artifact.require(artifact.number("k_slope") > 0, "k_slope is not positive")
    cosines = KVector(values, k, artifact.number("k_intercept"), artifact.number("k_slope"))
    return PairTable(cosines, i, j, artifact.number("max_separation_deg"), artifact.attributes)


def triangle_table(artifact: Artifact, star_count: int) -> TriangleTable:
    stars, angles, shapes, k = (artifact.datasets[n] for n in ("stars", "angles", "shapes", "k"))
    _check_indexes(artifact, star_count, stars)
    cells, first_bin = int(artifact.number("shape_cells")), int(artifact.number("first_size_bin"))
    artifact.require(cells > 0 and (len(k) - 1) % cells**2 == 0, "k does not fit shape_cells")
    last_bin = first_bin + (len(k) - 1) // cells**2
    artifact.require(
        first_bin >= 0 and last_bin * shape.SIZE_STEPS_PER_BIN <= 2**16, "sizes are out of range"
    )
    return TriangleTable(stars, angles, shapes, k, cells, first_bin, artifact.attributes)


@dataclass(frozen=True)
class DerivedKind:
    """An artifact made from a stars.h5, and the field of `Database` that it fills."""

    kind: Kind
    field: str
    table: Callable[[Artifact, int], object]


DERIVED = (
    DerivedKind(PAIRS, "pairs", pair_table),
    DerivedKind(TRIANGLES, "triangles", triangle_table),
)
KINDS = (STARS, *(derived.kind for derived in DERIVED))


def read_stars(path: Path) -> StarTable:
    return star_table(read_artifact(path, [STARS]))


def read_database(folder_or_artifact: Path) -> Database:
    """A folder or its star table brings every table there; a derived table brings only itself."""
    path = folder_or_artifact
    if not path.exists():
        raise StartrackError(
            f"{path}: no such database; make one with `startrack build-db`, or leave out --db"
        )
    first = read_artifact(path / STARS.file_name, [STARS]) if path.is_dir() else None
    first = first or read_artifact(path, KINDS)
    if first.kind is not STARS:
        return assemble(read_artifact(stars_path_of(first), [STARS]), first)
    beside = [(first.path.with_name(row.kind.file_name), row.kind) for row in DERIVED]
    return assemble(first, *(read_artifact(file, [kind]) for file, kind in beside if file.exists()))


def assemble(stars: Artifact, *others: Artifact) -> Database:
    """Check that the other artifacts came from these stars, and that their indexes are sound."""
    table, tables = star_table(stars), {}
    for artifact in others:
        if artifact.attributes.get("stars_checksum") != stars.checksum:
            command = [artifact.kind.command, str(stars.path), "-o", str(artifact.path)]
            raise StartrackError(
                f"{artifact.path}: is stale: it was built from other stars than {stars.path}; "
                f"run `startrack {shlex.join(command)}`"
            )
        derived = next(row for row in DERIVED if row.kind is artifact.kind)
        tables[derived.field] = derived.table(artifact, len(table))
    return Database(table, **tables)  # type: ignore[arg-type]


def stars_path_of(derived: Artifact) -> Path:
    """The star table beside a derived one: whichever has its checksum, or else stars.h5."""
    usual = derived.path.with_name(STARS.file_name)
    for path in (usual, *sorted(derived.path.parent.glob("*.h5"))):
        try:
            if read_header(path).get("checksum") == derived.attributes.get("stars_checksum"):
                return path
        except StartrackError:
            continue  # an unrelated file; a fault in stars.h5 is reported when it is read
    return usual


def _check_indexes(artifact: Artifact, star_count: int, *star_rows: Ints) -> None:
    for rows in star_rows:
        artifact.require(rows.max(initial=0) < star_count, "it names a star that does not exist")
    k = artifact.datasets["k"]
    spans_rows = len(k) >= 2 and k[0] == 0 and k[-1] == len(star_rows[0])
    artifact.require(spans_rows and (k[1:] >= k[:-1]).all(), "k does not count its rows in order")
