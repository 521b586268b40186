"""What mmwgis takes any input for, and what its reader makes of it, without a run."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pandas import concat
from pyproj import CRS

from mmwgis._arrays import Floats
from mmwgis._report import Listener, collecting_warnings, listening, muted, warn
from mmwgis._wording import counted, quoted
from mmwgis.errors import InputError, MmwgisError
from mmwgis.geometry.crs import WGS84, crs_name, project_xy, utm_crs
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.shapes import fill_rings
from mmwgis.geometry.site import Site, highest_parts
from mmwgis.inputs import BY_NAME, INPUTS
from mmwgis.radio.link import noise_dbm
from mmwgis.readers import measurements, site, terrain
from mmwgis.readers.antennas import read_pattern
from mmwgis.readers.area import Place, stated_place
from mmwgis.readers.columns import key, words
from mmwgis.readers.demand import read_demand
from mmwgis.readers.fibre import fibre_of
from mmwgis.readers.footprints import names, tags
from mmwgis.readers.footprints.collect import Footprints, from_files
from mmwgis.readers.footprints.rows import id_column
from mmwgis.readers.formats import osm
from mmwgis.readers.formats.raster import is_point_cloud, is_raster, open_raster
from mmwgis.readers.formats.request import Request
from mmwgis.readers.homes import NEAR_M, dwellings_of
from mmwgis.readers.paths import paths_of
from mmwgis.readers.points import points_of
from mmwgis.readers.positions import are_known, find_positions, may_locate
from mmwgis.readers.rates import modes_of
from mmwgis.readers.roads import read_roads
from mmwgis.readers.tables import Table, open_table
from mmwgis.readers.trees import read_trees
from mmwgis.readers.zones import read_zones
from mmwgis.scenario.load import changed
from mmwgis.scenario.settings import Scenario, TableSettings

KINDS = {one.name: one.setting for one in INPUTS} | {"antenna": "stations.antenna"}
"""Each kind of input, in the order of reading, and the setting that names it."""

_WORDS_IN_A_NAME = {
    "surface": "dsm|ndsm|[bn]?dom|mns|mds|nmpt|surface",
    "terrain": "dtm|dem|dgm|mnt|mdt|nmt|terrain|ground|bare",
    "trees": "trees?|canopy|chm|baum\\w*|arbres|arbol\\w*|bomen",
    "users": "users?|customers?|subscribers?",
    "homes": "homes|address(es)?|dwellings|adressen?|adresses",
    "candidates": "candidates?",
    "fibre": "fibres?|fibers?|glasfaser|fibra",
    "roads": "roads?|streets?|highways?|strassen|rues|calles|wegen",
    "keep_out": "keepout|keep|exclusions?",
    "demand": "demand|pop|population",
    "area": "area|aoi|boundary",
}
_IN_A_COLUMN = {
    "paths": "^aodaz",
    "measurements": "rsrp|rssi|pathloss|receivedpower|rxlev|^signal$",
    "homes": "dwelling|household|wohneinheit|wohnungen|logements|viviendas",
    "rates": "^(min|required)?([sc]i?nr|sensitivity)",
    "trees": "(?<!s)tree|crown|canopy|species|genus|dbh|stump|baum|kronen|essence|especie|soort",
}
_HEAD_BYTES = 1 << 14


@dataclass(eq=False)
class Finding(Listener):
    """What was found out about one file. It listens to the file's reader.

    Attributes:
        file: As the user named it.
        kind: A key of `KINDS`; empty if the file could not be opened.
        facts: Short lines by their heading.
        notes: The reader's own.
        warnings: Likewise.
        error: Why a run would refuse the file, if it would.
        shapes: What was read, to draw; with `height_m` where there are heights.
        raster: Likewise: a grid, its values in metres, and its CRS.
        footprints: Those among the files, once they have been read.
    """

    file: Path
    kind: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str = ""
    shapes: GeoDataFrame | None = None
    raster: tuple[Grid, Floats, CRS] | None = None
    footprints: Footprints | None = None

    def note(self, message: str) -> None:
        """Keep a note."""
        self.notes += [message] * (message not in self.notes)

    def warn(self, message: str) -> None:
        """Keep a warning."""
        self.warnings.append(message)


def check_files(files: Sequence[tuple[Path, str | None]], scenario: Scenario) -> list[Finding]:
    """Read each file as its kind, or as what it seems to be, with the scenario's settings.

    Rasters are read on the site and against the footprints among the files. All else is read
    whole, unless the scenario has a centre or an area.
    """
    findings = [Finding(file, kind or "") for file, kind in files]
    for finding in findings:
        try:
            with muted():
                finding.kind = finding.kind or _kind_of(finding.file, scenario)
        except MmwgisError as error:
            finding.error = str(error)
    for finding in sorted(filter(lambda f: f.kind, findings), key=lambda f: [*KINDS].index(f.kind)):
        sound = [one for one in findings if not one.error]
        others: dict[str, Any] = dict.fromkeys(("surface.file", "trees.file", "terrain.file"))
        # Footprints without heights are no fault where a raster will give them.
        needs = {"buildings": ("terrain", "surface"), "surface": ("terrain",)}.get(finding.kind, ())
        others |= {KINDS[one.kind]: one.file for one in sound if one.kind in needs}
        own = (finding.file,) if finding.kind == "buildings" else finding.file
        finding.footprints = _joined([one for one in sound if one.kind == "buildings"])
        try:
            settings = changed(scenario, others | {KINDS[finding.kind]: own})
            with listening(finding), collecting_warnings():
                _reader(finding)(finding, settings)
        except MmwgisError as error:
            finding.error = str(error)
    return findings


def _joined(findings: list[Finding]) -> Footprints | None:
    """Return the footprints of the files that have been read, in the CRS of the first."""
    found = [one.footprints for one in findings if one.shapes is not None and one.footprints]
    if not found:
        return None
    rows = concat([one.rows.to_crs(found[0].rows.crs) for one in found], ignore_index=True)
    return replace(found[0], rows=rows)


def _kind_of(file: Path, scenario: Scenario) -> str:
    """Judge by a file's format, then its columns, its name and its shapes."""
    named = [
        k
        for k, said in _WORDS_IN_A_NAME.items()
        if any(re.fullmatch(said, w) for w in words(file.name))
    ]
    if is_point_cloud(file):
        return "surface"
    if is_raster(file):
        named = [kind for kind in named if kind in ("surface", "terrain", "trees", "demand")]
        return named[0] if named else _kind_of_raster(file, scenario)
    with suppress(OSError), file.open("rb") as stream:
        if re.search(
            rb"(?im)^\s*horizontal\W+\d+\s*$", stream.read(_HEAD_BYTES).replace(b"\0", b"")
        ):
            return "antenna"
    rules = scenario.buildings
    settings = TableSettings(file=file, layer=rules.layer, input_crs=rules.input_crs)
    try:
        table = open_table(settings, "buildings", sample=True)
    except InputError as error:
        if "several layers" not in str(error):
            raise
        return next(
            (kind for kind in named if kind not in ("surface", "terrain")),
            "stations" if _opens(settings, "stations") else "buildings",
        )
    columns = [key(column) for column in table.columns]
    told = [kind for kind, said in _IN_A_COLUMN.items() if any(re.search(said, c) for c in columns)]
    shapes = table.shapes
    if shapes is None:
        with suppress(InputError):
            shapes = find_positions(table, WGS84).shapes
    if shapes is not None:
        closed = shapely.area(fill_rings(shapes)) > 0
        lines = (shapely.get_dimensions(shapes) == 1) & ~closed
        # An export of OpenStreetMap has its streets beside its buildings.
        if lines.sum() > closed.sum() and not told and "building" not in columns:
            usual = "fibre" if "fibre" in named else "roads"
            return next((kind for kind in KINDS if kind in words(file.name)), usual)
        if closed.any():
            of_areas = ("trees", "homes", "roads", "keep_out", "demand", "area")
            return next((kind for kind in named if kind in of_areas), "buildings")
    if (
        shapes is None
        and not told
        and any(
            re.match(r"(?i)\W*(srid.*;)?(multi)?polygon", c)
            for n in table.cells
            for c in table.cells[n][:5].astype(str)
        )
    ):
        return "buildings"
    return next(
        iter(told + [k for k in named if k in ("trees", "users", "candidates", "homes", "fibre")]),
        "stations",
    )


def _opens(settings: TableSettings, what: str) -> bool:
    with suppress(InputError):
        shapes = open_table(settings, what, sample=True).shapes
        return shapes is not None and bool((shapely.get_dimensions(shapes) == 0).all())
    return False


def _kind_of_raster(file: Path, scenario: Scenario) -> str:
    """A canopy is mostly 0 and low, and a surface has walls."""
    request = Request("terrain", str(file), input_crs=scenario.terrain.input_crs, as_is=True)
    with open_raster(file, request) as (raster, _):
        top, left = (max(size // 2 - 250, 0) for size in raster.shape)
        window = (top, min(top + 500, raster.height)), (left, min(left + 500, raster.width))
        values = raster.read(1, window=window, masked=True).astype(float).filled(np.nan)
    values[values < terrain.LAND_RANGE_M[0]] = np.nan
    if np.mean(~(np.abs(values) > 0.5)) > 0.3 and 2 < np.nan_to_num(values).max() < 60:
        return "trees"
    steps = np.diff(np.where(values == 0, np.nan, values))
    return (
        "surface"
        if np.mean(np.abs(np.diff(steps)) > 3) > 0.002 and 0.1 < raster.res[0] <= 5
        else "terrain"
    )


def _reader(finding: Finding) -> Callable[[Finding, Scenario], None]:
    if finding.kind in ("terrain", "surface") or is_raster(finding.file):
        return _raster
    special = {
        "buildings": _buildings,
        "area": _area,
        "homes": _homes,
        "antenna": _antenna,
        "rates": _rates,
        "paths": _paths,
    }
    in_tables = "trees stations users candidates roads keep_out demand fibre measurements".split()  # noqa: SIM905
    return special.get(finding.kind, _features if finding.kind in in_tables else _on_the_site)


def _on_the_site(finding: Finding, scenario: Scenario) -> None:
    """Check any input by its own reader, on the site of the footprints or of a centre."""
    read, found, place = BY_NAME[finding.kind].read, finding.footprints, stated_place(scenario)
    assert read is not None
    if found is not None:
        extent = shapely.box(*found.rows.total_bounds).buffer(NEAR_M)
        where = replace(_open_site(found.rows.crs, extent, extent), buildings=found.rows)
    elif place is not None:
        area = place.area(crs := place.working_crs(WGS84))
        where = _open_site(crs, area, place.with_margin(area))
    else:
        finding.warn("This is read on a site, so give --center or --set buildings.files=FILE.")
        return
    if isinstance(shapes := read(scenario, where), GeoDataFrame):
        if shapes.empty:
            finding.warn("Nothing of it lies in the site. Check its place and its CRS.")
            return
        finding.shapes, finding.facts["Features"] = shapes, f"{len(shapes):,}"
        _describe_place(finding, where.crs, shapes.total_bounds, where.crs)


def _buildings(finding: Finding, scenario: Scenario) -> None:
    found = from_files(scenario, whole_if_unplaced=True)
    frame, rows = found.frames[0], found.rows
    finding.footprints, finding.shapes, rows.attrs["credit"] = found, rows, found.credit
    finding.facts["Layer"] = found.layer
    _describe_place(finding, frame.crs, rows.total_bounds, rows.crs)
    columns = names.filled_columns(frame)
    read = [
        id_column(frame, may_repeat=not rows["id"].is_unique),
        *names.find(columns, names.MIN_HEIGHT + names.MIN_LEVEL),
    ]
    read += ["height_source", "base_m"] * ("height_source" in columns)
    if tags.is_from_osm(frame) or tags.is_overture(frame):
        read += [*osm.TAGS, "class", "type", "is_underground", "building_id"]
    _describe_columns(finding, columns, read)
    _describe_heights(finding, highest_parts(rows)["height_m"].to_numpy())


def _features(finding: Finding, scenario: Scenario) -> None:
    """Check points, trees or zones, on the site or else on one that holds them all."""
    kind, settings = finding.kind, getattr(scenario, finding.kind)
    own = TableSettings(**{name: v for name, v in settings if name in TableSettings.model_fields})
    table = open_table(settings if isinstance(settings, TableSettings) else own, kind)
    positions = find_positions(table, WGS84) if len(table) else None
    finding.facts["Layer"] = table.layer
    if place := stated_place(scenario):
        crs = place.working_crs(WGS84)
        area = place.area(crs)
    elif positions is None or positions.crs is None:
        crs, area = utm_crs(0, 0), shapely.box(0, 0, 1, 1)  # The reader says what is amiss.
    else:
        spots = (
            positions.xy
            if positions.shapes is None
            else shapely.get_coordinates(positions.shapes).T
        )
        crs, area = _around(project_xy(spots[0], spots[1], positions.crs, WGS84))
    everywhere = _open_site(crs, area, place.with_margin(area) if place else area)
    if kind == "trees":
        shapes = read_trees(settings, crs, everywhere.extent, None)
    elif kind in ("keep_out", "demand"):
        shapes = read_zones(settings, everywhere, what=kind)
        finding.note(f"Read {counted(len(shapes), 'polygon')}.")
        if kind == "demand":
            read_demand(settings, everywhere)
    elif kind == "roads":
        shapes = read_roads(settings, everywhere)
    elif kind == "fibre":
        shapes = fibre_of(table, everywhere)
    elif kind == "measurements":
        shapes = _walk(finding, table, scenario, everywhere)
    else:
        shapes = points_of(table, everywhere, scenario.radio.frequency_ghz)
    if len(shapes) and positions and positions.crs:
        finding.shapes = shapes
        _describe_place(finding, positions.crs, shapes.total_bounds, crs)
    read = [*shapes.columns, *filter(may_locate, table.columns * (kind == "fibre"))]
    _describe_columns(finding, [c for c in table.columns if table.has_values(c)], read)
    if "height_m" in shapes:
        _describe_heights(finding, shapes["height_m"].dropna().to_numpy())


def _homes(finding: Finding, scenario: Scenario) -> None:
    table, found = open_table(scenario.homes, "homes"), finding.footprints
    if found is None:
        finding.facts["Columns"] = ", ".join(table.columns)
        finding.warn("Homes are read into their buildings, so give the footprints too.")
        return
    extent = shapely.box(*found.rows.total_bounds).buffer(NEAR_M)
    everywhere = replace(_open_site(found.rows.crs, extent, extent), buildings=found.rows)
    dwellings_of(table, everywhere)
    positions = [column for column in table.columns if may_locate(column)]
    _describe_columns(finding, table.columns, positions)


def _walk(finding: Finding, table: Table, scenario: Scenario, everywhere: Site) -> GeoDataFrame:
    walk = measurements.walk_of(table, everywhere, scenario.radio.frequency_ghz)
    if walk.band_doubt:  # A run takes the log, and the scenario here may be only the default.
        warn(walk.band_doubt + " `calibrate` refuses such a log." * (not table.settings.as_is))
    if len(walk.value):
        name, unit = measurements.QUANTITIES[walk.quantity][0], walk.quantity.rpartition("_")[2]
        finding.facts["Levels"] = f"{name}, {_span(walk.value, unit.replace('db', 'dB'))}"
    return walk.log


def _around(degrees: Floats) -> tuple[CRS, shapely.Geometry]:
    """Return a working CRS and a box that hold (2, n) positions, but for those a continent away."""
    lons, lats = degrees[:, are_known(degrees) & (np.abs(degrees[1]) <= 90)]
    if not len(lons):
        return utm_crs(0, 0), shapely.box(0, 0, 1, 1)
    lon, lat = (float(np.sort(axis)[len(axis) // 2]) for axis in (lons, lats))
    near = (np.abs(lons - lon) < 30) & (np.abs(lats - lat) < 30)
    crs = utm_crs(lat, lon)
    x, y = project_xy(np.append(lons[near], lon), np.append(lats[near], lat), WGS84, crs)
    return crs, shapely.box(x.min() - 50, y.min() - 50, x.max() + 50, y.max() + 50)


def _open_site(crs: CRS, area: shapely.Geometry, extent: shapely.Geometry) -> Site:
    """Return a site with nothing on it, and cells that are few whatever its size."""
    grid = Grid.covering(area.bounds, max(1.0, round(area.envelope.length / 4000)))
    nothing = GeoDataFrame(geometry=[], crs=crs)
    return Site(crs, area, extent, grid, np.ones(grid.shape, dtype=bool), nothing, 0.0)


def _raster(finding: Finding, scenario: Scenario) -> None:
    kind, settings = finding.kind, getattr(scenario, finding.kind)
    request = Request.of(settings, kind, str(finding.file))
    if kind == "surface" and is_point_cloud(finding.file):
        from mmwgis.readers.formats.point_cloud import open_tiles

        with open_tiles(finding.file, request, settings.height_unit) as tiles:
            count, own_crs = sum(tile.points for tile in tiles), tiles[0].crs
        finding.facts["Points"] = f"{count:,} in {counted(len(tiles), 'file')}"
        boxes = [shapely.box(*tile.bounds) for tile in tiles if tile.crs == own_crs]
        bounds = shapely.total_bounds(boxes)
    else:
        with open_raster(finding.file, request) as (raster, own_crs):
            bounds, nodata = np.array(raster.bounds), raster.nodata
            finding.facts["Pixels"] = f"{raster.width:,} × {raster.height:,} of {raster.dtypes[0]}"
            finding.facts["No data"] = "none stated" if nodata is None else f"{nodata:g}"
    left, bottom, right, top = bounds
    _describe_place(finding, own_crs, bounds, own_crs)
    if found := finding.footprints:
        on_site = found.rows[found.rows.intersects(found.extent)].reset_index(drop=True)
        found = replace(found, rows=on_site)
    else:
        lon, lat = project_xy((left + right) / 2, (bottom + top) / 2, own_crs, WGS84)
        place = stated_place(scenario) or Place(lat, (lon + 180) % 360 - 180, scenario.site)
        crs = place.working_crs(own_crs)
        own = shapely.box(
            *project_xy(np.array([left, right]), np.array([bottom, top]), own_crs, crs).T.ravel()
        )
        extent = place.with_margin(place.area(crs))
        if not stated_place(scenario) and own.is_valid and own.area < 4 * extent.area:
            extent = own.buffer(-own.length / 400, join_style="mitre")
        found = Footprints(GeoDataFrame(geometry=[], crs=crs), extent, extent, "")
    crs, extent = found.rows.crs, found.extent
    lon, lat = project_xy(extent.centroid.x, extent.centroid.y, crs, WGS84)
    against = ", against the footprints" if len(found.rows) else ""
    finding.facts["Read"] = f"{np.sqrt(extent.area):,.0f} m square at {lat:.5f},{lon:.5f}{against}"
    if kind == "demand":
        read_demand(settings, _open_site(crs, found.area, extent))
        return
    buildings = found.rows.copy()
    ground, crowns, scan = site.read_rasters(buildings, found, scenario)
    if kind == "trees" and crowns is not None:
        finding.shapes = crowns
        _describe_heights(finding, crowns["height_m"].to_numpy())
        return
    assert ground is not None
    grid, values_m = (scan.grid, scan.top_m) if scan else (ground.grid, ground.elevation_m)
    finding.raster = grid, values_m, crs
    finding.facts["Elevations"] = _span(values_m[np.isfinite(values_m)], "m")
    finding.facts["Units"] += f"; values in {_unit_in(finding.notes)}"
    if kind == "surface" and len(buildings):
        finding.shapes = buildings.set_crs(crs)


def _area(finding: Finding, scenario: Scenario) -> None:
    place = stated_place(scenario)
    assert place is not None
    crs = place.working_crs(place.polygon_crs)
    finding.shapes = GeoDataFrame(geometry=[place.area(crs)], crs=crs)
    _describe_place(finding, place.polygon_crs, finding.shapes.total_bounds, crs)
    finding.facts["Area"] = f"{place.area(crs).area / 1e6:.3g} km²"


def _antenna(finding: Finding, _: Scenario) -> None:
    pattern = read_pattern(finding.file)
    finding.facts["Gain"] = f"{pattern.gain_dbi:.2f} dBi"
    finding.facts["Frequency"] = f"{pattern.frequency_ghz:g} GHz" if pattern.frequency_ghz else ""
    tilt_deg = 0 - pattern.peak_elevation_deg
    finding.facts["Beam"] = f"{pattern.peak_azimuth_deg:g}° off boresight, {tilt_deg:g}° down"


def _rates(finding: Finding, scenario: Scenario) -> None:
    radio = scenario.radio
    table = open_table(scenario.rates, "rates", finding.file)
    sinr_db, rate_mbps = modes_of(table).at(noise_dbm(radio.bandwidth_mhz, radio.noise_figure_db))
    finding.facts |= {"Least SINR": _span(sinr_db, "dB"), "Rates": _span(rate_mbps, "Mbit/s")}
    _describe_columns(finding, table.columns, ())


def _paths(finding: Finding, scenario: Scenario) -> None:
    table = open_table(scenario.paths, "paths", finding.file)
    paths, columns = paths_of(table), table.columns
    ends = (counted(paths[end].nunique(), end) for end in ("station", "user"))
    finding.note(f"Read {counted(len(paths), 'path')} between {' and '.join(ends)}.")
    if len(paths):
        finding.facts["Lengths"] = _span(paths["length_m"].to_numpy(), "m")
        finding.facts["Losses"] = _span(paths["loss_db"].to_numpy(), "dB")
    ours = set(map(key, paths.columns))
    _describe_columns(finding, columns, [column for column in columns if key(column) in ours])


def _describe_place(finding: Finding, own_crs: CRS, bounds: Floats, crs: CRS) -> None:
    code = own_crs.to_authority()
    finding.facts["CRS"] = f"{':'.join(code)}, {own_crs.name}" if code else crs_name(own_crs)
    finding.facts["Units"] = f"coordinates in {own_crs.axis_info[0].unit_name}s".replace(
        "foots", "feet"
    )
    lons, lats = project_xy(bounds[[0, 0, 2, 2]], bounds[[1, 3, 1, 3]], crs, WGS84)
    size = (
        ""
        if crs.is_geographic
        else " ({:,.0f} × {:,.0f} m)".format(
            *(bounds[2:] - bounds[:2]) * crs.axis_info[0].unit_conversion_factor
        )
    )
    corners = f"{lats.min():.5f},{lons.min():.5f} to {lats.max():.5f},{lons.max():.5f}"
    finding.facts["Extent"] = corners + size


def _describe_columns(finding: Finding, columns: list[str], also_read: Iterable[Any]) -> None:
    """The readers' notes name the columns that they took, and their warnings those they left."""
    said, read = " ".join(finding.notes), set(also_read)
    used = [c for c in columns if c in read or f"`{c}`" in said or quoted(c) in said]
    finding.facts["Columns used"] = ", ".join(used) or "none"
    finding.facts["Passed over"] = ", ".join(c for c in columns if c not in used) or "none"


def _describe_heights(finding: Finding, heights_m: Floats) -> None:
    if len(heights_m):
        finding.facts["Heights"] = _span(heights_m, "m")
        if re.search(r"height from|from `|canopy", " ".join(finding.notes)):
            finding.facts["Units"] += f"; heights in {_unit_in(finding.notes)}"


def _unit_in(notes: list[str]) -> str:
    found = re.search(
        r" in (feet|(centi|milli|deci)metres|the units that its cells state)\b",
        " ".join(reversed(notes)),
    )
    return found[1] if found else "metres"


def _span(values: Floats, unit: str) -> str:
    low, median, high = (
        f"{v:,.1f}".removesuffix(".0") for v in np.percentile(values, [0, 50, 100])
    )
    return f"all {low} {unit}" if low == high else f"{low} to {high} {unit}, median {median}"
