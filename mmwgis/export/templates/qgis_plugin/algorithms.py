"""The three algorithms. Each turns its parameters into one mmwgis command line."""

from __future__ import annotations

import json
import shlex
import tempfile
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeedback,
    QgsProcessingOutputFile,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from .layers import load_on_completion, save_features
from .program import INSTALLATION, call

POINTS = QgsProcessing.SourceType.TypeVectorPoint
LINES = QgsProcessing.SourceType.TypeVectorLine
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
_MOUNTS = ["roof", "wall"]
_COMMON_HELP = (
    "Give the area as polygons or as an extent, such as the map canvas's. Without footprints, they "
    "are downloaded from OpenStreetMap. Without users, they are placed at random. Further options "
    "are those of the mmwgis command line, which its messages name."
)


class _Algorithm(QgsProcessingAlgorithm):
    """What all three share: the site, the radio and the results."""

    TITLE = ABOUT = ""
    COMMAND, AIM = "run", "Aim the sectors"

    def createInstance(self) -> _Algorithm:
        return type(self)()

    def name(self) -> str:
        return self.TITLE.lower().replace(" ", "")

    def displayName(self) -> str:
        return self.TITLE

    def shortHelpString(self) -> str:
        return f"{self.ABOUT}\n\n{_COMMON_HELP}"

    def initAlgorithm(self, _config: object = None) -> None:
        self._flags: dict[str, str] = {}
        self._layer("BUILDINGS", "Building footprints", "--buildings=", POLYGONS)
        self._field(
            "HEIGHT_FIELD", "Their height (found by its name)", "--height-column=", "BUILDINGS"
        )
        self._layer("AREA", "Area", "--area=", POLYGONS)
        self._add(QgsProcessingParameterExtent("EXTENT", "Or its extent", optional=True), "--area=")
        self._own_parameters()
        presets = INSTALLATION["presets"]
        self._choice("PRESET", "Radio", "--preset=", presets, presets.index("nr-28ghz"))
        self._number("STATION_HEIGHT", "Height of stations that give none (m)", "--bs-height=")
        self._add(QgsProcessingParameterBoolean("AIM", self.AIM, False), "--aim")
        usual = len(self.parameterDefinitions())
        self._layer("USERS", "Users", "--users=", POINTS)
        self._layer("TREES", "Trees", "--trees=", POINTS, POLYGONS)
        self._add(
            QgsProcessingParameterRasterLayer("TERRAIN", "Terrain", optional=True), "--terrain="
        )
        about = "Scenario file, whose radio is used instead"
        self._add(
            QgsProcessingParameterFile("SCENARIO", about, extension="toml", optional=True), ""
        )
        self.addParameter(QgsProcessingParameterString("OPTIONS", "Further options", optional=True))
        for rare in self.parameterDefinitions()[usual:]:
            rare.setFlags(rare.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Result folder"))
        for output in (
            QgsProcessingOutputVectorLayer("OUTPUT_STATIONS", "Stations", POINTS),
            QgsProcessingOutputVectorLayer("OUTPUT_USERS", "Users", POINTS),
            QgsProcessingOutputVectorLayer("OUTPUT_HOLES", "Coverage holes", POLYGONS),
            QgsProcessingOutputRasterLayer("OUTPUT_SNR", "SNR (dB)"),
            QgsProcessingOutputFile("OUTPUT_MAP", "Web map"),
            QgsProcessingOutputNumber("COVERED_SHARE", "Share of the outdoor area with a link"),
        ):
            self.addOutput(output)

    def processAlgorithm(
        self, values: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        folder = Path(self.parameterAsFileOutput(values, "OUTPUT", context)).absolute()
        with tempfile.TemporaryDirectory() as scratch:
            given = dict(self._given(values, context, feedback, Path(scratch)))
            if {"AREA", "EXTENT"} <= given.keys():
                raise QgsProcessingException("Give the area as a layer or as an extent, not both.")
            if "SCENARIO" in given:
                del given["PRESET"]
            further = _split(self.parameterAsString(values, "OPTIONS", context))
            arguments = [self._flags[name] + text for name, text in given.items()]
            call([self.COMMAND, *arguments, *further, f"--output={folder}"], feedback, scratch)
        load_on_completion(folder, self.TITLE, context)
        return self._results(folder, json.loads((folder / "summary.json").read_bytes()))

    def _own_parameters(self) -> None:
        self._layer("STATIONS", "Stations (else, a lattice on corners)", "--stations=", POINTS)

    def _results(self, folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
        layer = f"{folder / 'plan.gpkg'}|layername="
        results = {
            "OUTPUT": str(folder),
            "OUTPUT_STATIONS": f"{layer}stations",
            "OUTPUT_USERS": f"{layer}users",
            "OUTPUT_MAP": str(folder / "map.html"),
            "COVERED_SHARE": summary["area"]["covered_share"],
        }
        if results["COVERED_SHARE"] is not None:
            results["OUTPUT_HOLES"] = f"{layer}coverage_holes"
            results["OUTPUT_SNR"] = str(folder / "rasters" / "snr_db.tif")
        if "backhaul" in summary:
            results["OUTPUT_BACKHAUL"] = f"{layer}backhaul"
        if "costs" in summary:
            results["COST"] = summary["costs"]["total"]
        return results

    def _given(
        self,
        values: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        scratch: Path,
    ) -> Iterator[tuple[str, str]]:
        """Yield the parameters that have a value, each with the text that follows its flag."""
        for name in self._flags:
            definition, file = self.parameterDefinition(name), scratch / f"{name.lower()}.gpkg"
            kind, value = definition.type(), values.get(name)
            if _is_empty(value) and definition.defaultValue() is None:
                continue
            if kind == "source":
                _save_source(self.parameterAsSource(values, name, context), file, context, feedback)
                yield name, str(file)
            elif kind == "extent":
                crs, frame = self.parameterAsExtentCrs(values, name, context), QgsFeature()
                frame.setGeometry(self.parameterAsExtentGeometry(values, name, context, crs))
                save_features([frame], QgsFields(), crs, file, context)
                yield name, str(file)
            elif kind == "raster":
                yield name, self.parameterAsRasterLayer(values, name, context).source()
            elif kind == "enum":
                yield name, definition.options()[self.parameterAsEnum(values, name, context)]
            elif kind == "number":
                yield name, f"{self.parameterAsDouble(values, name, context):.12g}" + _unit(name)
            elif kind != "boolean":
                yield name, self.parameterAsString(values, name, context)
            elif self.parameterAsBoolean(values, name, context):
                yield name, ""

    def _add(self, parameter: QgsProcessingParameterDefinition, flag: str) -> None:
        self._flags[parameter.name()] = flag
        self.addParameter(parameter)

    def _layer(self, name: str, about: str, flag: str, *types: Any) -> None:
        self._add(
            QgsProcessingParameterFeatureSource(name, about, list(types), optional=True), flag
        )

    def _field(self, name: str, about: str, flag: str, layer: str) -> None:
        self._add(QgsProcessingParameterField(name, about, None, layer, optional=True), flag)

    def _number(self, name: str, about: str, flag: str, *, whole: bool = False) -> None:
        types = QgsProcessingParameterNumber.Type
        kind = types.Integer if whole else types.Double
        self._add(QgsProcessingParameterNumber(name, about, kind, optional=True, minValue=0), flag)

    def _choice(
        self, name: str, about: str, flag: str, options: Sequence[str], default: int | None
    ) -> None:
        optional = default is None
        self._add(QgsProcessingParameterEnum(name, about, options, False, default, optional), flag)

    def _backhaul(self) -> None:
        self._layer("FIBRE", "Fibre", "--fibre=", POINTS, LINES)
        radios = [*INSTALLATION["presets"], "ideal"]
        self._choice("BACKHAUL", "Feed the other stations by", "--backhaul=", radios, None)
        self.addOutput(QgsProcessingOutputVectorLayer("OUTPUT_BACKHAUL", "Backhaul", LINES))
        self.addOutput(QgsProcessingOutputNumber("COST", "Cost in all"))

    def _criterion(self) -> None:
        self._number("MIN_RATE", "Least rate for a lone user (Mbit/s; else 1000)", "--min-rate=")
        self._add(
            QgsProcessingParameterBoolean("LOS_ONLY", "Line of sight only", False), "--los-only"
        )


class Coverage(_Algorithm):
    TITLE = "Coverage"
    ABOUT = "Traces every path from the stations, and maps signal level, SINR and throughput."


class PlanStations(_Algorithm):
    TITLE = "Plan stations"
    ABOUT = "Chooses where stations go: a number of them, or the fewest that meet a target."
    COMMAND, AIM = "plan", "Aim the existing stations, as the new ones are"

    def _own_parameters(self) -> None:
        self._number("COUNT", "Number of new stations", "--count=", whole=True)
        self._number("TARGET_PERCENT", "Or the share to cover (%)", "--target=")
        self._number("BUDGET", "Or the budget", "--budget=")
        self._criterion()
        self._choice("MOUNT", "Cover homes instead of streets, on their", "--homes=", _MOUNTS, None)
        self._layer("STATIONS", "Existing stations, which stay", "--stations=", POINTS)
        self._layer("CANDIDATES", "Candidates (else, street corners)", "--candidates=", POINTS)
        self._layer("KEEP_OUT", "No new station in", "--keep-out=", POLYGONS)
        self._add(
            QgsProcessingParameterBoolean("ROOFS", "Or on roofs", False), "--candidates=roofs"
        )
        self._backhaul()


class HomesPassed(_Algorithm):
    TITLE = "Homes passed"
    ABOUT = "Finds which buildings fixed wireless can serve, and where each one's antenna goes."

    def _own_parameters(self) -> None:
        super()._own_parameters()
        self._choice("MOUNT", "The customer's antenna goes on the", "--homes=", _MOUNTS, 0)
        self._criterion()
        self._layer("HOMES", "Addresses or dwellings", "--set=homes.file=", POINTS, POLYGONS)
        self._backhaul()
        self.addOutput(QgsProcessingOutputVectorLayer("OUTPUT_HOMES", "Homes", POINTS))
        self.addOutput(QgsProcessingOutputNumber("PASSED_SHARE", "Share of the dwellings passed"))

    def _results(self, folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
        return {
            **super()._results(folder, summary),
            "OUTPUT_HOMES": f"{folder / 'plan.gpkg'}|layername=homes",
            "PASSED_SHARE": summary["homes"]["passed_share"],
        }


def _is_empty(value: Any) -> bool:
    return value is None or str(value) in ("", "NULL")


def _unit(name: str) -> str:
    return "%" if name.endswith("_PERCENT") else ""


def _save_source(
    source: QgsProcessingFeatureSource | None,
    file: Path,
    context: QgsProcessingContext,
    feedback: QgsProcessingFeedback,
) -> None:
    """Copy what QGIS shows: only the selection if so asked, and with any unsaved edits."""
    if source is None:
        raise QgsProcessingException(f"Cannot open the {file.stem} layer.")
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks  # mmwgis mends them.
    features = source.getFeatures(QgsFeatureRequest(), unchecked)
    wanted = takewhile(lambda _: not feedback.isCanceled(), features)
    count = save_features(wanted, source.fields(), source.sourceCrs(), file, context)
    if not count and not feedback.isCanceled():
        raise QgsProcessingException(f"{source.sourceName()} has no features, or none is selected.")


def _split(options: str) -> list[str]:
    """Split as a shell would, but keep the backslashes of Windows paths."""
    words = shlex.shlex(options, posix=True)
    words.whitespace_split, words.escape, words.commenters = True, "", ""
    try:
        return list(words)
    except ValueError:
        raise QgsProcessingException("Further options: a quotation mark is not closed.") from None
