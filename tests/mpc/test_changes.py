"""A running MPC that takes a new model, weights and limits: each call gives the first control of a fresh solve."""

import copy
import pickle

import numpy as np
import pytest
from mpc_problems import CART_A, CART_B, FEATURES, T, cart, with_features
from numpy.testing import assert_allclose, assert_array_equal
from references import seeds

import sparseeclqr as se

X = np.array([1.0, -0.2])


def general(problem, x, **arrays):
    """Another order keeps it off the chain."""
    problem = copy.copy(problem)
    problem.update(x0=x, **arrays)
    return problem.solve("natural")


def assert_planned(mpc, u, expected, tolerance=1e-9):
    assert_allclose(u, expected.u[0], rtol=0, atol=tolerance)
    assert_allclose(mpc.u, expected.u, rtol=0, atol=tolerance)
    assert_allclose(mpc.x, expected.x, rtol=0, atol=tolerance)
    assert mpc.cost == pytest.approx(expected.cost, rel=tolerance)


def weight(rng, size, steps):
    """Definite, in any form that `LQR` takes."""
    lead = (rng.choice(steps),) if steps and rng.random() < 0.4 else ()
    root = rng.normal(size=(*lead, size, size))
    forms = [
        rng.uniform(0.5, 2, (*lead, size)),
        rng.uniform(0.5, 2, (*lead, size, 1)) * np.eye(size),
        root @ root.swapaxes(-1, -2) + np.eye(size),
        rng.uniform(0.5, 2, lead) if lead else rng.uniform(0.5, 2),
    ]
    return forms[rng.integers(len(forms))]


def new_arguments(rng, A, B, steady):
    def near(value, size, steps=T):
        return value + size * rng.normal(size=(steps, *np.shape(value)) if rng.random() < 0.5 else np.shape(value))

    new = {
        "A": near(A, 0.02),
        "B": near(B, 0.02),
        "c": near(np.zeros(3), 0.02),
        "x_ref": near(np.zeros(3), 0.3, T + 1),
        "u_ref": near(np.zeros(2), 0.1),
        "Q": weight(rng, 3, (T, T + 1)),
        "R": weight(rng, 2, (T,)),
        "N": near(np.zeros((3, 2)), 0.03),
        "Qf": "steady" if steady or rng.random() < 0.2 else weight(rng, 3, ()),
    }
    disguises = [lambda v: v, lambda v: v, np.ndarray.tolist, np.asfortranarray, lambda v: v.astype(np.float32)]
    chosen = {name: value for name, value in new.items() if rng.random() < (0.1 if name in ("N", "Qf") else 0.35)}
    return {name: rng.choice(disguises)(v) if np.ndim(v) else v for name, v in chosen.items()}


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("feature", FEATURES)
def test_any_argument_may_change_in_any_form(feature, seed):
    rng = np.random.default_rng([seed, len(feature)])
    problem, A, B, x, disturbances = with_features([feature, "rate limits"][: 1 + seed % 2], seed)
    if steady := seed % 4 < 2 and rng.random() < 0.5:
        problem.update(Qf="steady")
    mpc = problem.mpc()
    for disturbance in disturbances:
        new = new_arguments(rng, A, B, steady)
        try:
            expected = general(problem, x, **new)
        except se.InfeasibleError:
            with pytest.raises(se.InfeasibleError):
                mpc(x, **new)
            x = x / 2
            continue
        problem.update(**new)
        u = mpc(x, **new)
        for value in new.values():
            if isinstance(value, np.ndarray):
                value *= np.nan  # the caller's array may be reused
        assert_planned(mpc, u, expected)
        if problem._horizon.has_previous:
            problem.update(u_prev=u)
        x = A @ x + B @ u + disturbance / 4
    assert mpc._solved <= 1 or feature == "redundant rows"


def test_plain_arguments_never_leave_the_core(monkeypatch):
    problem = cart(Qf="steady", u_prev=0)
    problem.penalize({se.u(range(T)): 1, se.u(range(-1, T - 1)): -1}, weight=2)
    mpc, A = problem.mpc(), CART_A * np.linspace(0.95, 1, T)[:, None, None]
    new = {"A": A, "B": [0.004, 0.11], "c": np.array([0.001, 0]), "Q": [7, 2], "R": 0.3, "x_ref": np.ones((T + 1, 2))}
    expected = general(problem, X, **new)
    monkeypatch.delattr(se.MPC, "_step")
    monkeypatch.delattr(se.MPC, "_catch_up")
    assert_planned(mpc, mpc(X, **new), expected)


def test_it_says_whether_it_uses_tables_or_sweeps():
    mpc = cart().mpc()
    assert "from tables" in repr(mpc)
    mpc(X, x_ref=np.linspace([0, 0], [1, 0], T + 1))
    assert "by sweeps, because a reference varies" in repr(mpc)
    mpc(X)
    assert "from tables" in repr(mpc)
    mpc(X, R=1)
    assert "by sweeps, because its problem has changed" in repr(mpc)
    mpc.reset()
    assert "from tables" in repr(mpc)


@pytest.mark.parametrize("seed", seeds(6))
def test_handles_change_the_controller_and_not_the_problem(seed):
    rng = np.random.default_rng(seed)
    problem, A, B, x, disturbances = with_features([], seed)
    problem.update(u_prev=0, Qf="steady" if seed % 2 else 1)
    outputs, everywhere = se.x(range(1, T + 1)), se.u(range(T))
    handles = {
        "wall": problem.bound({outputs: [1, 0, 0]}, -3, 3, "wall", price=5, weight=2),
        "rate": problem.bound({everywhere: 1, se.u(range(-1, T - 1)): -1}, -0.5, 0.5),
        "end": problem.constrain({se.u(T - 1): [1, 1]}, 0),
        "track": problem.penalize({outputs: np.eye(2, 3)}, 0, [[2, 1], [1, 2]], "track"),
        "bill": problem.add_linear_cost({everywhere: [0.1, 0.1]}),
        "budget": problem.bound({se.u(t): [1, 0] for t in range(T)}, upper=4),
    }
    twin, mpc = copy.copy(problem), problem.mpc()
    before = general(twin, x)
    for disturbance in np.vstack([disturbances] * 2):
        changes = [
            ("wall", {"lower": rng.uniform(-1, 0, (T, 1)), "upper": rng.choice([None, 0.5])}),
            ("wall", {"terms": {outputs: rng.normal(size=3)}}),
            ("wall", {"terms": {outputs: rng.normal(size=(T, 1, 3))}}),
            ("rate", {"upper": rng.uniform(0.1, 0.3, 2)}),
            ("end", {"rhs": rng.uniform(-0.2, 0.2)}),
            ("track", {"rhs": rng.normal(size=(T, 2))}),
            ("track", {"terms": {outputs: rng.normal(size=(2, 3))}}),
            ("bill", {"terms": {everywhere: rng.normal(size=2)}}),
            ("budget", {"upper": rng.uniform(0.5, 2)}),
        ]
        for k in rng.choice(len(changes), 2):
            name, change = changes[k]
            handles[name].update(**change)
            mpc.update(name if name in ("wall", "track") else handles[name], **change)
        new = {"R": rng.uniform(0.1, 1)} if rng.random() < 0.3 else {}
        problem.update(**new)
        assert_planned(mpc, u := mpc(x, **new), general(problem, x))
        problem.update(u_prev=u)
        x = A @ x + B @ u + disturbance
    assert "general" not in repr(mpc)
    mpc.reset()
    assert_planned(mpc, mpc(before.x[0]), before)


def test_an_update_leaves_the_problem_and_the_last_plan_alone():
    problem = cart()
    mpc, expected = problem.mpc(), general(problem, X)
    u = mpc(X)
    mpc.update("motor", lower=-0.1)
    with pytest.raises(se.InfeasibleError):
        mpc([0, 2], R=3)
    assert_planned(pickle.loads(pickle.dumps(mpc)), u, expected)
    assert_planned(mpc, u, expected)
    assert mpc(X) == -0.1 and problem.mpc()(X) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"A": 2 * CART_A, "Q": [[1, 2], [2, 1]]}, ValueError, "Q is indefinite"),
        ({"B": 2 * CART_B, "R": -1.0}, ValueError, "R is indefinite"),
        ({"A": np.full((2, 2), np.nan), "R": 3.0}, ValueError, "A must be finite"),
        ({"R": 3.0, "B": np.ones((3, 1))}, ValueError, "B must have shape"),
        ({"B": np.zeros((2, 1)), "x_ref": np.ones((T + 1, 2))}, ValueError, "no control reaches"),
        ({"Qf": "stable"}, ValueError, "Qf must be a weight"),
        ({"Q": "heavy"}, TypeError, "Q must hold real numbers"),
        ({"B": CART_B / 2, "c": np.tile([0, 1.0], (T, 1))}, se.InfeasibleError, "speed"),
    ],
)
@pytest.mark.parametrize("earlier", [{}, {"Q": [3, 1], "u_ref": np.full((T, 1), 0.1)}])
def test_a_call_that_raises_changes_nothing(arguments, error, message, earlier):
    problem = cart(Qf="steady", u_prev=0)
    problem.penalize({se.u(0): 1, se.u(-1): -1}, weight=5)
    mpc = problem.mpc()
    u = mpc(X / 20, **earlier)
    with pytest.raises(error, match=message):
        mpc(X, **arguments)
    assert_planned(mpc, u, general(problem, X / 20, **earlier))
    assert_planned(mpc, mpc(X / 30), general(problem, X / 30, u_prev=u, **earlier))
    assert ("from tables" in repr(mpc)) == (not earlier)


def test_an_update_that_is_refused_changes_nothing():
    problem = cart()
    mpc, later = problem.mpc(), problem.bound({se.u(0): 1}, upper=0)
    for handle, change, error, message in [
        ("motor", {"upper": np.nan}, ValueError, "upper must be finite"),
        ("motor", {"lower": 0.5, "terms": {se.u(0): 1}}, ValueError, "same keys"),
        ("motor", {"rhs": 1}, TypeError, "takes lower and upper"),
        ("dynamics", {"rhs": 1}, ValueError, "0 constraints, penalties and bounds are named 'dynamics'"),
        (later, {"upper": 1}, ValueError, "not part of the problem when the controller was made"),
        (3, {}, TypeError, "Handle or a name"),
    ]:
        with pytest.raises(error, match=message):
            mpc.update(handle, **change)
    assert mpc(X) == pytest.approx(-1) and "from tables" in repr(mpc)


def test_limits_that_cross_are_a_conflict_and_equal_ones_hold():
    mpc = cart().mpc()
    mpc.update("motor", lower=0.25, upper=0.25)
    assert mpc(X) == 0.25 and "general" not in repr(mpc)
    mpc.update("motor", upper=0.2)
    with pytest.raises(se.InfeasibleError, match="motor"):
        mpc(X)


@pytest.mark.parametrize("duplicate", [lambda mpc: pickle.loads(pickle.dumps(mpc)), copy.copy, copy.deepcopy])
def test_a_copy_has_the_changes_and_goes_on_by_itself(duplicate):
    problem = cart()
    mpc = problem.mpc()
    mpc(X, A=0.9 * CART_A)
    mpc.update("motor", lower=-3)
    twin = duplicate(mpc)
    assert_array_equal(twin(X), expected := mpc(X))
    twin.update("motor", lower=-0.01)
    twin(X, R=5)
    assert_array_equal(mpc(X), expected)
    twin.reset()
    assert twin(X) == pytest.approx(-1)


def test_a_steady_cost_that_only_the_general_way_finds_follows_the_model():
    """The second state is a constant disturbance."""
    problem = se.LQR([[0.9, 0.1], [0, 1]], [0.1, 0], [1, 0.1], 0.1, 5, N=[0, 0.1], Qf="steady")
    mpc, A = problem.mpc(), np.array([[0.7, 0.1], [0, 1]])
    assert_planned(mpc, mpc(X, A=A), general(problem, X, A=A))


@pytest.mark.parametrize("reach", [1e-1, 1e-2, 1e-3])
def test_so_does_one_with_a_mode_that_the_control_barely_reaches(reach):
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    A, B, x = turn @ np.diag([0.9, 1.05]) @ turn.T, turn @ [[1], [reach]], turn[:, 0]
    problem = se.LQR(0.5, np.ones((2, 1)), 1, 1, 3, Qf="steady")
    assert_allclose(problem.mpc()(x, A=A, B=B), general(problem, x, A=A, B=B).u[0], rtol=1e-8)
    with pytest.raises(ValueError, match="too ill conditioned"):
        problem.mpc()(x, A=A, B=turn @ [[1], [1e-5]])


@pytest.mark.parametrize(("weights", "first_price"), [(0, 1), (0, 0), (0, 1e4), (1, 1)])
def test_a_linear_program_runs_by_sweeps(weights, first_price):
    rng, problem = np.random.default_rng(0), se.LQR(0.9, 0.5, weights, weights, T)
    problem.bound({se.u(range(T)): 1}, 0, 4)
    problem.bound({se.x(range(1, T + 1)): 1}, 5, 9, price=100)
    bill = problem.add_linear_cost({se.u(range(T)): first_price * np.ones((T, 1, 1))})
    mpc, x = problem.mpc(), np.array([2.0])
    problem.update(Q=0, R=0)
    for _ in range(10):
        terms = {se.u(range(T)): rng.uniform(1, 2, (T, 1, 1))}
        bill.update(terms=terms), mpc.update(bill, terms=terms)
        assert_planned(mpc, u := mpc(x, Q=0, R=0), general(problem, x))
        x = 0.9 * x + 0.5 * u
    assert "by sweeps" in repr(mpc) and "general" not in repr(mpc)


@pytest.mark.parametrize("sizes", [[2, 3, 3, 1], [70] * 4])
def test_where_no_chain_serves_the_general_solve_takes_the_changes(sizes):
    rng = np.random.default_rng(0)
    A, B = [rng.normal(size=sizes[t : t + 2][::-1]) / 9 for t in range(3)], [rng.normal(size=(n, 2)) for n in sizes[1:]]
    problem, x = se.LQR(A, B, 1, 1, 3), rng.normal(size=sizes[0])
    motor = problem.bound({se.u(range(3)): 1}, -0.2, 0.2)
    mpc = problem.mpc()
    motor.update(upper=0.01), mpc.update(motor, upper=0.01)
    assert_allclose(mpc(x, A=[2 * a for a in A]), general(problem, x, A=[2 * a for a in A]).u[0], rtol=0, atol=1e-12)
    assert "by the general solve, because its problem has changed and its s" in repr(mpc)


# ---- Limits that other rows make redundant


def blocked(horizon, moves, limited):
    problem = se.LQR(0.9, 0.1, 1, 0.1, horizon, u_prev=0)
    problem.constrain({se.u(range(moves, horizon)): 1, se.u(range(moves - 1, horizon - 1)): -1})
    problem.bound({se.u(range(limited)): 1}, -3, 3, "valve")
    problem.bound({se.u(range(limited)): 1, se.u(range(-1, limited - 1)): -1}, -0.5, 0.5)
    return problem


def test_blocked_moves_take_no_room_in_the_tables():
    everywhere, on_free_moves = blocked(100, 3, 100), blocked(100, 3, 3)
    mpc = everywhere.mpc()
    assert mpc._tabulated.tables.nbytes == on_free_moves.mpc()._tabulated.tables.nbytes
    assert_planned(mpc, mpc([40.0], [-2.2]), general(everywhere, 40, u_prev=-2.2))
    lower = np.linspace(-3, -1.2, 100)[:, None]  # now the last is the one that counts
    mpc.update("valve", lower=lower)
    everywhere.bound({se.u(range(100)): 1}, lower)
    assert_planned(mpc, mpc([40.0], [-1]), general(everywhere, 40, u_prev=-1))
    assert mpc.u[-1] == -1.2


@pytest.mark.parametrize("seed", seeds(12))
def test_the_tightest_of_parallel_limits_are_kept(seed):
    rng, problem = np.random.default_rng(seed), se.LQR(CART_A, CART_B, [10, 1], 0.1, T)
    factor, shift = rng.choice([1, -1, 0.9]), rng.choice([0, 0.01])
    problem.constrain({se.u(range(4, T)): 1, se.u(range(3, T - 1)): -factor}, shift)
    problem.bound({se.u(range(T)): 1}, rng.uniform(-1, -0.5, (T, 1)), rng.uniform(0.5, 1, (T, 1)))
    problem.bound({se.u(range(T)): -3}, upper=rng.uniform(1.5, 3, (T, 1)))
    problem.bound({se.u(range(T)): 1}, -0.3, 0.3, weight=1)
    mpc = problem.mpc()
    assert len(mpc._tabulated.tables.lower) <= 1 + 8 + T
    for x in (X, -X, 4 * X, -4 * X):
        assert_planned(mpc, mpc(x), general(problem, x))
    assert "general" not in repr(mpc)


def test_a_limit_that_the_constraints_break_is_kept():
    problem = blocked(10, 3, 10)
    problem.bound({se.u(8): 1, se.u(7): -1}, lower=0.1, name="push")
    with pytest.raises(se.InfeasibleError, match="push"):
        problem.mpc()([1.0])


@pytest.mark.parametrize("gain", [1e-9, 1e-6])
@pytest.mark.parametrize("R", [1e-12, 1e-16])
@pytest.mark.parametrize("limited", [0, 1])
def test_a_cheap_control_that_is_geared_to_another_still_moves(gain, R, limited):
    problem = se.LQR(1, [[1, 1]], 1, [R, 1], 3)
    problem.constrain({se.u(range(3)): [1, -gain]})
    problem.bound({se.u(range(3)): np.eye(2)[limited]}, -[gain, 1][limited], [gain, 1][limited])
    assert_allclose(problem.mpc()([10.0]), [-gain, -1], rtol=1e-9)


def test_rows_that_differ_in_a_costly_control_are_not_parallel():
    problem = se.LQR(np.eye(2), np.eye(2), [1e-16, 1e16], [1e-16, 1e16], 3)
    problem.bound({se.u(range(3)): [[1, 0], [1, 1]]}, upper=1)
    assert_allclose(problem.mpc()([-9.0, -1]), [5 / 13, 8 / 13], rtol=1e-9)
