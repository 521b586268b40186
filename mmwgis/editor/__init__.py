"""Change stations by hand: the engine, and the server and page of `mmwgis edit`."""
