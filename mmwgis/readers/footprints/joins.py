"""Heights that another layer or table of the same source holds, joined on an id."""

from collections.abc import Iterable

import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._report import note, warn
from mmwgis._wording import listed
from mmwgis.geometry.shapes import are_solids
from mmwgis.readers.columns import find_column
from mmwgis.readers.footprints import names, tags
from mmwgis.readers.formats.city_model import MODEL_HEIGHT
from mmwgis.readers.numbers import cell_text, parse_heights_m

_NEARLY_ALL = 0.9


def with_joined_heights(
    frame: GeoDataFrame, others: Iterable[tuple[str, pd.DataFrame]], wanted: str | None, label: str
) -> GeoDataFrame:
    """Return footprints with the columns that give them heights, if they have none of their own.

    `wanted` is the column, or the two, that the user named.
    """
    if not len(frame) or MODEL_HEIGHT in frame or tags.is_from_osm(frame):
        return frame
    if (
        not _lacking(names.filled_columns(frame), wanted)
        or are_solids(frame.geometry.to_numpy()[:20], 1).any()
    ):
        return frame
    joined, said, hints = frame, [], []
    for name, other in others:
        mine, theirs = names.filled_columns(joined), names.filled_columns(other)
        helps = _lacking(list(dict.fromkeys(mine + theirs)), wanted) < _lacking(mine, wanted)
        alike = names.suggestive(column for column in theirs if column not in mine)
        if (helps or alike) and (match := _matched(frame, other)):
            rows, on = match
            hints += [f"{listed(alike)} of {name}"] * bool(alike)
            if helps:
                joined = joined.assign(**{c: rows[c].to_numpy() for c in theirs if c not in mine})
                said.append(f"{name} on `{on}`")
        if not _lacking(names.filled_columns(joined), wanted):
            note(f"{label}: for the heights, joined {' and '.join(said)}.")
            return joined
    if hints and not names.find(frame.columns, names.LEVELS):
        warn(
            f"{label}: {hints[0]} is not used. If it holds heights, name it with --height-column "
            "NAME, or two elevations with --height-column TOP-BASE."
        )
    return frame


def _lacking(columns: list[str], wanted: str | None) -> int:
    """Count the columns that are still needed to give heights."""
    if wanted is not None:
        halves = [wanted] if find_column(columns, wanted) else wanted.split("-", 1)
        return sum(find_column(columns, half) is None for half in halves)
    if names.find(columns, names.HEIGHT):
        return 0
    return (not names.tops(columns)) + (not names.bases(columns))


def _matched(frame: GeoDataFrame, other: pd.DataFrame) -> tuple[pd.DataFrame, str] | None:
    """Return the other's row for each footprint, the highest of several, and the shared id."""
    if tops := names.find(other.columns, names.HEIGHT) + names.tops(other.columns):
        other = other.iloc[(-parse_heights_m(other[tops[0]])).argsort(kind="stable")]
    pairs = [
        (mine, theirs)
        for mine in names.ids(frame.columns)
        for theirs in names.ids(other.columns)
        if names.bare_key(mine) == names.bare_key(theirs) or names.is_building_id(theirs)
    ]
    shared = [c for c in names.own_columns(frame) if c in other and frame[c].astype(str).is_unique]
    pairs += [(column, column) for column in shared if frame[column].dtype.kind != "f"]
    # A row counter agrees with any other, so ids that say they are a building's come first.
    for mine, theirs in sorted(pairs, key=lambda p: (not names.is_building_id(p[1]), p[0] != p[1])):
        keys, own = other[theirs].map(cell_text), frame[mine].map(cell_text)
        found = (own.isin(keys) & (own != "")).to_numpy()
        rows = other.set_axis(keys)[~keys.duplicated().to_numpy()].reindex(own.where(found))
        # A plain table with several rows for a building lists things on it, such as antennas.
        listing = (
            not isinstance(other, GeoDataFrame) and keys[keys.isin(own[found])].duplicated().any()
        )
        if found.mean() >= 0.5 and not listing and _are_the_same(frame[found], rows[found]):
            return rows, mine
    return None


def _are_the_same(frame: GeoDataFrame, rows: pd.DataFrame) -> bool:
    """Tell whether rows with shapes lie where their footprints do."""
    if not isinstance(rows, GeoDataFrame):
        return True
    shapes = rows.geometry.to_crs(frame.crs).to_numpy()
    near = shapely.intersects(shapely.envelope(shapes), frame.envelope.to_numpy())
    return bool(near.mean() >= _NEARLY_ALL)
