"""Section: receding-horizon control in closed loop, beside DAQP, PIQP and OSQP."""

import copy
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.agreement import error, require
from benchmarks.peer_mpc import Daqp, Osqp, Piqp
from benchmarks.report import OURS, Row, Table, Target

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from closed_loops import Loop, masses, public_plant, quadrotor
from references import PLANTS

PEERS = {"DAQP": Daqp, "PIQP": Piqp, "OSQP": Osqp}
PEER_ACCURACY = 1e-3  # the peers stop at their own tolerances; this only shows that they have the same problem
NO_DATA = " The public plants are left out, because SPARSEECLQR_DATA is not set."


def run(quick: bool) -> Iterator[Table]:
    data = Path(os.environ["SPARSEECLQR_DATA"]) if os.environ.get("SPARSEECLQR_DATA") else None
    steps, rounds = (40, 1) if quick else (200, 3)
    loops = [masses(count, T, steps) for count, T in [(6, 30), (10, 40), (15, 50)][: 1 if quick else None]]
    loops += [quadrotor(data, T, steps) for T in [20, 50, 100][: 1 if quick else None] if data]
    note = (
        f"{steps} steps from Python, the first from a cold start. Every solver gets the states of our closed loop, and "
        f"each step's time is its median over {rounds} runs. DAQP has the states eliminated beforehand, PIQP uses its "
        "multistage solver, and OSQP stops at 1e-6. Our controls are checked against fresh solves to 1e-8."
    )
    rows = [row for loop in loops for row in beside_peers(loop, rounds)]
    yield Table("Closed loops", note + NO_DATA * (data is None), "loop", rows)
    if data:
        note = (
            "T = 30 from a random start, with limits on all inputs and states. The times are those of the worst step, "
            "and the ratio is the worst of any one step. The error is the largest from a fresh solve, over the limit."
        )
        plants = [public_plant(data, name, steps=5 if quick else 30) for name in PLANTS]
        yield Table("Closed loops on public plants", note, "plant", [on_plant(loop, rounds) for loop in plants])


def beside_peers(loop: Loop, rounds: int) -> Iterator[Row]:
    problem = loop.problem()
    states, controls = loop.run(mpc := problem.mpc())
    require(f"our control of {loop.name}", error(controls[::10], fresh_controls(problem, states[::10])))
    contenders = {OURS: problem.mpc} | {name: lambda peer=peer: peer(loop) for name, peer in PEERS.items()}
    set_up, seconds, answers = step_times(contenders, states, rounds)
    for name in PEERS:
        require(f"{name}'s control of {loop.name}", error(answers[name], controls), PEER_ACCURACY)
    mean, worst = ({name: float(of(each)) for name, each in seconds.items()} for of in (np.mean, np.max))
    yield Row(f"{loop.name}, mean step", mean, [Target("ours / DAQP", mean[OURS] / mean["DAQP"], "<=", 1)])
    yield Row(f"{loop.name}, worst step", worst, [Target("PIQP / ours", worst["PIQP"] / worst[OURS], ">=", 3)])
    yield Row(f"{loop.name}, set-up", set_up, [], {"tables, MB": mpc._tabulated.tables.nbytes / 1e6})


def on_plant(loop: Loop, rounds: int) -> Row:
    problem = loop.problem()
    states, controls = loop.run(mpc := problem.mpc())
    miss = float(np.max(np.abs(controls - fresh_controls(problem, states)) / loop.u_limit))
    require(f"our control of the {loop.name}", miss)
    _, seconds, _ = step_times({OURS: problem.mpc, "PIQP": lambda: Piqp(loop)}, states, rounds)
    target = Target("ours / PIQP", float(np.max(seconds[OURS] / seconds["PIQP"])), "<=", 10)
    figures = {"error": miss, "general solves": mpc._solved}
    return Row(loop.name, {name: float(each.max()) for name, each in seconds.items()}, [target], figures)


def fresh_controls(problem: Any, states: np.ndarray) -> np.ndarray:
    controls = []
    for x in states:
        problem = copy.copy(problem)  # which has no warm start
        problem.update(x0=x)
        controls.append(problem.solve(threads=1).u[0])
    return np.array(controls)


def step_times(contenders: dict[str, Callable[[], Any]], states: np.ndarray, rounds: int) -> tuple[Any, Any, Any]:
    """By name: the seconds of a set-up, those of each step, and the controls. The contenders run in turn."""
    samples: dict[str, list[np.ndarray]] = {name: [] for name in contenders}
    answers: dict[str, list[np.ndarray]] = {}
    for _ in range(rounds):
        for name, make in contenders.items():
            answers[name], clock = [], [time.perf_counter()]
            controller = make()
            for x in states:
                clock.append(time.perf_counter())
                answers[name].append(controller(x))
            samples[name].append(np.diff([*clock, time.perf_counter()]))
    medians = {name: np.median(each, axis=0) for name, each in samples.items()}
    return {k: float(v[0]) for k, v in medians.items()}, {k: v[1:] for k, v in medians.items()}, answers
