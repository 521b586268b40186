"""Copy the site's share of every input into a run's folder, with a scenario that reads it."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from geopandas import GeoDataFrame
from pyproj import CRS

from mmwgis._report import muted
from mmwgis.errors import InputError
from mmwgis.export.geopackage import write_layer
from mmwgis.export.rasters import write_cog
from mmwgis.export.tables import write_building_layer, write_csv
from mmwgis.radio.equipment import antenna_files
from mmwgis.scenario.load import changed, describes_a_file, names_a_file
from mmwgis.scenario.section import flat
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.text import scenario_toml
from mmwgis.simulation.outcome import Outcome

AREA = "inputs/area.gpkg"
BUILDINGS = "inputs/buildings.gpkg"
STATIONS = "inputs/stations.gpkg"
USERS = "inputs/users.gpkg"
HOMES = "inputs/homes.csv"
TREES = "inputs/trees.gpkg"
TERRAIN = "inputs/terrain.tif"
PATHS = "inputs/paths.parquet"


def write_inputs(outcome: Outcome, folder: Path) -> None:
    """Write `inputs/` and `scenario.toml`."""
    site, scenario = outcome.site, outcome.scenario
    (folder / "inputs").mkdir()
    write_building_layer(_without_default_heights(outcome), folder / BUILDINGS, site.credit)
    write_input_layer(GeoDataFrame(geometry=[site.area], crs=site.crs), folder / AREA)
    write_input_layer(portable_stations(outcome), folder / STATIONS)
    if scenario.users.file is not None:
        write_input_layer(outcome.users.drop(columns="indoors"), folder / USERS, "Point")
    if outcome.homes is not None and scenario.homes.file is not None:
        write_csv(outcome.homes[["id", "dwellings"]], folder / HOMES)
    if site.trees is not None:
        write_input_layer(site.trees.drop(columns="ground_m", errors="ignore"), folder / TREES)
    if site.ground is not None:
        elevation_m, grid = site.ground.elevation_m, site.ground.grid
        write_cog(elevation_m, grid, site.crs, folder / TERRAIN, title="Ground", unit="m")
    if scenario.tracing.paths is not None:
        _copy_paths(outcome, folder / PATHS)
    if copy := _rate_table_copy(scenario):
        shutil.copyfile(str(scenario.radio.rate_table), folder / copy)
    copy_antennas(outcome, folder / "inputs")
    (folder / "scenario.toml").write_bytes(scenario_toml(stored_scenario(outcome)).encode())


def _without_default_heights(outcome: Outcome) -> GeoDataFrame:
    """Leave unknown heights unknown, so that a rerun takes whatever default it is given."""
    buildings, default_m = outcome.site.buildings, outcome.scenario.buildings.default_height_m
    unknown = (buildings["height_source"] == "default") & (buildings["height_m"] == default_m)
    return buildings.assign(height_m=buildings["height_m"].mask(unknown))


def portable_stations(outcome: Outcome, prefix: str = "") -> GeoDataFrame:
    """Return the stations, each pattern file named by `prefix` and its copy's path in `inputs/`."""
    stations = outcome.stations
    if "antenna" not in stations:
        return stations
    copies = {text: prefix + copy for text, copy in _antenna_copies(outcome).items()}
    return stations.assign(antenna=[copies.get(text, text) for text in stations["antenna"]])


def write_input_layer(frame: GeoDataFrame, file: Path, geometry_type: str | None = None) -> None:
    """Write a layer that is read back in the same order."""
    if frame.geom_type.nunique() > 1:
        geometry_type = "Unknown"
    write_layer(frame, file, file.stem, geometry_type=geometry_type, indexed=False)


def stored_scenario(outcome: Outcome) -> Scenario:
    """Return the scenario that reads the folder's own inputs."""
    site, scenario, place = outcome.site, outcome.scenario, outcome.summary["site"]
    changes: dict[str, Any] = dict.fromkeys(filter(describes_a_file, flat(scenario)))
    changes |= {
        "site.name": scenario.site.name or place["name"],
        "site.center": scenario.site.center or tuple(place["center"]),
        "site.area": None if scenario.site.area is None else AREA,
        "site.crs": _crs_text(site.crs),
        "site.credit": site.credit or None,
        "buildings.files": (BUILDINGS,),
        "stations.file": None if scenario.stations.file is None else STATIONS,
        "users.file": None if scenario.users.file is None else USERS,
        "homes.file": None if scenario.homes.file is None or outcome.homes is None else HOMES,
        "tracing.paths": None if scenario.tracing.paths is None else PATHS,
        "trees.file": None if site.trees is None else TREES,
        "terrain.file": None if site.ground is None else TERRAIN,
        "surface.file": None,
        "surface.trees": False,
        "walls.material_column": "material" if "material" in site.buildings else None,
        "radio.rate_table": _rate_table_copy(scenario) or scenario.radio.rate_table,
        **dict.fromkeys(("candidates.file", "keep_out.file", "demand.file", "roads.file")),
        "plan.existing_rows": None,
        **dict.fromkeys(("compute.scheduler", "measurements.file", "measurements.quantity")),
    }
    copies = _antenna_copies(outcome)
    for key, text in _default_antennas(scenario).items():
        if text in copies:
            changes[key] = f"inputs/{copies[text]}"
    return changed(scenario, changes)


def _rate_table_copy(scenario: Scenario) -> str | None:
    table = scenario.radio.rate_table or ""
    return f"inputs/rates{''.join(Path(table).suffixes[-2:])}" if names_a_file(table) else None


def _crs_text(crs: CRS) -> str:
    """Return the CRS's code if that says all there is to say, else its WKT."""
    authority = crs.to_authority(min_confidence=100)
    return ":".join(authority) if authority else crs.to_wkt()


def _default_antennas(scenario: Scenario) -> dict[str, str]:
    tables = ("stations", "users", "homes")
    return {f"{table}.antenna": getattr(scenario, table).antenna for table in tables}


def _antenna_sources(outcome: Outcome) -> dict[str, Path]:
    """Return the pattern files by the text that names them, even a default that none falls to."""
    defaults = _default_antennas(outcome.scenario).values()
    named = {text: Path(text) for text in defaults if names_a_file(text)}
    return named | antenna_files(outcome.scenario, outcome.stations)


def _antenna_copies(outcome: Outcome) -> dict[str, str]:
    """Return where in `inputs/` each pattern file goes. Namesakes get folders of their own."""
    copies: dict[str, str] = {}
    owners: dict[str, Path] = {}
    for text, source in _antenna_sources(outcome).items():
        copy, number = f"antennas/{source.name}", 1
        while owners.setdefault(copy.casefold(), source.resolve()) != source.resolve():
            number += 1
            copy = f"antennas/{number}/{source.name}"
        copies[text] = copy
    return copies


def copy_antennas(outcome: Outcome, folder: Path) -> None:
    """Copy the pattern files to where `portable_stations` says they are, within `folder`."""
    sources: Mapping[str, Path] = _antenna_sources(outcome)
    for text, copy in _antenna_copies(outcome).items():
        if not sources[text].is_file():
            raise InputError(
                f"{sources[text]}: this antenna pattern is missing, and the result needs a copy "
                "of it. Put it back, or name another antenna."
            )
        (folder / copy).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(sources[text], folder / copy)


def _copy_paths(outcome: Outcome, file: Path) -> None:
    from mmwgis.readers.paths import read_path_table

    with muted():
        table = read_path_table(outcome.scenario.tracing.paths)
    table.attrs = {}
    table.to_parquet(file, index=False)
