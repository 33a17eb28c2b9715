"""Verdicts, policies, and solving again."""

import copy
import pickle
import warnings
from dataclasses import replace

import nonlinear_problems as problems
import numpy as np
import pytest
from c_programs import build_program
from matplotlib.figure import Figure

import sparseeclqr as se
from sparseeclqr.trajectory import _statement


@pytest.mark.parametrize("limited", [False, True])
def test_a_linear_problem_gives_what_lqr_gives(limited):
    rng, T = np.random.default_rng(0), 25
    A, B = np.eye(3) + 0.2 * rng.standard_normal((3, 3)), rng.standard_normal((3, 2))
    c, Q, mix = rng.standard_normal(3), np.eye(3) + 0.3, rng.standard_normal((1, 3))
    linear = se.LQR(A, B, Q, 0.5, T, c=c, x0=[3, -2, 1])
    problem = se.NonlinearControl(lambda x, u: A @ x + B @ u + c[:, None], T, states=3, controls=2, x0=[3, -2, 1])
    problem.penalize(se.Function(lambda x: x, se.x(range(T + 1))), weight=Q)
    problem.penalize({se.u(range(T)): 1}, weight=0.5)
    linear.constrain({se.x(20): mix, se.x(8): -mix}, 1, name="stride")
    problem.constrain(se.Function(lambda a, b: mix @ (a - b), se.x(20), se.x(8)), 1, name="stride")
    for each in (linear, problem):
        each.constrain({se.u(t): [1, 0] for t in range(T)}, 2, name="budget")
        each.bound({se.u(range(T)): 1}, -1.5 if limited else None, None, name="motor")
    ours, theirs = problem.solve(), linear.solve()
    assert ours.iterations == 1 and ours.active("motor").any() == limited
    pairs = [(ours.x, theirs.x), (ours.u, theirs.u), (ours.cost, theirs.cost), (ours.costates, theirs.costates)]
    for name in ("stride", "budget", "motor"):
        pairs += [(getattr(ours, what)(name), getattr(theirs, what)(name)) for what in ("multipliers", "residual")]
    pairs += [(ours.active("motor"), theirs.active("motor")), (ours.policy.k, theirs.policy.k)]
    for t in range(T):
        assert ours.policy.gains(t).keys() >= {se.x(t)}
        pairs += [
            (ours.policy.gains(t)[key], gain) for key, gain in theirs.policy.gains(t).items() if gain.std() > 1e-9
        ]
    for found, wanted in pairs:
        assert np.allclose(found, wanted, rtol=1e-6, atol=1e-7)


@pytest.fixture(scope="module")
def orbit():
    task = problems.orbit()
    return task, task.build().solve(*task.guess())


def closed_loop(task, step, start):
    x = [np.array(start)]
    with warnings.catch_warnings(action="ignore", category=se.PolicyWarning):
        for _ in range(task.T):
            x.append(task.step(x[-1], step(x[-1])))
    return np.array(x)


@pytest.mark.parametrize("make", problems.FIVE)
def test_the_policy_holds_the_plant_on_the_trajectory(make):
    task = make()
    solution = task.build().solve(*task.guess())
    assert np.abs(closed_loop(task, solution.policy.controller(), solution.x[0]) - solution.x).max() < 1e-7
    start = solution.x[0] + 1e-3 * np.eye(task.n)[0]
    x = closed_loop(task, solution.policy.controller(strict=False), start)
    assert np.abs(x[-1] - (start if task.x0 is None else solution.x[-1])).max() < 1e-6


def test_the_policy_remembers_and_is_saved_and_exported(orbit, tmp_path):
    task, solution = orbit
    assert not solution.policy.markov and se.x(0) in solution.policy.gains(90)
    solution.policy.save(tmp_path / "policy.npz")
    start = solution.x[0] + [0.05, 0]
    x = closed_loop(task, se.Policy.load(tmp_path / "policy.npz").controller(strict=False), start)
    assert np.abs(x[-1] - start).max() < 1e-4

    solution.policy.export_c(tmp_path, "rig")
    main = """#include <stdio.h>
        #include "rig.h"
        int main(void) {
            rig_state state;
            double x[2], u[1];
            rig_init(&state);
            while (fread(x, sizeof x, 1, stdin) && rig_step(&state, x, u) == 0) fwrite(u, sizeof u, 1, stdout);
            return 0;
        }
    """
    assert np.allclose(build_program(tmp_path, "rig", main)(solution.x[:-1]), solution.u[:, 0], rtol=0, atol=1e-5)


def test_multipliers_and_costates_are_slopes_of_the_cost():
    task = problems.parking()
    problem = replace(task, parts=task.parts[:1]).build()
    goal = problem.constrain(se.Function(lambda x: [x[0], x[1] ** 3, x[2]], se.x(50)), [1, 1, 0])
    solution, costs = problem.solve(), []
    for change in (1e-4, -1e-4):
        goal.update(rhs=[1, 1 + change, 0])
        problem.update(x0=[change, 0, 0])
        costs.append(problem.solve().cost)
    slope = solution.costates[0, 0] - solution.multipliers(goal)[1]
    assert (costs[0] - costs[1]) / 2e-4 == pytest.approx(slope, rel=1e-5)


def test_plots_mark_constraints_and_draw_no_curved_limit_as_a_straight_one():
    task = problems.obstacle()
    solution = task.build().solve(*task.guess())
    states, controls, gains = se.plot.trajectory(solution, Figure().subplots(3))
    assert len(states.lines) == 6 and np.array_equal(states.lines[1].get_ydata(), solution.x[:, 1])
    assert [line.get_ydata()[0] for line in controls.lines[2:]] == [0, 7]
    assert np.array_equal(gains.lines[0].get_ydata(), solution.policy.K[:, 0, 0])
    assert "goal" in [text.get_text() for text in states.get_legend().texts]


def test_an_infeasible_problem_names_what_stays_broken():
    task = problems.pendulum(40, torque=1)
    with pytest.raises(se.ConvergenceError, match=r"infeasible.* breaks 'upright' \(step 40\) by") as caught:
        task.build().solve()
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.names[0] == "upright" and not error.solution.has_policy
    assert error.solution.violation == pytest.approx(task.judge(error.solution.x, error.solution.u)[1])
    assert 2 < error.solution.violation < np.pi - 0.2
    with pytest.raises(ValueError, match="not a solution"):
        _ = error.solution.policy


@pytest.mark.parametrize(
    "impossible",
    [
        problems.equal("bad", lambda M, x: [x[0] ** 2], (se.x(10),), -1),
        problems.equal("bad", [[1, 0]], (se.x(0),), 1e-5),
        problems.Part("bad", None, (se.u(range(3)),), 4, 5),
    ],
)
def test_constraints_that_contradict_are_never_a_success(impossible):
    task = problems.pendulum(20)
    with pytest.raises(se.ConvergenceError, match="'bad'") as caught:
        replace(task, parts=[*task.parts[:2], impossible]).build().solve()
    assert "bad" in caught.value.names


def test_a_kink_at_the_minimum_is_never_a_false_success():
    problem = se.NonlinearControl(lambda x, u: x + u, 1, states=1, controls=1, x0=1)
    kink = se.Function(lambda x: 1 + np.abs(x), se.x(1), jacobian=lambda x: np.where(x < 0, -1.0, 1.0))
    problem.penalize(kink)
    with pytest.raises(se.ConvergenceError, match="meets the constraints") as caught:
        problem.solve()
    assert caught.value.solution.cost == pytest.approx(1, abs=1e-4) and not caught.value.names


def test_the_edge_of_a_domain_is_not_a_minimum_however_short_the_steps():
    problem = se.NonlinearControl(lambda x, u: x + u + 0 * np.sqrt(2 - x), 3, states=1, controls=1, x0=0)
    problem.penalize({se.x(range(4)): 1}, 5)
    with pytest.raises(se.ConvergenceError, match="undefined beyond"):
        problem.solve(tolerance=1e-4)


def test_crossed_limits_are_named_at_once():
    problem = problems.pendulum(20, torque=-1).build()
    with pytest.raises(se.ConvergenceError, match=r"after 0 iterations.*'motor'"):
        problem.solve()


def test_the_callback_sees_each_iteration_and_can_stop():
    task, seen = problems.orbit(), []
    solution = task.build().solve(*task.guess(), callback=seen.append)
    assert [iterate.iterations for iterate in seen] == list(range(1, solution.iterations + 1))
    assert np.array_equal(seen[-1].x, solution.x)
    assert (seen[1].cost, seen[1].violation) == pytest.approx(task.judge(seen[1].x, seen[1].u))

    def give_up(iterate):
        if iterate.iterations == 3:
            raise StopIteration

    for options, reason in [
        ({"callback": lambda iterate: iterate.iterations == 3}, "callback"),
        ({"callback": give_up}, "callback"),
        ({"max_iterations": 3}, "max_iterations is 3"),
    ]:
        with pytest.raises(se.ConvergenceError, match=f"after 3 iterations: .*{reason}") as caught:
            task.build().solve(*task.guess(), **options)
        assert np.array_equal(caught.value.solution.x, seen[2].x) and caught.value.names == ["dynamics"]


def test_a_new_start_continues_from_the_last_solution_with_no_new_analysis(monkeypatch):
    analyses, analyse = [], _statement.causal_schedule
    monkeypatch.setattr(_statement, "causal_schedule", lambda *given: analyses.append(1) or analyse(*given))
    task = problems.obstacle()
    problem = task.build()
    first = problem.solve(*task.guess())
    analyses.clear()
    assert problem.solve().iterations == 0
    moved = replace(task, x0=0.02 * np.ones(6))
    problem.update(x0=moved.x0)
    second = problem.solve()
    assert second.iterations < first.iterations and not analyses and not first.x[0].any()
    pytest.importorskip("casadi")  # a fresh solve may touch the disc at another step, so IPOPT starts from this one
    assert second.cost == pytest.approx(moved.ipopt(second.x, second.u, barrier=1e-8)[0], rel=1e-7)


def test_handles_copies_and_pickles(orbit):
    task, solution = orbit
    problem = task.build()
    wall = problem.bound(se.Function(np.square, se.x(range(100))), upper=9)
    wall.update(upper=[2.5, 9])
    twin = copy.copy(problem)
    wall.remove()
    assert problem.solve(*task.guess()).cost == solution.cost
    limited = pickle.loads(pickle.dumps(twin.solve(*task.guess())))
    assert limited.residual(wall)[:, 0].max() == pytest.approx(2.5) and limited.active(wall).max() == 1
    assert np.abs(limited.policy.rollout(limited.x[0])[0] - limited.x).max() < 1e-6

    simple = se.NonlinearControl(np.add, 3, states=1, controls=1, x0=1)
    simple.penalize(se.Function(np.sinh, se.u(range(3))))
    simple.penalize({se.x(3): 1})
    assert pickle.loads(pickle.dumps(simple)).solve().cost == simple.solve().cost
