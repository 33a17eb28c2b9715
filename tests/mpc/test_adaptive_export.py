"""Exported controllers that take changes, compiled and run beside the library's general solve."""

import re

import numpy as np
import pytest
from c_programs import Board, build_program, stated
from mpc_problems import CART_A, CART_B, FEATURES, T, cart, fresh, with_features
from numpy.testing import assert_allclose, assert_array_equal

import sparseeclqr as se
from sparseeclqr.cli import main

OK, BAD_INPUT, INFEASIBLE, INACCURATE, NOT_SOLVED = range(5)
EVERY = -32767
DTYPES = ["float64", "float32"]
TOLERANCES = {"float64": 1e-9, "float32": 1e-4}
CHANGE = {se.u(range(T)): 1, se.u(range(-1, T - 1)): -1}
MIXTURES = [
    ["rate limits", "varying", "weight and price", "linear cost", "redundant rows", "cross-time", "steady"],
    ["duplicates, step by step", "budget", "references", "cross cost", "weight"],
    ["terminal", "equal sides", "semidefinite", "price", "limits alone"],
]


def adaptive(folder, problem, dtype="float64", controls=1):
    return Board(folder, problem.mpc(), controls, dtype, "-O0", adaptive=True)  # compiling is most of the time


def assert_right(board, problem, x, dtype="float64", **arrays):
    status, u = board(x)
    assert status == OK
    assert_allclose(u, fresh(problem, x, **arrays).u[0], rtol=0, atol=TOLERANCES[dtype])
    return u


def test_the_mixtures_have_every_feature():
    assert {name for names in MIXTURES for name in names} == set(FEATURES)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("names", MIXTURES, ids=lambda names: names[0])
def test_it_follows_changes_of_everything_in_closed_loop(tmp_path, names, dtype):
    problem, A, B, x, disturbances = with_features(names, seed=1)
    board, rng = adaptive(tmp_path, problem, dtype, 2), np.random.default_rng(2)
    for disturbance in disturbances:
        u = assert_right(board, problem, x, dtype)
        x, root = A @ x + B @ u + disturbance, np.eye(5) + 0.2 * rng.normal(size=(5, 5))
        model = {"A": A + 0.02 * rng.normal(size=(T, 3, 3)), "B": B + 0.02 * rng.normal(size=(T, 3, 2))}
        model["c"], weight = 0.01 * rng.normal(size=(T, 3)), root.T @ root
        weights = {"Q": weight[:3, :3], "R": weight[3:, 3:], "N": weight[:3, 3:]}
        x_ref, u_ref = rng.normal(size=(T + 1, 3)), 0.1 * rng.normal(size=(T, 2))
        problem.update(**model, **weights, x_ref=x_ref, u_ref=u_ref, u_prev=u)
        board.call("set_weights", *weights.values())
        board.call("set_x_ref_at", T, x_ref[T])
        for t in range(T):
            board.call("set_model", t, *(each[t] for each in model.values()))
            board.call("set_x_ref_at", t, x_ref[t])
            board.call("set_u_ref_at", t, u_ref[t])


@pytest.mark.parametrize("dtype", DTYPES)
def test_penalties_of_every_reach_and_their_steady_cost_follow_their_targets(tmp_path, dtype):
    problem = se.LQR([[0.9, 0.1], [0, 0.8]], [0.1, 0.3], [np.diag([1 + t, 1]) for t in range(T)], 0, T, u_prev=0.2)
    problem.penalize({se.u(range(1, T)): 1, se.u(range(T - 1)): -2, se.u(range(-1, T - 2)): 1})
    speed = problem.penalize({se.x(range(1, T + 1)): 1, se.x(range(T)): -1}, weight=[[2, 1], [1, 3]], name="speed")
    ends = problem.penalize({se.u(0): 1, se.u(T - 1): -1}, weight=4, name="ends")
    problem.update(Qf="steady")
    board = adaptive(tmp_path, problem, dtype)
    for change, call in [
        (lambda: speed.update([0.1, -0.2]), ["set_rhs_speed", EVERY, [0.1, -0.2]]),
        (lambda: ends.update(0.5), ["set_rhs_ends", 0, [0.5]]),
        (lambda: problem.update(B=[0.2, -0.3]), ["set_model", EVERY, None, [0.2, -0.3], None]),
        (lambda: problem.update(c=[0.1, 0]), ["set_c", [0.1, 0]]),
        (lambda: problem.update(u_ref=0.3), ["set_u_ref", [0.3]]),
        (lambda: problem.update(x_ref=[1, 2]), ["set_x_ref", [1, 2]]),
        (lambda: problem.update(R=2), ["set_weights", None, [2], None]),
        (lambda: problem.update(Qf=[5, 1]), ["set_Qf", np.diag([5, 1])]),
    ]:
        change(), board.call(*call)
        problem.update(u_prev=assert_right(board, problem, [1, -1], dtype))


def test_in_float32_the_steady_cost_of_a_barely_reached_mode_is_right_or_reported(tmp_path):
    problem = se.LQR(np.diag([0.5, 0.6, 0.7]), np.ones(3), 1, 0.01, 2, Qf="steady")
    board, x = adaptive(tmp_path, problem, "float32"), [1, 1, 1]
    for gap in (1 / 8, 1 / 64):
        board.call("set_model", EVERY, A := np.diag([1.125, 1.125 - gap, 0.5]), None, None)
        assert board(x) == (OK, pytest.approx(fresh(problem, x, A=A).u[0], rel=1e-3))
    board.call("set_model", 1, None, [0, 1, 1], None)  # nothing holds the first mode any more
    assert board(x)[0] == board(x)[0] == INACCURATE
    board.call("set_model", 1, None, [1, 1, 1], None)
    assert board(x)[0] == OK


def test_names_become_identifiers_and_each_sets_its_own_rows(tmp_path):
    problem = se.LQR(CART_A, CART_B, [10, 1], 0.1, T)
    names = ["a b", "a_b", "a/b", "a_b_2", "*/ \\\n??/ \N{GREEK SMALL LETTER OMEGA}", ""]
    handles = [problem.bound({se.u(range(T)): 1}, -9, 9, name) for name in names]
    looped = [problem.constrain({se.u(t): 1}, 0, "a b") for t in (3, 4)]
    problem.bound({se.u(0): 1}, upper=20)
    board, x = adaptive(tmp_path, problem), [1, 0]
    words = ["a_b_3", "a_b", "a_b_4", "a_b_2", "unnamed", "unnamed_2"]
    assert re.findall(r"_set_(limits_\w+|rhs_\w+)", board.header) == [*(f"limits_{w}" for w in words), "rhs_a_b"]
    for k, (handle, word) in enumerate(zip(handles, words, strict=True)):
        handle.update(lower=-3 + k / 4), board.call(f"set_limits_{word}", EVERY, [-3 + k / 4], None)
        assert assert_right(board, problem, x) == -3 + k / 4
        handle.update(lower=None), board.call(f"set_limits_{word}", EVERY, [-np.inf], None)
    looped[1].update(2), board.call("set_rhs_a_b", 1, [2])
    assert_right(board, problem, x)
    handles[1].update(upper=np.where(np.arange(T) == 1, -8, 9)[:, None]), board.call("set_limits_a_b", 1, None, [-8])
    assert_right(board, problem, x)


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_refused_change_shows_in_the_next_step_and_changes_nothing(tmp_path, dtype):
    board, x, nan = adaptive(tmp_path, cart(), dtype), [0.05, 0], [np.nan, 0]
    expected = assert_right(board, cart(), x, dtype)
    for call in [
        *(["set_model", t, 2 * CART_A, None, None] for t in (-1, T)),
        ["set_model", 0, 2 * CART_A, CART_B, nan],
        *(["set_x_ref_at", t, [1, 1]] for t in (-1, T + 1)),
        ["set_u_ref_at", T, [1]],
        ["set_u_ref", [np.inf]],
        ["set_c", nan],
        ["set_weights", np.eye(2), [-1], None],
        ["set_weights", None, None, [5, 5]],
        ["set_weights", [nan, nan], None, None],
        ["set_Qf", [[1, 2], [2, 1]]],
        ["set_limits_motor", EVERY, [2], None],
        ["set_limits_motor", 0, nan, None],
        ["set_limits_motor", 0, [np.inf], [np.inf]],
        ["set_limits_speed", T, [0], [0]],
    ]:
        board.call(*call)
        assert board([5, 0])[0] == BAD_INPUT, call
        assert board(x) == (OK, pytest.approx(expected, rel=1e-6)), call
    assert board(nan)[0] == board.call("applied", nan) == board.call("set_x_ref", nan) == BAD_INPUT
    board.call("set_weights", np.zeros((2, 2)), [0], None)
    assert board(x)[0] == NOT_SOLVED
    board.call("init")
    assert_array_equal(board(x)[1], expected)


@pytest.mark.parametrize(("dtype", "wall"), [("float64", 0), ("float64", 2.0**26), ("float32", 0), ("float32", 256)])
def test_a_loop_rides_a_hard_limit_and_a_real_conflict_is_proved(tmp_path, dtype, wall):
    problem = se.LQR(CART_A, CART_B, [100, 1], 0.1, 25, x_ref=[wall + 1, 0])
    problem.bound({se.u(range(25)): 1}, -1, 1, "motor")
    problem.bound({se.x(range(26)): [1, 0]}, upper=wall)
    board, x, furthest = adaptive(tmp_path, problem, dtype), np.array([wall - 0.7, 0]), -np.inf
    for _ in range(600):
        status, u = board(x)
        assert status == OK and abs(u) <= 1
        x = CART_A @ x + CART_B @ u
        furthest = max(furthest, x[0] - wall)
    assert abs(furthest) < (1e-6 if dtype == "float64" else 1e-3)
    assert board([wall - 0.1, 0.6])[0] == INFEASIBLE
    board.call("set_limits_motor", EVERY, [-np.inf], None)
    assert board([wall - 0.1, 0.6])[0] == OK and board([wall + 0.01, 0])[0] == INFEASIBLE


@pytest.mark.parametrize(("dtype", "offset"), [("float64", 2.0**30), ("float32", 2.0**17)])
def test_neither_an_offset_nor_a_far_goal_hides_an_error(tmp_path, dtype, offset):
    board = adaptive(tmp_path, cart(Qf="steady"), dtype)
    for goal, x in [(offset, [offset - 1 / 32, 0.125]), (offset, [offset - 0.5, 0.625]), (1e4, [0, 0.5625])]:
        board.call("set_x_ref", [goal, 0])
        expected = fresh(cart(Qf="steady"), [x[0] - goal, x[1]]).u[0]
        assert board(x) == (OK, pytest.approx(expected, abs=TOLERANCES[dtype]))


def test_in_float32_what_is_too_hard_still_gives_a_control_and_says_so(tmp_path):
    heavy = se.LQR(CART_A, CART_B, [10, 1], 0.1, 20)
    heavy.bound({se.u(range(20)): 1}, -1, 1)
    heavy.bound({se.x(range(1, 21)): [1, 0]}, -2, 2, weight=1e12)
    assert adaptive(tmp_path, heavy, "float32")([-1.75, -1.25]) == (INACCURATE, pytest.approx([1]))
    unstable = se.LQR(1.6, 1, 1, 1, 40)
    unstable.bound({se.u(range(40)): 1}, -1, 1)
    board = adaptive(tmp_path, unstable, "float32")
    assert board([1.6]) == (OK, [-1]) and board([3]) == (INACCURATE, [-1])


def test_it_needs_no_tables_and_little_more_than_the_working_set_grows(tmp_path):
    def long(horizon):
        problem = se.LQR(CART_A, CART_B, [10, 1], 0.1, horizon)
        problem.bound({se.x(range(1, horizon + 1)): np.linspace([0, 1], [0.1, 1], 20)}, -0.6, 0.6)
        return problem

    problem = long(320)
    assert "over 256 MiB" in repr(problem.mpc())
    board = adaptive(tmp_path, problem)
    assert_right(board, problem, [1, 0])
    long(160).mpc().export_c(tmp_path, "half", adaptive=True)
    headers = {160: (tmp_path / "half.h").read_text(), 320: board.header}
    rest = {k: stated(text, "for each") + stated(text, "of constant") - 4 * k**2 for k, text in headers.items()}
    assert rest[320] < 2.05 * rest[160]


@pytest.mark.parametrize(
    ("build", "dtype", "limited"),
    [("sanitizers", "float64", True), ("sanitizers", "float32", False), ("clang", "float32", False)],
)
def test_a_state_has_the_stated_size_and_stays_within_its_arrays(tmp_path, build, dtype, limited):
    problem = se.LQR(CART_A, CART_B, [10, 1], 0.1, T if limited else 1, u_prev=0)
    if limited:
        problem.penalize(CHANGE), problem.bound(CHANGE, -0.2, 0.2, price=3), problem.update(Qf="steady")
    problem.mpc().export_c(tmp_path, "rig", dtype, adaptive=True)
    main = """#include <stdio.h>\n#include "rig.h"\nint main(void) {
        static rig_state state, copy;
        REAL x[2] = {1, 0}, B[2] = {0, -0.25}, R = 2, u;
        rig_init(&state), rig_set_model(&state, RIG_EVERY, 0, B, 0), rig_set_weights(&state, 0, &R, 0);
        copy = state;
        double results[3] = {sizeof state, rig_step(&copy, x, &u), 0};
        results[2] = (double)u;
        return !fwrite(results, sizeof results, 1, stdout);\n}\n"""
    found = build_program(tmp_path, "rig", main.replace("REAL", "float" if dtype == "float32" else "double"), build)()
    size, expected = stated((tmp_path / "rig.h").read_text(), "for each"), fresh(problem, [1, 0], B=[0, -0.25], R=2)
    assert_allclose(found, [size, OK, *expected.u[0]], rtol=0, atol=TOLERANCES[dtype])


def test_what_it_cannot_do_is_refused_with_the_reason(tmp_path):
    ranked, free = cart(), se.LQR(CART_A, CART_B, 0, 0, 2)
    ranked.bound({se.x(T): 1}, 0, priority=1), free.constrain({se.x(2): 1})
    for problem, arguments, reason in [
        (ranked, ["rig"], "it has priorities"),
        (free, ["rig"], r"the costs do not determine u\[1\]"),
        (se.LQR([np.ones((2, 1)), np.eye(2)], [np.ones((2, 1)), np.eye(2)], 1, 1, 2), ["rig"], "vary by step"),
        (se.LQR(CART_A, np.zeros((2, 0)), 1, 1, 3), ["rig"], "no control"),
        (cart(), ["state"], "has an identifier state_step"),
        (se.LQR(1, 1, 1e60, 1e60, 3), ["rig", "float32"], "Use float64"),
        (se.LQR(1, 1, 1, 1e-60, 3), ["rig", "float32"], "Use float64"),
    ]:
        with pytest.raises(ValueError, match=reason):
            problem.mpc().export_c(tmp_path / "new", *arguments, adaptive=True)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_the_controller_as_it_is_after_a_reset(tmp_path):
    path = tmp_path / "cart.toml"
    path.write_text("horizon = 5\nA = 1\nB = 1\nQ = 1\nR = 1\n[[bound]]\nterms = { 'u[0]' = 1 }\nupper = 1\n")
    assert main(["export", str(path), str(tmp_path / "command"), "--adaptive"]) == 0
    mpc = se.io.load_problem(path).mpc()
    mpc(3, x_ref=7, c=1)
    assert mpc.cost > 0
    mpc.export_c(tmp_path / "library", "cart", adaptive=True)
    for name in ("cart.h", "cart.c"):
        assert (tmp_path / "command" / name).read_text() == (tmp_path / "library" / name).read_text()
