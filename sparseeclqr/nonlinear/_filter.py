"""Which trial points a line search accepts: the filter of Waechter and Biegler (2006), with their constants.

Their ceiling on the violation is high, and lets a small gain in the cost pay for a wild trajectory. Here it is low, and
above it the violation must fall, as in the funnel of Gould and Toint (2010).
"""

from __future__ import annotations

from typing import NamedTuple

_LESS_VIOLATION, _LESS_COST, _ARMIJO = 1e-5, 1e-8, 1e-8  # gamma_theta, gamma_phi and eta_phi
_COST_POWER, _VIOLATION_POWER = 2.3, 1.1  # s_phi and s_theta
_NEAR = 1e-4  # of the first violation: theta_min
_CEILING = 2.0  # the tests' shuttle needs it
_ROUNDING = 1e-14  # of the cost


class Measures(NamedTuple):
    violation: float  # the sum of the misses, each as a share of its row's size
    cost: float  # with the barrier, as a share of the cost's size


class Filter:
    def __init__(self, violation: float):
        self.near = _NEAR * max(1, violation)
        self._entries: list[Measures] = []

    def clear(self) -> None:
        self._entries.clear()

    def accepts(self, now: Measures, trial: Measures, slope: float, length: float) -> bool:
        """``slope`` is that of the cost along the step. If need be, the point that is left joins the filter."""
        if not trial.violation < max(_CEILING, now.violation):
            return False
        if not all(_improves_on(entry, trial) for entry in self._entries):
            return False
        falls = trial.cost <= now.cost + _ARMIJO * length * slope + _ROUNDING * abs(now.cost)
        aims_at_cost = slope < 0 and length * min(-slope, 1e100) ** _COST_POWER > now.violation**_VIOLATION_POWER
        if aims_at_cost and now.violation <= self.near:
            return falls
        if not _improves_on(now, trial):
            return False
        if not (aims_at_cost and falls):
            self._entries.append(now)
        return True


def _improves_on(old: Measures, new: Measures) -> bool:
    if new.violation < (1 - _LESS_VIOLATION) * old.violation:
        return True
    return new.cost <= old.cost - _LESS_COST * old.violation + _ROUNDING * abs(old.cost)
