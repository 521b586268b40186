"""QGIS styles of the rasters and layers, for their `.qml` files, the GeoPackage and the project."""

from collections.abc import Iterable
from dataclasses import dataclass

from pandas import DataFrame

from mmwgis._wording import scheme_label
from mmwgis.export import styles
from mmwgis.export.layers import GEOMETRY_TYPES, Part
from mmwgis.export.markup import render, rgba
from mmwgis.simulation.outcome import Layer, Outcome
from mmwgis.simulation.rasters import Raster

_ABOVE_NO_LINK = 1e-4
_LAYERS = {
    "area": ("Network area", "Where users are placed and coverage is counted."),
    "unknown_ground": ("Unknown ground", "The footprints' file does not reach here."),
    "buildings": ("Buildings", "Every footprint of the site, with its height above ground."),
    "raised": ("Raised buildings", "Those that start above the users, with open ground beneath."),
    "trees": ("Trees", "Crowns, with their base and top above ground."),
    "coverage_holes": ("Coverage holes", "Outdoor ground where the SNR is under the floor."),
    "links": ("Links", "The links in use, drawn along their paths."),
    "users": ("Users", "Every user, with its result under each scheme."),
    "sectors": ("Sectors", "Each face of a panel or fixed pattern, over its half-power width."),
    "stations": ("Stations", "Every station, with its load under each scheme."),
}


@dataclass(frozen=True)
class Style:
    """How QGIS draws and describes one layer. `symbology` is XML."""

    title: str
    meaning: str
    credit: str
    symbology: str
    labelled: bool = False
    has_ramp: bool = False

    def qml(self) -> str:
        """Return the style as a document of its own."""
        return render("qgis/layer.qml", style=self)


def heatmap_style(outcome: Outcome, raster: Raster) -> Style:
    """Return a raster's style, whose range is fixed so that schemes and runs compare."""
    scale = styles.raster_style(raster, outcome)
    meaning, credit = styles.raster_caption(raster, outcome), outcome.site.credit
    title = f"{raster.title} ({raster.unit})" if raster.unit else raster.title
    if not isinstance(scale, styles.Ramp):
        symbology = render("qgis/raster_style.xml", ramp=None, classes=scale)
        return Style(title, meaning, credit, symbology)
    classes = [(value, colour, f"{value:g} {raster.unit}".strip()) for value, colour in scale.stops]
    if scale.no_link == scale.low:
        lowest = (scale.no_link + _ABOVE_NO_LINK, *classes[0][1:])
        classes[:1] = [(scale.no_link, styles.NO_LINK, raster.empty), lowest]
    gradient = ":".join(
        f"{(value - scale.low) / (scale.high - scale.low):g};{rgba(colour)}"
        for value, colour in scale.stops[1:-1]
    )
    symbology = render(
        "qgis/raster_style.xml", ramp=scale, unit=raster.unit, classes=classes, gradient=gradient
    )
    return Style(title, meaning, credit, symbology, has_ramp=True)


def layer_style(outcome: Outcome, name: str, mac: str | None = None) -> Style:
    """Return the style of a layer of `plan.gpkg`. Users are drawn by their status under `mac`."""
    if name.startswith("links_"):
        name, _, mac = name.partition("_")
    title, about = _LAYERS[name]
    symbology = render(
        "qgis/vector_style.xml",
        layer=name,
        mac=mac,
        kinds=styles.link_kinds(outcome) if name == "links" else styles.LINK_STYLES,
        overhead_m=outcome.scenario.users.height_m if styles.overhead(outcome).any() else None,
    )
    title = f"{scheme_label(mac)} {title.lower()}" if mac else title
    return Style(title, about, outcome.site.credit, symbology, labelled=name == "stations")


def part_style(outcome: Outcome, layer: Layer, part: Part) -> Style:
    """Return the style of one of the tables of a `Layer`."""
    symbology = render(
        "qgis/vector_style.xml",
        layer="feature_links" if part.are_links else "features",
        kinds=styles.LINK_STYLES,
        looks=layer.looks,
        column=layer.look.name,
        dimension=GEOMETRY_TYPES.index(part.geometry_type) if not part.are_links else 1,
        of_stations=layer.of_stations,
    )
    return Style(part.title, layer.caption, outcome.site.credit, symbology)


def style_table(pairs: Iterable[tuple[str, Style]]) -> DataFrame:
    """Return the `layer_styles` of (layer, style) pairs. A layer's first style is its default."""
    table = DataFrame(
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": layer,
            "f_geometry_column": "geom",
            "styleName": style.title,
            "styleQML": style.qml(),
            "styleSLD": "",
            "description": style.title,
            "owner": "",
            "ui": "",
        }
        for layer, style in pairs
    )
    return table.assign(useAsDefault=~table["f_table_name"].duplicated(), update_time=None)
