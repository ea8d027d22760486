"""A quick way into the cache's artifacts, which every run reads as it starts.

A small file beside each says where its datasets lie, so that they are used in place, with no copy
and no HDF5 library. The artifact's checksum still decides whether they are believed.
"""

import json
import math
import mmap
from contextlib import suppress
from pathlib import Path

import numpy as np

from startrack_cli.core.errors import StartrackError
from startrack_cli.formats import artifact
from startrack_cli.formats.artifact import Artifact, Kind
from startrack_cli.formats.atomic import whole_file

# Whatever a missing, stale or garbled layout can raise.
LAYOUT_ERRORS = (OSError, ValueError, TypeError, LookupError, AttributeError, OverflowError)


def read_mapped(path: Path, kind: Kind) -> Artifact:
    """As `read_artifact`. A layout that is missing or wrong is written anew."""
    with suppress(StartrackError, *LAYOUT_ERRORS):
        return _map(path, kind)
    slowly = artifact.read_artifact(path, [kind])
    write_layout(path)
    return slowly


def write_layout(path: Path) -> None:
    """Failing to write it costs only time."""
    with suppress(StartrackError), whole_file(_layout_path(path)) as scratch:
        layout = {"root": artifact.read_header(path), "datasets": artifact.read_layout(path)}
        scratch.write_text(json.dumps(layout), encoding="ascii")


def _layout_path(path: Path) -> Path:
    return path.with_suffix(".layout")


def _map(path: Path, kind: Kind) -> Artifact:
    layout = json.loads(_layout_path(path).read_bytes())
    if layout["root"]["format_version"] != artifact.FORMAT_VERSION:
        raise ValueError("another version's file")
    with path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    datasets = {
        name: np.frombuffer(content, dtype, math.prod(shape), offset or 0).reshape(shape)
        for name, (dtype, shape, offset) in layout["datasets"].items()
    }
    aligned = {name: np.require(array, requirements="A") for name, array in datasets.items()}
    return artifact.checked(path, kind, layout["root"], aligned)
