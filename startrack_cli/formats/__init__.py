"""All that is read or written: images, records, camera files, catalogues and artifacts."""
