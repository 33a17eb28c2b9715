"""A conflict of rounding is none, so a loop that rides a limit never stops. A real conflict is named all the same."""

from typing import NamedTuple

import numpy as np
import pytest
from c_programs import Board
from numpy.testing import assert_allclose
from references import PLANTS, plant, seeds
from shifted_problems import outcome

import sparseeclqr as se

OK, INFEASIBLE, INACCURATE = 0, 2, 3
STEPS = 2000


class Ride(NamedTuple):
    """A plant whose goal is, in turn, on or behind a wall and well before it."""

    problem: se.LQR
    A: np.ndarray
    B: np.ndarray
    c: np.ndarray
    x0: np.ndarray
    goals: tuple
    entry: int
    wall: float
    motion: float

    def run(self, controller, steps=STEPS, period=150, past=1e-7):
        """``controller(x, goal)`` gives a control. The plant must come to the wall, and never be far past it."""
        x, excess = self.x0, []
        for step in range(steps):
            x = self.A @ x + self.B @ controller(x, self.goals[step // period % 2]) + self.c
            excess.append(x[self.entry] - self.wall)
        assert abs(max(excess)) <= past * self.motion + 64 * np.spacing(abs(self.wall))


def cart(seed, power):
    """It can always brake within its horizon. Its control may take a step to reach the position."""
    rng, T = np.random.default_rng(seed), 30
    dt, wall, first = rng.choice([0.05, 0.1, 0.3]), 2.0**power * (power > 0), rng.integers(2)
    A, B, size = np.array([[1, dt], [0, 1]]), np.array([[rng.choice([0, dt * dt / 2])], [dt]]), 50 * dt * dt
    goals = np.array([wall + rng.choice([0, 0.1, 3]) * size, 0]), np.array([wall - size, 0])
    problem = se.LQR(A, B, [10 ** rng.uniform(1, 3), 1], 10 ** rng.uniform(-2, 0), T, x_ref=goals[0])
    problem.bound({se.x(range(first, T + 1)): [1, 0]}, upper=wall, name="wall")
    if rng.random() < 0.7:
        problem.bound({se.u(range(T)): 1}, -1, 1)
    if rng.random() < 0.5:
        problem.bound({se.x(range(first, T + 1)): [0, 1]}, -4 * dt, 4 * dt)
    if rng.random() < 0.3:
        problem.constrain({se.x(T): [0, 1]}, 0)
    if not goals[0][0] > wall:  # a pull of nothing must still bring it there
        problem.update(Q=[1e4, 0], R=1e-3)
    return Ride(problem, A, B, np.zeros(2), np.array([wall - size, 0]), goals, 0, wall, size)


def any_plant(A, B, Q, R, rng, power, T=15):
    """The plan ends at a point of rest, so the last plan always leads to a next one."""
    n = len(A)
    rests = np.linalg.svd(np.hstack([A - np.eye(n), B]))[2][n:]
    x_rest, u_rest = np.split(rng.normal(size=len(rests)) @ rests, [n])
    entry = np.argmax(np.abs(x_rest))
    x_rest, u_rest = x_rest / x_rest[entry], u_rest / x_rest[entry]
    shift = 2.0**power * (power > 0) * np.eye(n)[entry]
    problem = se.LQR(A, B, Q + 100 * np.linalg.norm(Q, 2) * np.diag(np.eye(n)[entry]), R, T, c=shift - A @ shift)
    problem.constrain({se.x(T): np.eye(n) - A, se.u(T - 1): -B}, shift - A @ shift)
    problem.bound({se.x(range(T + 1)): np.eye(n)[entry]}, upper=shift[entry], name="wall")
    limit = 3 * np.abs(u_rest).max() + 1
    problem.bound({se.u(range(T)): 1}, -limit, limit)
    goals = shift + 3 * x_rest, shift - x_rest / 4
    return Ride(problem, A, B, shift - A @ shift, goals[1], goals, entry, shift[entry], 1.0)


def random_plant(seed, power):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 5), rng.integers(1, 3)
    A = np.eye(n) + 0.2 * rng.normal(size=(n, n))
    return any_plant(
        A / np.abs(np.linalg.eigvals(A)).max() * rng.uniform(0.8, 1),
        rng.normal(size=(n, m)),
        np.eye(n),
        0.1,
        rng,
        power,
    )


def on_a_board(folder, ride, dtype):
    board = Board(folder, ride.problem.mpc(), ride.B.shape[1], dtype)
    doubts = []

    def controller(x, goal):
        board.call("set_x_ref", goal)
        status, u = board(x)
        doubts.extend([status] * (status != OK))
        assert doubts == [INACCURATE] * len(doubts) and len(doubts) <= STEPS / 200
        return u

    return controller


@pytest.mark.parametrize("power", [0, 3, 26])
@pytest.mark.parametrize("seed", seeds(16))
@pytest.mark.parametrize("make", [cart, random_plant])
def test_mpc_never_stops(make, seed, power):
    ride = make(seed, power)
    mpc = ride.problem.mpc()
    ride.run(lambda x, goal: mpc(x, x_ref=goal))
    assert mpc._solved <= STEPS / 100 and np.isfinite(mpc.cost)


@pytest.mark.parametrize("power", [0, 26])
@pytest.mark.parametrize("seed", seeds(12))
@pytest.mark.parametrize("make", [cart, random_plant])
def test_nor_by_sweeps(make, seed, power):
    ride = make(seed, power)
    mpc = ride.problem.mpc()
    ride.run(lambda x, goal: mpc(x, x_ref=goal, A=ride.A), steps=STEPS // 2)
    stiff = ride.problem._arrays["Q"][0].max() > 1e6 * ride.problem._arrays["R"][0].max()  # the chain doubts those
    assert (stiff or mpc._solved <= STEPS / 200) and "by sweeps" in repr(mpc)


@pytest.mark.parametrize("power", [0, 20])
@pytest.mark.parametrize("name", ["darex_satellite", "darex_slow_fast", "quadrotor_20hz"])
def test_nor_on_a_public_plant(tmp_path, data, name, power):
    ride = any_plant(*plant(data, name), np.random.default_rng(PLANTS.index(name)), power, T=25)
    mpc = ride.problem.mpc()
    board = Board(tmp_path, mpc, ride.B.shape[1], "float64")

    def both(x, goal):
        """Where the tables cannot vouch for a control, the library solves in general, and the board says so."""
        board.call("set_x_ref", goal)
        (status, u), expected = board(x), mpc(x, x_ref=goal)
        statuses.append(status)
        assert_allclose(u, expected, rtol=0, atol=1e-8)
        return u

    statuses = []
    ride.run(lambda x, goal: mpc(x, x_ref=goal), period=500)
    ride.run(both, period=500)
    assert set(statuses) <= {OK, INACCURATE} and statuses.count(OK) >= 0.99 * STEPS


@pytest.mark.parametrize(("dtype", "power"), [("float64", 0), ("float64", 26), ("float32", 0), ("float32", 8)])
@pytest.mark.parametrize("seed", seeds(4))
@pytest.mark.parametrize("make", [cart, random_plant])
def test_nor_does_its_export(tmp_path, make, seed, dtype, power):
    ride = make(seed, power)
    ride.run(on_a_board(tmp_path, ride, dtype), past=1e-7 if dtype == "float64" else 2e-3)


@pytest.mark.parametrize("power", [0, 26])
@pytest.mark.parametrize("seed", seeds(4))
@pytest.mark.parametrize("make", [cart, random_plant])
def test_nor_does_a_loop_of_solves(make, seed, power):
    ride = make(seed, power)

    def controller(x, goal):
        ride.problem.update(x0=x, x_ref=goal)
        return ride.problem.solve().u[0]

    ride.run(controller, steps=60)


# ---- One verdict


def at_a_wall(wall, goal, T=8, motor=1.0):
    problem = se.LQR([[1, 0.1], [0, 1]], [0, 0.1], 1, 1, T, x_ref=[wall + goal, 0])
    problem.bound({se.u(range(T)): 1}, -motor, motor, "motor")
    problem.bound({se.x(range(1, T + 1)): [1, 0]}, upper=wall, name="wall")
    problem.bound({se.x(range(T + 1)): [0, 1]}, -0.5, 0.5, "speed")
    return problem


@pytest.mark.parametrize(("wall", "goal", "motor"), [(0, 0, 1), (0, 1, 1), (5e6, 1, 1), (0, 1e6, 1), (0, 1, 1e6)])
@pytest.mark.parametrize(
    ("state", "name"),
    [
        ([0, 4e-19], None),
        ([0, 1e-16], None),
        ([1e-17, 0], None),
        ([-3, 0.5 + 1e-11], None),
        ([1e-6, 0], "wall"),
        ([-3, 0.5 + 1e-7], "speed"),
    ],
)
def test_the_solve_the_tables_and_the_export_agree(tmp_path, wall, goal, motor, state, name):
    problem, x = at_a_wall(wall, goal, motor=motor), np.add(state, [wall, 0])
    mpc = problem.mpc()
    problem.update(x0=x)
    (solution, warned), (u, _) = outcome(problem.solve), outcome(mpc, x)
    status, exported = Board(tmp_path, mpc, 1, "float64")(x)
    assert not warned
    if name:
        assert name in solution.names and name in u.names and status == INFEASIBLE
    else:
        assert status == OK and solution.violation < 1e-10
        assert_allclose([u, exported], [solution.u[0]] * 2, rtol=0, atol=1e-8)


@pytest.mark.parametrize("offset", [0, 5e6])
def test_redundant_constraints_may_disagree_by_rounding_and_no_more(offset):
    T, path = 150, offset + 0.1 * np.arange(151)
    problem = se.LQR(1, 1, 0, 1, T, x0=offset)
    problem.constrain({se.x(range(1, T + 1)): 1}, path[1:], "path")
    strides = problem.constrain({se.x(range(1, T + 1)): 1, se.x(range(T)): -1}, 0.1, "strides")
    assert_allclose(problem.solve().u, 0.1, rtol=0, atol=1e-8)
    strides.update(rhs=0.1 + 1e-6 * (np.arange(T) == 100))
    with pytest.raises(se.InfeasibleError, match="strides"):
        problem.solve()


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(("goal", "loose"), [(100, 100), (1e4, np.inf), (1, 1e9)])
def test_neither_a_far_goal_nor_a_loose_limit_excuses_a_conflict(tmp_path, dtype, goal, loose):
    problem = se.LQR(1, 1, 1, 1, 5, x0=0.15, x_ref=goal, u_prev=0)
    problem.bound({se.u(range(5)): 1}, -loose, loose)
    problem.bound({se.u(range(5)): 1, se.u(range(-1, 4)): -1}, -0.1, 0.1)
    problem.bound({se.x(range(1, 6)): 1}, upper=0, name="wall")
    assert "wall" in outcome(problem.solve)[0].names and "wall" in outcome(problem.mpc(), 0.15)[0].names
    assert Board(tmp_path, problem.mpc(), 1, dtype)([0.15])[0] == INFEASIBLE


def test_a_parked_plant_keeps_its_excuse_when_the_goal_comes_to_it():
    A, B, T = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]), 20
    problem = se.LQR(A, B, [10, 1], 0.1, T, u_prev=0)
    problem.bound({se.u(range(T)): 1}, -2, 0)
    problem.bound({se.x(range(T + 1)): [1, 0]}, upper=0)
    problem.constrain({se.x(T): [0, 1]}, 0)
    mpc, x = problem.mpc(), np.array([-0.3, 0.7])
    for step in range(900):
        x = A @ x + B @ mpc(x, x_ref=np.array([3.0 * (step < 300), 0]))
    assert np.abs(x).max() < 1e-9
