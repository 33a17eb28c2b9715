"""Exported receding-horizon controllers, compiled and run beside the library's."""

import re

import numpy as np
import pytest
from c_programs import BUILDS, Board, build_program, cortex_m4
from closed_loops import closed_loop
from mpc_problems import CART_A, CART_B, T, cart, with_features
from numpy.testing import assert_allclose, assert_array_equal

import sparseeclqr as se
from sparseeclqr.cli import main

OK, BAD_INPUT, INFEASIBLE, INACCURATE, NOT_SOLVED = range(5)
STEP, APPLIED, X_REF, INIT = range(4)
EVERYTHING = ["rate limits", "references", "varying", "weight and price", "linear cost", "redundant rows", "cross-time"]

# Reads [A B], and then commands: a code, and a vector as long as a state. A step adds its vector to the plant's state.
MAIN = """
#include <stdio.h>
#include <string.h>
#include "rig.h"
enum { N = RIG_STATES, M = RIG_CONTROLS };
int main(void) {
    static rig_state state, moved;
    double model[N][N + M], command[1 + N], plant[N] = {0}, line[1 + M] = {sizeof state};
    REAL v[N], u[M] = {0};
    memset(&state, 0xff, sizeof state);
    rig_init(&state);
    fwrite(line, sizeof line, fread(model, sizeof model, 1, stdin), stdout);
    while (fread(command, sizeof command, 1, stdin)) {
        const int code = (int)command[0];
        for (int i = 0; i < N; ++i) v[i] = (REAL)(command[1 + i] += code == 0 ? plant[i] : 0);
        if (code == 3) rig_init(&state), memset(plant, 0, sizeof plant);
        moved = state;
        line[0] = code == 0 ? rig_step(&moved, v, u) : code == 1 ? rig_applied(&moved, v) : 0;
        if (code == 2) line[0] = rig_set_x_ref(&moved, v);
        state = moved;
        for (int j = 0; j < M; ++j) line[1 + j] = (double)u[j];
        for (int i = 0; i < N && code == 0 && (line[0] == RIG_OK || line[0] == RIG_INACCURATE); ++i) {
            plant[i] = 0;
            for (int k = 0; k < N + M; ++k) plant[i] += model[i][k] * (k < N ? command[1 + k] : line[1 + k - N]);
        }
        fwrite(line, sizeof line, 1, stdout);
    }
    return 0;
}
"""


def exported(folder, mpc, dtype="float64", build="gcc"):
    """A function from a plant and commands to the status and the control after each."""
    mpc.export_c(folder, "rig", dtype)
    run = build_program(folder, "rig", MAIN.replace("REAL", "double" if dtype == "float64" else "float"), build)

    def rig(A, B, commands):
        lines = [np.append(code, np.resize(vector, len(A))) for code, vector in commands]
        output = run(np.append(np.hstack([A, B]), lines)).reshape(-1, 1 + B.shape[1])
        assert output[0, 0] == int(re.search(r"(\d+) bytes for each", (folder / "rig.h").read_text())[1])
        return output[1:, 0].tolist(), output[1:, 1:]

    return rig


def assert_same_closed_loop(rig, mpc, A, B, x, disturbances, tolerance):
    statuses, controls = rig(A, B, [(STEP, vector) for vector in [x, *disturbances[:-1]]])
    assert set(statuses) == {OK}
    assert_allclose(controls, closed_loop(mpc, A, B, x, disturbances)[1], rtol=0, atol=tolerance)


@pytest.mark.parametrize(("build", "dtype"), [*((build, "float64") for build in BUILDS), ("clang", "float32")])
def test_every_feature_at_once_matches_the_library_in_closed_loop(tmp_path, build, dtype):
    problem, *loop = with_features(EVERYTHING, seed=1)
    mpc = problem.mpc()
    assert_same_closed_loop(exported(tmp_path, mpc, dtype, build), mpc, *loop, 1e-11 if dtype == "float64" else 1e-4)


def test_references_applied_controls_and_failures(tmp_path):
    problem = cart(u_prev=0.5, x_ref=np.linspace([0, 0], [0.1, 0], T + 1))
    problem.penalize({se.u(0): 1, se.u(-1): -1}, weight=5)
    problem.bound({se.x(T): 1}, -1e300, 1e300)
    problem.bound({se.u(1): 1e-25}, lower=-1e-26)  # its square is no float
    mpc, x, nan = problem.mpc(), [0.1, 0], [np.nan, 0]
    mpc(x, x_ref=[5, 0])  # the export is that of the controller after a reset
    rig = exported(tmp_path, mpc, "float32", "sanitizers")
    mpc.reset()
    expected = [mpc(x), mpc(x, applied=-0.3), mpc(x, x_ref=[0.2, 0]), mpc(x)]
    commands = [(STEP, x), (APPLIED, -0.3), (STEP, x), (X_REF, [0.2, 0]), (STEP, x)]
    failures = [(STEP, nan), (APPLIED, nan), (X_REF, nan), (STEP, [0, 2]), (STEP, [3e38, 0])]
    statuses, controls = rig(0 * CART_A, 0 * CART_B, [*commands, *failures, (STEP, x), (INIT, 0), (STEP, x)])
    assert statuses == [OK] * 5 + [BAD_INPUT] * 3 + [INFEASIBLE, NOT_SOLVED] + [OK] * 3
    assert_allclose(controls[[0, 2, 4, 10, 12]], [*expected, expected[0]], atol=1e-6)
    assert_array_equal(controls[5:10], [controls[4]] * 5)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("own", [{}, {"u_ref": np.linspace(0, 1, T)[:, None], "c": [0.01, 0], "x_ref": [0.1, 0]}])
def test_u_ref_and_c_replace_those_of_the_problem(tmp_path, dtype, own):
    mpc, x = cart(**own).mpc(), [0.05, 0]
    board = Board(tmp_path, mpc, 1, dtype)
    first = pytest.approx(mpc(x), abs=1e-6)
    assert board(x) == (OK, first)
    for name, value in [("u_ref", [-0.3]), ("c", [0, 0.02]), ("x_ref", [0, 0])]:
        board.call(f"set_{name}", value)
        assert board(x) == (OK, pytest.approx(mpc(x, **{name: value}), abs=1e-6))
    for name in ("u_ref", "c"):
        board.call(f"set_{name}", [np.inf, 0])
        assert board(x)[0] == BAD_INPUT and board(x) == (OK, pytest.approx(mpc(x), abs=1e-6))
    board.call("set_c", [np.nan, 0]), board.call("init")
    assert board(x) == (OK, first)


def test_in_float32_a_control_keeps_its_limits_exactly_and_survives_underflow(tmp_path):
    problem = se.LQR(0.5 * CART_A, CART_B, 100, 0.01, T, u_prev=0)
    problem.bound({se.u(range(T)): 1}, 0, 1)
    problem.bound({se.u(range(T)): 1, se.u(range(-1, T - 1)): -1}, -0.25, 0.25)
    rig = exported(tmp_path, problem.mpc(), "float32", "sanitizers")
    statuses, controls = rig(0.5 * CART_A, CART_B, [(STEP, [-900, -300]), *[(STEP, 0)] * 200])
    assert set(statuses) == {OK} and controls.min() >= 0 and controls.max() == pytest.approx(1)
    assert controls[0] <= 0.25 and np.abs(np.diff(controls, axis=0)).max() <= 0.25 + 1e-7


def test_a_control_that_float32_cannot_vouch_for_has_a_status(tmp_path):
    A, B = np.diag([1.6, 0.5]), np.eye(2)
    problem = se.LQR(A, B, [[1, 0.5], [0.5, 1]], 1, 30)
    problem.bound({se.u(range(30)): [1, 0]}, -1, 1)
    mpc, starts = problem.mpc(), [[x, 0] for x in (0.5, 1.5, 1.66, 1.666, 1.6666, 1.667, 1.7, 2)]
    statuses, controls = exported(tmp_path, mpc, "float32")(0 * A, 0 * B, [(STEP, x) for x in starts])
    assert statuses[:2] == [OK, OK] and statuses[-1] != OK
    for x, status, u in zip(starts, statuses, controls, strict=True):
        assert status in (INACCURATE, NOT_SOLVED) or np.allclose(u, mpc(x), rtol=1e-2, atol=1e-2)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_it_compiles_for_a_cortex_m4_within_its_stated_memory(tmp_path, dtype):
    cart().mpc().export_c(tmp_path, "rig", dtype)
    flash, mutable, needed = cortex_m4(tmp_path, "rig")
    tables = int(re.search(r"(\d+) bytes of constant", (tmp_path / "rig.h").read_text())[1])
    assert mutable == 0 and needed <= {"sqrt", "sqrtf", "memset", "memcpy", "memmove"}
    assert tables < flash < tables + 10_600


def test_a_problem_without_limits_and_with_varying_sizes(tmp_path):
    problem = se.LQR([np.ones((2, 1)), np.eye(2)], [np.ones((2, 1)), np.eye(2)], 1, 1, 2)
    mpc = problem.mpc()
    mpc.export_c(tmp_path, "rig")
    text = '#include <stdio.h>\n#include "rig.h"\nint main(void) { rig_state s; double x = 2, u; rig_init(&s); '
    run = build_program(tmp_path, "rig", text + "return rig_step(&s, &x, &u) || !fwrite(&u, 8, 1, stdout); }\n")
    assert_allclose(run(), mpc(2), rtol=1e-14)


def test_what_cannot_be_exported_is_refused_with_the_reason(tmp_path):
    ranked = cart()
    ranked.constrain({se.x(T): 1}, priority=1)
    for problem, arguments, reason in [
        (ranked, ["rig"], "it has priorities"),
        (se.LQR(CART_A, CART_B, 0, 0, 3), ["rig"], "the costs do not determine"),
        (se.LQR(CART_A, np.zeros((2, 0)), 1, 1, 3), ["rig"], "no control"),
        (cart(), ["my rig"], "C identifier"),
        (cart(), ["rig", "int8"], "dtype must be"),
        (se.LQR(1, 1, 1e60, 1e60, 3), ["rig", "float32"], "Use float64"),
    ]:
        with pytest.raises(ValueError, match=reason):
            problem.mpc().export_c(tmp_path / "new", *arguments)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_what_the_library_does(tmp_path):
    path = tmp_path / "cart.toml"
    path.write_text("horizon = 5\nA = 1\nB = 1\nQ = 1\nR = 1\n[[bound]]\nterms = { 'u[0]' = 1 }\nupper = 1\n")
    assert main(["export", str(path), str(tmp_path / "command"), "--mpc", "--float32"]) == 0
    se.io.load_problem(path).mpc().export_c(tmp_path / "library", "cart", "float32")
    for name in ("cart.h", "cart.c"):
        assert (tmp_path / "command" / name).read_text() == (tmp_path / "library" / name).read_text()
