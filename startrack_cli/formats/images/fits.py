"""FITS images, with rows in the order stored."""

import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, BinaryIO

import numpy as np

from startrack_cli.core.arrays import Pixels
from startrack_cli.core.errors import UnreadableFrameError
from startrack_cli.formats.images.grey import Plane, check_size
from startrack_cli.formats.images.times import MJD_ZERO, parse_time, to_utc

# Extensions that describe the picture beside them.
NOT_PICTURES = re.compile(
    r"ERR|DQ|MASK|BPM|VAR|UNCERT|WEIGHT|WHT|SIGMA|FLAG|QUALITY|THUMB|PREVIEW|PSF|WCSDVARR|D2IM|ICC"
)
MAX_MJD = 100_000  # the year 2132


def read_fits(file: BinaryIO) -> Iterator[Plane]:
    """Every plane of every image, in the primary array or in extensions."""
    from astropy.io import fits

    _check_axis_count(file)
    with fits.open(file, memmap=False, do_not_scale_image_data=True) as units:
        images = [unit for unit in units if unit.is_image and len(getattr(unit, "shape", ())) >= 2]
        images = [unit for unit in images if not NOT_PICTURES.search(unit.name.upper())] or images
        if not images or not all(math.prod(unit.shape) > 0 for unit in images):
            raise UnreadableFrameError("is a FITS file with no image, or cut short; check it")
        for unit in images:
            check_size(unit.shape[-1], unit.shape[-2])
            time = _time(unit.header) or _time(units[0].header)
            if _is_colour(unit):
                planes = [_physical(unit.section[index], unit.header) for index in range(3)]
                yield Plane(np.stack(planes, axis=-1), time, len(images) == 1)
                continue
            count = math.prod(unit.shape[:-2])
            for plane in range(count):
                index = tuple(map(int, np.unravel_index(plane, unit.shape[:-2])))
                pixels = _physical(unit.section[(*index, slice(None), slice(None))], unit.header)
                # The header dates the start of a cube, not its later planes.
                yield Plane(pixels, None if plane else time, len(images) == count == 1)
        _check_end(file, units.fileinfo(len(units) - 1))


def _check_end(file: BinaryIO, last_unit: dict[str, Any]) -> None:
    """astropy passes over an extension whose header is cut, which would lose a frame unsaid."""
    file.seek(last_unit["datLoc"] + last_unit["datSpan"])
    if file.read(8) == b"XTENSION":
        raise EOFError("its last extension is cut short")


def _check_axis_count(file: BinaryIO) -> None:
    """The standard allows 999 axes; astropy would loop over any number that a header states."""
    if re.search(rb"NAXIS   = *[0-9]{4}", file.read(2880)):
        raise ValueError("its header states too many axes")
    file.seek(0)


def _is_colour(unit: Any) -> bool:
    marks = (str(unit.header.get(key, "")).upper() for key in ("CTYPE3", "COLORSPC", "CSPACE"))
    return unit.shape[:-2] == (3,) and any("RGB" in mark for mark in marks)


def _physical(stored: Pixels, header: Any) -> Pixels:
    """Apply BSCALE, BZERO and BLANK, keeping 16-bit unsigned data as integers."""
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    integers = stored.dtype.kind in "iu"
    # BLANK has no meaning for floating-point data, though some writers leave it in.
    blank = stored == header["BLANK"] if integers and "BLANK" in header else np.False_
    if not blank.any():
        if (scale, zero) == (1, 0):
            return stored
        if (scale, zero, stored.dtype.kind, stored.dtype.itemsize) == (1, 32768, "i", 2):
            return stored.astype(np.uint16) ^ np.uint16(32768)
    exact = np.float32 if stored.dtype.itemsize <= 2 and scale == 1 else np.float64
    values: Pixels = stored.astype(exact) * scale + zero
    values[blank] = np.nan
    return values


def _time(header: Any) -> datetime | None:
    from astropy.io.fits import VerifyError

    try:
        date = str(header.get("DATE-OBS") or header.get("DATE_OBS") or header.get("DATE-BEG"))
        clock = header.get("TIME-OBS") or header.get("UT") or header.get("UTSTART")
        time = parse_time(date) or parse_time(f"{date.strip()}T{str(clock).strip()}")
        mjd, scale = header.get("MJD-OBS"), str(header.get("TIMESYS", "UTC"))
    except VerifyError:
        return None
    if time is None and isinstance(mjd, float) and 0 < mjd < MAX_MJD:
        time = MJD_ZERO + timedelta(days=mjd)
    return time and to_utc(time, scale)
