"""``Qf="steady"`` with modes on the unit circle that no control reaches."""

import numpy as np
import pytest
import scipy.linalg
from references import relative_error, seeds

import sparseeclqr as se

CART = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])


def wave(angle):
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


SIGNALS = {
    "constant": np.eye(1),
    "constants": np.eye(3),
    "alternating": -np.eye(1),
    "ramp": CART[0],
    "parabola": scipy.linalg.expm(0.1 * np.eye(3, k=1)),
    "wave": wave(0.3),
    "slow wave and constant": scipy.linalg.block_diag(wave(0.02), 1),
    "equal waves and ramp": scipy.linalg.block_diag(wave(0.3), wave(0.3), CART[0]),
    "growing wave": np.kron(CART[0], wave(0.3)),
}


def plant(rng, kind):
    if kind == "random":
        return 0.5 * rng.standard_normal((4, 4)), rng.standard_normal((4, 2))
    return CART if kind == "cart" else (wave(0.3), CART[1])


def coordinates(rng, kind, n):
    if kind == "units":
        return np.diag(10.0 ** rng.uniform(-6, 6, n))
    turns = [np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2)]
    return np.eye(n) if kind == "own" else turns[0] * np.geomspace(1, 10, n) @ turns[1]


def disturbed(rng, signal, kind, frame, miss=0):
    """A problem whose cost is that of plain LQR in ``x - motion @ d`` and ``u - feed @ d``, and its cost-to-go."""
    (A, B), E = plant(rng, kind), SIGNALS[signal]
    (n, m), k = B.shape, len(E)
    motion, feed = rng.standard_normal((n, k)), rng.standard_normal((m, k))
    error = np.hstack([np.eye(n), -motion])
    P = error.T @ scipy.linalg.solve_discrete_are(A, B, np.eye(n), np.eye(m)) @ error
    A = np.block([[A, motion @ E - A @ motion - B @ feed], [np.zeros((k, n)), E]])
    to_user = coordinates(rng, frame, n + k)
    back = np.linalg.inv(to_user)
    error, feed = error @ back, np.hstack([np.zeros((m, n)), feed + miss]) @ back
    Q, B = error.T @ error + feed.T @ feed, to_user[:, :n] @ B
    return se.LQR(to_user @ A @ back, B, Q, 1, 2, N=-feed.T, Qf="steady", x0=to_user.sum(axis=1)), to_user, P


@pytest.mark.parametrize("frame", ["own", "mixed", "units"])
@pytest.mark.parametrize("kind", ["random", "cart", "resonant"])
@pytest.mark.parametrize("signal", SIGNALS)
def test_the_cost_is_exact_where_it_is_finite_and_refused_elsewhere(signal, kind, frame):
    for seed in seeds(2):
        problem, to_user, P = disturbed(np.random.default_rng(seed), signal, kind, frame)
        policy = problem.solve().policy
        for t in (0, 2):
            assert relative_error(to_user.T @ policy.cost_to_go(t).P @ to_user, P) < 1e-9
        with pytest.raises(ValueError, match="is infinite: no control reaches the mode of A"):
            disturbed(np.random.default_rng(seed), signal, kind, frame, miss=0.01)


def test_the_control_cancels_a_constant():
    problem = se.LQR([[0.9, 0.1], [0, 1]], [0.1, 0], [1, 0.1], 0.1, 10, N=[0, 0.1], Qf="steady", x0=[0, 1])
    assert relative_error(problem.solve().u, -np.ones((10, 1))) < 1e-12


def test_a_plant_that_is_all_disturbance():
    solution = se.LQR(1, 0, 1, 1, 2, N=1, Qf="steady", x0=3).solve()
    assert solution.u.ravel() == pytest.approx([-3, -3]) and solution.cost == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("controls", [1, 2])
def test_offset_free_control_with_a_rate_penalty_and_a_target(controls):
    A = np.block([[CART[0], CART[1]], [0, 0, 1]])
    B = np.array([[0.005, 0.01], [0.1, 0.05], [0, 0]])[:, :controls]
    solutions = []
    for T, Qf in ((3, "steady"), (600, 0)):
        problem = se.LQR(A, B, 0, 0, T, Qf=Qf, x0=[1, 0, 2], u_prev=0)
        problem.penalize({se.x(range(T + 1)): [1, 0, 0]}, 5, 10)
        problem.penalize({se.u(range(T)): 1, se.u(range(-1, T - 1)): -1})
        solutions.append(problem.solve())
    assert relative_error(solutions[0].u, solutions[1].u[:3]) < 1e-10
    assert solutions[0].cost == pytest.approx(solutions[1].cost, rel=1e-10)


def test_a_penalty_can_make_the_cost_infinite():
    problem = se.LQR([[0.9, 0.1], [0, 1]], [0.1, 0], [1, 0], 0, 3, Qf="steady", x0=[0, 1])
    handle = problem.penalize({se.u(range(3)): 1}, weight=1e-6)
    with pytest.raises(ValueError, match="eigenvalue 1, and no control brings its cost to zero"):
        problem.solve()
    handle.remove()
    assert problem.solve().u[0, 0] == pytest.approx(-1)


def test_an_infinite_cost_is_refused_at_once_even_beside_an_unseen_mode():
    with pytest.raises(ValueError, match="is infinite"):
        se.LQR(np.eye(2), [1, 0], [0, 1], 1, 2, Qf="steady")


def test_following_a_ramp_may_wait_for_the_penalty_on_the_position():
    A, speed = scipy.linalg.block_diag(CART[0], CART[0]), np.array([0, 1, 0, -1])
    problem = se.LQR(A, [0.005, 0.1, 0, 0], np.outer(speed, speed), 1, 2, Qf="steady", x0=[1, 0, 3, 1])
    problem.penalize({se.x(range(2)): [1, 0, -1, 0]})
    error = se.LQR(*CART, 1, 1, 2, Qf="steady", x0=[-2, -1])
    assert relative_error(problem.solve().u, error.solve().u) < 1e-11
