"""How far a Newton step trusts its model. Far from a solution the multipliers, and so the Hessian, may be nonsense."""

from __future__ import annotations

import math
from collections.abc import Iterator

# The tests' shuttle and chain fail without these.
LONGEST = 2.0  # of an unknown's size: no step moves it further
SHORT = 0.25  # a step that is cut to less says that its model was poor
_LEAST_DAMPING, _FACTOR = 1e-3, 4.0  # the former is relative to the scales


class Caution:
    """Levenberg's damping adds curvature everywhere. Mirroring turns a share of the negative curvature positive."""

    def __init__(self) -> None:
        self.damping = self.mirrored = 0.0
        self._last_mirrored = 1.0

    def exactness(self, is_trusted: bool) -> Iterator[float]:
        """To be tried in turn, until a step meets no negative curvature. As in IPOPT, the last need is remembered."""
        self.mirrored = 0.0 if is_trusted else 1.0
        yield 1 - self.mirrored
        while self.mirrored < 1:
            self.mirrored = self._last_mirrored = min(1, _FACTOR * self.mirrored or self._last_mirrored / 3)
            yield 1 - self.mirrored

    def learn(self, was_cut: bool, is_far: bool) -> None:
        """Far from the constraints they force the step, and no damping could shorten it."""
        if was_cut:
            self.damping = min(max(_FACTOR * self.damping, _LEAST_DAMPING), 1.0 if is_far else math.inf)
        else:
            self.damping = self.damping / _FACTOR if self.damping > _LEAST_DAMPING**2 else 0.0
