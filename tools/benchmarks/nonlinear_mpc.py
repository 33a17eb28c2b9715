"""Section: converged steps of nonlinear MPC, beside warm-started fatrop. The loops are those of the tests."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.agreement import require
from benchmarks.environment import from_tests
from benchmarks.peer_casadi import Peer
from benchmarks.report import OURS, Row, Table, Target
from benchmarks.timing import timed

WARM = {"tol": 1e-6, "mu_init": 1e-4, "bound_push": 1e-6, "bound_frac": 1e-6}


def run(quick: bool) -> Iterator[Table]:
    loops = from_tests("nonlinear_loops")
    rows = [
        measure(f"{name}, T = {T}", make(T), loops.following, 1 if quick else 5)
        for name, make in (("cart-pole", loops.balancing), ("car on a path", loops.slalom))
        for T in (20, 30)
    ]
    note = (
        "The mean step of a closed loop with noise, without its first, at tolerance 1e-6 and with CasADi's functions. "
        "Ours includes `mpc.update` of the reference. fatrop starts from its shifted plan with a barrier of 1e-4, and "
        "is not charged for shifting or for taking in the state."
    )
    yield Table("Nonlinear MPC", note, "loop", rows)


def measure(name: str, loop: Any, following: Any, rounds: int) -> Row:
    mpc, peer = loop.problem(exact=True).mpc(), Peer(loop.task, "fatrop", loop.roots, **WARM)
    seconds: dict[str, list[float]] = {OURS: [], "fatrop": []}
    iterations = []

    def both(x: np.ndarray, reference: np.ndarray) -> np.ndarray:
        u, ours = timed(partial(following(mpc), x, reference))
        peer.pose(x, reference)
        found, theirs = timed(peer.solve)
        require(f"a control of {name}", np.abs(peer.shift(found) - u).max() + (not mpc.converged), 1e-2)
        seconds[OURS].append(ours)
        seconds["fatrop"].append(theirs)
        iterations.append(mpc.iterations)
        return u

    for _ in range(rounds):
        mpc.reset()
        loop.run(both)
    mean = {who: float(np.median(np.reshape(times, (rounds, -1)), axis=0)[1:].mean()) for who, times in seconds.items()}
    target = Target("ours / fatrop", mean[OURS] / mean["fatrop"], "<=", 0.5)
    return Row(name, mean, [target], {"our iterations": float(np.mean(iterations))})
