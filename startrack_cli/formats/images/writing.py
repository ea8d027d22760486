"""Write grey pictures, with every value kept."""

from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import ExifTags, Image

from startrack_cli.core.arrays import Pixels
from startrack_cli.core.errors import StartrackError
from startrack_cli.formats.atomic import whole_file
from startrack_cli.formats.images.grey import to_grey
from startrack_cli.formats.images.times import fits_time

FORMATS = {
    ".bmp": "BMP",
    ".png": "PNG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".pgm": "PGM",
    ".fits": "FITS",
    ".fit": "FITS",
    ".fts": "FITS",
    ".npy": "NumPy",
}
MOST_BITS = {"BMP": 8, "PNG": 16, "PGM": 16, "TIFF": 32}  # 32 and 64 are floating point


def write_image(path: Path | str, pixels: Pixels, time: datetime | None = None) -> None:
    """The extension chooses the format. FITS, PNG and TIFF keep the time."""
    path, pixels = Path(path), to_grey(pixels)
    kind = FORMATS.get(path.suffix.lower())
    if kind is None:
        raise StartrackError(f"{path}: unknown image type; end it in one of {', '.join(FORMATS)}")
    if pixels.itemsize * 8 > MOST_BITS.get(kind, 64):
        raise StartrackError(f"{path}: {kind} cannot hold {pixels.dtype} pixels; write FITS")
    stamp = None if time is None else fits_time(time)
    with whole_file(path) as scratch, scratch.open("wb") as file:
        if kind == "NumPy":
            np.save(file, pixels)
        elif kind == "PGM":
            file.write(b"P5\n%d %d\n%d\n" % (*pixels.shape[::-1], 256**pixels.itemsize - 1))
            file.write(pixels.astype(pixels.dtype.newbyteorder(">")).tobytes())
        elif kind == "FITS":
            _write_fits(file, pixels, stamp)
        else:
            Image.fromarray(pixels).save(file, kind, **_time_options(kind, stamp))


def _write_fits(file: BinaryIO, pixels: Pixels, stamp: str | None) -> None:
    from astropy.io import fits

    unit = fits.PrimaryHDU(pixels.copy())  # astropy swaps bytes in place while it writes
    if stamp:
        unit.header["DATE-OBS"], unit.header["TIMESYS"] = stamp, "UTC"
    unit.writeto(file)


def _time_options(kind: str, stamp: str | None) -> dict[str, Any]:
    if stamp and kind == "PNG":
        from PIL.PngImagePlugin import PngInfo

        text = PngInfo()
        text.add_text("DATE-OBS", stamp)
        return {"pnginfo": text}
    if stamp and kind == "TIFF":
        whole, _, fraction = stamp.replace("-", ":").replace("T", " ").partition(".")
        tags = ExifTags.Base
        return {"tiffinfo": {tags.DateTimeOriginal: whole, tags.SubsecTimeOriginal: fraction}}
    return {}
