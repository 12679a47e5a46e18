"""The example tables that are installed with the package."""

import pandas as pd
import pytest

import aggcore as ac


def test_the_river_is_a_tree_of_15_reaches_with_3_ages():
    rates, moves = map(ac.example_file, ["river_rates.csv", "river_migration.csv"])
    assert ac.read_model(rates, moves, k=365).sizes == (15, 15, 15)
    links = {frozenset(pair) for pair in pd.read_csv(moves)[["from", "to"]].to_numpy()}
    assert links == {frozenset([f"reach {r}", f"reach {r // 2}"]) for r in range(2, 16)}


def test_an_unknown_name_lists_the_files():
    with pytest.raises(ac.ModelError, match="river_rates.csv"):
        ac.example_file("lake.csv")
