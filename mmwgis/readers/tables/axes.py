"""Which columns of a table hold its coordinates."""

from typing import NamedTuple

from mmwgis.readers.tables import columns
from mmwgis.readers.tables.columns import key, keys, words

_FAMILIES = (
    (columns.LONGITUDES, columns.LATITUDES),
    (columns.XS, columns.YS),
    (columns.EASTINGS, columns.NORTHINGS),
)
_FILLERS = keys(
    "deg degree degrees dec decimal dd dms grad wgs 84 4326 epsg gps geo utm m ft coord coords "
    "coordinate koord koordinate coordonnée coordenada point pos position geographische"
)
_COMPASS = keys("n e s w")
_RUN_TOGETHER = (("longitude", "latitude"), ("long", "lat"), ("lon", "lat"), ("lng", "lat"))


class Pair(NamedTuple):
    """Two columns that may be x and y. Of rank 0, they are named as nothing else."""

    rank: int
    x: str
    y: str


def coordinate_pairs(names: list[str]) -> list[Pair]:
    """Return the columns that pair off, as `lon`, `lat` or `centrLon`, `centrLat` do."""
    found = [(name, axis) for name in names if (axis := _axis(name))]
    return sorted(
        (
            Pair(2 if qualifier else 0, x, y)
            for x, (x_side, family, qualifier) in found
            for y, (y_side, *kind) in found
            if (x_side, y_side) == (0, 1) and kind == [family, qualifier]
        ),
        key=lambda pair: pair.rank,
    )


def is_place(name: str) -> bool:
    """Tell whether a column may hold whole positions, as WKT or as two numbers."""
    return key(name) in columns.PLACES or key(name, _FILLERS) in columns.PLACES


def may_locate(name: str) -> bool:
    """Tell whether a column may hold a position or half of one."""
    return is_place(name) or _axis(name) is not None


def _axis(name: str) -> tuple[int, int, str] | None:
    """Return 0 for x or 1 for y, the family of names, and what else the name says."""
    parts = [word for word in words(name) if word not in _FILLERS]
    for family, sides in enumerate(_FAMILIES):
        for side, known in enumerate(sides):
            if "".join(parts) in known:
                return side, family, ""
            if not known.isdisjoint(parts):
                return side, family, "".join(w for w in parts if w not in known | _COMPASS)
    whole = "".join(parts)
    for spellings in _RUN_TOGETHER:
        for side, spelling in enumerate(spellings):
            if whole.endswith(spelling) or whole.startswith(spelling):
                return side, 0, whole.replace(spelling, "")
    return None
