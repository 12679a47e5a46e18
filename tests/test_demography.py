import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis.strategies import integers
from numpy.testing import assert_allclose
from oracles import MOVES, P1, P2, full_matrix, seeds, stochastic
from scipy import sparse

import aggcore as ac

F, S, SWAP = [[0, 0], [4, 2]], [[0.2, 0.6]], [[0.7, 0.1], [0.3, 0.9]]


@given(seeds, integers(1, 4), integers(1, 3))
def test_age_patch_model_follows_each_individual(seed, ages, patches):
    rng = np.random.default_rng(seed)
    fertility, survival, x = rng.random((3, ages, patches))
    moves = np.array([stochastic(rng, patches) for _ in range(ages)])

    def migrate(x):
        return np.einsum("aij,aj->ai", moves, x)

    def live(x):
        after = np.vstack([(fertility * x).sum(axis=0), (survival * x)[:-1]])
        after[-1] += (survival * x)[-1]
        return after

    by_age = ac.age_patch_model(fertility, survival, moves, 2)
    assert_allclose(
        by_age.matrix @ x.ravel(), live(migrate(migrate(x))).ravel(), rtol=1e-12
    )
    sparse_moves = [sparse.csr_array(move) for move in moves]
    by_patch = ac.age_patch_model(fertility, survival, sparse_moves, 2, fast="demography")
    assert_allclose(
        by_patch.matrix @ x.T.ravel(), migrate(live(live(x))).T.ravel(), rtol=1e-12
    )
    assert np.reshape(by_age.labels, x.shape).T.ravel().tolist() == list(by_patch.labels)


def test_fast_demography_gives_the_two_patch_model():
    moves = [[[0.7, 0.2], [0.3, 0.8]], [[0.9, 0.4], [0.1, 0.6]]]
    model = ac.age_patch_model(
        [[0.4, 0.2], [1.2, 4]], [[0.5, 0.2]], moves, 3, fast="demography"
    )
    assert_allclose(model.matrix, full_matrix(MOVES, [P1, P2], 3), rtol=1e-14)


@pytest.mark.parametrize(
    ("k", "rate", "period"), [(10, 1.006107038188, 1), (11, 0.993188227012, 2)]
)
def test_the_parity_of_k_decides_a_seasonal_model(k, rate, period):
    fertility = np.stack([[[0.5, 0.4], [4 / 3, 1]], [[0.6, 0.5], [0.75, 0.5]]], axis=-1)
    survival = np.stack([[[0.5, 0.4]], [[0.8, 0.5]]], axis=-1)
    p, q = [0.1, 0.2, 0.3, 0.15], [0.25, 0.05, 0.1, 0.3]
    moves = np.reshape(
        [[[1 - a, b], [a, 1 - b]] for a, b in zip(p, q, strict=True)], (2,) * 4
    )
    reduced = ac.season_model(fertility, survival, moves, k).aggregate()
    assert_allclose(reduced.growth_rate(), rate, rtol=1e-12)
    assert_allclose(
        reduced.C[:2, :4].sum(axis=0), np.array([12, 8, 16, 8]) / 11, rtol=1e-13
    )
    assert reduced.period() == period


@given(integers(2, 5), integers(1, 5), integers(1, 3))
def test_a_seasonal_model_keeps_one_variable_per_season_and_patch(ages, seasons, patches):
    rates = np.full((ages, seasons, patches), 0.5)
    model = ac.season_model(rates, rates[1:], np.eye(patches), 1)
    assert model.aggregate().size == seasons * patches
    parent = model.labels.index("age 2, season 1, patch 1")
    assert (
        model.matrix[
            model.labels.index(f"age 1, season {2 % seasons + 1}, patch 1"), parent
        ]
        == 0.5
    )


def test_activities_of_unequal_number_average_to_a_leslie_matrix():
    three = np.tile([[0.5], [0.3], [0.2]], 3)
    model = ac.activity_model([[0, 1], [4, 2, 1]], [[0.2, 0.6]], [SWAP, three], 0.25)
    expected = 0.75 * np.eye(2) + 0.25 * np.array([[0.75, 2.8], [0.5, 0]])
    assert_allclose(model.aggregate().matrix, expected, rtol=1e-13)


def test_rounded_migration_is_refused_until_renormalised():
    rounded = [[0.333, 0.5], [0.666, 0.5]]
    with pytest.raises(
        ac.ModelError, match=r"migration\[1\]: column 0 sums to 0.999.*renormalise"
    ):
        ac.age_patch_model(F, S, [SWAP, rounded], 9)
    model = ac.age_patch_model(F, S, ac.renormalise([SWAP, rounded]), 9)
    assert_allclose(model.fast[1], [[1 / 3, 0.5], [2 / 3, 0.5]], rtol=1e-14)
    with pytest.raises(ac.ModelError, match="sums to 0.8"):
        ac.renormalise([[0.4, 0.5], [0.4, 0.5]])


def test_survivorship_just_over_one_is_for_the_last_class_only():
    assert ac.leslie([0, 1, 0], [0.9, 1.0039]).matrix[2, 1] == 1.0039
    with pytest.raises(ac.ModelError, match=r"survival: entry \[0\] is 1.0039"):
        ac.leslie([0, 1, 0], [1.0039, 0.9])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"migration": np.transpose(SWAP)}, "migration.*transpose"),
        ({"migration": [SWAP] * 3}, "one matrix for each age"),
        ({"migration": np.eye(3)}, "covers 3 patches"),
        ({"survival": [[20, 60]]}, "percentages"),
        ({"survival": [0.2, 0.6]}, r"needs \(1, 2\)"),
        ({"fertility": [[0, 0], [4, -2]]}, r"fertility: entry \(1, 1\)"),
        ({"fast": "both"}, "fast must be"),
        ({"patches": ["a", "a"]}, "'a' twice"),
        (
            {"patches": ["a", "b"], "migration": pd.DataFrame(SWAP, [*"ba"], [*"ba"])},
            "same order",
        ),
    ],
)
def test_bad_rates_are_named(change, message):
    with pytest.raises(ac.ModelError, match=message):
        ac.age_patch_model(
            **{"fertility": F, "survival": S, "migration": SWAP, "k": 3} | change
        )


AB, BA = (pd.DataFrame(SWAP, [*order], [*order]) for order in ("ab", "ba"))


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"fertility": pd.DataFrame(F, columns=[*"ab"]), "patches": [*"ba"]}, "fertility"),
        ({"survival": pd.DataFrame(S, columns=[*"ab"]), "migration": BA}, "migration"),
        ({"migration": [AB, BA]}, r"migration\[1\]"),
        ({"fertility": pd.DataFrame(F, [*"yo"]), "ages": [*"oy"]}, "fertility"),
        (
            {
                "fertility": pd.DataFrame(F, [*"yo"]),
                "survival": pd.DataFrame(S * 2, [*"oy"]),
            },
            "survival",
        ),
    ],
)
def test_labels_in_conflicting_orders_are_refused(change, name):
    with pytest.raises(ac.ModelError, match=f"^{name} is labelled"):
        ac.age_patch_model(
            **{"fertility": F, "survival": S, "migration": SWAP, "k": 3} | change
        )


def test_activities_may_be_named_in_an_array():
    model = ac.activity_model(
        F, S, [SWAP] * 2, 0.1, activities=np.array([[*"ab"], [*"cd"]])
    )
    assert model.labels == ("age 1, a", "age 1, b", "age 2, c", "age 2, d")
    with pytest.raises(ac.ModelError, match="survival must be a list"):
        ac.activity_model(F, 0.5, [SWAP] * 2, 0.1)


def test_activities_take_a_matrix_of_rates_between_ages_of_different_sizes():
    switching, births, survivors = [SWAP, [[1]]], [[3], [1]], [[0.2, 0.6]]
    model = ac.activity_model([np.zeros((2, 2)), births], [survivors], switching, 0.1)
    L = np.array([[0, 0, 3], [0, 0, 1], [0.2, 0.6, 0]])
    P = np.array([[0.7, 0.1, 0], [0.3, 0.9, 0], [0, 0, 1]])
    assert_allclose(model.matrix, (0.1 * L + 0.9 * np.eye(3)) @ P)


def test_births_in_a_dict_are_matched_to_the_patches_by_name():
    matrices = {"shore": [[0.1, 4], [0.2, 0.5]], "reef": [[0.3, 2], [0.4, 0.7]]}
    births = {"reef": [[0, 2], [0, 0]], "shore": [[0, 4], [0, 0]]}
    reduced = ac.stage_patch_model(matrices, SWAP, 20, births=births).aggregate()
    # A quarter are on the shore, so 0.35 grow, 0.25 and 0.65 stay, and fertility is 2.5.
    assert reduced.net_reproductive_rate() == pytest.approx(0.35 / 0.75 * 2.5 / 0.35)
    with pytest.raises(ac.ModelError, match="one for each of"):
        ac.stage_patch_model(matrices, SWAP, 20, births={"reef": births["reef"]})
