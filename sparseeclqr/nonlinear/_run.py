"""What the methods share during one solve: the count of iterations, the callback, and the best iterate."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._unknowns import LEAST_SIZE

_AS_GOOD_AS_FEASIBLE = 1e-4  # among iterates whose violation is smaller, the cheapest is the best
_FAR = 30.0  # an origin is far, if it is more than so many of the longest steps away


class Iterate(NamedTuple):
    here: Linearization
    multipliers: Floats | None = None  # of every row
    state: Ints | None = None  # of each limit, as `Limits` describes
    is_determined: bool = False  # whether the rows are already known to leave no unknown free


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
        self.travelled = np.zeros(len(program.movable))  # the longest step of each unknown
        self._inherited = np.zeros(len(program.least_sizes))
        self._merit: tuple[float, float] | None = None

    def trusts(self, iterate: Iterate) -> bool:
        """Whether a stationary point may pass for a minimum without a look at its curvature."""
        return False

    @property
    def strides(self) -> Floats:
        """The longest step in each channel, in this solve and in those that it goes on from."""
        return np.maximum(self.program.unknowns.largest(self.travelled), self._inherited)

    def inherit(self, strides: Floats | None) -> None:
        if strides is not None:
            self._inherited[: len(strides)] = strides  # a graph may have grown

    def has_settled(self, step: Floats) -> bool:
        """Whether a step is short beside those before it. A far origin makes any step short beside the unknowns."""
        return bool((self.program.unknowns.largest(step) <= self.tolerance * (_FAR * self.strides + LEAST_SIZE)).all())

    def require_another(self) -> None:
        """To be called before a step is taken."""
        if self.iterations == self._most:
            raise OutOfIterations(f"max_iterations is {self._most}")

    def record(self, iterate: Iterate, step: Floats | None = None) -> None:
        if step is not None:
            np.maximum(self.travelled, np.abs(step), out=self.travelled)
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
    """One of many solves in a row. The next goes on from the last iterate, so none is kept as the best.

    ``stopgap`` is the plan that breaks the hard rows least, if the linearized problem had no solution.
    """

    is_thorough = False
    stopgap: Iterate | None = None

    def trusts(self, iterate: Iterate) -> bool:
        """A loop stays on a saddle only by a symmetry. Some channel then never moves, or the whole plan has stopped."""
        program, here = self.program, iterate.here
        is_lively = self.iterations and (program.motions(here.z) > program.least_sizes).all()
        return not self.is_thorough and bool(is_lively or abs(program.stated.cost(here.values)) < self.tolerance)

    def has_settled(self, step: Floats) -> bool:
        return True  # the origin is the state itself

    def _keep_if_best(self, iterate: Iterate) -> None:
        self.best = iterate
