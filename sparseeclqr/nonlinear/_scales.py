"""The sizes of the unknowns, the rows and the cost. The methods' constants are relative to these, and not to units.

They steer the methods, and have no say in whether a solve has succeeded.
"""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, largest
from sparseeclqr.nonlinear._program import Linearization, Program

_ORDINARY = 100.0  # a guess may be this much smaller than the solution, so up to 1 a channel's size is taken to be more
_DUST = 1e-9  # of the largest channel: a smaller one holds only rounding
_OUTGROWN = 4.0  # a channel that moves so many times its size needs new scales
_SPREAD = 10.0  # a cost on a few unknowns counts as shared by all, but for this factor. The tests' shuttle needs it


class Scales:
    """From the sizes of the channels, and a least size for the cost; or the very size, if that ``is_fixed``."""

    def __init__(
        self, program: Program, here: Linearization, channels: Floats, cost: float = 0, is_fixed: bool = False
    ):
        structure, demands = program.structure, program.demands
        self.channels, self.columns, self._is_fixed = channels, channels[program.unknowns.channels], is_fixed
        reach = here.jacobian.multiply(self.columns, True)
        self.rows = _row_sizes(program, here.values, reach)
        self.rows[structure.definitions] = self.columns[structure.defined]
        if not is_fixed:
            slopes, limits = np.abs(demands.pulls(here.values)) + demands.squares * reach, demands.limits
            if demands.has_soft_limits and not slopes.any():
                excess = limits.excess(here.values[limits.rows])
                slopes[limits.rows] += np.where(
                    limits.hard | (excess == 0), 0, limits.price + 2 * limits.weight * excess
                )
            terms = self.columns * program.movable * here.jacobian.multiply_transposed(slopes, True)
            cost = max(cost, min(largest(terms), _SPREAD * float(terms.mean())))
        self.cost = cost or 1.0
        self.units = self.columns / np.sqrt(self.cost)

    def are_outgrown(self, program: Program, z: Floats) -> bool:
        return bool((np.abs(program.offsets(z)) > _OUTGROWN * self.columns).any())

    def grown(self, program: Program, here: Linearization) -> Scales:
        return Scales(program, here, np.maximum(self.channels, program.motions(here.z)), self.cost, self._is_fixed)


def _row_sizes(program: Program, values: Floats, reach: Floats) -> Floats:
    """The same for all the positions of a row: how far the unknowns' sizes move it, or how far it has to go."""
    channels = program.structure.row_channels
    most = np.zeros(channels[-1] + 1)
    np.maximum.at(most, channels, np.maximum(reach, program.stated.misses(values)))
    return np.where(most > 0, most, 1)[channels]


def first_sizes(program: Program, here: Linearization, step: Floats | None = None, dust: float = 0) -> Floats:
    """Of each channel, from the first of these that tells. A size under ``dust`` does not.

    1. The guess, and the targets of single unknowns.
    2. A first step, if one is given.
    3. For those that no row defines, their weights in the cost (More, 1978).
    4. For the others, how far their definitions push them, as in a random walk.
    """
    unknowns, structure, z = program.unknowns, program.structure, here.z
    singles, aims = program.singles.among((program.demands.weights > 0) & ~program.fixed_rows), program.origin.copy()
    aims[singles.columns] = program.b[singles.rows] / singles.entries
    sizes = np.maximum(unknowns.largest(program.offsets(z)), unknowns.largest(aims - program.origin))
    sizes = np.maximum(sizes, unknowns.known_sizes)
    if step is not None:
        sizes = np.where(
            sizes > max(dust, _DUST * sizes.max()),
            sizes,
            unknowns.largest(program.coordinates(program.moved(z, step) - z)),
        )
    sizes *= sizes > max(dust, _DUST * sizes.max())
    sizes = np.clip(1, sizes, _ORDINARY * sizes)

    is_free = sizes == 0
    is_free[unknowns.channels[structure.defined]] = False
    weights = unknowns.largest(here.jacobian.multiply_transposed(np.sqrt(program.demands.squares), True))[is_free]
    sizes[is_free] = np.where(weights > 0, weights.max(initial=0) / weights, 1)

    pushes, walks = np.zeros(len(aims)), np.sqrt(np.bincount(unknowns.channels))
    while not sizes.all():
        pushes[structure.defined] = here.jacobian.multiply(sizes[unknowns.channels], True)[structure.definitions]
        pushed = unknowns.largest(pushes) * walks * (sizes == 0)
        if not pushed.any():
            break
        sizes[pushed > 0] = np.maximum(pushed[pushed > 0], sizes[sizes > 0].min(initial=1))
    return np.where(sizes > 0, sizes, 1)
