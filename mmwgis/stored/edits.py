"""Find what the user has changed by hand in a result's `stations.csv` and `plan.gpkg`."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyogrio
from geopandas import GeoDataFrame
from pyogrio.errors import DataSourceError

from mmwgis._report import collecting_warnings, muted, note, warn
from mmwgis._wording import listed
from mmwgis.errors import InputError, TwoEditsError
from mmwgis.export import inputs
from mmwgis.export.run_folder import STATIONS
from mmwgis.export.run_layers import PLAN
from mmwgis.export.safety.records import MANIFEST, is_unchanged, read_manifest
from mmwgis.geometry.site import Site
from mmwgis.readers.site import load_site
from mmwgis.scenario.load import scenario_as_run
from mmwgis.scenario.settings import Scenario
from mmwgis.stored.folder import read_stations

SWITCHED_OFF = "stations_off.csv"

_SAME_PLACE_M = 0.02
"""A spreadsheet saves the seven or eight decimals of a degree that it shows."""


class Changes(NamedTuple):
    """The ids of the stations that differ between two tables."""

    added: list[str]
    removed: list[str]
    moved: list[str]
    changed: list[str]

    def __str__(self) -> str:
        return "; ".join(f"{verb} {listed(ids)}" for verb, ids in self._asdict().items() if ids)


def changed_values(before: GeoDataFrame, after: GeoDataFrame) -> pd.DataFrame:
    """Return, for each id in both tables, `moved_m` and whether each column differs."""
    one, other = before.set_index("id"), after.set_index("id")
    both = one.index.intersection(other.index, sort=False)
    one, other = one.loc[both], other.loc[both].to_crs(one.crs)
    moved_m = one.distance(other)
    found = {"moved_m": moved_m.where(moved_m > _SAME_PLACE_M, 0)}
    for name in one.columns.union(other.columns, sort=False).drop(one.geometry.name):
        old, new = (table.reindex(columns=[name])[name] for table in (one, other))
        if name == "antenna":
            found[name] = old.map(_antenna) != new.map(_antenna)
        else:
            found[name] = ~np.isclose(old, new, rtol=1e-7, equal_nan=True)
    return pd.DataFrame(found, both)


def station_changes(before: GeoDataFrame, after: GeoDataFrame) -> Changes:
    """Compare two tables like that of `Outcome`, by id."""
    values = changed_values(before, after)
    return Changes(
        added=after["id"][~after["id"].isin(values.index)].tolist(),
        removed=before["id"][~before["id"].isin(values.index)].tolist(),
        moved=values.index[values.pop("moved_m") > 0].tolist(),
        changed=values.index[values.any(axis=1)].tolist(),
    )


def _antenna(name: object) -> object:
    """Return a pattern's content, since each folder has its own copy, or else its name."""
    if not isinstance(name, str):
        return ""
    return Path(name).read_bytes() if Path(name).is_file() else name.lower()


def edited_stations(file: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that take a result's edited stations, and say so; empty if it has none.

    Args:
        file: The result's `scenario.toml`.
        given: The settings that override it. Stations that they give come first.

    Raises:
        TwoEditsError: Both tables were changed, and they disagree.
    """
    folder = file.parent
    if not (tables := _touched(folder)):
        return {}
    own = given.get("stations.file")
    if isinstance(own, str | Path) and Path(own).resolve() in map(Path.resolve, tables):
        return {}
    if "stations.file" in given or "stations.density_per_km2" in given:
        for table in tables:
            warn(f"{table} was changed by hand, but is not used, since other stations are given.")
        return {}
    with muted():
        site = load_site(scenario_as_run(file))
        ran = read_stations(folder / inputs.STATIONS, site)
    edits = {}
    for table in tables:
        with muted(), collecting_warnings() as doubts:
            stations = read_stations(table, site)
        if any(station_changes(ran, stations)):
            edits[table] = stations
        else:  # A row or a column that could not be used is an edit too.
            for doubt in doubts:
                warn(doubt)
    if not edits:
        return {}
    if len(edits) > 1 and any(station_changes(*edits.values())):
        raise TwoEditsError({one: str(station_changes(ran, edits[one])) for one in edits})
    table = next(iter(edits))
    note(f"Using your changes to the stations in {table}: {station_changes(ran, edits[table])}.")
    if "stations.height_m" in given:
        warn(f"stations.height_m does not change the heights in {table}. Edit them there.")
    layer = "stations" if table.name == PLAN else None
    # A new plan keeps them all, or it would choose again where the user has chosen.
    return {"stations.file": table.absolute(), "stations.layer": layer, "plan.existing_rows": None}


def switched_off(scenario: Scenario, site: Site, taken: Collection[str]) -> GeoDataFrame:
    """Return the stations that the editor saved as off, if the scenario's are a result's."""
    source, nothing = scenario.stations.file, GeoDataFrame({"id": [], "height_m": []}, geometry=[])
    for own in (inputs.STATIONS, STATIONS, PLAN):
        if isinstance(source, Path) and source.match(own):
            file = source.parents[own.count("/")] / SWITCHED_OFF
            if file.is_file():
                stations = read_stations(file, site)
                return stations[~stations["id"].isin(taken)]
    return nothing


def _touched(folder: Path) -> list[Path]:
    """Return the tables of stations that are not known to be as they were written."""
    recorded = read_manifest(folder / MANIFEST)
    tables = [
        folder / name
        for name in (STATIONS, PLAN)
        if (folder / name).is_file()
        and (name in recorded or not recorded)  # A copy of a folder may lack its hidden manifest.
        and not is_unchanged(folder / name, recorded.get(name))
    ]
    return [table for table in tables if table.name != PLAN or _has_stations(table)]


def _has_stations(file: Path) -> bool:
    try:
        return "stations" in pyogrio.list_layers(file)[:, 0]
    except DataSourceError:
        raise InputError(
            f"{file} is damaged, so any changes to its stations cannot be read. "
            "Restore it, or delete it to run without them."
        ) from None
