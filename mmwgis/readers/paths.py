"""Another ray tracer's paths, read and checked."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._report import warn
from mmwgis._wording import listed
from mmwgis.errors import InputError
from mmwgis.readers.columns import Column, find_column, key
from mmwgis.readers.tables import Table

_AZIMUTH = "an azimuth in degrees, clockwise from true north", (-360, 360)
_ELEVATION = "an elevation in degrees, positive upward from the horizon", (-90, 90)
_MEASURES = {
    "bounces": ("the number of reflections, 0 for line of sight", (0, 100)),
    "length_m": ("a path's length in metres", (1e-3, 1e6)),
    "loss_db": ("a loss in dB, which is positive, unlike a gain or a received power", (0, 1e4)),
    "aod_az_deg": _AZIMUTH,
    "aod_el_deg": _ELEVATION,
    "aoa_az_deg": _AZIMUTH,
    "aoa_el_deg": _ELEVATION,
}
_BOUNCE_MEASURES = {
    "lon": ("a longitude", (-180, 180)),
    "lat": ("a latitude", (-90, 90)),
    "height_m": ("a height above ground in metres", (-1e3, 1e4)),
}
PATH_COLUMNS = ("station", "user", *_MEASURES)

_ENOUGH_TO_JUDGE = 20
_LEAST_LOSS_DB = 1


def paths_of(table: Table) -> pd.DataFrame:
    """Return a table's paths: `PATH_COLUMNS`, any bounce points, then `kind`.

    Ids are text, azimuths run from 0 to 360, and a path that is listed twice counts once. A bounce
    point is NaN past the path's last bounce, and where the table leaves it empty.
    """
    names = _find_columns(table)
    paths: dict[str, Any] = {name: _ids(table, names[name]) for name in ("station", "user")}
    for name, (meaning, span) in _MEASURES.items():
        wanted = Column(name, meaning, span=span, whole=name == "bounces")
        paths[name] = table.numbers(names[name], wanted)
    paths["bounces"] = paths["bounces"].astype(np.int64)
    paths["kind"] = _kinds(table, paths["bounces"])
    _check_units(table, paths)
    for name in ("aod_az_deg", "aoa_az_deg"):
        paths[name] = paths[name] % 360
    frame = pd.DataFrame(paths | _bounce_points(table, names, paths["bounces"]))
    frame["kind"] = frame.pop("kind")
    repeated = frame.duplicated(list(PATH_COLUMNS))
    if repeated.any():
        warn(f"{table.name}: {repeated.sum():,} paths are listed again, and count once.")
    return frame[~repeated].reset_index(drop=True)


def _find_columns(table: Table) -> dict[str, str]:
    """Return the table's own name for each column of ours that it has."""
    own_names: dict[str, list[str]] = {}
    for column in table.columns:
        own_names.setdefault(key(column), []).append(column)
    bounces = {int(m[1]) for name in own_names if (m := re.match(r"bounce([0-9]{1,2})l[oa]", name))}
    points = [
        f"bounce{bounce}_{part}"
        for bounce in range(1, max(bounces, default=0) + 1)
        for part in _BOUNCE_MEASURES
    ]
    wanted = [*PATH_COLUMNS, *points]
    missing = [name for name in wanted if key(name) not in own_names]
    if missing:
        raise InputError(
            f"{table.name} lacks {listed(missing, 9)}. A path table has the columns "
            f"{', '.join(PATH_COLUMNS)} and, if it gives bounce points, bounce1_lon, bounce1_lat, "
            f"bounce1_height_m and so on. This one has {listed(table.columns, 20)}."
        )
    for name in wanted:
        if len(own_names[key(name)]) > 1:
            raise InputError(f"{table.name} has more than one column {name}. Keep one.")
    return {name: own_names[key(name)][0] for name in wanted}


def _ids(table: Table, column: str) -> pd.Series:
    ids = pd.Series(table.labels(column), dtype=str)
    table.refuse_any(
        (ids == "").to_numpy(), column, "names nothing. Give every path both its ends."
    )
    return ids


def _kinds(table: Table, bounces: Ints) -> Array:
    """Return each path's kind. Only a `kind` column tells a corner path from a line of sight."""
    column = find_column(table.columns, "kind")
    given = table.text(column) if column else [""] * len(table)
    is_corner = np.array([kind.lower() == "corner" for kind in given], bool)
    return np.select([bounces > 0, is_corner], ["reflected", "corner"], "los")


def _check_units(table: Table, paths: dict[str, Any]) -> None:
    if len(table) and paths["loss_db"].max() < _LEAST_LOSS_DB:
        raise InputError(
            f"{table.name}: every loss_db is under 1, as ratios are. Convert them to dB."
        )
    azimuths = np.abs([paths["aod_az_deg"], paths["aoa_az_deg"]])
    if len(table) >= _ENOUGH_TO_JUDGE and azimuths.max() <= 2 * np.pi + 1e-3:
        raise InputError(
            f"{table.name}: every azimuth is within 2π, as radians are. Give angles in degrees."
        )
    direct = paths["kind"] == "los"
    turn_deg = (paths["aod_az_deg"] - paths["aoa_az_deg"])[direct]
    if 2 * np.count_nonzero(np.cos(np.radians(turn_deg)) > 0) > direct.sum():
        table.doubt(
            "on line-of-sight paths, departure and arrival point the same way. Both "
            "must point away from their antenna: add 180° to aoa_az_deg and negate aoa_el_deg."
        )


def _bounce_points(table: Table, names: dict[str, str], bounces: Floats) -> dict[str, Floats]:
    points: dict[str, Floats] = {}
    for bounce in range(1, (len(names) - len(PATH_COLUMNS)) // len(_BOUNCE_MEASURES) + 1):
        on_path = bounces >= bounce
        rows = table.only(on_path)
        ours = [f"bounce{bounce}_{part}" for part in _BOUNCE_MEASURES]
        values = [
            rows.numbers(names[name], Column(name, meaning, span=span), optional=True)
            for name, (meaning, span) in zip(ours, _BOUNCE_MEASURES.values(), strict=True)
        ]
        for name, part in zip(ours, values, strict=True):
            partial = np.isnan(part) & np.isfinite(values).any(axis=0)
            rows.refuse_any(partial, names[name], "is empty. Give all of a bounce point or none.")
            points[name] = np.full(len(table), np.nan)
            points[name][on_path] = part
    return points
