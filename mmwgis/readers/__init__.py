"""Users' files in; GeoDataFrames in a metric CRS and the grid out. Only this room reads."""
