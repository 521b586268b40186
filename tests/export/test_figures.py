import dataclasses
import io

import matplotlib as mpl
import numpy as np
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.lines import Line2D
from matplotlib.text import Text
from PIL import Image
from pyproj import Transformer

from mmwgis import load_scenario
from mmwgis.errors import MmwgisWarning
from mmwgis.export import styles
from mmwgis.export.figures import canvas, maps
from mmwgis.export.figures.canvas import DPI, HEADING_IN, MARGIN_IN, save_png
from mmwgis.export.figures.curves import cumulative
from mmwgis.export.figures.legends import patch_style
from mmwgis.export.figures.maps import raster_figure, run_figures, schemes_figure
from mmwgis.export.figures.panels import BaseMap
from mmwgis.simulation.rasters import ALLOCATED, BY_NAME, ONE_MORE_USER
from mmwgis.stored.saving import save
from tests.support import small_town as town
from tests.support.exports import (
    CREDIT,
    SOUTH,
    STATIONS,
    WEST,
    made_up_outcome,
    with_bridge,
    with_corner_link,
)
from tests.support.pictures import ODD_TEXT, colour_of, near, renamed
from tests.support.stages import simulate, with_site


def run_pngs(outcome):
    return {f"{name}.png": canvas.png_bytes(make()) for name, make in run_figures(outcome)}


def map_of(outcome, name):
    return raster_figure(BaseMap(outcome), BY_NAME[name])


def words(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


def drawn(figure):
    canvas = FigureCanvasAgg(figure)
    with mpl.rc_context({"text.hinting": "no_hinting"}):
        canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def colours_at(figure, places):
    """Return the colours of a single map of the made-up area, which is an inch for 45 m."""
    picture = drawn(figure)
    spots_in = [(MARGIN_IN + x / 45, HEADING_IN + (200 - y) / 45) for x, y in places]
    return [picture.getpixel((int(DPI * x), int(DPI * y))) for x, y in spots_in]


def test_a_run_s_figures_are_written_without_touching_matplotlib_s_settings():
    before = dict.copy(mpl.rcParams)
    names = {name.removesuffix(".png") for name in run_pngs(made_up_outcome())}
    assert names == {"schemes", "one_more_user", "snr_db", "los", "best_server", "distributions"}
    assert dict.copy(mpl.rcParams) == before


def test_a_png_holds_exactly_what_was_drawn(tmp_path):
    figure = map_of(made_up_outcome(), "snr_db")
    save_png(figure, tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as picture:
        picture.verify()
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.info["dpi"] == pytest.approx((DPI, DPI), abs=0.1)
        assert np.array_equal(picture, drawn(figure))


def test_footprints_that_are_drawn_once_look_as_if_drawn_on_every_panel(monkeypatch):
    def pictures():
        figures = [make() for _, make in run_figures(made_up_outcome())]
        figures[-2].set_dpi(97)
        return [np.asarray(drawn(figure), int) for figure in figures]

    pasted = pictures()
    monkeypatch.setattr(canvas.RepeatedPatch, "draw", lambda own, on: own._patch.draw(on))
    for one, plain in zip(pasted, pictures(), strict=True):
        assert np.abs(one - plain).max() <= 3


def test_the_scale_bar_is_as_long_as_it_says():
    figure = map_of(made_up_outcome(), "snr_db")
    footing = np.asarray(drawn(figure).convert("L"))[-40:]
    assert "50 m" in words(figure)
    longest_px = max(len(run) for row in footing < 128 for run in bytes(row).split(b"\0"))
    assert longest_px == pytest.approx(DPI * 50 / 45, abs=3)


def test_each_figure_has_its_credit_and_each_map_its_scale_and_kind():
    for name, make in run_figures(made_up_outcome()):
        figure = make()
        text = "\n".join(words(figure))
        assert CREDIT in text
        assert any(word in ("50 m", "100 m") for word in words(figure)) == (name != "distributions")
        assert (ALLOCATED in text) == (name == "schemes")
        assert (ONE_MORE_USER in text) == (name == "one_more_user")


@pytest.mark.parametrize("stem", ["snr_db", "su_rate_mbps"])
def test_a_map_is_north_up_in_the_shared_colours(stem):
    outcome = made_up_outcome()
    places = [(50.5, 100), (270.5, 175), (270, 25), (150, 100), STATIONS["A"]]
    flat = [styles.rgb(name) for name in (styles.NO_LINK, styles.BUILDING, styles.STATION)]
    wanted = [
        colour_of(outcome, stem, value) for value in outcome.rasters[stem][0, [50, 270]]
    ] + flat
    assert near(colours_at(map_of(outcome, stem), places), wanted)


def test_best_servers_and_a_polygon_area():
    outcome = made_up_outcome()
    area = outcome.site.area.difference(shapely.Point(WEST + 230, SOUTH + 60).buffer(20))
    outcome = with_site(outcome, area=area)
    found = colours_at(map_of(outcome, "best_server"), [(50, 100), (250, 120), (230, 60)])
    wanted = styles.server_colour(1), styles.server_colour(2), styles.GROUND
    assert found == [styles.rgb(colour) for colour in wanted]


def test_unserved_users_count_in_a_distribution_and_indoor_ones_do_not():
    values, shares = cumulative(made_up_outcome().links["su"], "sinr_db")
    assert values.tolist() == [-np.inf, -2.5, -2.5]
    assert shares.tolist() == [0.5, 0.75, 1]


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"rasters": False}, {"schemes", "distributions"}),
        ({"rasters": False, "macs": ("tdma",), "users": {}}, {"schemes"}),
        ({"rasters": False, "users": {"a": ("no_coverage", 1, 1)}}, {"schemes", "distributions"}),
    ],
)
def test_runs_with_less_in_them(options, names):
    assert set(run_pngs(made_up_outcome(**options))) == {f"{name}.png" for name in names}


@pytest.mark.filterwarnings("error")
def test_users_text_is_drawn_as_typed_and_kept_on_the_page():
    with mpl.rc_context({"text.usetex": True}):
        figure = map_of(renamed(made_up_outcome(), "$\\frac$ {{ a }} <b> Ж"), "los")
        drawn(figure)
    assert "Line of sight: $\\frac$ {{ a }} <b> Ж" in words(figure)
    figure = schemes_figure(BaseMap(renamed(made_up_outcome(macs=("su",)), ODD_TEXT * 3 + "\0\n")))
    drawn(figure)
    assert all(text.get_window_extent().x1 < figure.bbox.x1 for text in figure.findobj(Text))


def test_letters_come_from_any_font_that_has_them(recwarn, caplog):
    # DejaVu Sans lacks this letter; STIX, which also ships with matplotlib, has it.
    figure = map_of(renamed(made_up_outcome(), "\N{MATHEMATICAL BOLD CAPITAL A}"), "los")
    drawn(figure)
    assert not recwarn
    assert not caplog.records


def test_letters_that_no_font_has_are_reported_once_a_run(monkeypatch, recwarn, tmp_path):
    monkeypatch.setattr(canvas, "_installed", list)
    save(renamed(made_up_outcome(rasters=False), "잠실"), tmp_path, only=["figures"])
    assert [warning.category for warning in recwarn] == [MmwgisWarning]


@pytest.mark.parametrize("name", ["snr_db", "los", "homes"])
def test_a_legend_of_many_lines_stays_clear_of_the_credit(name, monkeypatch):
    many = [(f"One more key, number {n}", patch_style("red")) for n in range(12)]
    monkeypatch.setattr(maps, "base_map_keys", lambda *_, **__: many)
    outcome = simulate(load_scenario(**town.options(), homes="roof", settings={"site.credit": "C"}))
    figure = dict(run_figures(outcome))[name]()
    drawn(figure)
    boxes = {text.get_text(): text.get_window_extent() for text in figure.findobj(Text)}
    (credit,) = (box for text, box in boxes.items() if text.startswith("C · "))
    assert boxes[many[-1][0]].y0 > credit.y1


def test_figures_can_be_saved_as_pdf():
    file = io.BytesIO()
    schemes_figure(BaseMap(made_up_outcome())).savefig(file, format="pdf")
    assert file.getvalue().count(b"/Subtype /Image") == 6  # four heatmaps and two colour bars


def test_a_beam_limit_is_named_where_it_can_empty_a_heatmap():
    free = made_up_outcome()
    limited = dataclasses.replace(free, stations=free.stations.assign(max_beams=1))
    assert "beam limit" in str(words(schemes_figure(BaseMap(limited), ONE_MORE_USER)))
    assert "beam limit" not in str(words(schemes_figure(BaseMap(free), ONE_MORE_USER)))


def test_the_heatmap_shows_under_a_raised_building():
    outcome = with_bridge(made_up_outcome())
    figure = map_of(outcome, "snr_db")
    assert near(colours_at(figure, [(60.5, 170)]), [colour_of(outcome, "snr_db", 2)])
    assert "Raised building" in words(figure)
    assert "Raised building" not in words(map_of(made_up_outcome(), "snr_db"))


def test_a_link_round_corners_has_its_own_line_and_key():
    plain = made_up_outcome(("su",))
    figure = schemes_figure(BaseMap(with_corner_link(plain)))
    routes = [line for line in figure.findobj(Line2D) if len(line.get_xdata()) == 4]
    (route,) = (line for line in routes if line.get_xdata()[1] == WEST + 290.5)
    assert route.is_dashed()
    assert "Round corners" in words(figure)
    assert "Round corners" not in words(schemes_figure(BaseMap(plain)))


@pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")
def test_the_north_arrow_points_to_true_north():
    outcome = simulate(load_scenario(**town.options(), mac="su"))
    (arrow,) = map_of(outcome, "los").findobj(lambda artist: artist.get_gid() == "north")
    tip, _, tail, _ = arrow.get_transform().transform(arrow.get_xy()[:4])
    to_grid = Transformer.from_crs(4326, outcome.site.crs).transform
    lat, lon = outcome.summary["site"]["center"]
    north = np.subtract(to_grid(lat + 0.001, lon), to_grid(lat, lon))
    assert abs(north[0]) > 1
    assert np.arctan2(*(tip - tail)) == pytest.approx(np.arctan2(*north), abs=1e-3)


def test_a_station_outside_the_area_is_in_view():
    outcome = made_up_outcome()
    assert styles.view_bounds(outcome) == outcome.site.grid.bounds
    moved = outcome.stations.assign(geometry=outcome.stations.translate(-60, 40))
    view = BaseMap(dataclasses.replace(outcome, stations=moved)).view.padded(-5)
    assert all(view.contains(point.x, point.y) for point in moved.geometry)


def test_views_open_on_a_heatmap_computed_cell_by_cell():
    free = made_up_outcome()
    limited = dataclasses.replace(free, stations=free.stations.assign(max_beams=1))
    assert styles.opening_raster(free, "sdma").name == "sdma_sinr_db"
    assert styles.opening_raster(limited, "sdma").name == "snr_db"
    assert styles.opening_raster(made_up_outcome(rasters=False), "sdma") is None
