"""A window's buildings from OpenStreetMap, by way of the cache."""

import json
import math
from contextlib import suppress
from datetime import date
from typing import Any

from geopandas import GeoDataFrame

from mmwgis._report import note
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.crs import GEOD, WGS84
from mmwgis.readers.formats import osm, overpass_json
from mmwgis.readers.formats.request import Request
from mmwgis.readers.overpass import client
from mmwgis.readers.overpass.cache import Cache
from mmwgis.readers.window import Box, Window
from mmwgis.scenario import limits

_STEPS_PER_DEG = 1000  # Boxes grow to whole steps, so that a nudged centre is still in the cache.
_PAD_DEG = 0.0002


def download_buildings(endpoint: str, window: Window, request: Request) -> GeoDataFrame:
    """Return the buildings and building parts that touch a window."""
    client.host_of(endpoint)
    needed = window.boxes(WGS84)
    area_km2 = sum(map(_area_km2, needed))
    if area_km2 > limits.MAX_FETCH_KM2:
        raise SettingError(
            f"The site covers {area_km2:,.0f} km², and the limit for a download is "
            f"{limits.MAX_FETCH_KM2} km². Choose a smaller one, or give --buildings a regional "
            ".osm.pbf extract."
        )
    elements = [element for box in needed for element in _elements(endpoint, box, request)]
    return overpass_json.from_reply({"elements": elements}, request)


def query(box: Box) -> str:
    """Return the Overpass QL for the buildings in a box."""
    west, south, east, north = box
    where = f"({south:.3f},{west:.3f},{north:.3f},{east:.3f})"
    kinds = [
        f'{kind}["{key}"]{where};' for key in osm.BUILDING_KEYS for kind in ("way", "relation")
    ]
    return f"[out:json][timeout:{client.QUERY_TIMEOUT_S}];({''.join(kinds)});out geom;"


def _elements(endpoint: str, needed: Box, request: Request) -> list[Any]:
    cache = Cache(endpoint)
    if (elements := _cached(cache, needed)) is not None:
        return elements
    with cache.turn():
        if (elements := _cached(cache, needed)) is not None:  # Whoever went first may have it.
            return elements
        note(f"Downloading buildings from OpenStreetMap ({client.host_of(endpoint)}).")
        box = _widened(needed)
        body = client.ask(endpoint, query(box), cache)
        elements = _checked(body, endpoint, request)
        if elements:
            cache.keep(box, body)
        return elements


def _cached(cache: Cache, box: Box) -> list[Any] | None:
    if found := cache.find(box):
        with suppress(ValueError, KeyError, TypeError, OSError):
            elements = list(json.loads(found[0])["elements"])
            day = date.fromtimestamp(found[1].stat().st_mtime)
            note(
                f"Using the cached OpenStreetMap download of {day}; delete {found[1]} to renew it."
            )
            return elements
    return None


def _checked(body: bytes, endpoint: str, request: Request) -> list[Any]:
    try:
        reply = json.loads(body)
        if remark := overpass_json.failure(reply):
            raise client.refusal(endpoint, f"gave up ({remark})", "Try later or a smaller --size")
        overpass_json.from_reply(reply, request)
        return list(reply["elements"])
    except (ValueError, AttributeError, RecursionError, InputError) as error:
        raise client.refusal(endpoint, "sent something other than map data") from error


def _widened(box: Box) -> Box:
    west, south = (math.floor((edge - _PAD_DEG) * _STEPS_PER_DEG) for edge in box[:2])
    east, north = (math.ceil((edge + _PAD_DEG) * _STEPS_PER_DEG) for edge in box[2:])
    edges = [steps / _STEPS_PER_DEG for steps in (west, south, east, north)]
    return max(edges[0], -180), max(edges[1], -90), min(edges[2], 180), min(edges[3], 90)


def _area_km2(box: Box) -> float:
    west, south, east, north = box
    area_m2, _ = GEOD.polygon_area_perimeter([west, east, east, west], [south, south, north, north])
    return abs(area_m2) / 1e6
