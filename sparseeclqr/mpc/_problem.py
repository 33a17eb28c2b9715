"""What a receding-horizon controller asks of its problem. `control/` provides it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._family import Family
from sparseeclqr.graph._model import Handle
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qr._pattern import Pattern
from sparseeclqr.qr._schedule import Schedule
from sparseeclqr.qr._system import System

Arguments = dict[str, Any]  # of `LQR.update`; their arrays never change


class TailForm(NamedTuple):
    """The cost of the steps after the horizon, for ``Qf="steady"``: ``|root @ (z - z_ref) + pull @ r|^2``.

    ``z`` stacks ``x[T]`` and the past that recurring penalties name, and ``z_ref`` has the last references in the same
    places. ``r`` is empty if no penalty recurs. Otherwise it stacks the drift ``c + A x_ref + B u_ref - x_ref`` of the
    last step, and the penalties' targets ``rhs - on_references @ [u_ref, x_ref]``.
    """

    columns: Ints  # of z, in the problem's system
    shift: Floats  # the next z from [u, z], with zeros for x
    on_now: Floats  # the penalties' weighted rows, on [u, z] ...
    on_next: Floats  # ... and on the next x
    aims: Floats  # their right-hand sides, from r
    on_references: Floats
    rhs: Floats
    sources: list[tuple[Hashable, int]]  # the token and the member of each penalty, whose rows make up ``rhs``
    root: Floats  # these two are for the present model and weights; the rest holds for any
    pull: Floats


class Planned(NamedTuple):
    """The result of the general solve."""

    x: Any
    u: Any
    cost: float
    iterations: int
    state: Ints  # of each limit
    eased: bool  # whether it removed a conflict of rounding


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

    def change(self, handle: Handle | str, changes: Arguments) -> tuple[Hashable, Family]:
        """Pass these to `Handle.update`. Returns the token and the new family."""

    def assembly(self) -> Assembly: ...

    def schedule(self) -> Schedule:
        """The causal one."""

    def schedule_of(self, pattern: Pattern) -> Schedule:
        """The same for another pattern on its unknowns."""

    def system(self) -> System: ...

    def tail(self) -> TailForm | None:
        """None unless ``Qf`` is "steady"."""

    def solve(self, guess: Ints, doubt: Floats) -> Planned:
        """From a guess at each limit's state. ``doubt`` is how far off the controls that led to ``x0`` may be."""


class Source(Protocol):
    def _snapshot(self) -> Problem: ...
