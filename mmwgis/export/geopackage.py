"""Write GeoPackage layers, and make sure that they arrived."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pyogrio
from geopandas import GeoDataFrame
from pandas import DataFrame
from pyogrio.errors import DataLayerError, DataSourceError

from mmwgis.export.safety.gdal import check_space, gdal_failure
from mmwgis.geometry.site import KNOWN_GROUND

_VERSION = "1.2"
"""Nothing of later versions is needed, and GDAL before 3.7 warns of 1.4."""
_OVERHEAD_BYTES = 300_000
_SYNC = "OGR_SQLITE_SYNCHRONOUS"
_gdal_settings = threading.Lock()


def write_layer(
    frame: DataFrame,
    file: Path,
    layer: str,
    *,
    geometry_type: str | None = None,
    description: str = "",
    credit: str = "",
    indexed: bool = True,
) -> None:
    """Add a layer to a GeoPackage, which is made if need be.

    Args:
        frame: Features, or a plain table.
        file: The GeoPackage.
        layer: Its name there.
        geometry_type: As OGR names it. Give it wherever the layer may be empty.
        description: What a GIS says of the layer.
        credit: Whose data it is.
        indexed: Whether to build a spatial index.

    Raises:
        OSError: The layer was not stored in full.
    """
    indexed = indexed and isinstance(frame, GeoDataFrame)
    options = {"SPATIAL_INDEX": "YES" if indexed else "NO", "DESCRIPTION": description}
    stated = {"credit": credit, KNOWN_GROUND: frame.attrs.get(KNOWN_GROUND)}
    stated = {name: text for name, text in stated.items() if text}
    check_space(file, _likely_bytes(frame))
    try:
        with _unsynced():
            pyogrio.write_dataframe(
                frame,
                file,
                layer=layer,
                driver="GPKG",
                geometry_type=geometry_type,
                promote_to_multi=geometry_type and geometry_type.startswith("Multi"),
                layer_metadata=stated or None,
                dataset_options={"VERSION": _VERSION},
                layer_options=options,
            )
        _verify(frame, file, layer, indexed=indexed, credited=bool(stated))
    except (DataSourceError, DataLayerError, sqlite3.DatabaseError) as error:
        raise gdal_failure(file, error) from error


@contextmanager
def _unsynced() -> Iterator[None]:
    """Spare SQLite some twenty waits for the disk a layer: a staged file is flushed at the end."""
    with _gdal_settings:
        earlier = pyogrio.get_gdal_config_option(_SYNC)
        pyogrio.set_gdal_config_options({_SYNC: "OFF"})
        try:
            yield
        finally:
            pyogrio.set_gdal_config_options({_SYNC: earlier})


def _likely_bytes(frame: DataFrame) -> int:
    vertices = frame.count_coordinates().sum() if isinstance(frame, GeoDataFrame) else 0
    return int(_OVERHEAD_BYTES + 24 * vertices + len(frame) * (150 + 16 * len(frame.columns)))


def _verify(frame: DataFrame, file: Path, layer: str, *, indexed: bool, credited: bool) -> None:
    """Count what is there. GDAL writes the index and metadata on closing, and may fail unheard."""
    expected = {f'"{layer}"': len(frame), f"gpkg_contents WHERE table_name = '{layer}'": 1}
    if indexed:
        shapes = frame.geometry
        expected[f'"rtree_{layer}_geom_rowid"'] = int((~(shapes.isna() | shapes.is_empty)).sum())
    if credited:
        expected[f"gpkg_metadata_reference WHERE table_name = '{layer}'"] = 1
    with closing(sqlite3.connect(file)) as database:
        for rows, count in expected.items():
            if database.execute(f"SELECT count(*) FROM {rows}").fetchone() != (count,):
                raise sqlite3.DatabaseError(f"the layer {layer} is incomplete")
