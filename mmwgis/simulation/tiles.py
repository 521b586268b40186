"""One tile of the rasters. It needs no other tile and no file, so any machine can paint it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._threads import thread_map
from mmwgis.allocation.channel import build_channel
from mmwgis.allocation.heatmaps import one_more_user, strongest
from mmwgis.allocation.schemes import Allocation
from mmwgis.radio.equipment import Radio
from mmwgis.radio.link import link_rates_mbps, to_db
from mmwgis.simulation.layout import Layout
from mmwgis.simulation.nearest import Crowd, nearest_rows
from mmwgis.simulation.outcome import (
    LOS_DIRECT,
    LOS_NO_PATH,
    LOS_NODATA,
    LOS_REFLECTED_ONLY,
    SERVER_NODATA,
    SERVER_NONE,
)
from mmwgis.tracing.paths import Paths
from mmwgis.tracing.receivers import Receivers
from mmwgis.tracing.tracer import trace

Tile = tuple[tuple[slice, slice], Bools]
"""A window of the grid, and which of its cells are outdoors."""


@dataclass(frozen=True, eq=False)
class Painter:
    """What all tiles have in common.

    Attributes:
        layout: The stations.
        radio: Their radio model.
        allocations: By scheme.
        users: Those outdoors, in the mesh's plane.
        threads: For the work within a tile.
    """

    layout: Layout
    radio: Radio
    allocations: Mapping[str, Allocation]
    users: Crowd
    threads: int | None

    @property
    def nodata(self) -> dict[str, np.generic]:
        """Each raster's value indoors, which has that raster's type, by file stem."""
        kinds = ("sinr_db", "rate_mbps", "allocated_sinr_db", "allocated_rate_mbps")
        stems = [f"{mac}_{kind}" for mac in self.allocations for kind in kinds]
        if self.radio.uplink_power_mw is not None:
            stems.append("uplink_snr_db")
        return {
            "snr_db": np.float32(np.nan),
            "los": np.uint8(LOS_NODATA),
            "best_server": np.int32(SERVER_NODATA),
            **dict.fromkeys(stems, np.float32(np.nan)),
        }


def paint_tile(painter: Painter, tile: Tile) -> tuple[dict[str, Array], dict[str, int]]:
    """Return a tile's share of each raster, and how many of its cells count towards each share."""
    window, outdoors = tile
    scene = painter.layout.scene
    receivers = scene.receivers(np.flatnonzero(outdoors), window)
    reach = reaching(painter.layout.lit, receivers)
    launches = [painter.layout.launches[station] for station in reach]
    traced = trace(scene, launches, receivers, painter.threads)
    rasters = {stem: np.full(outdoors.shape, value) for stem, value in painter.nodata.items()}

    def paint_band(band: range) -> dict[str, int]:
        chosen = traced.receivers_in(band)
        paths = traced.paths(band, points=painter.radio.needs_points)
        values = _cell_values(painter, paths, receivers.place[chosen])
        for stem, raster in rasters.items():
            raster.ravel()[receivers.cell[chosen]] = values[stem]
        return {
            "covered_share": int(np.count_nonzero(values["best_server"] != SERVER_NONE)),
            "los_share": int(np.count_nonzero(values["los"] == LOS_DIRECT)),
            "share_100_mbps": int(np.count_nonzero(values["su_rate_mbps"] >= 100)),
            "share_1_gbps": int(np.count_nonzero(values["su_rate_mbps"] >= 1000)),
        }

    counts = list(thread_map(paint_band, traced.bands(), painter.threads))
    return rasters, {name: sum(band[name] for band in counts) for name in counts[0]}


def reaching(lit: Floats, receivers: Receivers) -> Ints:
    """Return the stations that light a box that meets the receivers' window."""
    west, north = receivers.north_west.real, receivers.north_west.imag
    cell_m = receivers.cell_m
    low = west - cell_m, north - receivers.rows * cell_m
    high = west + receivers.columns * cell_m, north + cell_m
    return np.flatnonzero(((lit[:, :2] <= high) & (lit[:, 2:] >= low)).all(axis=1))


def _cell_values(painter: Painter, paths: Paths, place: Array) -> dict[str, Array]:
    radio = painter.radio
    channel = build_channel(radio, paths)
    reached = np.diff(paths.start) > 0
    direct = np.zeros(len(place), bool)
    direct[np.searchsorted(paths.start, np.flatnonzero(paths.bounces == 0), "right") - 1] = True
    snr, server = strongest(channel, radio.power_mw / radio.noise_mw)
    covered = snr >= radio.rate.sinr_min
    snr_db = np.where(snr > 0, to_db(snr), np.nan)
    values = {
        "snr_db": snr_db,
        "los": np.where(direct, LOS_DIRECT, np.where(reached, LOS_REFLECTED_ONLY, LOS_NO_PATH)),
        "best_server": np.where(covered, server + 1, SERVER_NONE),
        "su_sinr_db": np.where(covered, snr_db, np.nan),
        "su_rate_mbps": link_rates_mbps(radio.rate, snr),
    }
    if radio.uplink_power_mw is not None:
        power = np.full(len(radio.power_mw), radio.uplink_power_mw / radio.noise_mw)
        uplink = strongest(channel, power)[0]
        values["uplink_snr_db"] = np.where(uplink > 0, to_db(uplink), np.nan)

    nearest = np.where(reached, nearest_rows(painter.users, place), -1)
    for mac, allocation in painter.allocations.items():
        values[f"{mac}_allocated_sinr_db"] = to_db(np.append(allocation.sinr, np.nan)[nearest])
        values[f"{mac}_allocated_rate_mbps"] = np.append(allocation.rate_mbps, 0)[nearest]
        if mac != "su":
            sinr, rate_mbps = one_more_user(radio, channel, allocation.beams, sdma=mac == "sdma")
            values[f"{mac}_sinr_db"], values[f"{mac}_rate_mbps"] = to_db(sinr), rate_mbps
    return values
