"""Settings, from a file, a result's folder or options."""

from typing import Unpack

from mmwgis.scenario.options import File, Options, listing_options
from mmwgis.scenario.settings import Scenario
from mmwgis.stored.folder import scenario_of


@listing_options
def load_scenario(source: Scenario | File | None = None, **options: Unpack[Options]) -> Scenario:
    """Return validated settings: the defaults, then the preset, the source and the options.

    Parameters
    ----------
    source : Scenario, str or path, optional
        A TOML file, a run's folder, the name of a shipped site or another scenario.
    **options
        The command line's options: `bs_density=32` is `--bs-density 32`. None means left out.

    Returns
    -------
    Scenario
        Frozen settings, for `run` and the other functions. No data is read yet.

    Raises
    ------
    SettingError
        A setting is unknown, impossible or at odds with another.
    InputError
        The file is missing or is not TOML.

    Examples
    --------
    >>> import mmwgis
    >>> base = mmwgis.load_scenario("helsinki", preset="nr-28ghz", bs_height=8)
    >>> wet = mmwgis.load_scenario(base, settings={"air.rain_mm_h": 25})
    >>> wet.radio.frequency_ghz, wet.stations.height_m, wet.air.rain_mm_h
    (28.0, 8.0, 25.0)
    """
    return scenario_of(source, options)
