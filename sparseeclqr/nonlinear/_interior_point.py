"""The steps of the primal-dual interior-point method of Waechter and Biegler (2006), for any demands on the rows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, largest
from sparseeclqr.nonlinear._barrier import Barrier, Move
from sparseeclqr.nonlinear._caution import LONGEST, SHORT, Caution
from sparseeclqr.nonlinear._demands import Demands
from sparseeclqr.nonlinear._filter import Filter, Measures
from sparseeclqr.nonlinear._newton import Equations, Step
from sparseeclqr.nonlinear._program import Linearization, Program
from sparseeclqr.nonlinear._scales import Scales

# The paper's constants. They are relative to the scales.
FIRST_BARRIER = 0.1  # mu_0
PUSH = 1e-2  # kappa_1: the least slack at the start
_SOLVED = 10  # kappa_epsilon: the barrier falls once the error is within this many times it
_FALL, _FALL_POWER = 0.2, 1.5  # kappa_mu and theta_mu
_TO_BOUNDARY = 0.99  # tau_min
_LARGE_TERMS, _WILD_MULTIPLIERS = 100, 1e3  # s_max and lambda_max
_MOST_CORRECTIONS = 4  # p_max

_JAM, _SHORTEST = 1e-2, 1e-8  # a shorter step is given up: far from the constraints, and near them
# A sum of squares gets Gauss-Newton's steps early on, and later while it falls by this share (Fletcher and Xu, 1987).
EARLY, _GOOD_GAIN = 10, 0.02


class _Trial(NamedTuple):
    z: Floats
    values: Floats
    primal: Floats
    measures: Measures


class InteriorPoint:
    """``mu`` is the barrier's weight, as a share of the cost's size."""

    def __init__(self, program: Program, demands: Demands, here: Linearization, scales: Scales, mu: float):
        self._program, self._demands, self.scales, self.mu = program, demands, scales, mu
        self.barrier = Barrier(demands.limits, scales.rows)
        self._equalities = np.flatnonzero(demands.equalities & ~program.fixed_rows)
        self._is_unconstrained_fit = not len(self._equalities) and not demands.slopes.any()
        self.restart(here, is_first=True)

    def restart(self, here: Linearization, is_first: bool = False) -> None:
        """From a new point, with new slacks and the multipliers that fit it best."""
        self.here, self.steps, self._length, self._gain = here, 0, 0.0, 1.0
        scales = self.scales = self.scales if is_first else self.scales.grown(self._program, here)
        least = min(self.mu, PUSH) * scales.rows * ~self._program.boxed_rows
        self.barrier.start(here.values, least, self._weight, is_first * self._weight / FIRST_BARRIER)
        self._measure()
        self.filter, self.caution = Filter(self.now.violation), Caution()
        self._fit_multipliers()

    @property
    def is_far(self) -> bool:
        """From the constraints."""
        return self.now.violation > self.filter.near

    def is_solved(self) -> bool:
        """Whether the problem with this barrier is solved well enough."""
        jacobian, scales, enough = self.here.jacobian, self.scales, _SOLVED * self.mu
        if not self.steps or self.now.violation > enough or self.barrier.error(self._weight) > enough * scales.cost:
            return False
        gradient = np.abs(jacobian.multiply_transposed(self.multipliers)) * self._program.movable
        terms = jacobian.multiply_transposed(self.multipliers, True) / _LARGE_TERMS
        return bool((gradient <= enough * np.maximum(scales.cost / scales.columns, terms)).all())

    def lower_barrier(self) -> None:
        self.mu = min(_FALL * self.mu, self.mu**_FALL_POWER)
        self._rescale()

    def find_step(self) -> Step | None:
        """Newton's, made convex until it is a minimum within reach. None if even that cannot be factorized."""
        here, barrier = self.here, self.barrier
        is_plain = self._is_unconstrained_fit and (self._gain > _GOOD_GAIN or self.steps < EARLY)
        bends = [] if is_plain else self._program.second_derivatives(here.z, self.multipliers)
        curvatures = 2 * self._demands.weights + barrier.curvatures()
        self._equations = Equations(self._program, here, self.scales, curvatures, bends)
        self._residuals = barrier.residuals(here.values, barrier.primal)
        if self._equations.factorize(self.caution.damping):
            for exactness in self.caution.exactness(self._length >= SHORT or not self.is_far):
                step = self._step(here.values, self._residuals, exactness)
                if step and not (exactness and bends and largest(step.direction / self.scales.columns) > LONGEST):
                    return step if math.isfinite(step.direction @ step.direction) else None
        return None

    def search(self, step: Step, insists: bool = False) -> bool:
        """Take as much of the step as the filter accepts, and say whether that was enough to go on."""
        move = self.barrier.move(step.change, self._residuals, self._weight)
        slope = float(self._pulls @ step.change + self.barrier.slope(move, self._weight)) / self.scales.cost
        longest = self.barrier.longest(move, self._to_boundary)
        length = min(longest, LONGEST / (largest(step.direction / self.scales.columns) or LONGEST))
        while length >= (_JAM if self.is_far and self.steps and not insists else _SHORTEST):
            trial = self._trial(step, move, length)
            if self.filter.accepts(self.now, trial.measures, slope, length):
                is_taken = self._advance(trial, step, move, length)
            else:
                is_taken = length == longest and self._corrected(trial, slope, length)
            if is_taken:
                self.caution.learn(length < longest, self.is_far)
                return True
            length /= 2
        return False

    @property
    def _weight(self) -> float:
        return self.mu * self.scales.cost

    @property
    def _to_boundary(self) -> float:
        return max(_TO_BOUNDARY, 1 - max(self.mu, 1e-12))

    def _step(self, values: Floats, residuals: Floats, exactness: float) -> Step | None:
        pulls = self._pulls + self._hard_multipliers + self.barrier.pulls(residuals, self._weight)
        return self._equations.step(pulls, values, min(1e-2, math.sqrt(self.mu)), exactness)

    def _trial(self, step: Step, move: Move, length: float) -> _Trial:
        z = self._program.moved(self.here.z, step.direction, length)
        values, primal = self._program.values(z), self.barrier.primal + length * move.primal
        self.barrier.reset(values, primal, self._weight)
        return _Trial(z, values, primal, self._measures(values, primal))

    def _corrected(self, trial: _Trial, slope: float, longest: float) -> bool:
        """Second-order corrections, for a step that the constraints' curvature has spoilt."""
        barrier, values, residuals, length = self.barrier, self.here.values, self._residuals, longest
        if not self.now.violation < trial.measures.violation < np.inf:
            return False
        for _ in range(_MOST_CORRECTIONS):
            values = length * values + trial.values
            residuals = length * residuals + barrier.residuals(trial.values, trial.primal)
            if not (step := self._step(values, residuals, 1 - self.caution.mirrored)):
                break
            move = barrier.move(step.change, residuals, self._weight)
            length, before = barrier.longest(move, self._to_boundary), trial.measures.violation
            trial = self._trial(step, move, length)
            if self.filter.accepts(self.now, trial.measures, slope, longest):
                return self._advance(trial, step, move, length)
            if not trial.measures.violation < before:
                break
        return False

    def _advance(self, trial: _Trial, step: Step, move: Move, length: float) -> bool:
        if (there := self._program.linearized(trial.z)) is None:
            return False
        if self._is_unconstrained_fit:
            self._gain = 1 - self._demands.cost(there.values) / (self._demands.cost(self.here.values) or 1)
        self.here, self.now, self.steps, self._length = there, trial.measures, self.steps + 1, length
        self.barrier.advance(trial.primal, move, self._to_boundary)
        if self.scales.are_outgrown(self._program, there.z):
            self._rescale()
        if length < SHORT:
            self._fit_multipliers()
        else:
            gained = step.multipliers * self._demands.equalities - self._hard_multipliers
            self._set_multipliers(self._hard_multipliers + length * gained)
        return True

    def _rescale(self) -> None:
        self.scales = self.scales.grown(self._program, self.here)
        self.filter.clear()
        self._measure()

    def _measure(self) -> None:
        self._strictness = 1 / self.scales.rows[np.concatenate([self._equalities, self.barrier.rows])]
        self.barrier.resize(self.scales.rows)
        self.barrier.reset(self.here.values, self.barrier.primal, self._weight)
        self.now = self._measures(self.here.values, self.barrier.primal)

    def _measures(self, values: Floats, primal: Floats) -> Measures:
        misses = np.concatenate([values.take(self._equalities), self.barrier.residuals(values, primal)])
        violation = float(np.abs(misses) @ self._strictness)
        cost = (self._demands.smooth_cost(values) + self.barrier.cost(primal, self._weight)) / self.scales.cost
        return Measures(violation, cost) if math.isfinite(violation + cost) else Measures(np.inf, np.inf)

    def _fit_multipliers(self) -> None:
        """Those of the equalities, by least squares. If they are wild, none are better."""
        equalities, scales = self._demands.equalities, self.scales
        self._set_multipliers(np.zeros(len(equalities)))
        if not len(self._equalities):
            return
        equations = Equations(self._program, self.here, scales, np.where(equalities, np.inf, 0), [])
        if equations.factorize(1.0) and (step := equations.step(self.multipliers, self._hard_multipliers, 1)):
            fitted = step.multipliers * equalities
            if largest(fitted * scales.rows) <= _WILD_MULTIPLIERS * scales.cost:
                self._set_multipliers(fitted)

    def _set_multipliers(self, of_equalities: Floats) -> None:
        self._hard_multipliers, self._pulls = of_equalities, self._demands.pulls(self.here.values)
        self.multipliers = self._pulls + of_equalities + self.barrier.multipliers(self._weight)
