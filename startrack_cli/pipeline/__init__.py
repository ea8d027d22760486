"""The onboard stages joined to files and databases, for the commands and the Python API."""
