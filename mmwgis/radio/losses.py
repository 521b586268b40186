"""Every loss on a path, as the scenario sets them."""

from dataclasses import dataclass, replace

import numpy as np

from mmwgis import _report
from mmwgis._arrays import Floats, Ints
from mmwgis._jit import kernel
from mmwgis._lanes import at
from mmwgis.geometry.site import Site
from mmwgis.radio import attenuation
from mmwgis.radio.link import LIGHT_SPEED_M_S, free_space_gain, from_db, to_db
from mmwgis.radio.walls import Walls, material_named, wall_gain, wall_permittivities
from mmwgis.scenario.load import street_kind
from mmwgis.scenario.section import Section
from mmwgis.scenario.settings import AirSettings, RadioSettings, Scenario, StreetSettings
from mmwgis.tracing.paths import LOS, Paths
from mmwgis.tracing.wedges import MOST_BOUNCES

_BOUNCES = np.arange(MOST_BOUNCES + 1.0)


@dataclass(frozen=True, eq=False)
class Losses:
    """What lies between two antennas.

    Attributes:
        radio: The scenario's table of that name.
        air: Likewise.
        streets: Likewise.
        bounce_loss_db: Of a wall without a material.
        walls: None where no wall has one.
        user_loss_db: Within the user's device.
        margin_db: For fading and, unless the users are homes, for their bodies.
        fixed_links: Whether direct paths are spared the street's clutter.
        mounted: Whether the users are homes, whose antennas may be above that clutter.
    """

    radio: RadioSettings
    air: AirSettings
    streets: StreetSettings
    bounce_loss_db: float
    walls: Walls | None
    user_loss_db: float
    margin_db: float
    fixed_links: bool = False
    mounted: bool = False

    @property
    def allowances_db(self) -> dict[str, float]:
        """The losses of every link that are no part of its path, if they are in use."""
        losses_db = {"margin_loss_db": self.margin_db, "user_loss_db": self.user_loss_db}
        return {name: float(loss_db) for name, loss_db in losses_db.items() if loss_db}

    def gain(self, paths: Paths) -> Floats:
        """Return 1 / L, with the allowances. Unlike `parts_db`, it spares logarithms."""
        allowance_db = sum(self.allowances_db.values())
        if paths.loss_db is not None:
            return from_db(-allowance_db - paths.loss_db)
        gain = free_space_gain(paths.length_m, self.radio.frequency_ghz)
        if self.walls is None:
            _weaken_by_bounces(gain, paths.bounces, from_db(-self.bounce_loss_db * _BOUNCES))
        else:
            gain *= wall_gain(self.walls, paths)
        if further_db := self._further_db(paths):
            gain *= from_db(-allowance_db - np.sum(list(further_db.values()), axis=0))
        elif allowance_db:
            gain *= from_db(-allowance_db)
        return gain

    def parts_db(self, paths: Paths) -> dict[str, Floats]:
        """Return the parts of L that are in use, each named `*_loss_db`."""
        same = {name: np.full(len(paths), loss_db) for name, loss_db in self.allowances_db.items()}
        return self._propagation_db(paths) | same

    def path_loss_db(self, paths: Paths) -> Floats:
        """Return each path's loss without the allowances: the path table's `loss_db`."""
        return sum(self._propagation_db(paths).values(), np.zeros(len(paths)))

    def wall_loss_db(self, paths: Paths) -> Floats:
        """Return the part of each traced path's loss that is its bounces'."""
        if self.walls is None:
            return paths.bounces.astype(np.float64) * self.bounce_loss_db
        return to_db(1 / wall_gain(self.walls, paths))

    @property
    def rain_fade(self) -> attenuation.RainFade:
        """The year's rain, which is no part of `gain`."""
        radio, rain_mm_h = self.radio, self.air.rain_001_mm_h
        return attenuation.RainFade(
            radio.frequency_ghz, rain_mm_h, radio.polarization == "vertical"
        )

    def steady_rain_db(self, paths: Paths) -> Floats:
        """Return the part of each path's loss that is `air.rain_mm_h`."""
        loss_db = _rain(self, paths)
        return np.zeros(len(paths)) if loss_db is None else loss_db

    def spread_db(self, kind: Ints) -> Floats:
        """Return the standard deviation of shadowing on paths of these kinds."""
        return np.where(kind == LOS, self.streets.los_spread_db, self.streets.nlos_spread_db)

    def _propagation_db(self, paths: Paths) -> dict[str, Floats]:
        if paths.loss_db is not None:
            return {"imported_loss_db": paths.loss_db}
        free_space = free_space_gain(paths.length_m, self.radio.frequency_ghz)
        return {
            "free_space_loss_db": to_db(1 / free_space),
            "wall_loss_db": self.wall_loss_db(paths),
            **self._further_db(paths),
        }

    def _further_db(self, paths: Paths) -> dict[str, Floats]:
        found = {name: loss(self, paths) for name, loss in FURTHER_LOSSES.items()}
        return {name: loss_db for name, loss_db in found.items() if loss_db is not None}


@kernel
def _weaken_by_bounces(gain: Floats, bounces: Ints, left_after: Floats) -> None:
    for path in range(len(gain)):
        gain[path] *= left_after[at(bounces[path])]


def _gases(losses: Losses, paths: Paths) -> Floats | None:
    air = losses.air
    if not air.gases:
        return None
    gas_db_km = attenuation.gas_db_per_km(
        losses.radio.frequency_ghz, air.temperature_c, air.pressure_hpa, air.water_vapour_g_m3
    )
    return paths.length_m * (gas_db_km / 1000)


def _rain(losses: Losses, paths: Paths) -> Floats | None:
    radio, rain_mm_h = losses.radio, losses.air.rain_mm_h
    if not rain_mm_h:
        return None
    # Vertical walls keep a path's slope, so its departure speaks for all of it.
    rain_db_km = attenuation.rain_db_per_km(
        radio.frequency_ghz,
        rain_mm_h,
        paths.departure[:, 3],
        vertical=radio.polarization == "vertical",
    )
    return rain_db_km * paths.length_m / 1000


def _clutter(losses: Losses, paths: Paths) -> Floats | None:
    exponent = losses.streets.clutter_exponent
    if not exponent or paths.lower_end_m is None:
        return None
    loss_db = attenuation.clutter_loss_db(exponent, paths.length_m, paths.lower_end_m)
    return loss_db * (paths.kind != LOS) if losses.fixed_links else loss_db


def _corners(losses: Losses, paths: Paths) -> Floats | None:
    if paths.turn_deg is None:
        return None
    loss_db = attenuation.corner_loss_db(losses.streets.corner_loss_db, paths.turn_deg)
    if paths.crest is not None:  # Poles and facades carry a signal over a rise, but not a hill.
        wavelength_m = LIGHT_SPEED_M_S / (losses.radio.frequency_ghz * 1e9)
        loss_db = np.maximum(
            loss_db, attenuation.knife_edge_loss_db(paths.crest / wavelength_m**0.5)
        )
    return loss_db


def _foliage(losses: Losses, paths: Paths) -> Floats | None:
    if paths.foliage_m is None:
        return None
    loss_db = attenuation.foliage_loss_db(losses.radio.frequency_ghz, paths.foliage_m)
    if (clutter_db := _clutter(losses, paths)) is not None:
        # The clutter was fitted on streets with trees, so the lesser of the two counts half.
        loss_db -= np.minimum(loss_db, clutter_db) / 2
    return loss_db


def _offset(losses: Losses, paths: Paths) -> Floats | None:
    return np.full(len(paths), float(losses.radio.offset_db)) if losses.radio.offset_db else None


FURTHER_LOSSES = {
    "gas_loss_db": _gases,
    "rain_loss_db": _rain,
    "foliage_loss_db": _foliage,
    "clutter_loss_db": _clutter,
    "corner_loss_db": _corners,
    "offset_loss_db": _offset,
}
"""The losses beyond free space and walls, by column. Each gives decibels, or None if it is off."""


def build_losses(scenario: Scenario, site: Site) -> Losses:
    """Return the scenario's losses. Warn of idle settings and of models outside their range."""
    radio, bounce_loss_db, walls = scenario.radio, float(scenario.walls.loss_db), None
    if scenario.tracing.paths is None:
        _check_ranges(scenario, site)
        permittivities = wall_permittivities(scenario.walls, site.buildings, radio.frequency_ghz)
        if permittivities is not None:
            vertical = radio.polarization == "vertical"
            walls = Walls(permittivities, from_db(-bounce_loss_db / 2), vertical)
    losses = Losses(
        radio, scenario.air, scenario.streets, bounce_loss_db, walls, scenario.users.loss_db,
        radio.margin_db,
    )  # fmt: skip
    _warn_of_idle_losses(scenario, losses)
    return losses


def to_homes(losses: Losses, scenario: Scenario) -> Losses:
    """Return the losses of links to customers' mounted antennas."""
    margin_db = max(scenario.radio.margin_db - scenario.radio.body_loss_db, 0)
    return replace(
        losses, margin_db=margin_db, fixed_links=scenario.homes.fixed_links, mounted=True
    )


def _check_ranges(scenario: Scenario, site: Site) -> None:
    frequency_ghz = scenario.radio.frequency_ghz
    for in_use, model, (low_ghz, high_ghz) in (
        (scenario.air.gases, "The gas loss of ITU-R P.676", attenuation.AIR_RANGE_GHZ),
        (scenario.plan.availability, "The rain fade of ITU-R P.530", attenuation.FADE_RANGE_GHZ),
        (scenario.air.rain_mm_h, "The rain loss of ITU-R P.838", attenuation.AIR_RANGE_GHZ),
        (site.trees is not None, "Weissberger's foliage loss", attenuation.FOLIAGE_RANGE_GHZ),
    ):
        if in_use and not low_ghz <= frequency_ghz <= high_ghz:
            _report.warn(
                f"{model} holds from {low_ghz:g} to {high_ghz:,g} GHz; "
                f"it is extrapolated to {frequency_ghz:g} GHz."
            )


def caveat(scenario: Scenario) -> str:
    """Return one line on how optimistic the model in use is."""
    if scenario.tracing.paths is not None:
        return "The losses are those of the imported paths, and beams are perfectly aligned."
    if scenario.radio.offset_db:
        return "A calibration holds for the band, equipment and kind of street that were measured."
    walls, kind = scenario.walls, []
    if not (material_named(walls.material or "") or walls.material_column):
        kind.append(f"{walls.loss_db:g} dB walls")
    if not scenario.air.gases:
        kind.append("no oxygen loss")
    if len(kind) == 2:
        return (
            f"The paper's model is a best case ({', '.join(kind)}). "
            "For real radios, try --preset nr-28ghz or wigig-60ghz."
        )
    homes = scenario.homes
    if homes.mount and homes.fixed_links and homes.min_clearance:
        known = "the survey" if scenario.surface.file else "flat roofs"
        trees = "" if scenario.surface.file or scenario.trees.file is not None else " and no trees"
        return (
            f"Sight lines rest on {known}{trees}, and levels on ITU-R's models. They are not "
            "validated against installed links."
        )
    if street_kind(scenario) == "open":
        return (
            "Street losses are fitted to ITU-R P.1411's medians for open streets, not validated. "
            "Expect errors of 5 to 8 dB, and check them with `mmwgis calibrate`."
        )
    if scenario.streets.clutter_exponent and scenario.tracing.corner_paths:
        band = "" if 24 <= scenario.radio.frequency_ghz <= 32 else ", extrapolated to this band"
        return (
            f"Street losses are fitted to measurements at 28 GHz{band}, not validated. "
            "Expect errors of 4 to 8 dB, and check them with `mmwgis calibrate`."
        )
    if scenario.trees.file is None and not (scenario.surface.file and homes.mount):
        kind.append("no trees")
    assumed = ", ".join([*kind, "smooth walls", "no vehicles"])
    return f"Still optimistic ({assumed}), and not checked against field measurements."


def _warn_of_idle_losses(scenario: Scenario, losses: Losses) -> None:
    air = _changed("air", scenario.air)
    polarization = [key for key in _changed("radio", scenario.radio) if "polarization" in key]
    streets = _changed("streets", scenario.streets)
    street_losses = [key for key in streets if key.endswith(("_exponent", "_loss_db"))]
    if scenario.tracing.paths is not None:
        street_losses += ["radio.offset_db"] if scenario.radio.offset_db else []
        trees = [] if scenario.trees.file is None else ["trees.file"]
        idle = [*_changed("walls", scenario.walls), *air, *trees, *street_losses, *polarization]
        _warn_idle(idle, "imported paths bring their own loss_db.")
        return
    if not scenario.tracing.corner_paths:
        idle = [key for key in streets + _changed("tracing", scenario.tracing) if "corner" in key]
        _warn_idle(idle, "set tracing.corner_paths = true.")
    if not scenario.air.gases:
        _warn_idle([key for key in air if "rain" not in key], "set air.gases = true.")
    if losses.walls is None and not (scenario.air.rain_mm_h or scenario.homes.mount):
        _warn_idle(polarization, "only wall materials and rain depend on it.")


def _changed(name: str, section: Section) -> list[str]:
    fields = type(section).model_fields
    return [f"{name}.{key}" for key in fields if getattr(section, key) != fields[key].default]


def _warn_idle(keys: list[str], why: str) -> None:
    if keys:
        _report.warn(f"{' and '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect: {why}")
