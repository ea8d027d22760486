"""The ground program's tables as HDF5 artifacts, and a folder of them as a database."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from startrack_cli.core import fixed_point, shape
from startrack_cli.core.arrays import Ints
from startrack_cli.core.catalog import Catalog
from startrack_cli.core.database import (
    ANGLE_STEPS_PER_DEG,
    ComponentTable,
    Database,
    FixedPointTables,
    PairTable,
    Parameters,
    StarTable,
    TriangleTable,
    TripletTable,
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


def _extra(name: str, dtypes: tuple[str, ...], units: str, *row_shape: int) -> Column:
    """A dataset that one of the papers' methods adds to an artifact."""
    return Column(name, dtypes, units, row_shape, per_row=False, optional=True)


COMPONENTS = (
    _extra("component_values", FLOAT, "1", 3),
    _extra("component_stars", ROW, STAR_ROW, 3),
    _extra("component_k", ("uint32",), "rows", 3),
)
FIXED_POINT = (
    _extra("fixed_sides", ("int16",), "1/1024 deg", 3),
    _extra("fixed_vectors", ("int32",), "1/2^30", 3),
    _extra("fixed_cosine", ("uint16",), "1/32768"),
    _extra("fixed_separation_arccos", ("int16",), "1/1024 deg"),
    _extra("fixed_rotation_arccos", ("int16",), "1/64 deg"),
)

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
        *COMPONENTS,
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
        *FIXED_POINT,
    ),
)
TRIPLETS = Kind(
    "startrack.triplets",
    "triplets.h5",
    "build-triplets",
    (
        Column("feature", ("uint32",), "classes: first * 2^20 + second * 2^8 + angle"),
        Column("star", ROW, STAR_ROW),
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


def write_pairs(
    path: Path, pairs: PairTable, stars_checksum: str, components: ComponentTable | None = None
) -> str:
    attributes: dict[str, str | float] = {
        "stars_checksum": stars_checksum,
        "max_separation_deg": float(pairs.max_separation_deg),
        "k_intercept": pairs.cosines.intercept,
        "k_slope": pairs.cosines.slope,
    }
    datasets = {"i": pairs.i, "j": pairs.j, "cosine": pairs.cosines.values, "k": pairs.cosines.k}
    if components is not None:
        datasets["component_values"] = np.column_stack([axis.values for axis in components.axes])
        datasets["component_stars"] = components.rows
        datasets["component_k"] = np.column_stack([axis.k for axis in components.axes])
        for name, axis in zip("xyz", components.axes, strict=True):
            attributes |= {f"{name}_intercept": axis.intercept, f"{name}_slope": axis.slope}
    return write_artifact(path, PAIRS, {**pairs.parameters, **attributes}, datasets)


def write_triangles(
    path: Path, triangles: TriangleTable, stars_checksum: str, fixed: FixedPointTables | None = None
) -> str:
    attributes: Parameters = {
        "stars_checksum": stars_checksum,
        "shape_cells": triangles.shape_cells,
        "first_size_bin": triangles.first_size_bin,
    }
    datasets = {name: getattr(triangles, name) for name in ("stars", "angles", "shapes", "k")}
    if fixed is not None:
        datasets |= {f"fixed_{name}": table for name, table in vars(fixed).items()}
    return write_artifact(path, TRIANGLES, {**triangles.parameters, **attributes}, datasets)


def write_triplets(path: Path, triplets: TripletTable, stars_checksum: str) -> str:
    attributes: Parameters = {
        "stars_checksum": stars_checksum,
        "distance_step_deg": float(triplets.distance_step_deg),
        "angle_step_deg": float(triplets.angle_step_deg),
        "limit_mag": float(triplets.limit_mag),
    }
    datasets = {"feature": triplets.features, "star": triplets.star}
    return write_artifact(path, TRIPLETS, {**triplets.parameters, **attributes}, datasets)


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
    _check_indexes(artifact, star_count, i, j, k=k)
    artifact.require((values[1:] >= values[:-1]).all(), "its cosines are out of order")
    artifact.require(artifact.number("k_slope") > 0, "k_slope is not positive")
    cosines = KVector(values, k, artifact.number("k_intercept"), artifact.number("k_slope"))
    return PairTable(cosines, i, j, artifact.number("max_separation_deg"), artifact.attributes)


def triangle_table(artifact: Artifact, star_count: int) -> TriangleTable:
    stars, angles, shapes, k = (artifact.datasets[n] for n in ("stars", "angles", "shapes", "k"))
    _check_indexes(artifact, star_count, stars, k=k)
    cells, first_bin = int(artifact.number("shape_cells")), int(artifact.number("first_size_bin"))
    artifact.require(cells > 0 and (len(k) - 1) % cells**2 == 0, "k does not fit shape_cells")
    last_bin = first_bin + (len(k) - 1) // cells**2
    artifact.require(
        first_bin >= 0 and last_bin * shape.SIZE_STEPS_PER_BIN <= 2**16, "sizes are out of range"
    )
    return TriangleTable(stars, angles, shapes, k, cells, first_bin, artifact.attributes)


def component_table(artifact: Artifact, star_count: int) -> ComponentTable | None:
    if not _holds(artifact, COMPONENTS):
        return None
    values, rows, k = (artifact.datasets[column.name] for column in COMPONENTS)
    artifact.require(len(values) == len(rows), "its components differ in length")
    artifact.require((values[1:] >= values[:-1]).all(), "its components are out of order")
    axes = []
    for column, name in enumerate("xyz"):
        _check_indexes(artifact, star_count, rows, k=k[:, column])
        line = artifact.number(f"{name}_intercept"), artifact.number(f"{name}_slope")
        artifact.require(line[1] > 0, f"{name}_slope is not positive")
        axes.append(KVector(values[:, column], k[:, column], *line))
    return ComponentTable(tuple(axes), rows)


def fixed_point_tables(artifact: Artifact, star_count: int) -> FixedPointTables | None:
    if not _holds(artifact, FIXED_POINT):
        return None
    tables = [artifact.datasets[column.name] for column in FIXED_POINT]
    lengths = [len(artifact.datasets["stars"]), star_count, *fixed_point.TABLE_LENGTHS]
    artifact.require(list(map(len, tables)) == lengths, "a fixed-point table has the wrong length")
    return FixedPointTables(*tables)


def triplet_table(artifact: Artifact, star_count: int) -> TripletTable:
    features, star = artifact.datasets["feature"], artifact.datasets["star"]
    _check_stars(artifact, star_count, star)
    artifact.require((features[1:] >= features[:-1]).all(), "its features are out of order")
    steps_deg = artifact.number("distance_step_deg"), artifact.number("angle_step_deg")
    artifact.require(min(steps_deg) > 0, "a step is not positive")
    limit_mag = artifact.number("limit_mag")
    return TripletTable(features, star, *steps_deg, limit_mag, artifact.attributes)


@dataclass(frozen=True)
class DerivedKind:
    """An artifact made from a stars.h5, and a field of `Database` that it fills."""

    kind: Kind
    field: str
    table: Callable[[Artifact, int], object]


DERIVED = (
    DerivedKind(PAIRS, "pairs", pair_table),
    DerivedKind(TRIANGLES, "triangles", triangle_table),
    DerivedKind(TRIPLETS, "triplets", triplet_table),
)
EXTRAS = (
    DerivedKind(PAIRS, "components", component_table),
    DerivedKind(TRIANGLES, "fixed_point", fixed_point_tables),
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
        for derived in DERIVED + EXTRAS:
            if derived.kind is artifact.kind:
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


def _holds(artifact: Artifact, extras: tuple[Column, ...]) -> bool:
    present = [column.name in artifact.datasets for column in extras]
    artifact.require(all(present) or not any(present), "some of its datasets are missing")
    return all(present)


def _check_stars(artifact: Artifact, star_count: int, rows: Ints) -> None:
    artifact.require(rows.max(initial=0) < star_count, "it names a star that does not exist")


def _check_indexes(artifact: Artifact, star_count: int, *star_rows: Ints, k: Ints) -> None:
    for rows in star_rows:
        _check_stars(artifact, star_count, rows)
    spans_rows = len(k) >= 2 and k[0] == 0 and k[-1] == len(star_rows[0])
    artifact.require(spans_rows and (k[1:] >= k[:-1]).all(), "k does not count its rows in order")
