"""A result's stations as they stand now: edited by hand, switched off, or to be aimed anew."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyogrio
from geopandas import GeoDataFrame
from pyogrio.errors import DataSourceError

from mmwgis._report import note, warn
from mmwgis._wording import listed
from mmwgis.deploy.stations import SAME_PLACE_M
from mmwgis.errors import InputError, TwoEditsError
from mmwgis.geometry.site import Site
from mmwgis.inputs import ANGLES, BY_NAME, angles_by_id, joined_stations, read_stations
from mmwgis.radio.equipment import station_mounts
from mmwgis.readers.points import read_points
from mmwgis.scenario.settings import Scenario, StationSettings
from mmwgis.stored.folder import (
    COPIES,
    GEOPACKAGE,
    STATION_TABLES,
    SWITCHED_OFF,
    ResultFolder,
    reading,
)

_RAN, _CHOSEN = (COPIES + BY_NAME[name].copy for name in ("stations", "angles"))
_SAME_ANGLE_DEG = 0.01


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
    found = {"moved_m": moved_m.where(moved_m > SAME_PLACE_M, 0)}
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
    """Return a pattern's file name alone, since each folder has its own copy."""
    return Path(name).name.lower() if isinstance(name, str) else ""


def read_copy(folder: ResultFolder, name: str) -> GeoDataFrame:
    """Return one of a folder's GeoPackages as it was written."""
    with reading(folder / name, DataSourceError):
        return pyogrio.read_dataframe(folder.file(name))


def stations_that_ran(folder: ResultFolder) -> GeoDataFrame:
    """Return a result's stations as in `Outcome`."""
    stations = read_copy(folder, _RAN)
    if "antenna" not in stations:
        return stations
    copies = (folder / COPIES).resolve()
    files = {text: str(copies / text) for text in stations["antenna"].dropna() if "/" in text}
    return stations.assign(antenna=[files.get(text, text) for text in stations["antenna"]])


def stations_as_they_stand(
    folder: ResultFolder, scenario: Scenario, site: Site, is_rerun: bool
) -> tuple[dict[str, Any], GeoDataFrame | None]:
    """Return the settings that name a result's stations, and those as `Inputs.stations`.

    Args:
        folder: The result.
        scenario: Its `stations.file` is one of the folder's tables, or the folder itself.
        site: The place.
        is_rerun: Whether that is the folder's too. A lattice is then placed anew, and is None.

    Raises:
        TwoEditsError: Both tables were changed, and they disagree.
    """
    settings = scenario.stations.model_copy(update={"as_is": True})
    changes, stations = dict[str, Any](), None
    if folder.is_at(settings.file):
        file, stations = _edited(folder, settings, site)
        if file is not None:  # A new plan keeps them all, or it would choose where the user has.
            changes = {
                "stations.file": file,
                "stations.layer": _layer(file),
                "plan.existing_rows": None,
            }
        elif is_rerun and folder.as_run.stations.file is None:
            return {"stations.file": None}, None
        else:
            changes = {"stations.file": folder.file(_RAN)}
            settings = settings.model_copy(update={"file": folder / _RAN})
    if stations is None:
        stations = read_stations(settings, site, scenario.plan.existing_rows)
    stations = _less_usual_angles(folder, stations, site, also_moved=bool(settings.aim))
    if folder.wrote(SWITCHED_OFF):
        on, off = (
            stations[stations["on"]],
            [stations[~stations["on"]], *_switched_off(folder, site)],
        )
        stations = joined_stations(on, pd.concat(off).drop_duplicates("id"), on["planned"])
    if settings.aim and settings.angles is None and folder.has(_CHOSEN):
        now, chosen = (
            angles_by_id(t, stations["id"]) for t in (stations, read_copy(folder, _CHOSEN))
        )
        stations[list(ANGLES)] = now.mask((now == chosen) & stations[["on"]].to_numpy())
    return changes, stations


def _less_usual_angles(
    folder: ResultFolder, stations: GeoDataFrame, site: Site, *, also_moved: bool = False
) -> GeoDataFrame:
    """Empty the angles that `stations.csv` only spells out: those that the scenario gave."""
    if not stations.columns.isin(ANGLES).any():
        return stations
    ran, ids = stations_that_ran(folder).to_crs(site.crs), stations["id"]
    used = ran.assign(**station_mounts(folder.as_run.stations, site, ran))
    now, given, usual = (angles_by_id(table, ids) for table in (stations, ran, used))
    stays = changed_values(ran[["id", "geometry"]], stations[["id", "geometry"]])["moved_m"] == 0
    stays = stays.reindex(ids, fill_value=False).to_numpy() | also_moved
    own = now.mask(given.isna() & ((now - usual).abs() < _SAME_ANGLE_DEG) & stays[:, None])
    return stations.assign(**own).drop(columns=own.columns[own.isna().all()])


def _edited(
    folder: ResultFolder, settings: StationSettings, site: Site
) -> tuple[Path | None, GeoDataFrame | None]:
    """Return the table whose stations are not those that ran, if there is one, and say so."""
    ran, edits = stations_that_ran(folder).to_crs(site.crs), {}
    ran = ran[ran.intersects(site.extent)]
    for file in (folder / name for name in STATION_TABLES if folder.is_touched(name)):
        if file.name != GEOPACKAGE or _has_stations(file):
            own = StationSettings(
                file=file, layer=_layer(file), height_m=settings.height_m, as_is=True
            )
            stations = _less_usual_angles(folder, read_stations(own, site, None), site)
            if any(station_changes(ran, _running(stations))):
                edits[file] = stations
            elif file.name != GEOPACKAGE:
                note(f"{file} was saved anew, but no station's place, height_m or radio differs.")
    tables = {file: _running(stations) for file, stations in edits.items()}
    words = {file: str(station_changes(ran, table)) for file, table in tables.items()}
    if len(tables) > 1 and any(station_changes(*tables.values())):
        raise TwoEditsError(words)
    for file, stations in edits.items():
        note(f"Using your changes to the stations in {file}: {words[file]}.")
        return file, stations
    return None, None


def _running(stations: GeoDataFrame) -> GeoDataFrame:
    return stations[stations["on"]].drop(columns=["on", "planned"])


def _layer(file: Path) -> str | None:
    return "stations" if file.name == GEOPACKAGE else None


def _switched_off(folder: ResultFolder, site: Site) -> list[GeoDataFrame]:
    settings = StationSettings(file=folder / SWITCHED_OFF, as_is=True)
    try:
        return [read_points(settings, site, what="stations")]
    except InputError as error:
        warn(f"The stations that are switched off are left out. {error}")
        return []


def _has_stations(file: Path) -> bool:
    try:
        return "stations" in pyogrio.list_layers(file)[:, 0]
    except DataSourceError:
        raise InputError(
            f"{file} is damaged, so any changes to its stations cannot be read. "
            "Restore it, or delete it to run without them."
        ) from None
