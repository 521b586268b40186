"""What the maps of a comparison, a plan and a calibration add to that of a run."""

import numpy as np
import pytest
from geopandas import GeoDataFrame
from shapely import box

import mmwgis
from mmwgis.export import styles
from mmwgis.export.difference import GAINED, LOST
from mmwgis.export.webmap.page import build_map, map_page
from tests.support import small_town as town
from tests.support.browser import MapPage
from tests.support.pictures import near
from tests.support.quick_saves import without_figures  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

ODD = "<img src=x onerror=alert(1)>"


def at(east_m, north_m):
    return town.points(spot=(east_m, north_m)).geometry[0].coords[0]


def options(settings=(), **more):
    settings = {"tracing.max_bounces": 0, **dict(settings)}
    return town.options() | {"mac": "su", "settings": settings} | more


@pytest.fixture
def show(browser, tmp_path):
    shown = []

    def show(found):
        if isinstance(found, mmwgis.Difference):
            found.save(tmp_path / "map")
        else:
            (tmp_path / "map").mkdir(exist_ok=True)
            (tmp_path / "map/map.html").write_bytes(map_page(build_map(found._outcome)))
        shown.append(MapPage(browser, (tmp_path / "map/map.html").as_uri(), town.CRS))
        return shown[-1]

    yield show
    for one in shown:
        assert one.page.locator("img").count() == 0
        one.page.close()
        assert one.errors == []


def ring(shown, place):
    """Return the colour beside a station's triangle."""
    x, y = shown.pixel(place)
    return shown.colours_at([(x + 11, y - 6)])[0]


def test_a_comparison_names_both_runs_their_figures_and_the_stations(show, tmp_path):
    a = town.points(gone=(-30.5, 0.5), mover=(0.5, 36.5), raised=(0.5, -30.5), same=(0.5, -38.5))
    b = town.points(**{ODD: (30.5, 0.5)}, mover=(0.5, 20.5), raised=(0.5, -30.5), same=(0.5, -38.5))
    runs = [
        mmwgis.run(**options(stations=a.assign(height_m=6))),
        mmwgis.run(**options({"radio.margin_db": 1}, stations=b.assign(height_m=[6, 6, 9, 6]))),
    ]
    found = mmwgis.diff(runs[0].save(tmp_path / "old/out"), runs[1].save(tmp_path / ODD / "out"))
    shown = show(found)
    page = shown.page
    names = page.locator(".mmw-run b").all_inner_texts()
    assert names == ["A: old/out", f"B: {ODD}/out"]
    assert f"{found.ground['gained_m2']:,.0f} m² gained" in page.inner_text(".mmw-gains")
    was, now, change = 100 * found.figures.loc["area.covered_share"]
    row = page.get_by_role("row", name="Ground covered").locator("td").all_inner_texts()
    assert row[:2] == [f"{was:.1f}", f"{now:.1f}"]
    assert float(row[2].replace("−", "-")) == pytest.approx(change, abs=0.05)
    page.get_by_text("1 setting differs").click()
    assert page.get_by_role("row", name="radio.margin_db").inner_text().split()[1:] == ["0", "1"]

    keys = shown.keys(".mmw-changes")
    assert list(keys) == [f"Added {ODD} 1", "Removed gone 1", "Moved mover 1", "Changed raised 1"]
    places = at(30.5, 0.5), at(-30.5, 0.5), at(0.5, 20.5), at(0.5, -30.5)
    assert [ring(shown, place) for place in places] == list(keys.values())
    assert ring(shown, at(0.5, -38.5)) not in keys.values()
    assert shown.colours([at(0.5, 30)]) == [keys["Moved mover 1"]]
    shown.click(at(-30.5, 0.5))
    assert page.inner_text(".mmw-card header").split() == ["Station", "gone", "Removed"]
    page.get_by_role("button", name="raised").click()
    assert shown.card()[1]["Differs in"] == "height_m 6 → 9"
    page.get_by_role("button", name="mover").click()
    assert shown.card()[1]["Moved by"] == "16.0 m"


def test_a_change_reads_as_gained_or_lost_and_its_scale_fits(show):
    a = mmwgis.run(**options(stations=town.points(s=(-30.5, 0.5))))
    b = mmwgis.run(**options(stations=town.points(s=(0.5, 30.5))))
    found = mmwgis.diff(a, b)
    gained, lost = at(0.5, -30.5), at(30.5, 0.5)
    cells = b._outcome.site.grid.cells_at(*np.transpose([gained, lost]))
    assert found.rasters["coverage"].ravel()[cells].tolist() == [GAINED, LOST]
    shown = show(found)
    for heatmap, lacking in ("Change in SNR", "path"), ("Change in SINR for one more user", "link"):
        shown.choose(heatmap)
        words = [f"Gained: no {lacking} in A", f"Lost: no {lacking} in B"]
        keys = shown.keys(".mmw-heatmap")
        assert shown.colours([gained, lost]) == [keys[one] for one in words]
        assert [shown.read(place)[0] for place in (gained, lost)] == words
        shown.page.mouse.move(20, 20)

    weaker = mmwgis.run(**options({"stations.eirp_dbm": 38.5}, stations=a.stations))
    shown = show(mmwgis.diff(a, weaker))
    shown.choose("Change in SNR")
    assert shown.page.inner_text(".mmw-ticks").split() == ["−2", "−1", "0", "1", "2"]
    assert shown.read(lost)[0] == "−1.5 dB"


def test_homes_are_gained_and_lost_and_availability_has_its_rain(show):
    a, b = (
        mmwgis.run(
            **options(
                {"air.rain_001_mm_h": rain_mm_h, "tracing.max_length_m": 30},
                stations=town.points(s=(east_m, 0.5), t=(-20.5, -23.5)).assign(height_m=30),
                buildings=town.blocks().assign(id=ids),
                homes="roof",
            )
        )
        for east_m, rain_mm_h, ids in ((-35.5, 42, list("abcd")), (35.5, 60, list("dcba")))
    )
    found = mmwgis.diff(a, b)
    lines = [" ".join(line.split()) for line in str(found).splitlines()]
    rain = lines.index("in a rain climate of, mm/h 42 60 +18")
    assert lines[rain - 1].startswith("Least availability")
    shown = show(found)
    assert shown.page.get_by_role("row", name="rain climate").is_visible()
    keys = {words.rpartition(" ")[0]: own for words, own in shown.keys(".mmw-homes").items()}
    assert len(set(keys.values())) == len(keys)
    wanted = [keys[words] for words in ("Gained", "Lost", "Passed in both")]
    assert shown.colours([at(25, 25), at(-25, 25), at(-30, -32)]) == wanted
    shown.click(at(-25, 25))
    assert shown.card()[1]["From station"] == "s"


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({"target": 1, "min_snr": 48}, "Target of 100.0 % missed"),
        ({"count": 1}, "Plan for 1 new station"),
    ],
)
def test_a_plan_shows_its_goal_and_which_stations_are_new(show, goal, words):
    poles = town.points(pole=(0.5, 20.5))
    plan = mmwgis.plan(**options(candidates=poles, **goal))
    shown = show(plan)
    text = shown.page.inner_text(".mmw-plan")
    assert words in text
    assert plan.summary["plan"]["criterion"] in text
    keys = shown.keys(".mmw-plan")
    assert ring(shown, at(0.5, 20.5)) == keys["New station 1"]
    assert ring(shown, at(-20.5, 0.5)) == keys["Existing station 1"]
    assert shown.page.get_by_label("Heatmap").input_value()
    shown.click(at(0.5, 20.5))
    assert shown.card()[1]["Adds"] == f"{100 * plan.stations['added_share'].iloc[-1]:.1f} %"


def test_unknown_ground_is_hatched_and_the_real_scheme_comes_first(show):
    corners = [at(east, north) for east in range(-120, -30, 20) for north in range(-120, 120, 20)]
    west = GeoDataFrame(geometry=[box(x, y, x + 9, y + 9) for x, y in corners], crs=town.CRS)
    shown = show(mmwgis.run(**options(buildings=west, users=None, mac="su,tdma,hybrid")))
    unknown, beyond = ([at(east, north / 5) for north in range(20)] for east in (30, -44))
    assert len(set(shown.colours(unknown))) > 2
    assert shown.read(unknown[0])[0] == "Unknown ground"
    assert "Unknown ground" not in shown.read(beyond[0])
    schemes = shown.page.locator("[name=scheme]").all()
    assert [one.input_value() for one in schemes] == ["hybrid", "su", "tdma"]
    assert schemes[0].is_checked()


def test_a_calibration_shows_its_walk_and_the_error_to_expect(show):
    street = town.points(**{f"u{east}": (east + 0.5, 4.5) for east in range(-10, 38, 4)})
    loss_db = np.where(street["id"] == "u10", 125, 100)
    fitted = mmwgis.calibrate(**options(), measurements=street.assign(path_loss_db=loss_db))
    shown = show(fitted)
    expected_db = fitted.errors["held_out"]["rms_db"]
    assert f"{expected_db:.1f} dB RMS error to expect" in shown.page.inner_text(".mmw-walk")
    assert near(
        shown.colours([at(10.5, 4.5)]), [styles.rgb(styles.RESIDUALS["Over 10 dB weaker"][1])]
    )
    shown.click(at(10.5, 4.5))
    rows, residual_db = shown.card()[1], fitted.residuals["after_residual_db"].min()
    assert rows["Measured path loss"] == "125.0 dB"
    assert rows["Predicted"] == f"{125 + residual_db:.1f} dB"
    assert rows["After the fit"] == f"−{-residual_db:.1f} dB"
