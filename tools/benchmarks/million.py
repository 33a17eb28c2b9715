"""Section: the memory of a million steps."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks import memory, ours, problems
from benchmarks.agreement import error, require
from benchmarks.problems import Control, Size
from benchmarks.report import OURS, Row, Table, Target
from benchmarks.timing import in_turn

SETTLED = 2_000  # steps, after which the state has decayed far below rounding and adds nothing to the cost


def run(quick: bool) -> Iterator[Table]:
    size = Size(50_000 if quick else 1_000_000, 4, 2)
    peak = memory.peak(job, size)
    solve = job(size)
    require("the cost of the long horizon", error(solve().cost, riccati_cost(problems.control(size))))
    row = Row(str(size), in_turn({OURS: solve}, quick), [Target("peak MB", peak.total, "<=", 1400)])
    row.figures["MB added"] = peak.added
    note = "Time-varying, from arrays to the trajectory. The peak is the whole process's, inputs included."
    yield Table("A long horizon", note, "T, n, m, l", [row])


def job(size: Size) -> Callable[[], Any]:
    data = problems.control(size)
    return lambda: ours.build(data).solve(threads=1)


def riccati_cost(data: Control) -> float:
    _, n, m, _ = data.size
    P = np.eye(n)
    for A, B in zip(data.A[SETTLED::-1], data.B[SETTLED::-1], strict=True):
        K = np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
        P = np.eye(n) + K.T @ K + (A - B @ K).T @ P @ (A - B @ K)
    return data.x0 @ P @ data.x0
