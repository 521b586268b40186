"""A site's prisms as a Sionna RT scene, counted from the grid's north-west corner."""

import os
from collections.abc import Iterable
from ctypes.util import find_library
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis.export.documents.sionna import prism_triangles
from mmwgis.geometry.site import Site

# Sionna RT's CPU backend crashes with the LLVM 14 and 15 that Debian 12 has by default.
if llvm := find_library("LLVM-19"):
    os.environ.setdefault("DRJIT_LIBLLVM_PATH", llvm)

import mitsuba as mi
from sionna import rt


def prism_scene(site: Site, groups: Iterable[tuple[Any, GeoDataFrame]]) -> Any:
    """Return the walls and roofs of groups of buildings, each of one material, and no ground."""
    objects = []
    for number, (material, buildings) in enumerate(groups):
        corners = prism_triangles(buildings)
        vertices = _local(site, corners.reshape(-1, 3)).astype(np.float32)
        mesh = mi.Mesh(f"mesh-{number}", len(vertices), len(corners))
        parameters = mi.traverse(mesh)
        parameters["vertex_positions"] = vertices.ravel()
        parameters["faces"] = np.arange(len(vertices), dtype=np.uint32)
        parameters.update()
        objects.append(rt.SceneObject(mesh, f"walls-{number}", radio_material=material))
    scene = rt.load_scene()
    scene.edit(add=objects)
    return scene


def tune(scene: Any, frequency_ghz: float, polarization: str = "vertical") -> None:
    """Set the carrier, and isotropic antennas at both ends."""
    scene.frequency = frequency_ghz * 1e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization=polarization[0].upper()
    )


def add_radios(scene: Any, site: Site, kind: Any, points: GeoDataFrame, height_m: Floats) -> None:
    """Add transmitters or receivers, named by their kind and row."""
    flat = shapely.get_coordinates(points.geometry.to_numpy())
    places = np.column_stack([flat, np.broadcast_to(height_m, len(flat))])
    for row, place in enumerate(_local(site, places).tolist()):
        scene.add(kind(f"{kind.__name__}-{row}", place))


def _local(site: Site, points: Floats) -> Floats:
    """Return (n, 3) points in the scene's coordinates, which are small enough for float32."""
    return points - (site.grid.west_m, site.grid.north_m, 0)
