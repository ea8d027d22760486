"""The catalogues as their publishers give them out."""

import numpy as np
import pytest
from astropy.io import ascii

from startrack_cli.core.errors import StartrackError
from startrack_cli.core.geometry import ARCSEC_PER_RAD, separation_rad
from startrack_cli.core.star_names import NAMED_STARS, common_name, star_label
from startrack_cli.formats.catalogs import read_catalog
from startrack_cli.formats.catalogs.bundled import bundled_path
from startrack_cli.ground.pairs import build_pairs
from startrack_cli.ground.stars import StarChoice, at_epoch, build_stars

# HIP 1 in each reduction (ESA 1997; van Leeuwen 2007), as far as the last field that is read.
HIP_MAIN = (
    "H|           1| |00 00 00.22|+01 05 20.4| 9.10| |H|000.00091185|+01.08901332| |   3.54|"
    "   -5.20|   -1.88|  1.32|  0.74|  1.39|  1.36|  0.81| 0.32|-0.07|-0.11|-0.24| 0.09|-0.01|"
    " 0.10|-0.01| 0.01| 0.34|  0| 0.74|     1| 9.643|0.020| 9.130|0.019| | 0.482|\n"
)
HIP2 = (
    "     1   5 0 1  0.0000159148  0.0190068680    4.55    -4.55    -1.19   1.29   0.66   1.33"
    "   1.25   0.75  90  0.91  0    0.0    0  9.2043 0.0020 0.017 0  0.482\n"
)


@pytest.fixture(scope="module")
def folder(outside_data):
    return outside_data / "catalogs"


@pytest.fixture(scope="module")
def bright(folder):
    return read_catalog(folder / "bsc5.dat.gz")[0]


@pytest.fixture(scope="module")
def bundled():
    return read_catalog()[0]


def values(catalog):
    places = catalog.ra_deg, catalog.dec_deg
    return np.column_stack([*places, catalog.pm_mas_per_year, catalog.mag, catalog.b_minus_v])


@pytest.mark.parametrize("name", ["bsc5.dat.gz", "BSC5", "vizier_bsc5.tsv"])
def test_every_form_of_the_bright_star_catalogue_agrees(folder, bright, name):
    catalog, dropped = read_catalog(folder / name)
    assert (len(catalog), dropped, catalog.id_prefix, catalog.epoch_year) == (9096, 14, "HR", 2000)
    catalog = catalog.take(np.argsort(catalog.ids))
    assert (catalog.ids == bright.ids).all()
    np.testing.assert_allclose(values(catalog)[:, :5], values(bright)[:, :5], 1e-6, 1e-6)
    assert catalog.dec_deg[1] == pytest.approx(-(30 / 60 + 11 / 3600), abs=1e-6)


def test_yees_stars_and_pairs(bright):
    """Yee (1999) section 4.3."""
    choice = StarChoice(40, 40, 5, 2000, dec_window_deg=(50, 90), merge_arcsec=0)
    stars, counts = build_stars(bright, choice)
    assert (counts.kept, len(build_pairs(stars, max_separation_deg=40))) == (175, 8823)


def test_gaia_from_vizier_agrees_with_astropy(folder):
    path = folder / "vizier_gaia_edr3_cone.tsv"
    first_table = path.read_text().split("#Table")[1].splitlines()[1:]
    truth = ascii.read(first_table, format="basic", delimiter=";", data_start=3, guess=False)
    truth = truth[~truth["Gmag"].mask]
    catalog, _ = read_catalog(path)
    assert (catalog.id_prefix, catalog.epoch_year) == ("Gaia", 2016)
    assert catalog.ids.tolist() == truth["Source"].tolist()
    expected = truth["RA_ICRS", "DE_ICRS", "pmRA", "pmDE", "Gmag"].filled(0)
    np.testing.assert_allclose(values(catalog)[:, :5], list(expected.iterrows()), 1e-14)


def test_an_export_with_no_positions_is_refused_for_that(folder):
    with pytest.raises(StartrackError, match="line 40 has no right ascension or declination"):
        read_catalog(folder / "vizier_hip_no_positions.tsv")


@pytest.mark.parametrize(
    ("line", "star"),
    [
        (HIP_MAIN, [0.00091185, 1.08901332, -5.2, -1.88, 9.1, 0.482]),
        (HIP2, [0.00091185, 1.08901332, -4.55, -1.19, 9.2043, 0.482]),
    ],
    ids=["hip_main", "hip2"],
)
def test_hipparcos_layouts(line, star, tmp_path):
    (path := tmp_path / "stars").write_text(line)
    catalog, _ = read_catalog(path)
    assert (catalog.ids.tolist(), catalog.id_prefix, catalog.epoch_year) == ([1], "HIP", 1991.25)
    assert values(catalog)[0] == pytest.approx(star, abs=1e-7)
    for length in (20, 45, 100):
        path.write_text(line + line[:length])
        with pytest.raises(StartrackError, match="line 2 is not in the layout"):
            read_catalog(path)


def test_a_cut_binary_catalogue_is_refused(folder, tmp_path):
    (tmp_path / "BSC5").write_bytes((folder / "BSC5").read_bytes()[:-32])
    with pytest.raises(StartrackError, match="cut or damaged"):
        read_catalog(tmp_path / "BSC5")


def test_the_short_cut_for_the_bundled_catalogue_reads_what_the_table_reader_does(bundled):
    catalog, _ = read_catalog(bundled_path())
    assert (catalog.id_prefix, catalog.epoch_year) == (bundled.id_prefix, bundled.epoch_year)
    np.testing.assert_array_equal(catalog.ids, bundled.ids)
    np.testing.assert_array_equal(values(catalog), values(bundled))


def test_each_name_is_one_star_in_both_catalogues(bundled, bright):
    hip, hr = (
        at_epoch(catalog.take(np.array([catalog.ids.tolist().index(n) for n in numbers])), 2000)
        for catalog, numbers in zip(
            (bundled, bright), zip(*NAMED_STARS.values(), strict=True), strict=True
        )
    )
    apart_arcsec = separation_rad(hip.vectors(), hr.vectors()) * ARCSEC_PER_RAD
    wrong = (apart_arcsec > 10) | (np.abs(hip.mag - hr.mag) > 0.7)
    # Mira's magnitude swings from 2 to 10, and Toliman's orbit takes it far off a straight line.
    assert np.array(list(NAMED_STARS))[wrong].tolist() == ["Mira", "Toliman"]
    assert apart_arcsec.max() < 30


def test_the_brightest_stars_have_names(bundled):
    names = [common_name("HIP", hip) for hip in bundled.ids[np.argsort(bundled.mag)[:25]]]
    assert names[:2] == ["Sirius", "Canopus"] and all(names)
    labels = [star_label(prefix, 7001) for prefix in ("HR", "HIP", "")]
    assert labels == ["Vega", "HIP 7001", "7001"]
