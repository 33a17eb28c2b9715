"""What the results of nonlinear problems share: all that is read by handle, from the functions' own values."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Ints, largest
from sparseeclqr._lazy import lazy
from sparseeclqr.graph._model import Handle
from sparseeclqr.graph._result import Result
from sparseeclqr.nonlinear._program import Program
from sparseeclqr.nonlinear._run import Iterate


class NonlinearResult(Result):
    """It holds no functions, so it pickles. Subclasses give the linearized problem's ``_optimum``."""

    def __init__(self, program: Program, iterate: Iterate, iterations: int, is_solution: bool):
        self._assembly, self._demands, self._targets = program.assembly, program.stated, program.targets
        self._z, self._values, self._buffers, _ = iterate.here
        self._plain = program.plain_values(self._z) if program.structure.losses else self._values
        self._pulls, self._iterations, self._is_solution = iterate.multipliers, iterations, is_solution

    @property
    def cost(self) -> float:
        """The sum of all costs and objectives, with no factor 1/2."""
        return self._demands.cost(self._values)

    @property
    def violation(self) -> float:
        """The most by which any constraint or hard bound is missed."""
        return largest(self._demands.misses(self._values))

    @property
    def iterations(self) -> int:
        """Steps of all the methods that the solve took."""
        return self._iterations

    def active(self, handle: Handle | str) -> Ints:
        """As for any solution: the signs of a bound's multipliers."""
        sides, rows = np.zeros(len(self._values), int), self._demands.limits.rows
        sides[rows] = np.sign(np.nan_to_num(self._multipliers[rows]))
        return self._part(sides, handle)

    @lazy
    def _multipliers(self) -> Floats:
        counted = self._demands.equalities.copy()
        counted[self._demands.limits.rows] = True
        return np.where(counted, np.nan if self._pulls is None else self._pulls, 0.0)

    @lazy
    def _residuals(self) -> Floats:
        return self._plain + self._targets


def print_progress(iterate: Result) -> None:
    """A callback for nonlinear solves, which prints a line for each iteration.

    Parameters
    ----------
    iterate : Solution or NonlinearGraphResult
        What ``solve(callback=print_progress)`` passes to it.
    """
    print(
        f"iteration {iterate.iterations:4}  cost {iterate.cost:< 16.9g}  violation {iterate.violation:.2e}", flush=True
    )
