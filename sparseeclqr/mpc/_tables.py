"""The tables from which a step of receding-horizon control is computed. `_core/active_set/mpc_tables.h` reads them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.mpc._give import leeway_of
from sparseeclqr.mpc._limits import are_states_free, boxed_controls, first_control_limits
from sparseeclqr.mpc._responses import NoTables, Responses
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qr._doubled import Doubled, DoubledRows

MOST_BYTES = 2**28  # of the tables, and of what is needed to make them
_FIRST = 1e30  # the scale of a row that no control moves: if it is broken, nothing else matters
_TOGETHER = 0.2  # limits that are broken by this share of the worst become active with it
_ITERATIONS_PER_ROW = 4
_LEAST_ITERATIONS = 50


class Precision(NamedTuple):
    """The tolerances of a step in one type of number, as `mpc_tables.h` describes them."""

    epsilon: float
    splitter: float
    tiny: float
    met: float
    rounded: float
    control_error: float
    dependent: float
    accurate: float

    @property
    def half_digits(self) -> int:
        """The product of two numbers with so many bits is exact."""
        return (1 - int(np.log2(self.epsilon))) // 2


DOUBLE_PRECISION = Precision(**_tolerances.MPC_IN_FLOAT64)


class Tables(NamedTuple):
    """The vectors have an entry for each of the rows that `Responses` describes."""

    sizes: tuple[int, ...]  # of the parameters: x, u_prev, x_ref, u_ref and c
    response: Floats  # a row for each parameter, in `Precision.half_digits`
    response_low: Floats
    roots: Floats  # Z, which is G times a root of the covariance S
    coupling: Floats  # M = Z Z' = G S G'
    constant: Floats  # the values when every parameter is zero: a row of high parts, and one of low parts
    lower: Floats
    upper: Floats
    lower_low: Floats
    upper_low: Floats
    weight: Floats
    price: Floats
    scale: Floats
    rounding: Floats
    control_limits: Floats  # shape (2, m)
    change_limits: Floats  # likewise
    influence: Floats  # these four are a `Leeway`, with one row for all of a kind
    span: Floats
    usual: Floats
    least: Floats
    kind: Ints
    successor: Ints
    boxed: Ints
    capacity: int  # the most rows that can be independent
    most_iterations: int
    only_on_controls: bool  # whether no hard limit or added constraint has a term on a state
    together: float = _TOGETHER
    precision: Precision = DOUBLE_PRECISION

    @property
    def freedom(self) -> int:
        return self.roots.shape[1]

    def effect_of(self, parameters: Floats, chosen: slice) -> Doubled:
        """Of some parameters on the rows."""
        high, low = DoubledRows.of_matrix(scipy.sparse.csr_array(self.response[chosen].T)).times(parameters[chosen])
        return Doubled(high, low + parameters[chosen] @ self.response_low[chosen])

    @property
    def nbytes(self) -> int:
        return sum(field.nbytes for field in self if isinstance(field, np.ndarray))


def most_iterations(limits: int) -> int:
    return _LEAST_ITERATIONS + _ITERATIONS_PER_ROW * limits


def by_kind(span: Floats, influence: Floats) -> dict[str, Any]:
    """These fields of `Tables`, from a row for each row. The steps of a bound usually share theirs."""
    kinds, kind = np.unique(np.column_stack([span, influence]), axis=0, return_inverse=True)
    return {"span": kinds[:, 0].copy(), "influence": kinds[:, 1:].copy(), "kind": kind.ravel().astype(np.int32)}


def tabulate(
    responses: Responses,
    horizon: Horizon,
    successors: Ints,
    sizes: tuple[int, ...],
    b: Doubled,
    moves: Iterable[Floats],
) -> Tables:
    """``b`` is the right-hand side when every parameter is zero, and ``moves`` has its change with each."""
    count, assembly = len(responses.reach), responses.assembly
    needed = 8 * count * (count + responses.freedom + 2 * sum(sizes))
    if needed > MOST_BYTES:
        raise NoTables(f"tables for {count:,} rows would take {needed / 2**20:,.0f} MiB, over {MOST_BYTES >> 20} MiB")

    roots = responses.roots()
    coupling = roots @ roots.T
    deviation = np.sqrt(np.diag(coupling))
    rounding = np.where(responses.fixed, 0, np.maximum(responses.errors_of(roots), _tolerances.EPS * deviation))
    response = np.reshape([responses.doubled_values(Doubled.of(move)) for move in moves], (sum(sizes), 2, count))
    constant = np.array(responses.doubled_values(b))
    if assembly.linear is not None:
        pushed = -roots @ responses.root(responses.system.schedule.with_links(assembly.linear, 0)) / 2
        constant = np.array(Doubled(*constant).plus(Doubled.of(pushed)))
    if not all(np.isfinite(each).all() for each in (deviation, rounding, response, constant)):
        raise NoTables("the numbers of its tables overflow")

    lower, upper, weight, price = np.zeros(count), np.zeros(count), np.zeros(count), np.full(count, np.inf)
    lower[: responses.controls], upper[: responses.controls] = -np.inf, np.inf
    span = slice(responses.controls, count - len(responses.implied))
    if (limits := assembly.limits) is not None:
        lower[span], upper[span], weight[span], price[span] = (field[responses.limits] for field in limits[1:5])
    if (lower > upper).any():
        raise NoTables("a lower limit is above its upper one")

    limited = np.isfinite(lower) | np.isfinite(upper)
    capacity = int(min((limited & ~(responses.fixed & (weight == 0))).sum(), responses.freedom + (weight > 0).sum()))
    successor = np.arange(count, dtype=np.int32)
    row_of = np.full(len(successors), -1)
    row_of[responses.limits] = successor[span]
    later, boxed = row_of[successors[responses.limits]], row_of[boxed_controls(assembly, horizon)]
    successor[span] = np.where(later < 0, successor[span], later)
    widths = np.where(responses.is_implied, np.inf, upper - lower)
    leeway = leeway_of(responses.rows, widths, assembly, horizon, responses.system)
    high, low = Doubled(response[:, 0], response[:, 1]).with_digits(DOUBLE_PRECISION.half_digits)
    return Tables(
        sizes=sizes,
        response=high,
        response_low=low,
        roots=roots,
        coupling=coupling,
        constant=constant,
        lower=lower,
        upper=upper,
        lower_low=np.zeros(count),
        upper_low=np.zeros(count),
        weight=weight,
        price=price,
        scale=1 / np.where(responses.fixed, 1 / _FIRST, deviation),
        rounding=rounding,
        control_limits=first_control_limits(assembly, horizon, of_change=False),
        change_limits=first_control_limits(assembly, horizon, of_change=True),
        usual=leeway.usual,
        least=leeway.least,
        **by_kind(leeway.span, leeway.influence),
        boxed=boxed[boxed >= 0].astype(np.int32),
        successor=successor,
        only_on_controls=are_states_free(assembly, horizon),
        capacity=capacity,
        most_iterations=most_iterations(int(limited.sum())),
    )
