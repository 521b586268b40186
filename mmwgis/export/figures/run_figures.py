"""The figures that every run writes."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from mmwgis import _report
from mmwgis.export.figures.canvas import png_bytes
from mmwgis.export.figures.distributions import distributions_figure
from mmwgis.export.figures.maps import raster_figure, schemes_figure
from mmwgis.export.figures.panels import Backdrop
from mmwgis.export.styles import run_caption, run_rasters, site_title
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import ONE_MORE_USER


def run_pngs(outcome: Outcome) -> dict[str, bytes]:
    """Return the run's figures by file name."""
    with _report.collecting_warnings():  # so that each is given once, not once a figure
        return {f"{name}.png": png_bytes(figure) for name, figure in run_figures(outcome)}


def run_figures(outcome: Outcome) -> Iterator[tuple[str, Figure]]:
    """Yield each figure that the run has the data for, with its name."""
    backdrop, rasters = Backdrop(outcome), run_rasters(outcome)
    yield "schemes", schemes_figure(backdrop)
    if any(raster.group == ONE_MORE_USER for raster in rasters):
        yield "one_more_user", schemes_figure(backdrop, ONE_MORE_USER)
    for raster in rasters:
        if raster.figure:
            yield raster.name, raster_figure(backdrop, raster)
    if not outcome.users["indoors"].all():
        title = f"SINR and throughput of users: {site_title(outcome)}"
        subtitle = f"A curve starts at the share of users left unserved. {run_caption(outcome)}"
        figure = distributions_figure(outcome.links, title, subtitle, outcome.site.credit)
        yield "distributions", figure
