"""Minimizing with what earlier levels of priority achieved held by stiff weights, in place of hard rows.

Where a level gives way, its rows and the limits that stop it are dependent and leave no interior. Along a horizon the
weights of that dependency decay with no gap, so neither a rank nor an active set can be told from rounding, and the
rounding of the achieved values is magnified without end. Stiff rows need no such decision (Van Loan's method of
weighting). A level may then lose about 1e-10 of its rows' scale, where that is worth much to those after it.
"""

from __future__ import annotations

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Mask, largest
from sparseeclqr.qp._active_set import Candidate, Guess, inexact
from sparseeclqr.qp._finish import achieved
from sparseeclqr.qp._interior import InteriorPoint
from sparseeclqr.qp._limits import HELD
from sparseeclqr.qp._minimize import follow_path
from sparseeclqr.qp._primal import descend
from sparseeclqr.qp._program import Program

# A stiff row gives way by about the inverse of this root weight, and leaves the others EPS times it of rounding.
_STIFFNESS = 1e10


def minimize_elastic(program: Program, last: Candidate, earlier: Mask, near: bool = False) -> Candidate | None:
    """From the ``last`` point, which meets the limits and may be ``near`` the optimum.

    In the result the rows of ``earlier`` levels are hard again, at the values which they reached.
    """
    system, limits, eased = program.system, program.limits, earlier[program.limits.rows]
    roots = _STIFFNESS * np.sqrt(program.curvature or 1.0) / program.scales.positive_reach
    weight, price = np.where(eased, roots[limits.rows] ** 2, limits.weight), np.where(eased, 0, limits.price)
    elastic = program.reweighted(
        np.where(earlier & system.hard, roots, system.root_weights), limits._replace(weight=weight, price=price)
    )
    start = elastic.limits.fitted(np.where(limits.fixed, HELD, last.state))
    assert start is not None
    found = descend(elastic, Guess(start, last.x)) if near else _from_afar(elastic, Guess(start, last.x))
    program.iterations = elastic.iterations
    if found is None:
        return None
    state = np.where(limits.fixed, HELD, np.where(eased, HELD * np.sign(found.state), found.state)).astype(np.int8)
    held, b, _ = program.holding(state)
    b = np.where(earlier & held.hard, system.core.multiply(found.x), b)
    r = np.where(held.hard, found.minimizer.decomposition.system.scale, 1) * found.minimizer.r
    stiff = found.minimizer.r[earlier & ~found.minimizer.decomposition.system.hard]
    # What the stiff rows cost is what their giving way has bought. Where that is much, it has shaped the solution.
    size = max(largest(found.x / program.scales.units), largest(program.b / program.scales.positive_reach))
    usual_cost = (program.curvature or 1.0) * size**2
    bought = float(stiff @ stiff) / (usual_cost or 1.0)
    return inexact(program, state, b, found.x, r, found.multipliers, found.minimizer.error)._replace(bought=bought)


def _from_afar(elastic: Program, feasible: Guess) -> Candidate | None:
    """A level takes the interior point's result, since its sets leave unknowns free by a rank that rounding blurs."""
    point = InteriorPoint(elastic, damped=True, overestimate=100 * _STIFFNESS)  # a stiff row pulls about so hard
    best = follow_path(elastic, point, None, prove=False)
    assert not isinstance(best, Candidate)
    if best is None or best.residual > _tolerances.ACCURATE:
        return descend(elastic, feasible)
    if elastic.is_level:
        return achieved(elastic, best.guess, best.residual)
    return descend(elastic, best.guess) or descend(elastic, feasible)
