"""A sensor's spectral response, as a table."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from startrack_cli.core.arrays import Floats
from startrack_cli.core.errors import StartrackError
from startrack_cli.formats.cells import Cells
from startrack_cli.formats.tables import Column, find_columns, open_table
from startrack_cli.formats.text import open_input, read_lines

WAVELENGTH_RANGE_NM = (100.0, 3000.0)  # also catches micrometres and angstroms
WAVELENGTH = ("wavelengthnm", "wavelength", "lambdanm", "lambda", "nm")
RESPONSE = ("response", "qe", "quantumefficiency", "efficiency")
MAX_ROWS = 100_000
CURE = "name the columns wavelength_nm and response, and optionally transmission"


def read_response(path: Path) -> tuple[Floats, Floats]:
    """Ascending wavelengths in nm, and the sensor's response times the lens's transmission."""
    with open_input(path) as stream:
        table = open_table(read_lines(stream, str(path)), str(path), _lacks, CURE)
        rows = list(itertools.islice(table.rows, MAX_ROWS + 1))
    if not 2 <= len(rows) <= MAX_ROWS:
        raise StartrackError(f"{path}: is not a curve; give it from 2 to {MAX_ROWS:,} rows")
    columns = (table.find(keys) for keys in (WAVELENGTH, RESPONSE, ("transmission",)))
    wavelengths, *factors = (Cells(table, column, rows) for column in columns if column)
    nm, (shortest, longest) = wavelengths.numbers(), WAVELENGTH_RANGE_NM
    wavelengths.refuse(
        ~((nm >= shortest) & (nm <= longest)),
        f"is not from {shortest:g} to {longest:g}; give wavelengths in nanometres",
    )
    efficiency = np.ones(len(rows))
    for factor in factors:
        values = factor.numbers(may_reach_1000=False)
        factor.refuse(~(values >= 0), "is not zero or more; correct it")
        efficiency *= values / (values.max() or 1.0)
    if not efficiency.any() or not np.ptp(nm):
        raise StartrackError(f"{path}: lets no light through; check its columns")
    order = np.argsort(nm, kind="stable")
    return nm[order], efficiency[order]


def _lacks(columns: Sequence[Column]) -> list[str]:
    wanted = {"wavelength_nm": WAVELENGTH, "response": RESPONSE}
    return [name for name, keys in wanted.items() if not find_columns(columns, keys)]
