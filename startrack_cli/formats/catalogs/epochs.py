"""The date for which a table's positions hold."""

import re

from startrack_cli.core.errors import StartrackError
from startrack_cli.formats.catalogs.standard import HIPPARCOS_EPOCH_YEAR
from startrack_cli.formats.tables import Column, Table

EPOCH_YEARS = (1800.0, 2200.0)
GAIA_EPOCH_YEAR = 2016.0  # of EDR3 and DR3
EPOCH = re.compile(r"(?:\bep(?:och)?[ =:]{0,3}J?|ICRS \(J)((?:1[89]|2[01])\d\d(?:[.,]\d+)?)", re.I)
OLD_EQUINOX = re.compile(r"\bB(?:1875|19[05]0)|\bFK4\b|\beq(?:uinox)?[ =:]{0,3}19[05]0", re.I)
HIPPARCOS_RA_TITLES = ("raicrs", "ra(icrs)", "radeg", "rarad", "rahms")


def stated_epoch_year(table: Table, ra_column: Column, id_prefix: str) -> float:
    """From the note on the column, or the titles; else the usual one for that catalogue."""
    notes = [line for line in table.above if line.startswith("#Column\t")]
    if notes:  # VizieR's other comments speak of other columns, and of the query
        notes = [line for line in notes if line.startswith(f"#Column\t{ra_column.title}\t")][-1:]
    text = "\n".join(notes or table.above)
    if (old := OLD_EQUINOX.search(text)) and "2000" not in text + ra_column.key:
        raise StartrackError(
            f"{table.name}: its positions are marked {old[0]}; convert them to ICRS or J2000"
        )
    if found := EPOCH.search(text):
        return float(found[1].replace(",", "."))
    if "2000" in ra_column.title or "J2000" in text:
        return 2000.0
    if id_prefix == "Gaia":
        return GAIA_EPOCH_YEAR
    # Only under ESA's and CDS's own column names: other tables with HIP numbers are mostly J2000.
    as_published = ra_column.title.lower() in HIPPARCOS_RA_TITLES
    return HIPPARCOS_EPOCH_YEAR if id_prefix == "HIP" and as_published else 2000.0
