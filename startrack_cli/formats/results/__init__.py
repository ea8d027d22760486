"""A run's frames as text, in the formats that other programs read."""
