"""GeoParquet, read a batch at a time."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from geopandas import GeoDataFrame
from pyproj import CRS
from pyproj.exceptions import CRSError

from mmwgis._arrays import Array, Floats
from mmwgis.errors import InputError, MmwgisError
from mmwgis.geometry.site import STATED
from mmwgis.readers.formats import wkb
from mmwgis.readers.formats.request import SAMPLE_ROWS, Request, gather, meets_boxes

_BATCH_ROWS = 32_768
_NOT_THE_SHAPE = re.compile("cent|point|label|bbox|entrance", re.IGNORECASE)
_EDGES = ("xmin", "ymin", "xmax", "ymax")


def read(path: Path, request: Request) -> GeoDataFrame:
    """Read GeoParquet, or Parquet with a column of its own geometry type or of WKB."""
    try:
        with pq.ParquetFile(path) as file:
            metadata = file.schema_arrow.metadata or {}
            if request.tabular and not _stated_geometry(file):
                return pd.read_parquet(path)
            frame = gather(_batches(file, request), request)
            kept = json.loads(metadata.get(b"PANDAS_ATTRS", "{}"))
            frame.attrs |= {name: kept.get(name, "") for name in STATED}
            frame.attrs["credit"] = metadata.get(b"credit", b"").decode() or frame.attrs["credit"]
            return frame
    except MmwgisError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, CRSError) as error:
        raise request.damaged(error) from error


def _batches(file: pq.ParquetFile, request: Request) -> Iterator[GeoDataFrame]:
    schema = file.schema_arrow
    name, described = _stated_geometry(file) or _named_geometry(schema, request)
    stated = described.get("crs", "OGC:CRS84")
    stated = stated and CRS.from_user_input(stated)
    first = next(file.iter_batches(100), None) or pa.RecordBatch.from_pylist([], schema)
    crs = request.decide_crs(stated, _shapes(first[name], described))
    yield _frame(first.slice(0, 0), np.arange(0), name, described, crs)
    boxes = request.boxes(crs)
    cover = described.get("covering", {}).get("bbox", {}).get("xmin", ["bbox"])[0]
    covered = cover in schema.names and pa.types.is_struct(schema.field(cover).type)
    covered = covered and set(_EDGES) <= {edge.name for edge in schema.field(cover).type}
    stride = file.metadata.num_rows // SAMPLE_ROWS + 1 if request.sample else 1
    end = 0
    for index in range(file.num_row_groups):
        group = file.metadata.row_group(index)
        start, end = end, end + group.num_rows
        if boxes is not None and not meets_boxes(_group_bounds(group, cover), boxes)[0]:
            continue
        for batch in file.iter_batches(_BATCH_ROWS, row_groups=[index]):
            rows = np.arange(0, len(batch), stride)
            if boxes is not None and covered:
                edges = [batch[cover].field(e).to_numpy(zero_copy_only=False) for e in _EDGES]
                rows = np.flatnonzero(meets_boxes(np.column_stack(edges), boxes))
            yield _frame(batch.take(rows), start + rows, name, described, crs)
            start += len(batch)


def _stated_geometry(file: pq.ParquetFile) -> tuple[str, dict[str, Any]] | None:
    """Return the column that the file says holds the shapes, described as GeoParquet does."""
    metadata = file.metadata.metadata or {}
    if geo := json.loads(metadata.get(b"geo", "{}")):
        return geo["primary_column"], geo["columns"][geo["primary_column"]]
    typed = {}
    for column in map(file.schema.column, range(len(file.schema))):
        logical = json.loads(column.logical_type.to_json())
        if logical.get("Type") in ("Geometry", "Geography") and column.path == column.name:
            crs = re.sub("^srid:", "EPSG:", logical.get("crs") or "OGC:CRS84")
            if crs.startswith("projjson:"):  # It names an entry of the file's metadata.
                crs = metadata[crs.partition(":")[2].encode()].decode()
            typed[column.name] = {"crs": None if crs == "EPSG:0" else crs}
    # A centre or an entrance may stand beside the outline.
    best = min(typed, key=lambda name: bool(_NOT_THE_SHAPE.search(name)), default=None)
    return None if best is None else (best, typed[best])


def _named_geometry(schema: pa.Schema, request: Request) -> tuple[str, dict[str, Any]]:
    for name in schema.names:
        if name.lower() in {"geometry", "geom", "wkb_geometry", "wkb"}:
            return name, {"crs": None}
    raise InputError(f"{request.label} has no geometry column. Export it as GeoParquet.")


def _group_bounds(group: pq.RowGroupMetaData, cover: str) -> Floats:
    columns = (group.column(index) for index in range(group.num_columns))
    spans = {c.path_in_schema: c.statistics for c in columns if c.is_stats_set}
    edges = [(spans.get(f"{cover}.{edge}"), edge[1:]) for edge in _EDGES]
    return np.array([[getattr(s, end) if s and s.has_min_max else np.nan for s, end in edges]])


def _shapes(column: pa.Array, described: dict[str, Any]) -> Array:
    column = getattr(column, "storage", column)
    encoding = described.get("encoding", "WKB").lower()
    if encoding == "wkb":
        return wkb.decode(column.to_numpy(zero_copy_only=False))[0]
    field = pa.field("g", column.type, metadata={"ARROW:extension:name": f"geoarrow.{encoding}"})
    frame = GeoDataFrame.from_arrow(pa.table([column], schema=pa.schema([field])))
    return np.asarray(frame.geometry)


def _frame(
    batch: pa.RecordBatch, numbers: Array, name: str, described: dict[str, Any], crs: CRS
) -> GeoDataFrame:
    plain = [f.name for f in batch.schema if not pa.types.is_nested(f.type) or f.name == "tags"]
    table = batch.select([column for column in plain if column not in (name, "geometry")])
    columns = table.to_pandas(ignore_metadata=True)
    return GeoDataFrame(columns, geometry=_shapes(batch[name], described), crs=crs).set_axis(
        numbers
    )
