"""From the user's ``ordering`` and ``precede`` to an elimination order."""

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._core import _order
from sparseeclqr.ordering import _extras
from sparseeclqr.ordering._checks import Label, checked_order, checked_pairs, require_honoured, require_no_cycle
from sparseeclqr.ordering._incidence import Incidence, Indices
from sparseeclqr.ordering._search import automatic, minimum_degree

ORDERINGS = ("auto", "mindegree", "colamd", "metis", "natural")


def available_orderings() -> tuple[str, ...]:
    """Those that need no extra, or whose extra is installed."""
    return tuple(name for name in ORDERINGS if _extras.is_usable(name))


def dissection_order(incidence: Incidence) -> Indices:
    """Order by the built-in nested dissection, whose tree is short."""
    return _order.nested_dissection(_order.Pattern(*incidence), _order.Stop())


def order_blocks(
    incidence: Incidence,
    ordering: str | ArrayLike,
    precede: ArrayLike | None = None,
    label: Label = str,
    threads: int = 1,
) -> Indices:
    """Choose the order in which to eliminate the blocks.

    Parameters
    ----------
    incidence : Incidence
    ordering : str or sequence of int
        One of `ORDERINGS`, or the order itself.
    precede : array_like of int, shape (k, 2), optional
        Pairs ``(before, after)``. "mindegree" honours them as it goes. "natural", "colamd" and "metis" are repaired:
        a block that comes too early is delayed until just after its last predecessor, and no other block moves.
    label : callable
        Gives a block's name for an error message.
    threads : int
        With more than one, "auto" computes its candidates side by side. The order is the same.

    Returns
    -------
    ndarray of int32
        The blocks, first eliminated first.

    Raises
    ------
    ValueError
        For an unknown name, an order that is no permutation or breaks a pair, or pairs that form a cycle.
    TypeError
        If ``ordering`` or ``precede`` holds anything but integers.
    ImportError
        If the ordering needs an extra that is not installed.
    """
    pattern = _order.Pattern(*incidence)
    blocks = len(incidence.sizes)
    pairs = checked_pairs(precede, blocks)
    if not isinstance(ordering, str):
        order = checked_order(ordering, blocks, label)
        require_honoured(order, pairs, label)
        return order
    if ordering not in ORDERINGS:
        names = ", ".join(map(repr, ORDERINGS))
        raise ValueError(f"ordering must be one of {names} or an explicit order, not {ordering!r}")

    natural = np.arange(blocks, dtype=np.int32)
    if len(pairs):
        natural = _order.repair(natural, pairs)
        if len(natural) < blocks:
            require_no_cycle(pairs, blocks, label)
    if ordering == "natural":
        return natural
    if ordering == "auto":
        return automatic(pattern, len(incidence.indices), natural, pairs, threads)
    if ordering == "mindegree":
        return minimum_degree(pattern, len(incidence.indices), pairs)
    return _order.repair(_extras.order_by_extra(ordering, incidence), pairs)
