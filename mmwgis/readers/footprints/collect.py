"""All of a scenario's footprints, from its files or from OpenStreetMap, as one table."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._report import note
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.crs import WGS84, working_crs
from mmwgis.readers.area import Place, middle, stated_place
from mmwgis.readers.footprints import cadastres, names, parts, survey, tags, tally
from mmwgis.readers.footprints.measure import named_column, own_columns, possible_heights
from mmwgis.readers.footprints.rows import standard_rows
from mmwgis.readers.formats.request import Request, check_vertices
from mmwgis.readers.heights import unit_in_name
from mmwgis.readers.vectors import label_of, read_source
from mmwgis.readers.window import Window
from mmwgis.scenario.settings import Scenario

DUPLICATE = "repeated in another file"


@dataclass(frozen=True, eq=False)
class Footprints:
    """What blocks the street, in the working CRS, with the columns that `rows` describes."""

    rows: GeoDataFrame
    place: Place
    credit: str


def from_files(scenario: Scenario, *, whole_if_unplaced: bool = False) -> Footprints:
    """Read the scenario's files. Without a centre or area, the site is in their middle."""
    place = stated_place(scenario.site)
    inputs = [(source, _request(source, scenario)) for source in scenario.buildings.files]
    labels = [_short(request.label) for _, request in inputs]
    label = labels[0] if len(labels) == 1 else f"{labels[0]} and {len(labels) - 1} more"
    reach_m = scenario.site.size_m / 2
    if place is None and not whole_if_unplaced:
        lons, lats = survey.survey(inputs, label)
        place = Place(*middle(lons, lats, reach_m), scenario.site)
        note(f"No --center given: using {place.lat:.5f},{place.lon:.5f}, amid the buildings.")
    window = place.window() if place else None
    frames = [
        read_source(source, replace(request, window=window), lone_layer_will_do=len(inputs) > 1)
        for source, request in inputs
    ]
    if place is None:
        lons, lats = survey.positions(frames, label)
        place = Place(*middle(lons, lats, reach_m), scenario.site)
    if len(frames) == 1 and (layer := frames[0].attrs.get("layer")):
        label = f"{label} (layer {layer})"
    found = _assemble(frames, labels, label, place, scenario, clip=window is not None)
    if found is None:
        raise survey.explain_empty(inputs, label, place)
    return found


def from_openstreetmap(scenario: Scenario) -> Footprints:
    """Download the site's footprints, or take them from the cache."""
    from mmwgis.readers.overpass.download import download_buildings

    place = stated_place(scenario.site)
    if place is None:
        raise SettingError(
            "There is no place to plan. Give --center LAT,LON or --area FILE to download its "
            "buildings, give --buildings FILE, or try `mmwgis run helsinki`."
        )
    crs = working_crs(scenario.site.crs, WGS84, place.lat, place.lon)
    label = "OpenStreetMap"
    window = Window.over(place.extent(crs), crs)
    request = replace(_request(label, scenario), window=window)
    frame = download_buildings(scenario.fetch.endpoint, window, request)
    found = _assemble([frame], [label], label, place, scenario, clip=True)
    if found is None:
        swapped = f" ({place.lon:.8g},{place.lat:.8g} if swapped)" if abs(place.lon) <= 90 else ""
        raise InputError(
            f"OpenStreetMap has no buildings on the site at {place.lat:.8g},{place.lon:.8g}. "
            f"Check that --center is LAT,LON{swapped}, or give your own with --buildings."
        )
    return found


def _request(source: object, scenario: Scenario) -> Request:
    rules = scenario.buildings
    columns = (rules.height_column, rules.levels_column, scenario.walls.material_column)
    wanted = [name for column in columns if column for name in (column, *column.split("-"))]
    label = label_of(source, "buildings")
    return Request("buildings", label, rules.layer, rules.input_crs, columns=tuple(wanted))


def _short(label: str) -> str:
    return Path(label).name or label


def _assemble(
    frames: list[GeoDataFrame],
    labels: list[str],
    label: str,
    place: Place,
    scenario: Scenario,
    *,
    clip: bool,
) -> Footprints | None:
    """Return the footprints on the site, or None if the layers have nothing there."""
    columns = _request(label, scenario).columns
    layers = [
        (cadastres.translate(tags.unpack_tags(frame, columns)), name)
        for frame, name in zip(frames, labels, strict=True)
        if len(frame)
    ]
    if not layers:
        return None
    vertices = sum(int(frame.count_coordinates().sum()) for frame, _ in layers)
    check_vertices(vertices, Request("buildings", label))
    crs = working_crs(scenario.site.crs, layers[0][0].crs, place.lat, place.lon)
    tables = [
        standard_rows(frame, crs, _for_layer(scenario, frame, layers), name)
        for frame, name in layers
    ]
    rows = parts.refine(_joined(tables), scenario.buildings.storey_m)
    placed = ~(rows.geometry.isna() | rows.is_empty)
    on_site = placed.to_numpy()
    if clip:
        shapely.prepare(extent := place.extent(crs))
        on_site = shapely.intersects(extent, rows.geometry.to_numpy())
    if not on_site.any():
        return None
    rows = rows[on_site | ~placed]
    if (rows["left_out"] != "").all():
        raise InputError(
            f"{label} has no buildings on the site, only {tally.left_out(rows)}. "
            "Give a layer of building footprints as polygons."
        )
    tally.report(rows, label)
    for (frame, name), table in zip(layers, tables, strict=True):
        _warn_of_doubts(frame, table, name, scenario)
    credit = "; ".join(dict.fromkeys(filter(None, (tags.credit(frame) for frame, _ in layers))))
    kept = rows[rows["left_out"] == ""].reset_index(drop=True)
    return Footprints(kept, place, credit)


def _for_layer(
    scenario: Scenario, frame: GeoDataFrame, layers: list[tuple[GeoDataFrame, str]]
) -> Scenario:
    """Unset the columns that this layer lacks but another has."""
    for section, key in (
        ("buildings", "height_column"),
        ("buildings", "levels_column"),
        ("walls", "material_column"),
    ):
        settings = getattr(scenario, section)
        wanted = getattr(settings, key)
        if wanted is None or named_column(frame, wanted):
            continue
        if any(named_column(other, wanted) for other, _ in layers):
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


def _warn_of_doubts(frame: GeoDataFrame, rows: GeoDataFrame, name: str, scenario: Scenario) -> None:
    columns = [column for column in own_columns(frame) if frame[column].notna().any()]
    if "height_source" in columns:
        return
    tally.warn_if_no_heights(rows, name, possible_heights(frame))
    if tags.is_from_osm(frame) or tags.is_overture(frame):
        return
    rules = scenario.buildings
    if rules.height_column is None and tally.warn_if_like_elevations(rows, name):
        return
    if not (rules.height_unit or any(map(unit_in_name, names.suggestive(columns)))):
        tally.warn_if_like_feet(rows, name, names.find(columns, names.OFTEN_FEET))
