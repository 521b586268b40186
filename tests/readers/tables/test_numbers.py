import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmwgis.readers.tables.numbers import cell_text, parse_coordinates, parse_numbers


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
