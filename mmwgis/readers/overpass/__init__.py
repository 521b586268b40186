"""Downloads from OpenStreetMap's Overpass API."""
