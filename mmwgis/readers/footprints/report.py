"""Telling the user what was read, and what is doubtful about it."""

import re

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._report import note, warn
from mmwgis._wording import counted, listed
from mmwgis.geometry.site import highest_parts
from mmwgis.readers.columns import may_measure
from mmwgis.readers.footprints import names, tags
from mmwgis.readers.footprints.heights import possible_heights, stacked
from mmwgis.readers.footprints.rows import BROKEN, NO_SHAPE, NOT_A_POLYGON
from mmwgis.readers.footprints.tags import NOT_A_BUILDING, OPEN
from mmwgis.readers.formats.request import doubt
from mmwgis.readers.numbers import parse_heights_m, unit_in_name
from mmwgis.scenario.settings import Scenario

_SINGULAR = {
    OPEN: "roof or canopy",
    NOT_A_POLYGON: "point or line",
    NOT_A_BUILDING: "not tagged as a building",
}
_SLENDER = 2.0  # Median height over median width.
_NARROWEST_TOWER_M = 14.0
_ENOUGH_TO_JUDGE = 20
_HIGHEST_LOW_ROOF_M = 35.0


def note_buildings(rows: GeoDataFrame, label: str) -> None:
    """Say how many buildings there are, whence their heights, and what became of the others."""
    kept = rows[rows["left_out"] == ""]
    whole = highest_parts(kept)
    heights_m, guessed = whole["height_m"], whole["height_source"] == "default"
    origins = [
        f"{n:,} from {words}" for words, n in whole["origin"][~guessed].value_counts().items()
    ]
    if guessed.any():
        origins.append(f"{guessed.sum():,} at the default of {heights_m[guessed].median():g} m")
    prisms = f" ({len(kept):,} prisms)" if len(kept) > len(whole) else ""
    if raised := kept["id"][kept["base_m"] > 0].nunique():
        prisms += f", {raised:,} with open space below,"
    source = re.sub(r"^The (?=\w+ frame)", "the ", label)
    note(
        f"Read {counted(len(whole), 'building')}{prisms} from {source}. "
        f"Heights: {', '.join(origins)}; median {heights_m.median():.1f} m, "
        f"highest {heights_m.max():.1f} m."
    )
    repaired = int(kept["repaired"].sum())
    remarks = [f"Repaired {counted(repaired, 'invalid shape')}."] if repaired else []
    if len(kept) < len(rows):
        remarks.append(f"Left out: {left_out(rows)}.")
    if remarks:
        say = warn if rows["left_out"].isin([NO_SHAPE, BROKEN]).any() else note
        say(f"Footprints: {' '.join(remarks)}")
    known_m = heights_m[~guessed]
    many = len(known_m) >= _ENOUGH_TO_JUDGE and guessed.mean() > 0.25
    if many and known_m.median() < heights_m[guessed].median() / 2:
        note(
            f"The known heights have a median of only {known_m.median():.1f} m, so the others "
            "may be too high. See --default-height."
        )


def left_out(rows: GeoDataFrame) -> str:
    """Return the count of each reason, with some ids where a building may be lost."""
    lines = []
    for reason, ids in rows[rows["left_out"] != ""].groupby("left_out")["id"]:
        named = ", ".join(ids[:3]) + (" …" if len(ids) > 3 else "")
        lost = reason in (NO_SHAPE, BROKEN)
        words = _SINGULAR.get(str(reason), reason) if len(ids) == 1 else reason
        lines.append(f"{len(ids):,} {words}" + (f" (id {named})" if lost else ""))
    return ", ".join(lines)


def warn_of_doubts(frame: GeoDataFrame, rows: GeoDataFrame, name: str, scenario: Scenario) -> None:
    """Warn where a layer's heights are missing, or look like elevations or feet."""
    columns, rules = names.filled_columns(frame), scenario.buildings
    if "height_source" in columns:
        return
    follows_osm = tags.is_from_osm(frame) or tags.is_overture(frame)
    # The terrain and the surface are read later, and say what they gave.
    later = scenario.surface.file or (scenario.terrain.file and rows["top_m"].notna().any())
    if not later and (rows["height_source"] == "default").all():
        _warn_of_no_heights(rows, name, possible_heights(frame))
    elif not follows_osm and rules.height_column is None:
        _warn_of_unused(frame, rows, name)
        _warn_if_tiers_are_level(frame, rows, name)
    if follows_osm:
        return
    if rules.height_column is None and _doubt_if_like_elevations(rows, name, rules.as_is):
        return
    if not (rules.height_unit or any(map(unit_in_name, names.suggestive(columns)))):
        measured = rows[rows["origin"].str.endswith("in metres") & (rows["left_out"] == "")]
        origins = " ".join(measured["origin"].unique())
        if any(column in origins for column in names.find(columns, names.OFTEN_FEET)):
            warn(
                f"{name}: its heights are read in metres, though New York City publishes such a "
                "column in feet. Say which with --height-unit ft or --height-unit m."
            )
        else:
            doubt_if_like_feet(measured, name, "buildings", "--height-unit ", as_is=rules.as_is)


def _warn_of_no_heights(rows: GeoDataFrame, label: str, hints: list[str]) -> None:
    unused = f" (not used: {', '.join(hints[:6])})" if hints else ""
    warn(
        f"{label} gives no heights{unused}, so every building is {rows['height_m'].iloc[0]:g} "
        "m high. See --height-column, --levels-column, --surface and --default-height."
    )


def _warn_of_unused(frame: GeoDataFrame, rows: GeoDataFrame, label: str) -> None:
    """Warn where rows have no height, yet a value under a name like that of one."""
    guessed = ((rows["height_source"] == "default") & (rows["left_out"] == "")).to_numpy()
    known = names.HEIGHT + names.LEVELS + names.MIN_HEIGHT + names.MIN_LEVEL
    columns = names.own_columns(frame)
    read = names.find(columns, known) + names.bases(columns) + names.tops(columns)
    unused = [
        column
        for column in names.suggestive(columns)
        if column not in read and may_measure("", parse_heights_m(frame[column][guessed]), 1, 250)
    ]
    if unused:
        warn(
            f"{label}: {listed(unused)} is not used, but has values where a building has no "
            "height. If it holds heights or storeys, see --height-column and --levels-column."
        )


def _warn_if_tiers_are_level(frame: GeoDataFrame, rows: GeoDataFrame, label: str) -> None:
    """Warn where footprints within others got the same height, though their columns differ."""
    upper, lower = stacked(rows.geometry.to_numpy())
    height_m = rows["height_m"].to_numpy()
    if np.sum(height_m[upper] == height_m[lower]) <= len(upper) / 2:
        return
    unused = []
    for column in names.filled_columns(frame):
        above_m, below_m = (parse_heights_m(frame[column].iloc[some]) for some in (upper, lower))
        differs = np.mean(np.abs(above_m - below_m) >= 2) > 0.5
        if differs and (names.suggestive([column]) or may_measure(column, above_m, 2, 5000)):
            unused.append(column)
    if unused:
        warn(
            f"{label}: footprints that lie within others, as tiers do, all got the same height, "
            f"but differ in {listed(unused)}. If that gives each tier's top, name it with "
            "--height-column NAME, or two elevations with --height-column TOP-BASE."
        )


def _doubt_if_like_elevations(rows: GeoDataFrame, label: str, as_is: bool) -> bool:
    """Doubt a column that gives no low building at all, and tell whether it does."""
    measured = rows[rows["origin"].str.fullmatch(r"`[^`]*` in \w+") & (rows["left_out"] == "")]
    # Mappers give heights to the towers first, but a survey gives every roof its elevation.
    if len(measured) < max(_ENOUGH_TO_JUDGE / 2, 0.9 * (rows["left_out"] == "").sum()):
        return False
    low_m = measured["height_m"].quantile(0.05)
    if low_m > _HIGHEST_LOW_ROOF_M:
        doubt(
            "buildings",
            as_is,
            f"{label}: by {measured['origin'].iloc[0]}, even the low buildings are {low_m:.0f} m "
            "high. If that is above sea level, name a height with --height-column, or two "
            "elevations with --height-column TOP-BASE. If not, confirm it with --height-column.",
        )
    return bool(low_m > _HIGHEST_LOW_ROOF_M)


def doubt_if_like_feet(
    measured: GeoDataFrame, label: str, what: str, option: str, *, as_is: bool
) -> None:
    """Doubt heights that were taken as metres and make a town of towers."""
    if len(measured) < _ENOUGH_TO_JUDGE / 2:
        return
    height_m, width_m = measured["height_m"].median(), np.sqrt(measured.area.median())
    if width_m < _NARROWEST_TOWER_M and height_m > _SLENDER * width_m:
        # Houses that lean on one another can be so slender, as in Hong Kong or Hanoi.
        one, other = measured.sindex.query(measured.geometry, "dwithin", distance=1)
        doubt(
            what,
            as_is or len(np.unique(one[one != other])) > len(measured) / 2,
            f"{label}: the median building is {height_m:.0f} m high but only {width_m:.0f} m "
            f"wide. If the heights are in feet, add {option}ft; if not, {option}m.",
        )
