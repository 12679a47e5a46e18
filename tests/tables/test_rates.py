"""Tidy tables give the model that the same numbers give when placed one by one."""

import io
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import aggcore as ac

RATES = """age,patch,fertility,survival
1,a,0,0.2
1,b,0.5,0.6
2,a,4,0
2,b,2,0
"""
MOVES = """age,from,to,rate
1,a,b,0.3
1,b,a,0.1
2,a,b,0.25
2,b,a,0.5
"""
M = np.array([[0, 0, 4, 0], [0, 0.5, 0, 2], [0.2, 0, 0, 0], [0, 0.6, 0, 0]])
P = [[[0.7, 0.1], [0.3, 0.9]], [[0.75, 0.5], [0.25, 0.5]]]


def frame(text):
    return pd.read_csv(io.StringIO(text))


def assert_clean(model):
    assert model.labels == ("age 1, a", "age 1, b", "age 2, a", "age 2, b")
    np.testing.assert_array_equal(model.slow, M)
    np.testing.assert_array_equal(model.fast, P)


SAVED = {
    "clean": lambda t: t,
    "semicolons": lambda t: t.replace(",", ";").replace(".", ","),
    "tabs and commas": lambda t: t.replace(",", "\t").replace(".", ","),
    "title": lambda t: "Trout; rates, by age\nYear,2020\n\n" + t + "\nCounted in May\n",
    "blank rows": lambda t: t.replace("\n", "\n,,,\n  \n"),
    "case and spaces": lambda t: t.replace("age,", " AGE (years),").replace(",", " , "),
    "synonyms": lambda t: t.replace("patch", "Site").replace(
        "from,to", "origin,destination"
    ),
    "notes": lambda t: t.replace("\n", ',"see p. 3, top"\n'),
    "rows reversed": lambda t: frame(t).iloc[::-1].to_csv(index=False),
    "columns reversed": lambda t: frame(t).iloc[:, ::-1].to_csv(),
    "R write.table": lambda t: frame(t).to_csv(sep=" ", index_label=False),
    "ages as floats": lambda t: frame(t).astype({"age": float}).to_csv(),
    "frame": frame,
    "nullable frame": lambda t: frame(t).convert_dtypes().iloc[::-1],
    "indexed frame": lambda t: frame(t).set_index(list(frame(t).columns[:2])),
    "frame without header": lambda t: pd.read_csv(io.StringIO(t), header=None),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_table_as_people_save_it(save):
    assert_clean(ac.read_model(save(RATES), save(MOVES), k=3))


@pytest.mark.parametrize(
    "rates",
    [
        RATES.replace(",0\n", ",\n"),
        RATES.replace(",0\n", "\n"),
        RATES.replace(",0\n", ",NA\n"),
        RATES.replace("0.2", "20%").replace("0.6", "60 %"),
        RATES.replace("survival", "Survival (%)")
        .replace("0.2", "20")
        .replace("0.6", "60%"),
        frame(RATES.replace(",0\n", ",\n")),
    ],
)
def test_ways_to_write_survival(rates):
    assert_clean(ac.read_model(rates, MOVES, k=3))


def test_stayers_may_be_listed_and_case_does_not_matter():
    assert_clean(ac.read_model(RATES, MOVES + "1,A,a,0.7\nAge 2,b,B,0.5\n", k=3))


def test_fast_demography():
    model = ac.read_model(RATES, MOVES, k=3, fast="demography")
    by_patch = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
    expected = (block_diag(*P) @ M @ M @ M)[by_patch]
    np.testing.assert_allclose(model.matrix, expected, rtol=1e-14)
    assert model.groups == ("a", "b")


def test_one_migration_for_all_ages():
    matrix = ac.read_matrix(",b,a\nb,0.9,0.3\na,0.1,0.7")
    for moves in ("from,to,rate\na,b,0.3\nb,a,0.1", matrix):
        np.testing.assert_array_equal(ac.read_model(RATES, moves, k=3).fast, [P[0]] * 2)
    with pytest.raises(ac.ModelError, match="must be labelled"):
        ac.read_model(RATES, ac.read_matrix("[1 0 0 1]"), k=3)


def test_what_migration_leaves_out_stays_put_with_a_warning():
    young = MOVES[: MOVES.index("2,a")]
    with pytest.warns(ac.ModelWarning, match="no row for age '2'"):
        warned = ac.read_model(RATES, young, k=3)
    for model in (warned, ac.read_model(RATES, young + "2,a,a,1", k=3)):
        np.testing.assert_array_equal(model.fast, [P[0], np.eye(2)])
    with pytest.warns(ac.ModelWarning, match="no row for patch 'c'"):
        model = ac.read_model(RATES + "1,c,0,0.1\n2,c,1,0", MOVES, k=3)
    assert model.fast[0][:, 2].tolist() == [0, 0, 1]


def test_rounded_rates_are_rescaled_only_on_request():
    moves = MOVES + "1,a,a,0.699"
    with pytest.raises(ac.ModelError, match="row 6.*0.999.*renormalise=True"):
        ac.read_model(RATES, moves, k=3)
    block = ac.read_model(RATES, moves, k=3, renormalise=True).fast[0]
    np.testing.assert_allclose(block[:, 0], [699 / 999, 300 / 999], rtol=1e-14)
    with pytest.raises(ac.ModelError, match="sum to 0.9,"):
        ac.read_model(RATES, MOVES + "1,a,a,0.6", k=3, renormalise=True)


def test_survivors_of_the_last_age():
    rates = RATES.replace("4,0", "4,0.3")
    with pytest.raises(ac.ModelError, match="row 4, column 'survival'.*last_age="):
        ac.read_model(rates, MOVES, k=3)
    assert_clean(ac.read_model(rates, MOVES, k=3, last_age="closed"))
    assert ac.read_model(rates, MOVES, k=3, last_age="open").slow[2, 2] == 0.3
    rates, moves = (t.replace("\n2,", "\n2+,") for t in (rates, MOVES))
    assert ac.read_model(rates.replace("0.3", "1.004"), moves, k=3).slow[2, 2] == 1.004
    with pytest.raises(ac.ModelError, match="row 4, column 'survival'.*missing"):
        ac.read_model(rates.replace("0.3", ""), moves, k=3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5,0.6", "0.5,", "row 3, column 'survival': the value is missing"),
        ("2,a,4", "2,a,", "row 4, column 'fertility': the value is missing"),
        ("2,a,4,0", "2,a,4,none left", "row 4, column 'survival'.*not a number"),
        ("0.6", "60", "row 3, column 'survival': 60 is above 1"),
        ("0.6", "1.05", "row 3, column 'survival': 1.05 is above 1"),
        ("0.6", "0,6", "row 3, column 5: the row has more cells"),
        ("1,b", ",b", "row 3, column 'age': the cell is blank"),
        ("2,b", "2,a", "row 5, column 'patch': this repeats .* row 4"),
        ("2,b,2,0\n", "", "row 3, column 'patch': 'b' has no row for age '2'"),
        ("2,b,2,0\n", "2,b,2,0\n\n3\n", "row 7, column 'patch': the cell is blank"),
        ("survival", "mortality", "row 1: no column is named 'survival'"),
        ("survival", "survival,Survival", "row 1, column 5: this and column 4"),
        ("survival", "survival %", "could be fractions or percentages"),
        ("fertility", "fertility (per 1000)", "the heading rescales"),
        (RATES[RATES.index("1,a") :], "", "no rows under this header"),
    ],
)
def test_bad_rates(old, new, message):
    with pytest.raises(ac.ModelError, match=message):
        ac.read_model(RATES.replace(old, new), MOVES, k=3)


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (MOVES + "1,a,c,0.1", "row 6, column 'to': 'c' is not in the table of rates"),
        (MOVES + "3,a,b,0.1", "row 6, column 'age': '3' is not in"),
        (MOVES + "1,a,b,0.3", "row 6, column 'to': this repeats .* row 2"),
        (MOVES + "1,a,a,0.9", "row 6, column 'rate'.* sum to 1.2"),
        (MOVES + "1,a,a,", "row 6, column 'rate': the value is missing"),
        (MOVES.replace("0.3", "30"), "row 2, column 'rate': 30 is above 1"),
        ("stage,from,to,rate\n1,a,b,0.3", "column 'stage': this column seems to hold ages"),
        ('from,to,rate,note\na,b,0.3,"\nb,a,0.1,"\n', "row 2, column 4: a quotation mark"),
        ("from,to,rate,note\na,b,0,3,\nb,a,0.1,", "row 2.*more cells"),
        ("from,to,rate,note\na,b,0,3,guess\nb,a,0,1,guess", "row 2.*more cells"),
        ("0.7,0.1\n0.3,0.9", "through read_matrix"),
    ],
)
def test_bad_migration(moves, message):
    with pytest.raises(ac.ModelError, match=message):
        ac.read_model(RATES, moves, k=3)


def with_ages(ages, /, last_survival=0, **options):
    rows = [[age, "a", i, 0.5] for i, age in enumerate(ages)]
    rows[-1][-1] = last_survival
    rates = pd.DataFrame(rows[::-1], columns=["age", "patch", "fertility", "survival"])
    return ac.read_model(rates, "from,to,rate\na,a,1", k=1, **options)


@pytest.mark.parametrize(
    "ages",
    [
        [f"{a}-{a + 4}" for a in range(0, 85, 5)] + ["85+"],
        ["0 – 4", "5 to 9", "10 and over"],
        ["under 5", "5-9", "≥10"],
        ["<1", "1", "2", ">2"],
        ["[0,5)", "[5,10)", "[10,Inf)"],
        ["1 year", "2 years", "3+ years"],
        [*(f"Age {a}" for a in range(1, 11)), "Age 11+"],
        [0, 0.5, 1, "1.5+"],
    ],
)
def test_ages_take_their_natural_order_and_an_open_end(ages):
    slow = with_ages(ages, last_survival=0.25).slow
    assert slow[0].tolist() == list(range(len(ages)))
    assert slow[-1, -1] == 0.25


@pytest.mark.parametrize(
    "ages",
    [
        ["juvenile", "adult"],
        [1, 2, 4],
        ["0-4", "10-14"],
        ["0", "1-4", "5-9"],
        ["0-4", "5-14"],
        ["1", "2+", "3"],
        ["larva 1", "adult 2"],
    ],
)
def test_ages_without_an_evident_order_must_be_listed(ages):
    with pytest.raises(ac.ModelError, match="column 'age'.*ages="):
        with_ages(ages)
    uneven = not str(ages[0])[0].isalpha()
    with pytest.warns(ac.ModelWarning, match="equally wide") if uneven else nullcontext():
        assert with_ages(ages, ages=ages).slow[0].tolist() == list(range(len(ages)))
    with pytest.raises(ac.ModelError, match="each age"):
        with_ages(ages, ages=ages[1:])


def test_a_plus_on_every_age_does_not_open_the_last():
    assert with_ages(["0+", "1+", "2+"]).groups == ("age 0+", "age 1+", "age 2+")
    with pytest.raises(ac.ModelError, match="last_age="):
        with_ages(["0+", "1+", "2+"], last_survival=0.25)


@pytest.mark.parametrize(
    "date", ["05-Sep", "Oct-14", "5/9/2024", pd.Timestamp("2024-05-09")]
)
def test_an_age_that_a_spreadsheet_made_a_date(date):
    with pytest.raises(ac.ModelError, match="is a date"):
        with_ages(["0-4", date])


@given(st.integers(2, 4), st.integers(2, 11), st.booleans(), st.integers(0, 2**32))
def test_rows_in_any_order_land_on_their_own_entries(n_ages, n, stayers, seed):
    rng = np.random.default_rng(seed)
    slow, rates, moves = np.zeros((n_ages * n,) * 2), [], []
    blocks = rng.dirichlet(np.ones(n), (n_ages, n)).transpose(0, 2, 1)
    for a, j in np.ndindex(n_ages, n):
        F, S = rng.random(), rng.random() * (a + 1 < n_ages)
        slow[j, a * n + j] = F
        slow[min(a + 1, n_ages - 1) * n + j, a * n + j] += S
        rates.append(f"{5 * a},p{j},{F},{S}")
        moves += [
            f"{5 * a},p{j},p{i},{blocks[a, i, j]}" for i in range(n) if stayers or i != j
        ]
    model = ac.read_model(
        "\n".join(["age,patch,fertility,survival", *rng.permutation(rates)]),
        "\n".join(["age,from,to,rate", *rng.permutation(moves)]),
        k=1,
    )
    np.testing.assert_array_equal(model.slow, slow)
    np.testing.assert_allclose(model.fast, blocks, rtol=0, atol=1e-15)


def test_the_first_number_in_the_table_sets_the_decimal_mark():
    with pytest.raises(
        ac.ModelError, match=r"row 3, column 'fertility': '1\.5' does not have"
    ):
        ac.read_model("age;fertility;survival\n1;0;0,5\n2;1.5;0,4\n3;2;0\n")
