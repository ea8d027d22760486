"""Yee (1999): tables 2.1, 2.2, 3.1 and 3.2, and the counts of her chapter 4."""

import numpy as np
import pytest

from startrack_cli.core.geometry import enclosed_angles_rad
from startrack_cli.formats.database import read_database
from tests.support.ground import succeed

# Her table 2.1, back in the catalogue's own tenths of a second and arcseconds: its decimals alone
# move one angle from 784.9995 steps to 785.0005.
CASSIOPEIA = """HR,RA,Dec,Vmag
21,00:09:10.6,+59:08:59,2.27
168,00:40:30.4,+56:32:15,2.23
264,00:56:42.4,+60:43:00,2.47
403,01:25:48.9,+60:14:07,2.68
542,01:54:23.6,+63:40:13,3.38
"""
SEPARATIONS_DEG = {
    (264, 403): 3.6163,
    (168, 264): 4.6789,
    (403, 542): 4.7994,
    (21, 168): 4.9149,
    (21, 264): 6.1465,
    (168, 403): 6.9811,
    (264, 542): 7.3266,
    (21, 403): 9.6946,
    (168, 542): 11.5754,
    (21, 542): 13.2602,
}
ANGLES = {  # in degrees, and in fixed point 10.6
    (21, 168, 264): ((48.55, 79.71, 51.94), (3107, 5101, 3323)),
    (21, 168, 403): ((43.35, 108.00, 28.94), (2774, 6911, 1852)),
    (21, 168, 542): ((59.74, 99.11, 21.64), (3823, 6342, 1385)),
    (21, 264, 403): ((5.21, 165.98, 8.86), (333, 10622, 566)),
    (21, 264, 542): ((11.19, 159.57, 9.38), (716, 10212, 600)),
    (21, 403, 542): ((16.39, 129.30, 34.62), (1049, 8275, 2215)),
    (168, 264, 403): ((28.29, 114.05, 37.80), (1810, 7299, 2419)),
    (168, 264, 542): ((19.40, 148.49, 12.27), (1241, 9503, 784)),
    (168, 403, 542): ((8.89, 158.24, 12.97), (568, 10127, 830)),
    (264, 403, 542): ((34.45, 120.45, 25.24), (2204, 7708, 1615)),
}


@pytest.fixture(scope="module")
def cassiopeia(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cassiopeia")
    (folder / "table.csv").write_text(CASSIOPEIA)
    succeed("build-db", folder / "table.csv", "--fov", 20, "-o", folder)
    succeed("build-kvector", folder)
    succeed("build-enclosed-angles", folder, "--all")
    return read_database(folder)


def test_the_separations_of_cassiopeia(cassiopeia):
    pairs, ids = cassiopeia.pairs, cassiopeia.stars.catalog.ids
    nearest_first = np.sort(ids[np.column_stack([pairs.i, pairs.j])])[::-1]
    assert list(map(tuple, nearest_first.tolist())) == list(SEPARATIONS_DEG)
    separations_deg = np.degrees(np.arccos(pairs.cosines.values[::-1]))
    assert separations_deg == pytest.approx(list(SEPARATIONS_DEG.values()), abs=6e-5)


def test_the_enclosed_angles_of_cassiopeia(cassiopeia):
    stars, triangles = cassiopeia.stars, cassiopeia.triangles
    assert len(triangles) == len(ANGLES)
    for rows, stored in zip(triangles.stars, triangles.angles, strict=True):
        order = np.argsort(stars.catalog.ids[rows])
        degrees, integers = ANGLES[tuple(stars.catalog.ids[rows[order]])]
        exact_deg = np.degrees(enclosed_angles_rad(stars.vectors[rows[order]]))
        assert exact_deg == pytest.approx(degrees, abs=0.0051)
        assert tuple(stored[order]) == integers


def northern_sky(outside_data, folder, max_mag, south_deg, separation_deg):
    window = ("--max-mag", max_mag, "--dec", f"{south_deg}:90", "--merge", 0, "--epoch", 2000)
    succeed("build-db", outside_data / "catalogs/bsc5.dat.gz", "--fov", 9, *window, "-o", folder)
    succeed("build-kvector", folder, "--max-separation", separation_deg)
    return read_database(folder)


def test_her_175_stars_and_8823_pairs(outside_data, tmp_path):
    database = northern_sky(outside_data, tmp_path, 5, 50, 40)
    assert (len(database.stars), len(database.pairs)) == (175, 8823)


def test_her_larger_database_as_the_fifth_edition_gives_it(outside_data, tmp_path):
    northern_sky(outside_data, tmp_path, 6, 30, 12)
    succeed("build-enclosed-angles", tmp_path, "--all", "--max-separation", 12)
    database = read_database(tmp_path)
    counts = len(database.stars), len(database.pairs), len(database.triangles)
    assert counts == (1261, 33_602, 388_276)
