"""What a problem asks of each row's value."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Mask
from sparseeclqr._core import _numeric
from sparseeclqr._lazy import Recomputed, lazy
from sparseeclqr.qp._limits import Limits


class Demands(Recomputed):
    """A value ``v`` costs ``weight * v**2 + slope * v``, and is zero under an infinite weight; or it has limits."""

    def __init__(self, weights: Floats, slopes: Floats, limits: Limits):
        self.weights, self.slopes, self.limits = weights, slopes, limits
        self.equalities: Mask = weights == np.inf
        self.squares = np.where(self.equalities, 0, weights)
        self._twice_squares = 2 * self.squares

    @lazy
    def core(self) -> _numeric.Demands:
        return _numeric.Demands(self)

    @lazy
    def hard(self) -> Mask:
        hard = self.equalities.copy()
        hard[self.limits.rows] |= self.limits.hard
        return hard

    @lazy
    def has_soft_limits(self) -> bool:
        return not self.limits.hard.all()

    def smooth_cost(self, values: Floats) -> float:
        """Without that of the soft limits."""
        return float((self.squares * values + self.slopes) @ values)

    def cost_of_limits(self, values: Floats) -> float:
        limits, soft = self.limits, ~self.limits.hard
        excess = limits.excess(values[limits.rows])[soft]
        return float((limits.weight[soft] * excess + limits.price[soft]) @ excess)

    def cost(self, values: Floats) -> float:
        return self.smooth_cost(values) + (self.cost_of_limits(values) if self.has_soft_limits else 0)

    def pulls(self, values: Floats) -> Floats:
        """The slope of the smooth cost in each value."""
        return self._twice_squares * values + self.slopes

    def misses(self, values: Floats) -> Floats:
        """By how much each hard row is missed."""
        return self.core.misses(values)

    def softened(self, rows: Mask, weight: float) -> Demands:
        """With the same costs, and this weight on missing these hard rows."""
        freed = rows[self.limits.rows]
        limits = self.limits._replace(
            weight=np.where(freed, weight, self.limits.weight), price=np.where(freed, 0, self.limits.price)
        )
        return Demands(np.where(rows & self.equalities, weight, self.weights), self.slopes, limits)

    def relaxed(self, rows: Mask, weights: Floats) -> Demands:
        """With no cost but that of missing these hard rows, which become soft."""
        limits = self.limits
        freed = rows[limits.rows]
        prices = np.where(limits.hard & ~freed, np.inf, 0)
        limits = limits.only(limits.hard)._replace(weight=weights[limits.rows] * freed, price=prices)
        return Demands(np.where(self.equalities, np.where(rows, weights, np.inf), 0), 0 * self.slopes, limits)
