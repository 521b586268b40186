"""Sizes past which mmwgis refuses at once. Each lies well above what a real city needs."""

MAX_UNPACKED_BYTES = 16 * 2**30
MAX_SWELLING = 200
"""How many times its own size an archive may unpack to, once past `FREE_SWELLING_BYTES`."""
FREE_SWELLING_BYTES = 128 * 2**20
MAX_ARCHIVE_MEMBERS = 50_000
MAX_JSON_BYTES = 512 * 2**20
"""Of CityJSON, an Overpass reply, KML or DXF, which are read in one piece."""
MAX_VERTICES = 20_000_000
MAX_CELLS = 400_000_000
MAX_EDITED_CELLS = 10_000_000
"""The editor holds every cell, and every station's paths to them, in memory."""
MAX_SITE_SIDE_M = 100_000
MAX_FETCH_KM2 = 100
MAX_STATIONS = 100_000
MAX_USERS = 2_000_000
MAX_COVERED_PAIRS = 400_000_000
"""Of a candidate and a searched cell that it covers; `plan` holds them all in memory."""
