"""Many patches, on both sides of every switch of method, against dense NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from oracles import radius, random_block, seeds
from scipy import sparse
from scipy.linalg import block_diag

import aggcore as ac
from aggcore import memory


def landscape(kind, n, rng):
    """Return migration on a random network, on a ring, or on a grid with equal rates."""
    here = np.arange(n)
    far = {
        "network": rng.integers(n, size=(4, n)),
        "ring": [],
        "grid": [here + 10, here - 10],
    }[kind]
    to = np.concatenate([here + 1, here - 1, *far]) % n
    rates = np.full(to.size, 0.06) if kind == "grid" else rng.uniform(0.02, 0.1, to.size)
    moves = sparse.csr_array((rates, (to, np.resize(here, to.size))), (n, n))
    return sparse.csr_array(moves + sparse.diags_array(1 - moves.sum(axis=0)))


@pytest.mark.parametrize("deaths", ["once", "spread"])
@pytest.mark.parametrize("patches", [30, 70, 110, 260])
@pytest.mark.parametrize("kind", ["network", "ring", "grid"])
def test_every_result_agrees_with_the_dense_matrix(kind, patches, deaths):
    rng = np.random.default_rng(patches)
    P, (F, S) = landscape(kind, patches, rng), rng.uniform(0.3, 0.9, (2, 3, patches))
    model, power = ac.age_patch_model(F, S, P, 5, deaths=deaths), np.linalg.matrix_power
    births, survivors = np.zeros((2, 3, patches, 3, patches))
    for age in range(3):
        moved, s = power(P.toarray(), 5), S[age, :, None]
        births[0, :, age] = F[age, :, None] * moved
        alive = s * moved if deaths == "once" else power(s**0.2 * P.toarray(), 5)
        survivors[min(age + 1, 2), :, age] = alive
    births, survivors = (part.reshape(F.size, -1) for part in (births, survivors))
    A = births + survivors
    rate, bounds = radius(A), model.accuracy(1e-9)
    assert model.growth_rate() == pytest.approx(rate, rel=1e-11)
    assert bounds.lower - 1e-13 <= rate <= bounds.upper + 1e-13
    v, u = np.asarray(model.stable_structure()), np.asarray(model.reproductive_value())
    assert_allclose([A @ v, u @ A / u.max()], [rate * v, rate * u / u.max()], atol=1e-11)
    assert model.generation_time() == pytest.approx(rate * (u @ v) / (u @ births @ v))
    lifetime = births @ np.linalg.inv(np.eye(F.size) - survivors)
    assert model.net_reproductive_rate() == pytest.approx(radius(lifetime), rel=1e-9)
    for groups in (None, np.tile(np.arange(patches), 3)):
        assert radius(model.collapse(groups).matrix) == pytest.approx(rate, rel=1e-10)


def test_a_large_network_never_forms_its_matrix(monkeypatch):
    rng = np.random.default_rng(0)
    P, (F, S) = landscape("network", 1500, rng), rng.uniform(0.3, 0.9, (2, 3, 1500))
    model = ac.age_patch_model(F, S, P, 12)
    monkeypatch.setattr(memory, "_memory", lambda: 3e7)
    with pytest.raises(ac.TooLargeError):
        model.to_sparse()
    rate, R0, collapsed = (
        model.growth_rate(),
        model.net_reproductive_rate(),
        model.collapse(),
    )
    assert ac.age_patch_model(F / R0, S, P, 12).growth_rate() == pytest.approx(1, rel=1e-10)
    nudged = ac.age_patch_model(F * (1 + 1e-5), S, P, 12).growth_rate()
    assert model.generation_time() == pytest.approx(1e-5 * rate / (nudged - rate), rel=1e-4)
    assert collapsed.growth_rate() == pytest.approx(rate, rel=1e-10)
    assert not collapsed.perfect


@pytest.mark.parametrize("link", [1, 1e-6, 1e-14])
@pytest.mark.parametrize("kind", ["network", "ring", "grid"])
def test_the_equilibrium_of_two_landscapes_joined_by_one_link(kind, link):
    rng, n = np.random.default_rng(1), 700
    halves = [landscape(kind, n, rng) for _ in range(2)]
    flows = sparse.block_diag([half + half.T for half in halves], format="lil")
    flows[0, n] = flows[n, 0] = link
    flows.setdiag(0)
    # Equal flows both ways are in balance at these shares.
    shares = np.repeat([1, 3], n) * rng.uniform(1, 1 if kind == "grid" else 2, 2 * n)
    moves = flows.tocsr() @ sparse.diags_array(0.2 / shares)
    P = moves + sparse.diags_array(1 - moves.sum(axis=0))
    assert_allclose(ac.perron(P).right, shares / shares.sum(), rtol=1e-11)


@settings(max_examples=15)
@given(seeds)
def test_groups_that_share_a_block_reduce_as_if_each_had_its_own(seed):
    rng = np.random.default_rng(seed)
    large = [block_diag(*(random_block(rng) for _ in range(45))) for _ in range(2)]
    fast = [*large, random_block(rng), large[0], large[1].copy()]
    slow = rng.random((sum(map(len, fast)),) * 2)
    shared, apart = (
        ac.TwoScaleModel(slow, blocks, 3, conservative=False)
        for blocks in (fast, [block.tolist() for block in fast])
    )
    assert shared.aggregate().labels == apart.aggregate().labels
    assert_allclose(shared.aggregate().matrix, apart.aggregate().matrix, rtol=1e-11)
    assert_allclose(shared.matrix, slow @ np.linalg.matrix_power(block_diag(*fast), 3))


@pytest.mark.parametrize("k", [0, 1, 33, 365])
def test_many_moves_round_a_large_ring(k):
    rng = np.random.default_rng(0)
    n = 1500
    ring = sparse.csr_array((np.ones(n), (np.roll(np.arange(n), -1), np.arange(n))))
    rates, x = rng.uniform(0.5, 1.5, n), rng.random(n)
    model = ac.TwoScaleModel(sparse.diags_array(rates), [ring], k)
    assert_allclose(model.project(x, 1)[1], rates * np.roll(x, k), rtol=1e-14)


def test_a_slow_matrix_of_millions_of_entries_is_reduced_in_parts():
    rng = np.random.default_rng(0)
    slow, moves = rng.random((1200, 1200)), [[0.7, 0.1], [0.3, 0.9]]
    reduced = ac.TwoScaleModel(sparse.csr_array(slow), [moves] * 600, 5).aggregate()
    expected = slow.reshape(600, 2, 600, 2).sum(axis=1) @ [0.25, 0.75]
    assert_allclose(reduced.matrix, expected, rtol=1e-13)


@pytest.mark.parametrize("zeros", ["a barren patch", "a deadly patch", "no births"])
@pytest.mark.parametrize(("ages", "patches"), [(3, 320), (60, 50)])
def test_a_large_model_with_empty_states_has_the_rate_of_its_matrix(zeros, ages, patches):
    rng = np.random.default_rng(0)
    moves = rng.random((patches, patches))
    F, S = (
        rng.uniform(0.5, 1.5, (ages, patches)),
        rng.uniform(0.3, 0.9, (ages - 1, patches)),
    )
    {"a barren patch": F[:, 7], "a deadly patch": S[:, 7], "no births": F}[zeros][:] = 0
    moves /= moves.sum(axis=0)
    model = ac.age_patch_model(F, S, moves, 2)
    # The growth rate is the one at which discounted offspring replace their parents.
    rate, step = model.growth_rate(), moves @ moves
    if zeros == "no births":
        assert rate == model.report().growth_rate == 0
        return
    offspring, alive = np.zeros((patches, patches)), np.eye(patches)
    for fertility, survival in zip(F, [*S, 0 * S[0]], strict=True):
        alive = step @ alive / rate
        offspring += fertility[:, None] * alive
        alive = survival[:, None] * alive
    assert radius(offspring) == pytest.approx(1, abs=1e-10)


def test_a_large_cycle_that_dies_out_has_growth_rate_zero():
    ageing = sparse.diags_array(np.full(540, 0.5), offsets=-60)
    assert ac.TimeVaryingModel([ageing, 0.5 * ageing]).growth_rate() == 0


def test_the_report_finds_the_slowest_mode_of_a_long_ring():
    """Half move on at each step, so the eigenvalues are (1 + w) / 2 for the roots of unity w."""
    n = 600
    ring = sparse.csr_array((np.eye(n) + np.roll(np.eye(n), 1, axis=0)) / 2)
    report = ac.TwoScaleModel(sparse.eye_array(n), [ring], 5).report()
    assert report.blocks[0].alpha == pytest.approx(np.cos(np.pi / n), abs=1e-9)
