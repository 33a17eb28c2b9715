"""Other people's problems, from their naive guesses and from perturbed ones."""

import numpy as np
import published_problems as published
import pytest
from nonlinear_problems import feasible_and_not

import sparseeclqr as se

ALL = published.TUNED + published.UNSEEN


def require_listed_minimum(task, solution):
    cost, violation = task.judge(solution.x, solution.u, solution.duration)
    assert min(abs(cost / minimum - 1) for minimum in task.minima) < 1e-6
    assert violation < 1e-8 and solution.cost == pytest.approx(cost, rel=1e-12)


@pytest.mark.parametrize("make", ALL)
def test_with_casadi(make):
    pytest.importorskip("casadi")
    task = make()
    problem = task.build(exact=True)
    for seed in range(3):
        require_listed_minimum(task, problem.solve(*task.guess(seed, share=0.05)))


@pytest.mark.parametrize("make", ALL)
def test_with_differences_and_the_policy_follows(make):
    task = make()
    solution = task.build().solve(*task.guess())
    require_listed_minimum(task, solution)
    if make is published.narrow_lane:  # it turns on the spot in a corner, where one control holds two limits
        return
    x, u = solution.policy.rollout(solution.x[0])
    assert (
        np.abs(u - solution.u).max() < 1e-6 * np.abs(u).max() and np.abs(x - solution.x).max() < 1e-6 * np.abs(x).max()
    )


@pytest.mark.parametrize("seed", [1, 3, 6])
def test_a_multiplier_of_zero_under_the_noise_of_differences(seed):
    task = published.dipole()
    require_listed_minimum(task, task.build().solve(*task.guess(seed, share=0.05)))


@pytest.mark.parametrize(
    "make", [published.rayleigh, published.orbit_raising, published.round_thrust, published.lander]
)
def test_ipopt_stays_at_the_solution_and_has_its_multipliers(make):
    pytest.importorskip("casadi")
    task = make()
    solution = task.build(exact=True).solve(*task.guess())
    cost, x, _, multipliers = task.ipopt(solution.x, solution.u, solution.duration, barrier=1e-9)
    assert solution.cost == pytest.approx(cost, rel=1e-7) and np.abs(x - solution.x).max() < 1e-4
    name = task.parts[-1].name
    theirs = multipliers[name]
    assert np.abs(solution.multipliers(name).ravel() - theirs).max() < 1e-3 * np.abs(theirs).max()


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4, 1e-6])
@pytest.mark.parametrize(
    "make", [published.lane_change, published.fishing, published.catalyst, published.container_crane]
)
def test_a_loose_tolerance_gives_a_nearly_right_control(make, tolerance):
    task = make()
    right, loose = (task.build().solve(*task.guess(), tolerance=each).u for each in (1e-8, tolerance))
    assert (np.abs(loose - right).max(axis=0) <= 3 * tolerance * np.abs(right).max(axis=0)).all()


def test_an_objective_that_is_stated_as_a_price_leaves_no_step_of_the_dynamics_missed():
    task = published.shuttle()
    task.parts.pop(0)
    problem = task.build()
    problem.bound({se.x(task.T): [0, 1, 0, 0, 0]}, lower=10, price=1)
    solution = problem.solve(*task.guess())
    assert task.judge(solution.x, solution.u, solution.duration)[1] < 1e-8
    assert min(abs(solution.cost - 10 - minimum) for minimum in task.minima) < 1e-6


def test_limits_that_pull_against_each_other_excuse_no_other_unknown():
    """The crane's last speed is on its limit. As a function, that limit leaves the barrier no inside."""
    task = published.container_crane()
    speeds = task.parts.pop()
    problem = task.build()
    problem.bound(se.Function(lambda x: x[3:5], *speeds.keys), speeds.lower, speeds.upper)
    assert problem.solve(*task.guess()).cost == pytest.approx(task.minima[0], rel=1e-7)


@pytest.mark.parametrize("name", feasible_and_not())
def test_an_infeasible_problem_ends_soon_with_a_real_trajectory(name):
    _, task = feasible_and_not()[name]
    with pytest.raises(se.ConvergenceError, match="may be infeasible") as caught:
        task.build().solve(*task.guess(), max_iterations=100)
    best = caught.value.solution
    assert best.violation == pytest.approx(task.judge(best.x, best.u)[1]) and best.violation > 0.1
    assert np.abs(task.step(best.x[:-1].T, best.u.T).T - best.x[1:]).max() < 1e-4
    assert np.abs(best.residual(caught.value.names[0])).max() == pytest.approx(best.violation)
