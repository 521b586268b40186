"""Plan millimetre-wave cellular networks on real cities.

What this module exports is the public API. The rest of the package may change in any release.

Examples
--------
>>> import mmwgis
>>> result = mmwgis.run("helsinki", size=150, bs_density=180)
>>> result.summary["macs"]["sdma"]["coverage"] > 0.5
True
"""

import importlib
from typing import TYPE_CHECKING

from mmwgis._version import __version__ as __version__

if TYPE_CHECKING:
    from mmwgis.api.buildings import fetch_buildings as fetch_buildings
    from mmwgis.api.buildings import read_buildings as read_buildings
    from mmwgis.api.calibration import CalibrationResult as CalibrationResult
    from mmwgis.api.calibration import calibrate as calibrate
    from mmwgis.api.channels import Channels as Channels
    from mmwgis.api.editing import Editor as Editor
    from mmwgis.api.editing import edit as edit
    from mmwgis.api.folders import Difference as Difference
    from mmwgis.api.folders import diff as diff
    from mmwgis.api.folders import load as load
    from mmwgis.api.plans import PlanResult as PlanResult
    from mmwgis.api.plans import plan as plan
    from mmwgis.api.runs import Probe as Probe
    from mmwgis.api.runs import Result as Result
    from mmwgis.api.runs import probe as probe
    from mmwgis.api.runs import run as run
    from mmwgis.api.runs import trace as trace
    from mmwgis.api.scenarios import load_scenario as load_scenario
    from mmwgis.api.studies import StudyResult as StudyResult
    from mmwgis.api.studies import study as study
    from mmwgis.errors import InputError as InputError
    from mmwgis.errors import MmwgisError as MmwgisError
    from mmwgis.errors import MmwgisWarning as MmwgisWarning
    from mmwgis.errors import OutputError as OutputError
    from mmwgis.errors import ServiceError as ServiceError
    from mmwgis.errors import SettingError as SettingError
    from mmwgis.scenario.settings import Scenario as Scenario
    from mmwgis.simulation.assignments import AllocationProblem as AllocationProblem

# Each name is imported on first use, so that `mmwgis --help` loads no GIS library.
_EXPORTS = {
    "api.buildings": ("fetch_buildings", "read_buildings"),
    "api.calibration": ("CalibrationResult", "calibrate"),
    "api.channels": ("Channels",),
    "api.editing": ("Editor", "edit"),
    "api.folders": ("Difference", "diff", "load"),
    "api.plans": ("PlanResult", "plan"),
    "api.runs": ("Probe", "Result", "probe", "run", "trace"),
    "api.scenarios": ("load_scenario",),
    "api.studies": ("StudyResult", "study"),
    "errors": (
        "InputError", "MmwgisError", "MmwgisWarning", "OutputError", "ServiceError", "SettingError",
    ),
    "scenario.settings": ("Scenario",),
    "simulation.assignments": ("AllocationProblem",),
}  # fmt: skip

if not TYPE_CHECKING:
    __all__ = [name for names in _EXPORTS.values() for name in names]

    def __getattr__(name: str) -> object:
        for module, names in _EXPORTS.items():
            if name in names:
                return getattr(importlib.import_module(f"mmwgis.{module}"), name)
        raise AttributeError(f"module 'mmwgis' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
