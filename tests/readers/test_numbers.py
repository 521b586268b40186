import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmwgis.readers.numbers import (
    cell_text,
    parse_coordinates,
    parse_height_m,
    parse_levels,
    parse_numbers,
)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["8,66", "−3", "+1e3", "'-5", "１２"], [8.66, -3, 1000, -5, 12]),
        (["1 234,5", "1'234.5", "1.234,5", "1,234.5", "1\xa0234"], [1234.5] * 4 + [1234]),
        (["8,664", "50,107"], [8.664, 50.107]),
        (["476,012", "5,550,754"], [476_012, 5_550_754]),
        (["476.012", "5.550.754"], [476_012, 5_550_754]),
        (["", "n/a", "inf", "1e999", "1_0", "1,2,3", "12 m"], [np.nan] * 7),
    ],
)
def test_numbers(cells, values):
    np.testing.assert_array_equal(parse_numbers(cells), values)


def test_the_tables_decimal_mark_settles_a_doubtful_number():
    assert parse_numbers(["1,200", "950"], decimal_mark=".").tolist() == [1200, 950]
    assert parse_numbers(["1.200", "950"], decimal_mark=",").tolist() == [1200, 950]
    assert parse_numbers(["1.200", "9.5"], decimal_mark=",").tolist() == [1.2, 9.5]


@pytest.mark.parametrize(
    ("cell", "degrees"),
    [
        ("50°06'27\"N", 50.1075),
        ("50° 6′ 27″ S", -50.1075),
        ("W 8°39,6'", -8.66),
        ("-0:30:00", -0.5),
        ("8.66°", 8.66),
        ("8,66 E", 8.66),
        ("50°75'", np.nan),
        ("N 50 S", np.nan),
    ],
)
def test_angles(cell, degrees):
    np.testing.assert_allclose(parse_coordinates([cell]), degrees)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_a_number_survives_being_text(value, mark):
    assert parse_numbers([cell_text(value).replace(".", mark)])[0] == value


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_thousands_marks_change_nothing(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_numbers([text])[0] == cents / 100


@given(st.lists(st.text("0159.,'\" °-+eENS:", max_size=12) | st.text(max_size=5), max_size=4))
def test_any_text_is_a_finite_number_or_none(cells):
    assert not np.isinf(parse_coordinates(cells)).any()


@pytest.mark.parametrize(
    ("text", "height_m"),
    {
        "12 m": 12,
        "86m": 86,
        "12,5": 12.5,
        " 12.5 Meters ": 12.5,
        "40'": 12.192,
        "16 ft": 4.8768,
        "16ft.": 4.8768,
        "10'6\"": 3.2004,
        "10′ 6″": 3.2004,
        "1,250 ft": 381,
        "3;4": 4,
        "237;16": 237,
        "10-12 m": 12,
        "~9": 9,
        "１２ｍ": 12,
        "950 cm": 9.5,
        "1.25E+01": 12.5,
        "-3": -3,
        "0": 0,
    }.items(),
)
def test_text_to_metres(text, height_m):
    assert parse_height_m(text) == pytest.approx(height_m)


@pytest.mark.parametrize(
    "value",
    [
        "",
        "tall",
        "nan",
        "inf",
        "1e999",
        "3 floors",
        "1.2.3",
        "2019-03-04",
        "A12",
        None,
        True,
        pd.NA,
    ],
)
def test_what_is_no_height(value):
    assert math.isnan(parse_height_m(value))


def test_a_stated_unit_outweighs_the_bare_one():
    assert [parse_height_m(value, "ft") for value in (10, "10", "10 m")] == [3.048, 3.048, 10]


@given(st.text() | st.text("0123456789.,;-+e'\" mft") | st.floats() | st.integers())
def test_any_value_gives_a_number_or_nan(value):
    assert not math.isinf(parse_height_m(value))
    assert not np.isinf(parse_levels([value])).any()


@given(
    st.integers(1, 90_000),
    st.sampled_from(".,"),
    st.sampled_from(["", " ", "\xa0"]),
    st.sampled_from([("", 1), ("m", 1), ("M", 1), ("ft", 0.3048), ("'", 0.3048)]),
)
def test_any_spelling_reads_back(hundredths, mark, gap, unit):
    text = f"{hundredths // 100}{mark}{hundredths % 100:02}{gap}{unit[0]}"
    assert parse_height_m(text) == pytest.approx(hundredths / 100 * unit[1])
