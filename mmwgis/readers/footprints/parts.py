"""Parts refine their outline, and what starts above the ground leaves the street open.

    ┌───┐ tower: starts high, but stands on the podium, so it is filled down
┌───┴───┴──┬──────┐
│  podium  ├──────┘ bridge: starts high with nothing under it, so it keeps its base
┴──────────┴─────────────
"""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Ints
from mmwgis.geometry.shapes import are_polygons, repair
from mmwgis.readers.footprints.tags import OPEN, PERHAPS_UNDERGROUND, UNDERGROUND

_SLIVER_M2 = 0.5
_MOSTLY = 0.5
_NEARLY_ALL = 0.9
_THINNEST_TOWER_M = 9.0  # A footbridge or a roof is thinner.
_ROOF_FROM = 0.75
"""A part that starts above this share of its building's height is a roof on the outline."""


def refine(rows: GeoDataFrame, storey_m: float) -> GeoDataFrame:
    """Return the rows with parts under their building's id, and a base only where they overhang."""
    rows = _with_podiums(rows)
    solid = (rows["left_out"] == "").to_numpy()
    if not ((rows["base_m"] > 0).any() or rows["part"].any()):
        return rows
    prisms = _Prisms(rows)
    is_part = rows["part"].to_numpy()
    parts = np.flatnonzero(is_part & (solid | (rows["left_out"] == OPEN).to_numpy()))
    for outline, members in _parts_by_outline(
        prisms.shapes, np.flatnonzero(solid & ~is_part), parts
    ):
        prisms.join(outline, members)
        parts = np.setdiff1d(parts, members)
    # A row tagged as both that is part of nothing is a building, and stands whole under its parts.
    bodies = parts[rows["outline"].to_numpy()[parts] & solid[parts]]
    for body, members in _parts_by_outline(prisms.shapes, bodies, np.setdiff1d(parts, bodies)):
        prisms.adopt(body, members)
    rows = _fill_down(prisms.to_rows())
    too_low = (rows["base_m"] > 0) & (rows["height_m"] <= rows["base_m"])
    return rows.assign(height_m=rows["height_m"].mask(too_low, rows["base_m"] + storey_m))


def _with_podiums(rows: GeoDataFrame) -> GeoDataFrame:
    """Take back what seemed underground but is all that carries a tower, as high as its base."""
    doubtful = np.flatnonzero(rows["left_out"] == PERHAPS_UNDERGROUND)
    if not len(doubtful):
        return rows
    rows = rows.assign(left_out=rows["left_out"].replace(PERHAPS_UNDERGROUND, UNDERGROUND))
    shapes, base_m = rows.geometry.to_numpy(), rows["base_m"].to_numpy()
    solid = (rows["left_out"] == "").to_numpy()
    thick = rows["height_m"] - base_m >= _THINNEST_TOWER_M
    towers = np.flatnonzero(solid & (base_m > 0) & thick)
    for _, carried in _parts_by_outline(shapes, np.flatnonzero(solid & (base_m == 0)), towers):
        towers = np.setdiff1d(towers, carried)
    for podium, carried in _parts_by_outline(shapes, doubtful, towers):
        columns = ["left_out", "height_m", "height_source", "origin"]
        values = ["", base_m[carried].min(), "height", "the base of a tower on it"]
        rows.loc[rows.index[podium], columns] = values
    return rows


def _fill_down(rows: GeoDataFrame) -> GeoDataFrame:
    """Split each raised prism into the share that another carries and the share that overhangs."""
    shapes, base_m = rows.geometry.to_numpy(), rows["base_m"].to_numpy()
    solid = (rows["left_out"] == "").to_numpy()
    standing = shapes[solid & (base_m == 0)]
    tree = shapely.STRtree(standing)
    pieces = [[pair] for pair in zip(shapes, base_m, strict=True)]
    for row in np.flatnonzero(solid & (base_m > 0) & ~rows["written"].to_numpy()):
        shape = shapes[row]
        carrier = shapely.union_all(standing[tree.query(shape, "intersects")])
        overhang, carried = _without_slivers(shape - carrier), _without_slivers(shape & carrier)
        if overhang is None and carrier.intersects(shape):
            pieces[row] = [(shape, 0.0)]
        elif carried is not None:
            pieces[row] = [(carried, 0.0), (overhang, base_m[row])]
    split = rows.iloc[np.repeat(np.arange(len(rows)), [len(own) for own in pieces])]
    outlines, bases_m = zip(*(piece for own in pieces for piece in own), strict=True)
    split = split.reset_index(drop=True).assign(base_m=bases_m)
    return split.set_geometry(list(outlines), crs=rows.crs)


def _parts_by_outline(shapes: Array, outlines: Ints, parts: Ints) -> list[tuple[int, Ints]]:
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

    def __init__(self, rows: GeoDataFrame) -> None:
        self._rows = rows
        self._bases_m = rows["base_m"].to_numpy(dtype=float, copy=True)
        self.shapes = rows.geometry.to_numpy().copy()
        self._ids = rows["id"].to_numpy(dtype=object, copy=True)
        self._left_out = rows["left_out"].to_numpy()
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
        solid = parts[self._left_out[parts] == ""]
        heights_m = self._heights_m[self._height_from]
        top_m = heights_m[outline] if self._known[outline] else heights_m[parts].max()
        standing = solid[self._bases_m[solid] == 0]
        storeys = solid[self._bases_m[solid] < _ROOF_FROM * top_m]
        whole = self.shapes[outline]
        share, storeys_share = (
            (shapely.union_all(self.shapes[some]) & whole).area / whole.area if len(some) else 0.0
            for some in (standing, storeys)
        )
        # An outline bears the height of its highest part, which the gaps between parts lack.
        if share >= _NEARLY_ALL:
            lowest = standing[np.argmin(heights_m[standing])]
            if heights_m[lowest] < heights_m[outline]:
                self._height_from[outline] = self._height_from[lowest]
        if share >= _MOSTLY:
            cut = parts
        elif storeys_share >= _NEARLY_ALL:  # A building on columns.
            cut = parts
            self._bases_m[outline] = self._bases_m[np.setdiff1d(storeys, standing)].min()
        elif len(standing):  # The outline is the body that carries the other parts.
            cut = standing
        else:
            return
        rest = _without_slivers(whole - shapely.union_all(self.shapes[cut]))
        lower = heights_m[cut] < self._heights_m[self._height_from[outline]]
        if rest is None:
            self._replaced[outline] = True
        elif lower.any() or len(cut) > len(standing):
            self.shapes[outline] = rest

    def to_rows(self) -> GeoDataFrame:
        """Return the rows as they now are."""
        rows = self._rows.assign(id=self._ids, base_m=self._bases_m, geometry=self.shapes)
        rows["material"] = pd.Series(self._materials, index=rows.index, dtype=object)
        for column in ("height_m", "height_source", "levels", "origin"):
            rows[column] = rows[column].to_numpy()[self._height_from]
        return rows[~self._replaced].set_crs(self._rows.crs)


def _without_slivers(shape: shapely.Geometry) -> shapely.Geometry | None:
    """Drop the slivers that cutting leaves where two outlines nearly agree."""
    pieces = shapely.get_parts(shapely.get_parts(shape))
    pieces = pieces[are_polygons(pieces)]
    area_m2 = shapely.area(pieces)
    pieces = pieces[(area_m2 >= _SLIVER_M2) & (area_m2 >= 0.025 * shapely.length(pieces))]
    return repair(np.array([shapely.multipolygons(pieces)]))[0][0] if len(pieces) else None
