"""Policies away from the solved trajectory."""

import dataclasses

import numpy as np
import pytest
from references import ORDERINGS, Control, relative_error, seeds

import sparseeclqr as se

T = 24


def with_memory(seed, budget):
    rng = np.random.default_rng(seed)
    case, normal = Control.random(rng, T), rng.standard_normal
    case.constraints = [
        ({se.x(16): normal((2, 3)), se.x(3): normal((2, 3)), se.u(5): normal((2, 2))}, normal(2)),
        ({se.x(20): normal((1, 3)), se.u(20): normal((1, 2))}, normal(1)),
        ({se.x(T): np.eye(3), se.x(12): -np.eye(3)}, normal(3)),
    ]
    if budget:
        case.constraints += [
            ({se.u(t): normal((2, 2)) for t in range(T - 4)}, normal(2)),
            ({se.x(t): np.ones((1, 3)) / T for t in range(T - 1)}, normal(1)),
        ]
    return case, rng


every_case = pytest.mark.parametrize(("seed", "budget"), [(seed, budget) for seed in seeds(3) for budget in (0, 1)])


@every_case
def test_optimal_from_other_starts(seed, budget):
    case, rng = with_memory(seed, budget)
    policy, starts = case.problem().solve().policy, 5 * rng.standard_normal((3, 3))
    for start, x, u in zip(starts, *policy.rollout(starts), strict=True):
        best = dataclasses.replace(case, x0=start).exact()
        assert relative_error(np.append(x, u), np.append(*best[:2])) < 1e-9
        assert policy.cost_to_go(0)(start) == pytest.approx(case.cost(x, u), rel=1e-9)
    free = dataclasses.replace(case, x0=None).problem().solve().policy
    assert np.array_equal(free.k, policy.k)


@every_case
def test_optimal_after_a_kick_and_a_saturated_control(seed, budget):
    case, rng = with_memory(seed, budget)
    policy, kick = case.problem().solve().policy, rng.standard_normal(3)
    step, x, u = policy.controller(), [case.x0], []
    for t in range(T):
        u.append(step(x[t], applied=u[6] if t == 7 else None) * (0.5 if t == 6 else 1))
        x.append(case.A[t] @ x[t] + case.B[t] @ u[t] + case.c[t] + kick * (t == 8))
    with pytest.raises(ValueError, match="all 24 steps"):
        step(x[T])
    # What remains at step 9 is the same problem with the past held fixed.
    case.c[8] += kick
    case.constraints += [({se.u(t): np.eye(2)}, u[t]) for t in range(9)]
    assert relative_error(np.append(x, u), np.append(*case.exact()[:2])) < 1e-9

    values = {se.x(t): x[t] for t in range(T + 1)} | {se.u(t): u[t] for t in range(T)}
    for t in range(9, T):
        assert np.abs(policy.k[t] - sum(K @ values[key] for key, K in policy.gains(t).items()) - u[t]).max() < 1e-8
        assert np.abs(policy.constraint_to_go(t)(values)).max(initial=0) < 1e-9
        remaining = case.cost(
            np.array(x) * (np.arange(T + 1) >= t)[:, None], np.array(u) * (np.arange(T) >= t)[:, None]
        )
        assert policy.cost_to_go(t)(values) == pytest.approx(remaining, rel=1e-7)


@every_case
def test_multipliers(seed, budget):
    case, _ = with_memory(seed, budget)
    problem, multipliers = dataclasses.replace(case, constraints=[]).problem(), case.exact()[2]
    handles = [problem.constrain(*constraint) for constraint in case.constraints]
    solution = problem.solve()
    assert relative_error(solution.multipliers(), multipliers) < 1e-10
    found = np.concatenate([-solution.costates.ravel(), *map(solution.multipliers, handles)])
    assert relative_error(found, multipliers) < 1e-10
    assert solution.constraint_rank == len(multipliers)


def test_a_budget_costs_one_more_state():
    long = 5000
    problem = se.LQR(0.9, 1, 1, 1, long, x0=1)
    budget = problem.constrain({se.u(t): 1 for t in range(long)}, 7)
    problem.penalize({se.x(t): 1 / long for t in range(long + 1)}, 1, weight=100)
    assert problem.analyze().max_front == 7
    solution = problem.solve()
    assert solution.policy.rollout([3])[1].sum() == pytest.approx(7)
    assert len(solution.policy.gains(long - 1)) > long - 1
    costs = [budget.update(rhs=total) or problem.solve().cost for total in (6, 8)]
    assert (costs[0] - costs[1]) / 2 == pytest.approx(solution.multipliers(budget)[0], rel=1e-9)


def test_long_constraints_in_the_range_form():
    case, rng = with_memory(0, False)
    problem, totals = case.problem(), rng.standard_normal((2, 2))
    problem.constrain({se.u(range(t, 20, 10)): 1 for t in range(10)}, totals)
    case.constraints += [({se.u(10 * k + t): np.eye(2) for t in range(10)}, totals[k]) for k in range(2)]
    assert relative_error(problem.solve().u, case.exact()[1]) < 1e-10


def test_a_controller_says_when_the_constraints_are_out_of_reach():
    problem = se.LQR([[1, 1], [0, 1]], [0, 1], 0, 1, 2, x0=[1, 0])
    problem.constrain({se.x(2): 1})
    policy = problem.solve().policy
    step, lenient = policy.controller(), policy.controller(strict=False)
    step([1, 0]), lenient([1, 0])
    with pytest.raises(se.InfeasibleError, match="step 1"):
        step([1, -0.999])
    assert step([2, -2]) == pytest.approx(2)
    with pytest.warns(se.PolicyWarning, match="step 1"):
        assert lenient([1, -0.5]) == pytest.approx(0.5)
    problem.constrain({se.x(0): [0, 1]})
    with pytest.raises(se.InfeasibleError, match="start 1 of the batch"):
        problem.solve().policy.rollout([[3, 0], [3, 1]])


@pytest.mark.parametrize("seed", seeds(10))
def test_a_controller_raises_no_false_alarm(seed):
    rng = np.random.default_rng(seed)
    case = Control.steady(0.3 * rng.standard_normal((4, 4)), rng.standard_normal((4, 1)), 60, np.zeros(4))
    case.constraints = [({se.x(60): np.eye(4)}, 0), *(({se.x(t): np.eye(4)[:1]}, 0) for t in range(20, 25))]
    step, x = case.problem().solve().policy.controller(), rng.standard_normal(4) * 10.0 ** rng.integers(-9, 9)
    size = np.abs(x).max()
    for _ in range(60):
        x = case.A[0] @ x + case.B[0] @ step(x)
    assert np.abs(x).max() < 1e-12 * size


def test_many_minimizers_give_a_policy_that_reproduces_the_trajectory():
    with pytest.warns(se.RankWarning, match=r"u\[0\]\[0\]"):
        solution = se.LQR(2, [[1, 1]], 1, 0, 3, x0=1).solve()
    assert relative_error(solution.policy.K, np.ones((3, 2, 1))) < 1e-13
    assert relative_error(solution.policy.rollout([1])[1], solution.u) < 1e-13
    with pytest.warns(se.RankWarning):
        unstable = se.LQR(3, 1, 0, 0, 1000, x0=1).solve()
    assert np.abs(unstable.x).max() == pytest.approx(1)


def test_redundant_constraints_can_be_listed():
    problem = se.LQR(1, 1, 1, 1, 4, x0=1)
    problem.constrain({se.x(2): 1}, 3, name="there")
    problem.constrain({se.x(2): 2}, 6, name="there")
    solution = problem.solve()
    assert (solution.redundant.tolist() in ([5], [6]), solution.redundant_names) == (True, ["there"])


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_every_ordering_holds_controls_before_states_and_says_if_it_is_causal(ordering):
    problem = with_memory(0, True)[0].problem()
    order, default = problem.analyze(ordering).order, problem.solve()
    assert all(order.index(se.u(t)) < order.index(se.x(t)) for t in range(T))
    solution = problem.solve(ordering)
    assert relative_error(solution.u, default.u) < 1e-10
    if solution.has_policy:
        assert relative_error(solution.policy.k, default.policy.k) < 1e-10
    else:
        with pytest.raises(ValueError, match=r"at step \d+"):
            solution.policy  # noqa: B018


def test_explicit_orders():
    problem = se.LQR(1, 1, 1, 1, 3, x0=1)
    backwards = problem.analyze().order
    assert backwards == [se.x(3), se.u(2), se.x(2), se.u(1), se.x(1), se.u(0), se.x(0)]
    assert relative_error(problem.solve(backwards).policy.K, problem.solve().policy.K) < 1e-14
    with pytest.raises(ValueError, match=r"at step 1, the conditional of u\[1\] depends on x\[2\]"):
        problem.solve([se.x(3), se.u(range(2, 0, -1)), se.x(2), se.x(1), se.u(0), se.x(0)]).policy  # noqa: B018
    with pytest.raises(ValueError, match=r"x\[0\]"):
        problem.solve(backwards[:-1])
