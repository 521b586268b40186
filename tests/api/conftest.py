from tests.support.overpass import overpass  # noqa: F401
