"""Where fibre is: points, lines or the outline of an exchange, with any capacity."""

from dataclasses import replace

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._report import warn
from mmwgis._wording import counted, quoted
from mmwgis.errors import InputError
from mmwgis.geometry.site import Site
from mmwgis.readers.columns import Column, keys
from mmwgis.readers.positions import Region, find_positions, locate, shapes_in, why_none
from mmwgis.readers.tables import Table

_CAPACITY = Column(
    "capacity_mbps",
    "the capacity, with its unit",
    (
        "(capacity|bandwidth|rate|speed)?[mg](bps|bits)",
        ("capacity|bandwidth|rate|speed", r"[\d., ]+[mg](b.*)?"),
    ),
    keys("max port uplink"),
    hint="capacit|bandwidth|kapazit",
    setting="capacity_column",
    units={
        prefix + ending: mbps
        for prefix, mbps in (("m", 1), ("g", 1000))
        for ending in ("bps", "bit/s", "b/s", "bit", "b", "be", "")
    },
    span=(1e-3, 1e9),
)


def fibre_of(table: Table, site: Site) -> GeoDataFrame:
    """Return the shapes on the site, with `capacity_mbps` where the table gives one."""
    if not len(table):
        raise InputError(f"{table.name} holds no fibre: it has no rows under its header.")
    positions, region = find_positions(table, site.crs), Region.of_extent(site.extent, site.crs)
    if positions.shapes is None or not (shapely.get_type_id(positions.shapes) > 0).any():
        xy, on_site = locate(table, positions, region)
        shapes = shapely.points(*xy)
    else:
        shapes = shapely.force_2d(shapes_in(table, positions, region))
        if not (on_site := shapely.intersects(site.extent, shapes)).any():
            raise InputError(why_none(table, positions, region))
    beyond = int(np.sum(~on_site & (shapely.get_num_coordinates(shapes) > 0)))
    table = replace(table, shapes=shapes).only(on_site).belonging()
    column = table.find(_CAPACITY)
    mbps = table.numbers(column, _CAPACITY, optional=True) if column else np.nan
    origin = f"capacity from {quoted(column)}" if column else ""
    table.say_read(counted(len(table), "place") + " of fibre", origin)
    if beyond and not shapely.length(table.geometry).any():
        warn(f"{table.name}: {counted(beyond, 'point')} outside the site cannot be used.")
    return GeoDataFrame(
        {"capacity_mbps": mbps}, range(len(table)), geometry=table.geometry, crs=site.crs
    )
