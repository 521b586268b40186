"""Footprints as mmwgis understands them. Reading them loads neither Numba nor the tracer."""

from collections.abc import Collection, Mapping
from typing import Any, Unpack

from geopandas import GeoDataFrame

from mmwgis._report import warn
from mmwgis.api.scenarios import load_scenario
from mmwgis.readers import site
from mmwgis.scenario.load import given_settings
from mmwgis.scenario.options import (
    FetchOptions,
    File,
    Files,
    ReadOptions,
    listing_options,
    options_of,
)
from mmwgis.scenario.settings import Scenario

# What shapes the footprints, beside the settings that the functions have options for.
_ALSO_USED = (
    "site.margin_m", "area.layer", "area.input_crs", "area.where", "area.as_is", "buildings.where",
    "buildings.as_is", "buildings.storey_m", "walls.material_column",
)  # fmt: skip
_NEED_A_PLACE = ("site.size_m", "site.margin_m")


@listing_options
def read_buildings(source: Files, /, **options: Unpack[ReadOptions]) -> GeoDataFrame:
    """Read footprints and their heights from files or frames of any supported kind.

    Parameters
    ----------
    source : str, path, GeoDataFrame or list of them
        The footprints.
    **options
        How to read them. With `center` or `area`, only that site's buildings are read.

    Returns
    -------
    GeoDataFrame
        Valid polygons in a metric CRS, with `id`, `height_m` and `height_source`. The data's
        credit is in `attrs["credit"]`.

    Warns
    -----
    MmwgisWarning
        An option or a setting of `run` was given that does not bear on the footprints.

    Examples
    --------
    >>> import geopandas, mmwgis, shapely
    >>> block = shapely.box(385_000, 6_672_000, 385_030, 6_672_020)
    >>> frame = geopandas.GeoDataFrame({"roof": [100]}, geometry=[block], crs=3067)
    >>> buildings = mmwgis.read_buildings(frame, height_column="roof", height_unit="ft")
    >>> buildings["height_m"].round(2).tolist()
    [30.48]
    """
    with_source: dict[str, Any] = {**options, "buildings": source}
    scenario = load_scenario(**with_source)
    used = {option.key for option in options_of(read_buildings).values()}
    used |= {*_ALSO_USED, "site.credit" if scenario.buildings.files else "fetch.endpoint"}
    _warn_of_ignored("read_buildings", options, used)
    if scenario.site.center is None and scenario.site.area is None:
        for key, name in given_settings(options).items():
            if key in _NEED_A_PLACE:
                warn(f"read_buildings ignores {name} without a center or an area, and reads all.")
    return site.read_buildings(scenario)


@listing_options
def fetch_buildings(
    scenario: Scenario | File | None = None, **options: Unpack[FetchOptions]
) -> GeoDataFrame:
    """Download a site's footprints from OpenStreetMap, or take them from the cache.

    Parameters
    ----------
    scenario : Scenario, str or path, optional
        Settings, their TOML file, a run's folder or the name of a shipped site.
    **options
        `center` and `size`, or `area`, suffice without a scenario. A column is a tag here.

    Returns
    -------
    GeoDataFrame
        What `read_buildings` returns, for the area and its margin.

    Raises
    ------
    ServiceError
        The server, which is the setting `fetch.endpoint`, did not answer or refused.

    Warns
    -----
    MmwgisWarning
        An option or a setting of `run` was given that does not bear on the download.

    Examples
    --------
    >>> import mmwgis
    >>> buildings = mmwgis.fetch_buildings(center=(-33.86, 151.2), size=200)  # doctest: +SKIP
    >>> buildings.attrs["credit"]  # doctest: +SKIP
    '© OpenStreetMap contributors, ODbL'
    """
    settings = load_scenario(scenario, **options)
    used = {option.key for option in options_of(fetch_buildings).values()}
    _warn_of_ignored("fetch_buildings", options, {*used, *_ALSO_USED, "fetch.endpoint"})
    return site.fetch_buildings(settings)


def _warn_of_ignored(function: str, options: Mapping[str, Any], used: Collection[str]) -> None:
    if ignored := [name for key, name in given_settings(options).items() if key not in used]:
        warn(f"{function} ignores {', '.join(ignored)}: the footprints are the same without.")
