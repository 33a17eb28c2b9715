"""`LQR.mpc`: every call gives the first control of a fresh solve."""

import copy
import pickle

import numpy as np
import pytest
from closed_loops import closed_loop, masses
from mpc_problems import CART_A, CART_B, FEATURES, T, cart, fresh, with_features
from numpy.testing import assert_allclose, assert_array_equal
from references import seeds

import sparseeclqr as se
from sparseeclqr.mpc import _tables

X = np.array([1.0, -0.2])


def assert_matches_fresh_solves(problem, A, B, x, disturbances):
    mpc, previous = problem.mpc(), {}
    for disturbance in disturbances:
        u, expected = mpc(x), fresh(problem, x, **previous)
        assert_allclose(u, expected.u[0], rtol=0, atol=1e-10)
        previous = {"u_prev": u} if problem._horizon.has_previous else {}
        x = A @ x + B @ u + disturbance
    assert_allclose(mpc.x, expected.x, rtol=0, atol=1e-9)
    assert_allclose(mpc.u, expected.u, rtol=0, atol=1e-9)
    assert mpc.cost == pytest.approx(expected.cost, rel=1e-9)
    return mpc


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_is_served_by_the_tables(feature):
    mpc = assert_matches_fresh_solves(*with_features([feature]))
    assert "from tables" in repr(mpc) and "general" not in repr(mpc)


@pytest.mark.parametrize("seed", range(1, 5))
def test_features_together(seed):
    names = ["rate limits", "budget", "varying", "weight and price", "linear cost", "cross cost", "redundant rows"]
    assert "general" not in repr(assert_matches_fresh_solves(*with_features(names, seed)))


def random_problem(rng):
    """Degenerate or unstable, in spread units, with hard and soft limits. Also its plant, and those units."""
    n, m, steps = rng.integers(1, 5), rng.integers(1, 4), rng.integers(1, 10)
    x_unit, u_unit = (10.0 ** rng.integers(-3, 4, size) for size in (n, m))
    A, B = (x_unit[:, None] * rng.integers(-1, 2, (n, len(unit))) / unit for unit in (x_unit, u_unit))
    problem = se.LQR(A, B, rng.choice([0, 1, 100], n) / x_unit**2, 1 / u_unit**2, steps, u_prev=0)
    problem.bound({se.u(range(steps)): 1}, rng.choice([-1, 0, -np.inf]) * u_unit, u_unit)
    kinds = [{}, {"weight": 100}, {"price": 10}, {"weight": 3, "price": 20}]
    change = {se.u(range(steps)): 1, se.u(range(-1, steps - 1)): -1}
    problem.bound(change, -u_unit / 2, u_unit / 2, **rng.choice(kinds))
    problem.bound({se.x(range(steps + 1)): 1}, -2 * x_unit, 2 * x_unit, **rng.choice(kinds))
    return problem, A, B, x_unit, u_unit


@pytest.mark.parametrize("seed", seeds(30))
def test_random_problems_get_the_control_or_the_verdict_of_a_fresh_solve(seed):
    rng = np.random.default_rng(seed)
    problem, A, B, x_unit, u_unit = random_problem(rng)
    mpc, x, u = problem.mpc(), x_unit * rng.integers(-1, 2, len(A)), 0
    for _ in range(3):
        try:
            expected = fresh(problem, x, u_prev=u).u[0]
        except se.InfeasibleError:
            with pytest.raises(se.InfeasibleError):
                mpc(x)
            return
        u = mpc(x)
        assert_allclose(u / u_unit, expected / u_unit, rtol=1e-9, atol=1e-9)
        x = A @ x + B @ u


def test_the_cart_agrees_with_a_peer():
    daqp = pytest.importorskip("daqp")
    free = np.vstack([np.linalg.matrix_power(CART_A, t + 1) for t in range(T)])
    pushes = np.vstack([CART_B, free[:-2] @ CART_B])
    forced = np.hstack([np.vstack([np.zeros((2 * t, 1)), pushes[: 2 * (T - t)]]) for t in range(T)])
    weighted = forced.T * np.tile([10, 1], T)
    H, speeds = weighted @ forced + 0.1 * np.eye(T), forced[1::2].copy()
    states, controls = closed_loop(cart().mpc(), CART_A, CART_B, np.array([3.0, 0]), np.zeros((70, 2)))
    assert controls.min() == -1 and states[:, 1].min() == pytest.approx(-0.6, abs=1e-14)
    for x, u in zip(states, controls, strict=True):
        upper, lower = (np.append(np.full(T, side), 0.6 * side - x[1] * np.ones(T)) for side in (1.0, -1.0))
        expected = daqp.solve(H, weighted @ free @ x, speeds, upper, lower, primal_tol=1e-12)[0]
        assert u[0] == pytest.approx(expected[0], abs=1e-9)


@pytest.mark.parametrize("at_once", [True, False])
def test_the_last_active_set_is_shifted_by_a_step(at_once):
    problem = se.LQR(CART_A, CART_B, [10, 1], 0.1, 60, Qf="steady")
    for steps in [range(60)] if at_once else range(60):
        problem.bound({se.u(steps): 1}, -1, 1)
    mpc, x, iterations = problem.mpc(), np.array([3.0, 0]), []
    for _ in range(30):
        x = CART_A @ x + CART_B @ mpc(x)
        iterations.append(mpc.iterations)
    assert iterations[0] >= 20 and not any(iterations[1:])  # the plan of an infinite horizon does not change


def test_references_stay_until_they_are_changed():
    rng, (problem, _, _, x, _) = np.random.default_rng(0), with_features(["cross cost", "varying"])
    mpc, given = problem.mpc(), {}
    shapes = {"x_ref": [(3,), (T + 1, 3), ()], "u_ref": [(2,), (T, 2)], "c": [(3,), (T, 3)]}
    for _ in range(25):
        names = [name for name in shapes if rng.random() < 0.4]
        new = {name: 0.2 * rng.normal(size=shapes[name][rng.integers(len(shapes[name]))]) for name in names}
        given |= copy.deepcopy(new)
        u = mpc(x, **new)
        for value in new.values():
            value *= 0  # the caller's array may be reused
        expected = fresh(problem, x, **given)
        assert_allclose(u, expected.u[0], rtol=0, atol=1e-10)
        assert mpc.cost == pytest.approx(expected.cost, rel=1e-9)
    assert "general" not in repr(mpc)
    mpc.reset()
    assert_allclose(mpc(x), fresh(problem, x).u[0], rtol=0, atol=1e-10)


def test_a_rate_limit_holds_from_call_to_call_and_follows_what_was_applied():
    problem = cart(u_prev=0.5)
    problem.bound({se.u(range(T)): 1, se.u(range(-1, T - 1)): -1}, -0.25, 0.25)
    mpc = problem.mpc()
    assert_allclose([mpc(X), mpc(X), mpc(X, applied=[0.75]), mpc(X)], [[0.25], [0], [0.5], [0.25]], atol=1e-13)
    mpc.reset()
    assert_allclose(mpc(X), [0.25], atol=1e-13)


def test_sizes_may_vary_by_step():
    rng, sizes = np.random.default_rng(0), [2, 3, 3, 1]
    A, B = [rng.normal(size=(sizes[t + 1], sizes[t])) for t in range(3)], [rng.normal(size=(n, 2)) for n in sizes[1:]]
    problem = se.LQR(A, B, 1, 1, 3, u_ref=0.3)
    problem.bound({se.u(range(3)): 1}, -0.2, 0.2)
    mpc, x_ref = problem.mpc(), [rng.normal(size=n) for n in sizes]
    assert_allclose(mpc(X), fresh(problem, X).u[0], atol=1e-12)
    assert_allclose(mpc(X, x_ref=x_ref), fresh(problem, X, x_ref=x_ref).u[0], atol=1e-12)
    assert [len(state) for state in mpc.x] == sizes and "general" not in repr(mpc)


def test_a_budget_long_enough_to_be_stretched():
    problem = se.LQR(CART_A, CART_B, 1, 1, 300)
    problem.bound({se.u(t): 1 for t in range(300)}, lower=1)
    problem.bound({se.u(range(10)): 1}, -0.3, 0.3)
    mpc = problem.mpc()
    assert_allclose(mpc(X / 4), fresh(problem, X / 4).u[0], atol=1e-11)
    assert "general" not in repr(mpc)


def test_without_limits_it_is_the_first_gain():
    problem = se.LQR(CART_A, CART_B, 1, 1, T, x0=X)
    assert_allclose(problem.mpc()(X), -problem.solve().policy.K[0] @ X, rtol=1e-13)


def test_it_is_a_snapshot():
    problem = cart()
    mpc, expected = problem.mpc(), fresh(problem, X / 20)
    assert "free start" in repr(problem)
    problem.update(R=5)
    problem.bound({se.u(0): 1}, 0.9)
    assert_allclose([mpc(X / 20), mpc.u[0]], [expected.u[0]] * 2, rtol=1e-12)


# ---- Where the tables do not serve


@pytest.mark.parametrize("kind", ["constraint", "bound"])
def test_a_priority_takes_the_general_solve_only_while_it_cannot_be_met(kind):
    problem = cart()
    if kind == "constraint":
        problem.constrain({se.x(T): 1}, 0, priority=1)
    else:
        problem.bound({se.x(T): 1}, -0.01, 0.01, priority=1)
    mpc = problem.mpc()
    for x in (X / 10, 3 * X, X / 10):
        assert_allclose(mpc(x), fresh(problem, x).u[0], atol=1e-10)
    assert "when a priority cannot be met; 1 of 3 calls needed the general solve" in repr(mpc)
    with pytest.raises(se.InfeasibleError, match="speed"):
        mpc([0, 2])


def test_costs_that_leave_a_control_free_take_the_general_solve():
    problem = se.LQR(CART_A, CART_B, [1, 0], 0, 3, Qf=0)
    problem.bound({se.u(range(3)): 1}, -1, 1)
    mpc = problem.mpc()
    assert "by sweeps, because without the limits, the costs do not determine" in repr(mpc)
    with pytest.warns(se.RankWarning):
        assert_allclose(mpc(X), [-1])


def test_tables_that_would_be_too_large_are_not_made(monkeypatch):
    monkeypatch.setattr(_tables, "MOST_BYTES", 1000)
    mpc = assert_matches_fresh_solves(*with_features(["rate limits", "references"]))
    assert "by sweeps, because tables for 50 rows would take" in repr(mpc)


@pytest.mark.parametrize("horizon", [10, 20, 30, 40])
def test_an_unstable_plant_that_runs_away_is_never_wrong_in_silence(horizon):
    """The first state cannot be held, so its control stays at its limit. The second control is a small difference."""
    problem = se.LQR([[1.6, 0], [0, 0.5]], [[1, 0], [0, 1]], 1, 1, horizon)
    problem.bound({se.u(range(horizon)): [1, 0]}, -1, 1)
    problem.bound({se.u(range(horizon)): [0, 1]}, -1, 1)
    alone = se.LQR(0.5, 1, 1, 1, horizon, x0=[1]).solve().u[0, 0]
    assert_allclose(problem.mpc()([1.7, 1]), [-1, alone], rtol=0, atol=1e-9)


# ---- Failures


def test_an_infeasible_state_is_named_and_changes_nothing(monkeypatch):
    problem = cart(u_prev=0)
    problem.penalize({se.u(0): 1, se.u(-1): -1}, weight=50)
    mpc, twin = problem.mpc(), problem.mpc()
    mpc(X), twin(X)
    with monkeypatch.context() as patch:
        patch.delattr(se.LQR, "solve")  # the tables give the proof
        for references in ({}, {"x_ref": X}, {"x_ref": np.arange(2.0 * T + 2).reshape(-1, 2)}):
            with pytest.raises(se.InfeasibleError, match=r"'speed' \(step 1\) conflicts with x0.* by 1.3") as caught:
                mpc(np.array([0, 2.0]), **references)
    assert set(caught.value.names) == {"x0", "dynamics", "motor", "speed"}
    assert_array_equal(mpc.x, twin.x)
    assert_array_equal(mpc(X / 2), twin(X / 2))


def test_states_far_beyond_the_limits_get_their_verdict_from_the_tables():
    loop, rng, verdicts = masses(6, 30), np.random.default_rng(0), []
    mpc = loop.problem().mpc()
    for x in 8 * rng.normal(size=(100, 12)):
        if np.abs(loop.A @ x)[:6].max() > 4.5:  # the inputs move a mass by under 0.1 in a step
            assert mpc._table_core.step(x, None, None, None, None) is None
            verdicts.append(mpc._table_core.status.name)
    assert len(verdicts) > 90 and verdicts.count("INFEASIBLE") >= len(verdicts) - 3 and "DOUBTFUL" not in verdicts
    with pytest.raises(se.InfeasibleError, match="'states'"):
        mpc(x)


def test_a_constraint_that_no_control_can_meet_depends_on_the_state():
    problem = se.LQR(np.eye(2), [1, 0], 1, 1, 4)
    problem.constrain({se.x(4): 1}, [0, 2], "goal")
    mpc = problem.mpc()
    assert_allclose(mpc([1, 2]), fresh(problem, [1, 2]).u[0])
    assert "general" not in repr(mpc)
    for other in (2.5, 1.5):
        with pytest.raises(se.InfeasibleError, match=r"goal.* by 0.5"):
            mpc([1, other])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": np.array([np.nan, 0])}, "x must be finite"),
        ({"x": np.zeros(3)}, r"x must have shape \(2,\)"),
        ({"x": 1.0}, r"x must have shape \(2,\)"),
        ({"x": np.array([1j, 0])}, "x is complex"),
        ({"x": np.ma.array(X, mask=[1, 0])}, "masked"),
        ({"x": X, "applied": np.array([np.inf])}, "applied must be finite"),
        ({"x": X, "x_ref": X, "u_ref": np.zeros(5)}, "u_ref must have shape"),
        ({"x": X, "x_ref": X, "c": np.array([0, np.nan])}, "c must be finite"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(arguments, message):
    mpc = cart().mpc()
    expected = mpc(X / 20)
    with pytest.raises(ValueError, match=message):
        mpc(**arguments)
    assert_array_equal(mpc(X / 20), expected)


def test_any_real_vector_is_taken():
    mpc, x = cart().mpc(), np.array([0.0625, -0.125])
    expected = mpc(x)
    for form in (list(x), x.astype(np.float32), x.astype(">f8"), x[:, None], np.repeat(x, 2)[::2]):
        assert_array_equal(mpc(form), expected)
    assert mpc(x) is not mpc(x)


def test_there_is_no_plan_before_the_first_call():
    with pytest.raises(AttributeError, match="no plan yet"):
        _ = cart().mpc().x


@pytest.mark.parametrize("duplicate", [lambda mpc: pickle.loads(pickle.dumps(mpc)), copy.copy, copy.deepcopy])
def test_a_copy_goes_on_by_itself(duplicate):
    problem, A, B, x, disturbances = with_features(["rate limits"])
    mpc = problem.mpc()
    mpc(x, x_ref=np.linspace(0, 1, 3 * T + 3).reshape(-1, 3), c=np.full(3, 0.01))
    twin = duplicate(mpc)
    assert_allclose(twin.x, mpc.x, atol=1e-12)
    assert twin.iterations == mpc.iterations
    assert_array_equal(closed_loop(twin, A, B, x, disturbances)[1], closed_loop(mpc, A, B, x, disturbances)[1])
