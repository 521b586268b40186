import numpy as np
import pytest

from mmwgis.errors import MmwgisWarning, SettingError
from mmwgis.radio.attenuation import RainFade, foliage_loss_db, gas_db_per_km, rain_db_per_km
from mmwgis.radio.link import to_db
from mmwgis.radio.walls import material_named, permittivity
from tests.support.radio import make_radio, make_site, paths_through

HEAD_ON = [(0, 0, 2), (10, 0, 2), (3, 0, 2)]
AT_28_GHZ = {"frequency_ghz": 28}


def wall_loss_db(radio, lines, buildings=None):
    return radio.losses.parts_db(paths_through(lines, buildings))["wall_loss_db"]


# The ITU's validation examples for P.676-13 and P.838-3, as ITU-Rpy's test data lists them.
@pytest.mark.parametrize(
    ("frequency_ghz", "loss_db_km"),
    [(1, 0.00543956), (22, 0.187337), (28, 0.101756), (60, 14.778317), (119, 1.924373),
     (183, 27.677742)],
)  # fmt: skip
def test_gases_match_the_itu_examples(frequency_ghz, loss_db_km):
    assert gas_db_per_km(frequency_ghz, 15, 1013.25, 7.5) == pytest.approx(loss_db_km, rel=3e-6)


@pytest.mark.parametrize(
    ("frequency_ghz", "rain_mm_h", "elevation_deg", "vertical", "loss_db_km"),
    [
        (14.25, 26.48052, 31.07699124, False, 1.58130839),
        (29, 78.2994993, 52.67898486, False, 13.59290086),
        (14.25, 42.91007183, 20.14335809, True, 2.35032323),
        (29, 99.13558978, 85.80459566, True, 16.3183686),
    ],
)
def test_rain_matches_the_itu_examples(
    frequency_ghz, rain_mm_h, elevation_deg, vertical, loss_db_km
):
    slope = np.cos(np.radians([elevation_deg]))
    found = rain_db_per_km(frequency_ghz, rain_mm_h, slope, vertical=vertical)
    assert found == pytest.approx(loss_db_km, rel=1e-6)


@pytest.mark.parametrize(
    ("frequency_ghz", "part", "loss_db"),
    [(60.48, "gas", 15.1), (64.8, "gas", 4.5), (28, "rain", 3.9), (60, "rain", 9.5)],
)
def test_a_kilometre_of_air(frequency_ghz, part, loss_db):
    radio = make_radio(radio={"frequency_ghz": frequency_ghz}, air={"gases": True, "rain_mm_h": 25})
    losses_db = radio.losses.parts_db(paths_through([[(0, 0, 2), (1000, 0, 2)]]))
    assert losses_db[f"{part}_loss_db"] == pytest.approx(loss_db, abs=0.05)


def test_weather_settings_move_the_gas_loss():
    def loss_db_km(frequency_ghz, **air):
        radio = make_radio(radio={"frequency_ghz": frequency_ghz}, air={"gases": True, **air})
        return radio.losses.parts_db(paths_through([[(0, 0, 2), (1000, 0, 2)]]))["gas_loss_db"][0]

    assert loss_db_km(60, temperature_c=-10) > loss_db_km(60) > loss_db_km(60, pressure_hpa=800)
    assert loss_db_km(22, water_vapour_g_m3=15) > 1.7 * loss_db_km(22)


def test_weissberger():
    found = foliage_loss_db(28, np.array([0, 10, 14, 14.001, 100]))
    assert found == pytest.approx([0, 11.6, 16.2, 16.2, 51.4], abs=0.05)


@pytest.mark.parametrize("polarization", ["vertical", "horizontal"])
@pytest.mark.parametrize(("material", "loss_db"), [("concrete", 8.1), ("Glass", 7.3), ("metal", 0)])
def test_wall_met_head_on(material, loss_db, polarization):
    radio = make_radio(
        radio={**AT_28_GHZ, "polarization": polarization}, walls={"material": material}
    )
    assert wall_loss_db(radio, [HEAD_ON]) == pytest.approx(loss_db, abs=0.05)


def test_only_horizontal_polarisation_has_a_brewster_angle():
    aside_m = 10 * np.sqrt(6.31)
    brewster = [[(0, -aside_m, 2), (10, 0, 2), (0, aside_m, 2)]]
    vertical, horizontal = (
        wall_loss_db(make_radio(radio={"polarization": way}, walls={"material": "glass"}), brewster)
        for way in ("vertical", "horizontal")
    )
    assert vertical < 3
    assert horizontal > 35


def sloping_lines(seed):
    """Paths of up to four bounces that keep their slope, as vertical walls make them."""
    random, lines = np.random.default_rng(seed), []
    for bounces in random.integers(0, 5, 200):
        corners = random.uniform(-30, 30, (bounces + 2, 2))
        along_m = np.append(0, np.hypot(*np.diff(corners, axis=0).T).cumsum())
        lines.append(np.column_stack([corners, along_m * random.uniform(-2, 2)]).tolist())
    return lines


def loss_by_field_vectors(line, permittivities, vertical):
    """The textbook way: a 3D field vector, split anew in each plane of incidence."""

    def unit(vector):
        return vector / np.linalg.norm(vector)

    def polarised(ray):
        level = unit(np.cross([0, 0, 1], ray))
        return np.cross(ray, level) if vertical else level

    rays = [unit(step) for step in np.diff(line, axis=0)]
    field = polarised(rays[0]).astype(complex)
    for before, after, eta in zip(rays, rays[1:], permittivities, strict=False):
        normal = unit(after - before)
        cosine, across = -before @ normal, unit(np.cross(before, normal))
        root = np.sqrt(eta - 1 + cosine**2)
        te, tm = (cosine - root) / (cosine + root), (eta * cosine - root) / (eta * cosine + root)
        within = field @ np.cross(across, before) * np.cross(across, after)
        field = te * (field @ across) * across + tm * within
    return -20 * np.log10(abs(field @ polarised(rays[-1])))


@pytest.mark.parametrize("polarization", ["vertical", "horizontal"])
def test_sloping_rays_agree_with_field_vectors_and_are_reciprocal(polarization):
    materials = ["concrete", "wood", "metal", "glass"]
    radio = make_radio(
        make_site(materials=materials),
        radio={"polarization": polarization},
        walls={"material_column": "facade"},
    )
    lines = sloping_lines(1)
    hits = [list(range(len(line) - 2)) for line in lines]
    etas = [permittivity(material, 60) for material in materials]
    expected = [loss_by_field_vectors(line, etas, polarization == "vertical") for line in lines]
    assert wall_loss_db(radio, lines, hits) == pytest.approx(expected, abs=1e-5)
    backwards = wall_loss_db(radio, [line[::-1] for line in lines], [hit[::-1] for hit in hits])
    assert backwards == pytest.approx(expected, abs=1e-5)


def test_two_bounces_in_the_very_corner_have_a_loss():
    line = [(0, 0, 2), (10, 10, 2), (10, 10, 2), (1, 1, 2)]
    assert 10 < wall_loss_db(make_radio(walls={"material": "concrete"}), [line]) < 14


@pytest.mark.parametrize(("default", "fallback_db"), [(None, 3), ("concrete", 8.1)])
def test_buildings_without_a_known_material_fall_back(default, fallback_db):
    site = make_site(materials=["mirror", None, " ", "conrete"])
    with pytest.warns(MmwgisWarning, match=r"'conrete'\. Did you mean concrete"):
        radio = make_radio(
            site, radio=AT_28_GHZ, walls={"material": default, "material_column": "facade"}
        )
    found = wall_loss_db(radio, [HEAD_ON] * 4, [[0], [1], [2], [3]])
    assert found == pytest.approx([7.3, *[fallback_db] * 3], abs=0.05)


def test_an_empty_column_warns_and_needs_no_points():
    with pytest.warns(MmwgisWarning, match="gives no building here a material"):
        radio = make_radio(make_site(materials=[None]), walls={"material_column": "facade"})
    assert not radio.needs_points


@pytest.mark.parametrize(
    ("text", "material"),
    [
        ("Reinforced_Concrete", "concrete"),
        ("cement_block", "concrete"),
        ("brick;glass", "brick"),
        ("timber_framing", "wood"),
        ("sandstone", "marble"),
        ("metal_plates", "metal"),
        ("plaster board", "plasterboard"),
        ("plaster", "concrete"),
        ("plastic", None),
    ],
)
def test_usual_spellings(text, material):
    assert material_named(text) == material


def test_an_unknown_material_suggests_the_near_one():
    with pytest.raises(SettingError, match=r"walls\.material.*Did you mean glass"):
        make_radio(walls={"material": "glas"})


def test_a_material_outside_its_range_warns_and_goes_on():
    with pytest.warns(MmwgisWarning, match="brick from 1 to 40 GHz"):
        radio = make_radio(walls={"material": "brick"})
    assert wall_loss_db(radio, [HEAD_ON]) == pytest.approx(9.7, abs=0.05)


def test_the_parts_sum_to_the_whole():
    radio = make_radio(
        radio={"margin_db": 4}, walls={"material": "wood"}, air={"gases": True, "rain_mm_h": 10}
    )
    paths = paths_through(sloping_lines(2), foliage_m=np.linspace(0, 30, 200))
    parts = radio.losses.parts_db(paths)
    names = ["free_space", "wall", "gas", "rain", "foliage", "margin"]
    assert list(parts) == [f"{name}_loss_db" for name in names]
    assert sum(parts.values()) == pytest.approx(-to_db(radio.losses.gain(paths)))
    assert sum(parts.values()) == pytest.approx(radio.losses.path_loss_db(paths) + 4)


def test_imported_paths_gain_only_the_margin():
    radio = make_radio(radio={"margin_db": 4}, tracing={"paths": "paths.csv"})
    paths = paths_through([HEAD_ON], loss_db=np.array([96.0]))
    assert radio.losses.gain(paths) * 1e10 == pytest.approx(1)
    assert radio.losses.path_loss_db(paths) == 96
    assert sum(radio.losses.parts_db(paths).values()) == 100


@pytest.mark.parametrize(
    ("length_m", "depths_db"),
    [(200, [0.662, 2.625, 7.007, 12.586]), (500, [1.327, 5.266, 14.058, 25.249])],
)
def test_rain_fades_as_itur_has_it_and_availability_is_its_inverse(length_m, depths_db):
    """The figures are those of ITU-Rpy 0.4.0."""
    fade, ends = RainFade(60.48, 42, vertical=True), (np.array([length_m]), np.ones(1))
    for share, depth_db in zip((0.99, 0.999, 0.9999, 0.99999), depths_db, strict=True):
        assert fade.depth_db(*ends, share) == pytest.approx(depth_db, abs=2e-3)
        assert 1 - fade.availability(*ends, depth_db) == pytest.approx(1 - share, rel=5e-3)
    assert fade.availability(*ends, np.array([0, 80])).tolist() == [0, 0.99999]
