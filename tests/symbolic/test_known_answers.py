"""Small problems whose exact answers are known."""

import numpy as np
import pytest
from sympy import Matrix, Rational

from sparseeclqr import symbolic
from sparseeclqr._errors import InfeasibleError, RankWarning
from sparseeclqr.policy._keys import u, x

CART = {"A": [[1, 1], [0, 1]], "B": [[0], [1]], "Q": 0, "R": 1, "x0": [1, 0]}


def graph_of(soft, hard=()):
    """A graph with a scalar block for each column of the rows [A|b]."""
    graph = symbolic.FactorGraph()
    for rows, add in ((soft, graph.add_cost), (hard, graph.add_constraint)):
        for *entries, rhs in rows:
            add(dict(enumerate(entries)), rhs)
    return graph


def flat(columns):
    return [entry for column in columns for entry in column]


def over(denominator, *numerators):
    return [Rational(numerator, denominator) for numerator in numerators]


@pytest.mark.parametrize(
    ("soft", "hard", "answer", "cost", "constraint_rank"),
    [
        ([[1, 0, 0, 1], [0, 1, 0, 2], [0, 0, 1, 6]], [[1, 1, 1, 3]], [-1, 0, 4], 12, 1),
        ([[1e9, 1e9, 3e9], [1, -1, 1]], [], [2, 1], 0, 0),
        ([[1, 0, 1], [0, 1, 0]], [[1e-12, 1e-12, 3e-12]], [2, 1], 2, 1),
        (np.eye(3, 4), [[1, 1, 0, 1], [0, 1, 1, 2], [1, 2, 1, 3], [2, 2, 0, 2]], [0, 1, 1], 2, 2),
        ([], [[1, 0, 0.1], [0, 1, 0.2], [1, 1, 0.3]], over(10, 1, 2), 0, 2),
        ([[1, 0, 1], [0, 1, 1]], [[1, 2, 2]], over(5, 4, 3), Rational(1, 5), 1),
        ([[1, 0, 1], [0, 1, 3]], [[1, -1, 0]], [2, 2], 2, 1),
        (np.c_[np.eye(6), 1:7], [[1] * 6 + [0]], over(2, -5, -3, -1, 1, 3, 5), Rational(147, 2), 1),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_least_squares(soft, hard, answer, cost, constraint_rank, direction):
    keys = range(len(answer))
    result = graph_of(soft, hard).solve(keys[::direction])
    assert flat(result[key] for key in keys) == answer
    assert (result.cost, result.rank, result.constraint_rank) == (cost, len(answer), constraint_rank)


def test_tiny_hard_pivot():
    result = graph_of([[1, 0, 1], [0, 1, 2]], [[1e-8, 1, 1]]).solve()
    assert [float(result[0][0]), float(result[1][0])] == [0.9999999899999999, 0.9999999900000001]


@pytest.mark.parametrize(
    ("hard", "rows", "conflict"),
    [([[1, 1, 1], [1, 0, 7], [2, 2, 3]], [0, 2], Rational(1, 2)), ([[1, 1, 1], [0, 0, 5]], [1], 5)],
)
def test_conflict_names_its_rows_and_no_others(hard, rows, conflict):
    with pytest.raises(InfeasibleError) as caught:
        graph_of([], hard).solve()
    assert (caught.value.rows, caught.value.conflict) == (rows, conflict)
    assert caught.value.names == [f"factor {row}" for row in rows]


def test_many_minimizers_give_the_least_norm():
    with pytest.warns(RankWarning, match=r"3\[0\]"):
        result = graph_of([[1, 0, 0, 0, 0], [-1, 1, 0, 0, 1], [0, 0, -1, 1, 2]]).solve()
    assert flat(result[key] for key in range(4)) == [0, 1, -1, 1]
    assert (result.rank, result.cost) == (3, 0)


def test_conditional_takes_hard_pivots_before_soft_ones():
    graph = symbolic.FactorGraph()
    graph.add_cost({"p": 1}, [1, 0])
    graph.add_cost({"q": 1}, 5)
    graph.add_constraint({"p": [1, 1], "q": -1}, 0)
    result = graph.solve(["p", "q"])
    assert result.conditional("p").gains == {"q": Matrix(over(2, -1, -1))}
    assert result.conditional("p").offset == Matrix(over(2, 1, -1))
    assert result.conditional("q").gains == {}


def test_semidefinite_weight_counts_by_its_rank():
    graph = symbolic.FactorGraph()
    graph.add_cost({"p": 1}, [5, 1, 1], weight=[[0, 0, 0], [0, 1, 2], [0, 2, 4]])
    with pytest.warns(RankWarning):
        result = graph.solve()
    assert (list(result["p"]), result.rank) == (over(5, 0, 3, 6), 1)


@pytest.mark.parametrize(("R", "N", "gain"), [(1, 0.5, Rational(3, 4)), (0, 0, 1)])
def test_one_step_gain(R, N, gain):
    assert flat(symbolic.LQR(1, 1, 1, R, 1, N=N, x0=1).solve().policy.K) == [gain]


def test_singular_state_weight():
    c = Matrix([1, 2, 3]) / 7
    assert symbolic.LQR(1, 1, c * c.T, 1, 1, x0=[7, 0, 0]).solve().cost == 1 + 1 / (1 + c.dot(c))


def test_time_varying_dynamics():
    solution = symbolic.LQR([[[2]], [[0.5]]], 1, 1, 1, 2, x0=1).solve()
    assert flat(solution.policy.K) == [Rational(18, 17), Rational(1, 4)]
    assert solution.cost == Rational(53, 17)


def test_terminal_constraint():
    problem = symbolic.LQR(1, 1, 1, 1, 3, Qf=0)
    problem.constrain({x(3): 1}, 1)
    policy = problem.solve().policy
    assert flat(policy.K) == over(24, 15, 16, 24)
    assert flat(policy.k) == over(24, 3, 8, 24)


@pytest.mark.parametrize(("horizon", "controls"), [(3, over(2, -1, 0, 1)), (2, [-1, 1])])
def test_cart_comes_to_rest(horizon, controls):
    problem = symbolic.LQR(**CART, horizon=horizon)
    problem.constrain({x(horizon): 1}, 0)
    solution = problem.solve()
    last = solution.policy.constraint_to_go(horizon - 1)
    assert flat(solution.u) == controls
    assert (last.keys, last.H, last.h) == ((x(horizon - 1),), Matrix([[1, 1]]), Matrix([0]))


def test_cart_cannot_stop_in_one_step():
    problem = symbolic.LQR(**CART, horizon=1)
    problem.constrain({x(1): 1}, 0, name="rest")
    with pytest.raises(InfeasibleError) as caught:
        problem.solve()
    assert caught.value.names == ["x0", "dynamics at step 0", "rest"]


def test_rollout_refuses_a_start_that_cannot_meet_the_constraints():
    problem = symbolic.LQR(**CART | {"x0": [1, -1]}, horizon=1)
    problem.constrain({x(1): 1}, 0)
    policy = problem.solve().policy
    assert flat(policy.rollout([2, -2])[1]) == [2]
    with pytest.raises(InfeasibleError, match="x0"):
        policy.rollout([1, 0])


def test_cross_time_constraint():
    problem = symbolic.LQR(1, 1, 1, 1, 3, x0=0)
    problem.constrain({x(3): 1, x(1): -1}, 1)
    solution = problem.solve()
    assert flat(solution.u) == over(11, -4, 5, 6)
    assert solution.policy.gains(2) == {x(2): Matrix([1]), x(1): Matrix([-1])}
    assert solution.policy.k[2] == Matrix([1])
    # With u[2] = 1 + x[1] - x[2], what is left is x[2]**2 + u[2]**2 + (1 + x[1])**2.
    to_go = solution.policy.cost_to_go(2)
    assert (to_go.keys, to_go.P, list(to_go.p), to_go.constant) == (
        (x(2), x(1)),
        Matrix([[2, -1], [-1, 2]]),
        [-1, 2],
        2,
    )
    with pytest.raises(ValueError, match="gains"):
        _ = solution.policy.K


def test_periodic_orbit_with_a_free_start():
    problem = symbolic.LQR(1, 1, 1, 1, 3, c=[[3], [0], [0]], Qf=0)
    problem.constrain({x(3): 1, x(0): -1}, 0)
    solution = problem.solve()
    assert (flat(solution.x), solution.cost) == (over(4, -3, 3, 0, -3), Rational(9, 2))


def test_sizes_that_vary():
    solution = symbolic.LQR([[[1], [2]], [[1, 1]]], [[[1], [0]], np.zeros((1, 0))], 0, 1, 2, Qf=1, x0=1).solve()
    assert (flat(solution.u), solution.cost) == ([Rational(-3, 2)], Rational(9, 2))
    assert [state.rows for state in solution.x] == [1, 2, 1]


def test_range_form_with_leading_axes_and_a_repeated_key():
    problem = symbolic.LQR(1, 1, 1, 1, 2, x0=0)
    problem.constrain({u(range(2)): [[[1]], [[2]]], u(0): 1}, [[4], [8]])
    assert flat(problem.solve().u) == [2, 3]


def test_paper_hopper():
    problem = symbolic.LQR([[1, 0.01], [0, 1]], [[0], [0.01]], 0.01, 0.001, 100, Qf=0, x0=[0, 0])
    problem.constrain({x(range(20, 101, 20)): 1, x(range(0, 81, 20)): -1}, [0.6, 0])
    assert float(problem.solve().cost) == pytest.approx(284.4497754152881, rel=1e-14)
