"""Writes a receding-horizon controller as C99, from mpc.h.in, mpc.c.in and the core's own solver."""

from __future__ import annotations

import os
from importlib import resources
from typing import Any

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats
from sparseeclqr.policy import _c_source as c
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.policy._mpc_tables import Precision, Tables, by_kind
from sparseeclqr.qr._doubled import Doubled

_MOST_NUMBERS = 2**23  # in the tables; each takes some 20 bytes of source
_SOLVER = (
    "active_set.h",
    "by_columns.h",
    "mpc_tables.h",
    "mpc_step.h",
    "mpc_fallback.h",
)
_FALLBACKS = 3  # as in that file
_INT = c.CType("int", np.int32)


def export_mpc(
    tables: Tables, horizon: Horizon, u_prev: Floats, folder: str | os.PathLike[str], name: str, dtype: Any
) -> None:
    """The parameters of ``tables`` are x, u_prev and x_ref, and then one that scales the problem's own x_ref."""
    name, real = c.checked_name(name), c.real_type(dtype)
    if not all(tables.sizes[:2]):
        raise ValueError("cannot export this controller, because its first step has no state or no control")
    if real is c.FLOAT:
        tables = _for_float(tables)
    named = tables._asdict()
    named["offset"] = named.pop("constant")
    arrays = {
        key: (array, real if array.dtype.kind == "f" else _INT)
        for key, array in named.items()
        if isinstance(array, np.ndarray)
    }
    rows, parameters, members = len(tables.lower), len(tables.response), tables.capacity + 1
    if (numbers := sum(array.size for array, _ in arrays.values())) > _MOST_NUMBERS:
        raise ValueError(
            f"cannot export this controller: its tables have {numbers:,} numbers, and C source serves for at most "
            f"{_MOST_NUMBERS:,}. They grow as the square of the limited rows, so use a shorter horizon or fewer limits"
        )

    states, controls, reference = tables.sizes[:3]
    counts = {"rows": rows, "states": states, "controls": controls, "parameters": parameters, "freedom": tables.freedom}
    shares = tables.precision._asdict() | {"together": tables.together}
    fields: dict[str, object] = {**counts, "boxes": len(tables.boxed), "most_iterations": tables.most_iterations}
    fields |= {key: f"{key}_table" for key in arrays if key != "offset"}
    fields |= dict(zip(shares, c.literals(list(shares.values()), real, "the tolerances"), strict=True))

    soft = bool((tables.price < np.inf).any())
    falls_back = soft or tables.only_on_controls
    scratch, factor = (3 + 2 * soft) * rows + controls + tables.freedom, members * (members + 1) // 2
    reals = parameters + controls + scratch + 2 * rows + 4 * members + factor
    state_bytes = real.size * reals + 4 * (members + 1) + 2 * rows
    descriptor = 4 * (len(fields) - len(shares)) + real.size * len(shares)  # with pointers of 32 bits
    solver = resources.files("sparseeclqr._core").joinpath("active_set")
    values = counts | {
        "name": name,
        "NAME": name.upper(),
        "real": real.name,
        "f": real.suffix,
        "description": horizon.describe(),
        "horizon": horizon.T,
        "limits": rows - controls,
        "members": members,
        "scratch": scratch,
        "factor": factor,
        "state_bytes": state_bytes + -state_bytes % real.size,
        "table_bytes": sum(max(array.size, 1) * ctype.size for array, ctype in arrays.values()) + descriptor,
        "iterations": (tables.most_iterations + 2 * tables.capacity + 1) * (1 + _FALLBACKS * soft),
        "any_soft": int(soft),
        "only_on_controls": int(tables.only_on_controls),
        "accurate": f"{tables.precision.accurate:g}",
        "u_prev": ", ".join(c.literals(u_prev, real, "u_prev") or ["0"]),
        "solver": "\n".join(solver.joinpath(file).read_text(encoding="ascii") for file in _SOLVER[: 4 + falls_back]),
        "tables": "\n\n".join(
            c.table(f"{key}_table", array, ctype, "the tables") for key, (array, ctype) in arrays.items()
        ),
        "fields": "\n".join(f"        .{field} = {value}," for field, value in fields.items()),
    }
    sections = ["fallback" if falls_back else "plain", *["reference"] * bool(reference)]
    c.write_sources(folder, name, *(c.from_template(file, values, sections) for file in ("mpc.h.in", "mpc.c.in")))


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
