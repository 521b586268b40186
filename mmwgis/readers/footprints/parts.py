"""Parts refine their outline, and what starts above the stations leaves the street open.

    ┌───┐ tower: starts high, but stands on the podium, so it is kept
┌───┴───┴──┬──────┐
│  podium  ├──────┘ bridge: starts high with nothing under it, so it is left out
┴──────────┴─────────────
"""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools, Ints
from mmwgis.readers.footprints.repair import are_polygons, repair
from mmwgis.readers.footprints.tags import OPEN

RAISED = "starting above the stations"

_CRUMB_M2 = 0.5
_MOSTLY = 0.5
_NEARLY_ALL = 0.9


def refine(rows: GeoDataFrame, station_height_m: float) -> GeoDataFrame:
    """Return the rows with parts under their building's id, and cut to what blocks the street."""
    solid = (rows["left_out"] == "").to_numpy()
    raised = solid & (rows["base_m"] > station_height_m).to_numpy()
    if not (raised.any() or rows["part"].any()):
        return rows
    prisms = _Prisms(rows, raised)
    is_part = rows["part"].to_numpy()
    parts = np.flatnonzero(is_part & (solid | (rows["left_out"] == OPEN).to_numpy()))
    for outline, members in _families(prisms.shapes, np.flatnonzero(solid & ~is_part), parts):
        prisms.join(outline, members)
        parts = np.setdiff1d(parts, members)
    # A row tagged as both that is part of nothing is a building, and stands whole under its parts.
    bodies = parts[rows["outline"].to_numpy()[parts] & solid[parts]]
    for body, members in _families(prisms.shapes, bodies, np.setdiff1d(parts, bodies)):
        prisms.adopt(body, members)
    prisms.keep_what_is_carried()
    return prisms.to_rows()


def _families(shapes: Array, outlines: Ints, parts: Ints) -> list[tuple[int, Ints]]:
    """Return each outline with the parts that lie mostly in it, and in no better one."""
    part, outline = shapely.STRtree(shapes[outlines]).query(shapes[parts], "intersects")
    part, outline = parts[part], outlines[outline]
    shared_m2 = shapely.area(shapely.intersection(shapes[part], shapes[outline]))
    pairs = pd.DataFrame({"part": part, "outline": outline, "area": shapely.area(shapes[outline])})
    pairs = pairs[shared_m2 > _MOSTLY * shapely.area(shapes[part])]
    pairs = pairs.sort_values("area", kind="stable").drop_duplicates("part")
    return [(int(key), group.to_numpy()) for key, group in pairs.groupby("outline")["part"]]


class _Prisms:
    """The columns that refining changes."""

    def __init__(self, rows: GeoDataFrame, raised: Bools) -> None:
        self._rows, self._raised = rows, raised
        self.shapes = rows.geometry.to_numpy().copy()
        self._ids = rows["id"].to_numpy(dtype=object, copy=True)
        self._left_out = rows["left_out"].to_numpy(dtype=object, copy=True)
        self._materials = rows["material"].to_numpy(dtype=object, copy=True)
        self._heights_m = rows["height_m"].to_numpy()
        self._known = (rows["height_source"] != "default").to_numpy()
        self._height_from = np.arange(len(rows))
        self._replaced = np.zeros(len(rows), dtype=bool)

    def adopt(self, outline: int, parts: Ints) -> None:
        """Give parts their outline's id, and whatever else they do not state."""
        self._ids[parts] = self._ids[outline]
        self._materials[parts[pd.isna(self._materials[parts])]] = self._materials[outline]
        self._height_from[parts[~self._known[parts]]] = outline

    def join(self, outline: int, parts: Ints) -> None:
        """Make one building of an outline and the parts that refine it."""
        self.adopt(outline, parts)
        is_open = self._left_out[parts] != ""
        standing = parts[~is_open & ~self._raised[parts]]
        if not len(standing):
            return
        heights_m = self._heights_m[self._height_from]
        whole = self.shapes[outline]
        share = (shapely.union_all(self.shapes[standing]) & whole).area / whole.area
        # An outline bears the height of its highest part, which the gaps between parts lack.
        if share >= _NEARLY_ALL:
            lowest = standing[np.argmin(heights_m[standing])]
            if heights_m[lowest] < heights_m[outline]:
                self._height_from[outline] = self._height_from[lowest]
        # Where few parts stand on the ground, the outline is the body that carries the others.
        cut = parts if share >= _MOSTLY else standing
        rest = _without_crumbs(whole - shapely.union_all(self.shapes[cut]))
        lower = heights_m[cut] < self._heights_m[self._height_from[outline]]
        if rest is None:
            self._replaced[outline] = True
        elif lower.any() or len(cut) > len(standing):
            self.shapes[outline] = rest

    def keep_what_is_carried(self) -> None:
        """Cut each raised prism down to where something stands under it."""
        below = self.shapes[(self._left_out == "") & ~self._raised & ~self._replaced]
        tree = shapely.STRtree(below)
        for row in np.flatnonzero(self._raised & (self._left_out == "")):
            shape = self.shapes[row]
            carrier = shapely.union_all(below[tree.query(shape, "intersects")])
            if _without_crumbs(shape - carrier) is None and carrier.intersects(shape):
                continue
            if (carried := _without_crumbs(shape & carrier)) is None:
                self._left_out[row] = RAISED
            else:
                self.shapes[row] = carried

    def to_rows(self) -> GeoDataFrame:
        """Return the rows as they now are."""
        rows = self._rows.assign(id=self._ids, left_out=self._left_out, geometry=self.shapes)
        rows["material"] = pd.Series(self._materials, index=rows.index, dtype=object)
        for column in ("height_m", "height_source", "levels", "origin"):
            rows[column] = rows[column].to_numpy()[self._height_from]
        return rows[~self._replaced].set_crs(self._rows.crs)


def _without_crumbs(shape: shapely.Geometry) -> shapely.Geometry | None:
    """Drop the slivers that cutting leaves where two outlines nearly agree."""
    pieces = shapely.get_parts(shapely.get_parts(shape))
    pieces = pieces[are_polygons(pieces)]
    area_m2 = shapely.area(pieces)
    pieces = pieces[(area_m2 >= _CRUMB_M2) & (area_m2 >= 0.025 * shapely.length(pieces))]
    return repair(np.array([shapely.multipolygons(pieces)]))[0][0] if len(pieces) else None
