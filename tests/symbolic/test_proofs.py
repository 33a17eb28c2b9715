"""Identities in the symbols, each of which covers every problem of its shape."""

import pytest
import sympy
from sympy.polys.matrices import DomainMatrix

from sparseeclqr import symbolic
from sparseeclqr.policy._keys import u, x


def vanishes(difference):
    return sympy.Matrix([difference]).applyfunc(sympy.cancel).is_zero_matrix


def riccati_step(*matrices):
    """The textbook gain and cost-to-go, one step before a cost-to-go P."""
    field = sympy.ZZ.frac_field(*sorted(sympy.Tuple(*matrices).free_symbols, key=str))
    A, B, Q, R, N, P = (DomainMatrix.from_Matrix(matrix).convert_to(field).to_dense() for matrix in matrices)
    cross = B.transpose() * P * A + N.transpose()
    K = (R + B.transpose() * P * B).inv() * cross
    return K.to_Matrix(), (Q + A.transpose() * P * A - cross.transpose() * K).to_Matrix()


def symmetric(letter):
    first, off, last = sympy.symbols(f"{letter}:3")
    return sympy.Matrix([[first, off], [off, last]])


def assert_riccati(A, B, Q, R, N, P, horizon):
    policy = symbolic.LQR(A, B, Q, R, horizon, Qf=P, N=N, x0=0).solve().policy
    for t in reversed(range(horizon)):
        K, P = riccati_step(A, B, Q, R, N, P)
        to_go = policy.cost_to_go(t)
        assert vanishes(policy.K[t] - K)
        assert vanishes(to_go.P - P)
        assert to_go.keys == (x(t),)
        assert policy.k[t].is_zero_matrix and to_go.p.is_zero_matrix and to_go.constant == 0


def test_scalar_gains_are_riccati():
    A, B, Q, R, N, P = (sympy.Matrix([symbol]) for symbol in sympy.symbols("a b q r n p"))
    assert_riccati(A, B, Q, R, N, P, horizon=1)
    assert_riccati(A, B, Q, R, 0 * N, Q, horizon=3)


def test_two_state_gains_are_riccati():
    """One step from any cost-to-go, which by induction is every step."""
    A, B = sympy.Matrix(2, 2, sympy.symbols("a:4")), sympy.Matrix(sympy.symbols("b:2"))
    assert_riccati(A, B, symmetric("q"), sympy.Matrix([sympy.Symbol("r")]), sympy.zeros(2, 1), symmetric("p"), 1)


def test_two_state_gains_are_riccati_over_several_steps():
    h, r = sympy.symbols("h r")
    A, B = sympy.Matrix([[1, h], [0, 1]]), sympy.Matrix([0, h])
    assert_riccati(A, B, sympy.diag(2, 1), sympy.Matrix([r]), sympy.Matrix([1, 0]), sympy.eye(2), horizon=3)


def test_offsets_and_linear_cost_minimize_the_step():
    a, b, c, q, r, goal, rest, z, v = sympy.symbols("a b c q r goal rest z v")
    policy = symbolic.LQR(a, b, q, r, 1, c=c, x_ref=goal, u_ref=rest, x0=0).solve().policy
    cost = q * (z - goal) ** 2 + r * (v - rest) ** 2 + q * (a * z + b * v + c - goal) ** 2
    (best,) = sympy.solve(cost.diff(v), v)
    to_go = policy.cost_to_go(0)
    assert vanishes(policy.k[0][0] - policy.K[0][0] * z - best)
    assert vanishes(to_go.P[0] * z**2 + 2 * to_go.p[0] * z + to_go.constant - cost.subs(v, best))


def test_cross_time_policy_meets_its_constraint_from_every_start():
    h, stride, p, v = sympy.symbols("h stride p v")
    problem = symbolic.LQR([[1, h], [0, 1]], [[0], [h]], 1, 1, 6, x0=[0, 0])
    problem.constrain({x(range(3, 7, 3)): 1, x(range(0, 4, 3)): -1}, [stride, 0])
    policy = problem.solve().policy
    states, _ = policy.rollout([p, v])
    assert not policy.markov
    assert policy.constraint_to_go(0).H.rows == 0
    for t in (0, 3):
        assert vanishes(states[t + 3] - states[t] - sympy.Matrix([stride, 0]))


def test_cross_time_policy_is_optimal_from_every_start():
    a, start, gap, multiplier, *controls = sympy.symbols("a start gap multiplier u:3")
    states = [start]
    for control in controls:
        states.append(a * states[-1] + control)
    lagrangian = sum(value**2 for value in states + controls) + multiplier * (states[3] - states[1] - gap)
    unknowns = [*controls, multiplier]
    (best,) = sympy.linsolve([lagrangian.diff(unknown) for unknown in unknowns], unknowns)

    problem = symbolic.LQR(a, 1, 1, 1, 3, x0=0)
    problem.constrain({x(3): 1, x(1): -1}, gap)
    _, followed = problem.solve().policy.rollout(start)
    assert vanishes(sympy.Matrix(followed) - sympy.Matrix(best[:3]))


def test_budget_policy_spends_what_is_left():
    budget, r = sympy.symbols("budget r")
    problem = symbolic.LQR(1, 1, 1, r, 3, x0=1)
    problem.constrain({u(t): 1 for t in range(3)}, budget)
    policy = problem.solve().policy
    assert {key: gain[0] for key, gain in policy.gains(2).items()} == {x(2): 0, u(1): 1, u(0): 1}
    assert policy.k[2][0] == budget


@pytest.mark.parametrize("ordering", [["p", "q"], ["q", "p"]])
def test_hard_row_is_the_limit_of_a_growing_weight(ordering):
    a, b, w = sympy.symbols("a b w")

    def solve(weight):
        graph = symbolic.FactorGraph()
        graph.add_cost({"p": 1}, 1)
        graph.add_cost({"q": 1}, b, weight=3)
        graph.add_cost({"p": a, "q": 1}, 2, weight=weight)
        result = graph.solve(ordering)
        return sympy.Matrix([result["p"][0], result["q"][0], result.cost])

    assert vanishes(solve(w).applyfunc(lambda entry: sympy.cancel(entry.subs(w, 1 / w)).subs(w, 0)) - solve(sympy.oo))
