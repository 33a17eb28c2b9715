"""The Levenberg-Marquardt method, for sums of squares under any constraints and limits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sparseeclqr._tolerances import EPS
from sparseeclqr.nonlinear._damping import LIGHT, Damper
from sparseeclqr.nonlinear._linearized import Damped, DampedStep
from sparseeclqr.nonlinear._program import Linearization
from sparseeclqr.nonlinear._rank import free_columns, has_full_rank
from sparseeclqr.nonlinear._run import Iterate, Run, Stopped
from sparseeclqr.nonlinear._search import Search
from sparseeclqr.nonlinear._success import succeeds

_ROUNDING = 1e-14  # of the merit
_SMALL = 1e-3  # a share of the merit; and of the unknowns' sizes, for a step that ends near the solution
_SLOW = 0.3  # near the solution, two steps that shorten the next by less call for Newton's method
_PATIENCE = 30  # steps that may end off the constraints. One that fails undamped in the noise counts as ten


class LevenbergMarquardt:
    """``by_newton`` tries to finish from an iterate."""

    def __init__(self, run: Run, start: Iterate, by_newton: Callable[[Iterate], Iterate | None]):
        self._run, self._program, self._by_newton = run, run.program, by_newton
        self._here, self._state, self._is_rough = start.here, start.state, False
        self._damper, self._search = Damper(run.program, start.here), Search(run.program)
        self._held = np.zeros(len(run.program.movable), bool)  # unknowns that stand in for a datum
        self._lengths, self._near, self._patience = (np.inf, np.inf), _SMALL, _PATIENCE
        self._proposed: Iterate | None = None

    def solve(self) -> Iterate | None:
        """None where no damping helps: if the constraints force steps that fail, or beside a saddle."""
        run, program, model = self._run, self._program, self._model(may_lack_rank=True)
        while self._patience > 0 and not self._damper.is_spent and (step := model.step(self._here.values)):
            length = program.points.share(self._here.z, step.direction, program.least_sizes)[0]
            merit, predicted = self._search.forecast(self._here, step)
            is_noise = predicted <= _ROUNDING * merit
            blur = self._blur(step, merit) if length <= run.tolerance else _ROUNDING * merit
            is_stuck = predicted <= blur and length > self._lengths[-1] / 2
            is_even = predicted < _SMALL * merit or self._lengths[-1] <= run.tolerance
            may_end = is_noise or (
                length <= run.tolerance and is_even and (is_stuck or run.has_settled(step.direction))
            )
            if may_end and self._is_rough:
                self._move_to(program.linearized(self._here.z) or self._here, False)
            elif may_end and self._damper.is_needless:
                self._damper.fall(_SMALL)
            elif may_end and (found := self._as_solution(model, step, is_noise)):
                return found
            elif not self._proposes(step, length):
                run.require_another()
                self._try(model, step, length, merit, predicted * (predicted > blur), blur)
            model = self._model(may_lack_rank=bool(self._held.any()))
        if self._patience <= 0 or not program.is_unconstrained:
            return None
        raise Stopped(
            "no step lowers the cost. A function may have a kink here, or noise, or be undefined beyond this point; "
            "or an unknown may have run to where it changes nothing. Another guess or a larger tolerance may help"
        )

    def _blur(self, step: DampedStep, merit: float) -> float:
        """How much the rounding of the unknowns changes the merit."""
        terms = self._here.jacobian.multiply(self._program.unknowns.magnitudes(self._here.z), True)
        return _ROUNDING * merit + EPS * float(np.abs(step.multipliers) @ terms)

    def _model(self, may_lack_rank: bool, is_damped: bool = True) -> Damped:
        """Unknowns that the rows leave free are held, or the errors of differences would carry them far away."""
        level = self._damper.level * is_damped
        model = Damped(self._program, self._here, self._damper.weights(level), self._state)
        if not may_lack_rank or level > LIGHT:
            return model
        self._held = np.zeros_like(self._held)
        if level or not has_full_rank(model.factor):
            self._held[free_columns(self._program, self._here)] = True
        if not self._held.any():
            return model
        return Damped(self._program, self._here, self._damper.weights(np.maximum(level, self._held)), self._state)

    def _as_solution(self, model: Damped, step: DampedStep, is_noise: bool) -> Iterate | None:
        full: DampedStep | None = step
        if self._damper.level or (model.factor and not has_full_rank(model.factor)):
            model = self._model(may_lack_rank=True, is_damped=False)
            full = model.step(self._here.values)
        if full is not None:
            proof = succeeds(self._program, self._here, full.multipliers, full.direction, self._run.tolerance, is_noise)
            if proof is not None:
                return Iterate(self._here, proof, full.state, has_full_rank(model.factor) and not self._held.any())
        return self._proposed if is_noise else None

    def _proposes(self, step: DampedStep, length: float) -> bool:
        """Newton's solution stands only if no step gains more, since second differences cannot see a flat valley."""
        if not _SLOW * self._lengths[0] < length < self._near:
            return False
        self._near, here = length / 100, self._is_rough and self._program.linearized(self._here.z)
        self._proposed = self._by_newton(Iterate(here or self._here, step.multipliers, step.state))
        if self._proposed:
            self._move_to(self._proposed.here, False)
        return self._proposed is not None

    def _try(self, model: Damped, step: DampedStep, length: float, merit: float, predicted: float, blur: float) -> None:
        """Take the step if it gains. Where no gain is ``predicted``, it need only be shorter than the last."""
        program, damper = self._program, self._damper
        if predicted:
            trial = self._search.best(model, step, merit, predicted, damper.norms)
            gains = trial.merit < merit
        else:
            trial = self._search.at(self._here, step.direction)
            gains = trial.merit <= merit + blur and length < self._lengths[-1]
        is_far = length > _SMALL and predicted > _SMALL * merit
        is_rough = is_far and program.structure.has_differences and not self._held.any()
        there = program.linearized(trial.z, is_rough) if gains else None
        if there is None or (length > _SMALL and damper.fades(there)):
            self._patience -= 10 * (not predicted and not damper.level)
            damper.rise()
            return
        self._move_to(there, is_rough)
        damper.adapt((merit - trial.merit) / predicted if predicted else 1)
        if length < _SMALL and merit - trial.merit > (1 - _SMALL) * predicted:
            damper.fall(_SMALL)
        self._lengths, self._state, self._proposed = (self._lengths[-1], length), step.state, None
        self._patience -= self._search.penalty(there.values) > _SMALL * trial.merit
        self._run.record(Iterate(there), step.direction)

    def _move_to(self, there: Linearization, is_rough: bool) -> None:
        self._here, self._is_rough = there, is_rough
        self._damper.rescale(there)
