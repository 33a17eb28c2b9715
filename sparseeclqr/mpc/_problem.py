"""What a receding-horizon controller asks of its problem. `control/` provides it."""

from __future__ import annotations

from typing import Any, Protocol

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qr._schedule import Schedule
from sparseeclqr.qr._system import System

Arguments = dict[str, Any]  # of `LQR.update`; their arrays never change


class Planned(Protocol):
    """The result of the general solve."""

    @property
    def x(self) -> Any: ...

    @property
    def u(self) -> Any: ...

    @property
    def cost(self) -> float: ...

    @property
    def iterations(self) -> int: ...

    @property
    def state(self) -> Ints:
        """Of each limit."""

    @property
    def eased(self) -> bool:
        """Whether it removed a conflict of rounding."""


class Problem(Protocol):
    """A control problem that the controller owns, and may change."""

    @property
    def horizon(self) -> Horizon: ...

    @property
    def arrays(self) -> dict[str, list[Floats]]:
        """Its arguments, as `normalized` gives them."""

    def normalized(self, value: Any, name: str) -> list[Floats]:
        """A checked copy of a user's argument: an array for each segment, with a leading axis over its steps."""

    def copy(self) -> Problem: ...

    def homogeneous(self) -> Problem:
        """A copy whose added constraints and penalties have right-hand sides of zero."""

    def update(self, arguments: Arguments) -> None: ...

    def assembly(self) -> Assembly: ...

    def schedule(self) -> Schedule:
        """The causal one."""

    def system(self) -> System: ...

    def solve(self, guess: Ints, doubt: Floats) -> Planned:
        """From a guess at each limit's state. ``doubt`` is how far off the controls that led to ``x0`` may be."""


class Source(Protocol):
    def _snapshot(self) -> Problem: ...
