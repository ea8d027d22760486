"""The onboard program: pixels to spots, spots to stars, stars to attitude. No I/O."""
