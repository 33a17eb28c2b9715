"""Every kind of export under other compilers and options, and for real on an emulated Cortex-M4."""

import numpy as np
import pytest
from c_programs import STRICT, attempt, cortex_m4, run_tool, stated
from closed_loops import closed_loop, masses, quadrotor
from emulator import emulate
from mpc_problems import CART_A, CART_B, T, cart, fresh
from numpy.testing import assert_allclose

import sparseeclqr as se

KINDS = ["policy", "tables", "adaptive"]
AVR = ["avr-gcc", "-mmcu=atmega2560", "-std=c99", "-Os", "-Wall", "-Wextra", "-Werror", "-c", "rig.c"]
TOLERANCES = {"float64": 1e-10, "float32": 1e-4}


def everything():
    """It needs all the code that an export can have."""
    problem = cart(Qf="steady", u_prev=0, x0=[1, 0])
    problem.penalize({se.u(range(T)): 1, se.u(range(-1, T - 1)): -1}, name="smooth")
    problem.bound({se.x(range(1, T + 1)): [1, 0]}, upper=0.9, weight=10, price=1)
    return problem


def export(folder, kind, dtype, problem=None):
    problem = problem or everything()
    if kind == "policy":
        problem.solve().policy.export_c(folder, "rig", dtype)
    else:
        problem.mpc().export_c(folder, "rig", dtype, adaptive=kind == "adaptive")
    return (folder / "rig.h").read_text()


def refusal(folder, command):
    done = attempt(command, cwd=folder)
    assert done.returncode != 0
    return done.stderr.decode()


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_cpp_too_and_refuses_unsafe_arithmetic(tmp_path, kind, dtype):
    export(tmp_path, kind, dtype)
    for compiler, standard in [("g++", "c++11"), ("clang++", "c++20")]:
        run_tool([compiler, "-x", "c++", f"-std={standard}", *STRICT[1:], "-fsyntax-only", "rig.c"], cwd=tmp_path)
    for compiler in ("gcc", "clang"):
        for option in ("-ffast-math", "-Ofast", "-ffinite-math-only"):
            assert "tests for NaN" in refusal(tmp_path, [compiler, option, "-E", "rig.c"])
    assert "reorder exact sums" in refusal(tmp_path, ["gcc", "-funsafe-math-optimizations", "-E", "rig.c"])


@pytest.mark.parametrize("kind", KINDS)
def test_avr_takes_float32_and_refuses_float64(tmp_path, kind):
    export(tmp_path, kind, "float32")
    run_tool(AVR, cwd=tmp_path)
    export(tmp_path, kind, "float64")
    assert "Export it in float32" in refusal(tmp_path, AVR)


@pytest.mark.parametrize(("kind", "horizon"), [("policy", 33_000), ("tables", 100), ("adaptive", 900)])
def test_avr_refuses_what_its_int_cannot_count(tmp_path, kind, horizon):
    export(tmp_path, kind, "float32", se.LQR(0.5, 1, 1, 1, horizon, x0=1) if kind == "policy" else cart(horizon))
    assert "int cannot hold" in refusal(tmp_path, AVR)


@pytest.mark.parametrize(("kind", "dtype"), [("tables", "float64"), ("tables", "float32"), ("adaptive", "float64")])
def test_on_the_emulator_it_matches_the_library(tmp_path, kind, dtype):
    loop = masses(4, 10, steps=15)
    export(tmp_path, kind, dtype, loop.problem())
    run = emulate(tmp_path, dtype, loop.A, loop.B, loop.x0, loop.disturbances)
    assert not run.statuses.any() and (run.instructions > 1000).all()
    assert_allclose(run.controls, loop.run(loop.problem().mpc())[1], rtol=0, atol=TOLERANCES[dtype])


@pytest.mark.parametrize(("dtype", "optimization"), [("float64", "-O0"), ("float32", "-O2")])
@pytest.mark.parametrize("kind", KINDS)
def test_the_stack_stays_within_what_the_header_states(tmp_path, kind, dtype, optimization):
    """The last state has no plan, so the proofs run too. An adaptive export gets a new model at every step."""
    header, rng, problem = export(tmp_path, kind, dtype), np.random.default_rng(0), everything()
    pushes = np.array([*[[0.01, 0]] * 6, [0, 5], [0, 0]])
    drifts, goals = 0.01 * rng.normal(size=(8, T, 2)), 0.1 * rng.normal(size=(8, T + 1, 2))
    changes = [
        ([CART_A] * T, [CART_B * (1 + k / 20)] * T, drifts[k], goals[k]) for k in range(8 * (kind == "adaptive"))
    ]
    run = emulate(tmp_path, dtype, CART_A, CART_B, [1, 0], pushes, changes, optimization)
    assert stated(header, "of stack") / 8 < run.stack.max() <= stated(header, "of stack")
    if kind == "policy":
        assert_allclose(run.controls[0], problem.solve().u[0], rtol=0, atol=TOLERANCES[dtype])
        return
    controls = [np.zeros(1)]

    def library(x):
        arrays = dict(zip(["A", "B", "c", "x_ref"], changes[len(controls) - 1], strict=True)) if changes else {}
        controls.append(fresh(problem, x, u_prev=controls[-1], **arrays).u[0])
        return controls[-1]

    closed_loop(library, CART_A, CART_B, np.array([1.0, 0]), pushes[:7])
    assert run.statuses.tolist() == [0] * 7 + [2]
    assert_allclose(run.controls[:7], controls[1:], rtol=0, atol=TOLERANCES[dtype])


def test_the_adaptive_quadrotor_takes_under_60_kb(tmp_path, data):
    loop = quadrotor(data, 20, steps=10)
    header = export(tmp_path, "adaptive", "float32", loop.problem())
    flash, mutable, needed = cortex_m4(tmp_path, "rig")
    assert mutable == 0 and needed <= {"sqrtf", "memset", "memcpy", "memmove"}
    assert stated(header, "of constant") < flash < 60_000 - stated(header, "for each")
    run = emulate(tmp_path, "float32", loop.A, loop.B, loop.x0, loop.disturbances)
    assert not run.statuses.any()
    assert_allclose(run.controls, loop.run(loop.problem().mpc())[1], rtol=0, atol=1e-5)
