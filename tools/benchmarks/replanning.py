"""Section: solving again after a constraint is added near the start."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

import sparseeclqr as se
from benchmarks import ours, problems
from benchmarks.agreement import error, require
from benchmarks.problems import Size, interleave
from benchmarks.report import OURS, Row, Table, Target
from benchmarks.timing import Prepared, in_turn

STEP = 10


def run(quick: bool) -> Iterator[Table]:
    size = Size(300 if quick else 1000, 24, 8)
    data = problems.control(size)
    terms, rhs = {se.x(STEP): np.eye(3, size.n)}, np.ones(3)
    solved, restarted = ours.build(data), ours.build(data)
    starts = itertools.cycle([data.with_other_start().x0, data.x0])
    handles: list[Any] = []
    unsolved: list[Any] = []

    def restore() -> None:
        if handles:
            handles.pop().remove()
        solved.solve(threads=1)

    def replan() -> Any:
        handles.append(solved.constrain(terms, rhs))
        return solved.solve(threads=1)

    def state() -> None:
        unsolved[:] = [ours.build(data)]
        unsolved[0].constrain(terms, rhs)

    def solve_fresh() -> Any:
        return unsolved[0].solve(threads=1)

    def restart() -> Any:
        restarted.update(x0=next(starts))
        return restarted.solve(threads=1)

    restore()
    state()
    restart()
    again, fresh = replan(), solve_fresh()
    require("the replanned trajectory", error(interleave(again.x, again.u), interleave(fresh.x, fresh.u)))
    require("the added constraint", error(again.x[STEP, :3], rhs))
    jobs = {f"{OURS}, again": Prepared(restore, replan), f"{OURS}, fresh": Prepared(state, solve_fresh)}
    seconds = in_turn(jobs | {f"{OURS}, new start": restart}, quick)
    again_seconds, fresh_seconds, start_seconds = seconds.values()
    row = Row(str(size), seconds, [Target("again / new start", again_seconds / start_seconds, "<=", 1.5)])
    row.figures["fresh / again"] = fresh_seconds / again_seconds
    row.figures["fronts refactorized"] = f"{again.refactorized} of {fresh.refactorized}"
    note = f"Adding three hard rows at step {STEP} and solving again, against a first solve and a new start."
    yield Table("Replanning", note, "T, n, m, l", [row])
