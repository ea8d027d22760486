"""The catalogue that comes with the program. Its layout is ours, so it is read by a short cut."""

import gzip
import io
from pathlib import Path

import numpy as np

from startrack_cli.core.catalog import Catalog
from startrack_cli.core.errors import StartrackError
from startrack_cli.formats.catalogs.standard import HIPPARCOS_EPOCH_YEAR, catalog_of

FILE_NAME = "hipparcos.csv.gz"


def bundled_path() -> Path:
    """Inside the package once installed; beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    for folder in (package, package.parent):
        if (path := folder / "catalogs" / FILE_NAME).is_file():
            return path
    raise StartrackError(f"{FILE_NAME}: the bundled catalogue is missing; install startrack again")


def read_bundled() -> Catalog:
    content = gzip.decompress(bundled_path().read_bytes())
    rows = content.partition(b",b_v\n")[2].replace(b",\n", b",nan\n")
    values = np.loadtxt(io.BytesIO(rows), delimiter=",", comments=None)
    return catalog_of("Hipparcos-2", "HIP", HIPPARCOS_EPOCH_YEAR, values)
