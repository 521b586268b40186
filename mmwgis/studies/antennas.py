"""The antennas of a study on their own: their patterns and their nominal link budgets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pandas import DataFrame

from mmwgis._arrays import Floats
from mmwgis.allocation.beams import beams_of, path_loads
from mmwgis.allocation.channel import build_channel
from mmwgis.radio.equipment import Radio
from mmwgis.radio.link import free_space_gain, to_db
from mmwgis.scenario.load import changed
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.studies.setups import Setup
from mmwgis.tracing.paths import Paths, directions

BUDGET_LENGTH_M = 10.0

_STEP_DEG = 0.02
_HALF_POWER_DB = 10 * np.log10(2)


@dataclass(frozen=True, eq=False)
class AzimuthCut:
    """An antenna's gain around the horizon, as the model sees it, with its beam steered ahead."""

    azimuth_deg: Floats
    gain_dbi: Floats
    peak_dbi: float

    @property
    def beamwidth_deg(self) -> float | None:
        """The half-power width of the strongest lobe; None if the gain never falls by half."""
        around = np.roll(self.gain_dbi, -int(self.gain_dbi.argmax()))
        weak = np.flatnonzero(around < around[0] - _HALF_POWER_DB)
        return float((weak[0] + len(around) - weak[-1] - 1) * _STEP_DEG) if len(weak) else None


def antenna_cuts(cases: DataFrame, setups: Sequence[Setup]) -> dict[str, AzimuthCut]:
    """Return the pattern of each antenna that the cases name."""
    cuts = {}
    for case in cases.drop_duplicates(["bs_antenna", "ue_antenna"]).index:
        scenario = setups[case].case.scenario
        ends = (
            (cases["bs_antenna"][case], scenario.stations.antenna, scenario.stations.steering),
            (cases["ue_antenna"][case], scenario.users.antenna, "steered"),
        )
        for name, antenna, steering in ends:
            if name not in cuts:
                cuts[name] = _cut(antenna, steering, setups[case])
    return cuts


def link_budgets(cases: DataFrame, setups: Sequence[Setup]) -> DataFrame:
    """Return the power received over a short LOS link in free space, for each kind of link."""
    rows = []
    scenarios = [setup.case.scenario for setup in setups]
    terms = [(s.radio.frequency_ghz, s.stations.power_dbm, s.stations.eirp_dbm) for s in scenarios]
    kinds = cases[["bs_antenna", "ue_antenna"]].assign(terms=terms)
    for case in kinds.drop_duplicates().index:
        scenario = scenarios[case]
        radio = _lone_radio(scenario, setups[case])
        station_dbi, user_dbi = to_db(radio.antennas.rows["peak"])
        power_dbm = to_db(radio.power_mw)[0]
        gain = free_space_gain(np.array([BUDGET_LENGTH_M]), scenario.radio.frequency_ghz)
        rows.append(
            {
                "bs_antenna": cases["bs_antenna"][case],
                "ue_antenna": cases["ue_antenna"][case],
                "frequency_ghz": scenario.radio.frequency_ghz,
                "power_dbm": power_dbm,
                "station_gain_dbi": station_dbi,
                "user_gain_dbi": user_dbi,
                "loss_db": -to_db(gain)[0],
                "received_dbm": power_dbm + station_dbi + user_dbi + to_db(gain)[0],
            }
        )
    return DataFrame(rows).drop_duplicates()


def _lone_radio(scenario: Scenario, setup: Setup) -> Radio:
    """Return the radio of one station that has no equipment of its own."""
    station = setup.deployment.stations[["id", "height_m", "geometry"]].iloc[:1]
    return PreparedSite(scenario, setup.inputs).radio(station)


def _cut(antenna: str, steering: str, setup: Setup) -> AzimuthCut:
    mount = {"antenna": antenna, "steering": steering, "sectors": 1}
    radio = _lone_radio(changed(Scenario(), {"stations": mount}), setup)
    count = round(360 / _STEP_DEG)
    # Half a step off, so that no sample lies on the edge of an ideal beam. The beam goes last.
    azimuth_deg = np.append((np.arange(count) + 0.5) * _STEP_DEG - 180, 0)
    zeros = np.zeros(count + 1)
    around = directions(azimuth_deg - setup.inputs.site.convergence_deg, zeros)
    none = zeros.astype(np.int32)
    paths = Paths(np.arange(count + 2), none, none, none, zeros + 1, around, around, loss_db=zeros)
    channel = build_channel(radio, paths)
    gain = path_loads(radio, channel, beams_of(radio, channel, np.array([count])))
    return AzimuthCut(
        azimuth_deg[:-1], to_db(gain[:-1]), float(to_db(radio.antennas.rows["peak"])[0])
    )
