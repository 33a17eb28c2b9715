"""The damping of Levenberg-Marquardt steps.

Each unknown is damped by its column's largest norm so far, or by its magnitude (More, 1978). The level starts at zero,
and follows how well the last step was predicted (Nielsen, 1999).
"""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.nonlinear._program import Linearization, Program

LIGHT, _LEAST, _MOST = 1e-6, 1e-14, 1e20  # levels: the first after none, and the ends of the range
_FALL = 0.1  # after a step that was predicted well
_FADED = 1e-3  # of a column's norm: a step that leaves less has run onto a plateau, as NIST's BoxBOD invites


class Damper:
    def __init__(self, program: Program, here: Linearization):
        self._program, self.level, self._growth = program, 0.0, 2.0
        self.norms = self._sizes = np.zeros(len(program.movable))
        self.rescale(here)

    @property
    def is_spent(self) -> bool:
        return self.level > _MOST

    @property
    def is_needless(self) -> bool:
        """Whether there is damping that no failed step from this point has called for."""
        return self.level > 0 and self._growth == 2

    def weights(self, levels: Floats | float) -> Floats:
        return levels * np.where(self.norms > 0, self.norms, 1) ** 2

    def rise(self) -> None:
        self.level, self._growth = self._growth * self.level or LIGHT, 2 * self._growth

    def adapt(self, ratio: float) -> None:
        """After a step that gained this share of what was predicted."""
        self.fall(max(_FALL, 1 - (2 * min(ratio, 1) - 1) ** 3))
        self._growth = 2.0

    def fall(self, factor: float) -> None:
        self.level *= factor
        if (self.level * self.norms**2 <= _LEAST * self._columns**2)[self._columns > 0].all():
            self.level = 0.0

    def rescale(self, here: Linearization) -> None:
        program, self._columns = self._program, self._columns_at(here)
        self._sizes = np.maximum(self._sizes, program.motions(here.z).take(program.unknowns.channels))
        usual = self._columns @ self._sizes / max(program.movable.sum(), 1)
        by_size = usual * program.movable / np.where(self._sizes > 0, self._sizes, np.inf)
        self.norms = np.maximum(self.norms, np.maximum(self._columns, by_size))

    def fades(self, there: Linearization) -> bool:
        return bool((self._columns_at(there) < _FADED * self._columns).any())

    def _columns_at(self, here: Linearization) -> Floats:
        return here.jacobian.multiply_transposed(np.sqrt(self._program.demands.squares), True) * self._program.movable
