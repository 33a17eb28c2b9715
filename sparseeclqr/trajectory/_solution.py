"""The solution of a nonlinear control problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._lazy import lazy
from sparseeclqr.control._solution import Solution
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.nonlinear._program import Program
from sparseeclqr.nonlinear._result import NonlinearResult
from sparseeclqr.nonlinear._run import Iterate
from sparseeclqr.policy._extraction import ExtractedData
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.policy._policy import Policy
from sparseeclqr.qp._optimum import Optimum
from sparseeclqr.trajectory._statement import DYNAMICS, START, Shooting
from sparseeclqr.trajectory._tangent import Tangent


class NonlinearSolution(NonlinearResult, Solution):
    """What `NonlinearControl.solve` returns: a `Solution` whose values are those of the nonlinear functions.

    Its ranks and its policy are those of the problem linearized at it.

    Attributes
    ----------
    duration : float or None
        Of all the steps together. None for a problem without ``dt``.
    """

    def __init__(self, statement: Shooting, program: Program, iterate: Iterate, iterations: int, is_solution: bool):
        super().__init__(program, iterate, iterations, is_solution)
        self._horizon, self._given = statement.timeline, ~np.isnan(statement.start)
        self._tangent = Tangent(self._horizon, program, iterate, statement.objectives) if is_solution else None
        self.x, self.u = self._horizon.split(self._z)
        self.duration = statement.duration_at(self._z)

    @property
    def has_policy(self) -> bool:
        """True for a solution, and False for an iterate on the way to one."""
        return self._is_solution

    @lazy
    def policy(self) -> Policy:
        """The optimal policy of the problem linearized at this trajectory, which it tracks."""
        assembly, optimum = self._linearized
        schedule = optimum.problem.system.schedule
        return Policy(ExtractedData(Horizon(self._horizon.segments), assembly, optimum, schedule))

    @property
    def costates(self) -> Any:
        """The gradient of the optimal cost in a push on each state, shaped as ``x``. A free entry of x0 has 0."""
        spans, start = self._assembly.spans, np.zeros(len(self._given))
        start[self._given] = self._multipliers[spans.get(START, slice(0))]
        return 0.0 - np.vstack([start, self._multipliers[spans[DYNAMICS]].reshape(self._horizon.T, -1)])

    @property
    def _optimum(self) -> Optimum:  # type: ignore[override]
        return self._linearized[1]

    @lazy
    def _linearized(self) -> tuple[Assembly, Optimum]:
        if self._tangent is None:
            raise ValueError("this iterate is not a solution, so it has no policy and no ranks")
        return self._tangent.solved()
