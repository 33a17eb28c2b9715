"""Moving the origin of a state changes no control, verdict or warning."""

import pickle

import numpy as np
import pytest
from c_programs import Board
from numpy.testing import assert_allclose
from references import seeds
from shifted_problems import on_grid, outcome, public_case, random_case

OK, INFEASIBLE = 0, 2
CART_A, CART_B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])


def cases(random, public):
    """Runs a test on so many random plants, and on so many public ones."""
    names = [*(f"random {seed}" for seed in seeds(random)), *(f"public {seed}" for seed in seeds(public))]
    return pytest.mark.parametrize("case", names, indirect=True)


@pytest.fixture
def case(request):
    kind, seed = request.param.split()
    return random_case(int(seed)) if kind == "random" else public_case(request.getfixturevalue("data"), int(seed))


def assert_near(found, expected, share, size=None):
    assert_allclose(found, expected, rtol=0, atol=share * (np.abs(expected).max() if size is None else size))


@cases(27, 8)
@pytest.mark.parametrize("power", [9, 26])
def test_a_solve_and_its_policy(case, power):
    shift, expected = case.shift(power), case.problem().solve()
    found = case.problem(shift).solve()
    assert_near(found.u, expected.u, 1e-8)
    assert (np.abs(found.x - shift - expected.x) <= 1e-8 * np.abs(expected.x).max(axis=0) + np.spacing(shift)).all()
    assert_near(found.costates, expected.costates, 1e-7)
    if case.kind != "linear cost":
        assert found.cost == pytest.approx(expected.cost, rel=1e-8)
        known = found.x[0] if case.kind != "across time" else np.append(found.x[0], np.zeros(len(case.R)))
        assert found.policy.cost_to_go(0)(known) == pytest.approx(expected.cost, rel=1e-6)
    for nudge in (0, 2.0**-10, 0.25):
        start = case.x0 + nudge * case.shift(0)
        (run, warned), (same_run, same_warned) = (
            outcome(policy.rollout, x)
            for policy, x in [(expected.policy, start), (pickle.loads(pickle.dumps(found.policy)), start + shift)]
        )
        assert warned == same_warned and (nudge or not warned)
        if not nudge:
            assert_near(same_run[1], run[1], 1e-8)


def closed_loop_on_the_grid(case, mpc, steps=6):
    """Each state, and its control or InfeasibleError."""
    x, run = case.x0, []
    for _ in range(steps):
        run.append((x, u := outcome(mpc, x)[0]))
        if isinstance(u, Exception):
            break
        x = case.motion * on_grid((case.A @ x + case.B @ u) / case.motion, 10)
    return run


@cases(27, 8)
@pytest.mark.parametrize("by_sweeps", [False, True])
def test_mpc_stays_off_the_general_solve(case, by_sweeps):
    shift, plain = case.shift(26), case.problem().mpc()
    mpc = case.problem(shift).mpc()
    for x, expected in closed_loop_on_the_grid(case, plain):
        u, warned = outcome(lambda x: mpc(x, A=case.A if by_sweeps else None), x + shift)
        assert type(u) is type(expected) and not warned
        if isinstance(u, Exception):
            assert set(u.names) == set(expected.names)
        else:
            assert_near(u, expected, 1e-8, case.u_limit)
    assert mpc._solved <= plain._solved


@cases(9, 3)
@pytest.mark.parametrize(("dtype", "power", "share"), [("float64", 26, 1e-8), ("float32", 11, 1e-2)])
def test_an_exported_mpc(tmp_path, case, dtype, power, share):
    shift = case.shift(power)
    board = Board(tmp_path, case.problem(shift).mpc(), len(case.R), dtype)
    for x, expected in closed_loop_on_the_grid(case, case.problem().mpc(), 3):
        status, u = board(x + shift)
        if not isinstance(expected, Exception):
            assert status == OK
            assert_near(u, expected, share, case.u_limit)


@cases(9, 3)
@pytest.mark.parametrize(("dtype", "power", "share"), [("float64", 26, 1e-6), ("float32", 11, 1e-2)])
def test_a_controller_and_an_exported_policy(tmp_path, case, dtype, power, share):
    shift, expected = case.shift(power), case.problem().solve()
    policy = case.problem(shift).solve().policy
    board, step, plain = Board(tmp_path, policy, len(case.R), dtype), policy.controller(), expected.policy.controller()
    for x in (expected.x[:-1] + shift).astype(dtype).astype(float):
        (status, u), right = board(x), outcome(plain, x - shift)[0]
        assert status == OK
        assert_near(u, right, share, case.u_limit)
        if dtype == "float64":
            assert_near(step(x), right, share, case.u_limit)
