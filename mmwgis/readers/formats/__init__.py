"""One reader for each family of vector files."""
