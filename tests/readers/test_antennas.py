import re

import numpy as np
import pytest

from mmwgis.errors import InputError, MmwgisWarning
from mmwgis.radio.link import to_db
from mmwgis.readers.antennas import read_pattern
from tests.support.radio import gains_dbi, make_radio, make_site


def cut(peak_deg, width_deg):
    offset_deg = (np.arange(360) - peak_deg + 180) % 360 - 180
    loss_db = np.minimum(12 * (offset_deg / width_deg) ** 2, 25)
    return "".join(f"{angle} {loss:.2f}\n" for angle, loss in enumerate(loss_db))


# A beam 20° wide at 30° clockwise, and 10° high at 5° down.
TEXT = (
    "NAME Säule\nFREQUENCY 60000\nGAIN 17.85 dBd\nTILT ELECTRICAL\n"
    f"HORIZONTAL 360\n{cut(30, 20)}VERTICAL 360\n{cut(5, 10)}"
)


@pytest.fixture
def saved(tmp_path):
    def save(text=TEXT, encoding="utf-8"):
        file = tmp_path / "sector.msi"
        file.write_bytes(text.encode(encoding))
        return file

    return save


def in_rows(pattern, replacement):
    return re.sub(rf"(?m){pattern}", replacement, TEXT)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8-sig"),
        (TEXT.replace("\n", "\r\n\r\n"), "utf-16"),
        (TEXT.replace("\n", "\r").lower(), "cp1252"),
        (TEXT.replace(" ", "\t").replace(".", ","), "utf-16-be"),
        (TEXT.replace(" ", ";").replace("\n", ";;\n"), "utf-8"),
        (TEXT.replace(" ", ","), "utf-8"),
        (TEXT.replace("17.85 dBd", "20dBi"), "utf-8"),
        (TEXT.replace("GAIN 17.85 dBd", "Gain (dBi): 20\nHORIZONTAL BEAMWIDTH 20"), "utf-8"),
        (TEXT.replace("VERTICAL", "360 25.00\nVERTICAL"), "utf-8"),
        (in_rows(r"^(\d+) ", r"\1 -"), "utf-8"),
        (in_rows(r"^([23]\d\d) ", lambda row: f"{int(row[1]) - 360} "), "utf-8"),
    ],
    ids=range(11),
)
def test_every_spelling_gives_the_same_pattern(saved, text, encoding):
    pattern = read_pattern(saved(text, encoding))
    assert (pattern.gain_dbi, pattern.frequency_ghz) == pytest.approx((20, 60))
    assert (pattern.peak_azimuth_deg, pattern.peak_elevation_deg) == (30, -5)
    assert pattern.azimuth_loss_db(np.array([20, 40, -30])) == pytest.approx([3, 3, 25])
    assert pattern.elevation_loss_db(np.array([-10, 0, 5])) == pytest.approx([3, 3, 12])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no MSI Planet file"),
        ("PK\x03\x04", "archive"),
        (TEXT[:2000], "cut short"),
        (TEXT[:-500], "of 360 lines"),
        (TEXT + TEXT, "second HORIZONTAL"),
        (TEXT.replace("GAIN 17.85 dBd\n", ""), "no GAIN"),
        (TEXT.replace("17.85", "high"), "is unclear"),
        (TEXT.replace("17.85", "1785"), "no antenna has a GAIN"),
        (TEXT.replace("\n30 0.00", "\n30 nan"), "line 36: '30 nan'"),
        (TEXT.replace("\n30 0.00", "\n30 -9"), "both signs"),
        (TEXT.replace("\n31 0.03", "\n30 0.03"), "two different losses"),
        (in_rows(r"^(\d+) ", r"\1 1"), "neither cut comes near 0"),
        (in_rows(r"^[23]\d\d .*\n", "").replace(" 360", ""), "leaves out"),
    ],
    ids=range(13),
)
def test_a_damaged_file_is_refused_by_name(saved, text, said):
    with pytest.raises(InputError, match=rf"sector\.msi.*{said}"):
        read_pattern(saved(text))


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such antenna file"):
        make_radio(stations={"antenna": str(tmp_path / "gone.msi")})
    with pytest.raises(InputError, match="folder"):
        read_pattern(tmp_path)


def test_a_bare_gain_is_dbd_and_says_so(saved):
    with pytest.warns(MmwgisWarning, match="read as dBd"):
        assert read_pattern(saved(TEXT.replace(" dBd", ""))).gain_dbi == pytest.approx(20)


def test_a_pattern_for_another_band_warns(saved):
    with pytest.warns(MmwgisWarning, match=r"for 60 GHz.*at 28 GHz"):
        make_radio(stations={"antenna": str(saved())}, radio={"frequency_ghz": 28})


@pytest.mark.parametrize("row", [0, 1])
def test_a_steered_pattern_puts_its_own_peak_on_the_path(saved, row):
    antenna = {"antenna": str(saved())}
    radio = make_radio(stations=antenna, users=antenna)
    found = gains_dbi(
        radio, (175, -20), ([175, 185, 165, 175, 355], [-20, -20, -25, -10, -20]), row
    )
    assert found == pytest.approx([20, 17, 14, 8, -5], abs=0.01)
    assert to_db(radio.power_mw) == pytest.approx(20)


def test_a_steered_pattern_is_not_mirrored(saved):
    lopsided = TEXT.replace("\n100 25.00", "\n100 6.00", 1).replace("\n45 25.00", "\n45 9.00")
    radio = make_radio(stations={"antenna": str(saved(lopsided))})
    found = gains_dbi(radio, (0, 0), ([70, -70, 0, 0], [0, 0, -40, 40]))
    assert found == pytest.approx([14, -5, 11, -5], abs=0.01)


def test_a_fixed_pattern_follows_true_azimuth_and_tilt_together(saved):
    mount = {"steering": "fixed", "sectors": 1, "azimuth_deg": 100, "tilt_deg": 20}
    radio = make_radio(make_site(convergence_deg=2), stations={"antenna": str(saved()), **mount})
    # The beam, (30°, −5°) on the face, as a vector that is then tipped forward by 20°.
    turn, dip, tilt = np.radians([30, 5, 20])
    right, ahead, up = np.cos(dip) * np.sin(turn), np.cos(dip) * np.cos(turn), -np.sin(dip)
    level, up = ahead * np.cos(tilt) + up * np.sin(tilt), up * np.cos(tilt) - ahead * np.sin(tilt)
    peak = (98 + np.degrees(np.arctan2(right, level)), np.degrees(np.arcsin(up)))
    assert gains_dbi(radio, ([0, 130, 250], 0), peak) == pytest.approx(20, abs=0.01)
    assert gains_dbi(radio, (0, 0), (peak[0] - 2 * 30, peak[1])) < 0


def test_a_link_takes_the_strongest_fixed_sector(saved):
    radio = make_radio(stations={"antenna": str(saved()), "steering": "fixed"})
    found = gains_dbi(radio, (150, -5), ([150, 30, 270], -5))
    assert found == pytest.approx([20, -5, -5], abs=0.01)


@pytest.mark.parametrize(
    ("name", "gain_dbi", "peak_deg"),
    [
        ("80010465_0791_x_co.msi", 5.25, (0, -2)),
        ("AMB4520R8v06_1845_M45_04T_y1.msi", 19.02, (32, -4)),
        ("terragraph_sample_60GHz.txt", 20, (0, 0)),
    ],
)
def test_makers_files(shared, name, gain_dbi, peak_deg):
    file = shared / "inputs/antennas" / name
    pattern = read_pattern(file)
    assert (pattern.peak_azimuth_deg, pattern.peak_elevation_deg) == pytest.approx(peak_deg, abs=1)
    band = {"frequency_ghz": pattern.frequency_ghz}
    steered = make_radio(stations={"antenna": file}, radio=band)
    fixed = make_radio(stations={"antenna": file, "steering": "fixed", "sectors": 1}, radio=band)
    assert gains_dbi(steered, (200, -30), (200, -30)) == pytest.approx(gain_dbi)
    assert gains_dbi(fixed, (200, -30), peak_deg) == pytest.approx(gain_dbi, abs=0.02)


def test_a_pattern_that_is_flat_all_round_peaks_ahead(saved):
    pattern = read_pattern(saved(in_rows(r"^(\d+) .*", r"\1 0")))
    assert (pattern.peak_azimuth_deg, pattern.peak_elevation_deg) == (0, 0)


def test_a_beam_that_points_backward_keeps_its_downtilt(saved):
    text = f"GAIN 20 dBi\nHORIZONTAL 360\n{cut(180, 20)}VERTICAL 360\n{cut(175, 10)}"
    pattern = read_pattern(saved(text))
    assert (pattern.peak_azimuth_deg, pattern.peak_elevation_deg) == (-180, -5)
