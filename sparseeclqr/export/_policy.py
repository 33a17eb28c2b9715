"""Writes a policy as C99, from policy.h.in and policy.c.in. The latter describes the tables."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.export import _source as c

_STACK_BYTES = 384  # no local grows with the problem, and the tests measure it


class PolicyTables(NamedTuple):
    description: str
    states: Ints  # the size at each step
    controls: Ints
    has_previous: bool
    tests: bool  # whether there are constraints or limits to test
    limits: bool
    centred: bool
    stages: Ints
    maps: Ints
    patterns: Ints
    coefficients: Floats
    offsets: Floats
    slots: int
    release: int
    work: int  # the most multiply-adds in a step
    peak: float  # the largest drift
    error: float  # that float32 caused in a trial


def write_policy(tables: PolicyTables, folder: str | os.PathLike[str], name: str, real: c.CType) -> None:
    values = _definitions(tables, real) | _thresholds(tables, real)
    values |= {"description": tables.description, "horizon": len(tables.controls), "error": f"{tables.error:.0e}"}
    values |= {"states": tables.states.max(), "controls": tables.controls.max()}
    values |= {"missed": "SOLVE_AGAIN" if tables.limits else "INFEASIBLE", "first_applied": 1 - tables.has_previous}
    varying = np.ptp(tables.states) or np.ptp(tables.controls)
    wanted = {"tests": tables.tests, "limits": tables.limits, "float32": real is c.FLOAT, "varying": varying}
    wanted |= {"centred": tables.centred, "give": tables.tests and tables.centred}
    sections = [section for section, present in wanted.items() if present]
    c.write_sources(folder, name, *c.filled("policy", name, real, values, sections))


def _definitions(tables: PolicyTables, real: c.CType) -> dict[str, Any]:
    """The tables as C, in the smallest types that hold them, and the memory that they take."""
    slot = c.index_type(max(tables.slots, tables.patterns.max(initial=0)))
    position, number = c.index_type(tables.maps.max()), c.index_type(len(tables.maps))
    pools = [("patterns", tables.patterns, slot), ("coefficients", tables.coefficients, real)]
    pools += [("offsets", tables.offsets, real)]
    stage = [slot] * 4 + [number] * (tables.stages.shape[1] - 4)
    table_bytes = len(tables.stages) * _size_of(stage) + len(tables.maps) * _size_of([position] * 4)
    table_bytes += c.table_bytes(pool[1:] for pool in pools)
    state = [real] * (3 * tables.slots + 1 if tables.tests else tables.slots) + [c.index_type(2**31 - 1)]
    counts = len(tables.stages), len(tables.maps), tables.slots, int(tables.maps.max())
    return {
        "slot_type": slot.name,
        "position_type": position.name,
        "map_type": number.name,
        "stages": _structs(tables.stages),
        "maps": _structs(tables.maps),
        "tables": "\n\n".join(c.table(name, pool, ctype, f"the policy's {name}") for name, pool, ctype in pools),
        "slots": tables.slots,
        "release": tables.release,
        "state_bytes": _size_of(state),
        "table_bytes": table_bytes,
        "stack_bytes": _STACK_BYTES,
        "work": tables.work,
        "toolchain": c.toolchain(real, max(*counts, *(len(pool) for _, pool, _ in pools))),
    }


def _size_of(fields: list[c.CType]) -> int:
    """The bytes of a struct whose only padding is at its end."""
    sizes = [field.size for field in fields]
    return sum(sizes) + -sum(sizes) % max(sizes)


def _structs(lines: Ints) -> str:
    return "\n".join(f"    {{{', '.join(map(str, line))}}}," for line in lines.tolist())


def _thresholds(tables: PolicyTables, real: c.CType) -> dict[str, Any]:
    shares = _tolerances.CONTROLLER_MET, _tolerances.CONTROLLER_CANCELLED, _tolerances.CONTROLLER_ROUNDING
    numbers = [*(_tolerances.CONTROLLER_IN_FLOAT32 if real is c.FLOAT else shares), tables.peak]
    return dict(zip(("met", "cancelled", "rounding", "peak"), c.literals(numbers, real, "the drift"), strict=True))
