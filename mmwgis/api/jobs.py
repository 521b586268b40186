"""The one way from a source and options to an outcome, for Python and the command line alike.

The libraries are imported late, so that a wrong setting is refused at once.
"""

from collections.abc import Collection, Container, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmwgis._report import warn
from mmwgis._workers import check_cluster
from mmwgis.errors import SettingError
from mmwgis.scenario.load import changed, given_settings
from mmwgis.scenario.options import File, flag
from mmwgis.scenario.section import flat
from mmwgis.scenario.settings import Scenario
from mmwgis.stored.folder import ResultFolder, open_scenario

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from mmwgis.inputs import Inputs
    from mmwgis.simulation.outcome import Outcome

_OF_THE_CRITERION = ("min_rate", "min_snr", "min_rsrp", "min_uplink", "availability", "los_only")


class Job:
    """A command with its scenario.

    Attributes:
        scenario: The source under the options.
        file: The source's own, if it has one.
    """

    def __init__(
        self,
        command: str,
        source: Scenario | File | None,
        options: Mapping[str, Any],
        measurements: Any = None,
    ) -> None:
        self._command = command
        if measurements is not None:
            settings = flat(options.get("settings") or {}) | {"measurements.file": measurements}
            options = {**options, "settings": settings}
        self.scenario, self.file = open_scenario(source, options, planning=command == "plan")
        self._given = given_settings(options)
        idle = [name for name in _OF_THE_CRITERION if options.get(name) is not None]
        if (
            command == "run"
            and idle
            and not (self.scenario.homes.mount or self.scenario.stations.aim)
        ):
            warn(f"{flag(idle[0])} has no effect on a run without --homes or --aim.")

    @property
    def files(self) -> frozenset[Path]:
        """Those that the job is to read."""
        from mmwgis.stored.opening import files_read

        return files_read(self.scenario, self.file)

    def open(self) -> "tuple[Scenario, Inputs]":
        """Read the inputs, and return them with the scenario as they settle it."""
        from mmwgis.stored.opening import Opener

        purpose = "plan" if self._command == "edit" else self._command
        opened = Opener(purpose, keep=self._command != "trace").open(self.scenario, self.file)
        self._warn_of_idle_angles(*opened)
        return opened

    def _warn_of_idle_angles(self, scenario: Scenario, inputs: "Inputs") -> None:
        from mmwgis.simulation.aiming import left_to_the_preset

        table = inputs.angles if inputs.stations is None else inputs.stations
        for name in ("azimuth_deg", "tilt_deg"):
            if (key := f"stations.{name}") not in self._given:
                continue
            if self._command != "plan":
                if table is not None and name in table and table[name].notna().all():
                    warn(f"{key} has no effect: each station has its own. Empty that column.")
            elif scenario.stations.aim is None and name in left_to_the_preset(scenario):
                warn(f"{key} is the preset's own value, so the plan chooses it. Add --no-aim.")

    def paths(self) -> "GeoDataFrame":
        """Return the path table in WGS 84."""
        from mmwgis.simulation.backhaul.operation import on_air
        from mmwgis.simulation.backhaul.plant import has_feeds
        from mmwgis.simulation.prepared import PreparedSite
        from mmwgis.simulation.simulate import own_stations, placed_stations
        from mmwgis.simulation.tables import path_table

        if self.scenario.tracing.paths is not None:
            raise SettingError("trace makes paths and cannot take them. Leave out --paths.")
        prepared = PreparedSite(*self.open())
        # Angles change no path, unless they decide which stations are fed or pointed at.
        matter = prepared.scenario.users.fixed or has_feeds(prepared.scenario)
        stations = (own_stations if matter else placed_stations)(prepared)
        paths = prepared.user_paths(on_air(prepared, stations))[0]
        return path_table(prepared, stations, paths).to_crs("EPSG:4326")

    def outcome(self, rasters: Container[str] | None = None) -> "Outcome":
        """Do the work of `run`, `plan` or `calibrate`, with these rasters or else all."""
        from mmwgis.simulation.rasters import BY_NAME

        rasters = BY_NAME if rasters is None else rasters
        check_cluster(self.scenario.compute.scheduler)
        if self._command == "plan":
            from mmwgis.planning.goal import check_goal
            from mmwgis.planning.planner import make_plan

            check_goal(self.scenario)
            return make_plan(*self.open(), rasters)
        if self._command == "calibrate":
            from mmwgis.calibration.calibrate import calibrate, check_walk

            check_walk(self.scenario)
            return calibrate(*self.open(), rasters)
        from mmwgis.simulation.simulate import simulate
        from mmwgis.stored.loading import with_findings

        return with_findings(simulate(*self.open(), rasters))

    def saved(self, folder: Path, *, force: bool, only: Collection[str] | None) -> "Outcome":
        """Check a folder, do only the work that these outputs need, and save them there."""
        from mmwgis.stored.outputs import OUTPUTS, chosen_outputs
        from mmwgis.stored.saving import check_writable, save, working_in

        if only is not None and "rasters" in chosen_outputs(only):
            self.scenario = changed(self.scenario, {"site.heatmaps": True})
        only = chosen_outputs(only)
        with working_in(folder):
            check_writable(folder, self.scenario, self.files, force, only, self._command)
            outcome = self.outcome({raster for name in only for raster in OUTPUTS[name].rasters})
            save(outcome, folder, force=force, only=only)
        return outcome

    def unfinished_folder(self) -> Path | None:
        """Return the source's folder, if that lacks outputs and this job is its plain run."""
        from mmwgis.stored.outputs import lacks_outputs

        folder = ResultFolder.holding(self.file and self.file.parent)
        if folder is None or not lacks_outputs(folder):
            return None
        edited = {"stations.file"} if folder.is_at(self.scenario.stations.file) else set()
        return None if {*folder.differences(self.scenario)} - edited else folder.path
