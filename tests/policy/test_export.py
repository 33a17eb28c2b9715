"""Exported policies, compiled and run beside the library's controller."""

import re
import warnings

import numpy as np
import pytest
from c_programs import BUILDS, build_program, cortex_m4
from references import Control, relative_error, seeds

import sparseeclqr as se

OK, BAD_INPUT, INFEASIBLE, FINISHED, SOLVE_AGAIN = range(5)
INIT, STEP, APPLIED, ADVANCE = range(4)

# Reads commands: a code, and then its numbers. STEP brings a state; ADVANCE brings [A B c] and moves the last one on.
MAIN = """
#include <stdio.h>
#include <string.h>
#include "rig.h"
static double next(void) { double v; return fread(&v, sizeof v, 1, stdin) ? v : -1; }
static void put(double v) { fwrite(&v, sizeof v, 1, stdout); }
int main(void) {
    rig_state state;
    double plant[RIG_STATES + RIG_CONTROLS + 1] = {0}, moved[RIG_STATES];
    REAL x[RIG_STATES], u[RIG_CONTROLS] = {0};
    memset(&state, 0xff, sizeof state);
    put(sizeof state);
    for (int code; (code = (int)next()) >= 0;) {
        int status = 0;
        if (code == 0) rig_init(&state);
        if (code == 2) {
            for (int k = 0; k < RIG_CONTROLS; ++k) u[k] = (REAL)next();
            status = rig_applied(&state, u);
        }
        if (code == 1 || code == 3) {
            for (int i = 0; i < RIG_STATES; ++i) {
                moved[i] = 0;
                for (int k = 0; code == 3 && k < RIG_STATES + RIG_CONTROLS; ++k) moved[i] += next() * plant[k];
                moved[i] += next();
            }
            for (int i = 0; i < RIG_STATES; ++i) x[i] = (REAL)(plant[i] = moved[i]);
            status = rig_step(&state, x, u);
        }
        put(status);
        for (int k = 0; k < RIG_CONTROLS; ++k) put(plant[RIG_STATES + k] = (double)u[k]);
    }
    return 0;
}
"""


class Rig:
    """An exported policy. Calling it with commands gives the status and the control after each."""

    def __init__(self, folder, policy, dtype="float64", build="gcc"):
        policy.export_c(folder, "rig", dtype=dtype)
        self.header = (folder / "rig.h").read_text()
        self.run = build_program(
            folder, "rig", MAIN.replace("REAL", "double" if dtype == "float64" else "float"), build
        )
        self.controls = self.stated(r"define RIG_CONTROLS (\d+)")

    def stated(self, pattern):
        return int(re.search(pattern, self.header)[1])

    def __call__(self, *commands):
        output = self.run(np.concatenate([[INIT], *(np.append(code, numbers) for code, numbers in commands)]))
        assert output[0] == self.stated(r"(\d+) bytes for each rig_state")
        lines = output[1:].reshape(-1, 1 + self.controls)[1:]
        return lines[:, 0].astype(int).tolist(), lines[:, 1:]

    def closed_loop(self, case, x0):
        plants = np.concatenate([case.A, case.B, case.c[:, :, None]], axis=2)
        return self((STEP, x0), *((ADVANCE, plant) for plant in plants[:-1]))


def with_memory(seed):
    rng = np.random.default_rng(seed)
    case, normal = Control.random(rng, 24), rng.standard_normal
    case.constraints = [
        ({se.x(16): normal((2, 3)), se.x(3): normal((2, 3)), se.u(5): normal((2, 2))}, normal(2)),
        ({se.x(24): np.eye(3), se.x(12): -np.eye(3)}, normal(3)),
        ({se.u(t): normal((2, 2)) for t in range(20)}, normal(2)),
        ({se.x(t): np.ones((1, 3)) / 24 for t in range(23)}, normal(1)),
    ]
    return case, rng


def hopper():
    case = Control.steady([[1, 0.01], [0, 1]], [[0], [0.01]], 100, np.zeros(2), 0.01 * np.eye(2), 0.001 * np.eye(1))
    case.constraints = [({se.x(t + 20): np.eye(2), se.x(t): -np.eye(2)}, [0.6, 0]) for t in range(0, 100, 20)]
    return case


def in_the_library(policy, commands):
    """The same as a `Rig` gives, for commands that are all taken."""
    step, applied, statuses, controls = policy.controller(strict=False), None, [], []
    for code, numbers in commands:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            controls.append(numbers if code == APPLIED else step(numbers, applied))
        applied, text = numbers if code == APPLIED else None, " ".join(str(warning.message) for warning in caught)
        statuses.append(SOLVE_AGAIN if "limits" in text else INFEASIBLE if text else OK)
    return statuses, np.array(controls)


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize(("dtype", "accuracy"), [("float64", 1e-10), ("float32", 1e-4)])
def test_the_closed_loop_is_optimal_from_every_start(tmp_path, build, dtype, accuracy):
    case, rng = with_memory(list(BUILDS).index(build))
    rig = Rig(tmp_path, case.problem().solve().policy, dtype, build)
    case.x0 = 5 * rng.standard_normal(3)
    statuses, u = rig.closed_loop(case, case.x0)
    assert set(statuses) == {OK} and relative_error(u, case.exact()[1]) < accuracy


@pytest.mark.parametrize("seed", seeds(4))
def test_controls_and_statuses_are_the_librarys_under_disturbances(tmp_path, seed):
    case, rng = with_memory(seed)
    if seed % 4 == 3:
        case.constraints = []
    problem = case.problem()
    problem.update(u_prev=[0.3, -0.2])
    problem.penalize({se.u(range(24)): 1, se.u(range(-1, 23)): -1})
    problem.penalize({se.u(t): 1 for t in range(-1, 24)}, 1)
    if seed % 4 in (1, 2):
        free = problem.solve()
        problem.bound({se.u(range(24)): 1}, upper=0.9 * free.u.max())
        problem.bound({se.x(range(1, 25)): 1}, -1.1 * np.abs(free.x).max())
    problem.solve().policy.save(tmp_path / "policy.npz")
    policy = se.Policy.load(tmp_path / "policy.npz")
    rig, seen = Rig(tmp_path, policy, build="sanitizers"), set()
    for noise in (0, 1e-3, 0.1, 3):
        x, commands = case.x0 + noise * rng.standard_normal(3), [(APPLIED, [0.3, noise - 0.2])]
        step = policy.controller(strict=False)
        with warnings.catch_warnings(action="ignore", category=se.PolicyWarning):
            for t in range(24):
                u = step(x, commands[-1][1] if commands[-1][0] == APPLIED else None) + noise * (t % 5 == 0)
                commands += [(STEP, x), (APPLIED, u)][: 1 + (t % 5 == 0)]
                x = case.A[t] @ x + case.B[t] @ u + case.c[t] + noise * rng.standard_normal(3)
        (statuses, found), (expected, u) = rig(*commands), in_the_library(policy, commands)
        assert statuses == expected and relative_error(found, u) < 1e-11
        seen |= set(statuses)
    assert seen == [{OK, INFEASIBLE}, {OK, SOLVE_AGAIN}, {OK, SOLVE_AGAIN}, {OK}][seed % 4]


def test_a_start_that_would_release_a_limit(tmp_path):
    problem = se.LQR(1, 1, 1, 1, 1, x0=2, u_prev=0)  # without the limit, u = -1
    problem.bound({se.u(0): 1, se.u(-1): -1}, lower=-0.5)
    rig = Rig(tmp_path, problem.solve().policy, build="clang")
    statuses, u = rig((APPLIED, -0.6), (STEP, 2), (INIT, []), (STEP, 2))
    assert statuses == [OK, SOLVE_AGAIN, OK, OK] and u[[1, 3], 0] == pytest.approx([-1.1, -0.5])


def test_bad_input_spoils_nothing_and_the_horizon_ends(tmp_path):
    problem = se.LQR(4, 1, 1, 1, 2, x0=1)
    problem.constrain({se.u(0): 1, se.u(1): 1}, 1)
    solution = problem.solve()
    (x0, x1, _), (u0, u1) = solution.x.ravel(), solution.u.ravel()
    commands = [(APPLIED, 9), (STEP, np.nan), (STEP, 3e38), (STEP, x0), (APPLIED, np.inf), (STEP, -np.inf), (STEP, x1)]
    statuses, u = Rig(tmp_path, solution.policy, "float32", "sanitizers")(*commands, (STEP, 0), (INIT, []), (STEP, x0))
    assert statuses == [BAD_INPUT] * 3 + [OK, BAD_INPUT, BAD_INPUT, OK, FINISHED, OK, OK]
    assert u[1:, 0] == pytest.approx([9, 9, u0, np.inf, np.inf, u1, u1, u1, u0])


def test_sizes_that_vary(tmp_path):
    problem = se.LQR([[[1], [2]], [[1, 1]], [[2]]], [[[1, 0], [0, 3]], np.zeros((1, 0)), [[1]]], 1, 1, 3, x0=1)
    problem.constrain({se.x(3): 1, se.u(0): [1, 1]}, 2)
    solution = problem.solve()
    statuses, u = Rig(tmp_path, solution.policy, build="sanitizers")(*((STEP, np.resize(x, 2)) for x in solution.x[:3]))
    assert set(statuses) == {OK} and [*u[0], u[2, 0]] == pytest.approx(np.concatenate(solution.u))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_memory_does_not_grow_with_the_horizon(tmp_path, dtype):
    case = Control.steady([[0.9]], [[1]], 700, np.ones(1))
    case.constraints = [({se.u(t): np.eye(1) for t in range(700)}, 7)]
    rig = Rig(tmp_path, case.problem().solve().policy, dtype)
    statuses, u = rig.closed_loop(case, 3)
    assert set(statuses) == {OK} and u.sum() == pytest.approx(7, rel=1e-5)
    assert rig.stated(r"(\d+) bytes for each") < 250


def test_float32_tells_a_real_miss_from_its_own_rounding(tmp_path):
    case = hopper()
    policy = case.problem().solve().policy
    rig, (x, u) = Rig(tmp_path, policy, "float32"), policy.rollout([0, 1.8])
    statuses, found = rig.closed_loop(case, x[0])
    assert set(statuses) == {OK} and relative_error(found, u) < 1e-4
    x[19, 0] += 1e-3  # the last control of a stride cannot move the position
    assert rig(*((STEP, state) for state in x[:20]))[0] == [OK] * 19 + [INFEASIBLE]


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("kind", ["plain", "memory", "limits"])
def test_it_fits_a_cortex_m4_as_the_header_says(tmp_path, kind, dtype):
    problem = se.LQR(1, 1, 1, 1, 5, x0=1) if kind == "plain" else hopper().problem()
    if kind == "limits":
        problem.bound({se.u(range(100)): 1}, -80, 80)
    problem.solve().policy.export_c(tmp_path, "rig", dtype)
    flash, mutable, needed = cortex_m4(tmp_path, "rig")
    tables = int(re.search(r"(\d+) bytes of constant tables", (tmp_path / "rig.h").read_text())[1])
    assert mutable == 0 and needed <= {"memset", "memcpy", "memmove"} and 0 < flash - tables < 2500
    assert re.findall(r"#include (.*)", (tmp_path / "rig.c").read_text()) == [
        '"rig.h"',
        "<float.h>",
        "<limits.h>",
        "<math.h>",
    ]


def test_refusals_write_nothing(tmp_path):
    policy = se.LQR(1, 1, 1, 1, 2, x0=0, x_ref=1e40).solve().policy
    for arguments, words in [(("a b",), "identifier"), (("rig", "half"), "dtype"), (("rig", "float32"), "too large")]:
        with pytest.raises(ValueError, match=words):
            policy.export_c(tmp_path / "new", *arguments)
    assert not list(tmp_path.iterdir())


def test_a_policy_that_float32_would_spoil_warns(tmp_path):
    problem = se.LQR(2, 1, 1, 1, 30)
    problem.constrain({se.u(range(5, 30)): 1}, 0)  # an unstable plant must then coast
    with pytest.warns(se.AccuracyWarning, match="float32 is too coarse"):
        problem.solve().policy.export_c(tmp_path, "rig", "float32")
