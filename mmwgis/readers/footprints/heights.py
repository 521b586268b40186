"""Each footprint's height: from a column, two elevations, its 3D shape or its storeys."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._report import note, warn
from mmwgis.errors import InputError
from mmwgis.geometry.crs import crs_name, height_unit_of, unit_m
from mmwgis.geometry.shapes import are_solids, z_ranges
from mmwgis.readers.columns import NO_COLUMN, find_column, may_measure, named_column
from mmwgis.readers.footprints import names, tags
from mmwgis.readers.formats.city_model import MODEL_GROUND, MODEL_HEIGHT
from mmwgis.readers.formats.request import doubt
from mmwgis.readers.numbers import UNIT_M, UNIT_WORDS, parse_heights_m, parse_levels, unit_in_name
from mmwgis.scenario.settings import BuildingSettings

TALLEST_M = 900
"""Above every building there is, and below a year or a 999 for "unknown"."""
MOST_LEVELS = 200

_HIGHEST_MEDIAN_M = 250
_FEET_PER_STOREY = 8
_ENOUGH_TO_JUDGE = 5
_HIGH_GROUND_M = 20
_BRIDGE_BASE_M = 7.0
_LOWEST_M = 2.0
_LOWEST_HOUSE_M = 4.0
_STEP_M = 0.5
_MOSTLY = 0.8
_MOST_TIERS = 30
_HIGHEST_LOW_ROOF_M = 30.0


@dataclass(frozen=True, eq=False)
class HeightReader:
    """Reads the heights of one layer."""

    frame: GeoDataFrame
    rules: BuildingSettings
    label: str

    def read(self) -> pd.DataFrame:
        """Return the columns of heights, storeys and elevations that `rows` describes."""
        count = len(self.frame)
        height_m, origin = np.full(count, np.nan), np.full(count, "", dtype=object)
        levels, levels_name = self._levels()
        for words, values_m in self._heights(height_m):
            found = np.isnan(height_m) & (values_m > 0) & (values_m <= TALLEST_M)
            height_m[found], origin[found] = values_m[found], words
            if not np.isnan(height_m).any():
                break
        self._check_against_levels(height_m, levels)
        source = np.select([height_m > 0, levels > 0], ["height", "levels"], "default")
        origin[source == "levels"] = f"`{levels_name}` × {self.rules.storey_m:g} m"
        roof_levels = np.where(source == "levels", self._roof_levels(), 0)
        origin[roof_levels > 0] += " and the roof"
        levels += roof_levels
        tops = names.tops(self.frame.columns)
        height_m = np.where(source == "levels", np.round(levels * self.rules.storey_m, 6), height_m)
        return pd.DataFrame(
            {
                "height_m": np.nan_to_num(height_m, nan=self.rules.default_height_m),
                "height_source": source,
                "levels": levels,
                "base_m": self._base_m(),
                "top_m": self._column_m(tops[0]) if tops else np.nan,
                "foot_m": self._foot_m(),
                "origin": origin,
            }
        )

    @cached_property
    def building_column(self) -> str | None:
        """The column whose ids repeat on rows that touch, which are the parts of one building."""
        for column in filter(names.is_building_id, self.frame.columns):
            ids = pd.factorize(self.frame[column].replace("", None))[0]
            repeated = pd.Series(ids).duplicated(keep=False).to_numpy() & (ids >= 0)
            if repeated.any() and ids.min() >= 0:
                shapes = shapely.envelope(self.frame.geometry.to_numpy())
                one, other = shapely.STRtree(shapes).query(shapes)
                touching = np.unique(one[(ids[one] == ids[other]) & (one != other)])
                if len(touching) >= _MOSTLY * repeated.sum():
                    return str(column)
        return None

    def _heights(self, known_m: Floats) -> Iterator[tuple[str, Floats]]:
        """Yield each way to a height, best first. `known_m` gains those that the caller takes."""
        if self.rules.height_column is not None:
            yield self._chosen(self.rules.height_column)
            return
        if MODEL_HEIGHT in self.frame:
            yield "the 3D model", self.frame[MODEL_HEIGHT].to_numpy(dtype=np.float64)
        bases, tops = names.bases(self.frame.columns), names.tops(self.frame.columns)
        if bases and tops:
            yield from self._tiers(tops, bases)
        for column in self._find(names.HEIGHT):
            if bases and self._is_elevation(column, bases[0]):
                warn(
                    f"{self.label}: `{column}` is above `{bases[0]}` throughout, so it was taken "
                    f"as the roof's elevation. If it is a height, add --height-column {column}."
                )
                yield self._between(column, bases[0])
            else:
                yield self._plausible(column)
        roofs = [] if self._follows_osm() else self._find(names.ROOF_HEIGHT)
        roofs = [column for column in roofs if ":" not in column]  # OSM's tag, wherever it is.
        for top in tops + roofs if bases else []:
            # Only a top that is always above the ground can be an elevation.
            words, height_m = self._between(top, bases[0])
            if _are_heights(height_m):
                yield words, height_m
                roofs = []
        for column in roofs:
            yield self._plausible(column)
        base_m = self._column_m(bases[0]) if bases else None
        yield from _heights_from_z(self.frame, self._unit(""), base_m, known_m)

    def _tiers(self, tops: list[str], bases: list[str]) -> Iterator[tuple[str, Floats]]:
        """Where rows stand on one another, yield each one's own top less the ground under all."""
        upper, lower = stacked(self.frame.geometry.to_numpy())
        if not len(upper):
            return

        def steps(column: str) -> int:
            values_m = self._column_m(column)
            return int(np.sum(np.abs(values_m[upper] - values_m[lower]) > _STEP_M))

        # The whole structure's elevations are the same on each of its tiers.
        top, base = max(tops, key=steps), min(bases, key=steps)
        top_m, base_m = self._column_m(top), self._column_m(base)
        feet_m = np.fmax.reduce([self._column_m(column) for column in bases])
        on_top = np.abs(feet_m[upper] - top_m[lower]) <= _STEP_M
        if on_top.any() or (steps(top) and not any(map(steps, self._find(names.HEIGHT)))):
            for _ in range(_MOST_TIERS):
                np.fmin.at(base_m, upper[on_top], base_m[lower[on_top]])
            if _are_heights(height_m := np.round(top_m - base_m, 6)):
                yield self._between(top, base)[0], height_m

    def _chosen(self, wanted: str) -> tuple[str, Floats]:
        columns = names.own_columns(self.frame)
        top, base = (find_column(columns, half) for half in wanted.partition("-")[::2])
        is_a_column = find_column(columns, wanted) is not None
        if top and base and not is_a_column:
            return self._between(top, base)
        if wanted.lower() == "z" and self.frame.has_z.any() and not is_a_column:
            return "the shapes' Z", z_ranges(self.frame.geometry.to_numpy())[1] * UNIT_M[
                self._unit("")
            ]
        column = named_column(columns, wanted, "--height-column", self.label)
        words, height_m = self._words(column), self._column_m(column)
        if np.any(height_m > 0) and np.median(height_m[height_m > 0]) > TALLEST_M:
            raise self._no_heights(column, height_m)
        return words, height_m

    def _is_elevation(self, column: str, base: str) -> bool:
        """Tell whether a "height" is an elevation: a town on high ground has lower buildings."""
        top_m, base_m = self._column_m(column), self._column_m(base)
        known = (top_m > 0) & np.isfinite(base_m)
        if known.sum() < 2 * _ENOUGH_TO_JUDGE or np.median(base_m[known]) < _HIGH_GROUND_M:
            return False
        return bool(np.mean((top_m > base_m)[known]) > 0.98)

    def _plausible(self, column: str) -> tuple[str, Floats]:
        height_m = self._column_m(column)
        usable_m = height_m[(height_m > 0) & ~np.isin(height_m, [999, 9999, 99999])]
        if len(usable_m) >= _ENOUGH_TO_JUDGE and np.median(usable_m) > _HIGHEST_MEDIAN_M:
            raise self._no_heights(column, usable_m)
        return self._words(column), height_m

    def _no_heights(self, column: str, height_m: Floats) -> InputError:
        return InputError(
            f"{self.label}: `{column}` has a median of {np.nanmedian(height_m):.0f} m, so it "
            "hardly holds heights above ground. Name the right column with --height-column, two "
            "elevations with --height-column TOP-BASE, or the unit with --height-unit ft."
        )

    def _between(self, top: str, base: str) -> tuple[str, Floats]:
        words = f"`{top}` − `{base}` in {UNIT_WORDS[self._unit(top)]}"
        return words, np.round(self._column_m(top) - self._column_m(base), 6)

    def _levels(self) -> tuple[Floats, str]:
        columns = self._find(names.LEVELS)
        if (wanted := self.rules.levels_column) is not None:
            own = names.own_columns(self.frame)
            columns = [named_column(own, wanted, "--levels-column", self.label)]
        for column in columns:
            levels = parse_levels(self.frame[column])
            levels[~((levels > 0) & (levels <= MOST_LEVELS))] = np.nan
            if np.any(levels > 0):
                return levels, column
        return np.full(len(self.frame), np.nan), ""

    def _roof_levels(self) -> Floats:
        """Return the roof in storeys, since OpenStreetMap's `building:levels` does not count it."""
        if not tags.is_from_osm(self.frame):
            return np.zeros(len(self.frame))
        own = parse_heights_m(tags.text(self.frame, "roof:height")) / self.rules.storey_m
        levels = np.where(own >= 0, own, parse_levels(tags.text(self.frame, "roof:levels")))
        return np.where((levels > 0) & (levels < MOST_LEVELS), levels, 0)

    def _base_m(self) -> Floats:
        """Return how far above the ground each footprint starts."""
        base_m = np.full(len(self.frame), np.nan)
        # Beside a `max_height` or `mean_height`, a `min_height` is the lowest point of the roof.
        if self._follows_osm() or not names.has_statistics(self.frame.columns):
            for column in self._find(names.MIN_HEIGHT):
                base_m = np.where(np.isnan(base_m), self._column_m(column), base_m)
            for column in self._find(names.MIN_LEVEL):
                storeys_m = parse_levels(self.frame[column]) * self.rules.storey_m
                base_m = np.where(np.isnan(base_m), storeys_m, base_m)
        base_m[np.isnan(base_m) & tags.are_bridges(self.frame)] = _BRIDGE_BASE_M
        base_m[~((base_m > 0) & (base_m < TALLEST_M))] = 0
        return base_m

    def _foot_m(self) -> Floats:
        """Return the elevation of the ground at each footprint, NaN where it is not given."""
        wanted, columns = self.rules.ground_column, names.own_columns(self.frame)
        if wanted and wanted != NO_COLUMN:
            return self._column_m(
                named_column(columns, wanted, "buildings.ground_column", self.label)
            )
        if wanted or self.rules.as_is:
            return np.full(len(self.frame), np.nan)
        if MODEL_GROUND in self.frame:
            return np.asarray(self.frame[MODEL_GROUND], np.float64)
        if bases := names.bases(columns):
            return self._column_m(bases[0])
        shapes = self.frame.geometry.to_numpy()
        solid = are_solids(shapes, unit_m(self.frame.crs))
        return np.where(solid, z_ranges(shapes)[0] * UNIT_M[self._unit("")], np.nan)

    def _check_against_levels(self, height_m: Floats, levels: Floats) -> None:
        storey_m = (height_m / levels)[(height_m > 0) & (levels > 0)]
        enough = len(storey_m) >= _ENOUGH_TO_JUDGE and self.rules.height_unit is None
        if enough and np.median(storey_m) > _FEET_PER_STOREY:
            doubt(
                "buildings",
                self.rules.as_is,
                f"{self.label}: its heights make a storey {np.median(storey_m):.0f} m high. "
                "If they are in feet, add --height-unit ft; if not, --height-unit m.",
            )

    def _column_m(self, column: str) -> Floats:
        return parse_heights_m(self.frame[column], self._unit(column))

    def _words(self, column: str) -> str:
        unit = self._unit(column)
        if unit == "ft" and not (self.rules.height_unit or unit_in_name(column)):
            cause = (
                f"{self.label} has New York's columns, which are in feet"
                if self._is_new_yorks(column)
                else f"{self.label} is in feet ({crs_name(self.frame.crs)})"
            )
            note(
                f"{cause}, so `{column}` is taken as feet too. If it is in metres, add "
                "--height-unit m."
            )
        return f"`{column}` in {UNIT_WORDS[unit]}"

    def _unit(self, column: str) -> str:
        by_crs = "m" if self._follows_osm() else height_unit_of(self.frame.crs)
        usual = "ft" if self._is_new_yorks(column) else by_crs
        if column in (*names.bases([column]), self.rules.ground_column) and not self.rules.as_is:
            # The ground is in feet if the heights beside it are.
            usual = "ft" if "ft" in map(unit_in_name, self._find(names.HEIGHT)[:1]) else usual
        return self.rules.height_unit or unit_in_name(column) or usual

    def _is_new_yorks(self, column: str) -> bool:
        """Tell whether a column is one that New York City publishes in feet, whatever the CRS."""
        roofs = [] if self.rules.as_is else self._find(names.OFTEN_FEET)
        if not roofs or unit_in_name(roofs[0]) or column not in (*roofs, *names.bases(self.frame)):
            return False
        # Such low houses have been converted already.
        return bool(
            pd.Series(parse_heights_m(self.frame[roofs[0]][:1000], "ft")).median() > _LOWEST_HOUSE_M
        )

    def _follows_osm(self) -> bool:
        return tags.is_from_osm(self.frame) or tags.is_overture(self.frame)

    def _find(self, wanted: list[str]) -> list[str]:
        return names.find(self.frame.columns, wanted)


def possible_heights(frame: pd.DataFrame) -> list[str]:
    """Return the columns that a user might want to name: by their names, then by their values."""
    columns = names.filled_columns(frame)
    named = names.suggestive(columns)
    return named + [
        column
        for column in columns
        if column not in named
        and may_measure(column, parse_heights_m(frame[column][:1000]), 3, 100)
    ]


def _are_heights(values_m: Floats) -> bool:
    """Only a top that is nearly always well above the base can be a roof's elevation."""
    above = np.sum(values_m < 0) <= np.sum(values_m > 0) / 10
    return bool(above and np.sum(values_m >= _LOWEST_M) > np.sum(values_m > 0) / 2)


def stacked(shapes: Array) -> tuple[Ints, Ints]:
    """Return the pairs of rows, in both orders, where the middle of one lies within the other."""
    flat = shapely.force_2d(shapes)
    flat[~shapely.is_valid(flat)] = None
    inner, outer = shapely.STRtree(flat).query(shapely.point_on_surface(flat), "within")
    inner, outer = inner[inner != outer], outer[inner != outer]
    return np.concatenate([inner, outer]), np.concatenate([outer, inner])


def _heights_from_z(
    frame: GeoDataFrame, unit: str, base_m: Floats | None, known_m: Floats
) -> Iterator[tuple[str, Floats]]:
    """Yield, with words for them, the heights that the shapes' Z gives beyond fair doubt."""
    shapes = frame.geometry.to_numpy()
    if not shapely.has_z(shapes).any():
        return
    low_m, high_m = (z * UNIT_M[unit] for z in z_ranges(shapes))
    solid = are_solids(shapes, unit_m(frame.crs))
    yield "the 3D shapes", np.where(solid, np.round(high_m - low_m, 6), np.nan)
    high_m = np.where(solid, np.nan, high_m)
    absolute = "altitudeMode" in frame and (frame["altitudeMode"] == "absolute").any()
    if "altitudeMode" in frame and frame["altitudeMode"].notna().any():  # KML says what Z means.
        relative = frame["altitudeMode"].astype(str).str.startswith("relative").to_numpy(dtype=bool)
        yield "the shapes' Z above ground", np.where(relative, high_m, np.nan)
        high_m = np.where(relative, np.nan, high_m)
    known = high_m > 0
    if not known.any():
        return
    span = f"{high_m[known].min():.0f} to {high_m[known].max():.0f} m"
    if base_m is not None:
        if np.mean((high_m - base_m)[known] > _LOWEST_M) > 0.5:
            yield "the shapes' Z less the ground's", np.round(high_m - base_m, 6)
    elif (both := known & (known_m > 0)).any():  # The rows that have a height show what Z is.
        if np.median(np.abs(high_m - known_m)[both]) <= _STEP_M:
            yield "the shapes' Z", high_m
    elif not absolute and _like_heights(shapes[known], high_m[known]):
        warn(
            f"The footprints' Z ({span}) was taken as height above ground. If it is above sea "
            "level, the buildings are too high by the ground's elevation."
        )
        yield "the shapes' Z", high_m
    else:
        warn(
            f"The footprints' Z ({span}) looks like an elevation and was not used. "
            "If it is height above ground, add --height-column Z."
        )


def _like_heights(shapes: Array, z_m: Floats) -> bool:
    """Heights start near the ground and jump from house to house; the ground does neither."""
    centres = shapely.centroid(shapes)
    one, neighbour = shapely.STRtree(centres).query_nearest(centres, exclusive=True)
    if not len(one):
        return False
    jump_m = np.mean(np.abs(z_m[one] - z_m[neighbour]))
    rough = jump_m >= max(_LOWEST_M, 0.15 * np.median(z_m))
    return bool(rough and np.percentile(z_m, 5) <= _HIGHEST_LOW_ROOF_M)
