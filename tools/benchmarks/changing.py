"""Section: closed loops whose model changes at every sample, beside PIQP; and what other changes cost an MPC."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import piqp
import scipy.linalg
import scipy.sparse

import sparseeclqr as se
from benchmarks.agreement import error, require
from benchmarks.heating import heating
from benchmarks.problems import Control, Size, interleave
from benchmarks.report import OURS, Row, Table, Target
from benchmarks.timing import in_turn

T = 20
PEER_ACCURACY = 1e-3  # PIQP stops at its own tolerances; this only shows that it has the same problem


class Loop(NamedTuple):
    """A plant with Q = R = I, a unit weight on the change of its controls, and limits on them and on that change."""

    name: str
    A: np.ndarray  # at each sample, for T samples beyond the last
    B: np.ndarray
    most: float
    most_change: float
    shoves: np.ndarray  # added to the state before each sample


class Sample(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    x0: np.ndarray
    u_prev: np.ndarray


Solver = Callable[[Sample], tuple[float, np.ndarray]]  # the seconds that it is charged, and the first control


def run(quick: bool) -> Iterator[Table]:
    steps, rounds = (30, 1) if quick else (200, 5)
    note = (
        f"{steps} steps with T = {T}, and limits on the controls and their changes. The first step is left out, and "
        f"each other one's time is its median over {rounds} runs. PIQP's multistage solver is charged for its update "
        "and its solve, but not for packing the matrices."
    )
    rows = [row for loop in (car(steps), masses(steps, 6), masses(steps, 12)) for row in measure(loop, rounds)]
    yield Table("A new model at every sample", note, "loop", rows)
    note = "The cart of the manual, over the 100 states of its closed loop. Each job is one step and its change."
    yield Table("Changes to a running MPC", note, "job", list(changes(quick)))
    note = "A day of heating in quarters of an hour, at a price and with no quadratic cost. PIQP is charged its set-up."
    yield Table("A linear program", note, "problem", [heating(quick)])


def measure(loop: Loop, rounds: int) -> Iterator[Row]:
    samples, controls = record(loop)
    solvers = {"mpc": (by_mpc, 1e-8), "solve": (by_solve, 1e-8), "PIQP": (by_piqp, PEER_ACCURACY)}
    times: dict[str, list[Any]] = {name: [] for name in solvers}
    for _ in range(rounds):
        for name, (make, accuracy) in solvers.items():
            seconds, found = zip(*map(make(loop), samples), strict=True)
            require(f"{name}'s controls of the {loop.name}", error(np.array(found), controls), accuracy)
            times[name].append(seconds[1:])
    for kind, of, most in (("mean", np.mean, (0.25, 0.75)), ("worst", np.max, (1, 1.5))):
        limits = dict(zip(solvers, most, strict=False))
        step = {name: float(of(np.median(each, axis=0))) for name, each in times.items()}
        targets = [Target(f"{name} / PIQP", step[name] / step["PIQP"], "<=", limit) for name, limit in limits.items()]
        yield Row(f"{loop.name}, {kind} step", step, targets)


def changes(quick: bool) -> Iterator[Row]:
    A, B, horizon = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]), 30
    problem = se.LQR(A, B, Q=[10, 1], R=0.1, horizon=horizon, Qf="steady")
    motor = problem.bound({se.u(range(horizon)): 1}, -1, 1)
    problem.bound({se.x(range(1, horizon + 1)): [0, 1]}, -0.6, 0.6)
    mpc, states = problem.mpc(), [np.array([3.0, 0])]
    while len(states) < 100:
        states.append(A @ states[-1] + B @ mpc(states[-1]))
    path, Q = np.linspace([0, 0], [0.03, 0], horizon + 1), np.array([10.5, 1])
    steps = {
        "a plain step": lambda mpc, x: mpc(x),
        "with its plan": lambda mpc, x: (mpc(x), mpc.x),
        "a preview": lambda mpc, x: mpc(x, x_ref=path),
        "a new limit": lambda mpc, x: (mpc.update(motor, upper=1.01), mpc(x)),
        "a new weight": lambda mpc, x: mpc(x, Q=Q),
    }

    def loop(step: Any) -> Any:
        own = problem.mpc()
        return lambda: [step(own, x) for x in states]

    seconds = in_turn({name: loop(step) for name, step in steps.items()}, quick)
    for name, each in seconds.items():
        yield Row(name, {OURS: each / len(states)}, [Target("plain steps", each / seconds["a plain step"], "<=", 8)])


def record(loop: Loop) -> tuple[list[Sample], np.ndarray]:
    solve, samples, controls = by_solve(loop), [], []
    x, u = np.zeros(loop.B.shape[1]), np.zeros(loop.B.shape[2])
    for k, shove in enumerate(loop.shoves):
        samples.append(Sample(loop.A[k : k + T], loop.B[k : k + T], x + shove, u))
        controls.append(u := solve(samples[-1])[1])
        x = loop.A[k] @ (x + shove) + loop.B[k] @ u
    return samples, np.array(controls)


def stated(loop: Loop) -> Any:
    problem = se.LQR(loop.A[0], loop.B[0], 1, 1, T, x0=loop.shoves[0], u_prev=np.zeros(loop.B.shape[2]))
    change = {se.u(range(T)): 1, se.u(range(-1, T - 1)): -1}
    problem.penalize(change)
    problem.bound({se.u(range(T)): 1}, -loop.most, loop.most)
    problem.bound(change, -loop.most_change, loop.most_change)
    return problem


def by_mpc(loop: Loop) -> Solver:
    mpc = stated(loop).mpc()

    def solve(sample: Sample) -> tuple[float, np.ndarray]:
        start = time.perf_counter()
        u = mpc(sample.x0, sample.u_prev, A=sample.A, B=sample.B)
        return time.perf_counter() - start, u

    return solve


def by_solve(loop: Loop) -> Solver:
    problem = stated(loop)

    def solve(sample: Sample) -> tuple[float, np.ndarray]:
        start = time.perf_counter()
        problem.update(A=sample.A, B=sample.B, x0=sample.x0, u_prev=sample.u_prev)
        u = problem.solve(threads=1).u[0]
        return time.perf_counter() - start, u

    return solve


def by_piqp(loop: Loop) -> Solver:
    _, n, m = loop.B.shape
    most = interleave(np.full((T + 1, n), np.inf), np.full((T, m), loop.most))
    controls = scipy.sparse.eye(len(most), format="csr")[np.isfinite(most)]
    change = scipy.sparse.csc_matrix((scipy.sparse.eye(T * m) - scipy.sparse.eye(T * m, k=-m)) @ controls)
    P = scipy.sparse.csc_matrix(scipy.sparse.eye(len(most)) + change.T @ change)
    no_rows = np.zeros((T, 0, n)), np.zeros((T, 0, m)), np.zeros((T, 0))
    solvers: list[Any] = []

    def solve(sample: Sample) -> tuple[float, np.ndarray]:
        C, d = Control(Size(T, n, m), sample.A, sample.B, *no_rows, sample.x0).equalities()
        last = np.append(sample.u_prev, np.zeros((T - 1) * m))
        new = {"c": -change.T @ last, "A": C, "b": d, "h_l": last - loop.most_change, "h_u": last + loop.most_change}
        start = time.perf_counter()
        if solvers:
            solvers[0].update(**new)
        else:
            solvers.append(piqp.SparseSolver())
            solvers[0].settings.kkt_solver = piqp.KKTSolver.sparse_multistage
            solvers[0].settings.preconditioner_reuse_on_update = True
            solvers[0].setup(P=P.sorted_indices(), G=change.sorted_indices(), x_l=-most, x_u=most, **new)
        solvers[0].solve()
        return time.perf_counter() - start, solvers[0].result.x[n : n + m].copy()

    return solve


def car(steps: int) -> Loop:
    """The lateral errors of a single-track car, which speeds up, brakes and changes lane every three seconds."""
    mass, inertia, front, rear, grip = 1500, 2500, 1.2, 1.5, 8e4
    speed = 18 + 10 * np.sin(np.arange(steps + T) / 25)
    rates = np.zeros((steps + T, 5, 5))  # over the offset, the heading, the sideways speed, the yaw rate and the wheel
    rates[:, 0, 1], rates[:, 0, 2], rates[:, 1, 3], rates[:, 2, 3] = speed, 1, 1, -speed
    for arm, steers in ((front, 1), (-rear, 0)):
        slip = np.stack([-1 / speed, -arm / speed, np.full_like(speed, steers)], axis=1)
        rates[:, 2:4, 2:] += grip * np.array([[1 / mass], [arm / inertia]]) * slip[:, None]
    shoves = np.zeros((steps, 4))
    shoves[::30, 0] = 3.5 * (-1) ** np.arange(len(shoves[::30]))
    return Loop("car, n = 4", *sampled(0.1 * rates, 4), 0.05, 0.02, shoves)


def masses(steps: int, count: int) -> Loop:
    """In a row, on springs whose stiffness swings. Two of each three are driven."""
    n, driven = 2 * count, np.arange(count) % 3 != 1
    stiffness = 1 + 0.5 * np.sin(np.arange(steps + T)[:, None] / 10 + np.arange(count + 1))
    stretch = np.diff(np.eye(count + 2), axis=0)[:, 1:-1]
    rates = np.zeros((steps + T, n + driven.sum(), n + driven.sum()))
    rates[:, :count, count:n] = np.eye(count)
    rates[:, count:n, :count] = -stretch.T * stiffness[:, None] @ stretch
    rates[:, count:n, n:] = np.eye(count)[:, driven]
    shoves = np.random.default_rng(0).uniform(-0.3, 0.3, (steps, n)) * np.repeat([0, 1], count)
    return Loop(f"masses, n = {n}", *sampled(0.5 * rates, n), 0.3, 0.15, shoves)


def sampled(rates: np.ndarray, n: int) -> list[np.ndarray]:
    """A and B under a zero-order hold. Zeros get a trace, since PIQP's update needs a pattern that does not change."""
    model = scipy.linalg.expm(rates)[:, :n]
    return np.split(np.where(model == 0, 1e-30, model), [n], axis=2)
