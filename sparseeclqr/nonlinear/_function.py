"""A function of some unknowns, as the user states it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable


@runtime_checkable
class Argument(Protocol):
    """A key that names one block of unknowns, or one for each of several positions."""

    @property
    def _positions(self) -> int | None:
        """None if the one block serves every position."""


class Function:
    """A nonlinear function of some unknowns, for the costs, constraints and bounds of a nonlinear problem.

    Keys with ranges, all equally long, state it at each position in the ranges. It is called once for all ``k``
    positions: each argument has shape ``(size, k)``, with a column for each position.

    Parameters
    ----------
    function : callable or casadi.Function
        Takes an argument for each key, and returns an array of shape ``(rows, k)`` or a list of rows that broadcast to
        ``(k,)``. A `casadi.Function` takes and returns column vectors, and brings exact derivatives.
    *keys : Key
        Made by `x` and `u`, at any steps; or `duration`; or by indexing the unknowns of a `NonlinearGraph`.
    jacobian : callable, optional
        Takes the same arguments, and returns a block for each: of shape ``(rows, size, k)``, or ``(rows, size)`` if it
        is constant, or as nested lists of entries that broadcast to ``(k,)``. Central differences serve without it.

    Examples
    --------
    >>> import sparseeclqr as se
    >>> se.Function(lambda a, b: [b[0] ** 2 - a[0] ** 2], se.x(0), se.x(20))
    <Function <lambda>(x[0], x[20])>
    """

    def __init__(self, function: Callable[..., Any], *keys: Argument, jacobian: Callable[..., Any] | None = None):
        if not callable(function):
            raise TypeError(f"function must be callable, not {type(function).__name__}")
        if jacobian is not None and not callable(jacobian):
            raise TypeError(f"jacobian must be callable, not {type(jacobian).__name__}")
        if jacobian is not None and is_casadi(function):
            raise TypeError("a casadi.Function brings its own derivatives, so it takes no jacobian")
        if not keys:
            raise TypeError("a Function needs the keys of its arguments, such as x(0) or u(range(T))")
        for key in keys:
            if not isinstance(key, Argument):
                raise TypeError(
                    f"the keys of a Function must be made by x(...) and u(...), or by indexing, not {key!r}"
                )
        ranged = [key for key in keys if key._positions is not None]
        for key in ranged:
            if key._positions != ranged[0]._positions:
                raise ValueError(f"the ranges of {ranged[0]!r} and {key!r} differ in length")
        self._function, self._keys, self._jacobian = function, keys, jacobian

    def __repr__(self) -> str:
        name = self._function.name() if is_casadi(self._function) else getattr(self._function, "__name__", "")  # type: ignore[attr-defined]
        return f"<Function {name}({', '.join(map(repr, self._keys))})>"


def is_casadi(function: object) -> bool:
    """Tells without importing CasADi."""
    return any(kind.__name__ == "Function" and kind.__module__.startswith("casadi") for kind in type(function).__mro__)
