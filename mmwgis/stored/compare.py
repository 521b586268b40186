"""What differs between two results, A and B. Rasters are compared on B's grid."""

from collections.abc import Iterator, Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Ints
from mmwgis._report import note, warn
from mmwgis._wording import counted
from mmwgis.errors import InputError
from mmwgis.export.difference import BOTH, COVERAGE, GAINED, LOST, NODATA, Comparison
from mmwgis.geometry.crs import crs_name, project_xy
from mmwgis.geometry.site import Site
from mmwgis.inputs import INPUTS, copies
from mmwgis.scenario.section import flat, same_value
from mmwgis.scenario.text import public
from mmwgis.scenario.values import several
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.raster_store import empty_raster
from mmwgis.simulation.rasters import BY_NAME, SERVER_NONE, Scale
from mmwgis.simulation.simulate import LAYERS, SHEETS
from mmwgis.stored.edits import changed_values
from mmwgis.stored.folder import COPIES

_WINDOW_CELLS = 1024
_SAME_USER_M = 0.1
_NOT_COMPARED = (
    "compute.",
    "format_version",
    "stations.file",
    "stations.angles",
    "plan.existing_rows",
    *(f"{one.name}.as_is" for one in INPUTS if one.name != "rates"),  # The copies show its effect.
)
_AS_IS = "buildings.as_is"
_OF_LINKS = ("status", "station", "sinr_db", "rate_mbps")


def compare(a: Outcome, b: Outcome, names: tuple[str, str]) -> Comparison:
    """Compare two runs of the same place."""
    rasters, valued, ground = _rasters(a, b)
    tables = _figures(a, b), _settings(a, b), _stations(a, b), _users(a, b), _homes(a, b)
    return Comparison(a, b, names, *tables, ground, rasters, valued)


def _figures(a: Outcome, b: Outcome) -> pd.DataFrame:
    def numbers(summary: Mapping[str, Any]) -> dict[str, Any]:
        parts = {
            name: summary.get(name, {}) for name in ("stations", "users", "area", *LAYERS, *SHEETS)
        }
        values = flat(parts | summary["macs"])
        return {name: value for name, value in values.items() if not isinstance(value, str)}

    one, other = numbers(a.summary), numbers(b.summary)
    rows = [(name, one.get(name), other.get(name)) for name in one | other]
    table = pd.DataFrame(rows, columns=["figure", "a", "b"]).set_index("figure").astype(float)
    return table.assign(change=table["b"] - table["a"])


def _settings(a: Outcome, b: Outcome) -> pd.DataFrame:
    """Return the settings that differ. Inputs are compared by content, since each has a copy."""
    (one, before), (other, after) = (_as_stored(outcome) for outcome in (a, b))
    rows = {
        key: [_text(one[key]), _text(other[key])]
        for key in one
        if not key.startswith(_NOT_COMPARED) and not same_value(one[key], other[key])
    }
    if a.site.unknown.is_empty != b.site.unknown.is_empty and one[_AS_IS] != other[_AS_IS]:
        rows[_AS_IS] = [_text(one[_AS_IS]), _text(other[_AS_IS])]
    same_site = (a.site.crs, a.site.extent, a.site.grid) == (b.site.crs, b.site.extent, b.site.grid)
    cut = {own.setting for own in INPUTS if own.cut_to and not same_site}
    for key in before.keys() & after.keys() - cut:
        old, new = input_items(before[key]), input_items(after[key])
        if old != new and not key.startswith(_NOT_COMPARED):
            changes = [
                counted(len(old), "row"),
                f"{len(new):,}, of which {len(new - old):,} new or changed",
            ]
            is_table = isinstance(before[key], pd.DataFrame)
            rows[key] = changes if is_table else [_text(one[key]), f"{_text(other[key])}, changed"]
    rows = {key: rows[key] for key in one if key in rows}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="setting"), ["a", "b"])


def _as_stored(outcome: Outcome) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings as a folder has them, and by setting the contents of its copies."""
    scenario, contents = copies(outcome.scenario, outcome.inputs, outcome.stations, COPIES)
    values = {key: public(key, value) for key, value in flat(scenario).items()}
    names = {key: Path(file).as_posix() for key, own in values.items() for file in _files(own)}
    return values, {key: contents[name] for key, name in names.items() if name in contents}


def _files(value: Any) -> list[Any]:
    return [one for one in several(value) if isinstance(one, str | Path)]


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_text, value))
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def input_items(content: Any) -> set[Any]:
    """Return what can be compared of an input's copy: a table's rows, or else all its bytes."""
    if not isinstance(content, pd.DataFrame):
        return {content if isinstance(content, bytes) else content[0].tobytes()}
    if isinstance(content, GeoDataFrame):
        sizes = content.bounds.assign(area=content.area).round(2)
        content = sizes.join(content.drop(columns=["geometry", "id"], errors="ignore"))
    return set(content.round(3).astype(str).fillna("").itertuples(index=False, name=None))


def _stations(a: Outcome, b: Outcome) -> GeoDataFrame:
    """Return the stations that differ, where B has them or else where A had them."""
    old, new = a.stations.to_crs(b.site.crs), b.stations
    values = changed_values(_by_pattern(a, old), _by_pattern(b, new))
    moved_m = values.pop("moved_m")
    columns = pd.Series(
        [", ".join(values.columns[row]) for row in values.to_numpy(bool)], values.index, object
    )
    table = pd.concat([new, old[~old["id"].isin(new["id"])]], ignore_index=True)[["id", "geometry"]]
    table = table.assign(moved_m=table["id"].map(moved_m), differs=table["id"].map(columns))
    cases = [~table["id"].isin(old["id"]), ~table["id"].isin(new["id"]), table["moved_m"] > 0]
    change = np.select(
        [*cases, table["differs"] != ""], ["added", "removed", "moved", "changed"], ""
    )
    table.insert(1, "change", change)
    return table[change != ""].reset_index(drop=True)


def _by_pattern(outcome: Outcome, stations: GeoDataFrame) -> GeoDataFrame:
    """Name each pattern file by its content."""
    marks = {
        str(f): sha256(own).hexdigest() for f, (_, own) in outcome.inputs.patterns.files.items()
    }
    return stations.replace({"antenna": marks}) if "antenna" in stations and marks else stations


def _users(a: Outcome, b: Outcome) -> pd.DataFrame:
    """Return a row for each scheme and user that both have, at the same place."""
    old = pd.Index(a.users["id"]).get_indexer(b.users["id"])
    new = np.flatnonzero(old >= 0)
    places = a.users.geometry.to_crs(b.site.crs).to_numpy()[old[new]]
    new = new[shapely.dwithin(places, b.users.geometry.to_numpy()[new], _SAME_USER_M)]
    if len(new) < max(len(a.users), len(b.users)):
        warn(
            f"Only {len(new):,} users have the same id and place in A ({len(a.users):,}) and B "
            f"({len(b.users):,}). The others count in the figures, but not as gained or lost."
        )
    rows: list[pd.DataFrame] = []
    for mac in (mac for mac in b.links if mac in a.links):
        columns = {"mac": mac, "user": b.users["id"].array[new]}
        for name in _OF_LINKS:
            columns[f"a_{name}"] = a.links[mac][name].array[old[new]]
            columns[f"b_{name}"] = b.links[mac][name].array[new]
        was, now = (np.asarray(columns[f"{side}_status"] == "served") for side in "ab")
        change = np.select([now & ~was, was & ~now], ["gained", "lost"], "")
        rows.append(pd.DataFrame(columns).assign(change=change))
    return (
        pd.concat(rows, ignore_index=True)
        if rows
        else pd.DataFrame(columns=["mac", "user", "change"])
    )


def _homes(a: Outcome, b: Outcome) -> pd.DataFrame | None:
    """Return `Comparison.homes`. Homes pair by footprint, since an id may be a row's number."""
    if "homes" not in a.layers or "homes" not in b.layers:
        return None
    old, new = (run.layers["homes"].frame for run in (a, b))
    was, now = (
        run.site.whole_buildings.set_index("id").geometry.reindex(homes["id"]).to_crs(b.site.crs)
        for run, homes in ((a, old), (b, new))
    )
    row, found = was.sindex.query(now.representative_point(), predicate="intersects")
    # Footprints may overlap, and then the one with the same id is the last to be written.
    order = np.argsort(old["id"].to_numpy()[found] == new["id"].to_numpy()[row], kind="stable")
    a_row = np.full(len(new), -1)
    a_row[row[order]] = found[order]
    before, after = old["passed"].to_numpy(bool)[a_row], new["passed"].to_numpy(bool)
    cases = [a_row < 0, before & after, after, before]
    change = np.select(cases, ["", "both", "gained", "lost"], "neither")
    return pd.DataFrame({"change": change, "dwellings": new["dwellings"], "a_row": a_row})


def _rasters(a: Outcome, b: Outcome) -> tuple[dict[str, Array], dict[str, Array], dict[str, float]]:
    """Return B less A, `Comparison.valued`, and the square metres compared, gained and lost."""
    site, has_rasters = b.site, bool(a.rasters and b.rasters)
    names = [n for n in b.rasters if n in a.rasters and isinstance(BY_NAME[n].colours, Scale)]
    rasters = {name: empty_raster(site.grid.shape, np.dtype(np.float32)) for name in names}
    valued = {name: empty_raster(site.grid.shape, np.dtype(np.uint8)) for name in names}
    coverage, counts = empty_raster(site.grid.shape, np.dtype(np.uint8)), np.zeros(NODATA + 1)
    for window, cells in _cells_of_a(a.site, site):
        shared = site.outdoors[window] & (cells >= 0) & a.site.outdoors.ravel()[cells]
        for name, raster in rasters.items():
            was, now = a.rasters[name].ravel()[cells], b.rasters[name][window]
            raster[window] = np.where(shared, now - was, np.nan)
            valued[name][window] = LOST * ~np.isnan(was) + GAINED * ~np.isnan(now)
        classes = np.zeros(cells.shape, np.uint8)
        if has_rasters:
            was, now = a.rasters["best_server"].ravel()[cells], b.rasters["best_server"][window]
            classes[...] = LOST * (was != SERVER_NONE) + GAINED * (now != SERVER_NONE)
        coverage[window] = classes = np.where(shared, classes, NODATA)
        counts += np.bincount(classes.ravel(), minlength=NODATA + 1) * site.grid.cell_m**2
    _check_overlap(a, b, counts[: BOTH + 1].sum())
    if not has_rasters:
        if a.scenario.site.heatmaps or b.scenario.site.heatmaps:
            warn("The ground is not compared, since that takes the rasters of both runs.")
        return {}, {}, {}
    ground = {
        "compared_m2": counts[: BOTH + 1].sum(),
        "gained_m2": counts[GAINED],
        "lost_m2": counts[LOST],
    }
    areas_m2 = {key: float(m2) for key, m2 in ground.items()}
    return {COVERAGE.name: coverage, **rasters}, valued, areas_m2


def _cells_of_a(a: Site, b: Site) -> Iterator[tuple[tuple[slice, slice], Ints]]:
    """Yield windows of B's grid, with the cell of A's that holds each centre, or -1."""
    for rows, columns in b.grid.windows(_WINDOW_CELLS):
        row, column = np.mgrid[rows, columns]
        x, y = project_xy(*b.grid.centres(row * b.grid.columns + column), b.crs, a.crs)
        with np.errstate(invalid="ignore"):
            yield (rows, columns), a.grid.cells_at(x, y)


def _check_overlap(a: Outcome, b: Outcome, compared_m2: float) -> None:
    if not compared_m2:
        one, other = (",".join(map(str, run.summary["site"]["center"])) for run in (a, b))
        raise InputError(
            f"A and B have no open ground in common: A is around {one}, and B around {other}. "
            "Compare two results of the same place."
        )
    if (a.site.crs, a.site.grid) != (b.site.crs, b.site.grid):
        one, other = (
            f"{run.site.grid.cell_m:g} m cells in {crs_name(run.site.crs)}" for run in (a, b)
        )
        note(f"The grids differ: each cell of B ({other}) takes A's value at its centre ({one}).")
    shares = [compared_m2 / run.summary["area"]["outdoor_m2"] for run in (a, b)]
    if min(shares) < 0.9:
        warn(
            f"The common ground is {min(shares[0], 1):.0%} of A's and {shares[1]:.0%} of B's. "
            "Ground gained and lost is counted on that, but each figure is of its own whole area."
        )
