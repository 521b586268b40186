"""All of a scenario's footprints, from its files or from OpenStreetMap, as one table."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis._report import note, progress
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.crs import WGS84, distances_m, project_xy
from mmwgis.geometry.shapes import are_polygons
from mmwgis.readers.area import Place, middle, stated_place
from mmwgis.readers.columns import find_column
from mmwgis.readers.footprints import parts, report, tags
from mmwgis.readers.footprints.joins import with_joined_heights
from mmwgis.readers.footprints.rows import standard_rows
from mmwgis.readers.footprints.unknown import unknown_ground
from mmwgis.readers.formats import osm
from mmwgis.readers.formats.request import Request, Window, check_vertices
from mmwgis.readers.row_filter import meeting
from mmwgis.readers.vectors import label_of, open_source
from mmwgis.scenario.condition import columns_in
from mmwgis.scenario.settings import Scenario

DUPLICATE = "repeated in another file"
_COLUMN_SETTINGS = (
    ("buildings", "height_column"),
    ("buildings", "levels_column"),
    ("buildings", "ground_column"),
    ("walls", "material_column"),
)


@dataclass(frozen=True, eq=False)
class Footprints:
    """What blocks the street, with the columns that `rows` describes, all in the working CRS.

    `frames` are the files' own features, and `layer` is the one taken where there was a choice.
    `reply` is a download's, which holds the streets too. `unknown` is None for a whole file.
    """

    rows: GeoDataFrame
    area: shapely.Geometry
    extent: shapely.Geometry
    credit: str
    frames: tuple[GeoDataFrame, ...] = ()
    layer: str = ""
    reply: object = None
    unknown: shapely.Geometry | None = None


def from_files(scenario: Scenario, *, whole_if_unplaced: bool = False) -> Footprints:
    """Read the scenario's files. Without a centre or area, the site is in their middle."""
    place, files = stated_place(scenario), scenario.buildings.files
    labels = [_short(label_of(file, "buildings")) for file in files]
    label = labels[0] if len(labels) == 1 else f"{labels[0]} and {len(labels) - 1} more"
    reach_m = scenario.site.size_m / 2
    with ExitStack() as stack:
        opened = (
            open_source(file, _request(file, scenario), lone_layer_will_do=len(files) > 1)
            for file in files
        )
        sources = [stack.enter_context(one) for one in opened]

        @cache
        def whole() -> list[GeoDataFrame]:
            return [source.read(sample=True) for source in sources]

        def sample() -> Floats:
            return _positions(whole(), label)

        if place is None and not whole_if_unplaced:
            place = Place(*middle(sample(), reach_m), scenario.site)
            note(f"No --center given: using {place.lat:.5f},{place.lon:.5f}, amid the buildings.")
        window = place.window() if place else None
        wanted = scenario.buildings.height_column
        frames = [
            with_joined_heights(source.read(window), source.others(window), wanted, name)
            for source, name in zip(sources, labels, strict=True)
        ]
        place = place or Place(*middle(_positions(frames, label), reach_m), scenario.site)
        layer = sources[0].layer_name if len(sources) == 1 else ""
        layers = [pair for pair in zip(frames, labels, strict=True) if len(pair[0])]
        named = f"{label} (layer {layer})" if layer else label
        with progress("Preparing the footprints"):
            found = _assemble(layers, named, place, scenario, clip=window is not None)
        if found is None:
            raise _why_empty(sample(), named, place)
        if window is not None:
            site, as_is = (found.rows.crs, found.area, found.extent), scenario.buildings.as_is
            unknown = unknown_ground([own for own, _ in layers], whole, *site, named, as_is=as_is)
            found = replace(found, unknown=unknown)
    return replace(found, layer=layer)


def from_openstreetmap(scenario: Scenario) -> Footprints:
    """Download the site's footprints, or take them from the cache."""
    from mmwgis.readers.overpass import download

    place = stated_place(scenario)
    if place is None:
        raise SettingError(
            "There is no place to plan. Give --center LAT,LON or --area FILE to download its "
            "buildings, give --buildings FILE, or try `mmwgis run helsinki`."
        )
    crs, label = place.working_crs(WGS84), "OpenStreetMap"
    window = Window.over(place.with_margin(place.area(crs)), crs)
    request = replace(_request(label, scenario), window=window)
    reply = download(scenario.fetch.endpoint, window, request)
    frame = osm.from_reply(reply, request)
    found = _assemble([(frame, label)] if len(frame) else [], label, place, scenario, clip=True)
    if found is None:
        swapped = f" ({place.lon:.8g},{place.lat:.8g} if swapped)" if abs(place.lon) <= 90 else ""
        raise InputError(
            f"OpenStreetMap has no buildings on the site at {place.lat:.8g},{place.lon:.8g}. "
            f"Check that --center is LAT,LON{swapped}, or give your own with --buildings."
        )
    return replace(found, reply=reply, unknown=shapely.Polygon())


def _request(source: object, scenario: Scenario) -> Request:
    rules = scenario.buildings
    columns = (getattr(getattr(scenario, section), key) for section, key in _COLUMN_SETTINGS)
    wanted = [name for column in columns if column for name in (column, *column.split("-"))]
    label = label_of(source, "buildings")
    return Request.of(rules, "buildings", label, columns=wanted)


def _short(label: str) -> str:
    return Path(label).name or label


def _assemble(
    layers: list[tuple[GeoDataFrame, str]],
    label: str,
    place: Place,
    scenario: Scenario,
    *,
    clip: bool,
) -> Footprints | None:
    """Return the footprints on the site, or None if the layers have nothing there."""
    if not layers:
        return None
    columns = _request(label, scenario).columns
    layers = [(tags.with_usual_columns(frame, columns), name) for frame, name in layers]
    layers = _meeting(layers, scenario.buildings.where)
    check_vertices(sum(int(frame.count_coordinates().sum()) for frame, _ in layers), label)
    crs = place.working_crs(layers[0][0].crs)
    area = place.area(crs)
    extent = place.with_margin(area)
    tables = [
        standard_rows(frame, crs, _for_layer(scenario, frame, layers), name)
        for frame, name in layers
    ]
    rows = parts.refine(_joined(tables), scenario.buildings.storey_m)
    placed = ~(rows.geometry.isna() | rows.is_empty)
    on_site = placed.to_numpy()
    if clip:
        shapely.prepare(extent)
        on_site = shapely.intersects(extent, rows.geometry.to_numpy())
    if not on_site.any():
        return None
    rows = rows[on_site | ~placed]
    if (rows["left_out"] != "").all():
        raise InputError(
            f"{label} has no buildings on the site, only {report.left_out(rows)}. "
            "Give a layer of building footprints as polygons."
        )
    report.note_buildings(rows, label)
    for (frame, name), table in zip(layers, tables, strict=True):
        report.warn_of_doubts(frame, table, name, scenario)
    credit = "; ".join(dict.fromkeys(filter(None, (tags.credit(frame) for frame, _ in layers))))
    kept = rows[rows["left_out"] == ""].reset_index(drop=True)
    return Footprints(kept, area, extent, credit, tuple(frame for frame, _ in layers))


def _meeting(
    layers: list[tuple[GeoDataFrame, str]], where: str | None
) -> list[tuple[GeoDataFrame, str]]:
    """Apply `where` to the layers that have its columns, or refuse it if none has."""
    fit = [all(find_column(frame, c) for c in columns_in(where)) for frame, _ in layers]
    return [
        (frame[meeting(frame, where, "buildings", name)] if fits or not any(fit) else frame, name)
        for (frame, name), fits in zip(layers, fit, strict=True)
    ]


def _for_layer(
    scenario: Scenario, frame: GeoDataFrame, layers: list[tuple[GeoDataFrame, str]]
) -> Scenario:
    """Unset the columns that this layer lacks but another has."""
    for section, key in _COLUMN_SETTINGS:
        settings = getattr(scenario, section)
        wanted = getattr(settings, key)
        if wanted is None or find_column(frame, wanted):
            continue
        if any(find_column(other, wanted) for other, _ in layers):
            unset = settings.model_copy(update={key: None})
            scenario = scenario.model_copy(update={section: unset})
    return scenario


def _joined(tables: list[GeoDataFrame]) -> GeoDataFrame:
    """Join the files' rows. Tiles repeat the buildings on their edges, and may repeat ids."""
    joined = tables[0]
    for number, table in enumerate(tables[1:], start=2):
        seen = set(
            zip(joined.normalize().to_wkb(), joined["height_m"], joined["base_m"], strict=True)
        )
        keys = zip(table.normalize().to_wkb(), table["height_m"], table["base_m"], strict=True)
        repeated = pd.Series([key in seen for key in keys]) & (table["left_out"] == "")
        ids = table["id"].mask(table["id"].isin(joined["id"]), f"{number}:" + table["id"])
        renamed = table.assign(id=ids, left_out=table["left_out"].mask(repeated, DUPLICATE))
        joined = pd.concat([joined, renamed], ignore_index=True)
    return joined


def _positions(frames: list[GeoDataFrame], label: str) -> Floats:
    """Return (2, n) longitudes and latitudes, one for each footprint."""
    found = []
    for frame in frames:
        shapes = frame.geometry.to_numpy()
        polygonal = are_polygons(shapes)
        west, south, east, north = shapely.bounds(shapes[polygonal | ~polygonal.any()]).T
        found.append(project_xy((west + east) / 2, (south + north) / 2, frame.crs, WGS84))
    points = np.concatenate(found, axis=1)
    points = points[:, np.isfinite(points[0]) & (np.abs(points[1]) <= 90)]
    if not points.size:
        raise InputError(f"{label} holds no building footprints. Give a layer of polygons.")
    return points


def _why_empty(positions: Floats, label: str, place: Place) -> InputError:
    """Return the error for a site on which the files have nothing."""
    lons, lats = positions
    where = f"{place.lat:.8g},{place.lon:.8g}"
    away_m = distances_m(lons, lats, place.lat, place.lon).min()
    start = f"{label} has no buildings on the site at {where}."
    if abs(place.lon) <= 90:
        swapped_m = distances_m(lons, lats, place.lon, place.lat).min()
        if swapped_m < min(away_m / 10, 20_000):
            remedy = f"--center takes LAT,LON: try --center {place.lon:.8g},{place.lat:.8g}"
            if place.polygon is not None:
                remedy = "In the area's file, longitude comes first"
            return InputError(
                f"{start} Latitude and longitude seem swapped. {remedy}. "
                "If the centre is right, the file has its own coordinates swapped."
            )
    lat, lon = middle(positions, place.settings.size_m / 2)
    return InputError(
        f"{start} The nearest is {away_m / 1000:,.1f} km away, and most lie around "
        f"{lat:.5f},{lon:.5f}. Move --center or --area there, or check the file's CRS."
    )
