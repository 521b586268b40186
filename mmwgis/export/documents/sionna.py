"""A site as a Sionna RT scene: Mitsuba XML, with its meshes and its origin in a folder beside it.

Coordinates are metres along the working CRS's axes, from the middle of the area. Heights are
elevations where there is terrain.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis._report import muted, note, warn
from mmwgis._wording import counted
from mmwgis.export.documents.facts import station_table, user_heights_m
from mmwgis.export.folder import writing_file, writing_folder
from mmwgis.export.markup import render
from mmwgis.export.summary import write_json
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.geometry.site import Site
from mmwgis.radio.walls import MATERIALS, material_named, permittivity
from mmwgis.simulation.outcome import Outcome

_USUAL = "concrete"
_MOST_GROUND_STEPS = 500
_PLY_HEADER = """ply
format binary_little_endian 1.0
element vertex {}
property float x
property float y
property float z
element face {}
property list uchar int vertex_indices
end_header
"""


def write(outcome: Outcome, file: Path, *, force: bool) -> None:
    """Write `NAME.xml`, and the meshes and `scene.json` in `NAME_files`."""
    site, folder = outcome.site, file.with_name(f"{file.stem}_files")
    origin = np.append(np.reshape(site.grid.bounds, (2, 2)).mean(axis=0), 0)
    groups = site.buildings.groupby(_materials(outcome))
    meshes = {f"buildings-{name}": (name, prism_triangles(group)) for name, group in groups}
    meshes["ground"] = _USUAL, _ground_triangles(site)
    if site.trees is not None:
        warn("The scene has no trees: Sionna RT has no material that stands for foliage.")
    frequency_ghz, about = outcome.scenario.radio.frequency_ghz, _description(outcome, origin)
    text = render(
        "scene.xml",
        folder=folder.name,
        origin=about["origin"],
        shapes={shape: _material(name, frequency_ghz) for shape, (name, _) in meshes.items()},
    )
    with writing_file(file, force=force) as staged, writing_folder(folder, force=force) as staging:
        staged.write_bytes(text.encode())
        write_json(about, staging / "scene.json")
        for shape, (_, triangles) in meshes.items():
            (staging / f"{shape}.ply").write_bytes(_ply(triangles - origin))


def prism_triangles(buildings: GeoDataFrame) -> Floats:
    """Return (triangles, 3, 3) corners of the walls, roofs and raised undersides, facing out."""
    shapes = shapely.orient_polygons(shapely.remove_repeated_points(buildings.geometry.to_numpy()))
    ground_m, base_m, height_m = buildings[["ground_m", "base_m", "height_m"]].to_numpy(float).T
    low_m, high_m = ground_m + base_m, ground_m + height_m

    pieces = shapely.constrained_delaunay_triangles(shapes)
    pieces, owner = shapely.get_parts(pieces, return_index=True)
    flat = shapely.get_coordinates(shapely.orient_polygons(pieces)).reshape(-1, 4, 2)[:, :3]
    roofs = np.insert(flat, 2, high_m[owner, None], axis=2)
    undersides = np.insert(flat, 2, low_m[owner, None], axis=2)[base_m[owner] > 0, ::-1]

    polygons, building = shapely.get_parts(shapes, return_index=True)
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    feet, tops = (np.column_stack([points, z[building[polygon[ring]]]]) for z in (low_m, high_m))
    start = np.flatnonzero(np.diff(ring) == 0)
    walls = _halves(feet[start], feet[start + 1], tops[start + 1], tops[start])
    return np.concatenate([roofs, undersides, walls])


def _ground_triangles(site: Site) -> Floats:
    west, south, east, north = shapely.total_bounds([site.extent, *site.buildings.geometry])
    across = up = 2
    if site.ground is not None:
        steps = np.ceil(np.array([east - west, north - south]) / site.ground.grid.cell_m)
        across, up = np.minimum(steps, _MOST_GROUND_STEPS).astype(int) + 1
    x, y = np.meshgrid(np.linspace(west, east, across), np.linspace(south, north, up))
    nodes = np.dstack([x, y, site.ground_m(x, y)])
    corners = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
    return _halves(*(corner.reshape(-1, 3) for corner in corners))


def _halves(first: Floats, second: Floats, third: Floats, fourth: Floats) -> Floats:
    """Return the two triangles of each quadrilateral."""
    halves = np.stack([first, second, third], axis=1), np.stack([first, third, fourth], axis=1)
    return np.concatenate(halves)


def _ply(triangles: Floats) -> bytes:
    vertices, corners = np.unique(
        triangles.reshape(-1, 3).astype("<f4"), axis=0, return_inverse=True
    )
    faces = np.empty(len(triangles), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, corners.reshape(-1, 3)
    header = _PLY_HEADER.format(len(vertices), len(faces))
    return header.encode() + vertices.tobytes() + faces.tobytes()


def _materials(outcome: Outcome) -> pd.Series:
    buildings, default = outcome.site.buildings, outcome.scenario.walls.material
    texts = buildings["material"].fillna("") if "material" in buildings else [""] * len(buildings)
    names = [material_named(text) or material_named(default or "") for text in texts]
    if unknown := names.count(None):
        note(f"The scene makes {counted(unknown, 'footprint')} of no known material {_USUAL}.")
    return pd.Series([name or _USUAL for name in names], buildings.index, dtype=object)


def _material(name: str, frequency_ghz: float) -> dict[str, Any]:
    """Return ITU's name, or else the values that the run used: Sionna refuses to extrapolate."""
    if any(fit.low_ghz <= frequency_ghz <= fit.high_ghz for fit in MATERIALS[name]):
        return {"itu": name}
    with muted():
        eta = permittivity(name, frequency_ghz)
    return {
        "itu": None,
        "permittivity": eta.real,
        "conductivity": -eta.imag * frequency_ghz / 17.98,
    }


def _description(outcome: Outcome, origin: Floats) -> dict[str, Any]:
    site, users = outcome.site, outcome.users.assign(height_m=user_heights_m(outcome))

    def placed(points: GeoDataFrame, *columns: str) -> list[dict[str, Any]]:
        x, y = shapely.get_coordinates(points.geometry.to_numpy()).T
        places = np.column_stack([x, y, site.ground_m(x, y) + points["height_m"]]) - origin
        table = points[["id", *columns]].assign(position=places.round(3).tolist())
        return list(table.to_dict("records"))

    lon, lat = project_xy(origin[0], origin[1], site.crs, WGS84).round(9)
    mount = "antenna", "power_dbm", "sectors", "azimuth_deg", "tilt_deg"
    return {
        "origin": {
            "lat": lat,
            "lon": lon,
            "crs": site.crs.to_string(),
            "x": origin[0],
            "y": origin[1],
            "convergence_deg": site.convergence_deg,
        },
        "credit": site.credit,
        "frequency_ghz": outcome.scenario.radio.frequency_ghz,
        "stations": placed(station_table(outcome), *mount),
        "users": placed(users[~users["indoors"]]),
    }
