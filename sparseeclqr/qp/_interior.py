"""A proximal interior-point method (Pougkakiotis and Gondzio; Schwan et al.), with Mehrotra's corrector.

The barrier gives each limited row a weight and a target. The proximal terms give the hard rows a finite weight and damp
the unknowns. So each step is a least-squares problem of full rank. Multipliers here belong to half the cost.
"""

from __future__ import annotations

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, largest
from sparseeclqr.qp._active_set import Guess
from sparseeclqr.qp._barrier import Barrier
from sparseeclqr.qp._program import Program
from sparseeclqr.qp._proximal import ProximalSteps

_TO_BOUNDARY = 0.995  # the share of the way to the boundary that a step goes
# The proximal terms start just strong enough that a rounding of the residuals cannot move the iterate by its own size.
_FIRST_REGULARIZATION, _LEAST_REGULARIZATION = 1e-13, 1e-40
_STARTING_REGULARIZATION = 1e-5  # of the fit from which the method starts
_WEAKENING = 100  # of a proximal term that leaves more than a hundredth of a residual
_LEAST_LENGTH = 0.01  # of the first slacks, as a share of the unknowns
_BOLDNESS = 1000  # multipliers that start too large cost a step or two, and those that start too small cost dozens
_SHORT_STEP = 0.4  # after a shorter step towards feasibility, the method starts again further inside ...
_MORE_SLACK, _MORE_FORCE = 30, 100  # ... by so much
_OUTGROWN = 1e6  # an iterate that is so many times its first slacks needs slacks of its own size


class InteriorPoint:
    """The iterate. Without ``damped``, the cost and the hard rows must have full rank by themselves.

    The first multipliers are ``boldness`` times as large as the cost suggests.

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

    def __init__(self, program: Program, damped: bool, boldness: float = _BOLDNESS):
        self._program, self._steps, self._units = program, ProximalSteps(program, damped), program.scales.units
        system, self._b, _ = program.holding(program.limits.fixed.astype(np.int8))
        self._hard, self._equalities = np.flatnonzero(system.hard), np.flatnonzero(system.hard & ~self._steps.defining)
        self._cost_weights = np.where(system.hard, 0, system.root_weights) ** 2
        self._half_linear = np.zeros(len(self._units)) if program.linear is None else program.linear / 2
        self._reach = program.scales.positive_reach

        self._boldness = boldness
        self.x, length, self._force = self._start()
        self._y = np.zeros(len(self._hard))
        self._centre(length)
        self._size = self._first_size = max(length, largest(self.x / self._units))
        self.infeasibility, self.move, self.growth, self.divergence = 1.0, 1.0, 1.0, 0.0
        self._short_steps = 0  # in a row

    def _start(self) -> tuple[Floats, float, float]:
        """Fit the cost with the limited rows drawn to their ranges.

        Returns the unknowns, and in natural units the sizes of a slack and of a multiplier.
        """
        limits, reach, curvature = self._program.limits, self._reach, self._program.scales.curvature
        stiffness = curvature or 1.0
        drawn = np.flatnonzero(~limits.fixed & ((limits.lower > -np.inf) | (limits.upper < np.inf)))
        rows, weights, targets = limits.rows[drawn], self._cost_weights.copy(), self._b.copy()
        weights[self._equalities] = stiffness / (_STARTING_REGULARIZATION * reach[self._equalities] ** 2)
        weights[rows], targets[rows] = stiffness / reach[rows] ** 2, np.clip(0, limits.lower, limits.upper)[drawn]
        self._steps.factorize(weights, _STARTING_REGULARIZATION * stiffness / self._units**2)
        self._steps.set_gradient(np.zeros(len(self._units)))
        x = self._steps.step(targets)
        misses, slope = self._program.system.core.multiply(x) - targets, largest(self._half_linear * self._units)
        length, usual = (
            max(largest((misses / reach)[rows]), _LEAST_LENGTH * largest(x / self._units)),
            self._program.usual_limit,
        )
        if length <= _STARTING_REGULARIZATION * usual:  # the fit says next to nothing, as that of a linear cost may
            length = min(usual, slope / curvature) if slope and curvature else usual if slope else length
        length = length or (slope / curvature if curvature else self._program.any_limit) or 1.0
        force = max(curvature * length, slope, largest(self._cost_weights * misses * reach)) or length
        force = max(force, largest((limits.price * reach[limits.rows])[~limits.hard]) / _BOLDNESS)
        return x, np.float64(length), np.float64(force)

    def _centre(self, length: float) -> None:
        """Start the slacks at no less than this length, and all their products with the multipliers equal."""
        program, sizes = self._program, length * self._reach
        values, product = program.system.core.multiply(self.x), self._boldness * self._force * length
        self._barrier = Barrier(program.limits, values, sizes, _tolerances.NO_LIMIT * sizes, product)
        self._length, self._damping = length, self._force / (length * self._units**2)
        self._delta = self._rho = _FIRST_REGULARIZATION  # of the multipliers, and of the unknowns

    def step(self) -> bool:
        """Take a step. Returns False if the numbers have broken down, or the unknowns run away from a linear cost."""
        if self._program.linear is not None and self._short_steps > 2 and self._size > _OUTGROWN * self._length:
            self._centre(self._size)  # a linear cost has led to a limit far beyond the scale of the start
        barrier, rows = self._barrier, self._program.rows
        self._linearize()

        # The predictor aims at the optimum. It need not be exact, and saves a sweep by subtracting.
        products = barrier.s * barrier.z
        predicted = self._direction(np.ones(len(products)), 1.0)
        self._predictor = predictor = barrier.change(rows.values(predicted))
        length, gap = min(1, predictor.longest()), products.sum()
        centring = (products @ ((1 + length * predictor.s) * (1 + length * predictor.z)) / gap) ** 3 if gap else 0

        # Where the limits leave no interior, multipliers grow without need if the residuals fall faster than the gap.
        second_order = predictor.s * predictor.z * (1 if length > 0.1 else length)
        dx = self._direction(1 + second_order - centring * gap / len(products) / products, 1 - min(centring, 0.9))
        pulls = self._steps.pulls()
        change = barrier.change(rows.values(dx), pulls)
        length = min(1, _TO_BOUNDARY * change.longest())
        if not np.isfinite(dx.sum() * length):
            return False

        self._weaken_proximal_terms(dx, pulls[self._equalities], (change.z * barrier.z)[barrier.sides])
        self.x, self._y = self.x + length * dx, self._y + length * pulls[self._hard]
        barrier.advance(change, length)
        self._short_steps = self._short_steps + 1 if length < _SHORT_STEP else 0
        if self._short_steps and min(self.divergence, self.infeasibility) > _tolerances.HARD_ROUNDING:
            # The slacks and multipliers are too small for the residuals that are left, and a step can only double them.
            barrier.s, barrier.z, self._y = _MORE_SLACK * barrier.s, _MORE_FORCE * barrier.z, _MORE_FORCE * self._y
        size = largest(self.x / self._units)
        self.move = largest(predicted / self._units) / max(size, _tolerances.EPS * self._length)
        self._size, self.growth = max(size, self._length), size / self._first_size
        return self._program.linear is None or self.growth < _tolerances.NO_LIMIT

    def _linearize(self) -> None:
        """Measure the residuals of the optimality conditions, and factorize Newton's equations."""
        barrier, core = self._barrier, self._program.system.core
        values, multipliers = core.multiply(self.x), self.multipliers()
        misses, violations = self._b - values, barrier.violations(values)
        cost_pull, self._misses = -self._cost_weights * misses, misses[self._hard]
        self._gradient = core.multiply_transposed(cost_pull + multipliers) + self._half_linear

        reach = self._reach[self._equalities]
        force = max(self._force, largest(multipliers * self._reach))
        compliance = self._delta / (self._length * force)
        self._row_compliance, self._side_compliance = (
            compliance * (self._length * reach) ** 2,
            compliance * barrier.size**2,
        )
        weights = self._cost_weights + barrier.linearize(violations, self._side_compliance)
        weights[self._equalities] = 1 / self._row_compliance
        self._steps.factorize(weights, self._rho * self._damping)
        self._steps.set_gradient(self._gradient)

        # The states of an unstable plant may come to dwarf the limits, and must not hide how far those are missed.
        usual = min(self._size, _tolerances.DWARFED * self._first_size) * self._reach
        self._row_scale, self._side_scale = (
            self._size * reach,
            (usual + np.abs(values))[barrier.row] + barrier.s[barrier.sides],
        )
        self.infeasibility = max(
            largest(barrier.residuals / self._side_scale), largest(misses[self._equalities] / self._row_scale)
        )
        gap = float(barrier.s @ barrier.z) / max(len(barrier.s), 1)
        # A level of priority is judged by its own cost, which the multipliers of earlier levels may dwarf.
        gap_force = self._force if self._program.is_level else force
        self._imbalance = max(largest(self._gradient * self._units) / force, gap / self._size / gap_force)
        pushing = barrier.z[barrier.sides] @ (barrier.residuals - barrier.s[barrier.sides]) - self._y @ self._misses
        resisting = (np.abs(self._gradient) + np.abs(self._half_linear)) @ np.abs(self.x)
        self.divergence = pushing / (resisting + np.abs(cost_pull) @ np.abs(values) + np.finfo(float).tiny)

    def _direction(self, cuts: Floats, share: float) -> Floats:
        """Newton's step in the unknowns, to cut each product ``s z`` by its own share and all residuals by one."""
        targets = self._barrier.aim(cuts, share)
        targets[self._hard] = share * self._misses
        return self._steps.step(targets, share)

    def _weaken_proximal_terms(self, dx: Floats, dy: Floats, dz: Floats) -> None:
        """Each is weakened when it holds the step back: when what it leaves of a residual is much of it."""
        left = max(
            largest(self._side_compliance * dz / self._side_scale), largest(self._row_compliance * dy / self._row_scale)
        )
        if left > max(self.infeasibility / _WEAKENING, _tolerances.ROUNDED_SUM):
            self._delta = max(self._delta / _WEAKENING, _LEAST_REGULARIZATION)
        left = self._rho * largest(self._damping * dx * self._units)
        # Prices that cancel leave their rounding in the gradient, and that must not push free unknowns away.
        limits = self._program.limits
        priced = (self._barrier.multipliers() * self._reach)[limits.rows[(limits.price > 0) & ~limits.hard]]
        rounding = _tolerances.ROUNDED_SUM * max(self._force, float(np.abs(priced).sum()))
        if left > max(largest(self._gradient * self._units) / _WEAKENING, rounding):
            self._rho = max(self._rho / _WEAKENING, _LEAST_REGULARIZATION)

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
        by_row = self._barrier.multipliers()
        by_row[self._hard] = self._y
        return by_row

    def guess(self) -> Guess:
        return Guess(self._barrier.active_set(self._predictor), self.x, self.multipliers())
