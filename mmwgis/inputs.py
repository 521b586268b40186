"""All that a scenario's files hold, read once. `INPUTS` drives the reading, `check` and saving.

A new input is a field of `Inputs` and a row of `INPUTS`, beside its setting.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from pyproj import CRS

from mmwgis._arrays import Array
from mmwgis._report import muted, warn
from mmwgis.deploy.stations import clear_of_buildings
from mmwgis.deploy.users import marked_indoors
from mmwgis.errors import InputError, MmwgisError
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.patterns import Pattern
from mmwgis.geometry.site import Site
from mmwgis.readers.antennas import read_pattern
from mmwgis.readers.demand import read_demand
from mmwgis.readers.fibre import fibre_of
from mmwgis.readers.formats.request import Request
from mmwgis.readers.homes import dwellings_of, is_sheet_of_homes, our_columns
from mmwgis.readers.measurements import Walk, walk_of
from mmwgis.readers.paths import paths_of
from mmwgis.readers.points import points_of
from mmwgis.readers.rates import VendorModes, modes_of
from mmwgis.readers.roads import read_roads
from mmwgis.readers.site import load_site
from mmwgis.readers.tables import open_table
from mmwgis.readers.vectors import label_of, read_layer
from mmwgis.readers.zones import read_zones
from mmwgis.scenario.load import changed, describes_a_file
from mmwgis.scenario.section import fields, flat
from mmwgis.scenario.settings import MastTableSettings, Scenario, StationSettings
from mmwgis.scenario.study import plain_settings
from mmwgis.scenario.values import names_a_file, several

Made = TypeVar("Made")

ANGLES = ("azimuth_deg", "tilt_deg")
ANTENNAS = ("stations.antenna", "users.antenna", "homes.antenna")


class Patterns:
    """Antenna pattern files, each read when it is first named, and kept with its bytes."""

    def __init__(self) -> None:
        self.files: dict[Path, tuple[Pattern, bytes]] = {}

    def __call__(self, file: Path) -> Pattern:
        """Return a file's pattern."""
        if file not in self.files:
            self.files[file] = read_pattern(file), file.read_bytes()
        return self.files[file][0]

    def copies(self) -> dict[Path, str]:
        """Return each file's name among a result's inputs. Namesakes get folders of their own."""
        names, contents = {}, dict[str, bytes]()
        for file, (_, content) in self.files.items():
            name, number = f"antennas/{file.name}", 1
            while contents.setdefault(name.casefold(), content) != content:
                number += 1
                name = f"antennas/{number}/{file.name}"
            names[file] = name
        return names

    def renamed(self, stations: GeoDataFrame, folder: str = "") -> GeoDataFrame:
        """Return a table that names the copies of its patterns, given the way to the inputs."""
        if "antenna" not in stations:
            return stations
        copies = {str(file): folder + name for file, name in self.copies().items()}
        return stations.assign(antenna=[copies.get(text, text) for text in stations["antenna"]])


class RateTable(NamedTuple):
    """A vendor's modes, and their file as it was when they were read."""

    modes: VendorModes
    content: bytes


@dataclass(frozen=True, eq=False)
class Inputs:
    """What was read, in the working CRS and cut to the site. What is not given is None.

    Attributes:
        site: The area, buildings, ground and trees.
        stations: As in `Outcome`, with `on`, and `planned` for those that a new plan chooses anew.
        angles: Points with the `id` and those `ANGLES` that an earlier aiming chose.
        users: As in `Outcome`. `attrs["homes"]` says whether they are a run's `homes.csv`.
        homes: Points with the id of their `building`, their `dwellings` and any other columns.
        fibre: Points or lines, with any `capacity_mbps`.
        candidates: Like stations. Their table's other columns follow, after `OWN`.
        roads: Lines or polygons.
        keep_out: Polygons.
        demand: The weight of each cell.
        measurements: A walk test.
        rates: A vendor's table.
        paths: Another tracer's table.
        assignment: What a researcher's allocator chose, by scheme and user.
        patterns: Of every antenna that is a file.
        files: Those that all this came from, which no command may destroy.
        warnings: Of the reading.
    """

    site: Site
    stations: GeoDataFrame | None = None
    angles: GeoDataFrame | None = None
    users: GeoDataFrame | None = None
    homes: GeoDataFrame | None = None
    fibre: GeoDataFrame | None = None
    candidates: GeoDataFrame | None = None
    roads: GeoDataFrame | None = None
    keep_out: GeoDataFrame | None = None
    demand: Array | None = None
    measurements: Walk | None = None
    rates: RateTable | None = None
    paths: pd.DataFrame | None = None
    assignment: pd.DataFrame | None = None
    patterns: Patterns = field(default_factory=Patterns)
    files: frozenset[Path] = frozenset()
    warnings: tuple[str, ...] = ()

    def stations_where(self, *, on: bool, planned: bool | None = None) -> GeoDataFrame:
        """Return some of the stations as in `Outcome`, less the columns that they leave empty."""
        if self.stations is None:
            return GeoDataFrame({"id": [], "height_m": []}, geometry=[], crs=self.site.crs)
        rows = self.stations[self.stations["on"] == on]
        rows = rows if planned is None else rows[rows["planned"] == planned]
        rows = rows.drop(columns=["on", "planned"]).reset_index(drop=True)
        return rows.dropna(axis="columns", how="all") if len(rows) else rows

    def chosen_angles(self, stations: GeoDataFrame) -> GeoDataFrame | None:
        """Return what `angles` is for stations as they ran: those that no table gave them."""
        now, given, earlier = (
            angles_by_id(table, stations["id"]) for table in (stations, self.stations, self.angles)
        )
        chosen = now.where(given.isna() | (now == earlier))
        rows = stations[["id", "geometry"]].join(chosen)[chosen.notna().any(axis="columns")]
        return rows.reset_index(drop=True) if len(rows) else None


def angles_by_id(table: GeoDataFrame | None, ids: pd.Series) -> pd.DataFrame:
    """Return the `ANGLES` that a table has for each id, on the index of the ids."""
    rows = pd.DataFrame() if table is None else pd.DataFrame(table).set_index("id")
    return rows.reindex(index=ids, columns=list(ANGLES)).astype(float).set_axis(ids.index)


def joined_stations(on: GeoDataFrame, off: GeoDataFrame, planned: Any = False) -> GeoDataFrame:
    """Return `Inputs.stations` of these. One that is off gives way to a namesake that is on."""
    on, off = on.assign(on=True, planned=planned), off[~off["id"].isin(on["id"])]
    parts = [on, off.assign(on=False, planned=False)] if len(off) else [on]
    return joined_rows(parts)


def joined_rows(tables: list[GeoDataFrame]) -> GeoDataFrame:
    """Return tables of stations as one, in which `fibre` and `new` stay truth values."""
    rows = pd.concat(tables, ignore_index=True)
    usual = {name: value for name, value in (("fibre", False), ("new", True)) if name in rows}
    return rows.assign(
        **{
            name: rows[name].where(rows[name].notna(), own).astype(bool)
            for name, own in usual.items()
        }
    )


def read_stations(
    settings: StationSettings, site: Site, existing: int | None, frequency_ghz: float | None = None
) -> GeoDataFrame:
    """Return `Inputs.stations`, of which all but the first `existing` rows are `planned`."""
    table = open_table(settings, "stations")
    rows = points_of(table, site, frequency_ghz)
    on = rows.pop("on") if "on" in rows else np.ones(len(rows), bool)
    if not on.any():
        raise InputError(f"{table.name}: every station on the site is off. Set `on` for one.")
    planned = rows.index[on] >= (len(table) if existing is None else existing)
    clear = clear_of_buildings(rows[on].reset_index(drop=True), site, table.name)
    return joined_stations(clear, rows[~on], planned)


def _read_angles(scenario: Scenario, site: Site) -> GeoDataFrame:
    label = label_of(scenario.stations.angles, "angles")
    rows = read_layer(scenario.stations.angles, Request("angles", label))
    if not {"id", *ANGLES} <= set(rows) or not rows["id"].is_unique:
        raise InputError(f"{label} is not a result's record of angles. Unset stations.angles.")
    return rows[["id", "geometry", *ANGLES]].to_crs(site.crs)


def _read_users(scenario: Scenario, site: Site) -> GeoDataFrame:
    table = open_table(scenario.users, "users")
    are_homes = is_sheet_of_homes(table)
    points = points_of(our_columns(table) if are_homes else table, site).reset_index(drop=True)
    users = marked_indoors(points, site, table.name)
    users.attrs["homes"] = are_homes
    return users


def _read_candidates(scenario: Scenario, site: Site) -> GeoDataFrame:
    how = {key: getattr(scenario.candidates, key) for key in MastTableSettings.model_fields}
    settings = scenario.stations.model_copy(update=how)
    table = open_table(settings, "candidates")
    points = points_of(table, site).reset_index(drop=True)
    return clear_of_buildings(points, site, table.name, drop_indoors=True)


def _read_keep_out(scenario: Scenario, site: Site) -> GeoDataFrame | None:
    zones = read_zones(scenario.keep_out, site, what="keep_out")
    if zones.empty:
        label = label_of(scenario.keep_out.file, "keep_out")
        warn(f"{label} has no polygon in the site, so it keeps no station out.")
    return None if zones.empty else zones[[zones.geometry.name]]


def _read_walk(scenario: Scenario, site: Site) -> Walk:
    table = open_table(scenario.measurements, "measurements")
    return walk_of(table, site, scenario.radio.frequency_ghz)


def _read_rates(scenario: Scenario, _: Site) -> RateTable:
    file = Path(str(scenario.radio.rate_table))
    return RateTable(modes_of(open_table(scenario.rates, "rates", file)), file.read_bytes())


def _read_paths(scenario: Scenario, _: Site) -> pd.DataFrame:
    return paths_of(open_table(scenario.paths, "paths", scenario.tracing.paths))


def _read_assignment(scenario: Scenario, _: Site) -> pd.DataFrame:
    file = scenario.allocation.assignment
    try:
        return pd.read_parquet(file)[["mac", "user", "path", "group", "length_m", "paths"]]
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{file} is not a result's record of an assignment. Give --allocator again."
        ) from None


def _footprints(scenario: Scenario, inputs: Inputs) -> GeoDataFrame:
    """Leave unknown heights unknown, so that a rerun takes whatever default it is given."""
    rows, default_m = inputs.site.buildings, scenario.buildings.default_height_m
    unknown = (rows["height_source"] == "default") & (rows["height_m"] == default_m)
    rows = rows.assign(height_m=rows["height_m"].mask(unknown)).drop(columns="ground_m")
    rows.attrs = {**inputs.site.buildings.attrs, "credit": inputs.site.credit}
    return rows


def _surface(_: Scenario, inputs: Inputs) -> tuple[Array, Grid] | None:
    if (own := inputs.site.surface) is None:
        return None
    return own.top_m if own.roof_m is None else np.stack([own.top_m, own.roof_m]), own.grid


class Input(NamedTuple):
    """One kind of input.

    Attributes:
        name: Its field of `Inputs`, unless it is part of the site; and its kind for `check`.
        setting: Names its file.
        copy: Its name among a result's inputs, whose suffix chooses the writer. Without one, the
            copy takes the original's.
        read: Gives its field. None for the parts of the site, which are read together.
        content: Gives what is stored, if that is not the field itself: a frame, a raster with its
            grid, bytes or None.
        built_in: Settings that are worked into what is read, beside those of the file's form.
        cut_to: The part of the site that is kept of it, if it has a place.
        purpose: What uses it, if not every run. Any other command only keeps it.
    """

    name: str
    setting: str
    copy: str
    read: Callable[[Scenario, Site], Any] | None = None
    content: Callable[[Scenario, Inputs], Any] | None = None
    built_in: tuple[str, ...] = ()
    cut_to: Literal["extent", "area"] | None = "extent"
    purpose: Literal["homes", "plan", "calibrate"] | None = None

    @property
    def form(self) -> list[str]:
        """The settings that say how to read the user's file, and so nothing of our copy."""
        return [key for key in _KEYS if key.startswith(f"{self.name}.") and describes_a_file(key)]

    def sources(self, values: Mapping[str, Any]) -> list[Any]:
        """Return the files and frames that settings by `section.key` give it."""
        named = (
            _file(one) if isinstance(one, str) else one for one in several(values[self.setting])
        )
        return [one for one in named if one is not None]


_KEYS = list(fields(Scenario))

INPUTS = (
    Input(
        "buildings", "buildings.files", "buildings.gpkg",
        content=_footprints,
        built_in=("buildings.storey_m", "walls.material_column"),
    ),
    Input(
        "terrain", "terrain.file", "terrain.tif",
        content=lambda _, inputs: (own := inputs.site.ground) and (own.elevation_m, own.grid),
    ),
    Input("surface", "surface.file", "surface.tif", content=_surface),
    Input(
        "trees", "trees.file", "trees.gpkg",
        content=lambda _, inputs: _without(inputs.site.trees, "ground_m"),
        built_in=("trees.height_m", "trees.crown_base_m", "trees.crown_diameter_m"),
    ),
    Input(
        "area", "site.area", "area.gpkg",
        content=lambda _, own: GeoDataFrame(geometry=[own.site.whole_area], crs=own.site.crs),
        cut_to=None,
    ),
    Input(
        "stations", "stations.file", "stations.gpkg",
        lambda own, site: read_stations(
            own.stations, site, own.plan.existing_rows, own.radio.frequency_ghz
        ),
        built_in=("stations.height_m",),
    ),
    Input("angles", "stations.angles", "angles.gpkg", _read_angles, cut_to=None),
    Input(
        "users", "users.file", "users.gpkg", _read_users,
        content=lambda _, inputs: _without(inputs.users, "indoors"),
        cut_to="area",
    ),
    Input(
        "homes", "homes.file", "homes.csv",
        lambda scenario, site: dwellings_of(open_table(scenario.homes, "homes"), site),
        purpose="homes",
    ),
    Input(
        "fibre", "fibre.file", "fibre.gpkg",
        lambda scenario, site: fibre_of(open_table(scenario.fibre, "fibre"), site),
    ),
    Input(
        "candidates", "candidates.file", "candidates.gpkg", _read_candidates,
        built_in=("stations.height_m",), purpose="plan",
    ),
    Input(
        "roads", "roads.file", "roads.gpkg",
        lambda scenario, site: read_roads(scenario.roads, site),
        purpose="plan",
    ),
    Input("keep_out", "keep_out.file", "keep_out.gpkg", _read_keep_out, purpose="plan"),
    Input(
        "demand", "demand.file", "demand.tif",
        lambda scenario, site: read_demand(scenario.demand, site),
        content=lambda _, own: None if own.demand is None else (own.demand, own.site.grid),
        built_in=("demand.elsewhere",), cut_to="area", purpose="plan",
    ),
    Input(
        "measurements", "measurements.file", "measurements.gpkg", _read_walk,
        content=lambda _, inputs: inputs.measurements and inputs.measurements.log,
        cut_to="area", purpose="calibrate",
    ),
    Input(
        "rates", "radio.rate_table", "rates", _read_rates,
        content=lambda _, inputs: inputs.rates and inputs.rates.content,
        cut_to=None,
    ),
    Input("paths", "tracing.paths", "paths.parquet", _read_paths, cut_to=None),
    Input(
        "assignment", "allocation.assignment", "assignment.parquet", _read_assignment, cut_to=None
    ),
)  # fmt: skip
"""In the order of reading."""

BY_NAME = {one.name: one for one in INPUTS}


def _without(frame: GeoDataFrame | None, column: str) -> GeoDataFrame | None:
    return None if frame is None else frame.drop(columns=column, errors="ignore")


def _file(name: object) -> Path | None:
    return Path(name) if isinstance(name, str) and names_a_file(name) else None


def named_files(scenario: Scenario) -> Iterator[tuple[Path, str]]:
    """Yield the files that a scenario names, each with the name of its input or `antenna`."""
    values = flat(scenario)
    for one in INPUTS:
        yield from ((file, one.name) for file in one.sources(values) if isinstance(file, Path))
    for file in dict.fromkeys(filter(None, (_file(values[key]) for key in ANTENNAS))):
        yield file, "antenna"


class Reader:
    """Reads scenarios' inputs. What an earlier scenario had alike is not read again."""

    def __init__(self) -> None:
        self._patterns = Patterns()
        self._known: dict[Hashable, Any] = {}

    def site(self, scenario: Scenario) -> Site:
        """Return the scenario's site."""
        return self._once(_site_key(scenario), lambda: load_site(scenario))

    def once(self, one: Input, scenario: Scenario, read: Callable[[], Made]) -> Made:
        """Return what `read` gave for a scenario that has this input alike, or else call it."""
        values = plain_settings(scenario)
        keys = one.setting, *one.form, *one.built_in, f"{one.name}.as_is"
        band = ["radio.frequency_ghz"] * (one.name in ("stations", "measurements"))
        shaping = (values.get(key) for key in (*keys, *band))
        return self._once((one.name, _site_key(scenario), *shaping), read)

    def fields(
        self, scenario: Scenario, purposes: Collection[str], *, keep: bool, **given: Any
    ) -> dict[str, Any]:
        """Return the fields of `Inputs` that come from files, but for the site.

        Args:
            scenario: Names them.
            purposes: Of the command, as in `Input`.
            keep: Whether to read those of other purposes too, for a result to keep.
            **given: Fields that are at hand.
        """
        site, values = self.site(scenario), flat(scenario)
        found = {"patterns": self._patterns, **given}
        self._read_patterns(values[key] for key in ANTENNAS)
        for one in INPUTS:
            is_used = one.purpose is None or one.purpose in purposes
            if one.read is None or not one.sources(values) or not (is_used or keep):
                continue
            with nullcontext() if is_used else _only_kept(one):
                value = given.get(one.name)
                if value is None:
                    value = self.once(one, scenario, partial(one.read, scenario, site))
                self._read_patterns(getattr(value, "antenna", ()))
                found[one.name] = value
        return found

    def _read_patterns(self, antennas: Iterable[object]) -> None:
        for file in filter(None, map(_file, dict.fromkeys(antennas))):
            self._patterns(file)

    def _once(self, key: Hashable, read: Callable[[], Made]) -> Made:
        if key not in self._known:
            self._known[key] = read()
        made: Made = self._known[key]
        return made


def _site_key(scenario: Scenario) -> Hashable:
    parts = scenario.site, scenario.buildings, scenario.terrain, scenario.surface, scenario.trees
    others = scenario.area, scenario.fetch, scenario.walls.material_column, scenario.users.height_m
    return *parts, *others


@contextmanager
def _only_kept(one: Input) -> Iterator[None]:
    """An input that the command has no use for must neither stop it nor add to its warnings."""
    try:
        with muted():
            yield
    except MmwgisError as error:
        warn(f"{one.setting} is not used here, and cannot be kept with the result. {error}")


def copies(
    scenario: Scenario, inputs: Inputs, stations: GeoDataFrame, folder: str
) -> tuple[Scenario, dict[str, Any]]:
    """Return the scenario that reads a result's copies, and their contents by name.

    Args:
        scenario: As it ran.
        inputs: Its inputs.
        stations: Those that ran, placed and aimed.
        folder: The way from the scenario's file to the copies.
    """
    site, values = inputs.site, flat(scenario)
    ran = {"stations": stations, "angles": inputs.chosen_angles(stations)}
    contents, changes = {}, dict[str, Any]()
    for one in INPUTS:
        content = one.content(scenario, inputs) if one.content else getattr(inputs, one.name)
        content, name = ran.get(one.name, content), folder + one.copy
        form = [] if isinstance(content, bytes) else one.form  # Bytes are the user's own file.
        changes |= dict.fromkeys([one.setting, *form] if one.sources(values) else form)
        if content is not None:
            name += "" if Path(name).suffix else "".join(one.sources(values)[0].suffixes[-2:])
            is_table = isinstance(content, GeoDataFrame)
            contents[name] = inputs.patterns.renamed(content) if is_table else content
            changes[one.setting] = name
    names = inputs.patterns.copies()
    contents |= {folder + name: inputs.patterns.files[file][1] for file, name in names.items()}
    changes |= {key: folder + names[file] for key in ANTENNAS if (file := _file(values[key]))}
    existing = len(inputs.stations_where(on=True, planned=False))
    changes |= {
        "site.center": scenario.site.center or site.center,
        "site.crs": _crs_text(site.crs),
        "site.credit": site.credit or None,
        "surface.trees": False,
        "demand.elsewhere": 0,
        "walls.material_column": "material" if "material" in site.buildings else None,
        "plan.existing_rows": existing if existing < len(inputs.stations_where(on=True)) else None,
        "compute.scheduler": None,
    }
    # A square and a lattice are stored too, but are made anew from their settings.
    changes |= {"site.area": None} if scenario.site.area is None else {}
    changes |= {"stations.file": None} if inputs.stations is None else {}
    return changed(scenario, changes), contents


def _crs_text(crs: CRS) -> str:
    """Return the CRS's code if that says all there is to say, else its WKT."""
    authority = crs.to_authority(min_confidence=100)
    return ":".join(authority) if authority else crs.to_wkt()
