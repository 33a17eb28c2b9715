"""Objectives that are no squares, free entries of the start, and a free duration."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import sparseeclqr as se

T = 20
STATES, CONTROLS = se.x(range(T)), se.u(range(T))


def cart(x, u):
    return [x[1], u[0]]


def dash(**options):
    problem = se.NonlinearControl(cart, T, 2, 1, **{"dt": 0.1, "x0": [0, 0], "free_duration": True} | options)
    problem.bound({CONTROLS: 1}, -1, 1, "motor")
    problem.constrain({se.x(T): 1}, [4, 0], "goal")
    return problem


def test_the_least_time_its_multipliers_and_its_policy():
    problem = dash()
    time = problem.add_objective({se.duration: 1})
    solution = pickle.loads(pickle.dumps(problem.solve()))
    assert [solution.duration, solution.cost, *solution.residual(time)] == pytest.approx([4, 4, 4], abs=1e-9)
    assert solution.active("motor").ravel().tolist() == [1] * 10 + [-1] * 10
    # The time is 2 sqrt(distance).
    assert [solution.multipliers("goal")[0], solution.costates[0, 0]] == pytest.approx([-0.5, -0.5])
    assert np.abs(solution.policy.rollout([0, 0])[1] - solution.u).max() < 1e-9
    assert len(se.plot.trajectory(solution, Figure().subplots(3))[0].lines) == 2


@pytest.mark.parametrize("integrator", ["rk4", "radau"])
def test_the_duration_is_a_key_like_any_other(integrator):
    """With the control held over T steps, the least effort is 12 d^2 / D^3 / (1 - 1 / T^2)."""
    problem = dash(integrator=integrator, substeps=2)
    problem.add_objective(se.Function(lambda u, time: time * (u**2 + 0.1) / T, CONTROLS, se.duration))
    best = (3 * 192 / (1 - T**-2) / 0.1) ** 0.25
    assert problem.solve().duration == pytest.approx(best, rel=1e-8)
    limit = problem.bound({se.duration: 1}, upper=7)
    assert problem.solve().multipliers(limit) == pytest.approx(0.1 * (best / 7) ** 4 - 0.1, rel=1e-7)
    problem.constrain({se.duration: 1, se.x(T): [-1, 0]}, 2)
    assert problem.solve().duration == pytest.approx(6)


def test_a_free_duration_with_a_row_across_time_and_a_soft_limit():
    problem = dash()
    problem.add_objective({se.duration: 1})
    problem.constrain({se.x(14): [0, 1], se.x(5): [0, -1]}, name="level")
    problem.bound({se.x(range(T + 1)): [0, 1]}, upper=1, price=100, name="speed")
    solution = problem.solve()
    assert solution.duration == pytest.approx(5, abs=1e-8) and solution.given_up["speed"] < 1e-8
    assert np.abs(solution.policy.rollout([0, 0])[0] - solution.x).max() < 1e-7


def test_a_quadratic_objective_gives_the_regulator_and_its_gains():
    A, B = np.array([[1, 0.1], [0.2, 1]]), np.array([[0], [0.1]])
    problem = se.NonlinearControl(lambda x, u: A @ x + B @ u, T, 2, 1, x0=[1, 0])
    problem.add_objective(se.Function(lambda x, u: (x**2).sum(axis=0) + u[0] ** 2 + x[0] * u[0], STATES, CONTROLS))
    ours, theirs = problem.solve(), se.LQR(A, B, 1, 1, T, N=[[0.5], [0]], Qf=0, x0=[1, 0]).solve()
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-12) and np.abs(ours.costates - theirs.costates).max() < 1e-7
    assert np.abs(ours.policy.K - theirs.policy.K).max() < 1e-2 * np.abs(theirs.policy.K).max()


@pytest.mark.parametrize(("objective", "size"), [(lambda u: u**4 - 2 * u**2, 1), (lambda u: -(u**2), 3), (np.cosh, 0)])
def test_a_guess_with_no_slope_ends_at_a_minimum(objective, size):
    problem = se.NonlinearControl(np.add, 5, 1, 1, x0=0)
    problem.add_objective(se.Function(objective, se.u(range(5))))
    problem.bound({se.u(range(5)): 1}, -3, 3)
    assert np.abs(np.abs(problem.solve().u) - size).max() < 1e-7


def test_an_objective_without_a_floor_is_no_success():
    problem = se.NonlinearControl(np.add, 5, 1, 1, x0=0)
    problem.add_objective({se.x(5): 1})
    with pytest.raises(se.ConvergenceError):
        problem.solve()


def test_free_entries_of_the_start():
    problem = se.NonlinearControl(cart, T, 2, 1, dt=0.1, x0=[1, None])
    problem.penalize({CONTROLS: 1})
    problem.penalize({se.x(T): [1, 0]}, 5)
    problem.penalize({se.x(0): 1}, [0, 2])
    solution = problem.solve()
    assert solution.x[0] == pytest.approx([1, 2]) and solution.costates[0] == pytest.approx([2, 0], abs=1e-9)
    assert np.abs(solution.policy.rollout([1, 2])[0] - solution.x).max() < 1e-9 and "partly free" in repr(problem)
    for x0, start in [([None, 2.5], [0, 2.5]), ([0.5, 0], [0.5, 0]), ([3, 1], [3, 1])]:
        problem.update(x0=x0)
        assert problem.solve().x[0] == pytest.approx(start, abs=1e-9)
    problem.update(x0=None)
    assert problem.solve().costates[0].tolist() == [0, 0]


def test_progress_is_printed(capsys):
    problem = dash()
    problem.add_objective({se.duration: 1})
    solution = problem.solve(callback=se.print_progress)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == solution.iterations and lines[-1].split()[:4] == ["iteration", str(len(lines)), "cost", "4"]


def test_bad_arguments():
    fixed = se.NonlinearControl(cart, T, 2, 1, dt=0.1)
    for error, message, call in [
        (ValueError, "free_duration=True", lambda: fixed.add_objective({se.duration: 1})),
        (ValueError, "one row at each position", lambda: fixed.add_objective({STATES: 1})),
        (ValueError, "need dt", lambda: dash(dt=None)),
        (ValueError, 'must be "rk4" or "radau"', lambda: dash(integrator="euler")),
        (ValueError, "substeps must be at least 1", lambda: dash(substeps=0)),
        (ValueError, "x0 must be finite", lambda: dash(x0=[None, np.nan])),
        (TypeError, "has no rhs", lambda: dash().add_objective({se.duration: 1}).update(rhs=2)),
        (TypeError, "keys made by", lambda: se.LQR(1, 1, 1, 1, 3).constrain({se.duration: 1})),
        (ValueError, "cannot have free_duration", lambda: dash().mpc()),
    ]:
        with pytest.raises(error, match=message):
            call()
