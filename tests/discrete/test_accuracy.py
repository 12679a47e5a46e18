import numpy as np
import pytest
from hypothesis import given
from hypothesis.strategies import floats, integers, sampled_from
from numpy.testing import assert_allclose
from oracles import (
    MOVES,
    P1,
    P2,
    exact_radius,
    full_matrix,
    radius,
    random_parts,
    seeds,
    two_patches,
)

import aggcore as ac


def test_errors_of_the_two_patch_model():
    accuracy, exact = two_patches(40).accuracy(), float(exact_radius(MOVES, [P1, P2], 40))
    errors = [
        accuracy.estimate - exact,
        accuracy.corrected - exact,
        accuracy.upper - accuracy.lower,
    ]
    assert [f"{abs(error):.1e}" for error in errors] == ["1.2e-06", "1.1e-10", "2.4e-05"]


@given(
    seeds,
    sampled_from([1, 2, 3, 7, 30, 201]),
    sampled_from([0.15, 0.4, 1]),
    floats(0.9, 1.1),
)
def test_bounds_enclose_the_exact_growth_rate(seed, k, density, scale):
    slow, fast = random_parts(seed, groups=2, most=2, density=density)
    fast[0] = scale * fast[0]
    accuracy = ac.TwoScaleModel(slow, fast, k, conservative=False).accuracy()
    assert accuracy.lower <= exact_radius(slow, fast, k) <= accuracy.upper < np.inf


@given(seeds, integers(1200, 1211), sampled_from([0.15, 0.4, 1]))
def test_bounds_close_in_for_any_structure(seed, k, density):
    accuracy = ac.TwoScaleModel(
        *random_parts(seed, density=density), k, conservative=False
    ).accuracy()
    assert 0 <= accuracy.upper - accuracy.lower < 1e-8


def test_underflow_does_not_break_the_upper_bound():
    fast = [P1 / 10, P2 / 10]
    assert (
        ac.TwoScaleModel(MOVES, fast, 400).accuracy().upper
        >= exact_radius(MOVES, fast, 400)
        > 0
    )


def test_displayed_bounds_are_still_bounds():
    shown = dict(
        line.split() for line in repr(two_patches(200).accuracy()).splitlines()[1:]
    )
    assert float(shown["lower"]) <= 0.971986410662 <= float(shown["upper"])


@given(seeds, sampled_from([1e-2, 1e-5, 1e-8]), integers(1, 12))
def test_required_k_keeps_its_promise(seed, tolerance, k):
    slow, fast = random_parts(seed)
    model = ac.TwoScaleModel(slow, fast, k, conservative=False)
    found = model.required_k(tolerance)
    assert (
        abs(radius(full_matrix(slow, fast, found)) - model.aggregate().growth_rate())
        <= tolerance
    )
    assert model.with_k(found).accuracy().error_bound <= tolerance


def test_required_k_explains_a_failure():
    with pytest.raises(ac.ModelError, match="round-off"):
        two_patches(5).required_k(1e-17)
    with pytest.raises(ac.ModelError, match=r"fast\[1\] has spectral radius 1.5"):
        ac.TwoScaleModel(MOVES, [P1, 1.5 * P2], 5).required_k(1e-6)
    with pytest.raises(ac.ModelError, match="tolerance must"):
        two_patches(5).required_k(0)


def test_report_gives_each_blocks_spectrum():
    cyclic = 1.1 * np.array([[0, 2], [0.5, 0]])
    report = ac.TwoScaleModel(MOVES, [cyclic, P2], 20, groups=["<i>a", "b"]).report()
    table = report.to_frame()[["period", "radius", "radius^k", "alpha"]]
    assert_allclose(table, [[2, 1.1, 1.1**20, 0], [1, 1, 1, 0.8]], rtol=1e-12)
    assert list(report.hypotheses.values()) == [True, False, False, True]
    assert report.separated
    assert "multiplies <i>a by 6.73" in report.warnings[0]
    assert "<i>" not in report._repr_html_()


def test_report_is_quiet_only_when_the_scales_are_separated():
    assert two_patches(40).report().warnings == ()
    assert "Decline is certain" in " ".join(str(two_patches(40).report()).split())
    assert "not separated" in two_patches(3).report().warnings[0]


def test_report_sees_a_transient_that_no_eigenvalue_shows():
    conveyor = np.eye(6, k=-1)
    conveyor[-1, -1] = 1
    slow = np.zeros((6, 6))
    slow[0] = np.linspace(0.5, 1.5, 6)
    assert not ac.TwoScaleModel(slow, [conveyor], 2).report().separated
    assert ac.TwoScaleModel(slow, [conveyor], 5).report().separated


@pytest.mark.parametrize("leave", [0.01, 1e-3, 1e-5])
def test_required_k_is_the_first_k_of_a_slow_mixer(leave):
    """The bounds of two patches close steadily, so the search may skip and must come back."""
    moves = [[1 - leave, 3 * leave], [leave, 1 - 3 * leave]]
    model = ac.TwoScaleModel(np.diag([1.2, 0.8]), [moves], 1)
    k = model.required_k(1e-4)
    assert k > 100
    before, at = (model.with_k(n).accuracy().error_bound for n in (k - 1, k))
    assert at <= 1e-4 < before
    full = radius(np.diag([1.2, 0.8]) @ np.linalg.matrix_power(moves, k))
    assert abs(full - (0.75 * 1.2 + 0.25 * 0.8)) <= 1e-4
