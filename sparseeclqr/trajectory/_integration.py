"""How a problem's dynamics are integrated, and the check of that at a solution."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.nonlinear._casadi import Compiled
from sparseeclqr.nonlinear._evaluator import Evaluator, Signature
from sparseeclqr.trajectory._integrators import Classical, Radau, Stretched, runge_kutta

INTEGRATORS = {"rk4": Classical, "radau": Radau}

_MATTERS = 0.02  # of a state's motion


class Integration(NamedTuple):
    dt: float
    substeps: int
    integrator: str
    free_duration: bool

    def step(self, rate: Evaluator, signature: Signature) -> Evaluator:
        """The next state. ``signature`` has the duration too, if that is free."""
        dt = 1 / len(signature.blocks) if self.free_duration else self.dt
        if not (isinstance(rate, Compiled) and self.integrator == "rk4"):
            return INTEGRATORS[self.integrator](
                Stretched(rate, signature) if self.free_duration else rate, dt, self.substeps
            )

        def compose(rate: Any, x: Any, u: Any, duration: Any = 1.0) -> Any:
            for _ in range(self.substeps):
                x = runge_kutta(lambda x: rate(x, u), x, duration * (dt / self.substeps))
            return x

        return rate.composed(compose, signature)

    def finer(self) -> Integration:
        return self._replace(substeps=2 * self.substeps)

    def complaint(self, step: Evaluator, finer: Evaluator, inputs: Floats, least_sizes: Floats) -> str | None:
        """Words for an error that matters, as twice as many substeps show it, and for its remedy."""
        reached, n = step.values(inputs), len(least_sizes)
        errors = np.nan_to_num(finer.values(inputs) - reached, nan=np.inf, posinf=np.inf, neginf=np.inf)
        motions = np.maximum(np.ptp(np.vstack([inputs[:, :n], reached]), axis=0), least_sizes)
        shares = np.abs(errors).sum(axis=0) / motions
        if (
            shares.max() > _MATTERS
        ):  # a stable plant forgets its errors, and feedback keeps an unstable one's from growing
            shares = np.fmin(shares, _largest_drift(step.linearize(inputs)[1][0], errors) / motions)
        if shares.max() <= _MATTERS:
            return None
        entry = int(shares.argmax())
        remedy = f"Pass substeps={4 * self.substeps} or more"
        remedy += ', or integrator="radau" if the plant is stiff' * (self.integrator == "rk4")
        return (
            f"the integration is too coarse: twice the substeps change x[:, {entry}] by {100 * shares[entry]:.3g}% of "
            f"its motion, and most in step {np.abs(errors[:, entry]).argmax()}. {remedy}"
        )


def _largest_drift(A: Floats, errors: Floats) -> Floats:
    """Of each state, as the linearized plant carries each step's error on."""
    drifts = errors.copy()
    for t in range(1, len(errors)):
        drifts[t] += A[t] @ drifts[t - 1]
    return np.abs(drifts).max(axis=0)
