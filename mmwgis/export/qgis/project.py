"""The QGIS project: which layers it has, in what order and groups, and which are on."""

import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mmwgis._wording import scheme_label
from mmwgis.allocation.schemes import leading_scheme
from mmwgis.export import styles
from mmwgis.export.layers import parts
from mmwgis.export.markup import render
from mmwgis.export.qgis.symbology import Style, heatmap_style, layer_style, part_style
from mmwgis.export.run_layers import layer_names
from mmwgis.export.styles import run_caption, site_title
from mmwgis.radio.losses import caveat
from mmwgis.simulation.outcome import Outcome

_ID = "mmwgis_layer"  # QGIS replaces an id of ten letters or fewer.
_VIEW_MARGIN = 0.04
_EDGES = ("xmin", "ymin", "xmax", "ymax")


@dataclass(frozen=True)
class _Layer:
    id: str
    source: str
    provider: str
    style: Style
    shown: bool = True
    expanded: bool = True

    @property
    def name(self) -> str:
        return self.style.title


@dataclass(frozen=True)
class _Group:
    """In an exclusive group, switching one child on switches the others off."""

    name: str
    children: Sequence["_Group | _Layer"]
    shown: bool = True
    exclusive: bool = False

    @property
    def expanded(self) -> bool:
        return self.shown

    @property
    def shown_child(self) -> int:
        return next((row for row, child in enumerate(self.children) if child.shown), -1)


class Sources(NamedTuple):
    """The ways from the project to the GeoPackage, and to those rasters that were written."""

    layers: str
    rasters: Mapping[str, str]


def write_project(outcome: Outcome, sources: Sources, file: Path) -> None:
    """Write a `.qgz` that finds the run's other files beside it."""
    site, tree = outcome.site, _tree(outcome, sources)
    authority = site.crs.to_authority(min_confidence=100) or ()
    text = render(
        "qgis/project.qgs",
        title=site_title(outcome),
        caption=run_caption(outcome),
        credit=site.credit,
        caveat=caveat(outcome.scenario).partition(". ")[0].rstrip(".") + ".",  # Less any advice.
        crs={"wkt": site.crs.to_wkt(), "code": ":".join(authority), "name": site.crs.name},
        tree=tree,
        layers=list(_layers_of(tree)),
        view=_view(outcome, square=False),
        sheet=_view(outcome, square=True),
        ground=styles.rgb(styles.GROUND),
    )
    with zipfile.ZipFile(file, "w") as archive:
        member = zipfile.ZipInfo(f"{file.stem}.qgs")  # Undated, so that equal runs are equal.
        member.external_attr = 0o644 << 16
        archive.writestr(member, text, zipfile.ZIP_DEFLATED)


def _tree(outcome: Outcome, sources: Sources) -> list[_Group | _Layer]:
    """Return the layer tree, from the top of the map down."""

    def table(name: str, style: Style, *, shown: bool = True, key: str = "") -> _Layer:
        source = f"./{sources.layers}|layername={name}"
        return _Layer(f"{_ID}_{key or name}", source, "ogr", style, shown)

    def scheme(mac: str) -> _Group:
        children: list[_Group | _Layer] = [
            table("users", layer_style(outcome, "users", mac), key=f"users_{mac}"),
            table(f"links_{mac}", layer_style(outcome, f"links_{mac}")),
        ]
        if sources.rasters:
            children.append(_Group("Heatmap", _heatmaps(outcome, sources, mac), exclusive=True))
        return _Group(scheme_label(mac), children, shown=mac == leading_scheme(outcome.links))

    results = [scheme(mac) for mac in outcome.links]
    if sources.rasters:
        common = _heatmaps(outcome, sources, None)
        results.append(_Group("Coverage", common, shown=False, exclusive=True))
    above: list[_Group | _Layer] = [
        table(name, layer_style(outcome, name), shown=name != "coverage_holes")
        for name in ("stations", "sectors", "area", "unknown_ground", "coverage_holes", "trees")
        if name in layer_names(outcome)
    ]
    if styles.overhead(outcome).any():  # Heatmaps cover the buildings, and would hide these.
        above.append(table("buildings", layer_style(outcome, "raised"), key="raised"))
    for title, layer in reversed(list(outcome.layers.items())):
        own = [
            table(name, part_style(outcome, layer, part), shown=not part.are_links)
            for name, part in parts(title, layer, outcome.site).items()
        ]
        above.append(_Group(title.capitalize(), own))
    of_users = _Group("Results", results, shown=not outcome.leading_layers, exclusive=True)
    return [*above, of_users, table("buildings", layer_style(outcome, "buildings"))]


def _heatmaps(outcome: Outcome, sources: Sources, mac: str | None) -> list[_Layer]:
    """Return the layers of a scheme's rasters, or of those that all share, with one on."""
    rasters = [raster for raster in styles.run_rasters(outcome) if raster.mac == mac]
    first = styles.opening_raster(outcome, mac) if mac else rasters[0]
    if first is not None and first not in rasters:
        rasters.insert(0, first)
    return [
        _Layer(
            f"{_ID}_{raster.name}" + ("" if raster.mac == mac else f"_{mac}"),
            f"./{sources.rasters[raster.name]}", "gdal",
            heatmap_style(outcome, raster), shown=raster is first, expanded=raster is first,
        )
        for raster in rasters
    ]  # fmt: skip


def _layers_of(nodes: Sequence[_Group | _Layer]) -> Iterator[_Layer]:
    for node in nodes:
        yield from _layers_of(node.children) if isinstance(node, _Group) else [node]


def _view(outcome: Outcome, *, square: bool) -> dict[str, float]:
    west, south, east, north = styles.view_bounds(outcome)
    x, y = (west + east) / 2, (south + north) / 2
    longest_m = max(east - west, north - south)
    width_m, height_m = (longest_m, longest_m) if square else (east - west, north - south)
    across_m, up_m = (side_m / 2 + _VIEW_MARGIN * longest_m for side_m in (width_m, height_m))
    return dict(zip(_EDGES, (x - across_m, y - up_m, x + across_m, y + up_m), strict=True))
