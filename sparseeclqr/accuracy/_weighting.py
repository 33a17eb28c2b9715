"""Hard rows as very heavy soft ones, which refinement then makes exact: Van Loan's method of weighting.

Eliminating hard rows that fill a grid, such as a discretized Laplace equation, marches across it and magnifies rounding
at every step, unless most pivots are delayed. Reflections have no such growth, so the fast kernel can serve.
"""

from __future__ import annotations

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import largest, random_signs
from sparseeclqr.accuracy._refine import correction
from sparseeclqr.qr._factor import Factor, factorize_fast
from sparseeclqr.qr._pattern import defining_rows
from sparseeclqr.qr._system import System

_MANY = 0.5  # hard rows for each unknown; fewer leave short marches
_WORTH_A_TRY = 1e7  # flops; the try is wasted if rows are redundant, and the careful kernel does less quickly enough
_MOST_STEPS = 8


def suits_weighting(system: System) -> bool:
    schedule = system.schedule
    if schedule.causal or system.options.rank_tol is not None or schedule.core.total_work < _WORTH_A_TRY:
        return False
    if np.count_nonzero(system.hard) > schedule.columns + schedule.sums:  # then some are redundant
        return False
    return int(np.count_nonzero(system.hard & ~defining_rows(schedule.pattern))) >= _MANY * schedule.columns


@np.errstate(all="ignore")
def factorize_by_weighting(system: System) -> Factor | None:
    """None unless the hard rows are proved independent, and the columns too."""
    weighted = system.hard & ~defining_rows(system.schedule.pattern)
    sizes = system.core.multiply(system.units, magnitudes=True)
    stiffness = np.where(weighted, np.exp2(np.round(np.log2(_tolerances.STIFFNESS / sizes))), 0.0)
    if not np.isfinite(stiffness).all() or not stiffness[weighted].all():
        return None
    fast = factorize_fast(system.reweighted(np.where(weighted, stiffness, system.root_weights)))
    if fast is None:
        return None
    factor = Factor(system, fast.core, stiffness=stiffness)
    return factor if fast.core.vanished == 0 and _forgets_its_start(factor) else None


def _forgets_its_start(factor: Factor) -> bool:
    """Whether refinement takes random unknowns and multipliers to zero, as it should with no right-hand side.

    It cannot shrink a part along a null vector of the columns, nor multipliers along a dependency of the rows.
    """
    system, zeros = factor.system, np.zeros(len(factor.system.hard))
    sizes = np.where(system.hard, system.core.multiply(system.units, magnitudes=True), 1)
    x, r = system.units * random_signs(len(system.units)), system.hard * random_signs(len(zeros), 1) / sizes
    left = np.inf
    for step in range(_MOST_STEPS):
        dx, dr = correction(factor, *system.core.optimality_residual(zeros, x, r))
        x, r = x + dx, r + dr
        before, left = left, max(largest(x / system.units), largest(r * sizes))
        if left <= _tolerances.ACCURATE or (step > 1 and not left < before / 10):
            break
    return left <= _tolerances.ACCURATE and bool(np.isfinite(r).all())
