"""Writes a receding-horizon controller as C99, from mpc.h.in, mpc.c.in and the core's own solver."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.export import _source as c

_MOST_NUMBERS = 2**23  # in the tables; each takes some 20 bytes of source
_SOLVER = ("active_set.h", "by_columns.h", "mpc_tables.h", "mpc_step.h", "mpc_fallback.h")
_FALLBACKS = 3  # as in that file
_STACK_BYTES = {c.FLOAT: 1536, c.DOUBLE: 2048}  # no local grows with the problem, and the tests measure it
_INT = c.CType("int", np.int32)


class MpcTables(NamedTuple):
    """``arrays`` and ``shares`` are by their names in `_core/active_set/mpc_tables.h`, and include the "offset"."""

    description: str
    horizon: int
    sizes: tuple[int, ...]  # of the parameters x, u_prev, x_ref, u_ref and c
    own: list[str]  # the references of the problem itself, each of which one more parameter scales
    arrays: dict[str, Any]
    shares: dict[str, float]
    capacity: int
    most_iterations: int
    only_on_controls: bool
    u_prev: Floats


def write_mpc(tables: MpcTables, folder: str | os.PathLike[str], name: str, real: c.CType) -> None:
    arrays = {key: (array, real if array.dtype.kind == "f" else _INT) for key, array in tables.arrays.items()}
    rows, parameters, members = len(tables.arrays["lower"]), len(tables.arrays["response"]), tables.capacity + 1
    freedom, boxes, shares = tables.arrays["roots"].shape[1], len(tables.arrays["boxed"]), tables.shares
    if (numbers := sum(array.size for array, _ in arrays.values())) > _MOST_NUMBERS:
        raise ValueError(
            f"cannot export this controller: its tables have {numbers:,} numbers, and C source serves for at most "
            f"{_MOST_NUMBERS:,}. They grow as the square of the limited rows, so use a shorter horizon or fewer limits"
        )

    states, controls, reference = tables.sizes[:3]
    counts = {"rows": rows, "states": states, "controls": controls, "parameters": parameters, "freedom": freedom}
    fields: dict[str, object] = {**counts, "boxes": boxes, "most_iterations": tables.most_iterations}
    fields |= {key: f"{key}_table" for key in arrays if key != "offset"}
    fields |= dict(zip(shares, c.literals(list(shares.values()), real, "the tolerances"), strict=True))

    soft = bool((tables.arrays["price"] < np.inf).any())
    falls_back = soft or tables.only_on_controls
    scratch, factor = (3 + 2 * soft) * rows + controls + freedom, members * (members + 1) // 2
    reals = parameters + controls + scratch + 2 * rows + 4 * members + factor
    state_bytes = real.size * reals + 4 * (members + 1) + 2 * rows + 1
    iterations = (tables.most_iterations + 2 * tables.capacity + 1) * (1 + _FALLBACKS * soft)
    starts = dict(zip(("u_prev", "x_ref", "u_ref", "c", "own"), np.cumsum(tables.sizes).tolist(), strict=True))
    places = {f"at_{key}": start for key, start in starts.items()}
    places |= {f"own_{key}": "NONE" for key in starts}
    places |= {f"own_{key}": starts["own"] + k for k, key in enumerate(tables.own)}
    values = {
        **counts,
        **places,
        "description": tables.description,
        "horizon": tables.horizon,
        "limits": rows - controls,
        "members": members,
        "scratch": scratch,
        "factor": factor,
        "state_bytes": state_bytes + -state_bytes % real.size,
        "table_bytes": c.table_bytes(arrays.values()),
        "stack_bytes": _STACK_BYTES[real],
        "toolchain": c.toolchain(real, max(iterations, reals, *(array.size for array, _ in arrays.values()))),
        "iterations": iterations,
        "any_soft": int(soft),
        "only_on_controls": int(tables.only_on_controls),
        "accurate": f"{shares['accurate']:g}",
        "u_prev": ", ".join(c.literals(tables.u_prev, real, "u_prev") or ["0"]),
        "solver": c.shared_source(*_SOLVER[: 4 + falls_back]),
        "tables": "\n\n".join(
            c.table(f"{key}_table", array, ctype, "the tables") for key, (array, ctype) in arrays.items()
        ),
        "fields": "\n".join(f"    tables->{field} = {value};" for field, value in fields.items()),
    }
    sections = ["fallback" if falls_back else "plain", *["reference"] * bool(reference)]
    c.write_sources(folder, name, *c.filled("mpc", name, real, values, sections))
