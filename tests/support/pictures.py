"""What the tests of the web map and of the figures share."""

import dataclasses

import numpy as np

from mmwgis.export import styles
from mmwgis.simulation.rasters import BY_NAME
from tests.support.stages import with_site

ODD_TEXT = (
    "</script></title><!-- <img src=x onerror=alert(1)> \"'`${1}` {{ 7*7 }} {% if %} {# "
    "$map $\\frac$ \\1 &amp; ä"
)


def renamed(outcome, text):
    """Return the run with that text in its name, credit, warnings and every id."""
    site = {**outcome.summary["site"], "name": text, "credit": text}
    return dataclasses.replace(
        outcome,
        inputs=with_site(outcome, credit=text).inputs,
        stations=outcome.stations.assign(id=outcome.stations["id"] + text),
        users=outcome.users.assign(id=outcome.users["id"] + text),
        links={
            mac: links.assign(user=links["user"] + text, station=links["station"] + text)
            for mac, links in outcome.links.items()
        },
        summary={**outcome.summary, "site": site, "warnings": [text]},
    )


def near(found, wanted, levels=4):
    """Tell whether colours agree within a few levels in every channel."""
    return np.abs(np.array(found, int) - np.array(wanted, int)).max() <= levels


def colour_of(outcome, name, value):
    """Return the red, green and blue that a value of a raster should have."""
    style = styles.raster_style(BY_NAME[name], outcome)
    if not isinstance(style, styles.Ramp):
        return next(styles.rgb(colour) for key, colour, _ in style if key == value)
    return tuple(style.palette(1001)[round(1000 * float(style.position(value)))].tolist())
