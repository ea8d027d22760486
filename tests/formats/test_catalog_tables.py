"""Users' own tables of stars."""

import numpy as np
import pytest
from astropy.coordinates import Angle
from hypothesis import given
from hypothesis import strategies as st

from startrack_cli.core.errors import StartrackError
from startrack_cli.formats.catalogs import read_catalog, star_table


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("catalog") / "c.csv"

    def read(text, epoch_year=None, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_catalog(path, epoch_year)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "ra,dec,mag\n187.5,-0.5,4.125",
        "My RA Dec mag list\r\n\r\nVMAG;DEC;RA\r\n;;\r\n4,125;\u22120,5;187,5\r\n",
        "ra_hours,dec_deg,vmag\n12.5,-0.5,4.125",
        "RA (h)\tDec (°)\tV\n12.5\t-.5\t4.125",
        "RArad DErad Hpmag\n3.2724923475 -0.0087266463 4.125",
        "Right Ascension,Declination,Magnitude\n12 30 00,-00 30,4.125",
        "RAJ2000|DEJ2000|Vmag\n12:30:00.0|-0:30:00|4.125",
        "ra,dec,mag\n12h 30m 0s,\u221200° 30\u2032 00\u2033,4.125",
        "ra,dec,mag\n187d30m00s,-00d30'00\",4.125",
        "RAh,RAm,RAs,DE-,DEd,DEm,DEs,Vmag\n12,30,0.0,-,00,30,00,4.125",
        "ra_h,ra_m,ra_s,dec_d,dec_m,dec_s,mag\n12,30,0,-0,30,0,4.125",
        "ra,dec,mag\nhours,deg,mag\n---,---,---\n12.5,-0.5,4.125",
        "# ra dec mag\n-172.5 -0.5 4.125",
        'name,ra,dec,mag\n"a, b",187.5,-0.5,4.125',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_same_star_however_it_is_written(read, text, encoding):
    catalog, dropped = read(text, encoding=encoding)
    assert [*catalog.ra_deg, *catalog.dec_deg, *catalog.mag] == pytest.approx([187.5, -0.5, 4.125])
    assert (catalog.ids.tolist(), catalog.epoch_year, dropped) == ([1], 2000, 0)


@given(st.floats(0, 359.99), st.floats(-90, 90), st.sampled_from([" ", ":", "fromunit"]))
def test_sixtieths_agree_with_astropy(read, ra, dec, sep):
    cells = (
        Angle(value, "deg").to_string(unit, sep=sep, precision=4)
        for value, unit in ((ra, "hourangle"), (dec, "deg"))
    )
    catalog, _ = read(f"ra,dec,mag\n{','.join(cells)},1")
    assert [*catalog.ra_deg, *catalog.dec_deg] == pytest.approx([ra, dec], abs=1e-6)


def test_a_whole_sky_under_24_is_in_hours(read):
    catalog, _ = read("ra,dec,mag\n" + "".join(f"{n},{7 * n - 80},5\n" for n in range(24)))
    assert catalog.ra_deg.tolist() == list(range(0, 360, 15))


def test_rows_that_are_no_stars_are_counted(read):
    rows = "1,30,2,3\n2,,2,3\n3,30,2,NULL\n4,30,2,99.9\n0,0,0,-26.7\n5,360,2,3"
    catalog, dropped = read(f"id,ra,dec,mag\n{rows}")
    assert (catalog.ids.tolist(), catalog.ra_deg.tolist(), dropped) == ([1, 5], [30, 0], 4)


@pytest.mark.parametrize(
    ("title", "cells", "prefix", "ids"),
    [
        ("source_id", ["6917528443525529727", "1"], "Gaia", [6917528443525529727, 1]),
        ("designation", ["Gaia DR3 4295806721", "Gaia DR3 2"], "Gaia", [4295806721, 2]),
        ("id", ["HIP 7", "hip9"], "HIP", [7, 9]),
        ("hip", ['"32,349"', "677"], "HIP", [32349, 677]),
        ("HR", ["7.0", "009"], "HR", [7, 9]),
        ("id", ["HIP 7", "HR 9"], "", [1, 2]),
        ("hip", ["7", ""], "", [1, 2]),
        ("star", ["Vega", "9" * 19], "", [1, 2]),
    ],
)
def test_ids(read, title, cells, prefix, ids):
    catalog, _ = read(f"{title},ra,dec,mag\n" + "".join(f"{cell},30,2,3\n" for cell in cells))
    assert (catalog.id_prefix, catalog.ids.tolist()) == (prefix, ids)


@pytest.mark.parametrize(
    ("text", "year"),
    [
        ("# ICRS, epoch 1991.25\nra,dec,mag\n30,2,3", 1991.25),
        ("Epoch=J2015,5\nra;dec;mag\n30;2;3", 2015.5),
        ("source_id,ra,dec,phot_g_mean_mag\n1,3,2,3", 2016),
        ("source_id,ref_epoch,ra,dec,phot_g_mean_mag\n1,2015.5,3,2,3", 2015.5),
        ("Source,RAJ2000,DEJ2000,Gmag\n1,3,2,3", 2000),
        ("HIP,RAICRS,DEICRS,Vmag\n1,3,2,3", 1991.25),
        ("hip,ra,dec,mag\n1,30,2,3", 2000),
        ("HIP,RA_DEG,DEC_DEG,MAG\n1,30,2,3", 2000),
    ],
)
def test_the_epoch_is_the_tables_own_unless_one_is_given(read, text, year):
    assert read(text)[0].epoch_year == year
    assert read(text, 1975.0)[0].epoch_year == 1975


def test_rows_of_an_earlier_epoch_are_moved(read):
    catalog, _ = read("ra,dec,mag,pmra,pmdec,epoch\n30,60,3,1000,0,1980\n40,60,3,1000,0,2016")
    assert catalog.epoch_year == 2016
    assert (catalog.ra_deg - [30, 40]) * 3600 * np.cos(np.pi / 3) == pytest.approx(
        [36, 0], abs=0.01
    )


@pytest.mark.parametrize(
    "text",
    [
        "ra,dec,mag,pmra,pmdec\n30,2,3,-546,1223",
        "ra,dec,mag,pmRA [arcsec/yr],pmDE [arcsec/yr]\n30,2,3,-0.546,1.223",
        "HR,ra,dec,mag,pmRA,pmDE\n1,30,2,3,-0.546,1.223",
    ],
)
def test_proper_motions_come_out_in_mas(read, text):
    assert read(text)[0].pm_mas_per_year[0] == pytest.approx([-546, 1223])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("ra,dec,mag", "has a header but no rows"),
        ("ra,dec\n30,2", "line 1 has no magnitude column"),
        ("ra,dec,mag\n30,2,", "no row has both"),
        ("ra,dec,mag\n5.5,2,3", "no right ascension is over 24.*ra_deg or ra_hours"),
        ("ra,dec,mag\n30,2,3\n30,92,3", "line 3: '92' under 'dec' is not a possible declination"),
        ("ra_h,dec,mag\n30,2,3", "line 2: '30' under 'ra_h' is not a possible right"),
        ("ra,dec,mag\n12 75 00,2,3", "line 2: '12 75 00' under 'ra' is not like"),
        ("ra,dec,mag\n12 15 00,2,3\n12.5,2,3", "line 3: '12.5' under 'ra' is not like"),
        ("ra,dec,mag\n30,2,3-4", "line 2: '3-4' under 'mag' is not a number"),
        ("ra,dec,mag\n30,5,2,5,3", "line 2 has 5 cells"),
        ("ra,dec,mag,MAG\n30,2,3,4", "two columns are named 'mag'"),
        ("ra (B1950),dec,mag\n30,2,3", "column .* is in 'b1950'"),
        ("# equinox 1950\nra,dec,mag\n30,2,3", "its positions are marked equinox 1950"),
        ("ra,dec,mag,pmra (s/yr)\n30,2,3,1", "column .* is in 'syr'"),
        ("source_id,ra,dec,mag\n2.06113E+18,30,2,3", "line 2: .* a spreadsheet has rounded"),
        ("<?xml version='1.0'?>", "is a VOTable"),
    ],
)
def test_a_doubt_is_named(read, text, message):
    with pytest.raises(StartrackError, match=f"c.csv: {message}"):
        read(text)


def test_the_row_limit(read, monkeypatch):
    monkeypatch.setattr(star_table, "MAX_ROWS", 2)
    with pytest.raises(StartrackError, match="over the limit of 2 rows"):
        read("ra,dec,mag\n" + "30,2,3\n" * 3)
