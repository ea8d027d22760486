import io
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from PIL import Image

from startrack_cli.core.errors import StartrackError, UnreadableFrameError
from startrack_cli.formats.images import check_time_format, read_pictures, write_image

PIXELS = np.zeros((4, 6), np.uint8)
TIME = datetime(2021, 3, 4, 22, 5, 6, 250_000, UTC)


def time_of(content, *args, **options):
    return next(read_pictures(content, *args, **options)).time


def fits_with(cards):
    fits.PrimaryHDU(PIXELS, fits.Header(cards)).writeto(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE-OBS": "2021-03-04T22:05:06.25"},
        {"DATE-OBS": "2021-03-04 22:05:06.2500000Z"},
        {"DATE-OBS": "2021-03-05T00:05:06.25+02:00"},
        {"DATE-OBS": "2021-03-04", "TIME-OBS": "22:05:06.25"},
        {"DATE-OBS": Time(TIME).tt.isot, "TIMESYS": "TT"},
        {"DATE-OBS": Time(TIME).tai.isot, "TIMESYS": "TAI"},
        {"MJD-OBS": Time(TIME).mjd},
    ],
)
def test_fits_times_become_utc(cards):
    assert abs((time_of(fits_with(cards)) - TIME).total_seconds()) < 1e-5


@pytest.mark.parametrize(
    "cards",
    [
        {},
        {"DATE-OBS": "2021-03-04"},
        {"DATE-OBS": "2021-13-04T00:00:00"},
        {"DATE-OBS": "2021-03-04T00:00:00", "TIMESYS": "LOCAL"},
    ],
)
def test_no_time_is_better_than_a_wrong_one(cards):
    assert time_of(fits_with(cards)) is None


@pytest.mark.parametrize("kind", ["JPEG", "PNG"])
@pytest.mark.parametrize(("clock", "zone"), [("22", None), ("17", "-05:00"), ("22", "   :  ")])
def test_exif_time_uses_its_zone_or_else_utc(kind, clock, zone):
    exif = Image.Exif()
    exif[0x8769] = {36867: f"2021:03:04 {clock}:05:06", 37521: "25"} | (
        {36881: zone} if zone else {}
    )
    Image.fromarray(PIXELS).save(file := io.BytesIO(), kind, exif=exif)
    assert time_of(file.getvalue()) == TIME


@pytest.mark.parametrize("suffix", ["png", "tiff", "fits"])
def test_a_written_time_reads_back(suffix, tmp_path):
    write_image(tmp_path / f"a.{suffix}", PIXELS, TIME)
    assert time_of(str(tmp_path / f"a.{suffix}")) == TIME


@pytest.mark.parametrize(
    ("name", "time_format"),
    [
        ("2019/cam2_2021-03-04_22_05_06.25_007.fits", "%Y-%m-%d_%H_%M_%S.%f"),
        ("20210304T230506.25+0100.fits", "%Y%m%dT%H%M%S.%f%z"),
    ],
)
def test_a_time_in_the_name_wins(name, time_format):
    check_time_format(time_format)
    assert time_of(fits_with({"DATE-OBS": "1999-01-01T00:00:00"}), time_format, name=name) == TIME


@pytest.mark.parametrize("name", ["dark.fits", "img_202134.fits"])
def test_a_name_without_the_time_says_so(name):
    with pytest.raises(UnreadableFrameError, match="holds no time like"):
        time_of(fits_with({}), "%Y%m%d", name=name)


@pytest.mark.parametrize("time_format", ["YYYY-MM-DD", "%H%M%S", "%Y%Y", "%Q"])
def test_a_format_that_gives_no_date_is_refused(time_format):
    with pytest.raises(StartrackError, match="year, month and day"):
        check_time_format(time_format)
