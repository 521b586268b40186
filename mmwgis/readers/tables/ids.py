"""The names of a table's rows: as typed, and made unique where they are not."""

from collections import Counter

from mmwgis._report import warn
from mmwgis._wording import listed, quoted
from mmwgis.readers.tables.columns import NAMES, key, keys
from mmwgis.readers.tables.table import Table

_THINGS = keys("station site bs cell node candidate user ue client customer pole mast")
_OWN_IDS = keys("id identifier identifiant kennung ид")
_COUNTERS = keys("fid oid gid objectid ogc_fid uuid globalid")
_ASSETS = keys("facilityid assetid osm_id ref")
_NOT_A_NAME = 6


def id_rank(column: str) -> int:
    """Say how surely a column names the rows: 0 is surest."""
    name = key(column)
    thing = next((thing for thing in _THINGS if name.startswith(thing)), None)
    rest = None if thing is None else name.removeprefix(thing)
    tests = (name in _OWN_IDS, rest == "id", rest == "" or rest in NAMES, name in NAMES)
    ranks = (*tests, name in _ASSETS, name in _COUNTERS)
    return ranks.index(True) if any(ranks) else _NOT_A_NAME


def may_name(column: str) -> bool:
    """Tell whether a column may name the rows."""
    return id_rank(column) < _NOT_A_NAME


def find_id_column(table: Table, wanted: str | None) -> str | None:
    """Return the named column, else `id`, else the likeliest one, preferably without repeats."""
    if wanted is not None:
        return table.named(wanted, "id_column") if wanted else None
    likely = [c for c in sorted(filter(may_name, table.columns), key=id_rank) if any(table.text(c))]
    for column in likely:
        cells = table.text(column)
        if id_rank(column) <= 1 or (all(cells) and len(set(cells)) == len(cells)):
            return column
    return likely[0] if likely else None


def read_ids(table: Table, column: str | None, numbers: list[int]) -> list[str]:
    """Return an id for each row. A row without one gets a letter and its number, such as `s7`."""
    made_up = [f"{table.what[0]}{number}" for number in numbers]
    if column is None:
        return made_up
    typed = table.labels(column)
    unclaimed, taken, uses = set(typed) - {""}, set(typed), Counter[str]()
    ids, changed = [], []
    for label, fallback in zip(typed, made_up, strict=True):
        name = stem = label or fallback
        if label in unclaimed:
            unclaimed.remove(label)
        else:
            while name in taken:
                uses[stem] += 1
                name = f"{stem}#{uses[stem] + 1}"
            taken.add(name)
            changed.append(name)
        ids.append(name)
    if changed:
        warn(
            f"{table.name}: empty or repeated ids in column {quoted(column)} became "
            f"{listed(changed)}. Name another column with --set {table.what}.id_column=NAME."
        )
    return ids
