"""A scenario in, its outcome out: the prepared site, the table of rasters and a run."""
