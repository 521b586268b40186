"""Every loss on a path, as the scenario sets them."""

from dataclasses import dataclass

import numpy as np

from mmwgis import _report
from mmwgis._arrays import Floats
from mmwgis.geometry.site import Site
from mmwgis.radio import attenuation
from mmwgis.radio.link import free_space_gain, from_db, to_db
from mmwgis.radio.walls import Walls, wall_gain, wall_permittivities
from mmwgis.scenario.settings import Scenario
from mmwgis.tracing.paths import Paths


@dataclass(frozen=True, eq=False)
class Losses:
    """What lies between two antennas.

    Attributes:
        frequency_ghz: The carrier.
        bounce_loss_db: Of a wall without a material.
        walls: None where no wall has one.
        gas_db_per_km: 0 where gases are left out.
        rain_mm_h: 0 in dry weather.
        vertical: The polarisation.
        margin_db: The allowance on every path.
    """

    frequency_ghz: float
    bounce_loss_db: float
    walls: Walls | None
    gas_db_per_km: float
    rain_mm_h: float
    vertical: bool
    margin_db: float

    def gain(self, paths: Paths) -> Floats:
        """Return 1 / L, with the margin. It takes no logarithm, unlike `losses_db`."""
        if paths.loss_db is not None:
            return from_db(-self.margin_db - paths.loss_db)
        gain = free_space_gain(paths.length_m, self.frequency_ghz)
        gain *= self._wall_gain(paths)
        if along_db := self._along_db(paths):
            gain *= from_db(-self.margin_db - np.sum(list(along_db.values()), axis=0))
        elif self.margin_db:
            gain *= from_db(-self.margin_db)
        return gain

    def losses_db(self, paths: Paths) -> dict[str, Floats]:
        """Return each loss that is in use, but for the margin."""
        if paths.loss_db is not None:
            return {"imported_loss_db": paths.loss_db}
        return {
            "free_space_loss_db": to_db(1 / free_space_gain(paths.length_m, self.frequency_ghz)),
            "wall_loss_db": (
                paths.bounces.astype(np.float64) * self.bounce_loss_db
                if self.walls is None
                else to_db(1 / self._wall_gain(paths))
            ),
            **self._along_db(paths),
        }

    def _wall_gain(self, paths: Paths) -> Floats:
        if self.walls is not None:
            return wall_gain(self.walls, paths)
        counts = np.arange(paths.bounces.max(initial=0) + 1.0)
        return from_db(-self.bounce_loss_db * counts).take(paths.bounces)

    def _along_db(self, paths: Paths) -> dict[str, Floats]:
        """Return the losses that build up along a path."""
        losses_db: dict[str, Floats] = {}
        if self.gas_db_per_km:
            losses_db["gas_loss_db"] = paths.length_m * (self.gas_db_per_km / 1000)
        if self.rain_mm_h:
            # Vertical walls keep a path's slope, so its departure speaks for all of it.
            rain_db_km = attenuation.rain_db_per_km(
                self.frequency_ghz, self.rain_mm_h, paths.departure[:, 3], vertical=self.vertical
            )
            losses_db["rain_loss_db"] = rain_db_km * paths.length_m / 1000
        if paths.foliage_m is not None:
            losses_db["foliage_loss_db"] = attenuation.foliage_loss_db(
                self.frequency_ghz, paths.foliage_m
            )
        return losses_db


def build_losses(scenario: Scenario, site: Site) -> Losses:
    """Return the scenario's losses, and warn of any model used outside its range."""
    radio, air, bounce_loss_db = scenario.radio, scenario.air, float(scenario.walls.loss_db)
    frequency_ghz, vertical = radio.frequency_ghz, radio.polarization == "vertical"
    walls, gas_db_per_km = None, 0.0
    if scenario.tracing.paths is None:
        _check_ranges(scenario, site)
        permittivities = wall_permittivities(scenario.walls, site.buildings, frequency_ghz)
        if permittivities is not None:
            walls = Walls(permittivities, from_db(-bounce_loss_db / 2), vertical)
    if air.gases:
        gas_db_per_km = attenuation.gas_db_per_km(
            frequency_ghz, air.temperature_c, air.pressure_hpa, air.water_vapour_g_m3
        )
    return Losses(
        frequency_ghz,
        bounce_loss_db,
        walls,
        gas_db_per_km,
        air.rain_mm_h,
        vertical,
        radio.margin_db,
    )


def _check_ranges(scenario: Scenario, site: Site) -> None:
    frequency_ghz = scenario.radio.frequency_ghz
    for in_use, model, (low_ghz, high_ghz) in (
        (scenario.air.gases, "The gas loss of ITU-R P.676", attenuation.AIR_RANGE_GHZ),
        (scenario.air.rain_mm_h, "The rain loss of ITU-R P.838", attenuation.AIR_RANGE_GHZ),
        (site.trees is not None, "Weissberger's foliage loss", attenuation.FOLIAGE_RANGE_GHZ),
    ):
        if in_use and not low_ghz <= frequency_ghz <= high_ghz:
            _report.warn(
                f"{model} holds from {low_ghz:g} to {high_ghz:,g} GHz; "
                f"it is extrapolated to {frequency_ghz:g} GHz."
            )
