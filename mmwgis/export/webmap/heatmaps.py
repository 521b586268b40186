"""Rasters for the page: rounded values, not pictures, so that the pointer can read them out."""

import base64
import math
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmwgis._arrays import Array, Bools, Ints
from mmwgis.export import styles
from mmwgis.export.sampling import Sample, sample
from mmwgis.geometry.site import Site
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import SERVER_NONE, Raster

MOST_CELLS = 2_400_000
"""A phone decodes and colours this many in a fraction of a second."""

_OUTSIDE, _NO_LINK, _FIRST_VALUE = 0, 1, 2
_MOST_STEPS_BEYOND = 30_000
"""Values further than this from a ramp's range, such as infinity, are clipped."""


class Mark(NamedTuple):
    """Cells of a sample that have no value on the ramp, but a colour and a label of their own."""

    cells: Bools
    colour: str
    label: str


def pack_heatmaps(outcome: Outcome, budget_bytes: int) -> tuple[dict[str, Any], list[str]]:
    """Return the rasters at the finest resolution that fits, and notes on what was thinned."""
    cells = finest_sample(outcome.site)
    while True:
        layers = {
            one.name: pack_layer(outcome, one, outcome.rasters[one.name], cells)
            for one in styles.run_rasters(outcome)
        }
        size = sum(len(layer["data"]) for layer in layers.values())
        if size <= budget_bytes or cells.outdoors.size == 1:
            return with_grid(layers, cells)
        stride = math.floor(cells.stride * math.sqrt(size / budget_bytes))
        cells = sample(outcome.site, max(cells.stride + 1, stride))


def finest_sample(site: Site) -> Sample:
    """Return as many of a site's cells as a page can show."""
    return sample(site, math.ceil(math.sqrt(site.outdoors.size / MOST_CELLS)))


def with_grid(layers: dict[str, Any], cells: Sample) -> tuple[dict[str, Any], list[str]]:
    """Return the page's `heatmaps` of these layers, and notes on what was thinned."""
    rows, columns, cell_m = cells.grid.rows, cells.grid.columns, cells.grid.cell_m
    packed = {"rows": rows, "columns": columns, "cell": cell_m, "layers": layers}
    if not layers:
        return packed, []
    note = f"Heatmaps show one cell in every {cell_m:g} × {cell_m:g} m. The GeoTIFFs have them all."
    return packed, [note] if cells.stride > 1 else []


def name_layer(outcome: Outcome, raster: Raster) -> dict[str, Any]:
    """Return what the page's list and legend say of a raster."""
    layer = {name: getattr(raster, name) for name in ("title", "unit", "mac", "group", "empty")}
    layer["label"] = f"{raster.measure} {raster.group}" if raster.mac else raster.title
    return layer | {"caption": styles.raster_caption(raster, outcome)}


def pack_layer(
    outcome: Outcome,
    raster: Raster,
    values: Array,
    cells: Sample,
    style: styles.Ramp | styles.Classes | None = None,
    marks: Sequence[Mark] = (),
) -> dict[str, Any]:
    """Return a layer of values on the site's grid, in the raster's own style unless given one."""
    style, values = style or styles.raster_style(raster, outcome), cells.of(values)
    layer = name_layer(outcome, raster)
    if isinstance(style, styles.Ramp):
        step, linked = style.step, style.linked(values, raster.nodata)
        beyond = _MOST_STEPS_BEYOND * step
        values = np.clip(values, style.low - beyond, style.high + beyond)
        layer |= {"stops": style.stops, "ticks": style.ticks}
    elif raster.colours == "stations":
        step, linked, layer["byStation"] = 1.0, values != SERVER_NONE, True
    else:
        step, linked, layer["classes"] = 1.0, np.isin(values, [one[0] for one in style]), style
    codes, first = _codes(values, step, linked & cells.outdoors, cells.outdoors)
    for code, mark in enumerate(marks, max(int(codes.max()) + 1, _FIRST_VALUE)):
        codes[mark.cells & cells.outdoors] = code
        value = (code - _FIRST_VALUE + first) * step
        layer.setdefault("classes", []).append((value, mark.colour, mark.label))
    return layer | {"step": step, "first": first, "data": _deflate(codes)}


def _codes(values: Array, step: float, linked: Bools, outdoors: Bools) -> tuple[Ints, int]:
    """Return a small whole number for each cell, and the multiple of `step` that is the first."""
    multiples = np.rint(values[linked] / step).astype(np.int32)
    first = int(multiples.min()) if multiples.size else 0
    codes = np.where(outdoors, np.int32(_NO_LINK), np.int32(_OUTSIDE))
    codes[linked] = multiples + (_FIRST_VALUE - first)
    return codes, first


def _deflate(codes: Ints) -> str:
    """Pack each code's difference from the one before, sign in the lowest bit, a byte at a time.

    Neighbours differ little, so the higher bytes are runs of zeros. `heatmap.js` undoes this.
    """
    change = np.diff(codes.ravel(), prepend=np.int32(0))
    folded = ((change << 1) ^ (change >> 31)).astype("<u4")
    planes = max(1, math.ceil(int(folded.max()).bit_length() / 8))
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    packed = packer.compress(folded.view(np.uint8).reshape(-1, 4).T[:planes].tobytes())
    return base64.b64encode(packed + packer.flush()).decode("ascii")
