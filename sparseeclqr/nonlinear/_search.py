"""Where a Levenberg-Marquardt step should end, found from the functions' values alone.

What the hard rows miss counts as a cost, at Powell's (1978) prices. A step that gains too little is bent by what its
own trial shows of the curvature: the geodesic acceleration of Transtrum and Sethna (2012). Steps that gain more than
was predicted fall short, as they do under a robust loss; those become Polak and Ribiere's (1969) conjugate directions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.nonlinear._linearized import Damped, DampedStep
from sparseeclqr.nonlinear._program import Linearization, Program

_POOR, _TIMID = 0.75, 1.2  # of the predicted gain
_MOST_BEND = 0.5  # of the step
_MOST_STRETCH = 10.0
_FORCED = 0.5  # of the merit: where the misses cost more, they force a step that no damping would shorten
_MOST_HALVINGS = 5


class Trial(NamedTuple):
    merit: float
    z: Floats
    values: Floats


class _Direction(NamedTuple):
    gradient: Floats
    slope: float  # along the plain step
    way: Floats
    length: float


class Search:
    def __init__(self, program: Program):
        self._program, self._prices = program, np.zeros(len(program.b))
        self._last: _Direction | None = None

    def forecast(self, here: Linearization, step: DampedStep) -> tuple[float, float]:
        """The merit here, at prices that suit this step, and what the step would gain if the rows were linear."""
        demands, values = self._program.demands, here.values
        gain = -float((demands.squares * step.change) @ (2 * values + step.change))
        if not self._program.is_unconstrained:
            enough = 2 * np.abs(step.multipliers) * demands.hard
            self._prices = np.maximum(enough, (self._prices + enough) / 2)
            gain += self.penalty(values) + demands.cost_of_limits(values) - demands.cost_of_limits(values + step.change)
        return demands.cost(values) + self.penalty(values), gain

    def penalty(self, values: Floats) -> float:
        return 0.0 if self._program.is_unconstrained else float(self._prices @ self._program.demands.misses(values))

    def at(self, here: Linearization, way: Floats, length: float = 1.0) -> Trial:
        values = self._program.values(z := self._program.moved(here.z, way, length))
        merit = self._program.demands.cost(values) + self.penalty(values)
        return Trial(merit if np.isfinite(merit) else np.inf, z, values)

    def best(self, model: Damped, step: DampedStep, merit: float, predicted: float, norms: Floats) -> Trial:
        plain, last, self._last = self.at(model.here, step.direction), self._last, None
        ratio = (merit - plain.merit) / predicted
        if ratio < _POOR:
            bent = self._bent(model, step, plain, norms)
            if bent.merit < merit:
                return bent
            if self.penalty(model.here.values) > _FORCED * merit:
                return self._shortened(model.here, step, merit)
            return bent if model.is_damped else self._onward(model, bent)
        if self._program.is_unconstrained and (last or ratio > _TIMID):
            return self._conjugate(model.here, step, merit, plain, last)
        return plain

    def _bent(self, model: Damped, step: DampedStep, plain: Trial, norms: Floats) -> Trial:
        if not (bent := model.step(plain.values - step.change)):
            return plain
        if np.linalg.norm(norms * (bent.direction - step.direction)) > _MOST_BEND * np.linalg.norm(
            norms * step.direction
        ):
            return plain
        return _better(plain, self.at(model.here, bent.direction))

    def _shortened(self, here: Linearization, step: DampedStep, merit: float) -> Trial:
        for halvings in range(1, _MOST_HALVINGS + 1):
            if (trial := self.at(here, step.direction, 0.5**halvings)).merit < merit:
                break
        return trial

    def _onward(self, model: Damped, failed: Trial) -> Trial:
        """A long chain's first step sets its angles and tears its positions, which the second then mends."""
        there = self._program.linearized(failed.z, is_rough=True) if failed.merit < np.inf else None
        step = there and model.at(there).step(there.values)
        return self.at(there, step.direction) if there and step else failed

    def _conjugate(
        self, here: Linearization, step: DampedStep, merit: float, plain: Trial, last: _Direction | None
    ) -> Trial:
        gradient, way, length, first = here.jacobian.multiply_transposed(step.multipliers), step.direction, 1.0, plain
        if last:
            way, length = way + max(0, float((gradient - last.gradient) @ way) / last.slope) * last.way, last.length
            first = self.at(here, way, length)
        if not (slope := length * float(gradient @ way)) < 0:
            return plain
        length *= -slope / max(2 * (first.merit - merit - slope), -slope / _MOST_STRETCH)  # to a parabola's minimum
        if (found := _better(first, self.at(here, way, length))).merit >= plain.merit:
            return plain
        self._last = _Direction(gradient, float(gradient @ step.direction), way, length)
        return found


def _better(first: Trial, second: Trial) -> Trial:
    return second if second.merit < first.merit else first
