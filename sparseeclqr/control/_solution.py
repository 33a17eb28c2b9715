"""The solution of a control problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._lazy import lazy
from sparseeclqr.control._timeline import causal_schedule, first_acausal
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._result import Result
from sparseeclqr.policy._extraction import ExtractedData
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.policy._policy import Policy
from sparseeclqr.qp._optimum import Optimum


class Solution(Result):
    """What `LQR.solve` returns. It stays as it is when the problem changes.

    Attributes
    ----------
    x, u : ndarray, shapes (T + 1, n) and (T, m)
        The states and the controls; lists of arrays if their sizes vary.
    """

    def __init__(self, assembly: Assembly, optimum: Optimum, horizon: Horizon):
        super().__init__(assembly, optimum)
        self._horizon = horizon
        self.x, self.u = horizon.split(optimum.point)

    @lazy
    def policy(self) -> Policy:
        """The optimal feedback policy. Raises ValueError if the order of elimination gave none."""
        schedule = self._optimum.problem.system.schedule
        if not schedule.causal:
            if self._acausal is not None:
                step, future = self._acausal
                raise ValueError(
                    f"this ordering gives no policy: at step {step}, the conditional of u[{step}] depends on "
                    f"{future}, which is not known yet. Solve with the default ordering"
                )
            schedule = causal_schedule(self._horizon, self._assembly.pattern)
        return Policy(ExtractedData(self._horizon, self._assembly, self._optimum, schedule))

    @property
    def has_policy(self) -> bool:
        """Whether each control's conditional mentions only its own state and the past."""
        return self._optimum.problem.system.schedule.causal or self._acausal is None

    @lazy
    def _acausal(self) -> tuple[int, str] | None:
        return first_acausal(self._horizon, self._optimum.problem.system.schedule)

    @property
    def costates(self) -> Any:
        """The gradient of the optimal cost in a push on each state, shaped as ``x``: ``2 P[t] x[t]`` in plain LQR.

        They are minus the multipliers of ``x[0] = x0`` and of ``x[t+1] - A x[t] - B u[t] = c``. A free start's is 0.
        """
        spans, horizon = self._assembly.spans, self._horizon
        start = self._multipliers[spans["x0"]] if "x0" in spans else np.zeros(horizon.states[0])
        dynamics = [self._multipliers[spans["dynamics", k]] for k in range(len(horizon.segments))]
        return horizon.by_step(0.0 - np.concatenate([start, *dynamics]), horizon.states)

    def __repr__(self) -> str:
        return f"<Solution with {self._horizon.describe()}: {self._summary()}>"
