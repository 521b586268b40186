"""Run in QGIS's own Python: use the plugin as a user would, and print what happened as JSON."""

import json
import os
import sys
from pathlib import Path

from qgis import core

folder = Path(sys.argv[1])
application = core.QgsApplication([], True)
application.initQgis()
sys.path += [f"{application.pkgDataPath()}/python/plugins", str(folder / "plugins")]

import mmwgis_processing  # noqa: E402
import processing  # noqa: E402
from processing.core.Processing import Processing  # noqa: E402
from processing.gui.Postprocessing import handleAlgorithmResults  # noqa: E402

Processing.initialize()
plugin = mmwgis_processing.classFactory(None)
plugin.initGui()
project = core.QgsProject.instance()
os.environ.update(dict.fromkeys(["PYTHONHOME", "PYTHONPATH", "PROJ_DATA", "GDAL_DATA"], "/none"))


class Feedback(core.QgsProcessingFeedback):
    def __init__(self, cancel_at=None):
        super().__init__()
        self.stages, self.lines, self.cancel_at = [], [], cancel_at

    def setProgressText(self, text):  # noqa: N802
        self.stages.append(text)
        if text == self.cancel_at:
            self.cancel()

    def pushConsoleInfo(self, line):  # noqa: N802
        self.lines.append(line)

    def reportError(self, error, fatal=False):  # noqa: N802
        self.lines.append(error)


def failure(algorithm, values, feedback):
    try:
        processing.run(algorithm, values, feedback=feedback)
    except core.QgsProcessingException as error:
        return str(error)


def tree(group):
    return {
        node.name(): tree(node) if core.QgsLayerTree.isGroup(node) else node.layer().isValid()
        for node in group.children()
    }


def ids(source):
    return [feature["id"] for feature in core.QgsVectorLayer(source).getFeatures()]


def layer(name):
    return project.addMapLayer(core.QgsVectorLayer(str(folder / f"{name}.gpkg"), name))


stations, users = layer("stations"), layer("users")
buildings = project.addMapLayer(layer("buildings").materialize(core.QgsFeatureRequest()))
stations.startEditing()
added = core.QgsFeature(stations.fields())
added["id"] = "unsaved"
added.setGeometry(next(users.getFeatures()).geometry())
stations.addFeature(added)
users.selectByExpression("id = 'north'")
box = buildings.extent()
site = {
    "BUILDINGS": buildings.id(),
    "EXTENT": core.QgsReferencedRectangle(box, buildings.crs()),
    "OPTIONS": "--name 'My town' --mac hybrid",
}
seen = {}

feedback, context = Feedback(), processing.tools.dataobjects.createContext()
selected = core.QgsProcessingFeatureSourceDefinition(users.id(), True)
values = {**site, "STATIONS": stations.id(), "USERS": selected, "OUTPUT": str(folder / "homes")}
processing.run("mmwgis:homespassed", values, handleAlgorithmResults, feedback, context)
seen["stations"] = ids(f"{folder}/homes/plan.gpkg|layername=stations")
seen["users"] = ids(f"{folder}/homes/plan.gpkg|layername=users")
seen["tree"], seen["stages"] = tree(project.layerTreeRoot()), feedback.stages
shown = project.layerTreeRoot().children()[0].checkedLayers()
seen["shown"] = {one.name(): one.renderer().type() for one in shown}
seen["station_colour"] = shown[0].renderer().symbol().color().name()

mesh = {"FIBRE": selected, "BACKHAUL": "ideal", "PRESET": "mesh-60ghz", "ROOFS": True}
options = core.QgsApplication.processingRegistry().algorithmById("mmwgis:planstations")
for name in "BACKHAUL", "PRESET":
    mesh[name] = options.parameterDefinition(name).options().index(mesh[name])
values = {**site, **mesh, "BUDGET": 5000, "OUTPUT": str(folder / "mesh")}
seen["mesh"] = processing.run("mmwgis:planstations", values, feedback=Feedback())
seen["has_backhaul"] = core.QgsVectorLayer(seen["mesh"]["OUTPUT_BACKHAUL"]).isValid()

values = {**site, "STATIONS": stations.id(), "OUTPUT": str(folder / "cancelled")}
seen["cancelled"] = failure("mmwgis:coverage", values, Feedback("Tracing the rasters"))
values = {**site, "TARGET_PERCENT": 50, "COUNT": 2, "OUTPUT": str(folder / "refused")}
seen["refused"] = failure("mmwgis:planstations", values, Feedback())
core.QgsSettings().setValue("Processing/Configuration/MMWGIS_PROGRAM", str(folder / "gone"))
seen["no_program"] = failure("mmwgis:planstations", values, Feedback())

sys.stdout.write(json.dumps(seen))
sys.stdout.flush()
os._exit(0)  # QGIS is apt to crash while it shuts down.
