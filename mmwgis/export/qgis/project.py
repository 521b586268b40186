"""The QGIS project: which layers it has, in what order and groups, and which are on."""

import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from mmwgis._wording import scheme_label
from mmwgis.allocation.schemes import leading_scheme
from mmwgis.export import homes, styles
from mmwgis.export.markup import render
from mmwgis.export.qgis.symbology import Style, heatmap_style, layer_style
from mmwgis.export.run_layers import PLAN, layer_names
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


def write_project(outcome: Outcome, file: Path) -> None:
    """Write a `.qgz` that finds the run's other files beside it."""
    site, tree = outcome.site, _tree(outcome)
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


def _tree(outcome: Outcome) -> list[_Group | _Layer]:
    """Return the layer tree, from the top of the map down."""
    results = [_scheme(outcome, mac) for mac in outcome.links]
    if outcome.rasters:
        common = _heatmaps(outcome, None)
        results.append(_Group("Coverage", common, shown=False, exclusive=True))
    above: list[_Group | _Layer] = [
        _vector(outcome, name, shown=name != "coverage_holes")
        for name in ("stations", "sectors", "area", "coverage_holes", "trees")
        if name in layer_names(outcome)
    ]
    if styles.overhead(outcome).any():  # Heatmaps cover the buildings, and would hide these.
        source = f"./{PLAN}|layername=buildings"
        above.append(_Layer(f"{_ID}_raised", source, "ogr", layer_style(outcome, "raised")))
    # The heatmaps are for users on the ground, and would be mistaken for the homes' service.
    of_users = _Group("Results", results, shown=outcome.homes is None, exclusive=True)
    if outcome.homes is not None:
        layers = [_vector(outcome, name, shown=name != "home_links") for name in homes.LAYERS]
        above.append(_Group("Homes", layers))
    return [*above, of_users, _vector(outcome, "buildings")]


def _scheme(outcome: Outcome, mac: str) -> _Group:
    children: list[_Group | _Layer] = [
        _vector(outcome, "users", mac),
        _vector(outcome, f"links_{mac}"),
    ]
    if heatmaps := _heatmaps(outcome, mac):
        children.append(_Group("Heatmap", heatmaps, exclusive=True))
    return _Group(scheme_label(mac), children, shown=mac == leading_scheme(outcome.links))


def _vector(outcome: Outcome, name: str, mac: str | None = None, *, shown: bool = True) -> _Layer:
    style = layer_style(outcome, name, mac)
    layer_id = f"{_ID}_{name}_{mac}" if mac else f"{_ID}_{name}"
    return _Layer(layer_id, f"./{PLAN}|layername={name}", "ogr", style, shown)


def _heatmaps(outcome: Outcome, mac: str | None) -> list[_Layer]:
    """Return the layers of a scheme's rasters, or of those that all share, with one on."""
    rasters = [raster for raster in styles.run_rasters(outcome) if raster.mac == mac]
    first = styles.opening_raster(outcome, mac) if mac else rasters[0]
    if first is not None and first not in rasters:
        rasters.insert(0, first)
    return [
        _Layer(
            f"{_ID}_{raster.name}" + ("" if raster.mac == mac else f"_{mac}"),
            f"./rasters/{raster.name}.tif", "gdal",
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
