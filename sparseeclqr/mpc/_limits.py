"""Where a control problem's limits lie in time. That is read from their rows, however they were stated."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from sparseeclqr._arrays import Floats, Ints, Mask, Sparse
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._model import is_added
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qp._limits import Limits


def first_control_limits(assembly: Assembly, horizon: Horizon, of_change: bool) -> Floats:
    """The tightest hard limits on each entry of ``u[0]`` or of ``u[0] - u[-1]``: the lower ones, and the upper ones."""
    count = horizon.controls[0]
    tightest = np.repeat([[-np.inf], [np.inf]], count, axis=1)
    if (limits := assembly.limits) is None or (of_change and not horizon.has_previous):
        return tightest
    rows = limited_rows(assembly, limits)
    short = np.flatnonzero((np.diff(rows.indptr) == 1 + of_change) & limits.hard)
    first, last = rows.indptr[short], rows.indptr[short + 1] - 1
    entries, factors = rows.indices[last] - horizon.control_column, rows.data[last]
    own = (entries >= 0) & (entries < count)
    if of_change:
        own &= (rows.indices[first] == rows.indices[last] - count) & (rows.data[first] == -factors)
    lower, upper = np.sort(np.array([limits.lower[short], limits.upper[short]]) / factors, axis=0)
    np.maximum.at(tightest[0], entries[own], lower[own])
    np.minimum.at(tightest[1], entries[own], upper[own])
    return tightest


def boxed_controls(assembly: Assembly, horizon: Horizon) -> Ints:
    """The hard limits with two sides whose rows hold controls alone, the shortest rows first."""
    if (limits := assembly.limits) is None:
        return np.zeros(0, np.int64)
    rows = limited_rows(assembly, limits)
    on_states = np.diff(rows[:, : horizon.states.sum()].indptr) > 0
    found = np.flatnonzero(np.isfinite(limits.lower) & np.isfinite(limits.upper) & limits.hard & ~on_states)
    return found[np.argsort(np.diff(rows.indptr)[found], kind="stable")]


def added_hard_rows(assembly: Assembly) -> Mask:
    """Those of the hard limits and of the constraints that the user added."""
    hard = np.zeros(len(assembly.b), bool)
    for token, span in assembly.spans.items():
        hard[span] = is_added(token) & (assembly.root_weights[span] == np.inf)
    if assembly.limits is not None:
        hard[assembly.limits.rows] = assembly.limits.hard
    return hard


def are_states_free(assembly: Assembly, horizon: Horizon) -> bool:
    """Whether no hard limit and no added constraint has a term on a state."""
    return not assembly.matrix(added_hard_rows(assembly))[:, : horizon.states.sum()].count_nonzero()


def successors(assembly: Assembly, horizon: Horizon) -> Ints:
    """For each limit, the one of the same kind on the same unknowns a step later; or else the limit itself."""
    if (limits := assembly.limits) is None:
        return np.zeros(0, np.int64)
    rows, sizes = limited_rows(assembly, limits), horizon.sizes
    has_next = (np.arange(len(sizes)) != horizon.T) & (sizes == np.append(sizes[1:], -1))
    later = np.where(has_next.repeat(sizes), np.arange(sizes.sum()) + sizes.repeat(sizes), -1)
    kinds = np.isfinite(limits.lower) + 2 * np.isfinite(limits.upper) + 4 * np.isfinite(limits.price)
    alike: dict[tuple[int, bytes], list[int]] = defaultdict(list)
    for row, columns in enumerate(np.split(rows.indices.astype(later.dtype), rows.indptr[1:])[:-1]):
        alike[kinds[row], columns.tobytes()].append(row)
    found = np.arange(len(kinds))
    for (kind, key), group in alike.items():
        following = alike.get((kind, later[np.frombuffer(key, later.dtype)].tobytes()), [])
        found[group[: len(following)]] = following[: len(group)]
    return found


def limited_rows(assembly: Assembly, limits: Limits) -> Sparse:
    wanted = np.zeros(len(assembly.b), bool)
    wanted[limits.rows] = True
    rows = assembly.matrix(wanted)
    rows.eliminate_zeros()
    return rows
