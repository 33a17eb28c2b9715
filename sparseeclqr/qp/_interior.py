"""A proximal interior-point method (Pougkakiotis and Gondzio; Schwan et al.), with Mehrotra's corrector.

The barrier gives each limited row a weight and a target. The proximal terms give the hard rows a finite weight and damp
the unknowns. So each step is a least-squares problem of full rank. Multipliers here belong to half the cost.
`_core/interior/` has the arithmetic of a step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Mask, largest
from sparseeclqr._core import _numeric
from sparseeclqr.qp._active_set import Guess
from sparseeclqr.qp._program import Program
from sparseeclqr.qp._proximal import ProximalSteps
from sparseeclqr.qp._sides import Sides
from sparseeclqr.qp._transposed import transposed_steps

# The proximal terms start just strong enough that a rounding of the residuals cannot move the iterate by its own size.
_FIRST_REGULARIZATION, _LEAST_REGULARIZATION = 1e-13, 1e-40
_STARTING_REGULARIZATION = 1e-5  # of the fit from which the method starts
_WEAKENING = 100  # of a proximal term that leaves more than a hundredth of a residual
_LEAST_LENGTH = 0.01  # of the first slacks, as a share of the unknowns
_OVERESTIMATE = 1000  # multipliers that start too large cost a step or two, and too small ones cost dozens
_SHORT_STEP = 0.4  # after a shorter step towards feasibility, the method starts again further inside ...
_MORE_SLACK, _MORE_FORCE = 30, 100  # ... by so much
_OUTGROWN = 1e6  # an iterate that is so many times its first slacks needs slacks of its own size


class _Arrays(NamedTuple):
    """As `PathArrays` in `_core/interior/central_path.hpp`. The core writes into the last four."""

    units: Floats
    half_linear: Floats
    b: Floats
    cost_weights: Floats
    reach: Floats
    hard: Mask
    defining: Mask
    x: Floats
    y: Floats
    values: Floats
    weights: Floats


class InteriorPoint:
    """The iterate. Without ``damped``, the cost and the hard rows must have full rank by themselves.

    The first multipliers are ``overestimate`` times as large as the cost suggests.

    Attributes
    ----------
    infeasibility : float
        The largest residual of a hard row or a limit, as a share of the row's scale.
    move : float
        How far the last step would have moved the unknowns, had it aimed at the optimum, as a share of the largest.
    growth : float
        How many times as large the iterate is as the start, or as the start's violation.
    divergence : float
        How many times as large as the iterate the multipliers show any feasible point to be.
    """

    def __init__(self, program: Program, damped: bool, overestimate: float = _OVERESTIMATE):
        self._program, self._overestimate, units = program, overestimate, program.scales.units
        self._steps = transposed_steps(program) or ProximalSteps(program, damped)
        system, b, _ = program.holding(program.limits.fixed.astype(np.int8))
        self._at = _Arrays(
            units,
            np.zeros(len(units)) if program.linear is None else program.linear / 2,
            b.copy(),
            np.where(system.hard, 0, system.root_weights) ** 2,
            program.scales.positive_reach,
            system.hard,
            self._steps.defining,
            np.zeros(len(units)),
            *np.zeros((3, len(b))),
        )
        self._at.x[:], length, self._force = self._start()
        self._centre(length)
        self._size = self._first_size = max(length, largest(self._at.x / units))
        self.infeasibility, self.move, self.growth, self.divergence = 1.0, 1.0, 1.0, 0.0
        self._short_steps = 0  # in a row

    def _start(self) -> tuple[Floats, float, float]:
        """Fit the cost with the limited rows drawn to their ranges.

        Returns the unknowns, and in natural units the sizes of a slack and of a multiplier.
        """
        program, at = self._program, self._at
        limits, reach, curvature = program.limits, at.reach, program.scales.curvature
        stiffness, equalities = curvature or 1.0, at.hard & ~at.defining
        drawn = np.flatnonzero(~limits.fixed & ((limits.lower > -np.inf) | (limits.upper < np.inf)))
        rows, weights, targets = limits.rows[drawn], at.cost_weights.copy(), at.b.copy()
        weights[equalities] = stiffness / (_STARTING_REGULARIZATION * reach[equalities] ** 2)
        weights[rows], targets[rows] = stiffness / reach[rows] ** 2, np.clip(0, limits.lower, limits.upper)[drawn]
        steps = self._steps.factorize(weights, _STARTING_REGULARIZATION * stiffness / at.units**2)
        x = steps.solve(np.zeros(len(at.units)), targets)[0]
        misses, slope = program.system.core.multiply(x) - targets, largest(at.half_linear * at.units)
        length, usual = max(largest((misses / reach)[rows]), _LEAST_LENGTH * largest(x / at.units)), program.usual_limit
        if length <= _STARTING_REGULARIZATION * usual:  # the fit says next to nothing, as that of a linear cost may
            length = min(usual, slope / curvature) if slope and curvature else usual if slope else length
        length = length or (slope / curvature if curvature else program.any_limit) or 1.0
        force = max(curvature * length, slope, largest(at.cost_weights * misses * reach)) or length
        force = max(force, largest((limits.price * reach[limits.rows])[~limits.hard]) / _OVERESTIMATE)
        return x, np.float64(length), np.float64(force)

    def _centre(self, length: float) -> None:
        """Start the slacks at no less than this length, and all their products with the multipliers equal."""
        program, at = self._program, self._at
        values, sizes = program.system.core.multiply(at.x), length * at.reach
        product = self._overestimate * self._force * length
        self._sides = Sides(program.limits, values, sizes, _tolerances.NO_LIMIT * sizes, product)
        self._path = _numeric.CentralPath(program.system.core, at, self._sides)
        self._length, self._damping = length, self._force / (length * at.units**2)
        self._delta = self._rho = _FIRST_REGULARIZATION  # of the multipliers, and of the unknowns

    def step(self) -> bool:
        """Take a step. Returns False if the numbers have broken down, or the unknowns run away from a linear cost."""
        if self._program.linear is not None and self._short_steps > 2 and self._size > _OUTGROWN * self._length:
            self._centre(self._size)  # a linear cost has led to a limit far beyond the scale of the start

        # The states of an unstable plant may come to dwarf the limits, and must not hide how far those are missed.
        usual = min(self._size, _tolerances.DWARFED * self._first_size)
        residuals = self._path.linearize(self._delta, self._length, self._force, self._size, usual)
        self.infeasibility, gradient, force, gap, self.divergence, priced = residuals
        # A level of priority is judged by its own cost, which the multipliers of earlier levels may dwarf.
        self._imbalance = max(gradient / force, gap / self._size / (self._force if self._program.is_level else force))

        steps = self._steps.factorize(self._at.weights, self._rho * self._damping)
        length, dx, predicted, size, left = self._path.step(steps)
        if np.isnan(length):
            return False
        self._weaken_proximal_terms(left, dx, gradient, priced)
        self._short_steps = self._short_steps + 1 if length < _SHORT_STEP else 0
        if self._short_steps and min(self.divergence, self.infeasibility) > _tolerances.HARD_ROUNDING:
            # The slacks and multipliers are too small for the residuals that are left, and a step can only double them.
            self._sides.s *= _MORE_SLACK
            self._sides.z *= _MORE_FORCE
            self._at.y[:] *= _MORE_FORCE
        self.move = predicted / max(size, _tolerances.EPS * self._length)
        self._size, self.growth = max(size, self._length), size / self._first_size
        return self._program.linear is None or self.growth < _tolerances.NO_LIMIT

    def _weaken_proximal_terms(self, left: float, dx: float, gradient: float, priced: float) -> None:
        """Each is weakened when it holds the step back: when what it leaves of a residual is much of it."""
        if left > max(self.infeasibility / _WEAKENING, _tolerances.ROUNDED_SUM):
            self._delta = max(self._delta / _WEAKENING, _LEAST_REGULARIZATION)
        # Prices that cancel leave their rounding in the gradient, and that must not push free unknowns away.
        rounding = _tolerances.ROUNDED_SUM * max(self._force, priced)
        if self._rho * self._force / self._length * dx > max(gradient / _WEAKENING, rounding):
            self._rho = max(self._rho / _WEAKENING, _LEAST_REGULARIZATION)

    @property
    def x(self) -> Floats:
        return self._at.x.copy()

    @property
    def error(self) -> float:
        return max(self.move, self.residual)

    @property
    def residual(self) -> float:
        """Of all the optimality conditions. Where the cost is nearly flat, it is rounding while steps still move."""
        return max(self.infeasibility, self._imbalance)

    @property
    def violation(self) -> float:
        limits = self._program.limits
        return largest(limits.excess(self._program.rows.values(self.x))[limits.hard])

    def multipliers(self) -> Floats:
        """Of the hard rows and the limits, by row."""
        return self._sides.multipliers() + self._at.y

    def guess(self) -> Guess:
        return Guess(self._sides.active_set(self._at.values), self.x, self.multipliers())
