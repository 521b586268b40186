"""Heights from the Z of a layer's shapes, which may as well be the ground's elevation."""

from collections.abc import Iterator

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools, Floats
from mmwgis._report import warn
from mmwgis.readers.formats import solids
from mmwgis.readers.heights import UNIT_M

_LOWEST_M = 2.0
_HIGHEST_LOW_ROOF_M = 30.0


def top_m(frame: GeoDataFrame, unit: str) -> Floats:
    """Return each shape's highest Z."""
    return solids.z_ranges(frame.geometry.to_numpy())[1] * UNIT_M[unit]


def are_solids(shapes: Array, scale_m: float) -> Bools:
    """Tell which shapes are the faces of a body: they have walls, or a floor under a roof."""
    found = np.zeros(len(shapes), dtype=bool)
    for row in np.flatnonzero(shapely.has_z(shapes) & (shapely.get_num_geometries(shapes) > 1)):
        faces = shapely.get_parts(shapely.get_parts(shapes[row]))
        low, high = solids.z_ranges(faces)
        if len(faces) and np.fmax.reduce(high) > np.fmin.reduce(low):
            walled = (solids.are_upright(faces, scale_m) & (high > low)).any()
            found[row] = walled or _overlap(faces)
    return found


def heights(frame: GeoDataFrame, unit: str, base_m: Floats | None) -> Iterator[tuple[str, Floats]]:
    """Yield, with words for them, the heights that the shapes' Z gives beyond fair doubt."""
    shapes = frame.geometry.to_numpy()
    if not shapely.has_z(shapes).any():
        return
    low_m, high_m = (z * UNIT_M[unit] for z in solids.z_ranges(shapes))
    solid = are_solids(shapes, solids.unit_m(frame.crs))
    yield "the 3D shapes", np.where(solid, np.round(high_m - low_m, 6), np.nan)
    high_m = np.where(solid, np.nan, high_m)
    absolute = "altitudeMode" in frame and (frame["altitudeMode"] == "absolute").any()
    if "altitudeMode" in frame and frame["altitudeMode"].notna().any():  # KML says what Z means.
        relative = frame["altitudeMode"].astype(str).str.startswith("relative").to_numpy(dtype=bool)
        yield "the shapes' Z above ground", np.where(relative, high_m, np.nan)
        high_m = np.where(relative, np.nan, high_m)
    known = high_m > 0
    if not known.any():
        return
    span = f"{high_m[known].min():.0f} to {high_m[known].max():.0f} m"
    if base_m is not None:
        if np.mean((high_m - base_m)[known] > _LOWEST_M) > 0.5:
            yield "the shapes' Z less the ground's", np.round(high_m - base_m, 6)
    elif not absolute and _like_heights(shapes[known], high_m[known]):
        warn(
            f"The footprints' Z ({span}) was taken as height above ground. If it is above sea "
            "level, the buildings are too high by the ground's elevation."
        )
        yield "the shapes' Z", high_m
    else:
        warn(
            f"The footprints' Z ({span}) looks like an elevation and was not used. "
            "If it is height above ground, add --height-column Z."
        )


def _overlap(faces: Array) -> bool:
    plans = shapely.make_valid(shapely.force_2d(faces))
    return bool(shapely.area(plans).sum() > 1.5 * shapely.union_all(plans).area)


def _like_heights(shapes: Array, z_m: Floats) -> bool:
    """Heights start near the ground and jump from house to house; the ground does neither."""
    centres = shapely.centroid(shapes)
    one, neighbour = shapely.STRtree(centres).query_nearest(centres, exclusive=True)
    if not len(one):
        return False
    jump_m = np.mean(np.abs(z_m[one] - z_m[neighbour]))
    rough = jump_m >= max(_LOWEST_M, 0.15 * np.median(z_m))
    return bool(rough and np.percentile(z_m, 5) <= _HIGHEST_LOW_ROOF_M)
