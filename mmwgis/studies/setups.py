"""Place what the cases need, each thing once, so that bad input is met at the start."""

import hashlib
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS

from mmwgis._workers import code_digest
from mmwgis.inputs import Inputs
from mmwgis.radio.equipment import Radio
from mmwgis.scenario.section import fields
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.study import Case, plain_settings
from mmwgis.simulation.backhaul.plant import has_feeds
from mmwgis.simulation.prepared import PreparedSite, has_corners_by_budget
from mmwgis.simulation.simulate import own_stations, placed_stations
from mmwgis.tracing.paths import Paths

Made = TypeVar("Made")
Open = Callable[[Scenario], tuple[Scenario, Inputs]]
"""Gives a scenario as its inputs settle it, and those inputs. It reads each file once."""

_LIBRARIES = ("numba", "numpy", "pandas", "scipy", "shapely")


def _keys(*names: str) -> set[str]:
    """Return the settings with these names, or in these sections."""
    return {key for key in fields(Scenario) if key in names or key.partition(".")[0] in names}


# Each stage lists the settings that it does not depend on, so that a new setting errs towards
# repeated work and never towards a wrong result.
_NO_EFFECT = _keys("compute", "map", "preset", "preset_version", "calibration")
_ALLOCATING = _keys("allocation.macs", "allocation.allocator", "allocation.objective")
_DROPPING = _keys("seed", "users.density_per_km2")
_RADIO = _keys(
    "radio", "air", "streets", "allocation", "walls.loss_db", "walls.material", "users.antenna",
    "users.power_dbm", "stations.antenna", "stations.power_dbm", "stations.eirp_dbm",
    "stations.steering", "stations.sectors", "stations.azimuth_deg", "stations.tilt_deg",
    "stations.facing", "stations.sector_radios",
    "stations.broadcast_loss_db", "users.loss_db", "stations.noise_figure_db",
)  # fmt: skip
_PLACING = _keys("stations")
_NOT_OF_RADIO = _NO_EFFECT | _ALLOCATING | _DROPPING
_NOT_OF_LAYOUT = _NO_EFFECT | _RADIO | _DROPPING
_NOT_OF_DROPS = _NO_EFFECT | _RADIO | _PLACING


@dataclass(frozen=True, eq=False)
class Deployment:
    """Stations on a site: what is traced once.

    Attributes:
        prepared: The place, under the settings of the first case that has it.
        stations: As in `Outcome`.
        key: A digest of the content of the site and the stations.
    """

    prepared: PreparedSite
    stations: GeoDataFrame
    key: str


@dataclass(frozen=True, eq=False)
class Drop:
    """One placing of the users, which all deployments on a site share."""

    number: int
    seed: int
    users: GeoDataFrame
    key: str


@dataclass(frozen=True, eq=False)
class Setup:
    """A case with all that it needs. Cases that can share a part hold the same object.

    Attributes:
        case: The settings.
        inputs: What they name.
        deployment: Its stations.
        radio: Their radio model.
        drops: Its users.
        imported: Another tracer's paths to the one drop, if given.
        key: A digest of all that decides its result, but for the drop and the code.
    """

    case: Case
    inputs: Inputs
    deployment: Deployment
    radio: Radio
    drops: list[Drop]
    imported: Paths | None
    key: str


class SetupCache:
    """Sets up cases, and remembers the parts."""

    def __init__(self, drops: int, open_inputs: Open) -> None:
        self._drops, self._open = drops, open_inputs
        self._made: dict[Hashable, Any] = {}

    def set_up(self, case: Case) -> Setup:
        """Return a case with its site, stations, radios and users."""
        scenario, inputs = self._open(case.scenario)
        values = plain_settings(scenario)

        def once(what: str, ignored: set[str], make: Callable[[], Made]) -> Made:
            key = what, case.site, *_other_than(values, ignored).values()
            if key not in self._made:
                self._made[key] = make()
            made: Made = self._made[key]
            return made

        def own() -> PreparedSite:
            return once("prepared", _NO_EFFECT, lambda: PreparedSite(scenario, inputs))

        def deploy() -> Deployment:
            traced = own() if is_own else once("scene", _NOT_OF_LAYOUT | _PLACING, own)
            stations = own_stations(own()) if aimed else placed_stations(own())
            site_key = once("site", _NOT_OF_LAYOUT | _PLACING, lambda: digest(inputs.site))
            return Deployment(traced, stations, digest(site_key, stations))

        aimed = scenario.stations.aim  # Then the radio decides the angles, and so the layout.
        # So it does where homes point, which stations are fed, and how far corner paths go.
        is_own = scenario.users.fixed or has_feeds(scenario) or has_corners_by_budget(scenario)
        deployment = once("stations", _NOT_OF_RADIO if aimed or is_own else _NOT_OF_LAYOUT, deploy)
        stations = deployment.stations
        radio = once("radio", _NOT_OF_RADIO, lambda: own().radio(stations))
        drops = once("drops", _NOT_OF_DROPS, lambda: self._drop(own()))
        imported = None
        if inputs.paths is not None:
            imported = once("paths", _RADIO, lambda: own().imported_paths(stations, drops[0].users))
        key = digest(
            _other_than(values, _NO_EFFECT), deployment.key, radio.antennas, radio.rate, imported
        )
        return Setup(Case(case.site, scenario), inputs, deployment, radio, drops, imported, key)

    def _drop(self, prepared: PreparedSite) -> list[Drop]:
        drops, scenario = [], prepared.scenario
        for number in range(1 if has_fixed_users(scenario) else self._drops):
            users = prepared.drop(scenario.seed + number)
            drops.append(Drop(number, scenario.seed + number, users, digest(users)))
        return drops


def has_fixed_users(scenario: Scenario) -> bool:
    """Tell whether there can be only one drop."""
    return scenario.users.file is not None or scenario.tracing.paths is not None


def _other_than(values: Mapping[str, Hashable], ignored: set[str]) -> dict[str, Hashable]:
    return {key: value for key, value in values.items() if key not in ignored}


def digest(*values: Any) -> str:
    """Return a digest of the content of values, however they are nested."""
    state = hashlib.sha256()
    for part in _parts(values):
        state.update(len(part).to_bytes(8, "little"))
        state.update(part)
    return state.hexdigest()


@cache
def code_key() -> str:
    """Return a digest of our source and of the versions of the libraries that do the sums."""
    return digest(code_digest(), *map(version, _LIBRARIES))


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, pd.DataFrame):
        yield from _parts({name: column.to_numpy() for name, column in value.items()})
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, np.ndarray | list | tuple):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _parts(item)
    elif isinstance(value, Mapping):
        yield from _parts(list(value.items()))
    elif is_dataclass(value):
        yield from _parts([getattr(value, name) for name in value.__dataclass_fields__])
    elif isinstance(value, shapely.Geometry):
        yield value.wkb
    elif isinstance(value, CRS):
        yield value.to_wkt().encode()
    elif pd.api.types.is_scalar(value) or isinstance(value, Path):
        yield ascii(value).encode()
    else:
        # Its repr might hide part of it, and a stale result would then pass for a fresh one.
        raise TypeError(f"There is no digest of a {type(value).__name__}.")
