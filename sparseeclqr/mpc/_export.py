"""The tables of a controller on their way to C, in the type of number that it is to use."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats
from sparseeclqr.export import _source as c
from sparseeclqr.export._mpc import MpcTables, write_mpc
from sparseeclqr.mpc._inputs import REFERENCES, Inputs
from sparseeclqr.mpc._problem import Arguments
from sparseeclqr.mpc._tables import Precision, Tables, by_kind
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qr._doubled import Doubled


def export_tables(
    tables: Tables,
    first: Inputs,
    spans: dict[str, slice],
    effect: Callable[[Arguments], Doubled],
    horizon: Horizon,
    folder: str | os.PathLike[str],
    name: str,
    dtype: Any,
) -> None:
    """``spans`` are those of the parameters. ``effect`` gives what references that vary by step add to the rows.

    After the library's parameters, the export has one for each reference of the problem itself, which scales it. So
    that reference may vary by step, and is not rounded to float.
    """
    (parameters, varying), own = first, {}
    for key in REFERENCES:
        if key in varying or parameters[spans[key]].any():
            rows = tables.effect_of(parameters, spans[key])
            rows = rows.plus(effect({key: varying[key]})) if key in varying else rows
            own[key] = rows.with_digits(tables.precision.half_digits)
    tables = tables._replace(
        response=np.vstack([tables.response, *(rows.high for rows in own.values())]),
        response_low=np.vstack([tables.response_low, *(rows.low for rows in own.values())]),
    )
    name, real = c.checked_name(name), c.real_type(dtype)
    if not all(tables.sizes[:2]):
        raise ValueError("cannot export this controller, because its first step has no state or no control")
    if real is c.FLOAT:
        tables = _for_float(tables)
    named = tables._asdict()
    named["offset"] = named.pop("constant")
    plain = MpcTables(
        description=horizon.describe(),
        horizon=horizon.T,
        sizes=tables.sizes,
        own=list(own),
        arrays={key: array for key, array in named.items() if isinstance(array, np.ndarray)},
        shares=tables.precision._asdict() | {"together": tables.together},
        capacity=tables.capacity,
        most_iterations=tables.most_iterations,
        only_on_controls=tables.only_on_controls,
        u_prev=parameters[spans["u_prev"]],
    )
    write_mpc(plain, folder, name, real)


def _for_float(tables: Tables) -> Tables:
    """With the tolerances and the rounding of float. A limit beyond its range is no limit."""
    precision, limits = Precision(**_tolerances.MPC_IN_FLOAT32), np.finfo(np.float32)
    moved, both_ways = tables.rounding > 0, np.array([[-1], [1]])
    faint = moved & (tables.scale**-2 < precision.tiny)
    if faint[: tables.sizes[1]].any():
        raise ValueError("cannot export this controller in float32: numbers in its tables are too small. Use float64")
    tables = _with_rows_scaled(tables, np.where(faint, np.exp2(np.rint(np.log2(tables.scale))), 1))

    def widened(limit: Floats, way: Any) -> Floats:
        return np.where(way * limit > limits.max, way * np.inf, limit)

    response = Doubled(tables.response, tables.response_low).with_digits(precision.half_digits)
    lower = Doubled(widened(tables.lower, -1), tables.lower_low).with_digits(limits.nmant + 1)
    upper = Doubled(widened(tables.upper, 1), tables.upper_low).with_digits(limits.nmant + 1)
    return tables._replace(
        precision=precision,
        response=response.high,
        response_low=response.low,
        constant=np.array(Doubled(*tables.constant).with_digits(limits.nmant + 1)),
        rounding=np.where(moved, np.maximum(tables.rounding, precision.epsilon / tables.scale), 0),
        lower=lower.high,
        lower_low=lower.low,
        upper=upper.high,
        upper_low=upper.low,
        span=np.minimum(tables.span, limits.max),
        usual=np.minimum(tables.usual, limits.max),
        control_limits=widened(tables.control_limits, both_ways),
        change_limits=widened(tables.change_limits, both_ways),
    )


def _with_rows_scaled(tables: Tables, factors: Floats) -> Tables:
    """The same problem in other units, for rows that the controls move so little that their squares would underflow."""
    in_rows_units = ("response", "response_low", "constant", "lower", "upper", "rounding")
    leeway = np.column_stack([tables.span, tables.influence])[tables.kind] * factors[:, None]
    return tables._replace(
        **{field: getattr(tables, field) * factors for field in in_rows_units},
        **by_kind(leeway[:, 0], leeway[:, 1:]),
        roots=factors[:, None] * tables.roots,
        coupling=factors[:, None] * tables.coupling * factors,
        weight=tables.weight / factors**2,
        price=tables.price / factors,
        scale=tables.scale / factors,
    )
