"""Nonlinear MPC in closed loop."""

import copy
import pickle

import nonlinear_loops as loops
import numpy as np
import pytest

import sparseeclqr as se


@pytest.mark.parametrize("make", [loops.balancing, loops.slalom])
def test_each_control_is_that_of_a_fresh_solve(make):
    loop = make()
    mpc, iterations = loop.problem().mpc(), []

    def control(x, reference):
        u = loops.following(mpc)(x, reference)
        if len(iterations) % 12 == 2:
            fresh = loop.problem(sample=len(iterations))
            fresh.update(x0=x)
            plan = fresh.solve()
            assert np.abs(mpc.u - plan.u).max() < 1e-5 * np.abs(plan.u).max() and np.abs(mpc.x - plan.x).max() < 1e-4
            assert mpc.cost == pytest.approx(plan.cost, rel=1e-6) and np.array_equal(u, mpc.u[0])
        assert mpc.converged
        iterations.append(mpc.iterations)
        return u

    loop.run(control)
    assert np.mean(iterations) < 5


@pytest.mark.parametrize("most", [1, 3, 20])
def test_few_iterations_still_swing_the_pole_up(most):
    loop = loops.swinging_up()
    mpc = loop.problem().mpc(max_iterations=most)
    mpc(loop.task.x0)
    assert not mpc.converged and mpc.iterations == most
    mpc.reset()
    x, u = loop.run(loops.following(mpc))
    assert np.abs(x[-1] - [1, 0, 0, 0]).max() < 0.1 and np.abs(u).max() <= 40


def test_a_linear_plant_gets_the_linear_controller_in_one_iteration():
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    linear, problem = se.LQR(A, B, 1, 0.1, 15), se.NonlinearControl(lambda x, u: A @ x + B @ u, 15, 2, 1)
    problem.penalize({se.x(range(16)): 1})
    problem.penalize({se.u(range(15)): 1}, weight=0.1)
    for each in linear, problem:
        each.bound({se.u(range(15)): 1}, -1, 1, "motor")
        each.bound({se.x(range(1, 16)): [0, 1]}, -0.6, 0.6, price=100)
    ours, theirs, x = problem.mpc(max_iterations=1), linear.mpc(), np.array([3.0, 0.9])
    for sample in range(40):
        for each in (ours, theirs) if sample == 20 else ():
            each.update("motor", upper=0.2)
        u = ours(x)
        assert u == pytest.approx(theirs(x), abs=1e-8) and ours.converged
        x = A @ x + B @ u


def test_an_economic_objective():
    """A tank earns from its outflow, sqrt(level), and pays for its inflow squared. The best steady inflow is 1/2."""
    problem = se.NonlinearControl(lambda x, u: u - np.sqrt(x), 30, 1, 1, dt=0.2)
    problem.add_objective(se.Function(lambda x, u: u**2 - np.sqrt(x), se.x(range(30)), se.u(range(30))))
    problem.bound({se.x(range(1, 31)): 1}, lower=0.05)
    mpc, x = problem.mpc(), np.ones(1)
    for _ in range(60):
        u, x = mpc(x), mpc.x[1]
    assert mpc.converged and mpc.iterations <= 4 and u == pytest.approx(0.5, abs=0.06)


def wall():
    problem = se.NonlinearControl(np.add, 5, 1, 1)
    goal = problem.penalize(se.Function(np.sinh, se.x(range(1, 6))))
    problem.bound({se.u(range(5)): 1}, -1, 1, "motor")
    problem.bound({se.x(range(1, 6)): 1}, upper=3, name="wall")
    return problem, goal


def test_updates_stay_in_the_controller_and_a_call_that_raises_changes_nothing():
    problem, goal = wall()
    mpc = problem.mpc(max_iterations=100)
    with pytest.raises(AttributeError, match="no plan yet"):
        _ = mpc.x
    mpc.update(goal, rhs=np.sinh(2.5))
    assert mpc([2]) == pytest.approx(0.5) and problem.mpc()([2]) == -1
    for error, message, call in [
        (se.ConvergenceError, "'wall'", lambda: mpc([9])),
        (ValueError, "x must be finite", lambda: mpc([np.nan])),
        (ValueError, r"shape \(1,\)", lambda: mpc([1, 2])),
        (ValueError, "rhs must", lambda: mpc.update(goal, rhs=[1, 2])),
        (ValueError, "0 parts of the problem are named", lambda: mpc.update("dynamics", rhs=1)),
        (ValueError, "not part of the problem", lambda: mpc.update(problem.penalize({se.u(0): 1}), rhs=1)),
    ]:
        with pytest.raises(error, match=message):
            call()
        assert mpc.u[0] == pytest.approx(0.5) and mpc.converged
    for twin in copy.copy(mpc), pickle.loads(pickle.dumps(mpc)):
        twin.update("motor", upper=0.1)
        assert twin([2]) == 0.1
    assert mpc([2]) == pytest.approx(0.5)
    mpc.reset()
    assert mpc([2]) == -1


def resting_robot():
    def unicycle(x, u):
        return np.array([x[0] + 0.1 * u[0] * np.cos(x[2]), x[1] + 0.1 * u[0] * np.sin(x[2]), x[2] + 0.1 * u[1]])

    problem = se.NonlinearControl(unicycle, 20, 3, 2, x0=[0, 0, 0])
    problem.penalize({se.u(range(20)): 1}, weight=0.1)
    problem.bound({se.u(range(20)): 1}, -1, 1)
    return problem, problem.penalize({se.x(range(1, 21)): np.eye(2, 3)}, [0, 0]), unicycle


def test_a_goal_to_the_side_makes_the_last_solution_a_saddle_which_the_next_solve_leaves():
    (problem, goal, _), (fresh, same, _) = resting_robot(), resting_robot()
    problem.solve()
    goal.update([0, 2])
    same.update([0, 2])
    assert problem.solve().cost == pytest.approx(fresh.solve().cost) and fresh.solve().cost < 0.9 * 20 * 2**2


def test_a_loop_does_not_rest_on_that_saddle():
    problem, goal, unicycle = resting_robot()
    mpc, x = problem.mpc(), np.zeros(3)
    mpc(x)
    mpc.update(goal, rhs=[0, 2])
    for _ in range(100):
        x = unicycle(x, mpc(x))
    assert np.hypot(x[0], x[1] - 2) < 0.1
