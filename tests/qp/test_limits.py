"""Inequalities. An answer is checked against a peer, and against the optimality conditions themselves."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import sympy
from numpy.testing import assert_allclose
from references import dense, random_sparse, relative_error, seeds

import sparseeclqr as se
from sparseeclqr._core import _numeric

many_minimizers = pytest.mark.filterwarnings("ignore::sparseeclqr.RankWarning")


def assert_optimal(fit, A, b, C=None, G=None, h=None, bounds=(-np.inf, np.inf)):
    gradient = 2 * A.T @ (A @ fit.x - b) + fit.bound_multipliers
    gradient += 0 if C is None else C.T @ fit.multipliers
    if G is not None:
        gradient += G.T @ fit.inequality_multipliers
        slack = h - G @ fit.x
        assert slack.min() > -1e-10 and np.abs(slack[fit.active]).max(initial=0) < 1e-12 * (1 + np.abs(fit.x).max())
        assert fit.inequality_multipliers.min() >= 0 and not fit.inequality_multipliers[~fit.active].any()
    assert np.abs(gradient).max() < 1e-8 * (1 + np.abs(A.T @ b).max() + np.abs(A.T @ A @ fit.x).max())
    assert (fit.bound_multipliers * fit.active_bounds == np.abs(fit.bound_multipliers)).all()
    assert (
        np.abs(np.where(fit.active_bounds > 0, bounds[1], bounds[0]) - fit.x)[fit.active_bounds != 0].max(initial=0)
        < 1e-12
    )


@many_minimizers
@pytest.mark.parametrize("kind", ["plain", "weakly active", "deficient", "wide", "scaled"])
@pytest.mark.parametrize("seed", seeds(8))
def test_bounded_fits_agree_with_scipy(seed, kind):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 30))
    A = rng.standard_normal((n // 2 if kind == "wide" else 2 * n, n))
    lower, upper = rng.choice([-np.inf, -0.2, 0], n), rng.choice([np.inf, 0.1, 0.3], n)
    b = 3 * rng.standard_normal(len(A))
    if kind == "weakly active":
        b = A @ np.clip(rng.standard_normal(n), lower, upper) + A[:, 0] * (seed % 2)
    if kind == "deficient":
        A[:, n // 2 :] = A[:, : n - n // 2]
    expected = scipy.optimize.lsq_linear(A, b, (lower, upper), method="bvls", tol=1e-14, max_iter=1000)
    units, size = (10 ** rng.uniform(-5, 5, n), 1e-9) if kind == "scaled" else (1, 1)
    fit = se.lstsq(size * A / units, size * b, bounds=(lower * units, upper * units))
    assert fit.cost / size**2 == pytest.approx(2 * expected.cost, rel=1e-9, abs=1e-18)
    if kind in ("deficient", "wide"):
        assert np.linalg.norm(fit.x) <= np.linalg.norm(expected.x) + 1e-9
    else:
        assert relative_error(fit.x / units, expected.x) < 1e-8
    if kind != "scaled":
        assert_optimal(fit, A, b, bounds=(lower, upper))


@many_minimizers
@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize("seed", seeds(40))
def test_general_limits_are_met_or_proved_infeasible(seed, integers):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 15))
    A, C, G = (dense(random_sparse(rng, rows, n)) for rows in (rng.integers(1, 3 * n), n // 4, rng.integers(1, 4 * n)))
    b, d, h = (rng.standard_normal(len(M)) for M in (A, C, G))
    h += 1
    if integers:  # ties, repeated rows and corners where many limits meet
        A, b, C, d, G, h = (np.round(M) for M in (A, 3 * b, C, d, G, h))

    def feasible(hard, limits):
        return scipy.optimize.linprog(np.zeros(n), G[limits], h[limits], C[hard], d[hard], (None, None)).status == 0

    if feasible(slice(None), slice(None)):
        assert_optimal(se.lstsq(A, b, C=C, d=d, G=G, h=h), A, b, C, G, h)
    else:
        with pytest.raises(se.InfeasibleError) as caught:
            se.lstsq(A, b, C=C, d=d, G=G, h=h)
        assert not feasible(caught.value.rows, [int(name[2:-1]) for name in caught.value.names if name[0] == "G"])


def test_many_minimizers_within_bounds():
    with pytest.warns(se.RankWarning):
        fit = se.lstsq([[1, 1, 1]], [3], bounds=([2, None, None], None))
    assert relative_error(fit.x, [2, 0.5, 0.5]) < 1e-13


def test_bounds_that_leave_one_minimizer_raise_no_alarm():
    assert not se.lstsq([[1, 1]], [0], bounds=(0, None)).x.any()
    assert se.lstsq([[1, 1]], [5], bounds=scipy.optimize.Bounds(0, 1)).x.tolist() == [1, 1]


def test_equal_and_crossed_bounds():
    fit = se.lstsq(np.eye(2), [0, 5], bounds=([1, 0], [1, 2]))
    assert (fit.x.tolist(), fit.bound_multipliers.tolist()) == ([1, 2], pytest.approx([-2, 6]))
    with pytest.raises(se.InfeasibleError, match=r"the bound on x\[1\] cannot hold, by 1\.0"):
        se.lstsq(np.eye(2), [0, 0], bounds=([0, 3], 2))


def test_running_out_of_iterations_is_an_error():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((70, 60)) @ np.triu(np.ones((60, 60)))
    with pytest.raises(se.ConvergenceError, match="after 1 iterations"):
        se.lstsq(A, 30 * rng.standard_normal(70), bounds=(-0.1, 0.1), max_iterations=1)


def test_a_long_limited_row():
    n = 3000
    fit = se.lstsq(scipy.sparse.eye_array(n), np.arange(n), G=np.ones((1, n)), h=[1], bounds=(0, None))
    assert relative_error(fit.x, np.eye(n)[-1]) < 1e-10


@many_minimizers
def test_quadruped_mpc_agrees_with_piqp(data):
    piqp = pytest.importorskip("piqp")
    with np.load(data / "qp" / "QUADCMPC3.npz") as file:
        P, q, C, d, G, h, lower, upper = (file[key].astype(float) for key in ("P", "q", "A", "b", "G", "h", "lb", "ub"))
    peer = piqp.SparseSolver()
    peer.settings.eps_abs = peer.settings.eps_rel = peer.settings.eps_duality_gap_abs = (
        peer.settings.eps_duality_gap_rel
    ) = 1e-11
    sparse = scipy.sparse.csc_matrix
    peer.setup(sparse(P), q, sparse(C), d, sparse(G), None, h, lower, upper)
    assert peer.solve() == piqp.PIQP_SOLVED
    weights = P.diagonal()
    assert np.array_equal(P, np.diag(weights))
    b = -q / np.where(weights > 0, weights, np.inf)
    x = se.lstsq(np.eye(len(q)), b, weights, C=C, d=d, G=G, h=h, bounds=(lower, upper)).x
    assert x @ P @ x / 2 + q @ x == pytest.approx(peer.result.info.primal_obj, rel=1e-7, abs=1e-11)
    assert max(np.abs(C @ x - d).max(), (G @ x - h).max()) < 1e-11


@pytest.mark.parametrize("weight", [1e6, 1e10, 1e16])
def test_a_huge_multiplier_hides_no_wrong_sign(weight):
    G, h = [[0, 1, -1], [-1, -1, 0], [-1, 1, 1], [0, -1, -1]], [1, -2, -1, -2]
    assert se.lstsq(np.eye(3), [-1, -2, -2], [weight, 1, 1], G=G, h=h).x == pytest.approx([3, 1, 1], rel=1e-12)


def test_a_multiplier_that_may_have_any_size_stays_small():
    fit = se.lstsq(np.eye(3), [-1e7, -1, 2], G=[[1, 0, 2], [-2, 0, 0], [0, 0, 0], [0, 1, 2]], h=[1, 1, 0, 1])
    assert fit.x == pytest.approx([-0.5, -1, 0.75], rel=1e-12)
    assert fit.inequality_multipliers[2] <= fit.inequality_multipliers[1]


@pytest.mark.parametrize("seed", seeds(60))
def test_widely_spread_weights_agree_with_exact_enumeration(seed):
    rng = np.random.default_rng(seed)
    G, b = rng.integers(-3, 4, (5, 3)) * (rng.random((5, 3)) < 0.6), rng.integers(-5, 6, 3)
    h, weights = G @ rng.integers(-2, 3, 3) + rng.choice([0, 0, 1], 5), 10 ** rng.choice([0, 6, 12, 18], 3)
    inverse, target = sympy.diag(*weights.tolist()).inv(), sympy.Matrix(b)
    for held in itertools.chain.from_iterable(itertools.combinations(range(5), count) for count in range(4)):
        rows, values = sympy.Matrix(G).extract(held, range(3)), sympy.Matrix(h).extract(held, [0])
        if (gram := rows * inverse * rows.T).det() != 0:
            pull = gram.inv() * (rows * target - values)
            x = target - inverse * rows.T * pull
            if min([0, *pull, *(sympy.Matrix(h) - sympy.Matrix(G) * x)]) == 0:
                break
    assert se.lstsq(np.eye(3), b, weights, G=G, h=h).x == pytest.approx([float(entry) for entry in x], abs=1e-8)


@many_minimizers
def test_rounding_in_what_the_cost_achieved_is_no_conflict():
    G, h = [[-2, 2, 3], [0, 2, -1], [0, -3, 0], [0, -1, -3]], [-3, 2, 0, 2]
    assert se.lstsq([[0, 0, 1], [0, -3, 0]], [-3, 1], G=G, h=h).x == pytest.approx([0.5, 0, -2 / 3])


@pytest.mark.parametrize("seed", range(4))
def test_a_diagonal_cost_under_few_long_rows_takes_the_transposed_steps(seed, monkeypatch):
    piqp, rng, n = pytest.importorskip("piqp"), np.random.default_rng(seed), 600
    C, G = (scipy.sparse.random(30, n, 0.08, "csc", random_state=2 * seed + k) for k in range(2))
    inside, weights, b = rng.uniform(0, 1, n), 10 ** rng.uniform(-2, 2, n), rng.normal(size=n)
    d, h, upper = C @ inside, G @ inside + 0.1, np.where(rng.random(n) < 0.5, 1, np.inf)
    calls = []
    monkeypatch.setattr(_numeric, "transposed_steps", lambda *a, f=_numeric.transposed_steps: calls.append(a) or f(*a))
    fit = se.lstsq(scipy.sparse.eye(n), b, weights, C=C, d=d, G=G, h=h, bounds=(0, upper))
    peer = piqp.SparseSolver()
    peer.settings.eps_abs = peer.settings.eps_duality_gap_abs = 1e-11
    peer.settings.eps_rel = peer.settings.eps_duality_gap_rel = 0
    P = scipy.sparse.diags(2 * weights, format="csc")
    peer.setup(P, -2 * weights * b, C.sorted_indices(), d, G.sorted_indices(), None, h, np.zeros(n), upper)
    assert peer.solve() == piqp.Status.PIQP_SOLVED and 5 < len(calls) < 30
    assert_allclose(fit.x, peer.result.x, rtol=0, atol=1e-7)
