"""Limits on problems whose answers are known: shapes, huge limits, rounding in the data, and public sets."""

import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from closed_loops import masses
from references import plant, relative_error, seeds

import sparseeclqr as se

many_minimizers = pytest.mark.filterwarnings("ignore::sparseeclqr.RankWarning")
ROUNDING = 0.3 - 0.1 - 0.2
PUBLIC = [
    *("AUG2DQP", "CONT-050", "DUALC8", "HUESTIS", "KSIP", "LIPMWALK4", "LISWET7", "QBORE3D_ridge", "QE226_ridge"),
    *("QISRAEL_ridge", "QPCBLEND", "QSC205", "QSCFXM2_ridge", "QSTAIR", "STADAT3", "STCQP1", "WHLIPBAL0", "YAO"),
]


def fit_shape(y, order):
    differences = scipy.sparse.eye_array(len(y), format="csr")
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    return se.lstsq(scipy.sparse.eye_array(len(y)), y, G=-differences, h=0)


@pytest.mark.parametrize(
    ("n", "order", "level", "depth"), [(2000, 2, 1e5, 1), (1000, 4, 1, 0.02), (300, 6, 1, 0.3), (700, 3, 50, 1e-3)]
)
def test_data_of_the_wrong_shape_gives_the_polynomial_fit(n, order, level, depth):
    t = np.linspace(-1, 1, n)
    y = level - depth * np.polynomial.Legendre.basis(order)(t)
    fit = fit_shape(y, order)
    assert fit.active.all()
    assert relative_error(fit.x, np.polynomial.Legendre.fit(t, y, order - 1)(t)) < 1e-10


@pytest.mark.parametrize(("n", "order"), [(4000, 4), (1000, 6), (300, 8)])
def test_limits_that_are_broken_by_no_more_than_rounding_are_held_or_warn(n, order):
    t = np.linspace(-1, 1, n)
    y = 1 - 0.02 * np.polynomial.Legendre.basis(order)(t)
    with warnings.catch_warnings(record=True, action="always") as caught:
        x = fit_shape(y, order).x
    right = relative_error(x, np.polynomial.Legendre.fit(t, y, order - 1)(t)) < 1e-8
    assert right or se.AccuracyWarning in [each.category for each in caught]


def test_convex_regression():
    y = np.sin(2 * np.pi * np.linspace(0, 1, 1000)) + 0.1 * np.random.default_rng(0).standard_normal(1000)
    assert fit_shape(y, 2).cost == pytest.approx(145.72174306, abs=1e-8)


@pytest.mark.parametrize("seed", seeds(3))
def test_convex_regression_agrees_with_a_fit_of_hinges(seed):
    n, rng = 150 + 40 * (seed % 5), np.random.default_rng(seed)
    t = np.linspace(0, 1, n)
    y = np.cos(rng.uniform(2, 9) * t) + 0.1 * rng.standard_normal(n)
    basis = np.column_stack([np.ones(n), -np.ones(n), -t, np.maximum(t[:, None] - t[:-1], 0)])
    assert relative_error(fit_shape(y, 2).x, basis @ scipy.optimize.nnls(basis, y, maxiter=100 * n)[0]) < 1e-8


@pytest.mark.parametrize("big", [1e20, 1e150, 1e300, np.finfo(float).max])
def test_a_huge_limit_is_no_limit(big):
    fit = se.lstsq([[1, 1], [1, 2], [1, 3]], [3, 2, 0], bounds=([-big, 0], big))
    assert fit.x == pytest.approx([5 / 3, 0], abs=1e-15)
    A = np.random.default_rng(0).standard_normal((60, 130))
    tight, loose = (se.lstsq(np.vstack([A, np.eye(130)]), np.ones(190), bounds=(0.1, top)) for top in (big, None))
    assert relative_error(tight.x, loose.x) < 1e-12


def test_rounding_in_a_right_hand_side_near_zero_is_no_conflict():
    assert se.lstsq(np.eye(2), [1, 2], C=[[1, 1]], d=[ROUNDING], bounds=(0, None)).x == pytest.approx([0, 0], abs=1e-15)
    assert se.lstsq(np.eye(2), [1, 2], G=[[0, 0]], h=[ROUNDING]).x.tolist() == [1, 2]
    assert se.lstsq(np.eye(2), [1, 2], bounds=(0, [ROUNDING, 5])).x == pytest.approx([0, 2], abs=1e-15)
    assert se.lstsq(np.eye(2), [1, 2], G=[[1, 1], [-1, -1]], h=[ROUNDING, 0]).x == pytest.approx([-0.5, 0.5])


def test_a_small_conflict_is_still_one():
    for arguments in {"C": [[1, 1]], "d": [-1e-11], "bounds": (0, None)}, {"G": [[0, 0]], "h": [-1e-11]}:
        with pytest.raises(se.InfeasibleError):
            se.lstsq(np.eye(2), [1, 2], **arguments)


def test_a_huge_unknown_excuses_no_conflict_among_others():
    crossed, apart = {"bounds": ([None, 1.5], [None, 1])}, {"G": [[0, 1], [0, -1]], "h": [1, -1.0001]}
    for arguments in crossed, apart, {"G": [[0, 0]], "h": [-0.5]}:
        with pytest.raises(se.InfeasibleError):
            se.lstsq(np.eye(2), [1e15, 1], **arguments)


def test_a_conflict_names_no_constraint_that_takes_no_part():
    problem = se.LQR([[1, 0.1], [0, 1]], [0, 0.1], 1, 1, 80, x0=[0, 3])
    problem.constrain({se.x(70): 1}, 0, name="arrival")
    problem.bound({se.u(range(80)): 1}, -5, 5, name="motor")
    problem.bound({se.x(range(81)): [1, 0]}, upper=0.8, name="wall")
    with pytest.raises(se.InfeasibleError) as caught:
        problem.solve()
    assert caught.value.names == ["x0", "dynamics", "motor", "wall"]


def degenerate_program(rng):
    """Duplicate, opposite and equal-sided rows among five unknowns."""
    A, x = rng.integers(-2, 3, (rng.integers(2, 7), 5)), rng.integers(-2, 3, 5)
    G = rng.integers(-2, 3, (4, 5)) * (rng.random((4, 5)) < 0.6)
    G = np.vstack([G, G[0], -G[1], 2 * G[2]])
    h = G @ x + rng.choice([0, 0, 1], 7)
    lower, upper = x - rng.choice([0, 1, np.inf], 5), x + rng.choice([0, 2, np.inf], 5)
    return A, rng.integers(-6, 7, len(A)), G, h, lower, upper


@pytest.mark.parametrize("seed", seeds(60))
def test_degenerate_limits_give_the_same_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A, b, G, h, lower, upper = degenerate_program(rng)

    def solve(units, rows):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = se.lstsq(A / units, b, G=rows[:, None] * G / units, h=rows * h, bounds=(lower * units, upper * units))
        return fit.x / units, fit.cost, [each.category for each in caught]

    x, cost, warned = solve(np.ones(5), np.ones(7))
    other_x, other_cost, other_warned = solve(2.0 ** rng.integers(-12, 12, 5), 2.0 ** rng.integers(-12, 12, 7))
    assert other_warned == warned and other_cost == pytest.approx(cost, abs=1e-9)
    assert warned or other_x == pytest.approx(x, abs=1e-9)
    # There are many minimizers if some unknown can still move while the cost's rows keep their values.
    bounds = np.column_stack([lower, upper]).clip(-50, 50)
    extremes = [scipy.optimize.linprog(c, G, h, A, A @ x, bounds).fun for c in (*np.eye(5), *-np.eye(5))]
    assert warned == ([se.RankWarning] if np.add(extremes[:5], extremes[5:]).min() < -1e-6 else [])


def test_a_hopeless_state_gets_its_verdict_without_tracing_a_guess(monkeypatch):
    """Holding every limit that the free trajectory breaks makes dozens of conflicts, and none need be the proof."""
    monkeypatch.setattr("sparseeclqr.accuracy._solver.trace", lambda *_: pytest.fail("conflicts were traced"))
    problem = masses(6, 30, 20).problem()
    problem.update(x0=np.repeat([3.5, 10], 6))
    with pytest.raises(se.InfeasibleError) as caught:
        problem.solve()
    assert {"states", "inputs"} <= set(caught.value.names)


def test_a_sum_of_exponentials():
    s = np.arange(10, 2001, 10.0)
    b = 0.2 * np.exp(-s / 22) + 0.8 * np.exp(-s / 85) + 0.01 * np.random.default_rng(0).standard_normal(200)
    fit = se.lstsq(np.exp(-s[:, None] / np.geomspace(10, 2000, 100)), b, bounds=(0, None))
    assert fit.cost == pytest.approx(0.01780777887, abs=1e-11)


def test_the_power_plant_comes_as_near_to_rest_as_its_limits_allow(data):
    A, B, Q, R = plant(data, "darex_power_plant")
    T, x0 = 30, np.random.default_rng(3).normal(size=26)
    problem = se.LQR(A, B, Q, R, T, x0=x0)
    problem.bound({se.u(range(T)): 1}, -1, 1)
    problem.constrain({se.x(T): 1}, 0, priority=1)
    reach = np.hstack([np.linalg.matrix_power(A, T - 1 - t) @ B for t in range(T)])
    drift = np.linalg.matrix_power(A, T) @ x0
    nearest = scipy.optimize.lsq_linear(reach, -drift, (-1, 1), method="bvls", tol=1e-15, max_iter=5000)
    assert relative_error(problem.solve().u.ravel(), nearest.x) < 1e-7


def drone(unit):
    """Three torques and a thrust. The torques are given in multiples of ``unit``."""
    dt, T = 0.02, 100
    A, B = np.eye(12) + dt * np.eye(12, k=6), np.zeros((12, 4))
    A[6, 4], A[7, 3] = 9.81 * dt, -9.81 * dt
    B[8, 0], B[9:, 1:] = dt, np.diag(dt * unit / np.array([1.4e-5, 1.5e-5, 2.2e-5]))
    c = -B[:, 1:] @ np.full(3, 5e-6 / unit)
    problem = se.LQR(A, B, 1, [1, *[unit**2] * 3], T, c=c, x0=[6, -6, 0.5, 0.05, 0, 0.1, *[0] * 6])
    problem.bound({se.u(range(T)): np.eye(4)[1:]}, 0, 1e-5 / unit)
    problem.bound({se.x(range(1, T + 1)): np.eye(12)[3:5]}, -0.15, 0.15)
    return problem


def test_torques_in_tiny_units_give_the_same_flight():
    tiny, plain = drone(1).solve(), drone(1e-5).solve()
    assert relative_error(tiny.x, plain.x) < 1e-9 and np.abs(tiny.x[:, 3:5]).max() == pytest.approx(0.15, abs=1e-13)
    assert drone(1).solve("mindegree").iterations < 40  # the interior-point method, which a chain does not need


@many_minimizers
@pytest.mark.parametrize("name", PUBLIC)
def test_public_problems_meet_the_optimality_conditions(data, name):
    with np.load(data / "limits" / f"{name}.npz") as file:
        b, d, h, lower, upper, cost = (file[key] for key in ("b", "d", "h", "lower", "upper", "cost"))
        A, C, G = (
            scipy.sparse.csr_array(
                tuple(file[f"{M}_{part}"] for part in ("data", "indices", "indptr")), (len(v), len(lower))
            )
            for M, v in zip("ACG", (b, d, h), strict=True)
        )
    fit = se.lstsq(A, b, C=C, d=d, G=G, h=h, bounds=(lower, upper))
    x, z, w = fit.x, fit.inequality_multipliers, fit.bound_multipliers
    terms = [2 * A.T @ (A @ x), -2 * A.T @ b, C.T @ fit.multipliers, G.T @ z, w]
    size = max(1, np.abs(x).max())
    assert np.abs(sum(terms)).max() <= 1e-9 * max(np.abs(terms).max(), 1e-3 * (abs(G).T @ z).max())
    assert np.abs(C @ x - d).max(initial=0) <= 1e-9 * size and (G @ x - h).max(initial=0) <= 1e-9 * size
    assert (z >= 0).all() and np.abs(G @ x - h)[z > 0].max(initial=0) <= 1e-9 * size
    assert ((lower <= x) & (x <= upper)).all()
    assert np.abs(np.where(w > 0, upper, lower) - x)[w != 0].max(initial=0) <= 1e-9 * size
    assert fit.cost == pytest.approx(cost, rel=1e-8)
