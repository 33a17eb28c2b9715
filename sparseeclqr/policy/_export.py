"""Writes a policy as C99, from policy.h.in and policy.c.in."""

from __future__ import annotations

import os
from itertools import product
from typing import Any

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, largest, random_signs
from sparseeclqr._errors import AccuracyWarning, warn
from sparseeclqr.policy import _c_source as c
from sparseeclqr.policy._c_tables import Tables
from sparseeclqr.policy._centring import centred, centred_for_float
from sparseeclqr.policy._data import PolicyData, Recursion

_TRIAL_STARTS = 4
_TOO_COARSE = (
    "float32 is too coarse for this policy: in a trial, its rounding moved the trajectory by {error:.1e} of its size. "
    "Export it in float64"
)


def export_policy(data: PolicyData, folder: str | os.PathLike[str], name: str, dtype: Any) -> None:
    name, real, horizon = c.checked_name(name), c.real_type(dtype), data.horizon
    if not (np.isfinite(data.gains).all() and np.isfinite(data.offsets).all()):
        raise ValueError("cannot export this policy, because its gains are not finite")
    stated, data = data, centred_for_float(data) if real is c.FLOAT else centred(data)
    tables, limited = Tables(data), len(data.limits.rhs) > 0
    values = _definitions(tables, real) | _thresholds(data, real)
    values |= {"name": name, "NAME": name.upper(), "real": real.name, "f": real.suffix}
    values |= {"description": horizon.describe(), "horizon": horizon.T, "first_applied": int(not horizon.has_previous)}
    values |= {"states": horizon.states[:-1].max(), "controls": horizon.controls.max()}
    values |= {"missed": "SOLVE_AGAIN" if limited else "INFEASIBLE"}
    if real is c.FLOAT:
        values["error"] = f"{(error := _float_error(data, stated.origin)):.0e}"
        if not error <= _tolerances.FLOAT32_ACCEPTABLE:
            warn(_TOO_COARSE.format(error=error), AccuracyWarning)
    varying = np.ptp(horizon.states[:-1]) or np.ptp(horizon.controls)
    wanted = {"tests": tables.tests, "limits": limited, "float32": real is c.FLOAT, "varying": varying}
    wanted |= {"centred": data.centre is not None, "give": tables.tests and data.centre is not None}
    sections = [section for section, present in wanted.items() if present]
    c.write_sources(folder, name, *(c.from_template(file, values, sections) for file in ("policy.h.in", "policy.c.in")))


def _definitions(tables: Tables, real: c.CType) -> dict[str, Any]:
    """The tables as C, in the smallest types that hold them, and the memory that they take."""
    slot = c.index_type(max(tables.slots, tables.patterns.values().max(initial=0)))
    position, number = c.index_type(tables.maps.max()), c.index_type(len(tables.maps))
    pools = [("patterns", tables.patterns, slot), ("coefficients", tables.coefficients, real)]
    pools += [("offsets", tables.offsets, real)]
    stage = [slot] * 4 + [number] * (tables.stages.shape[1] - 4)
    table_bytes = len(tables.stages) * _size_of(stage) + len(tables.maps) * _size_of([position] * 4)
    table_bytes += sum(max(pool.length, 1) * ctype.size for _, pool, ctype in pools)
    state = [real] * (3 * tables.slots + 1 if tables.tests else tables.slots) + [c.index_type(2**31 - 1)]
    return {
        "slot_type": slot.name,
        "position_type": position.name,
        "map_type": number.name,
        "stages": _structs(tables.stages),
        "maps": _structs(tables.maps),
        "tables": "\n\n".join(
            c.table(name, pool.values(), ctype, f"the policy's {name}") for name, pool, ctype in pools
        ),
        "slots": tables.slots,
        "release": tables.release,
        "state_bytes": _size_of(state),
        "table_bytes": table_bytes,
        "work": tables.work,
    }


def _size_of(fields: list[c.CType]) -> int:
    """The bytes of a struct whose only padding is at its end."""
    sizes = [field.size for field in fields]
    return sum(sizes) + -sum(sizes) % max(sizes)


def _structs(lines: Ints) -> str:
    return "\n".join(f"    {{{', '.join(map(str, line))}}}," for line in lines.tolist())


def _thresholds(data: PolicyData, real: c.CType) -> dict[str, Any]:
    shares = _tolerances.CONTROLLER_MET, _tolerances.CONTROLLER_CANCELLED, _tolerances.CONTROLLER_ROUNDING
    numbers = [*(_tolerances.CONTROLLER_IN_FLOAT32 if real is c.FLOAT else shares), largest(data.dynamics.offsets)]
    return dict(zip(("met", "cancelled", "rounding", "peak"), c.literals(numbers, real, "the drift"), strict=True))


@np.errstate(all="ignore")
def _float_error(data: PolicyData, origin: Floats | None) -> float:
    """How far the states or the controls move if each number of the controller is off by one rounding to float.

    The starts lie around the centre, and around the origin from which the problem was solved.
    """
    loop, (entries, start), n = data.closed_loop, data.sequence, data.sizes[0]
    first, end = data.horizon.control_column, data.block_start[len(data.horizon.sizes)]
    matrix, offsets = loop.matrix.copy(), loop.offsets.copy()
    for seed, numbers in enumerate((matrix.data[matrix.indptr[first] :], offsets[first:])):
        numbers *= 1 + np.finfo(np.float32).eps / 2 * random_signs(len(numbers), seed)
    starts = random_signs(n * _TRIAL_STARTS).reshape(n, _TRIAL_STARTS)
    away = (0 if origin is None else origin[:n, None]) - (0 if data.centre is None else data.centre[:n, None])
    exact = data.run_from(np.hstack([starts, starts + away]))
    rounded = exact.copy()
    Recursion(matrix, offsets).run(np.delete(entries, slice(start[0], start[1])), rounded)
    parts = product((slice(first), slice(first, end)), (slice(_TRIAL_STARTS), slice(_TRIAL_STARTS, None)))
    return float(np.max([largest((rounded - exact)[part]) / (largest(exact[part]) or 1) for part in parts]))
