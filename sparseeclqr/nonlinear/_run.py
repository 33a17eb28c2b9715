"""What the methods share during one solve: the count of iterations, the callback, and the best iterate."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.nonlinear._program import Linearization, Program

_AS_GOOD_AS_FEASIBLE = 1e-4  # among iterates whose violation is smaller, the cheapest is the best


class Iterate(NamedTuple):
    here: Linearization
    multipliers: Floats | None = None  # of every row
    state: Ints | None = None  # of each limit, as `Limits` describes


class Stopped(Exception):
    """The solve must end without a solution. The message says why."""

    def __init__(self, reason: str, iterate: Iterate | None = None):
        super().__init__(reason)
        self.iterate = iterate  # that shows why, if one does


class OutOfIterations(Stopped):
    pass


class Run:
    """``callback`` gets each iterate and its number, and returns whether to stop."""

    def __init__(
        self,
        program: Program,
        first: Iterate,
        tolerance: float,
        most: int,
        callback: Callable[[Iterate, int], bool] | None = None,
    ):
        self.program, self.tolerance, self._most, self._callback = program, tolerance, most, callback
        self.iterations = 0
        self.last = self.best = first
        self._merit: tuple[float, float] | None = None

    def require_another(self) -> None:
        """To be called before a step is taken."""
        if self.iterations == self._most:
            raise OutOfIterations(f"max_iterations is {self._most}")

    def record(self, iterate: Iterate) -> None:
        self.iterations += 1
        self.last = iterate
        self._keep_if_best(iterate)
        if self._callback and self._callback(iterate, self.iterations):
            raise Stopped("the callback asked for it")

    def _keep_if_best(self, iterate: Iterate) -> None:
        self._merit = self._merit or self._merit_of(self.best)
        if (merit := self._merit_of(iterate)) <= self._merit:
            self.best, self._merit = iterate, merit

    def _merit_of(self, iterate: Iterate) -> tuple[float, float]:
        demands, values = self.program.stated, iterate.here.values
        violation = float(np.sum(demands.misses(values)))
        return (violation, 0.0) if violation > _AS_GOOD_AS_FEASIBLE else (0.0, demands.cost(values))


class Sample(Run):
    """One of many solves in a row. The next goes on from the last iterate, so none is kept as the best."""

    def _keep_if_best(self, iterate: Iterate) -> None:
        self.best = iterate
