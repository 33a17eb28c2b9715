"""Print the tables of docs/performance.md on exported controllers: their error, and their size and work on a Cortex-M4.

    SPARSEECLQR_DATA=FOLDER python tools/measure_export.py

It needs the test extra, GCC, arm-none-eabi-gcc and qemu-system-arm. Without the folder of public data, the public
plants are left out.
"""

import ctypes
import os
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path

import numpy as np

import sparseeclqr as se

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from c_programs import cortex_m4, stated
from closed_loops import Loop, masses, public_plant, quadrotor
from emulator import emulate
from references import PLANTS, plant, relative_error

T = 100


def problems():
    """Names, plants and problems."""
    A, B = np.array([[1, 0.01], [0, 1]]), np.array([[0], [0.01]])
    yield "hopper without its strides", A, B, se.LQR(A, B, 0.01, 0.001, T, Qf=0, x0=[0, 1.8])
    hopper = se.LQR(A, B, 0.01, 0.001, T, Qf=0, x0=[0, 1.8])
    hopper.constrain({se.x(range(20, T + 1, 20)): 1, se.x(range(0, T - 19, 20)): -1}, [0.6, 0])
    yield "hopper", A, B, hopper
    for name in PLANTS if "SPARSEECLQR_DATA" in os.environ else []:
        A, B, Q, R = plant(Path(os.environ["SPARSEECLQR_DATA"]), name)
        problem = se.LQR(A, B, Q, R, T, x0=np.random.default_rng(0).standard_normal(len(A)))
        problem.constrain({se.u(t): 1 for t in range(T)}, 0)
        yield name.partition("_")[2].replace("_", " ").replace("20hz", "quadrotor"), A, B, problem


def loops():
    yield masses(4, 15, T)
    yield masses(6, 30, T)
    if "SPARSEECLQR_DATA" in os.environ:
        data = Path(os.environ["SPARSEECLQR_DATA"])
        yield quadrotor(data, 20, T)
        for name in PLANTS:  # only the limits on the two states that bind longest are kept
            loop = public_plant(data, name, T)
            kept = np.argsort(-np.abs(loop.problem().solve().active("states")).sum(axis=0), kind="stable")[:2]
            yield loop._replace(x_limit=np.where(np.isin(np.arange(len(loop.A)), kept), loop.x_limit, np.inf))


def closed_loop(folder, dtype, A, B, x, disturbances=(0,) * T):
    """The exported controller's controls on the plant, which is simulated in float64, and its statuses."""
    subprocess.run(["gcc", "-std=c99", "-O1", "-shared", "-fPIC", "rig.c", "-o", "rig.so"], cwd=folder, check=True)
    rig, controls, statuses = ctypes.CDLL(str(folder / "rig.so")), np.zeros((T, B.shape[1]), dtype), []
    state_bytes = stated((folder / "rig.h").read_text(), "for each")
    state = np.zeros(state_bytes // 8 + 1)
    rig.rig_init(state.ctypes)
    for u, disturbance in zip(controls, disturbances, strict=True):
        statuses.append(rig.rig_step(state.ctypes, x.astype(dtype).ctypes, u.ctypes))
        x = A @ x + B @ u + disturbance
    return controls, statuses, state_bytes


def policies():
    print("| problem | n, m | error in float64 | error in float32 | flash, float64 | flash, float32 | state, float32 |")
    print("|---" * 7 + "|")
    for name, A, B, problem in problems():
        solution, errors, flash = problem.solve(), [], []
        for dtype in ("float64", "float32"):
            with tempfile.TemporaryDirectory() as folder:
                solution.policy.export_c(folder, "rig", dtype)
                controls, statuses, state_bytes = closed_loop(Path(folder), dtype, A, B, solution.x[0])
                errors.append(f"{relative_error(controls, solution.u):.0e}" + " (status not 0)" * any(statuses))
                flash.append(f"{cortex_m4(Path(folder), 'rig')[0]:,}")
        print("|", " | ".join([name, "{}, {}".format(*B.shape), *errors, *flash, f"{state_bytes:,}"]), "|", flush=True)


def receding_horizons():
    print("| loop | limited rows | error in float64 | error in float32 | flash, float32 | state, float32 |")
    print("|---" * 6 + "|")
    for loop in loops():
        mpc, errors = loop.problem().mpc(), []
        expected = loop.run(mpc)[1]
        with tempfile.TemporaryDirectory() as folder:
            for dtype in ("float64", "float32"):
                mpc.export_c(built := Path(folder, dtype), "rig", dtype)
                controls, statuses, state_bytes = closed_loop(built, dtype, loop.A, loop.B, loop.x0, loop.disturbances)
                failures = ", ".join(f"status {k} in {n}" for k, n in enumerate(np.bincount(statuses)) if k and n)
                errors.append(f"{relative_error(controls, expected):.0e}" + f" ({failures})" * bool(failures))
            flash = cortex_m4(built, "rig")[0]
        rows = loop.T * np.isfinite(np.append(loop.u_limit, loop.x_limit)).sum()
        print("|", " | ".join([loop.name, str(rows), *errors, f"{flash:,}", f"{state_bytes:,}"]), "|", flush=True)


def cart():
    A, B, Q = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]), np.diag([10.0, 1])
    shoves = np.random.default_rng(0).normal(0, [0.05, 0.01], (T, 2))
    return Loop("cart, T = 20", A, B, Q, 0.1, Q, 20, np.ones(1), np.array([np.inf, 0.6]), np.array([2.0, 0]), shoves)


def on_the_emulator():
    """In float32. A new model differs from the plant in the last digits of B, so all three solve the same problems."""
    print("| loop | export | instructions, mean | worst | flash | state | stack | error |")
    print("|---" * 8 + "|")
    for loop in [cart(), *islice(loops(), 3)]:
        mpc, n = loop.problem().mpc(), len(loop.A)
        expected, steps = loop.run(mpc)[1], np.ones((loop.T, 1, 1))
        zeros = np.zeros((loop.T, n)), np.zeros((loop.T + 1, n))
        models = [(steps * loop.A, steps * loop.B * (1 + k % 2 * 2.0**-22), *zeros) for k in range(T)]
        for kind, changes in [("tables", ()), ("adaptive", ()), ("adaptive, a new model each step", models)]:
            with tempfile.TemporaryDirectory() as name:
                mpc.export_c(folder := Path(name), "rig", "float32", adaptive=kind != "tables")
                run = emulate(folder, "float32", loop.A, loop.B, loop.x0, loop.disturbances, changes)
                memory = (
                    cortex_m4(folder, "rig")[0],
                    stated((folder / "rig.h").read_text(), "for each"),
                    run.stack.max(),
                )
            counts = [
                f"{count:,.0f}" for count in (*np.round([run.instructions.mean(), run.instructions.max()], -3), *memory)
            ]
            error = f"{relative_error(run.controls, expected):.0e}" + " (status not 0)" * bool(run.statuses.any())
            print("|", " | ".join([loop.name, kind, *counts, error]), "|", flush=True)


if __name__ == "__main__":
    policies()
    print()
    receding_horizons()
    print()
    on_the_emulator()
