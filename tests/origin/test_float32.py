"""In float32, OK means right to 1%, a right control is not called inaccurate, and soft limits always give a control."""

import numpy as np
import pytest
import scipy.linalg
from c_programs import Board
from mpc_problems import CART_A, CART_B

import sparseeclqr as se

OK, INACCURATE = 0, 3


def change(T):
    return {se.u(range(T)): 1, se.u(range(-1, T - 1)): -1}


def beside_the_library(folder, problem, A, B, x, steps=25):
    """The status of each step of the export's closed loop, and its error."""
    mpc, u, statuses, errors = problem.mpc(), np.zeros(1), [], []
    board = Board(folder, mpc, 1, "float32")
    for _ in range(steps):
        x = np.asarray(x, np.float32).astype(float)
        right, (status, u) = mpc(x, applied=u), board(x)
        statuses.append(status), errors.append(abs(u - right)[0])
        x = A @ x + B @ u
    return np.array(statuses), np.array(errors)


@pytest.mark.parametrize(("T", "rate"), [(50, 0.0017), (30, 0.0017), (50, 0.02)])
def test_a_long_ramp_at_the_rate_limit_is_vouched_for(tmp_path, T, rate):
    steering = [[0, 10, 0, 0], [0, 0, 10 / 2.7, 0], [0, 0, -1 / 0.3, 1 / 0.3], [0, 0, 0, 0]]
    A, B = np.hsplit(scipy.linalg.expm(0.1 * np.array(steering))[:3], [3])
    problem = se.LQR(A, B, [1, 0.1, 0], 1, T, u_prev=0)
    problem.bound({se.u(range(T)): 1}, -0.6, 0.6)
    problem.bound(change(T), -rate, rate)
    statuses, errors = beside_the_library(tmp_path, problem, A, B, [2, 0, 0], steps=12)
    assert (statuses == OK).all() and errors.max() < 0.02 * rate


@pytest.mark.parametrize("softness", [{"weight": 1e6}, {"weight": 1e12}, {"price": 1e7}, {"weight": 1e5, "price": 1e9}])
def test_a_heavy_soft_limit_gives_a_control(tmp_path, softness):
    problem = se.LQR(CART_A, CART_B, [10, 1], 0.1, 20, Qf="steady")
    problem.bound({se.u(range(20)): 1}, -1, 1)
    problem.bound({se.x(range(1, 21)): [1, 0]}, -2, 2, **softness)
    statuses, errors = beside_the_library(tmp_path, problem, CART_A, CART_B, [-1.75, -1.25])
    assert set(statuses) <= {OK, INACCURATE} and errors.max() < 0.02


@pytest.mark.parametrize("goal", [10, 100, 1e4])
def test_a_far_goal_does_not_make_a_wrong_control_pass(tmp_path, goal):
    problem = se.LQR(CART_A, CART_B, [100, 1], 0.01, 15, x_ref=[goal, 0], u_prev=0)
    problem.bound(change(15), -0.2, 0.2)
    problem.bound({se.x(range(1, 16)): [0, 1]}, -1, 1, price=1e5 * goal)
    statuses, errors = beside_the_library(tmp_path, problem, CART_A, CART_B, [0, 0])
    assert set(statuses) <= {OK, INACCURATE} and errors[statuses == OK].max(initial=0) < 0.01


def test_a_state_far_from_the_origin(tmp_path):
    problem = se.LQR(CART_A, CART_B, [10, 1], 0.1, 20, Qf="steady")
    problem.bound({se.u(range(20)): 1}, -1, 1)
    problem.bound({se.x(range(1, 21)): [0, 1]}, -0.6, 0.6, price=1000, weight=100)
    board = Board(tmp_path, problem.mpc(), 1, "float32")
    board.call("set_x_ref", [1e5, 0])
    assert board([1e5 - 0.5, 0.625]) == (OK, pytest.approx([-0.25], abs=1e-4))


@pytest.mark.parametrize("start", [1e5 + 0.1, 0])
def test_a_policy_is_centred_where_it_settles(tmp_path, start):
    problem = se.LQR(CART_A, CART_B, [10, 1], 0.1, 20, x_ref=[1e5, 0], x0=[start, 0])
    policy, x = problem.solve().policy, np.array([1e5 + 0.203125, 0])
    assert Board(tmp_path, policy, 1, "float32")(x) == (OK, pytest.approx(policy.controller()(x), rel=1e-4))
