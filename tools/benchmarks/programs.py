"""Section: public quadratic programs, and verdicts on problems with no good answer, beside PIQP with its set-up."""

import contextlib
import os
import statistics
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import piqp
import scipy.sparse

import sparseeclqr as se
from benchmarks.agreement import error, require
from benchmarks.report import OURS, Row, Table, Target
from benchmarks.timing import in_turn

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from closed_loops import masses
from references import plant

STRICT, LOOSE = "PIQP at 1e-9", "PIQP's defaults"


class Program(NamedTuple):
    """The arguments of `lstsq`, and the least cost."""

    A: Any
    b: np.ndarray
    C: Any
    d: np.ndarray
    G: Any
    h: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: float

    @classmethod
    def load(cls, path: Path) -> "Program":
        with np.load(path) as file:
            A, C, G = (
                scipy.sparse.csr_array(
                    (file[f"{M}_data"], file[f"{M}_indices"], file[f"{M}_indptr"]), (len(file[v]), len(file["lower"]))
                )
                for M, v in zip("ACG", "bdh", strict=True)
            )
            return cls(A, file["b"], C, file["d"], G, file["h"], file["lower"], file["upper"], float(file["cost"]))

    def ours(self) -> Any:
        with warnings.catch_warnings(action="ignore", category=se.RankWarning):
            limits = {"G": self.G, "h": self.h, "bounds": (self.lower, self.upper)}
            return se.lstsq(self.A, self.b, C=self.C, d=self.d, threads=1, **limits)


def run(quick: bool) -> Iterator[Table]:
    data = Path(os.environ["SPARSEECLQR_DATA"]) if os.environ.get("SPARSEECLQR_DATA") else None
    note = (
        "Both start from sparse matrices; forming `A'A` for PIQP is not timed. The targets are against PIQP with its "
        "residuals' tolerances at 1e-9. A star marks a run that PIQP does not call solved. Our cost is checked to 1e-8."
    )
    paths = sorted((data / "limits").glob("*.npz")) if data else []
    rows = [beside_piqp(path.stem, Program.load(path)) for path in (paths[2::4] if quick else paths)]
    if rows:
        strict, loose = (statistics.median(r.seconds[OURS] / r.seconds[p] for r in rows) for p in (STRICT, LOOSE))
        rows.append(Row("median", {}, [Target("ours / PIQP", strict, "<=", 2)], {"ours / defaults": loose}))
    yield Table("Public programs", note, "problem", [*rows, beside_piqp("a sum of exponentials", exponentials())])
    note = (
        "The step is a `solve` of six masses after `update(x0=)`, from states of a closed loop or from hopeless ones."
    )
    yield Table("Verdicts", note, "problem", [infeasible_step(quick), *(hard_plants(data, quick) if data else [])])


def exponentials() -> Program:
    s, none = np.arange(10, 2001, 10.0), scipy.sparse.csr_array((0, 100))
    b = 0.2 * np.exp(-s / 22) + 0.8 * np.exp(-s / 85) + 0.01 * np.random.default_rng(0).standard_normal(200)
    A = scipy.sparse.csr_array(np.exp(-s[:, None] / np.geomspace(10, 2000, 100)))
    return Program(A, b, none, s[:0], none, s[:0], np.zeros(100), np.full(100, np.inf), 0.01780777887)


def beside_piqp(name: str, program: Program) -> Row:
    A, b, C, d, G, h, lower, upper, cost = program
    P, C, G = (scipy.sparse.csc_matrix(M).sorted_indices() for M in (2 * A.T @ A, C, G))  # as PIQP needs
    q, solved = -2 * A.T @ b, {}

    def peer(setting: str) -> None:
        solver = piqp.SparseSolver()
        if setting == STRICT:
            solver.settings.eps_abs = solver.settings.eps_rel = 1e-9
        solver.setup(P, q, C, d, G, None, h, lower, upper)
        solved[setting] = solver.solve() == piqp.Status.PIQP_SOLVED

    fit = program.ours()
    require(f"our cost of {name}", error(fit.cost, cost), 1e-8)
    seconds = in_turn({OURS: program.ours, STRICT: lambda: peer(STRICT), LOOSE: lambda: peer(LOOSE)}, quick=True)
    target = Target("ours / (10 PIQP + 0.25 s)", seconds[OURS] / (10 * seconds[STRICT] + 0.25), "<=", 1)
    figures = {"ours / PIQP": seconds[OURS] / seconds[STRICT], "ours / defaults": seconds[OURS] / seconds[LOOSE]}
    return Row(name + "*" * (not solved[STRICT]), seconds, [target], figures | {"iterations": fit.iterations})


def infeasible_step(quick: bool) -> Row:
    loop, rng = masses(6, 30, 20), np.random.default_rng(0)
    feasible = loop.run(loop.problem().mpc())[0]
    hopeless = np.hstack([rng.uniform(3, 4, (20, 6)), rng.uniform(8, 12, (20, 6))]) * rng.choice([-1, 1], (20, 1))

    def stepper(states: np.ndarray, outcome: Any) -> Any:
        problem = loop.problem()

        def steps() -> None:
            for x in states:
                problem.update(x0=x)
                with outcome():
                    problem.solve(threads=1)

        return steps

    jobs = {"feasible": stepper(feasible, contextlib.nullcontext), "infeasible": stepper(hopeless, must_be_infeasible)}
    measured = in_turn(jobs, quick)
    seconds = {"feasible": measured["feasible"] / len(feasible), "infeasible": measured["infeasible"] / len(hopeless)}
    return Row("an MPC step", seconds, [Target("ratio", seconds["infeasible"] / seconds["feasible"], "<=", 5)])


@contextlib.contextmanager
def must_be_infeasible() -> Iterator[None]:
    with contextlib.suppress(se.InfeasibleError):
        yield
        raise AssertionError("a hopeless state was solved")


def hard_plants(data: Path, quick: bool) -> Iterator[Row]:
    def too_tight() -> None:
        A, B, Q, R = plant(data, "ctdsx_underwater_servo")
        problem = se.LQR(A, B, Q, R, 100, x0=np.ones(len(A)))
        limit = 0.2 * np.abs(problem.solve().u).max()
        problem.bound({se.u(range(100)): 1}, -limit, limit)
        problem.solve(threads=1)

    def goal() -> None:
        problem = se.LQR(*plant(data, "darex_power_plant"), 30, x0=np.random.default_rng(3).normal(size=26))
        problem.bound({se.u(range(30)): 1}, -1, 1)
        problem.constrain({se.x(30): 1}, 0, priority=1)
        problem.solve(threads=1)

    jobs = {"limits too tight for the unstable servo": too_tight, "the power plant with a goal out of reach": goal}
    for name, seconds in in_turn(jobs, quick).items():
        yield Row(name, {OURS: seconds}, [Target("seconds", seconds, "<=", 0.5)])
