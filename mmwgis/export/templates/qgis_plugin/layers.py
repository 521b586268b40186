"""Layers on their way to mmwgis as files, and its results on their way into the project."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFields,
    QgsLayerTree,
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

_STATIONS = "|layername=stations"
_waiting: list[_Results] = []
"""Python must keep a post-processor alive until QGIS calls it."""


def save_features(
    features: Iterable[QgsFeature],
    fields: QgsFields,
    crs: QgsCoordinateReferenceSystem,
    file: Path,
    context: QgsProcessingContext,
) -> int:
    """Write features to a GeoPackage, and return how many there were."""
    if not crs.isValid():
        raise QgsProcessingException(f"The {file.stem} layer has no CRS. Set it in its properties.")
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.fileEncoding = "GPKG", "UTF-8"
    # The layer's own `fid` may be empty or repeated while it is being edited.
    options.layerOptions = ["FID=mmwgis_row", "GEOMETRY_NAME=mmwgis_shape", "SPATIAL_INDEX=NO"]
    any_shape = QgsWkbTypes.Type.Unknown
    writer = QgsVectorFileWriter.create(
        str(file), fields, any_shape, crs, context.transformContext(), options
    )
    count = 0
    for feature in features:
        if writer.hasError() or not writer.addFeature(feature):
            raise QgsProcessingException(f"Cannot copy the {file.stem}: {writer.errorMessage()}")
        count += 1
    del writer  # This is what closes the file.
    return count


def load_on_completion(folder: Path, title: str, context: QgsProcessingContext) -> None:
    """Have QGIS load the stations, and then the rest of the run's project in a group with them.

    Only QGIS knows whether results are wanted in the project, and it calls back on its main thread.
    """
    details = QgsProcessingContext.LayerDetails("Stations", context.project(), "OUTPUT_STATIONS")
    details.forceName = True
    _waiting.append(_Results(folder, title))
    details.setPostProcessor(_waiting[-1])
    context.addLayerToLoadOnCompletion(f"{folder / 'plan.gpkg'}{_STATIONS}", details)


class _Results(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, folder: Path, title: str) -> None:
        super().__init__()
        self._folder, self._title = folder, title

    def postProcessLayer(
        self, stations: QgsMapLayer, context: QgsProcessingContext, _feedback: object
    ) -> None:
        project, ours = context.project(), QgsProject()
        ours.read(str(self._folder / "project.qgz"))
        loose = project.layerTreeRoot().findLayer(stations.id())
        group = project.layerTreeRoot().insertGroup(0, f"{self._title}: {ours.title()}")
        _copy_tree(ours.layerTreeRoot(), group, project, stations)
        if loose:
            loose.parent().removeChildNode(loose)


def _copy_tree(
    source: QgsLayerTreeGroup, group: QgsLayerTreeGroup, project: QgsProject, stations: QgsMapLayer
) -> None:
    for child in source.children():
        if QgsLayerTree.isGroup(child):
            node = group.addGroup(child.name())
            _copy_tree(child, node, project, stations)
            node.setIsMutuallyExclusive(child.isMutuallyExclusive())
        elif child.layer().source().endswith(_STATIONS):
            style = QgsMapLayerStyle()
            style.readFromLayer(child.layer())
            style.writeToLayer(stations)
            node = group.addLayer(stations)
        else:
            node = group.addLayer(project.addMapLayer(child.layer().clone(), False))
        node.setItemVisibilityChecked(child.itemVisibilityChecked())
        node.setExpanded(child.isExpanded())
