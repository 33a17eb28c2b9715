"""A convex quadratic program: the system of each of its active sets, and what counts as rounding in it."""

from __future__ import annotations

import copy
from collections.abc import Hashable

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, largest
from sparseeclqr._lazy import lazy
from sparseeclqr.accuracy._decomposition import Decomposition
from sparseeclqr.accuracy._solver import Minimizer, SolverCache
from sparseeclqr.qp._limits import EXCEEDED, HELD, Limits
from sparseeclqr.qp._scales import Scales
from sparseeclqr.qr._system import System


class Program:
    """The system's cost, plus ``linear @ x``, plus the cost of the soft limits, under the hard rows and hard limits.

    Attributes
    ----------
    role : hashable
        Under which the cache keeps this program's factors and its last active set.
    feasible : bool
        Whether a point is known that meets the hard rows and limits up to rounding, so that no conflict is real.
    is_level : bool
        Whether it is a level of priority, within the ``whole`` system of a problem.
    iterations : int
        Counts the steps of every method.
    has_full_rank : bool
        Whether the minimizer is known to be unique even without the limits.
    """

    def __init__(
        self,
        system: System,
        b: Floats,
        limits: Limits,
        linear: Floats | None,
        cache: SolverCache,
        role: Hashable = None,
        feasible: bool = False,
        whole: System | None = None,
    ):
        self.system, self.b, self.limits, self.linear = system, b, limits, linear
        self.cache, self.role, self.feasible = cache, role, feasible
        kept: Scales | None = cache.active.get((role, "scales"))
        self.scales = kept if kept and kept.serve(system, limits.rows) else Scales(system, whole or system, limits.rows)
        cache.active[role, "scales"], self.rows = self.scales, self.scales.rows
        self.iterations, self.has_full_rank, self.is_level = 0, False, whole is not None
        self._last_held: tuple[bytes, tuple[System, Floats, Floats | None]] | None = None

    def reweighted(self, root_weights: Floats, limits: Limits) -> Program:
        """With other weights on its rows and its limits, but measured as before."""
        other = copy.copy(self)
        other.system, other.limits, other.curvature = self.system.reweighted(root_weights), limits, self.curvature
        other.role, other._last_held = (self.role, "reweighted"), None
        return other

    def _sizes_of_limits(self, largest_counted: float) -> Floats:
        """Of each row's limits, without those that stand for none, or for zero."""
        sizes = np.abs([self.limits.lower, self.limits.upper])
        return np.where((sizes < largest_counted) & (sizes * largest_counted > 1), sizes, 0).max(axis=0)

    def _median(self, sizes: Floats) -> float:
        reach = self.scales.reach[self.limits.rows]
        telling = (sizes > 0) & (reach > 0)
        return float(np.median((sizes / reach)[telling])) if telling.any() else 0.0

    @lazy
    def usual_limit(self) -> float:
        """The median size of the limits in natural units, without huge and tiny ones; or else 0."""
        return self._median(self._sizes_of_limits(_tolerances.HUGE_LIMIT))

    @property
    def any_limit(self) -> float:
        """The same, but with huge or tiny ones if there are no others."""
        return self.usual_limit or self._median(self._sizes_of_limits(_tolerances.FAST_RANGE))

    @lazy
    def curvature(self) -> float:
        """Of the cost, for a move of one unit. All the cost of a level of priority may be in its limits."""
        of_limits = largest(self.limits.weight * self.scales.reach[self.limits.rows] ** 2) if self.is_level else 0.0
        return max(self.scales.curvature, of_limits)

    @lazy
    def _widest_scale(self) -> Floats:
        """For each row. An unstable plant's states may dwarf the limits, and are no excuse to break them."""
        sizes = self.usual_limit * self.scales.reach
        sizes[self.limits.rows] = np.maximum(sizes[self.limits.rows], self._sizes_of_limits(_tolerances.HUGE_LIMIT))
        return np.where(sizes > 0, _tolerances.DWARFED * sizes, np.inf)

    @lazy
    def _asked(self) -> Floats:
        """How large the costs' right-hand sides would have each unknown be."""
        core, weights = self.system.core, np.where(self.scales.whole.hard, 0, self.scales.whole.root_weights) ** 2
        if not (pull := weights * self.b).any():
            return np.zeros(len(self.scales.units))
        pull, resistance = (
            core.multiply_transposed(each, magnitudes=True) for each in (pull, weights * self.scales.reach)
        )
        return self.scales.units * pull / np.where(resistance > 0, resistance, 1)

    def scale_of_rows(self, x: Floats) -> Floats:
        """How large each row's terms would be if every unknown were as large as the largest in ``x`` or in the data.

        Either kind of unit can exaggerate, so the smaller answer counts. It is never less than the terms themselves.
        """
        scales, sizes = self.scales, np.maximum(np.abs(x), self._asked)
        natural = np.where(scales.reach > 0, scales.reach * largest(sizes / scales.units), np.inf)
        scale = np.minimum(natural, scales.plain_reach * largest(sizes[: self.system.schedule.columns]))
        if (scale <= self._widest_scale).all():
            return scale
        return np.maximum(np.minimum(scale, self._widest_scale), self.system.core.multiply(x, magnitudes=True))

    def rhs_rounding(self, x: Floats) -> Floats:
        """For each row, a right-hand side that is rounding. Where all else is as small, the limits give the scale."""
        units = self.scales.units
        if largest(np.maximum(np.abs(x), self._asked) / units) <= _tolerances.CONFLICT * self.usual_limit:
            x = self.usual_limit * units
        return _tolerances.ROUNDED_SUM * self.scale_of_rows(x)

    def allowance(self, x: Floats) -> Floats:
        """How far the rounding of a solution can put each limited row."""
        return _tolerances.ROUNDED_SOLUTION * self.scale_of_rows(x)[self.limits.rows]

    def missed_share(self, state: Ints, x: Floats) -> float:
        """The largest share of its scale by which a limit is out of its range, beyond rounding."""
        (lower, upper), values = self.limits.value_range(state), self.rows.values(x)
        excess = np.maximum(values - upper, lower - values)
        if (excess <= _tolerances.ROUNDED_SOLUTION * np.abs(values)).all():
            return 0.0
        allowed = self.allowance(x)
        missed = ~(excess <= allowed) & (allowed > 0)
        return _tolerances.ROUNDED_SOLUTION * largest(excess[missed] / allowed[missed])

    def is_same(self, one: Minimizer, other: Minimizer) -> bool:
        """Whether two solutions agree to their accuracy, in the user's units and in natural ones."""
        share = _tolerances.SAME_POINT + min(one.error + other.error, _tolerances.ACCURATE)
        move, size = np.abs(one.x - other.x), np.maximum(share * np.abs(one.x), _tolerances.ROUNDED_SUM * self._asked)
        return largest(move) <= largest(size) and largest(move / self.scales.units) <= largest(size / self.scales.units)

    def holding(self, state: Ints) -> tuple[System, Floats, Floats | None]:
        """The system, right-hand side and linear cost of an active set."""
        if self._last_held is None or self._last_held[0] != state.tobytes():
            self._last_held = state.tobytes(), self._holding(state)
        return self._last_held[1]

    def _holding(self, state: Ints) -> tuple[System, Floats, Floats | None]:
        limits, active = self.limits, np.flatnonzero(state)
        if len(active) == 0:
            return self.system, self.b, self.linear
        rows, b, linear = limits.rows[active], self.b.copy(), self.linear
        b[rows] = limits.on(state)[active]
        held = np.abs(state[active]) == HELD
        if not held.all() and (prices := self.prices(state)).any():
            linear = self.rows.combination(prices) + (0 if linear is None else linear)
        return self.system.with_weight(rows, np.where(held, np.inf, np.sqrt(limits.weight[active]))), b, linear

    def prices(self, state: Ints) -> Floats:
        """What a unit of each row's value costs in this set, by its price alone."""
        return np.where(np.abs(state) == EXCEEDED, np.copysign(self.limits.price, state), 0)

    def linear_terms(self, state: Ints) -> Floats:
        """The magnitudes that add up to a set's linear cost. Prices may cancel in it, but their rounding does not."""
        prices, stated = self.prices(state), np.zeros(len(self.scales.units)) if self.linear is None else self.linear
        return np.abs(stated) + (self.rows.combined_terms(prices) if prices.any() else 0)

    def role_of(self, state: Ints) -> Hashable:
        """The factor with no limit active is kept apart, since every solve begins with it."""
        return (self.role, "active") if (state != self.limits.fixed).any() else self.role

    def decomposition(self, state: Ints) -> Decomposition:
        """The first decomposition of an active set, which a solve of that set then starts from."""
        return self.cache.decomposition(self.role_of(state), self.holding(state)[0])
