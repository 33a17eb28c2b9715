"""Convex problems whose optimum is hard to reach: prices that cancel, levels with no interior, and lost plants."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
from references import plant, relative_error, seeds
from shifted_problems import outcome

import sparseeclqr as se


def fit_by_prices(X, y, above, below):
    """The result, and whether it warned of a tie."""
    graph = se.FactorGraph()
    graph.bound({"v": X}, lower=y, price=above)
    graph.bound({"v": X}, upper=y, price=below)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = graph.solve()
    assert all(each.category is se.RankWarning for each in caught)
    return result, bool(caught)


@pytest.mark.parametrize("level", ["1/10", "1/3", "1/2", "7/10", "4/5", "999/1000"])
@pytest.mark.parametrize(("n", "repeats"), [(5, 1), (10, 1), (30, 1), (30, 4), (1000, 1)])
def test_a_quantile_is_the_least_of_those_that_tie(n, repeats, level):
    y, place = 1.0 + np.arange(n) // repeats, Fraction(level) * n
    low, high = y[int(np.ceil(place)) - 1], y[int(place)]
    result, tied = fit_by_prices(np.ones((n, 1)), y, float(Fraction(level)), 1 - float(Fraction(level)))
    assert result["v"] == pytest.approx([low], rel=1e-12) and tied == (low < high)


def test_prices_that_nearly_cancel_make_no_tie():
    result, tied = fit_by_prices(np.ones((5, 1)), np.arange(1.0, 6), 0.8 + 1e-10, 0.2)
    assert result["v"].tolist() == [5] and not tied


@pytest.mark.parametrize("collinear", [False, True])
@pytest.mark.parametrize("seed", seeds(20))
def test_quantile_regression_on_groups_agrees_with_highs(seed, collinear):
    rng, n, level = np.random.default_rng(seed), 20, [0.2, 0.7, 0.8, 0.9][seed % 4]
    X, y = np.column_stack([np.ones(n), np.arange(n) % 2, rng.integers(0, 3, n)]), rng.integers(-4, 9, n) / 10
    costs, bounds = np.repeat([0, level, 1 - level], [3, n, n]), [(None, None)] * 3 + [(0, None)] * (2 * n)
    least = scipy.optimize.linprog(costs, A_eq=np.hstack([X, np.eye(n), -np.eye(n)]), b_eq=y, bounds=bounds).fun
    result, tied = fit_by_prices(
        np.hstack([X, X @ rng.standard_normal((3, 2))]) if collinear else X, y, level, 1 - level
    )
    assert result.cost == pytest.approx(least, rel=1e-10) and (tied or not collinear)


def limited(A, B, T, x0, motor, *levels):
    problem = se.LQR(A, B, 1, 1, T, x0=x0)
    problem.bound({se.u(range(T)): 1}, -motor, motor)
    for priority, (rows, limit) in enumerate(levels, 1):
        problem.bound({se.x(range(1, T + 1)): rows}, -limit, limit, f"level {priority}", priority=priority)
    return problem


def least_excess(A, B, T, x0, motor, rows, limit):
    """By a bounded fit of the controls and of a value within the limits for each row. It may stop a little short."""
    m = B.shape[1]
    state, values = np.column_stack([np.zeros((len(A), m * T)), x0]), []
    for t in range(T):
        state = A @ state + B @ np.eye(m, m * T + 1, m * t)
        values.append(rows @ state)
    G = np.vstack(values)
    box, matrix = np.repeat([motor, limit], [m * T, len(G)]), np.hstack([G[:, :-1], -np.eye(len(G))])
    return np.linalg.norm(scipy.optimize.lsq_linear(matrix, -G[:, -1], (-box, box), "bvls", 1e-14, max_iter=999).fun)


@pytest.mark.parametrize("ranked", [1, 2])
@pytest.mark.parametrize(("T", "seed"), [(10, None), (20, None), (20, 1), (20, 2), (30, 3)])
def test_a_quadrotor_exceeds_its_speed_limits_as_little_as_it_can(data, T, seed, ranked):
    (A, B, _, _), levels = plant(data, "quadrotor_20hz"), [(np.eye(12)[6:9], 0.2), (np.eye(12)[:3], 0.1)]
    x0 = np.array([-2, -2, 4, 0, -2, -1, -3, -4, 1, 1, -4, 4]) / 10
    x0 = x0 if seed is None else np.random.default_rng(seed).uniform(-0.6, 0.6, 12)
    solution, _ = outcome(limited(A, B, T, x0, 0.5, *levels[:ranked]).solve)
    assert -1e-7 < solution.given_up["level 1"] - least_excess(A, B, T, x0, 0.5, *levels[0]) < 1e-9
    assert solution.violation < 1e-12 and np.abs(solution.u).max() <= 0.5 + 1e-13


def test_a_cost_that_hangs_on_the_last_digits_of_a_level_warns(data):
    """Losing 1e-10 of the first level nearly halves this cost."""
    (A, B, _, _), x0 = plant(data, "quadrotor_20hz"), np.array([-2, -2, 4, 0, -2, -1, -3, -4, 1, 1, -4, 4]) / 10
    with pytest.warns(se.AccuracyWarning):
        limited(A, B, 10, x0, 0.5, (np.eye(12)[6:9], 0.2)).solve()


@pytest.mark.parametrize("seed", seeds(8))
def test_what_a_level_achieved_takes_the_rounding_and_the_dynamics_do_not(data, seed):
    (A, B, _, _), x0 = plant(data, "ctdsx_drum_boiler"), np.random.default_rng(seed).standard_normal(9)
    free = se.LQR(A, B, 1, 1, 20, x0=x0).solve()
    levels = [(np.eye(9)[rows], 0.5 * np.abs(free.x[1:, rows]).max()) for rows in ([seed % 9, 7], [8])]
    solution, _ = outcome(limited(A, B, 20, x0, 0.7 * np.abs(free.u).max(), *levels).solve)
    assert relative_error(solution.x[:-1] @ A.T + solution.u @ B.T, solution.x[1:]) < 1e-10


@pytest.mark.parametrize(
    ("T", "x0", "price", "weight"),
    [
        (120, [0.2, 0], 1e6, 0),
        (200, [0.2, 0], 1e3, 0),
        (160, [-0.36, 0.45], 1e3, 1e3),
        (300, [0.31, 0.02], 1, 0),
        (250, [0.2, 0], 0, 1e4),
    ],
)
def test_a_lost_pendulum_is_pushed_back_with_full_force(T, x0, price, weight):
    A, B, side = np.array([[1, 0.05], [0.5, 1]]), np.array([0, 0.05]), np.sign(x0[0])
    problem = se.LQR(A, B, 1, 0.1, T, x0=x0)
    problem.bound({se.u(range(T)): 1}, -1, 1)
    problem.bound({se.x(range(1, T + 1)): 1}, [-5, -0.7], [5, 0.7], price=price, weight=weight)
    solution, x = problem.solve(), np.array(x0)
    for _ in range(T):
        x = A @ x - side * B
    assert (solution.u == -side).all() and relative_error(solution.x[-1], x) < 1e-12
