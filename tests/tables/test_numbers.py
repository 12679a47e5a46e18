"""Numbers as people type them."""

import pytest

import aggcore as ac


def first_row(a, b, separator="\t", **options):
    return ac.read_matrix(f'"{a}"{separator}"{b}"\n0{separator}0', **options)[0].tolist()


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ("1.234", "2", [1.234, 2]),
        ("1,234", "0,5", [1.234, 0.5]),
        ("0,123", "2", [0.123, 2]),
        ("1,234.5", ".5", [1234.5, 0.5]),
        ("1.234,5", "1\xa0234,5", [1234.5, 1234.5]),
        ("1'234.5", "+1E−3", [1234.5, 0.001]),
        ("8.2%", "0.7 %", [0.082, 0.007]),
        ("０．２５", "1,000,000", [0.25, 1e6]),
    ],
)
def test_spellings(a, b, expected):
    assert first_row(a, b) == expected


@pytest.mark.parametrize(
    ("a", "b", "separator", "decimal", "expected"),
    [
        ("1,234", "2", "\t", ",", 1.234),
        ("1,234", "2", ",", ".", 1234),
        ("1,234", "0.5", "\t", ".", 1234),
        ("1.234", "2", ";", ".", 1.234),
        ("1.234", "0,5", ";", ",", 1234),
    ],
)
def test_decimals_or_thousands_are_not_guessed(a, b, separator, decimal, expected):
    with pytest.raises(ac.ModelError, match="row 1, column 1.*decimal="):
        first_row(a, b, separator)
    assert first_row(a, b, separator, decimal=decimal)[0] == expected


def test_a_quoted_comma_among_decimal_points_marks_thousands():
    assert first_row("1,234", "0.5", ",") == [1234, 0.5]


@pytest.mark.parametrize(
    "cell", ["0,5", "10²", "1_0", "1/2", "0.5*", "inf", "1 2", "#REF!"]
)
def test_what_is_not_a_number(cell):
    with pytest.raises(ac.ModelError, match="row 1, column 2"):
        first_row("0.5", cell)
