"""Economic control of a house: the bill is linear, and so is the price of leaving the band of comfort."""

import numpy as np
import piqp
import scipy.linalg
import scipy.sparse

import sparseeclqr as se
from benchmarks.agreement import error, require
from benchmarks.problems import Control, Size, interleave
from benchmarks.report import OURS, Row, Target
from benchmarks.timing import in_turn

T, SAMPLES, MOST_HEAT, WARMEST, DISCOMFORT = 96, 16, 4, 24, 100

# The air and the walls, under the heater and the weather.
_RATES = np.array([[-0.6, 0.55, 1, 0.05], [0.04, -0.05, 0, 0.01], [0, 0, 0, 0], [0, 0, 0, 0]])
A, B, WEATHER = np.hsplit(scipy.linalg.expm(_RATES / 4)[:2], [2, 3])
HOURS = np.arange(T + SAMPLES + 1) / 4 % 24
COOLEST = np.where((HOURS >= 6.5) & (HOURS < 22), 20.5, 16)[:, None]
DRIFT = (1 - 4 * np.cos((HOURS - 3) * np.pi / 12))[:, None] * WEATHER.T
TARIFF = (0.22 + 0.14 * (np.abs(HOURS - 18.5) < 2) + 0.03 * np.cos(1.1 * HOURS))[:, None]


def heating(quick: bool) -> Row:
    states, costs = by_solve()
    require("PIQP's bills", error(np.array(by_piqp(states)), np.array(costs)), 1e-5)
    seconds = in_turn({OURS: by_solve, "PIQP": lambda: by_piqp(states)}, quick)
    target = Target("ours / PIQP", seconds[OURS] / seconds["PIQP"], "<=", 3)
    return Row("heating, mean step", {name: each / SAMPLES for name, each in seconds.items()}, [target])


def by_solve() -> tuple[list[np.ndarray], list[float]]:
    problem, states, costs = se.LQR(A, B, 0, 0, T), [np.array([18.5, 18])], []
    problem.bound({se.u(range(T)): 1}, 0, MOST_HEAT)
    band = problem.bound({se.x(range(1, T + 1)): [1, 0]}, upper=WARMEST, price=DISCOMFORT)
    bill = problem.add_linear_cost({se.u(range(T)): TARIFF[:T, None]})
    for t in range(SAMPLES):
        band.update(lower=COOLEST[t + 1 : t + T + 1])
        bill.update(terms={se.u(range(T)): TARIFF[t : t + T, None]})
        problem.update(x0=states[-1], c=DRIFT[t : t + T])
        solution = problem.solve(threads=1)
        states.append(solution.x[1])
        costs.append(solution.cost)
    return states[:-1], costs


def by_piqp(states: list[np.ndarray]) -> list[float]:
    """Its unknowns are the trajectory, and then how far the air is too cool and too warm."""
    no_rows = np.zeros((T, 0, 2)), np.zeros((T, 0, 1)), np.zeros((T, 0))
    plant = Control(Size(T, 2, 1), np.tile(A, (T, 1, 1)), np.tile(B, (T, 1, 1)), *no_rows, states[0])
    one, free = scipy.sparse.eye(T), np.full((T + 1, 2), np.inf)
    C = scipy.sparse.hstack([plant.equalities()[0], scipy.sparse.csc_matrix((2 * T + 2, 2 * T))], format="csc")
    G = scipy.sparse.hstack([scipy.sparse.eye(3 * T + 2, format="csr")[3::3], one, -one], format="csc")
    lower = np.append(interleave(-free, np.zeros((T, 1))), np.zeros(2 * T))
    upper = np.append(interleave(free, np.full((T, 1), MOST_HEAT)), np.full(2 * T, np.inf))
    P, sign, costs = scipy.sparse.csc_matrix((len(lower), len(lower))), C[2, 3], []
    for t, x in enumerate(states):
        q = np.append(interleave(np.zeros((T + 1, 2)), TARIFF[t : t + T]), np.full(2 * T, DISCOMFORT))
        d, coolest, solver = np.append(x, sign * DRIFT[t : t + T]), COOLEST[t + 1 : t + T + 1, 0], piqp.SparseSolver()
        solver.setup(P, q, C.sorted_indices(), d, G.sorted_indices(), coolest, np.full(T, WARMEST), lower, upper)
        solver.solve()
        costs.append(q @ solver.result.x)
    return costs
