"""Plain HDF5 files that say what they are, and that are checked before they are believed.

h5py is imported where it is used, since `formats.mapped` reads the cache without it.
"""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from startrack_cli.core.database import Parameters
from startrack_cli.core.errors import StartrackError
from startrack_cli.formats.atomic import whole_file

FORMAT_VERSION = 1
MAX_ARTIFACT_BYTES = 2_000_000_000  # five times the largest table that the builders allow
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# What h5py raises for a file whose structure is broken.
HDF5_ERRORS = (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError)

Datasets = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Column:
    """One dataset of an artifact."""

    name: str
    dtypes: tuple[str, ...]  # an array of any other type is written as the first
    units: str
    row_shape: tuple[int, ...] = ()
    per_row: bool = True  # False for an index, whose length is its own
    optional: bool = False


@dataclass(frozen=True)
class Kind:
    """One sort of artifact: its `kind` attribute, its usual file name and what builds it."""

    name: str
    file_name: str
    command: str
    columns: tuple[Column, ...]


@dataclass(frozen=True, eq=False)
class Artifact:
    """A file as read: its checksum holds, and its datasets have their kind's types and shapes."""

    path: Path
    kind: Kind
    attributes: Parameters  # all but `kind`, `format_version` and `checksum`
    datasets: Datasets
    checksum: str

    def require(self, holds: object, fault: str) -> None:
        if not holds:
            raise damaged(self.path, self.kind, fault)

    def number(self, name: str) -> float:
        value = self.attributes.get(name)
        if not isinstance(value, int | float) or not np.isfinite(value):
            raise damaged(self.path, self.kind, f"the attribute {name} is not a number")
        return float(value)


def damaged(path: Path, kind: Kind | None, fault: str) -> StartrackError:
    return StartrackError(f"{path}: is damaged ({fault}); {_cure(kind)}")


def write_artifact(path: Path, kind: Kind, attributes: Parameters, datasets: Datasets) -> str:
    """Write the file whole or not at all, and return its checksum."""
    from startrack_cli.formats.hdf5_image import hdf5_image

    root = {name: _plain(value) for name, value in attributes.items()}
    root |= {"kind": kind.name, "format_version": FORMAT_VERSION}
    columns = [c for c in kind.columns if c.name in datasets or not c.optional]
    arrays = {column.name: _stored(datasets[column.name], column) for column in columns}
    root["checksum"] = checksum = content_checksum(root, arrays)
    image = hdf5_image(root, arrays, {column.name: column.units for column in columns})
    with whole_file(path) as scratch:
        scratch.write_bytes(image)
    return checksum


def read_artifact(path: Path, kinds: Sequence[Kind]) -> Artifact:
    """Read and check a file that must be of one of `kinds`."""
    with _opened(path, kinds[0] if len(kinds) == 1 else None) as file:
        root = _root_attributes(file)
        kind = _kind_of(path, root, kinds)
        datasets = _read_datasets(path, kind, file)
    return checked(path, kind, root, datasets)


def checked(path: Path, kind: Kind, root: Parameters, datasets: Datasets) -> Artifact:
    """What was read from a file, if it agrees with its own checksum and with its kind."""
    checksum = content_checksum(root, datasets)
    own = {k: v for k, v in root.items() if k not in ("kind", "format_version", "checksum")}
    artifact = Artifact(path, kind, own, datasets, checksum)
    artifact.require(root.get("checksum") == checksum, "its content does not match its checksum")
    _check_columns(artifact)
    return artifact


def read_header(path: Path) -> Parameters:
    """The root attributes alone, unchecked."""
    with _opened(path, None) as file:
        return _root_attributes(file)


def read_layout(path: Path) -> dict[str, tuple[str, tuple[int, ...], int | None]]:
    """Each dataset's type, shape and place in the file, unchecked."""
    with _opened(path, None) as file:
        return {name: (d.dtype.str, d.shape, d.id.get_offset()) for name, d in file.items()}


def content_checksum(attributes: Parameters, datasets: Datasets) -> str:
    """A CRC-32: it guards against accidents, and takes half the time of SHA-256 at start-up."""
    names = sorted(datasets)
    header = {name: value for name, value in attributes.items() if name != "checksum"}
    layout = [[name, datasets[name].dtype.str, datasets[name].shape] for name in names]
    crc = zlib.crc32(json.dumps([header, layout], sort_keys=True).encode())
    for name in names:
        crc = zlib.crc32(datasets[name].reshape(-1).view(np.uint8).data, crc)
    return f"crc32:{crc:08x}"


def _cure(kind: Kind | None) -> str:
    if kind is None:
        return "build it again with `startrack build-db` and the commands that follow it"
    return f"build it again with `startrack {kind.command}`"


def _stored(array: NDArray[Any], column: Column) -> NDArray[Any]:
    name = array.dtype.name if array.dtype.name in column.dtypes else column.dtypes[0]
    return np.ascontiguousarray(array, np.dtype(name).newbyteorder("<"))


def _plain(value: object) -> str | int | float:
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        return float(value)
    encoded = value if isinstance(value, bytes) else str(value).encode(errors="replace")
    return encoded.decode(errors="replace")


@contextmanager
def _opened(path: Path, kind: Kind | None) -> Iterator[Any]:
    import h5py

    try:
        if path.exists() and not path.is_file():
            raise StartrackError(f"{path}: is not a file; name a database's .h5 file")
        with path.open("rb") as raw:
            start = raw.read(len(HDF5_SIGNATURE))
    except OSError as error:
        cure = _cure(kind).replace(" again", "")
        raise StartrackError(f"{path}: cannot be read ({error.strerror}); {cure}") from error
    if start != HDF5_SIGNATURE:
        raise StartrackError(f"{path}: is {'not HDF5' if start else 'empty'}; {_cure(kind)}")
    try:
        # Files are replaced, never changed, so a lock would only fail on network drives.
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except HDF5_ERRORS as error:
        raise damaged(path, kind, "it is cut short, or its structure is broken") from error


def _root_attributes(file: Any) -> Parameters:
    return {name: _plain(value) for name, value in file.attrs.items()}


def _kind_of(path: Path, root: Parameters, kinds: Sequence[Kind]) -> Kind:
    name, version = root.get("kind"), root.get("format_version")
    kind = next((kind for kind in kinds if kind.name == name), None)
    if not isinstance(name, str) or not name.startswith("startrack."):
        raise StartrackError(
            f"{path}: is some other program's HDF5 file; "
            f"make a database with `startrack {kinds[0].command}`"
        )
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StartrackError(
            f"{path}: has format version {version}, and this startrack reads up to "
            f"{FORMAT_VERSION}; upgrade startrack, or {_cure(kind)}"
        )
    if kind is None:
        wanted = " or ".join(kind.name for kind in kinds)
        raise StartrackError(
            f"{path}: holds {name[:60]!r}, not {wanted}; "
            f"name the file that `startrack {kinds[0].command}` writes"
        )
    if version != FORMAT_VERSION:
        raise damaged(path, kind, "it has no valid format_version")
    return kind


def _read_datasets(path: Path, kind: Kind, file: Any) -> Datasets:
    """Every dataset, known or not, since the checksum covers them all."""
    datasets = {name: _local_dataset(path, kind, file, name) for name in file}
    size_bytes = sum(dataset.nbytes for dataset in datasets.values())
    if size_bytes > MAX_ARTIFACT_BYTES:
        raise StartrackError(
            f"{path}: holds {size_bytes / 1e6:,.0f} MB, over the limit of "
            f"{MAX_ARTIFACT_BYTES / 1e6:,.0f} MB; {_cure(kind)} from fewer stars"
        )
    return {name: dataset[...] for name, dataset in datasets.items()}


def _local_dataset(path: Path, kind: Kind, file: Any, name: str) -> Any:
    import h5py

    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        raise damaged(path, kind, f"{name!r} is a link, and links are not followed")
    dataset = file[name]
    if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf" or not dataset.ndim:
        raise damaged(path, kind, f"{name!r} is not an array of numbers")
    if dataset.external or dataset.is_virtual:
        raise damaged(path, kind, f"{name!r} is kept in another file")
    return dataset


def _check_columns(artifact: Artifact) -> None:
    lengths = set()
    for column in artifact.kind.columns:
        if column.optional and column.name not in artifact.datasets:
            continue
        artifact.require(column.name in artifact.datasets, f"it has no {column.name}")
        array = artifact.datasets[column.name]
        artifact.require(
            array.dtype.name in column.dtypes and array.shape[1:] == column.row_shape,
            f"{column.name} has the wrong type or shape",
        )
        if column.per_row:
            lengths.add(len(array))
    artifact.require(len(lengths) <= 1, "its datasets differ in length")
