"""Footprints as mmwgis understands them."""

from typing import Unpack

from geopandas import GeoDataFrame

from mmwgis.readers import site
from mmwgis.scenario.load import load_scenario
from mmwgis.scenario.options import File, Files, Options
from mmwgis.scenario.settings import Scenario


def read_buildings(source: Files, /, **options: Unpack[Options]) -> GeoDataFrame:
    """Read footprints and their heights from files or frames of any supported kind.

    Args:
        source: A file or a GeoDataFrame, or a list of them.
        **options: Such as `layer`, `height_column` and `height_unit`. With `center` or `area`,
            only that site's buildings are read.

    Returns:
        Valid polygons in a metric CRS, with `id`, `height_m` and `height_source`. The data's
        credit is in `attrs["credit"]`.
    """
    options["buildings"] = source
    return site.read_buildings(load_scenario(**options))


def fetch_buildings(
    scenario: Scenario | File | None = None, **options: Unpack[Options]
) -> GeoDataFrame:
    """Download a site's footprints from OpenStreetMap, or take them from the cache.

    Args:
        scenario: Settings, their TOML file or the name of a shipped site.
        **options: `center` and `size`, or `area`, suffice without a scenario.

    Returns:
        What `read_buildings` returns.
    """
    return site.fetch_buildings(load_scenario(scenario, **options))
