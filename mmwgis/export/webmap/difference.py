"""The map of a comparison: B's own, with what changed in place of its figures and heatmaps."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array
from mmwgis._wording import counted
from mmwgis.export import styles
from mmwgis.export.difference import (
    COVERAGE,
    GAINED,
    GAINED_COLOUR,
    LOST,
    LOST_COLOUR,
    NODATA,
    Comparison,
    changed_raster,
    figure_rows,
    gains,
)
from mmwgis.export.documents.facts import file_name
from mmwgis.export.sampling import Sample
from mmwgis.export.webmap import content, heatmaps
from mmwgis.export.webmap.page import Addition, asset, build_map, map_page
from mmwgis.simulation.outcome import Layer, Look
from mmwgis.simulation.rasters import BY_NAME

_STATIONS = {
    "added": Look("Added", "#35d0ff"),
    "removed": Look("Removed", "#ff9ecb"),
    "moved": Look("Moved", "#ffe14d"),
    "changed": Look("Changed", "#9b6bff"),
}
_HOMES = {
    "gained": Look("Gained", GAINED_COLOUR),
    "lost": Look("Lost", LOST_COLOUR, served=False),
    "both": Look("Passed in both", "#b5c9b0"),
    "neither": Look("In neither", "#474d57", served=False),
    "": Look("Not among A's homes", "#ffffff", served=False),
}
_WORSE_TO_BETTER = ("#ec8f1e", "#fdd49e", "#ffffff", "#b9dcf0", "#4aa3d8")
"""Paler than gained and lost, which lie beyond its ends."""
_WITHIN_SCALE = 0.95
_LEAST_STEPS = 10


def difference_page(found: Comparison) -> bytes:
    """Return the page."""
    layers = {"changes": _stations_layer(found), **found.b.layers}
    if found.homes is not None:
        layers["homes"] = _homes_layer(found, found.homes)
    else:  # Its colours would be taken for gains.
        layers.pop("homes", None)
    b = replace(found.b, layers=layers)
    whole = content.without_heatmaps(b)
    whole["heatmaps"], notes = _heatmaps(found)
    opening = COVERAGE.name if found.rasters and found.homes is None else None
    whole["opening"] |= {"raster": opening, "box": _box(found)}
    whole["title"] = f"Changes: {whole['title']}"
    whole["caption"] = ""
    whole["notes"] += [*notes, "Users, links and cards are B's."]
    whole["difference"] = {
        "runs": [
            [side, name, styles.run_caption(run)]
            for side, name, run in zip("AB", found.names, (found.a, found.b), strict=True)
        ],
        "gains": list(gains(found)),
        "figures": [row._asdict() for row in figure_rows(found)],
        "settings": list(found.settings.itertuples(name=None)),
    }
    added = Addition(css=asset("difference.css"), script=asset("difference.js"))
    return map_page(build_map(b, content.to_json(whole), added))


def _box(found: Comparison) -> list[float]:
    """Return the opening view, with room for the stations that were removed."""
    stations = pd.concat([found.b.stations[["geometry"]], found.stations[["geometry"]]])
    return content.view_box(replace(found.b, stations=stations))


def _stations_layer(found: Comparison) -> Layer:
    table = found.stations
    old, new = (run.stations.to_crs(table.crs).set_index("id") for run in (found.a, found.b))
    is_moved, shapes = table["change"] == "moved", table.geometry.copy()
    starts = old.geometry[table["id"][is_moved]].to_numpy()
    shapes[is_moved] = shapely.shortest_line(starts, shapes[is_moved].to_numpy())

    def differences(name: str, columns: str) -> Iterator[str]:
        for column in columns.split(", "):
            a, b = (_value_text(run[column][name] if column in run else None) for run in (old, new))
            yield f"{column} {a} → {b}"

    differing = table[table["differs"].fillna("") != ""]
    texts = ["; ".join(differences(*row)) for row in differing[["id", "differs"]].to_numpy()]
    return Layer(
        title="Since A",
        caption="",
        frame=GeoDataFrame({"id": table["id"]}, geometry=shapes),
        looks={key: look for key, look in _STATIONS.items() if (table["change"] == key).any()},
        look=table["change"],
        card={
            "": {
                "Moved by": table["moved_m"][is_moved].astype(float),
                "Differs in": pd.Series(texts, differing.index, object),
            }
        },
        noun="station",
        headlines=[(counted(len(table), "station"), "differs" if len(table) == 1 else "differ")],
        of_stations=True,
    )


def _value_text(value: Any) -> str:
    if isinstance(value, str):
        return file_name(value)
    return "default" if pd.isna(value) else f"{value:.6g}"


def _homes_layer(found: Comparison, homes: pd.DataFrame) -> Layer:
    before, own = found.a.layers["homes"], found.b.layers["homes"]
    rows = before.frame.reindex(homes["a_row"]).set_axis(homes.index)
    states = before.look.map({key: look.label for key, look in before.looks.items()})
    in_a = {
        "Service": states.reindex(homes["a_row"]).set_axis(homes.index),
        "From station": rows["station"],
        "Downlink": rows["rate_mbps"].where(rows["station"].notna()),
        "Its SNR": rows["snr_db"],
    }
    # A home that A lacks has a link to draw if B passes it.
    unmatched = (homes["change"] == "") & own.frame["passed"].astype(bool)
    looks = _HOMES | {"new": Look("Passed, not among A's homes", "#dff0ff")}
    look = homes["change"].mask(unmatched, "new")
    return replace(
        own,
        title="Dwellings passed",
        caption="",
        looks={key: one for key, one in looks.items() if key in ("gained", "lost", *look.unique())},
        look=look,
        card={**own.card, "In A": in_a},
        headlines=(),
    )


def _heatmaps(found: Comparison) -> tuple[dict[str, Any], list[str]]:
    cells, layers = heatmaps.finest_sample(found.b.site), {}
    if found.rasters:
        cells = replace(cells, outdoors=cells.of(found.rasters[COVERAGE.name]) != NODATA)
    for name, values in found.rasters.items():
        raster = changed_raster(name)
        style, classes = (None, []) if raster is COVERAGE else _style(found, name, cells)
        layers[name] = heatmaps.pack_layer(found.b, raster, values, cells, style, classes)
    return heatmaps.with_grid(layers, cells)


def _style(found: Comparison, name: str, cells: Sample) -> tuple[styles.Ramp, list[heatmaps.Mark]]:
    """Return a ramp with no change in its middle, and the cells where one run lacks a value."""
    raster, valued = BY_NAME[name], cells.of(found.valued[name])
    own, lacking = styles.raster_style(raster, found.b), raster.empty.lower()
    assert isinstance(own, styles.Ramp)
    reach = _reach(cells.of(found.rasters[name]), own.step)
    values = (reach * np.linspace(-1, 1, len(_WORSE_TO_BETTER))).round(9).tolist()
    colours = _WORSE_TO_BETTER[:: -1 if getattr(raster.colours, "high_is_bad", False) else 1]
    return styles.Ramp(tuple(zip(values, colours, strict=True)), tuple(values), own.step), [
        heatmaps.Mark(valued == GAINED, GAINED_COLOUR, f"Gained: {lacking} in A"),
        heatmaps.Mark(valued == LOST, LOST_COLOUR, f"Lost: {lacking} in B"),
    ]


def _reach(change: Array, step: float) -> float:
    """Return a round size that nearly all changes stay within. Unchanged cells have no say."""
    sizes = np.abs(change[np.isfinite(change)])
    sizes = sizes[sizes >= step / 2]
    most = max(float(np.quantile(sizes, _WITHIN_SCALE)) if sizes.size else 0, _LEAST_STEPS * step)
    decade = 10.0 ** math.floor(math.log10(most))
    return next(decade * one for one in (1, 2, 3, 4, 6, 8, 10) if decade * one >= 0.999 * most)
