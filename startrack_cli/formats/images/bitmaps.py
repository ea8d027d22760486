"""BMP, JPEG and PNG, through Pillow. Each plug-in is loaded only when its format turns up."""

from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageFile

from startrack_cli.core.arrays import Pixels
from startrack_cli.formats.images.grey import Plane, check_size
from startrack_cli.formats.images.times import exif_time, parse_time


def read_bmp(file: BinaryIO) -> Iterator[Plane]:
    from PIL.BmpImagePlugin import BmpImageFile

    yield Plane(decode(BmpImageFile(file)))


def read_jpeg(file: BinaryIO) -> Iterator[Plane]:
    from PIL.JpegImagePlugin import JpegImageFile

    image = JpegImageFile(file)
    image.draft("L", None)  # the stored luma, without decoding colour at all
    yield Plane(decode(image), exif_time(image) if "exif" in image.info else None)


def read_png(file: BinaryIO) -> Iterator[Plane]:
    from PIL.PngImagePlugin import PngImageFile

    def reopen() -> ImageFile.ImageFile:
        file.seek(0)
        return PngImageFile(file)

    image = PngImageFile(file)
    if raw_mode(image) == "LA;16B":
        pixels = _decode_as(image, "RGBA").view(">u2")  # the same four bytes a pixel
    elif is_deep_colour(image):
        pixels = decode_deep_colour(image, reopen)
    else:
        pixels = decode(image)
    time = parse_time(image.info.get("DATE-OBS"))
    yield Plane(pixels, time or (exif_time(image) if "exif" in image.info else None))


def decode(image: Image.Image) -> Pixels:
    """Grey values. Colour of 8 bits a channel becomes 8-bit luma, as JPEG stores it."""
    check_size(*image.size)
    is_grey = image.mode in ("L", "LA", "I", "F") or image.mode.startswith("I;16")
    return np.asarray(image if is_grey else image.convert("L"))


def raw_mode(image: ImageFile.ImageFile) -> str:
    """Pillow's name for the layout of the stored samples."""
    args = image.tile[0][3]
    return str(args[0] if isinstance(args, tuple) else args)


def is_deep_colour(image: ImageFile.ImageFile) -> bool:
    return image.mode in ("RGB", "RGBA") and ";16" in raw_mode(image)


def decode_deep_colour(
    image: ImageFile.ImageFile, reopen: Callable[[], ImageFile.ImageFile]
) -> Pixels:
    """Pillow keeps the high byte of 16-bit colour; told the other byte order, it keeps the low."""
    layout, order = raw_mode(image).replace("RGBa", "RGBA").split(";16")
    if order == "N":
        order = "L" if np.little_endian else "B"
    high = _decode_as(image, f"{layout};16{order}")
    low = _decode_as(reopen(), f"{layout};16{'L' if order == 'B' else 'B'}")
    pixels: Pixels = high.astype(np.uint16) << 8 | low
    return pixels


def _decode_as(image: ImageFile.ImageFile, mode: str) -> Pixels:
    check_size(*image.size)
    for index, tile in enumerate(image.tile):
        args = (mode, *tile[3][1:]) if isinstance(tile[3], tuple) else mode
        # Older releases of Pillow hold a tile as a plain tuple.
        make: Callable[..., Any] = getattr(tile, "_make", tuple)
        image.tile[index] = make((*tile[:3], args))
    return np.asarray(image)
