"""Each footprint's height: from a column, two elevations, its 3D shape or its storeys."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Floats
from mmwgis._report import note, warn
from mmwgis.errors import InputError
from mmwgis.geometry.crs import crs_name, height_unit_of, unit_m
from mmwgis.geometry.shapes import are_solids, z_ranges
from mmwgis.readers.columns import find_column, named_column
from mmwgis.readers.footprints import names, tags
from mmwgis.readers.formats.city_model import MODEL_HEIGHT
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
_HIGHEST_LOW_ROOF_M = 30.0


@dataclass(frozen=True, eq=False)
class HeightReader:
    """Reads the heights of one layer."""

    frame: GeoDataFrame
    rules: BuildingSettings
    label: str

    def read(self) -> pd.DataFrame:
        """Return `height_m`, `height_source`, `levels`, `base_m`, and `origin` in words."""
        count = len(self.frame)
        height_m, origin = np.full(count, np.nan), np.full(count, "", dtype=object)
        levels, levels_name = self._levels()
        for words, values_m in self._heights():
            found = np.isnan(height_m) & (values_m > 0) & (values_m <= TALLEST_M)
            height_m[found], origin[found] = values_m[found], words
            if not np.isnan(height_m).any():
                break
        self._check_against_levels(height_m, levels)
        source = np.select([height_m > 0, levels > 0], ["height", "levels"], "default")
        origin[source == "levels"] = f"`{levels_name}` × {self.rules.storey_m:g} m"
        height_m = np.where(source == "levels", levels * self.rules.storey_m, height_m)
        return pd.DataFrame(
            {
                "height_m": np.nan_to_num(height_m, nan=self.rules.default_height_m),
                "height_source": source,
                "levels": levels,
                "base_m": self._base_m(),
                "origin": origin,
            }
        )

    def _heights(self) -> Iterator[tuple[str, Floats]]:
        """Yield each way to a height, best first."""
        if self.rules.height_column is not None:
            yield self._chosen(self.rules.height_column)
            return
        if MODEL_HEIGHT in self.frame:
            yield "the 3D model", self.frame[MODEL_HEIGHT].to_numpy(dtype=np.float64)
        bases, tops = self._find(names.BASE), self._find(names.TOP)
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
            if np.sum(height_m < 0) <= np.sum(height_m > 0) / 10:
                yield words, height_m
                roofs = []
        for column in roofs:
            yield self._plausible(column)
        base_m = self._column_m(bases[0]) if bases else None
        yield from _heights_from_z(self.frame, self._unit(""), base_m)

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

    def _check_against_levels(self, height_m: Floats, levels: Floats) -> None:
        storey_m = (height_m / levels)[(height_m > 0) & (levels > 0)]
        enough = len(storey_m) >= _ENOUGH_TO_JUDGE and self.rules.height_unit is None
        if enough and np.median(storey_m) > _FEET_PER_STOREY:
            warn(
                f"{self.label}: its heights make a storey {np.median(storey_m):.0f} m high. "
                "If they are in feet, add --height-unit ft."
            )

    def _column_m(self, column: str) -> Floats:
        return parse_heights_m(self.frame[column], self._unit(column))

    def _words(self, column: str) -> str:
        unit = self._unit(column)
        if unit == "ft" and not (self.rules.height_unit or unit_in_name(column)):
            note(
                f"{self.label} is in feet ({crs_name(self.frame.crs)}), so `{column}` is taken "
                "as feet too. If it is in metres, add --height-unit m."
            )
        return f"`{column}` in {UNIT_WORDS[unit]}"

    def _unit(self, column: str) -> str:
        by_crs = "m" if self._follows_osm() else height_unit_of(self.frame.crs)
        return self.rules.height_unit or unit_in_name(column) or by_crs

    def _follows_osm(self) -> bool:
        return tags.is_from_osm(self.frame) or tags.is_overture(self.frame)

    def _find(self, wanted: list[str]) -> list[str]:
        return names.find(self.frame.columns, wanted)


def possible_heights(frame: GeoDataFrame) -> list[str]:
    """Return the columns that a user might want to name, by their names or else their values."""
    columns = [column for column in names.own_columns(frame) if frame[column].notna().any()]
    numbers = frame[columns].select_dtypes("floating")
    return names.suggestive(columns) or [c for c in numbers if 3 <= numbers[c].median() <= 100]


def _heights_from_z(
    frame: GeoDataFrame, unit: str, base_m: Floats | None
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
