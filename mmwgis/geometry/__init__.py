"""The model of a place: site, grid, ground and open ground. No files and no settings."""
