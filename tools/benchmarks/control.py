"""Section: time-varying control problems, solved cold, warm and from a new start, beside GTSAM, QDLDL and PIQP."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import machine, memory, ours, peer_gtsam, peer_piqp, peer_qdldl, problems
from benchmarks.agreement import TOLERANCE, error, fastest, require
from benchmarks.problems import Control, Size, interleave
from benchmarks.report import OURS, Row, Table, Target
from benchmarks.timing import in_turn

SIZES = (
    Size(100, 3, 3, 2),
    Size(600, 3, 3, 2),
    Size(100, 6, 6, 5),
    Size(100, 10, 10, 9),
    Size(100, 17, 17, 16),
    Size(100, 30, 30, 29),
    Size(100, 45, 45, 44),
    Size(100, 60, 60, 59),
    Size(100, 12, 4),
    Size(100, 23, 7),
    Size(100, 36, 12),
)
QUICK_SIZES = (Size(100, 3, 3, 2), Size(100, 10, 10, 9), Size(100, 12, 4))
PEERS = {
    "GTSAM": (peer_gtsam.Gtsam, peer_gtsam.SETTINGS),
    "QDLDL": (peer_qdldl.Qdldl, peer_qdldl.SETTINGS),
    "PIQP": (peer_piqp.Piqp, peer_piqp.SETTINGS),
}
TABLES = {
    "Cold": "From NumPy arrays to the trajectory and all gains. GTSAM builds its graph, eliminates and solves.",
    "Warm": "`update(A=, B=)` with new values, then the trajectory and all gains. GTSAM eliminates and solves, QDLDL "
    "refactorizes and solves, and PIQP solves; none is charged for taking in new values, and the last two give no "
    "policy. PIQP untuned is its multistage solver with the other settings at their defaults.",
    "New start": "`update(x0=)` with a new value, then the trajectory.",
    "Memory": "Megabytes that one solve from the arrays adds to a fresh process, assembly included.",
    "Peer settings": f"The fastest setting tried whose trajectory is right to {TOLERANCE:g}. Our trajectories, and "
    "our policy from another start, are held to the same. The reference is a refined KKT solve.",
}


def run(quick: bool) -> Iterator[Table]:
    rows = [measure(size, quick) for size in (QUICK_SIZES if quick else SIZES)]
    for (title, note), column in zip(TABLES.items(), zip(*rows, strict=True), strict=True):
        yield Table(title, note, "T, n, m, l", list(column))


def measure(size: Size, quick: bool) -> tuple[Row, ...]:
    """One row for each of the tables."""
    data = problems.control(size)
    reference = peer_qdldl.reference(data)
    peers = {
        name: fastest((peer(data, setting) for setting in settings), partial(error, reference=reference))
        for name, (peer, settings) in PEERS.items()
    }
    jobs, our_error, refactorized = our_checked_jobs(data, reference)
    jobs |= {name: peer.solve for name, peer in peers.items()} | {"GTSAM cold": peers["GTSAM"].build_and_solve}
    jobs["PIQP untuned"] = peer_piqp.Piqp(data, peer_piqp.DEFAULTS).solve
    seconds = in_turn(jobs, quick)
    cold, warm, start = seconds["cold"], seconds["warm"], seconds["start"]

    case = str(size)
    cold_row = Row(case, {OURS: cold, "GTSAM": seconds["GTSAM cold"]})
    cold_row.targets.append(Target("GTSAM / ours", seconds["GTSAM cold"] / cold, ">=", 4))
    warm_row = Row(case, {OURS: warm} | {name: seconds[name] for name in (*peers, "PIQP untuned")})
    warm_row.targets.append(Target("GTSAM / ours", seconds["GTSAM"] / warm, ">=", 4 if size.n == 3 else 5))
    of_piqp = 0.5 if size.n < 12 or size.l else 0.33
    warm_row.targets.append(Target("ours / PIQP", warm / seconds["PIQP"], "<=", of_piqp))
    start_row = Row(case, {f"{OURS}, new start": start, f"{OURS}, warm": warm})
    start_row.targets.append(Target("fronts refactorized", refactorized, "<=", 0))
    for row, name, ratio, limit in (
        (warm_row, "QDLDL / ours", seconds["QDLDL"] / warm, 1),
        (start_row, "warm / new start", warm / start, 4),
    ):
        if size.n >= 10:
            row.targets.append(Target(name, ratio, ">=", limit))
        else:
            row.figures[name] = ratio
    warm_row.figures |= machine.share_of_dgemm(ours.build(data).analyze().flops, warm)

    settings = {name: peer.setting for name, peer in peers.items()}
    peaks = {name: memory.peak(whole_job, size, name, settings.get(name)).added for name in (OURS, *peers)}
    chosen = {name: str(setting) for name, setting in settings.items()} | {"our error": our_error}
    return cold_row, warm_row, start_row, Row(case, figures=peaks), Row(case, figures=chosen)


def our_checked_jobs(data: Control, reference: np.ndarray) -> tuple[dict[str, Callable[[], Any]], float, int]:
    """Our three jobs, their largest error, and the fronts that a new start factorizes.

    Updates alternate between two sets of values, so that every one of them is a real change.
    """
    moved, restarted = data.with_other_dynamics(), data.with_other_start()
    dynamics, starts = itertools.cycle([moved, data]), itertools.cycle([restarted, data])
    warm_problem, start_problem = ours.build(data), ours.build(data)
    for problem in (warm_problem, start_problem):
        problem.solve(threads=1)

    def cold() -> Any:
        return ours.trajectory_and_gains(ours.build(data))

    def warm() -> Any:
        new = next(dynamics)
        warm_problem.update(A=new.A, B=new.B)
        return ours.trajectory_and_gains(warm_problem)

    def start() -> Any:
        start_problem.update(x0=next(starts).x0)
        solution = start_problem.solve(threads=1)
        return solution.x, solution.u, solution.refactorized

    restarted_reference = peer_qdldl.reference(restarted)
    x, u, refactorized = start()
    errors = {
        "our trajectory from a new start": error(interleave(x, u), restarted_reference),
        "our cold trajectory": error(interleave(*cold()[:2]), reference),
        "our cold policy": error(rollout(restarted, *cold()[2:]), restarted_reference),
        "our warm trajectory": error(interleave(*warm()[:2]), peer_qdldl.reference(moved)),
        "our warm policy": error(rollout(restarted, *warm()[2:]), restarted_reference),
    }
    for what, difference in errors.items():
        require(f"{what} at {data.size}", difference)
    return {"cold": cold, "warm": warm, "start": start}, max(errors.values()), int(refactorized)


def rollout(data: Control, K: np.ndarray, k: np.ndarray) -> np.ndarray:
    x, u = [data.x0], []
    for t in range(data.size.T):
        u.append(k[t] - K[t] @ x[t])
        x.append(data.A[t] @ x[t] + data.B[t] @ u[t])
    return interleave(np.array(x), np.array(u))


def whole_job(size: Size, name: str, setting: Any) -> Callable[[], object]:
    data = problems.control(size)
    if name == OURS:
        return lambda: ours.trajectory_and_gains(ours.build(data))
    return lambda: PEERS[name][0](data, setting).solve()
