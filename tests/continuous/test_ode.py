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
