"""Tables and footprints as single files: CSV that is safe in a spreadsheet, Parquet and layers."""

import re
from collections.abc import Collection
from io import BytesIO
from pathlib import Path

import numpy as np
import pyogrio
from geopandas import GeoDataFrame
from pandas import DataFrame, Series
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from mmwgis.errors import OutputError
from mmwgis.export.folder import writing_file
from mmwgis.export.geopackage import write_layer
from mmwgis.geometry.crs import with_degrees

TABLE_SUFFIXES = (".csv", ".parquet", ".gpkg")
BUILDING_SUFFIXES = (".gpkg", ".geojson", ".parquet", ".fgb")

_BUILDING_COLUMNS = ("id", "height_m", "height_source", "base_m", "levels", "material")
_DRIVERS = {".geojson": "GeoJSON", ".fgb": "FlatGeobuf"}
_DECIMALS = {
    "_m": 3, "_db": 3, "_dbm": 3, "_dbi": 3, "_mbps": 3, "_deg": 4, "_lon": 9, "_lat": 9,
    "_clearance": 3, "_availability": 7, "_load": 4, "_m2": 1, "_ns": 3,
}  # fmt: skip
_UNITS = {
    "m": "m", "m2": "m²", "db": "dB", "dbm": "dBm", "dbi": "dBi", "mbps": "Mbit/s", "deg": "°",
    "s": "s",
}  # fmt: skip
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
"""Text that has the apostrophe already gets another, so that reading can take exactly one off."""


def write_table(frame: DataFrame, file: str | Path, *, force: bool = False) -> None:
    """Write a table in the format that the file's suffix names. CSV leaves out the geometry."""
    suffix = known_suffix(file, TABLE_SUFFIXES)
    with writing_file(file, force=force) as staged:
        if suffix == ".csv":
            write_csv(frame, staged)
        elif suffix == ".parquet":
            frame.to_parquet(staged, index=False)
        else:
            credit = frame.attrs.get("credit", "")
            write_layer(frame, staged, _layer_name(staged), credit=credit)


def write_buildings(frame: GeoDataFrame, file: str | Path, *, force: bool = False) -> None:
    """Write footprints, and the credit in `frame.attrs`, so that mmwgis reads the same back."""
    suffix = known_suffix(file, BUILDING_SUFFIXES)
    credit = frame.attrs.get("credit", "")
    with writing_file(file, force=force) as staged:
        if suffix == ".gpkg":
            write_in_order(_footprints(frame), staged, "buildings")
            return
        frame = _footprints(frame).assign(**({"credit": credit} if credit else {}))
        if suffix == ".parquet":
            frame.to_parquet(staged, index=False)
        else:
            staged.write_bytes(_layer_bytes(frame, _DRIVERS[suffix]))


def write_in_order(frame: GeoDataFrame, file: Path, layer: str) -> None:
    """Write a GeoPackage that is read back in the same order, each shape as it is."""
    kind = "Point" if frame.empty else "Unknown" if frame.geom_type.nunique() > 1 else None
    # Without an index, a window of the layer is read in the order in which it was written.
    credit = frame.attrs.get("credit", "")
    write_layer(frame, file, layer, geometry_type=kind, credit=credit, indexed=False)


def write_points(points: GeoDataFrame, file: Path) -> None:
    """Write CSV that is read back as the same points."""
    write_csv(with_degrees(points), file, exact=True)


def write_csv(frame: DataFrame, file: Path, *, exact: bool = False) -> None:
    """Write CSV straight to `file`: rounded unless `exact`, without geometry and formulas.

    Excel takes a file for UTF-8 only if it starts with a byte order mark, which in turn trips
    simple readers. So the mark is there only if the text is not plain ASCII.
    """
    if isinstance(frame, GeoDataFrame) and frame.active_geometry_name:
        frame = DataFrame(frame.drop(columns=frame.active_geometry_name))
    frame = frame.copy() if exact else rounded(frame)
    for name, column in frame.items():
        if not (is_numeric_dtype(column) or is_bool_dtype(column)):
            frame[name] = _without_formulas(column)
    text = frame.to_csv(index=False, lineterminator="\r\n")
    file.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def unit_of(name: str) -> str:
    """Return the unit that a column's name ends in, as people write it."""
    return _UNITS.get(name.rpartition("_")[2], "")


def rounded(frame: DataFrame) -> DataFrame:
    """Return a copy with each column of floats rounded as suits the unit in its name."""
    columns = dict(frame.items())
    for name, column in columns.items():
        decimals = _DECIMALS.get("_" + str(name).rpartition("_")[2])
        if decimals is not None and column.dtype.kind == "f":
            values = column.to_numpy(float, na_value=np.nan).round(decimals) + 0.0  # No -0.0.
            columns[name] = values % 360 if str(name).endswith("_az_deg") else values
    return type(frame)(columns, index=frame.index)


def _without_formulas(column: Series) -> Series:
    text = column.astype("string")
    formulas = list(filter(_FORMULA.match, text.dropna().unique().tolist()))
    return text.mask(text.isin(formulas), "'" + text) if formulas else text


def _footprints(frame: GeoDataFrame) -> GeoDataFrame:
    return frame[[*(name for name in _BUILDING_COLUMNS if name in frame), frame.geometry.name]]


def _layer_bytes(frame: GeoDataFrame, driver: str) -> bytes:
    """Encode in memory, so that it is Python that meets a full disk, and not GDAL."""
    if driver == "GeoJSON":
        frame, options = frame.to_crs("OGC:CRS84"), {}
    else:
        options = {"SPATIAL_INDEX": "NO"}  # The index would reorder the features.
    buffer = BytesIO()
    pyogrio.write_dataframe(frame, buffer, layer="buildings", driver=driver, layer_options=options)
    return buffer.getvalue()


def _layer_name(file: Path) -> str:
    """Return the file's stem as a plain identifier that SQLite and GeoPackage do not reserve."""
    name = "".join(letter if letter.isalnum() else "_" for letter in file.stem)
    reserved = not name[:1].isalpha() or name.lower().startswith(("gpkg", "sqlite_", "rtree_"))
    return f"table_{name}" if reserved else name


def known_suffix(file: str | Path, known: Collection[str]) -> str:
    """Return a file's suffix in lower case, and refuse any other than these."""
    suffix = Path(file).suffix.lower()
    if suffix not in known:
        raise OutputError(
            f"Cannot write {file}: its ending chooses the format, and must be one of "
            f"{', '.join(known)}."
        )
    return suffix
