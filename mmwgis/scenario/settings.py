"""Every setting, with its default, range and meaning. The defaults are the paper's baseline."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    model_validator,
)

from mmwgis.scenario import allocators, condition, values
from mmwgis.scenario.checks import raising_our_errors, validated
from mmwgis.scenario.section import Section
from mmwgis.scenario.shipped import DEFAULT_PRESET, PRESET_VERSION, backhaul_radio

FORMAT_VERSION = 3

Mac = Literal["su", "tdma", "sdma", "hybrid"]
HeightUnit = Annotated[Literal["m", "ft", "dm", "cm", "mm"], BeforeValidator(values.height_unit)]
Position = Annotated[tuple[float, float], BeforeValidator(values.position)]
Crs = Annotated[str, BeforeValidator(values.crs_text)]
NameOrFile = Annotated[str, BeforeValidator(values.path_text)]

Source = Annotated[Any, BeforeValidator(values.source)]
"""A `Path`, or a (Geo)DataFrame given from Python."""
Where = Annotated[str, AfterValidator(condition.checked)]

_LAYER = Field(default=None, description="Layer or sheet, where the file has several")
_INPUT_CRS = Field(default=None, description="CRS of a file that states none")
_ENCODING = Field(default=None, description="Text encoding, such as cp1252")
_WHERE = Field(default=None, description="Rows to take, such as type == 'Link5G'")
_AS_IS = Field(default=False, description="Warn of what would be corrected or refused on suspicion")


class SiteSettings(Section):
    """Where the network is."""

    name: str | None = Field(default=None, description="Title of the maps")
    center: Position | None = Field(default=None, description="[latitude, longitude] in degrees")
    size_m: float = Field(default=500, gt=0, description="Side of the square network area")
    area: Source | None = Field(default=None, description="Polygon file, in place of the square")
    margin_m: float = Field(
        default=125, ge=0, description="Buildings this far around the area count too"
    )
    crs: Crs | None = Field(default=None, description="Working CRS; unset, the data's own or UTM")
    cell_m: float = Field(default=1, gt=0, description="Side of a grid cell")
    heatmaps: bool = Field(default=True, description="Whether a run with homes has rasters too")
    credit: str | None = Field(default=None, description="Data credit shown on every map")


class AreaSettings(Section):
    """How to read `site.area`."""

    layer: str | None = _LAYER
    input_crs: Crs | None = _INPUT_CRS
    where: Where | None = _WHERE
    as_is: bool = _AS_IS


class BuildingSettings(Section):
    """The footprints and how to read their heights."""

    files: Annotated[tuple[Source, ...], BeforeValidator(values.several)] = Field(
        default=(), description="Footprint files; if none, OpenStreetMap"
    )
    layer: str | None = _LAYER
    input_crs: Crs | None = _INPUT_CRS
    where: Where | None = _WHERE
    as_is: bool = _AS_IS
    axis_order: Literal["east-first", "north-first"] | None = Field(
        default=None, description="east-first or north-first, where a city model fits both"
    )
    height_column: str | None = Field(default=None, description="Column of heights above ground")
    levels_column: str | None = Field(default=None, description="Column of storey counts")
    ground_column: str | None = Field(
        default=None, description="Column of ground elevations, or none for flat ground"
    )
    height_unit: HeightUnit | None = Field(
        default=None, description="Unit of bare height numbers: m or ft"
    )
    default_height_m: float = Field(
        default=15, gt=0, le=1000, description="Where no height is known"
    )
    storey_m: float = Field(default=3, gt=0, le=20, description="Height of one storey")


class LayerSettings(Section):
    """How to read a layer of polygons."""

    file: Source | None = Field(default=None, description="Polygon layer")
    layer: str | None = _LAYER
    input_crs: Crs | None = _INPUT_CRS
    where: Where | None = _WHERE
    as_is: bool = _AS_IS


class TableSettings(LayerSettings):
    """How to read a table of points."""

    file: Source | None = Field(default=None, description="CSV, XLSX or point layer")
    id_column: str | None = Field(default=None, description="Column of names")
    x_column: str | None = Field(default=None, description="Column of longitudes or eastings")
    y_column: str | None = Field(default=None, description="Column of latitudes or northings")
    encoding: str | None = _ENCODING


class MastTableSettings(TableSettings):
    """How to read a table of points with heights."""

    height_column: str | None = Field(default=None, description="Column of heights above ground")
    height_unit: HeightUnit | None = Field(
        default=None, description="Unit of bare height numbers: m or ft"
    )


class StationSettings(MastTableSettings):
    """Base stations. A table's columns override height, power, antenna, azimuth and tilt."""

    density_per_km2: float = Field(
        default=64, gt=0, description="Density of the lattice, where there is no file"
    )
    height_m: float = Field(default=6, gt=0, le=1000, description="Antenna height above ground")
    power_dbm: float = Field(default=30, ge=-50, le=90, description="Highest transmit power")
    eirp_dbm: float = Field(default=40, ge=-50, le=120, description="Highest EIRP")
    noise_figure_db: float | None = Field(
        default=None, ge=0, le=50, description="For the uplink; unset, radio.noise_figure_db"
    )
    antenna: NameOrFile = Field(
        default="ideal-10", description="iso, ideal-10, 8x8, panel-8x8 or an MSI file"
    )
    steering: Literal["steered", "fixed"] = Field(
        default="steered", description="Whether an MSI pattern is steered or fixed"
    )
    sectors: int = Field(
        default=3, ge=1, le=12, description="Panels or fixed patterns, evenly around"
    )
    sector_radios: bool = Field(
        default=False, description="Whether each sector has its own power, air time and beams"
    )
    azimuth_deg: float = Field(
        default=0, ge=-360, le=360, description="First sector, from true north"
    )
    facing: Literal["street"] | None = Field(
        default=None, description="street: with no azimuth, a station by a wall faces away from it"
    )
    tilt_deg: float = Field(
        default=0, ge=-90, le=90, description="Mechanical tilt, positive downward"
    )
    aim: bool | None = Field(
        default=None, description="Choose the angles that no table gives; unset, a plan's new ones"
    )
    angles: Source | None = Field(
        default=None, description="Those that an earlier aim chose; giving aim chooses them anew"
    )
    broadcast_loss_db: float = Field(
        default=6, ge=0, le=50, description="For RSRP: a broadcast beam's gain under a user's beam"
    )


class UserSettings(MastTableSettings):
    """Users. A table's column of heights overrides the height."""

    density_per_km2: float = Field(
        default=1000, ge=0, description="Poisson mean, where there is no file"
    )
    height_m: float = Field(default=1.5, gt=0, le=1000, description="Antenna height above ground")
    antenna: NameOrFile = Field(default="ideal-10", description="iso, ideal-10, 4x4 or an MSI file")
    power_dbm: float | None = Field(
        default=None, ge=-50, le=90, description="Set it for an uplink raster"
    )
    loss_db: float = Field(default=0, ge=0, le=100, description="Loss within the user's device")
    fixed: bool | None = Field(
        default=None,
        description="Whether they have homes' radios and links; unset, a homes.csv has",
    )


class HomeSettings(TableSettings):
    """Fixed wireless: which buildings can be served, and where the customer's antenna goes."""

    mount: Literal["roof", "wall"] | None = Field(
        default=None, description="roof or wall; unset, homes are not looked at"
    )
    file: Source | None = Field(
        default=None, description="Address points, or dwellings by building; unset, one in each"
    )
    id_column: str | None = Field(
        default=None, description="Column of the buildings' ids, in place of coordinates"
    )
    dwellings_column: str | None = Field(default=None, description="Column of dwelling counts")
    antenna: NameOrFile = Field(
        default="ideal-10", description="The customer's: ideal-10, 8x8 or an MSI file"
    )
    power_dbm: float | None = Field(
        default=None, ge=-50, le=90, description="The customer's. Once set, a link needs its uplink"
    )
    noise_figure_db: float | None = Field(
        default=None, ge=0, le=50, description="The customer's; unset, radio.noise_figure_db"
    )
    mast_m: float = Field(default=2, ge=0.25, le=30, description="Antenna height over the roof")
    max_mast_m: float = Field(
        default=6, ge=0, le=30, description="Tallest mast to suggest for a home that is not passed"
    )
    spacing_m: float = Field(
        default=4, ge=0.5, le=1000, description="Most distance between spots along a wall or edge"
    )
    min_clearance: Annotated[float, BeforeValidator(values.share)] = Field(
        default=0, ge=0, le=1, description="Ask for a direct link with this Fresnel clearance: 0.6"
    )
    fixed_links: bool = Field(
        default=False, description="Direct links have no street clutter, and clear ones no echoes"
    )


class FibreSettings(TableSettings):
    """Where the network meets fibre."""

    file: Source | None = Field(default=None, description="Points or lines")
    capacity_column: str | None = Field(default=None, description="Column of capacities")


class BackhaulSettings(Section):
    """How stations are fed, and what a sector can take."""

    radio: Annotated[str, AfterValidator(backhaul_radio)] | None = Field(
        default=None, description="A preset's name, or ideal; unset, only fibre feeds"
    )
    fibre_reach_m: float = Field(
        default=50, ge=0, le=10_000, description="A station this near to fibre is wired"
    )
    fibre_capacity_mbps: float = Field(
        default=10_000, gt=0, le=1e9, description="Of a fibre point that states none"
    )
    max_length_m: float = Field(
        default=1500, gt=0, le=20_000, description="Longest link between stations"
    )
    min_rate_mbps: float = Field(
        default=0, ge=0, le=1e9, description="What a link between stations must give, in rain too"
    )
    max_hops: int = Field(default=10, ge=0, le=50, description="Most links from fibre to a station")
    max_load: Annotated[float, BeforeValidator(values.share)] = Field(
        default=0.7, gt=0, le=1, description="Most of a sector's air time in the busy hour"
    )
    max_links: int = Field(
        default=15, ge=1, le=100_000, description="Most links of a sector, to homes and stations"
    )
    max_node_links: int = Field(default=2, ge=1, le=100, description="Of those, most to stations")
    channels: int = Field(
        default=1, ge=1, le=16, description="How many the sectors may choose from"
    )
    min_angle_deg: float = Field(
        default=25, ge=0, le=180, description="Between two sectors' backhaul links on one channel"
    )
    min_unequal_angle_deg: float = Field(
        default=45, ge=0, le=180, description="Likewise, if one is over 3 times as long"
    )


class TrafficSettings(Section):
    """The demand of each dwelling or user. Setting either loads a network that has no fibre too."""

    take_up: Annotated[float, BeforeValidator(values.share)] | None = Field(
        default=None, gt=0, le=1, description="Share that subscribes; unset, 0.3"
    )
    busy_hour_mbps: float | None = Field(
        default=None, ge=0, le=1e6, description="A subscriber's mean in the busy hour; unset, 10"
    )


class CostSettings(Section):
    """Prices, in any one currency."""

    site: float | None = Field(
        default=None, ge=0, le=1e15, description="A site, unless its table gives its own cost"
    )
    sector: float | None = Field(default=None, ge=0, le=1e15, description="A sector's radio")
    customer: float | None = Field(default=None, ge=0, le=1e15, description="A customer's radio")
    fibre_per_m: float | None = Field(default=None, ge=0, le=1e15, description="A metre of fibre")


class TracingSettings(Section):
    """Which paths count."""

    max_bounces: int = Field(default=2, ge=0, le=6, description="Most reflections on a path")
    max_length_m: float = Field(default=1500, gt=0, le=20_000, description="Longest path")
    min_wall_distance_m: float = Field(
        default=0, ge=0, le=100, description="An antenna nearer to a wall gets no bounce off it"
    )
    corner_paths: bool = Field(
        default=False, description="A path round the corners wherever there is no line of sight"
    )
    max_corner_length_m: float | None = Field(
        default=None, gt=0, le=20_000, description="Longest way round; unset, by the link budget"
    )
    paths: Source | None = Field(
        default=None, description="Another tracer's path table, in place of ours"
    )


class SheetSettings(Section):
    """How to read `tracing.paths`."""

    layer: str | None = _LAYER
    where: Where | None = _WHERE
    as_is: bool = _AS_IS
    encoding: str | None = _ENCODING


class RateSettings(SheetSettings):
    """How to read a file in `radio.rate_table`."""

    rate_column: str | None = Field(default=None, description="Column of rates")


class RadioSettings(Section):
    """The channel and the rate model."""

    frequency_ghz: float = Field(default=60, ge=0.1, le=1000, description="Carrier frequency")
    bandwidth_mhz: float = Field(default=1000, gt=0, le=100_000, description="Channel bandwidth")
    noise_figure_db: float = Field(
        default=6, ge=0, le=50, description="Noise figure of the receiver"
    )
    sinr_min_db: float = Field(
        default=-10, ge=-60, le=60, description="SINR floor: no link below it"
    )
    sinr_max_db: float = Field(
        default=22.05, ge=-60, le=100, description="SINR of the highest rate"
    )
    efficiency: float = Field(
        default=0.6, gt=0, le=1, description="Share of the Shannon rate reached"
    )
    rate_table: NameOrFile | None = Field(
        default=None,
        description="nr-64qam, nr-256qam, 802.11ad, terragraph or a CSV; unset, Shannon",
    )
    implementation_loss_db: float = Field(
        default=5, ge=0, le=30, description="Part of the SINR that each mode of 802.11ad needs"
    )
    downlink_share: Annotated[float, BeforeValidator(values.share)] = Field(
        default=1, gt=0, le=1, description="Share of the air time that carries the downlink"
    )
    subcarrier_khz: float | None = Field(
        default=None, ge=1, le=10_000, description="NR's subcarrier spacing; set it for RSRP"
    )
    margin_db: float = Field(
        default=0, ge=0, le=100, description="Allowance for body and fading loss"
    )
    body_loss_db: float = Field(
        default=0, ge=0, le=100, description="The part of margin_db that homes are spared"
    )
    offset_db: float = Field(
        default=0, ge=-100, le=100, description="Added to every path's loss; calibrate fits it"
    )
    polarization: Literal["vertical", "horizontal"] = Field(
        default="vertical", description="vertical or horizontal, for all links"
    )


class WallSettings(Section):
    """What a reflection costs."""

    loss_db: float = Field(
        default=3, ge=0, le=100, description="Per bounce, where there is no material"
    )
    material: str | None = Field(
        default=None, description="ITU-R P.2040 material, such as concrete"
    )
    material_column: str | None = Field(default=None, description="Footprints' column of materials")


class StreetSettings(Section):
    """What poles, vehicles and facades do to a path."""

    kind: Literal["open", "cluttered"] | None = Field(
        default=None, description="open or cluttered: sets the next two, and corner paths"
    )
    clutter_exponent: float = Field(
        default=0, ge=0, le=5, description="Added to the path loss exponent beyond 10 m"
    )
    corner_loss_db: float = Field(
        default=18, ge=0, le=100, description="Of a corner path that turns by 90 degrees"
    )
    shadowing: bool = Field(default=False, description="Add a raster of coverage probability")
    los_spread_db: float = Field(
        default=4, gt=0, le=30, description="Standard deviation of shadowing in line of sight"
    )
    nlos_spread_db: float = Field(default=7.8, gt=0, le=30, description="And without it")


class AirSettings(Section):
    """Gases and rain."""

    gases: bool = Field(default=False, description="Oxygen and water vapour loss (ITU-R P.676)")
    temperature_c: float = Field(default=15, ge=-60, le=60, description="Air temperature")
    pressure_hpa: float = Field(default=1013.25, ge=300, le=1100, description="Dry air pressure")
    water_vapour_g_m3: float = Field(default=7.5, ge=0, le=60, description="Water vapour density")
    rain_mm_h: float = Field(default=0, ge=0, le=300, description="Steady rain on every path")
    rain_001_mm_h: float = Field(
        default=42, gt=0, le=300, description="Rain exceeded 0.01 % of the year, for availability"
    )


class TreeSettings(MastTableSettings):
    """Trees, as canopy polygons, points or a raster of heights."""

    height_m: float = Field(
        default=10, gt=0, le=150, description="Top of a crown of unknown height"
    )
    crown_base_m: float = Field(
        default=2, ge=0, le=150, description="Where a crown starts, if unknown"
    )
    crown_diameter_m: float = Field(
        default=6, gt=0, le=100, description="Crown of a tree point, if unknown"
    )
    classes: Annotated[tuple[int, ...], BeforeValidator(values.words)] | None = Field(
        default=None, description="The classes of a land cover raster that are trees: 41,42,43"
    )
    obstacles: bool = Field(default=True, description="Whether crowns count in a Fresnel clearance")


class RasterSettings(Section):
    """How to read a raster of elevations."""

    file: Path | None = Field(default=None, description="Raster, or a folder of its tiles")
    input_crs: Crs | None = _INPUT_CRS
    as_is: bool = _AS_IS
    height_unit: HeightUnit | None = Field(
        default=None, description="Unit of the elevations: m, ft, dm, cm or mm"
    )
    nodata: float | None = Field(
        default=None, description="Value of gaps that the file does not declare"
    )


class SurfaceSettings(RasterSettings):
    """Roofs and treetops, as from LiDAR: for sight lines, masts and missing heights."""

    file: Path | None = Field(
        default=None, description="Point cloud or raster, or a folder of them"
    )
    sight_lines: bool = Field(
        default=True, description="Whether masts stand on it, and fixed links must clear it"
    )
    trees: bool = Field(
        default=False, description="Take what stands outside the footprints as trees"
    )


class TerrainSettings(RasterSettings):
    """The ground."""

    file: Path | None = Field(
        default=None, description="Elevation raster or folder of tiles; unset, the ground is flat"
    )
    step_m: float = Field(
        default=2, ge=0.1, le=100, description="A path is tested this often for hills"
    )


class AllocationSettings(Section):
    """How users get their links."""

    macs: Annotated[tuple[Mac, ...], BeforeValidator(values.words)] = Field(
        default=("su", "tdma", "sdma"), description="Any of su, tdma, sdma and hybrid"
    )
    max_beams: int | None = Field(default=None, ge=1, description="Most beams of a radio at once")
    allocator: Annotated[Any, BeforeValidator(allocators.allocator)] = Field(
        default="greedy", description="greedy, as in the paper, refined, or the name of your own"
    )
    assignment: Path | None = Field(
        default=None, description="What your own chose; giving an allocator chooses anew"
    )
    objective: Literal["sum_rate", "fairness"] = Field(
        default="sum_rate", description="What refined seeks: sum_rate or fairness"
    )


class PlanSettings(Section):
    """What `plan` seeks. `--homes` and `--aim` take from it when a link is good enough."""

    count: int | None = Field(default=None, ge=1, le=100_000, description="New stations to choose")
    budget: float | None = Field(
        default=None, ge=0, description="Most that all that is new may cost"
    )
    target: Annotated[float, BeforeValidator(values.share)] | None = Field(
        default=None, gt=0, le=1, description="Share to cover, in place of a count or budget"
    )
    target_of: Literal["outdoors", "reachable"] = Field(
        default="outdoors", description="What the target is a share of: outdoors or reachable"
    )
    minimize: Literal["count", "cost"] = Field(
        default="count", description="What a target is met with least of: count or cost"
    )
    min_gain: Annotated[float, BeforeValidator(values.share)] = Field(
        default=0.001, ge=0, le=1, description="Share that a station must add, unless it is needed"
    )
    min_rate_mbps: float = Field(
        default=1000, ge=0, description="A cell is covered if a lone user gets this"
    )
    min_snr_db: float | None = Field(
        default=None, ge=-60, le=200, description="Or this, in place of the rate"
    )
    min_rsrp_dbm: float | None = Field(
        default=None, ge=-156, le=-30, description="Or this SS-RSRP, in place of both"
    )
    min_uplink_mbps: float = Field(default=0, ge=0, description="And this in the uplink")
    availability: Annotated[float, BeforeValidator(values.share)] | None = Field(
        default=None,
        ge=0.99,
        le=0.99999,
        description="Keep a margin for rain to meet it for this share of the year",
    )
    confidence: Annotated[float, BeforeValidator(values.share)] | None = Field(
        default=None,
        ge=0.5,
        le=0.9999,
        description="Keep a margin to cover this surely under shadowing",
    )
    los_only: bool = Field(default=False, description="Whether only direct links cover")
    stations_per_cell: int = Field(
        default=1, ge=1, le=4, description="Different stations that must cover a cell"
    )
    spacing_m: float = Field(
        default=0, ge=0, description="Least distance from a new station to any other"
    )
    objective: Literal["coverage", "capacity"] = Field(
        default="coverage", description="coverage, or capacity to move stations for throughput"
    )
    drops: int = Field(
        default=10, ge=2, le=1000, description="User drops to seek capacity on; as many check it"
    )
    moves: int = Field(
        default=300, ge=1, le=1_000_000, description="Moves of a station to try for capacity"
    )
    time_limit_s: float | None = Field(
        default=None, ge=0, description="Seconds for HiGHS; unset, a short fixed effort"
    )
    search_cells: int = Field(
        default=400_000, ge=100, description="An area with more cells is searched on a sample"
    )
    existing_rows: int | None = Field(
        default=None, ge=0, description="Only this many rows of stations.file stay; unset, all"
    )


class CandidateSettings(MastTableSettings):
    """Where `plan` may put stations."""

    on: Annotated[tuple[Literal["corners", "roofs"], ...], BeforeValidator(values.words)] = Field(
        default=("corners",), description="Where there is no file: corners, roofs or both"
    )
    mast_m: float = Field(default=3, ge=0.25, le=100, description="Antenna height over a roof")
    apart_m: float = Field(
        default=30, ge=0, le=1000, description="Of roof spots this near, only the highest is tried"
    )
    approach_m: float = Field(
        default=10,
        ge=0,
        le=50,
        description="Width of the way to a corner, where no roads are known",
    )


class DemandSettings(LayerSettings):
    """How much each cell matters to `plan`."""

    file: Source | None = Field(default=None, description="Polygon layer or raster of weights")
    weight_column: str | None = Field(default=None, description="Polygons' column of weights")
    per: Literal["cell", "polygon"] | None = Field(
        default=None, description="cell, or polygon for totals; unset, by the column's name"
    )
    elsewhere: float = Field(
        default=0, ge=0, le=1e30, description="Weight of cells that the file omits"
    )


class RoadSettings(LayerSettings):
    """The streets that the corners of `plan` must face."""

    file: Source | None = Field(
        default=None, description="Lines or polygons; unset, any in OpenStreetMap footprints"
    )
    reach_m: float = Field(
        default=25, ge=0, le=500, description="A corner sees a road this near; 0 ignores roads"
    )


class MeasurementSettings(TableSettings):
    """The walk test that `calibrate` fits to. Other commands only keep it with their result."""

    level_column: str | None = Field(default=None, description="Column of measured levels")
    quantity: Literal["rsrp_dbm", "received_power_dbm", "path_loss_db"] | None = Field(
        default=None, description="rsrp_dbm, received_power_dbm or path_loss_db; unset, by its name"
    )
    station_column: str | None = Field(default=None, description="Column of serving stations")
    band_ghz: float | None = Field(
        default=None, gt=0, le=1000, description="Carrier of the rows that name no band"
    )


class CalibrationSettings(Section):
    """What `calibrate` records of its fit. In another band, the terms go back to these values."""

    frequency_ghz: float | None = Field(
        default=None, gt=0, description="Carrier that was measured; unset, the fit holds in any"
    )
    offset_db: float | None = Field(default=None, description="radio.offset_db before the fit")
    clutter_exponent: float | None = Field(default=None, description="Likewise, if it was fitted")
    corner_loss_db: float | None = Field(default=None, description="Likewise, if it was fitted")


class FetchSettings(Section):
    """Downloads from OpenStreetMap."""

    endpoint: str = Field(
        default="https://overpass-api.de/api/interpreter", description="Overpass API"
    )


class MapSettings(Section):
    """The web map."""

    tiles: str | None = Field(default=None, description="Basemap URL with {z}, {x} and {y}")


class ComputeSettings(Section):
    """How the work is spread. None of these changes a result."""

    threads: int | None = Field(default=None, ge=1, le=1024, description="Unset, one per core")
    tile_cells: int = Field(default=512, ge=16, le=4096, description="Side of a tile of the grid")
    max_hours: float = Field(
        default=1, gt=0, description="A run or a plan that would take longer is refused"
    )
    scheduler: str | None = Field(default=None, description="Address of a Dask scheduler")


class Scenario(Section):
    """Everything that decides a run's result, frozen and validated.

    It has an attribute for each table of a scenario file, and each table one for each setting.
    `load_scenario` makes one from a file, from options or from another scenario.

    Raises
    ------
    SettingError
        A setting is unknown, impossible or at odds with another.

    Notes
    -----
    Scenarios are equal if all their settings are. Files are compared by their paths, and frames
    by their cells, labels, CRS and credit. Equal scenarios hash alike, so one can be the key of
    a dict. The hash leaves frames out, and so takes no longer for a whole city.

    Examples
    --------
    >>> import mmwgis
    >>> scenario = mmwgis.Scenario(preset="nr-28ghz", stations={"height_m": 8})
    >>> scenario.radio.frequency_ghz, scenario.stations.height_m
    (28.0, 8.0)
    >>> scenario == mmwgis.load_scenario(preset="nr-28ghz", bs_height=8)
    True
    """

    format_version: int = Field(
        default=FORMAT_VERSION, ge=1, description="Version of the file format"
    )
    preset: str = Field(
        default=DEFAULT_PRESET, description="paper, nr-28ghz, wigig-60ghz or mesh-60ghz"
    )
    preset_version: int = Field(
        default=PRESET_VERSION,
        ge=1,
        le=PRESET_VERSION,
        description="A lower one keeps an earlier preset",
    )
    seed: int = Field(default=0, ge=0, le=2**63 - 1, description="Seed of the users' random places")
    site: SiteSettings = Field(default_factory=SiteSettings)
    area: AreaSettings = Field(default_factory=AreaSettings)
    buildings: BuildingSettings = Field(default_factory=BuildingSettings)
    stations: StationSettings = Field(default_factory=StationSettings)
    users: UserSettings = Field(default_factory=UserSettings)
    homes: HomeSettings = Field(default_factory=HomeSettings)
    fibre: FibreSettings = Field(default_factory=FibreSettings)
    backhaul: BackhaulSettings = Field(default_factory=BackhaulSettings)
    traffic: TrafficSettings = Field(default_factory=TrafficSettings)
    costs: CostSettings = Field(default_factory=CostSettings)
    tracing: TracingSettings = Field(default_factory=TracingSettings)
    paths: SheetSettings = Field(default_factory=SheetSettings)
    radio: RadioSettings = Field(default_factory=RadioSettings)
    rates: RateSettings = Field(default_factory=RateSettings)
    walls: WallSettings = Field(default_factory=WallSettings)
    streets: StreetSettings = Field(default_factory=StreetSettings)
    air: AirSettings = Field(default_factory=AirSettings)
    trees: TreeSettings = Field(default_factory=TreeSettings)
    terrain: TerrainSettings = Field(default_factory=TerrainSettings)
    surface: SurfaceSettings = Field(default_factory=SurfaceSettings)
    allocation: AllocationSettings = Field(default_factory=AllocationSettings)
    plan: PlanSettings = Field(default_factory=PlanSettings)
    candidates: CandidateSettings = Field(default_factory=CandidateSettings)
    keep_out: LayerSettings = Field(default_factory=LayerSettings)
    demand: DemandSettings = Field(default_factory=DemandSettings)
    roads: RoadSettings = Field(default_factory=RoadSettings)
    measurements: MeasurementSettings = Field(default_factory=MeasurementSettings)
    calibration: CalibrationSettings = Field(default_factory=CalibrationSettings)
    fetch: FetchSettings = Field(default_factory=FetchSettings)
    map: MapSettings = Field(default_factory=MapSettings)
    compute: ComputeSettings = Field(default_factory=ComputeSettings)

    @model_validator(mode="wrap")
    @classmethod
    def _validated(cls, given: Any, build: ModelWrapValidatorHandler["Scenario"]) -> "Scenario":
        return validated(cls, given, build) if isinstance(given, Mapping) else build(given)

    if not TYPE_CHECKING:
        __init__ = raising_our_errors(Section.__init__)
        model_validate = classmethod(raising_our_errors(Section.model_validate.__func__))
        model_validate_json = classmethod(raising_our_errors(Section.model_validate_json.__func__))
        model_validate_strings = classmethod(
            raising_our_errors(Section.model_validate_strings.__func__)
        )


FileSettings = AreaSettings | BuildingSettings | LayerSettings | SheetSettings | RasterSettings
"""Those that say how to read an input. Each input's are the table that bears its name."""
