"""Write what `diff` found: tables, rasters of B less A, and a map of those."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from geopandas import GeoDataFrame
from pandas import DataFrame, concat

from mmwgis._arrays import Array
from mmwgis.export import styles
from mmwgis.export.folder import writing_folder
from mmwgis.export.rasters import write_cog
from mmwgis.export.tables import rounded, write_csv, write_points
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import BY_NAME, Class, Raster

NEITHER, LOST, GAINED, BOTH, NODATA = 0, 1, 2, 3, 255
COVERAGE = replace(
    BY_NAME["los"],
    name="coverage",
    title="Coverage gained and lost",
    caption="Where there is a link at or over the SNR floor. Stations and links are B's.",
    colours=(
        Class(GAINED, "#0072b2", "Gained"),
        Class(LOST, "#d55e00", "Lost"),
        Class(BOTH, "#e6ebe4", "Covered in both"),
        Class(NEITHER, None, "In neither"),
    ),
    nodata=np.uint8(NODATA),
)
_WORSE_TO_BETTER = ("#8c2d04", "#f1a340", "#ffffff", "#67a9cf", "#08306b")


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two runs, A and B, compared. `b` is the second, and `files` are what both were read from.

    `Difference` describes the other parts.
    """

    b: Outcome
    figures: DataFrame
    settings: DataFrame
    stations: GeoDataFrame
    users: DataFrame
    ground: Mapping[str, float]
    rasters: Mapping[str, Array]
    files: frozenset[Path]


def write_difference(found: Comparison, folder: Path, *, force: bool = False) -> None:
    """Write a comparison's files, all or none."""
    site = found.b.site
    ground = DataFrame({"change": found.ground}).rename(index="ground.{}".format)
    with writing_folder(folder, force=force, read=found.files) as staging:
        figures = concat([found.figures, ground] if found.ground else [found.figures])
        write_csv(figures.rename_axis("figure").round(6).reset_index(), staging / "figures.csv")
        write_csv(found.settings.reset_index(), staging / "settings.csv")
        write_points(rounded(found.stations), staging / "changed_stations.csv")
        write_csv(found.users, staging / "users.csv")
        for name, cells in found.rasters.items():
            raster, file = _raster(name), staging / "rasters" / f"{name}.tif"
            file.parent.mkdir(exist_ok=True)
            write_cog(
                cells,
                site.grid,
                site.crs,
                file,
                title=raster.title,
                unit=raster.unit,
                nodata=raster.nodata.item(),
            )
        (staging / "map.html").write_bytes(_map(found))


def _raster(name: str) -> Raster:
    if name == COVERAGE.name:
        return COVERAGE
    own = BY_NAME[name]
    return replace(
        own,
        title=f"Change in {own.title}",
        measure=f"Change in {own.measure}",
        unit=own.unit.replace("dBm", "dB"),
        caption="B less A, where both have a value; blue is better. Stations and links are B's.",
    )


def _ramp(name: str, outcome: Outcome) -> styles.Ramp:
    """Return a ramp with no change in its middle, over a third of the raster's own range."""
    own, scale = styles.raster_style(BY_NAME[name], outcome), BY_NAME[name].colours
    assert isinstance(own, styles.Ramp)
    reach = float(f"{(own.high - own.low) / 3:.1g}")
    values = (reach * np.linspace(-1, 1, len(_WORSE_TO_BETTER))).round(9).tolist()
    colours = _WORSE_TO_BETTER[:: -1 if getattr(scale, "high_is_bad", False) else 1]
    return styles.Ramp(tuple(zip(values, colours, strict=True)), tuple(values), own.step)


def _map(found: Comparison) -> bytes:
    from mmwgis.export.webmap import content, heatmaps
    from mmwgis.export.webmap.page import build_map, map_page

    b, layers = found.b, {}
    cells, whole = heatmaps.finest_sample(b.site), content.without_heatmaps(b)
    if found.rasters:
        cells = replace(cells, outdoors=cells.of(found.rasters[COVERAGE.name]) != NODATA)
    for name, values in found.rasters.items():
        style = None if name == COVERAGE.name else _ramp(name, b)
        layers[name] = heatmaps.pack_layer(b, _raster(name), values, cells, style)
    whole["heatmaps"], notes = heatmaps.with_grid(layers, cells)
    whole["opening"]["raster"] = next(iter(layers), None)
    whole["title"] += ": changes from A to B"
    whole["notes"] += [*notes, "The figures above are B's."]
    return map_page(build_map(b, content.to_json(whole)))
