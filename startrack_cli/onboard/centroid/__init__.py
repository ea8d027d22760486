"""Pixels in, spots out. Each method has `detect(pixels, max_spots, parameters)`.

The pixels are uint8 or uint16. It returns the spots, best first, and those that it passed over.
"""

from startrack_cli.onboard.methods import MethodTable

METHODS = MethodTable(__name__, "windowed", ("windowed", "cluster", "rle", "peaks", "adaptive"))
