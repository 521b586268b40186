"""A study's tables: its cases, and its results by user, by drop, by case and by comparison."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.special import stdtrit

from mmwgis._arrays import Floats
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.radio.link import to_db
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.study import Case, Study, plain_settings
from mmwgis.scenario.study_file import AXES
from mmwgis.simulation.summary import scheme_figures
from mmwgis.studies.setups import Drop, Setup

CONFIDENCE = 0.95

Links = Mapping[tuple[Setup, Drop], pd.DataFrame]


def case_table(study: Study) -> tuple[pd.DataFrame, dict[str, list[int]]]:
    """Return each case's site and swept values, and by site the cases nearest to its scenario.

    Files go by their names. A density that a table of points makes idle is missing.
    """
    bases = [Case(*item) for item in study.sites.items()]
    rows = [
        {"site": case.site, **_swept(case.scenario, study.axes)} for case in [*study.cases, *bases]
    ]
    names = _short_names({v for row in rows for v in row.values() if isinstance(v, Path)})
    rows = [{column: names.get(value, value) for column, value in row.items()} for row in rows]
    rows, base_rows = rows[: len(study.cases)], rows[len(study.cases) :]
    numbers = {"bs_density": float, "ue_density": float, "max_beams": "Int64"}
    cases = pd.DataFrame(rows).astype(numbers).rename_axis("case")
    return cases, {base["site"]: _nearest(rows, base) for base in base_rows}


def _swept(scenario: Scenario, axes: Mapping[str, str]) -> dict[str, Any]:
    values: dict[str, Any] = plain_settings(scenario)
    values[AXES["mac"]] = scenario.allocation.macs[0]
    for end in ("stations", "users"):
        if values[f"{end}.file"] is not None:
            values[f"{end}.density_per_km2"] = None
        if isinstance(antenna := values[f"{end}.antenna"], str):
            values[f"{end}.antenna"] = antenna.lower()
    row = {column: values[key] for column, key in axes.items()}
    return {column: _single(value) for column, value in row.items()}


def _single(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    if len(value) == 1:
        return value[0]
    return ", ".join(item.name if isinstance(item, Path) else str(item) for item in value)


def _short_names(files: set[Path]) -> dict[Any, str]:
    """Name each file by as much of the end of its path as tells it from the others."""
    names: dict[Any, str] = {}
    for depth in range(1, max((len(file.parts) for file in files), default=0) + 1):
        ends = {file: "/".join(file.parts[-depth:]) for file in files}
        counts = Counter(ends.values())
        names = {file: end for file, end in ends.items() if counts[end] == 1} | names
    return names


def _nearest(rows: Sequence[Mapping[str, Any]], base: Mapping[str, Any]) -> list[int]:
    """Return the case that differs least from `base`, and its twins under other schemes."""

    def differences(case: int, other: Mapping[str, Any]) -> int:
        return sum(value != other[name] for name, value in rows[case].items() if name != "mac")

    def gap(case: int) -> float:
        pairs = [(value, base[name]) for name, value in rows[case].items() if value != base[name]]
        numbers = [pair for pair in pairs if all(isinstance(one, int | float) for one in pair)]
        return float(sum(abs(one - other) / (abs(one) + abs(other)) for one, other in numbers))

    own = [case for case, row in enumerate(rows) if row["site"] == base["site"]]
    nearest = min(own, key=lambda case: (differences(case, base), gap(case)))
    return [case for case in own if not differences(case, rows[nearest])]


def results_table(
    cases: pd.DataFrame, setups: Sequence[Setup], unlimited: Mapping[Setup, Setup], links: Links
) -> pd.DataFrame:
    """Return a row per case and drop. `unlimited` gives a case's twin without its beam limit."""
    rows = []
    for case, setup in enumerate(setups):
        for drop in setup.drops:
            servable = links[unlimited.get(setup, setup), drop]["status"] == "served"
            figures = _figures(setup, links[setup, drop], int(servable.sum()))
            rows.append({"case": case, "drop": drop.number, "seed": drop.seed, **figures})
    table = pd.DataFrame(rows)
    table = table.astype({name: float for name in table if table[name].dtype == object})
    return _with_cases(table, cases)


def summary_table(cases: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Return each measure's mean over the drops, and the half-width of its interval."""
    return _with_cases(_over_drops(_measures(results)).reset_index(), cases)


def differences_table(
    cases: pd.DataFrame, results: pd.DataFrame, comparisons: pd.DataFrame
) -> pd.DataFrame:
    """Return the same for each comparison's case less its reference, drop by drop."""
    measures, drops = _measures(results), results[["case", "drop"]]
    shared = comparisons.reset_index(names="row").merge(drops)
    shared = shared.merge(drops.rename(columns={"case": "reference_case"}))
    own, reference = (
        measures.reindex(pd.MultiIndex.from_frame(shared[[side, "drop"]])).set_axis(shared["row"])
        for side in ("case", "reference_case")
    )
    return _with_cases(comparisons.join(_over_drops(own - reference)), cases)


def _measures(results: pd.DataFrame) -> pd.DataFrame:
    """Return the measures alone, by case and drop."""
    names = results.columns[results.columns.get_loc("seed") + 1 :]
    return results.set_index(["case", "drop"])[names]


def _over_drops(measures: pd.DataFrame) -> pd.DataFrame:
    """Return the means and intervals of the rows that share the first level of their index."""
    groups = measures.groupby(level=0)
    columns = {"drops": groups.size()}
    for measure in measures:
        values = groups[measure]
        mean, half_width = values.mean(), interval(values.std(), values.count())
        if measure.endswith("sinr_db"):
            # A gap is a percentile among users with no link: leaving it out would flatter.
            whole = values.count() == columns["drops"]
            mean, half_width = mean.where(whole), half_width.where(whole)
        columns |= {measure: mean, f"ci95_{measure}": half_width}
    return pd.DataFrame(columns)


def interval(deviation: pd.Series, count: pd.Series) -> pd.Series:
    """Return the half-width of Student's t interval of a mean; missing for a single value."""
    count = count.where(count > 1)
    return stdtrit(count - 1, (1 + CONFIDENCE) / 2) * deviation / np.sqrt(count)


def users_table(cases: pd.DataFrame, setups: Sequence[Setup], links: Links) -> pd.DataFrame:
    """Return a row per case, drop and user."""
    parts = [(case, setup, drop) for case, setup in enumerate(setups) for drop in setup.drops]
    places = {drop: _lon_lat(drop) for drop in {drop for _, _, drop in parts}}
    counts = [len(drop.users) for _, _, drop in parts]
    table = pd.concat([links[setup, drop] for _, setup, drop in parts], ignore_index=True)
    lon, lat = np.concatenate([places[drop] for _, _, drop in parts]).T
    table.insert(0, "case", np.repeat([case for case, _, _ in parts], counts))
    table.insert(1, "drop", np.repeat([drop.number for _, _, drop in parts], counts))
    table.insert(3, "lon", lon)
    table.insert(4, "lat", lat)
    return _with_cases(table, cases)


def _figures(setup: Setup, links: pd.DataFrame, servable: int) -> dict[str, Any]:
    figures = scheme_figures(links)
    outdoors = (links["status"] != "indoors").to_numpy()
    users = int(outdoors.sum())
    noise_dbm = float(to_db(np.array(setup.radio.noise_mw)))

    def over_noise(column: str) -> float | None:
        return np.count_nonzero(links[column].to_numpy() > noise_dbm) / users if users else None

    return {
        "stations": len(setup.deployment.stations),
        "users": users,
        **figures,
        "servable_served_share": (figures["served_users"] or 0) / servable if servable else None,
        "intra_over_noise_share": over_noise("intra_dbm"),
        "inter_over_noise_share": over_noise("inter_dbm"),
        "jain_index": jain_index(links["rate_mbps"].to_numpy()[outdoors]),
    }


def jain_index(rate_mbps: Floats) -> float | None:
    """Return Jain's fairness index: 1 if all n rates are equal, and 1/n if one user has it all."""
    if not rate_mbps.any():
        return None
    return float(rate_mbps.mean() ** 2 / np.square(rate_mbps).mean())


def _lon_lat(drop: Drop) -> Floats:
    x, y = shapely.get_coordinates(drop.users.geometry.to_numpy()).T
    return project_xy(x, y, drop.users.crs, WGS84).T


def _with_cases(table: pd.DataFrame, cases: pd.DataFrame) -> pd.DataFrame:
    """Put each row's site and swept values after its `case`."""
    described = cases.take(table["case"]).reset_index()
    return pd.concat([described, table.drop(columns="case")], axis=1)
