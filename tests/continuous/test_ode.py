import numpy as np
import pytest

import aggcore as ac

METHODS = ["LSODA", "Radau", "BDF"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_logistic_growth_follows_its_closed_form(method, unit):
    model = ac.ODEModel(lambda x: x * (1 - x / (10 * unit)), labels=["voles"])
    times = np.array([0.5, 1, 4, 9])
    solution = model.solve(unit, times, method=method)
    exact = 10 * unit / (1 + 9 * np.exp(-times))
    np.testing.assert_allclose(solution.states["voles"], exact, rtol=1e-6)
    assert solution.to_frame()["voles"].index.tolist() == times.tolist()


def test_time_zero_alone_gives_the_initial_state():
    assert ac.ODEModel(np.sin).solve([1, 2], [0]).states.tolist() == [[1, 2]]


@pytest.mark.parametrize("method", METHODS)
def test_blow_up_is_located(method):
    with pytest.raises(ac.SolverError, match=r"stopped at t = 0\.(5|4999\d*),"):
        ac.ODEModel(lambda x: x**2).solve(2, [0.1, 1], method=method, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_edge_of_the_domain_is_located_and_can_be_approached(method):
    model = ac.ODEModel(lambda x: [1, np.sqrt(2 - x[0])])
    with pytest.raises(ac.SolverError, match="t = 2, .* rate returned nan as entry 1"):
        model.solve([0, 0], [5], method=method)
    end = model.solve([0, 0], [1.9999], method=method).states[0, 1]
    assert end == pytest.approx((2**1.5 - 1e-6) * 2 / 3, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": []}, "times is empty"),
        ({"times": [0, 2, 1]}, "entry 2 .* does not come after"),
        ({"times": [-1, 2]}, "times: entry 0 is negative"),
        ({"x0": [np.inf]}, "x0: entry 0 is infinite"),
        ({"x0": [-1]}, "t = 0, .* rate returned nan"),
        ({"rtol": 1e-20}, "rtol must be at least"),
        ({"atol": 0}, "atol must be a finite number above 0"),
        ({"method": "Euler"}, "method must be one of"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ac.ModelError, match=message):
        ac.ODEModel(np.sqrt).solve(**{"x0": [1], "times": [1]} | options)


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
def test_a_population_that_crashes_recovers(size):
    model = ac.ODEModel(lambda x: [x[0] * (x[1] - 10), 1])
    found = model.solve([size, 0], [10, 20]).states[:, 0]
    np.testing.assert_allclose(found, size * np.exp([-50, 0]), rtol=1e-5)


def test_a_deep_predator_prey_cycle_keeps_its_first_integral():
    model = ac.ODEModel(lambda x: [x[0] * (1 - x[1]), 0.1 * x[1] * (x[0] - 1)])
    prey, predator = np.array(model.solve([1, 8], [0, 30, 80, 100]).states).T
    integral = 0.1 * (prey - np.log(prey)) + predator - np.log(predator)
    np.testing.assert_allclose(integral, 8.1 - np.log(8), rtol=1e-5)


@pytest.mark.parametrize("atol", [None, [1, 1e-22]])
def test_a_variable_that_starts_at_zero_has_units_of_its_own(atol):
    model = ac.ODEModel(lambda x: [0, 1e-18 * x[0] - 5 * x[1]])
    found = model.solve([1e9, 0], [0.3], atol=atol).states[0, 1]
    np.testing.assert_allclose(found, 2e-10 * (1 - np.exp(-1.5)), rtol=1e-6)


@pytest.mark.parametrize("method", ["LSODA", "BDF"])
def test_decay_into_round_off_neither_stalls_nor_warns(method):
    model = ac.ODEModel(lambda x: [1 - x[0], 1 - x[0] - x[1]])
    found = model.solve([0, 1], [10, 100], method=method).states[:, 1]
    np.testing.assert_allclose(found, [11 * np.exp(-10), 0], rtol=1e-5, atol=1e-12)


def test_a_variable_that_is_all_round_off_is_reported():
    model = ac.ODEModel(lambda x: [np.cos(x[0]) + 2, (x[0] + 0.1) - x[0] - 0.1])
    with pytest.warns(ac.ModelWarning, match="Variable 1 comes too close to 0"):
        model.solve([0.1, 0], [100])
