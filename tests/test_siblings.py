"""One form of each call works on every kind of model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import aggcore as ac

P, K = np.array([[0.7, 0.1], [0.3, 0.9]]), np.array([[-3.0, 1.0], [3.0, -1.0]])
LINEAR = ac.TwoScaleModel(np.diag([2.0, 1.0]), [P], 30)
MAP = ac.NonlinearModel(lambda x: x * [2, 1], lambda x: P @ x, 30, typical=[1, 1])
ODE = ac.SlowFastODE(lambda x: -x, lambda x: K @ x, 0.01, typical=[1, 1])
DELAY = ac.TwoScaleDelayModel(-np.eye(2), np.zeros((2, 2)), 1, [K], 0.01)
AGE = ac.AgeStructuredModel([1, 1], [0, 0], K, max_age=4, age_step=0.5)
VARYING, RANDOM = ac.TimeVaryingModel([LINEAR]), ac.StochasticModel([LINEAR])
MODELS = [LINEAR, VARYING, RANDOM, MAP, ODE, DELAY, AGE]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_every_model_is_locked_has_labels_and_restricts_alike(model):
    reduced = model.aggregate()
    assert model.labels is None
    for each in (model, reduced):
        with pytest.raises(AttributeError, match="cannot be changed"):
            each.labels = ("a", "b")
    y = reduced.restrict([3, 1])
    assert isinstance(y, ac.LabelledArray)
    assert_allclose(y, 4)


def test_advance_is_the_next_full_state():
    for model in (LINEAR, VARYING, MAP):
        assert_allclose(model.aggregate().advance([4]), [2, 3])
    assert_allclose(RANDOM.aggregate().advance([4], environment=0), [2, 3])


def test_the_start_is_called_x0():
    for model in (ODE, DELAY):
        assert model.solve(x0=[3, 1], times=[1]).states.sum() == pytest.approx(4 / np.e)
    density = AGE.solve(x0=[3, 1], times=[1]).states
    assert density[0, -1].sum() == pytest.approx(4 / np.e, rel=0.03)
    assert_allclose(ODE.aggregate().hyperbolicity(x0=4, times=[1]).rates, 4)


def test_a_subclass_can_add_attributes_while_it_is_built():
    class Named(ac.MatrixModel):
        def __init__(self, matrix, name):
            super().__init__(matrix)
            self.name = name

    model = Named(P, "moves")
    assert model.name == "moves"
    with pytest.raises(AttributeError):
        model.name = "other"


def test_a_sparse_matrix_cannot_be_changed_through_the_step():
    with pytest.raises(ValueError, match="read-only"):
        ac.MatrixModel(sparse.csr_array(P)).step.matrix.data[0] = 2


HUGE = ac.TwoScaleModel(np.diag([1e200, 1e200]), [P], 3)
STEEP = ac.TwoScaleModel(np.diag([1e200, 1e200]), [1e100 * P], 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: STEEP.matrix, "The full matrix overflows"),
        (lambda: STEEP.aggregate(), "The reduced matrix overflows"),
        (lambda: HUGE.envelope([1, 1], 3), "The envelope overflows at step 2"),
        (lambda: ac.TimeVaryingModel([HUGE]).product(3), "product overflows at step 2"),
        (
            lambda: ac.StochasticModel([HUGE]).simulate([1, 1], 3),
            "path overflows at step 2",
        ),
        (lambda: ac.StochasticModel([HUGE]).mean([1, 1], 3), "moment overflows at step 2"),
        (lambda: ac.StochasticModel([HUGE]).moment_matrix(2), "order 2 overflows"),
    ],
)
def test_an_overflow_is_an_error_that_says_where(call, message):
    with np.errstate(over="ignore"), pytest.raises(ac.SolverError, match=message):
        call()


@pytest.mark.parametrize("model", [VARYING, RANDOM], ids=lambda model: type(model).__name__)
def test_a_reduced_model_says_why_it_has_no_other_k(model):
    with pytest.raises(ac.ModelError, match="reduced already"):
        model.aggregate().with_k(2)
