import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import aggcore as ac

FIBONACCI = [[1, 1], [1, 0]]


@pytest.mark.parametrize(
    "form", [list, np.array, pd.DataFrame, sparse.coo_matrix, ac.MatrixModel]
)
def test_every_form_of_input_gives_fibonacci_numbers(form):
    model = ac.MatrixModel(form(FIBONACCI))
    assert model.project([1, 0], 6)[:, 0].tolist() == [1, 1, 2, 3, 5, 8, 13]
    assert_allclose(model.growth_rate(), (1 + 5**0.5) / 2, rtol=1e-14)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, -2], [0, 1]], r"entry \(0, 1\) is negative"),
        (sparse.csr_array([[1, 0], [-2, 1]]), r"entry \(1, 0\) is negative"),
        ([[1, 0], [np.nan, 1]], r"entry \(1, 0\) is NaN"),
        (np.ma.masked_equal([[1, 9], [1, 1]], 9), r"entry \(0, 1\) is NaN"),
        ([[1, 0], [0, np.inf]], r"entry \(1, 1\) is infinite"),
        ([[1, "x"], [0, 1]], r"entry \(0, 1\) is 'x'"),
        ([[1, None], [0, 1]], r"entry \(0, 1\) is None"),
        ([[1, 1j], [0, 1]], r"entry \(0, 1\) is 1j"),
        ([[1, 2], [3]], "ragged: row 1 has 1"),
        ([[1, 2, 3], [4, 5, 6]], r"square.*\(2, 3\)"),
        ([], "square"),
        (pd.DataFrame(FIBONACCI, ["a", "b"], ["b", "a"]), "Reorder"),
    ],
)
def test_bad_matrices_are_named(matrix, message):
    for build in (ac.MatrixModel, ac.perron, ac.period):
        with pytest.raises(ac.ModelError, match=f"^matrix.*{message}"):
            build(matrix)


@pytest.mark.parametrize(
    ("x0", "steps", "message"),
    [([1], 1, "x0 has shape"), ([1, -1], 1, "x0: entry 1"), ([1, 1], 1.5, "steps must")],
)
def test_bad_projections_are_named(x0, steps, message):
    with pytest.raises(ac.ModelError, match=message):
        ac.MatrixModel(FIBONACCI).project(x0, steps)


def test_overflow_names_a_way_round_that_works():
    model = ac.MatrixModel(FIBONACCI)
    with pytest.raises(ac.SolverError, match="overflows at step 1475.*normalise=True"):
        model.project([1, 0], 2000)
    golden = (5**0.5 - 1) / 2
    assert_allclose(model.project([1, 0], 2000, normalise=True)[-1, 0], golden, rtol=1e-14)


def test_a_model_is_immutable_and_apart_from_its_input():
    given = np.array(FIBONACCI, dtype=float)
    model = ac.MatrixModel(given)
    given[0, 0] = 9
    assert model.matrix.tolist() == FIBONACCI
    with pytest.raises(ValueError, match="read-only"):
        model.matrix[0, 0] = 9
    with pytest.raises(AttributeError, match="cannot be changed"):
        model.size = 3


def test_labels_follow_the_states():
    names = ["<b>young</b>", "$old$"]
    model = ac.MatrixModel(pd.DataFrame(FIBONACCI, names, names))
    path = pickle.loads(pickle.dumps(model.project(pd.Series([0, 1], names[::-1]), 2)))
    assert path.to_frame().to_dict("list") == {names[0]: [1, 1, 2], names[1]: [0, 1, 1]}
    assert ac.perron(model).to_frame().index.tolist() == names
    assert "<b>" not in model._repr_html_()
    assert "$old$" not in model._repr_html_()


def test_a_cycling_structure_is_announced_and_is_the_average():
    model = ac.leslie([0, 0, 6], [1 / 2, 1 / 3])
    with pytest.warns(ac.ModelWarning, match="cycles with period 3"):
        structure = model.stable_structure()
    average = model.project([6, 0, 0], 2).sum(axis=0)
    assert_allclose(structure, average / average.sum(), rtol=1e-14)
    assert_allclose(model.growth_rate(), 1, rtol=1e-15)


def test_functions_of_a_matrix_take_a_large_sparse_model():
    model = ac.MatrixModel(sparse.diags_array(np.linspace(0.1, 1.5, 300_000)))
    assert (ac.perron(model).value, ac.period(model)) == (1.5, 1)
    with pytest.raises(ac.TooLargeError):
        ac.projective_distance(model, model)
