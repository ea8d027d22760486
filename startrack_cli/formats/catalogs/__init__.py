"""Star catalogues in: the bundled one, the standard files and users' own tables."""

from startrack_cli.formats.catalogs.reading import read_catalog

__all__ = ["read_catalog"]
