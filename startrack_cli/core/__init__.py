"""Geometry, rotations, the camera model, the k-vector and the data types."""
