"""Small catalogues for tests that should not depend on the real sky."""

import numpy as np

from startrack_cli.core.catalog import Catalog


def catalog_of(ra_deg, dec_deg, mag, ids=None, pm_mas_per_year=None, epoch_year=2000.0):
    count = len(ra_deg)
    return Catalog(
        "made up",
        "",
        epoch_year,
        np.arange(1, count + 1) if ids is None else np.array(ids, np.int64),
        np.array(ra_deg, float),
        np.array(dec_deg, float),
        np.array(mag, float),
        np.zeros((count, 2)) if pm_mas_per_year is None else np.array(pm_mas_per_year, float),
        np.full(count, np.nan),
    )


def random_catalog(count, seed=0):
    """Stars spread evenly, three times as many with each magnitude down to 6."""
    rng = np.random.default_rng(seed)
    dec_deg = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    return catalog_of(rng.uniform(0, 360, count), dec_deg, 6 - rng.exponential(0.9, count))


def write_csv(path, catalog, with_ids=True):
    columns = {"ra_deg": catalog.ra_deg, "dec_deg": catalog.dec_deg, "mag": catalog.mag}
    columns = {"id": catalog.ids, **columns} if with_ids else columns
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    path.write_text("\n".join([",".join(columns), *rows]) + "\n")
    return path
