"""A star tracker: pictures of the night sky go in, the camera's attitude comes out."""

__version__ = "0.1.0"
