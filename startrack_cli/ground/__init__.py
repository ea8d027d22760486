"""The ground program: catalogues in, artifacts out."""
