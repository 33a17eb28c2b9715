"""Section: nonlinear control from naive guesses, beside IPOPT and fatrop. The problems are those of the tests."""

import contextlib
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import casadi

import sparseeclqr as se
from benchmarks.agreement import require
from benchmarks.environment import from_tests
from benchmarks.peer_casadi import Peer
from benchmarks.report import OURS, Row, Table, Target
from benchmarks.timing import in_turn, timed

PEERS = {"IPOPT": "ipopt", "fatrop": "fatrop"}
DIFFERENCES = "ours, with differences"
PEER_ACCURACY = 1e-5  # both relax limits a little, by default
NOTE = (
    "Each solve starts afresh from the naive guess, at tolerance 1e-8, and ours must end at a known local minimum. "
    "Derivatives are CasADi's, interpreted, unless a column says otherwise; the peers get exact Hessians too. A "
    "peer that fails has no time, and that problem is left out of the mean."
)


def run(quick: bool) -> Iterator[Table]:
    for plugin in PEERS.values():
        casadi.has_nlpsol(plugin)  # loads it, which is no part of a set-up
    own, published = from_tests("nonlinear_problems"), from_tests("published_problems")
    measured = [measure(make, list(PEERS), quick) for make in own.FIVE[: 4 if quick else None]]
    yield Table("Nonlinear control", NOTE, "problem", with_mean([row for row, _ in measured], "fatrop"))
    note = "From Python functions to a solver that is ready, measured once. Ours is a first solve less a later one."
    yield Table("Nonlinear control: set-up", note, "problem", [set_up for _, set_up in measured])
    for title, makers in (("that shaped the method", published.TUNED), ("written afterwards", published.UNSEEN)):
        rows = [measure(make, ["IPOPT"], True)[0] for make in makers[: 3 if quick else None]]
        yield Table(f"Published problems {title}", NOTE, "problem", with_mean(rows, "IPOPT"))
    rows = [infeasible(name, *pair, quick) for name, pair in own.feasible_and_not().items()]
    yield Table("Infeasible nonlinear problems", "Each is a problem above with a tighter limit.", "problem", rows)


def with_mean(rows: list[Row], peer: str) -> list[Row]:
    ratios = [row.seconds[OURS] / row.seconds[peer] for row in rows if peer in row.seconds]
    return [
        *rows,
        Row("geometric mean", targets=[Target(f"ours / {peer}", statistics.geometric_mean(ratios), "<=", 1)]),
    ]


def measure(make: Callable[[], Any], peers: list[str], quick: bool) -> tuple[Row, Row]:
    name, task, jobs, set_up, figures = make.__name__, make(), {}, {}, {}
    for label, exact in [(OURS, True), (DIFFERENCES, False)][: len(peers)]:
        problem, set_up[label] = timed(partial(task.build, exact))
        jobs[label] = partial(problem.solve, *task.guess())
        solution, first = timed(jobs[label])
        set_up[label] += max(first - timed(jobs[label])[1], 0)
        cost, violation = task.judge(solution.x, solution.u, solution.duration)
        require(f"the cost of our answer to {name}", min(abs(cost / minimum - 1) for minimum in task.minima), 1e-6)
        require(f"the constraints of our answer to {name}", violation, 1e-8)
        figures.setdefault("our iterations", solution.iterations)
    failed = []
    for label in peers:
        peer, set_up[label] = timed(partial(Peer, task, PEERS[label]))
        if (found := peer.trajectory()) is None:
            failed.append(label)
            continue
        require(f"the constraints of {label}'s answer to {name}", task.judge(*found)[1], PEER_ACCURACY)
        jobs[label] = peer.solve
    seconds = in_turn(jobs, quick)
    figures |= {f"ours / {label}": seconds[OURS] / seconds[label] for label in peers if label in seconds}
    return Row(name, seconds, [], figures | {"fails": ", ".join(failed)}), Row(name, set_up)


def infeasible(name: str, possible: Any, impossible: Any, quick: bool) -> Row:
    problems = {"feasible": possible.build(True), "infeasible": impossible.build(True)}

    def attempt(problem: se.NonlinearControl) -> bool:
        with contextlib.suppress(se.ConvergenceError):
            return problem.solve(*possible.guess()).has_policy
        return False

    require(f"the verdicts on {name}", [attempt(problem) for problem in problems.values()] != [True, False], 0)
    seconds = in_turn({label: partial(attempt, problem) for label, problem in problems.items()}, quick)
    return Row(name, seconds, [Target("ratio", seconds["infeasible"] / seconds["feasible"], "<=", 2)])
