"""What a run found: all that the writers need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from geopandas import GeoDataFrame
from pandas import DataFrame, Series

from mmwgis._arrays import Array
from mmwgis.geometry.site import Site
from mmwgis.inputs import Inputs
from mmwgis.radio.equipment import Radio
from mmwgis.scenario.load import preset_scenario
from mmwgis.scenario.settings import Scenario

LINK_COLUMNS = (
    "user", "status", "station", "bounces", "length_m",
    "snr_db", "sinr_db", "rate_mbps", "intra_dbm", "inter_dbm",
)  # fmt: skip


class Look(NamedTuple):
    """How a class of features is labelled and coloured. Maps draw the links of the `served`."""

    label: str
    colour: str
    served: bool = True


@dataclass(frozen=True, eq=False)
class Layer:
    """Features with their style and their card, which every output shows in its own way.

    Attributes:
        title: For legends and headings.
        caption: A sentence on what it shows.
        frame: Points, lines or polygons with `id`, on a range index. A feature that has a link
            has its `station`, its `kind` and its `path`: a line with elevations from the station.
            A line that is a link itself has only its `path`.
        looks: By class.
        look: Each feature's class. The series' name is that of its column in a GIS.
        card: What a click shows: by heading and by label, a column. Its name gives the unit.
            Text without a label is a remark.
        noun: What one feature is called.
        weight: A column that legends add up, named in the plural, in place of counting features.
        spots: If the ids are those of buildings, which then take the colours: the points' title.
        figures: For the summary, under the layer's name.
        headlines: Figures and what they are. A layer that has some leads every map and report.
        text: Lines for the terminal.
        by_station: Columns for the tables of stations, by their ids.
        of_stations: Whether its points are the stations, which then wear its colours as rings.
        wavelength_m: Of its links, if that is not the scenario's.
    """

    title: str
    caption: str
    frame: GeoDataFrame
    looks: Mapping[str, Look]
    look: Series
    card: Mapping[str, Mapping[str, Series]]
    noun: str = "feature"
    weight: str | None = None
    spots: str = ""
    figures: Mapping[str, Any] = field(default_factory=dict)
    headlines: Sequence[tuple[str, str]] = ()
    text: Sequence[str] = ()
    by_station: Mapping[str, Series] = field(default_factory=dict)
    of_stations: bool = False
    wavelength_m: float | None = None

    def __post_init__(self) -> None:
        assert "id" in self.frame, f"{self.title}: the frame needs a column `id`"
        assert self.look.isin(self.looks).all(), f"{self.title}: every class needs a look"


class Fit(NamedTuple):
    """The rows of `residuals.csv` as points, and the figures of `calibration.json`."""

    spots: GeoDataFrame
    figures: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished run. All frames are in the working CRS, on a range index.

    Attributes:
        scenario: The settings as used.
        inputs: What it was computed from.
        radio: Of the stations.
        stations: Those that are on: points with `id`, `height_m` and whichever of `power_dbm`,
            `antenna`, `azimuth_deg`, `tilt_deg`, `sectors`, `max_beams`, `cost`, `fibre` and `new`
            a table or aiming gave.
        users: Points with `id`, `indoors` and, if their table gave any, `height_m`. That is
            missing for those who are traced to their cell.
        links: By scheme, a row for each user in the order of `users`: `LINK_COLUMNS`, then the
            budget (`power_dbm` of the beam, `air_time`, `station_gain_dbi`, `user_gain_dbi`,
            `loss_db`, and the parts of that loss that are in use, each named `*_loss_db`), `kind`
            (of `KINDS`), any `sector` and `group`, and a line along the path. Without a link,
            `rate_mbps` is 0 (missing indoors) and the rest is missing, but for the `snr_db` of a
            dropped user's best link. Interference that does not exist is missing too.
        rasters: By their names in `RASTERS`, arrays of the grid's shape. Those of large areas lie
            on disk, so read them by windows. Empty for imported paths.
        summary: The content of `summary.json`, less its format version.
        layers: By their names in `LAYERS`.
        sheets: Tables without a place, by their names in `SHEETS`.
        plan: If the stations were chosen: they, with `lon`, `lat`, perhaps `cost`, and `new`,
            `added_share`, `covered_share` and `los_share`. The summary then has a key `plan`.
        fit: If the scenario was fitted to a walk test.
    """

    scenario: Scenario
    inputs: Inputs
    radio: Radio
    stations: GeoDataFrame
    users: GeoDataFrame
    links: Mapping[str, GeoDataFrame]
    rasters: Mapping[str, Array]
    summary: Mapping[str, Any]
    layers: Mapping[str, Layer] = field(default_factory=dict)
    sheets: Mapping[str, DataFrame] = field(default_factory=dict)
    plan: GeoDataFrame | None = None
    fit: Fit | None = None

    @property
    def site(self) -> Site:
        """The place."""
        return self.inputs.site

    @property
    def leading_layers(self) -> list[Layer]:
        """Those that the run is about, which heatmaps of the street would be mistaken for."""
        return [layer for layer in self.layers.values() if layer.headlines]

    @property
    def reports_users(self) -> bool:
        """Whether summaries speak of the users. Beside homes, those must have been asked for."""
        users, usual = self.scenario.users, preset_scenario(self.scenario).users
        is_asked = users.file is not None or users.density_per_km2 not in (0, usual.density_per_km2)
        return is_asked or not self.leading_layers
