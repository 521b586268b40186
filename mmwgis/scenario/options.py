"""The options, declared once: each is a keyword in Python and a flag on the command line.

A function or command takes those of one `TypedDict` as `**options`. Type checkers and editors read
it as it is; `help()`, `inspect.signature` and `--help` are filled in from it. This module imports
nothing slow, since `mmwgis --help` reads it.
"""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from types import UnionType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ForwardRef,
    NamedTuple,
    TypeAlias,
    TypedDict,
    TypeVar,
    Union,
    get_args,
    get_origin,
)

if TYPE_CHECKING:
    from pandas import DataFrame
    from pyproj import CRS

File: TypeAlias = str | PathLike[str]
Data: TypeAlias = Union[File, "DataFrame"]
Files: TypeAlias = Data | Sequence[Data]
Crs: TypeAlias = Union[str, int, "CRS"]
Allocator: TypeAlias = Callable[[Any], "DataFrame"]

Function = TypeVar("Function", bound=Callable[..., Any])

GROUPS = {
    "Plan": ("plan", "candidates", "keep_out", "demand", "roads"),
    "Homes": ("homes",),
    "Backhaul": ("backhaul", "fibre"),
    "Site": ("site", "terrain", "surface", "trees"),
    "Buildings": ("buildings",),
    "Stations": ("stations",),
    "Users": ("users", "seed"),
    "Model": ("preset", "radio", "streets", "tracing", "allocation"),
    "Other": (),
}
"""The headings of the help in their order, with the tables of settings under each."""


class Option(NamedTuple):
    """The setting that an option stands for, and its help, with the default in parentheses.

    An option without a `metavar` is a switch.
    """

    key: str
    metavar: str
    help: str

    @property
    def group(self) -> str:
        """Its heading in the help."""
        table = self.key.partition(".")[0]
        return next((title for title, tables in GROUPS.items() if table in tables), "Other")


class FetchOptions(TypedDict, total=False):
    """The options of a download of footprints. In all options, None means left out."""

    center: Annotated[
        Sequence[float] | str | None,
        Option("site.center", "LAT,LON", "Latitude and longitude of the area's centre"),
    ]
    size: Annotated[
        float | None, Option("site.size_m", "M", "Side of the square area, in metres (500)")
    ]
    area: Annotated[Data | None, Option("site.area", "FILE", "Any polygon, in place of the square")]
    crs: Annotated[Crs | None, Option("site.crs", "CRS", "Working CRS (the data's own, or UTM)")]
    height_column: Annotated[
        str | None, Option("buildings.height_column", "NAME", "Column of the buildings' heights")
    ]
    levels_column: Annotated[
        str | None, Option("buildings.levels_column", "NAME", "Column of the buildings' storeys")
    ]
    height_unit: Annotated[
        str | None, Option("buildings.height_unit", "m|ft", "Unit of the heights: m or ft")
    ]
    default_height: Annotated[
        float | None,
        Option("buildings.default_height_m", "M", "Height where none is known, in metres (15)"),
    ]
    settings: Mapping[str, Any] | None


class ReadOptions(FetchOptions, total=False):
    """The options of reading footprints from files."""

    layer: Annotated[
        str | None, Option("buildings.layer", "NAME", "Footprints' layer, if a file has several")
    ]
    input_crs: Annotated[
        Crs | None, Option("buildings.input_crs", "CRS", "CRS of footprints that state none")
    ]


class NetworkOptions(ReadOptions, total=False):
    """All options of a run but `buildings`, which a study takes by site."""

    name: Annotated[str | None, Option("site.name", "TEXT", "Title of the maps and the summary")]
    terrain: Annotated[File | None, Option("terrain.file", "FILE", "Elevation raster")]
    surface: Annotated[
        File | None,
        Option("surface.file", "FILE", "LiDAR or a surface raster: sight lines and heights"),
    ]
    trees: Annotated[
        Data | None,
        Option("trees.file", "FILE", "Canopy polygons, tree points or a canopy-height raster"),
    ]

    stations: Annotated[
        Data | None, Option("stations.file", "FILE", "Stations, as CSV, XLSX or a point layer")
    ]
    bs_density: Annotated[
        float | None,
        Option("stations.density_per_km2", "N", "Stations per km2, if there is no file (64)"),
    ]
    bs_height: Annotated[
        float | None,
        Option("stations.height_m", "M", "Metres above ground, where no file gives it (6)"),
    ]
    bs_antenna: Annotated[
        File | None,
        Option("stations.antenna", "NAME", "iso, ideal-10, 8x8, panel-8x8 or an MSI file"),
    ]
    aim: Annotated[
        bool | None,
        Option("stations.aim", "", "Choose angles that no table gives; plan does"),
    ]
    bs_id_column: Annotated[
        str | None, Option("stations.id_column", "NAME", "Column of the stations' names")
    ]
    bs_x_column: Annotated[
        str | None, Option("stations.x_column", "NAME", "Column of longitudes or eastings")
    ]
    bs_y_column: Annotated[
        str | None, Option("stations.y_column", "NAME", "Column of latitudes or northings")
    ]
    bs_height_column: Annotated[
        str | None, Option("stations.height_column", "NAME", "Column of heights above ground")
    ]
    bs_crs: Annotated[
        Crs | None, Option("stations.input_crs", "CRS", "CRS of the stations, if not degrees")
    ]

    users: Annotated[
        Data | None, Option("users.file", "FILE", "Users, as CSV, XLSX or a point layer")
    ]
    ue_density: Annotated[
        float | None,
        Option("users.density_per_km2", "N", "Users per km2, if there is no file (1000)"),
    ]
    ue_height: Annotated[
        float | None,
        Option("users.height_m", "M", "Metres above ground, for the heatmaps too (1.5)"),
    ]
    ue_antenna: Annotated[
        File | None, Option("users.antenna", "NAME", "iso, ideal-10, 4x4 or an MSI file")
    ]
    ue_id_column: Annotated[
        str | None, Option("users.id_column", "NAME", "Column of the users' names")
    ]
    ue_x_column: Annotated[
        str | None, Option("users.x_column", "NAME", "Column of longitudes or eastings")
    ]
    ue_y_column: Annotated[
        str | None, Option("users.y_column", "NAME", "Column of latitudes or northings")
    ]
    ue_height_column: Annotated[
        str | None, Option("users.height_column", "NAME", "Column of heights above ground")
    ]
    ue_crs: Annotated[
        Crs | None, Option("users.input_crs", "CRS", "CRS of the users, if not degrees")
    ]
    seed: Annotated[int | None, Option("seed", "N", "Seed of the users' random places (0)")]

    preset: Annotated[
        str | None, Option("preset", "NAME", "paper, nr-28ghz, wigig-60ghz or mesh-60ghz")
    ]
    frequency: Annotated[
        float | None, Option("radio.frequency_ghz", "GHZ", "Carrier frequency, in GHz (60)")
    ]
    bandwidth: Annotated[
        float | None, Option("radio.bandwidth_mhz", "MHZ", "Channel bandwidth, in MHz (1000)")
    ]
    rate_table: Annotated[
        File | None,
        Option("radio.rate_table", "NAME", "nr-64qam, nr-256qam, 802.11ad, terragraph or a CSV"),
    ]
    streets: Annotated[
        str | None,
        Option("streets.kind", "NAME", "open, or cluttered as in nr-28ghz and wigig-60ghz"),
    ]
    mac: Annotated[
        Sequence[str] | str | None,
        Option("allocation.macs", "LIST", "Any of su, tdma, sdma and hybrid (su,tdma,sdma)"),
    ]
    max_beams: Annotated[
        int | None, Option("allocation.max_beams", "N", "Most beams of a radio at once")
    ]
    allocator: Annotated[
        str | Allocator | None,
        Option("allocation.allocator", "NAME", "greedy, refined, or your function as module:name"),
    ]
    paths: Annotated[
        Data | None, Option("tracing.paths", "FILE", "Another ray tracer's path table")
    ]

    tiles: Annotated[str | None, Option("map.tiles", "URL", "Basemap, with {z}, {x} and {y}")]
    threads: Annotated[int | None, Option("compute.threads", "N", "Threads to use (one per core)")]
    scheduler: Annotated[
        str | None, Option("compute.scheduler", "ADDRESS", "A Dask scheduler to work on")
    ]


class TraceOptions(NetworkOptions, total=False):
    """The options that say what there is to trace."""

    buildings: Annotated[
        Files | None,
        Option("buildings.files", "FILE", "Footprints (OpenStreetMap)"),
    ]


class Options(TraceOptions, total=False):
    """The options of a run."""

    homes: Annotated[
        str | None,
        Option("homes.mount", "roof|wall", "Find each building's best spot for an antenna"),
    ]
    backhaul: Annotated[
        str | None, Option("backhaul.radio", "RADIO", "Feed stations by this preset, or ideal")
    ]
    fibre: Annotated[
        Data | None, Option("fibre.file", "FILE", "Points or lines that stations are wired to")
    ]
    min_rate: Annotated[
        float | None,
        Option("plan.min_rate_mbps", "MBPS", "Mbit/s that cover a cell or pass a home (1000)"),
    ]
    min_snr: Annotated[float | None, Option("plan.min_snr_db", "DB", "Or the SNR that does, in dB")]
    min_rsrp: Annotated[
        float | None, Option("plan.min_rsrp_dbm", "DBM", "Or the SS-RSRP that does, in dBm")
    ]
    min_uplink: Annotated[
        float | None, Option("plan.min_uplink_mbps", "MBPS", "Mbit/s that the uplink needs too")
    ]
    availability: Annotated[
        float | str | None,
        Option("plan.availability", "SHARE", "Keep a margin for rain, as 99.99%"),
    ]
    min_clearance: Annotated[
        float | str | None,
        Option("homes.min_clearance", "SHARE", "Free Fresnel zone, as 60%; 0 allows any path"),
    ]
    heatmaps: Annotated[
        bool | None, Option("site.heatmaps", "", "Compute the rasters, also under mesh-60ghz")
    ]
    confidence: Annotated[
        float | str | None,
        Option("plan.confidence", "SHARE", "Keep a margin to meet it this surely, as 0.9"),
    ]
    los_only: Annotated[bool | None, Option("plan.los_only", "", "Let only direct links count")]


class PlanOptions(Options, total=False):
    """The options of `plan`."""

    count: Annotated[int | None, Option("plan.count", "N", "Choose this many new stations")]
    target: Annotated[
        float | str | None,
        Option("plan.target", "SHARE", "Or the fewest that cover this share, as 0.8 or 80%"),
    ]
    budget: Annotated[
        float | None, Option("plan.budget", "COST", "Or the best within this total cost")
    ]
    target_of: Annotated[
        str | None, Option("plan.target_of", "NAME", "What the target is of: outdoors or reachable")
    ]
    minimize: Annotated[str | None, Option("plan.minimize", "NAME", "For a target: count or cost")]
    candidates: Annotated[
        Data | None,
        Option("candidates.file", "FILE", "A table, corners, roofs or corners,roofs (corners)"),
    ]
    roads: Annotated[
        Data | None, Option("roads.file", "FILE", "Roads that street corners must face")
    ]
    keep_out: Annotated[
        Data | None, Option("keep_out.file", "FILE", "Polygons that get no new station")
    ]
    spacing: Annotated[
        float | None, Option("plan.spacing_m", "M", "Least distance between stations, in metres")
    ]
    demand: Annotated[
        Data | None, Option("demand.file", "FILE", "Weights of the cells, as polygons or a raster")
    ]
    stations_per_cell: Annotated[
        int | None, Option("plan.stations_per_cell", "N", "Stations that must cover a cell (1)")
    ]
    objective: Annotated[str | None, Option("plan.objective", "NAME", "coverage or capacity")]
    time_limit: Annotated[
        float | None,
        Option("plan.time_limit_s", "S", "Seconds for HiGHS to seek a proof; 0 skips it"),
    ]


def declared_options(*, planning: bool = False) -> dict[str, Option]:
    """Return a run's options by keyword, all but `settings`; those of `plan` too if asked."""
    return _declared(PlanOptions if planning else Options)


def options_of(function: Callable[..., Any]) -> dict[str, Option]:
    """Return what a function with `**options: Unpack[...]` takes, all but `settings`."""
    return _declared(_unpacked(function))


def flag(keyword: str) -> str:
    """Return how the command line spells a keyword."""
    return "--" + keyword.replace("_", "-")


def listing_options(function: Function) -> Function:
    """Spell out a function's `**options` in its signature and its NumPy-style docstring.

    The function is not wrapped, so a misspelt keyword still reaches it, to be refused with advice.
    """
    hints = _unpacked(function).__annotations__
    meanings = {
        name: f"{option.help}. Sets `{option.key}`."
        for name, option in options_of(function).items()
    }
    meanings["settings"] = 'Any setting, as `{"air.rain_mm_h": 25}`. None there unsets it.'
    types = {name: _type_text(hints[name]) for name in meanings}

    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=text)
        for name, text in types.items()
    ]
    function.__signature__ = signature.replace(parameters=own + keywords)  # type: ignore[attr-defined]

    entries = "".join(
        f"{name} : {types[name].removesuffix(' | None')}, optional\n    {meaning}\n"
        for name, meaning in meanings.items()
    )
    function.__doc__ = re.sub(
        r"(?m)^(?=(Raises|Warns|Notes|Examples)\n-)",
        lambda _: f"Other Parameters\n----------------\n{entries}\n",
        inspect.cleandoc(function.__doc__ or ""),
        count=1,
    )
    return function


def _unpacked(function: Callable[..., Any]) -> Any:
    return get_args(function.__annotations__["options"])[0]


def _declared(typed_dict: Any) -> dict[str, Option]:
    """Order the options by heading, each led by the option that it is named after."""
    hints = typed_dict.__annotations__
    found = {name: hint.__metadata__[0] for name, hint in hints.items() if name != "settings"}

    def place(name: str) -> tuple[int, bool]:
        group = found[name].group
        return list(GROUPS).index(group), name != group.lower()

    return {name: found[name] for name in sorted(found, key=place)}


def _type_text(hint: Any) -> str:
    """Write a type without its modules, as `str | PathLike[str] | DataFrame | None`."""
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _type_text(inner[0])
    if origin in (Union, UnionType):
        return " | ".join(map(_type_text, inner))
    if origin is Callable:
        return "Callable"
    if origin:
        return f"{origin.__name__}[{', '.join(map(_type_text, inner))}]"
    if isinstance(hint, ForwardRef):
        return hint.__forward_arg__
    return "None" if hint is type(None) else str(hint.__name__)
