"""Complex channels, against a wall solved by hand."""

import numpy as np
import pytest
import shapely
from scipy.io import loadmat

import mmwgis
from mmwgis.commands.app import execute
from tests.support.district import district
from tests.support.planning import layer

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

WAVELENGTH_M = 0.299792458 / 28


def by_a_wall(settings, **options):
    """A station and a user 40 m apart, both 10 m south of a long wall."""
    ends = (layer([shapely.Point(x, 0)], id=[name], height_m=[z]) for name, x, z in ENDS)
    wall = layer([shapely.box(-50, 10, 50, 20)], height=[30])
    place = {"center": district()["center"], "size": 100, "frequency": 28, "mac": "su"}
    radios = dict(zip(("stations", "users"), ends, strict=True))
    return mmwgis.run(buildings=wall, **place, **radios, settings=settings, **options)


ENDS = ("=s", -20, 5.0), ("ü", 20, 5.0)


@pytest.mark.parametrize("polarization", ["vertical", "horizontal"])
@pytest.mark.parametrize("material", [None, "concrete"])
def test_gains_follow_friis_and_fresnel(material, polarization):
    paths = (
        by_a_wall({"walls.material": material, "radio.polarization": polarization}).channels().paths
    )
    lengths_m = np.array([40, np.hypot(40, 20)])
    np.testing.assert_allclose(paths["delay_ns"], lengths_m / 0.299792458, rtol=1e-6)
    eta, cos = 5.24 - 17.98j * 0.0462 * 28 ** (0.7822 - 1), 20 / lengths_m[1]
    root = np.sqrt(eta - 1 + cos**2)
    if polarization == "vertical":
        walls = [1, (cos - root) / (cos + root) if material else -(10**-0.15)]
    else:
        walls = [-1, -(eta * cos - root) / (eta * cos + root) if material else -(10**-0.15)]
    free = WAVELENGTH_M / (4 * np.pi * lengths_m) * np.exp(-2j * np.pi * lengths_m / WAVELENGTH_M)
    np.testing.assert_allclose(paths["gain"], free * walls, rtol=5e-3)


def test_a_matrix_is_the_direct_path_from_element_to_element():
    facing = {"tracing.max_bounces": 0, "stations.azimuth_deg": 60, "stations.tilt_deg": 20}
    channels = by_a_wall(facing, bs_antenna="panel-8x8").channels("3x2", "2x2", subcarriers=4)
    assert channels.offsets_hz.tolist() == [-5e8, -2.5e8, 0, 2.5e8]

    def places_m(elements, x_m, azimuth_deg, tilt_deg):
        azimuth, tilt = np.radians([azimuth_deg, tilt_deg])
        right = [np.cos(azimuth), -np.sin(azimuth), 0]
        up = [np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)]
        return [x_m, 0, 0] + WAVELENGTH_M * elements @ [right, up]

    user, station = (
        places_m(channels.ue_elements, 20, 0, 0),
        places_m(channels.bs_elements, -20, 60, 20),
    )
    lengths_m = np.linalg.norm(user[:, None] - station, axis=2)
    cycles = lengths_m / WAVELENGTH_M + channels.offsets_hz[:, None, None] * 40 / 299_792_458
    expected = WAVELENGTH_M / (4 * np.pi * 40) * np.exp(-2j * np.pi * cycles)
    np.testing.assert_allclose(channels.matrices[0], expected, rtol=5e-3)


@pytest.fixture(scope="module")
def result():
    return mmwgis.run(**district(preset="nr-28ghz", bs_density=210, ue_density=2000, mac="su"))


def test_corner_paths_are_left_out_or_marked_and_matrices_sum_their_pairs_paths(result):
    exact, every = result.channels(), result.channels(corners=True)
    assert exact.paths["path"].tolist() == result.paths.query("kind != 'corner'")["path"].tolist()
    assert every.paths["has_phase"].sum() == len(exact.paths) < len(every.paths)
    np.testing.assert_allclose(-20 * np.log10(abs(every.paths["gain"])), result.paths["loss_db"])
    sums = exact.paths.groupby(["station", "user"], sort=False)["gain"].sum()
    assert list(sums.index) == list(zip(exact.pairs["station"], exact.pairs["user"], strict=True))
    np.testing.assert_allclose(exact.matrices.ravel(), sums, rtol=1e-5)


def test_the_command_writes_them_for_numpy_and_matlab(tmp_path, capsys):
    own = by_a_wall({})
    folder, expected = (
        str(own.save(tmp_path / "run", only="tables")),
        own.channels("4x1", subcarriers=3),
    )
    for name in "c.npz", "c.mat", "c.pdf":
        status = execute(
            ["export", folder, f"-o={tmp_path / name}", "--bs-array=4x1", "--subcarriers=3"]
        )
        assert status == 2 * (name == "c.pdf")
    assert "--bs-array is for channels" in capsys.readouterr().err
    with np.load(tmp_path / "c.npz") as arrays:
        np.testing.assert_array_equal(arrays["matrices"], expected.matrices)
        assert (arrays["pair"].tolist(), arrays["pair_station"].tolist()) == ([0, 0], ["=s"])
        assert "baseband" in str(arrays["conventions"])
    matlab = loadmat(tmp_path / "c.mat", squeeze_me=True)
    np.testing.assert_array_equal(matlab["gain"], expected.paths["gain"])
    assert (matlab["pair"].tolist(), matlab["user"].tolist()) == ([1, 1], ["ü", "ü"])
    with np.load(own.export(tmp_path / "plain.NPZ")) as arrays:
        assert arrays["matrices"].shape == (1, 1, 1, 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bs_array": "ideal-10"}, "bs_array must be elements"),
        ({"subcarriers": 0}, "subcarriers must be"),
        ({"subcarriers": [28e9]}, "offsets from the carrier"),
        ({"bs_array": "64x64", "ue_array": "64x64"}, "the limit is 2"),
    ],
)
def test_what_cannot_be_had_is_refused(result, options, words):
    with pytest.raises(mmwgis.SettingError, match=words):
        result.channels(**options)


def test_imported_paths_have_no_phase(result):
    with pytest.raises(mmwgis.SettingError, match="no phases"):
        mmwgis.run(result.scenario, paths=result.paths).channels()
