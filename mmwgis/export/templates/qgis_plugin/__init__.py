"""mmwgis in the Processing toolbox. This runs in QGIS's Python, which has none of our libraries."""

from __future__ import annotations

from pathlib import Path

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithms import Coverage, HomesPassed, PlanStations
from .program import SETTING


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "mmwgis"

    def name(self) -> str:
        return "mmwgis"

    def icon(self) -> QIcon:
        return QIcon(str(Path(__file__).with_name("icon.svg")))

    def load(self) -> bool:
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        about = "The mmwgis program (empty: the one that wrote this plugin)"
        setting = Setting(self.name(), SETTING, about, "", valuetype=Setting.FILE)
        ProcessingConfig.addSetting(setting)
        setting.read()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(SETTING)

    def loadAlgorithms(self) -> None:
        for algorithm in Coverage, PlanStations, HomesPassed:
            self.addAlgorithm(algorithm())


class Plugin:
    def initProcessing(self) -> None:
        self._provider = Provider()
        QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        QgsApplication.processingRegistry().removeProvider(self._provider)


def classFactory(_iface: object) -> Plugin:
    return Plugin()
