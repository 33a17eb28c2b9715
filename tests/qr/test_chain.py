"""The kernel of chains: front by front against the general kernel and exact elimination, and whole under limits."""

import copy
import pickle
from fractions import Fraction

import numpy as np
import pytest
from mpc_problems import FEATURES, with_features
from numpy.testing import assert_allclose, assert_array_equal
from references import relative_error, seeds

import sparseeclqr as se
from sparseeclqr import symbolic
from sparseeclqr.qp import _optimize
from sparseeclqr.qp._chain import ChainMinimizer


def on_chain(solution):
    return isinstance(solution._optimum.minimizer, ChainMinimizer)


def in_general(problem):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_optimize, "optimize_on_chain", lambda *_: None)
        return copy.copy(problem).solve()


def random_chain(seed):
    """Of any width up to the kernel's, with every kind of weight, hard rows, and terms across time."""
    rng = np.random.default_rng(seed)
    T, n, m, normal = 9, int(rng.choice([1, 2, 3, 5, 8, 13, 21, 40])), int(rng.choice([1, 2, 4, 9, 18])), rng.normal
    root = normal(size=(T, n + m, n + m + 2))
    joint = root @ root.swapaxes(1, 2) / (n + m) + 0.1 * np.eye(n + m)
    weights = [
        {"Q": rng.uniform(0, 2, n) * (rng.random(n) < 0.7), "R": rng.uniform(0.1, 2, (T, m, 1)) * np.eye(m)},
        {"Q": joint[:, :n, :n], "R": joint[:, n:, n:]},
        {"Q": joint[:, :n, :n], "R": joint[:, n:, n:], "N": joint[:, :n, n:]},
        {"Q": root[0, :n, :1] @ root[0, :n, :1].T, "R": 1},
    ][seed % 4]
    problem = se.LQR(
        np.eye(n) + normal(size=(T, n, n)) * 0.3 / np.sqrt(n),
        normal(size=(T, n, m)) / np.sqrt(n),
        **weights,
        horizon=T,
        Qf=1,
        x0=None if seed % 4 in (1, 2) and rng.random() < 0.3 else normal(size=n),
        c=normal(size=(T, n)),
        x_ref=normal(size=n),
        u_prev=normal(size=m) if (previous := rng.random() < 0.4) else None,
    )
    if previous and n + 2 * m <= 60:
        problem.penalize({se.u(range(T)): 1, se.u(range(-1, T - 1)): -1}, weight=3)
    if rows := int(rng.integers(m)) * (rng.random() < 0.6):
        terms = {se.x(range(T)): 0.1 * normal(size=(T, rows, n)), se.u(range(T)): normal(size=(T, rows, m))}
        problem.constrain(terms, normal(size=(T, rows)))
    if rng.random() < 0.5:
        problem.constrain({se.x(T): normal(size=(min(n, 3), n))}, normal(size=min(n, 3)))
    if rng.random() < 0.4 and n <= 13:
        problem.constrain({se.x(5): normal(size=n), se.x(2): normal(size=n)}, 1)
    if rng.random() < 0.3 and n <= 21:
        problem.penalize({se.u(t): normal(size=m) for t in range(T)}, 1)
    return problem


@pytest.mark.parametrize("seed", seeds(32))
def test_each_front_is_that_of_the_general_kernel(seed, kernels):
    problem = random_chain(seed)
    solution, expected = problem.solve(), in_general(problem)
    assert on_chain(solution) and solution._optimum.minimizer._chain.kernels == kernels
    assert relative_error(solution.u, expected.u) < 1e-10 and solution.cost == pytest.approx(expected.cost, rel=1e-11)
    assert (solution.rank, solution.constraint_rank) == (expected.rank, expected.constraint_rank)
    found, right = solution.policy._data, expected.policy._data
    assert "_levels" not in vars(found)
    assert relative_error(found.gains, right.gains) < 1e-9 and relative_error(found.offsets, right.offsets) < 1e-9

    chain, (start, blocks) = solution._optimum.minimizer._chain, found._schedule.core.separators()
    for t in range(problem.horizon + 1):
        front = problem.horizon - t
        columns = right.columns_of(blocks[start[front] : start[front + 1]])
        soft, hard = (chain.passed_rows(front, each).reshape(-1, len(columns)) for each in (False, True))
        costs, constraints = (
            matrix[first[t] : first[t + 1]].toarray()[:, columns]
            for matrix, _, first in (right.costs, right.constraints)
        )
        assert len(hard) == len(constraints)
        allowed = np.linalg.svd(np.vstack([hard, 0 * soft]))[2][len(hard) :].T  # the cost-to-go counts only there
        assert np.abs(constraints @ allowed).max(initial=0) <= 1e-9 * np.abs(constraints).max(initial=0)
        assert relative_error((soft @ allowed).T @ soft @ allowed, (costs @ allowed).T @ costs @ allowed) < 1e-8


@pytest.mark.parametrize("seed", seeds(6))
def test_the_gains_are_those_of_exact_elimination(seed):
    rng, T = np.random.default_rng(seed), 4
    A, B, x0 = rng.integers(-2, 3, (2, 2)), np.array([[1, rng.integers(-2, 3)], [0, 1]]), [1, -2]
    problems = [kind(A, B, [[2, 1], [1, 1]], 1, T, x0=x0) for kind in (se.LQR, symbolic.LQR)]
    for problem in problems:
        problem.constrain({se.x(T): [1, 1]}, 3)
        problem.constrain({se.u(3): [1, 0], se.x(1): [0, 2]}, 1)
    solution, exact = (problem.solve() for problem in problems)
    assert on_chain(solution)
    x = [np.array(x0, float)]
    for t in range(T):
        assert_allclose(solution.u[t], np.array(exact.u[t], float).ravel(), rtol=0, atol=1e-12)
        x.append(A @ x[t] + B @ solution.u[t])
    for key, gain in exact.policy.gains(0).items():
        assert_allclose(solution.policy.gains(0)[key], np.array(gain, float), rtol=0, atol=1e-12)
    assert_allclose(solution.x, x, rtol=0, atol=1e-12)


@pytest.mark.parametrize("feature", [name for name in FEATURES if name not in ("redundant rows", "equal sides")])
def test_limits_on_the_chain_give_the_general_result(feature, kernels):
    problem, A, B, x, disturbances = with_features([feature])
    for disturbance in disturbances[:4]:
        problem.update(x0=x)
        solution, expected = problem.solve(), in_general(problem)
        assert on_chain(solution) and solution.cost == pytest.approx(expected.cost, rel=1e-11)
        assert_allclose(solution.u, expected.u, rtol=0, atol=1e-11)
        assert solution.violation < 1e-14 and np.abs(solution.u).max() <= 0.4
        x = A @ x + B @ solution.u[0] + disturbance
    assert problem.solve().iterations == 0
    assert_allclose(solution.policy.rollout(solution.x[0])[1], solution.u, rtol=0, atol=1e-10)


def test_the_multipliers_under_limits_balance_the_cost():
    problem, _, _, x, _ = with_features(["terminal", "weight and price"])
    problem.update(x0=x)
    solution, expected = problem.solve(), in_general(problem)
    assert on_chain(solution) and solution.constraint_rank == expected.constraint_rank
    for name in ("motor", "constraint 0", "bound 1"):
        assert_allclose(solution.multipliers(name), expected.multipliers(name), rtol=0, atol=1e-10)
        assert_array_equal(solution.active(name), expected.active(name))
    assert_allclose(solution.costates, expected.costates, rtol=0, atol=1e-10)


@pytest.mark.parametrize("feature", ["redundant rows", "equal sides"])
def test_what_the_chain_cannot_take_goes_to_the_general_engine(feature):
    problem, _, _, x, _ = with_features([feature])
    problem.update(x0=x)
    solution = problem.solve()
    assert not on_chain(solution)
    assert_array_equal(solution.u, in_general(problem).u)


def test_a_stiff_weight_is_left_to_the_careful_kernel():
    problem = se.LQR([[1, 0.1], [0, 1]], [0, 0.1], 1, 1, 20, Qf=1e20, x0=[1, 0])
    assert not on_chain(problem.solve())
    problem.update(Qf=1e6)
    assert on_chain(problem.solve())


def test_the_offsets_keep_their_digits_under_a_start_that_dwarfs_them():
    problem = se.LQR([[0.9, 0.1], [0, 0.8]], [0, 0.1], 1, 1, 20, x_ref=[1, 0], x0=0)
    near = problem.solve().policy.k
    problem.update(x0=[1e12, -1e12])
    far = problem.solve()
    assert on_chain(far) and relative_error(far.policy.k, near) < 1e-14


def test_a_solution_outlives_the_chain_that_its_problem_replaces():
    problem = random_chain(1)
    first, expected = problem.solve(), in_general(problem)
    pickled = pickle.loads(pickle.dumps(first))
    for scale in (2, 3):
        problem.update(A=scale / 4)
        problem.solve()
    for solution in (first, pickled):
        assert relative_error(solution.policy.k, expected.policy.k) < 1e-9
        assert relative_error(solution.multipliers(), expected.multipliers()) < 1e-9


@pytest.mark.parametrize("growth, T, start", [(2, 45, 1), (1.1, 300, 1), (0.9, 5, 1e13)])
def test_a_large_state_that_costs_nothing_hides_no_price_and_no_reference(growth, T, start):
    priced = se.LQR(growth, 1, 0, 1, T, x0=start)
    priced.add_linear_cost({se.u(0): 1})
    assert_allclose(priced.solve().u[0], -0.5, rtol=1e-12)
    referred = se.LQR(growth, 1, 0, 1, T, u_ref=-0.5)
    referred.constrain({se.x(0): 2}, 2 * start)
    assert_allclose(referred.solve().u, -0.5, rtol=1e-12)


@pytest.mark.parametrize("growth, T, start", [(2, 50, 1), (1.2, 250, 1), (0.9, 30, 1e16)])
@pytest.mark.parametrize("softness", [{}, {"price": 100}, {"weight": 10}])
def test_nor_a_limit_or_a_conflict(growth, T, start, softness):
    beside = se.LQR(np.diag([growth, 1]), [0, 1], [0, 1], 1, T, x0=[start, 3])
    alone = se.LQR(1, 1, 1, 1, T, x0=3)
    for problem in (beside, alone):
        problem.bound({se.u(range(T)): 1}, -1, 1, **softness)
    assert_allclose(beside.solve().u, in_general(alone).u, rtol=0, atol=1e-12)
    if not softness:
        beside.bound({se.x(1): [0, 1]}, upper=1.5)
        with pytest.raises(se.InfeasibleError):
            beside.solve()


@pytest.mark.parametrize("seed", seeds(30))
def test_a_small_fit_is_one_front_and_agrees_with_the_sparse_one(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 3, 8, 17, 64, 65, 128]))
    A, C, G = (rng.normal(size=(rows, n)) for rows in (2 * n + 3, rng.integers(n // 3 + 1), rng.integers(n // 2 + 2)))
    inside, b = rng.uniform(-0.2, 0.2, n), rng.normal(size=(len(A), 2))
    arguments = {"weights": rng.uniform(0.1, 10, len(A)), "C": C, "d": C @ inside}
    if seed % 3:
        arguments |= {"G": G, "h": G @ inside + 0.1, "bounds": (-0.25, np.where(rng.random(n) < 0.5, 0.25, np.inf))}
    if seed % 2:
        arguments["linear"] = rng.normal(size=n)
    fit, expected = se.lstsq(A, b, **arguments), se.lstsq(A, b, **arguments, ordering="natural")
    assert all(isinstance(each.minimizer, ChainMinimizer) for each in fit._optima)
    fit = pickle.loads(pickle.dumps(fit))
    for name in ("x", "cost", "multipliers", "inequality_multipliers", "bound_multipliers", "violation"):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-11, atol=1e-11)
    for name in ("rank", "constraint_rank", "redundant", "active", "active_bounds"):
        assert_array_equal(getattr(fit, name), getattr(expected, name))


@pytest.mark.parametrize("size", [1, 1e9])
def test_a_limit_on_a_row_of_zeros_may_miss_by_a_rounding_and_no_more(size):
    def fit(limit):
        return se.lstsq(np.eye(2), [size, 2 * size], G=[[0, 0], [0, 1]], h=[limit, size])

    rounded = fit(0.3 - 0.1 - 0.2)
    assert isinstance(rounded._optima[0].minimizer, ChainMinimizer)
    assert_allclose(rounded.x, size, rtol=1e-15)
    with pytest.raises(se.InfeasibleError):
        fit(-1e-8)


@pytest.mark.parametrize("start", [1e4, 1e8, 1e12, 1e16])
def test_a_large_state_leaves_no_rounding_in_the_controls_that_limits_keep_from_it(start):
    """The rate limit binds at every step, so the last state alone fixes the controls."""
    T, decay = 12, 0.9 ** np.arange(12, -1, -1)
    problem = se.LQR(0.9 * np.eye(2), [1, 1], 1, 1, T, x0=[start, 0.4])
    problem.bound({se.u(range(1, T)): 1, se.u(range(T - 1)): -1}, -0.02, 0.02)
    problem.constrain({se.x(T): [0, 1]}, 0.1)
    ramp = 0.02 * np.arange(T)
    first = (0.1 - 0.4 * decay[0] - decay[1:] @ ramp) / decay[1:].sum()
    assert_allclose(problem.solve().u[:, 0], first + ramp, rtol=0, atol=1e-12)


def test_a_small_fit_is_right_in_natural_units():
    C, d = np.array([[0, 5.3e-7], [2.4e-12, 3.1e-7]]), [-6.03e-4, -3.5269e-4]
    last = Fraction(d[0]) / Fraction(C[0, 1])
    first = (Fraction(d[1]) - Fraction(C[1, 1]) * last) / Fraction(C[1, 0])
    assert_allclose(se.lstsq(np.diag([1, 3e-4]), [1, 0], C=C, d=d).x, [float(first), float(last)], rtol=1e-10)


def heating(rng, T, R=0):
    """Its cost is linear, so only the limits determine the controls."""
    problem = se.LQR([[0.87, 0.12], [0.01, 0.985]], [0.23, 0.001], 0, R, T, x0=[19, 18], c=rng.uniform(0, 0.03, (T, 2)))
    problem.bound({se.u(range(T)): 1}, 0, 4)
    problem.bound({se.x(range(1, T + 1)): [1, 0]}, rng.choice([16, 21], T // 8).repeat(8)[:, None], 24, price=100)
    problem.add_linear_cost({se.u(range(T)): rng.uniform(0.1, 0.4, (T, 1, 1))})
    return problem


@pytest.mark.parametrize("seed", seeds(6))
def test_a_linear_program_is_solved_on_a_damped_chain(seed):
    problem = heating(np.random.default_rng(seed), 48, R=np.arange(48) % 2 * (seed % 2) / 10)
    for x0 in ([19, 18], [23, 20]):
        problem.update(x0=x0)
        solution, expected = problem.solve(), in_general(problem)
        assert on_chain(solution) and solution.cost == pytest.approx(expected.cost, rel=1e-11)
        assert_allclose(solution.u, expected.u, rtol=0, atol=1e-10)
        assert_allclose(solution.multipliers("bound 0"), expected.multipliers("bound 0"), rtol=0, atol=1e-9)


@pytest.mark.parametrize("prices", [[1, 1], [0, 1], [0, 0]])
def test_damping_hides_no_tie(prices):
    """Two heaters at the same price, or one for nothing."""
    problem = se.LQR(0.9, [[1, 1]], 0, 0, 5, x0=1)
    problem.bound({se.u(range(5)): 1}, 0, 4)
    problem.bound({se.x(range(1, 6)): 1}, lower=2, price=10)
    problem.add_linear_cost({se.u(range(5)): prices})
    with pytest.warns(se.RankWarning):
        assert not on_chain(problem.solve())


def test_nor_a_cost_that_falls_without_end():
    problem = se.LQR(0.9, [[1, 1]], 0, 0, 5, x0=1)
    problem.bound({se.u(range(5)): [1, 0]}, 0, 4)
    problem.add_linear_cost({se.u(range(5)): [1, 1e-6]})
    with pytest.raises(se.UnboundedError):
        problem.solve()


def test_a_long_chain_replans_from_its_last_checkpoint():
    T = 12_000
    problem = se.LQR([[1, 0.1], [0, 1]], [0, 0.1], 1, 1, T, x0=[1, 0])
    problem.solve()
    problem.constrain({se.x(100): [1, 0]}, 0.5)
    solution = problem.solve()
    assert on_chain(solution) and 100 < solution.refactorized <= 102 + 64
    assert_allclose(solution.u, in_general(problem).u, rtol=0, atol=1e-12)
