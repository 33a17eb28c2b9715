"""Writes a receding-horizon controller that takes changes as C99, from adaptive.h.in, adaptive.c.in and adaptive/."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats
from sparseeclqr.export import _source as c
from sparseeclqr.export._adaptive_state import state_of
from sparseeclqr.export._setters import Named, setters_of

_PARTS = ("wide", "rows", "roots", "steady", "chain", "by_sweeps", "residuals", "conflicts", "control", "changes")
_STACK_BYTES = 2048  # no local grows with the problem, and the tests measure it
_FALLBACKS = 3  # to lighter penalties, after a try from the last plan and one from none
_LONGEST_GAP = 256  # so that a gap fits a byte
_LAST_COSTS = {
    "GIVEN_QF": "it has the exported problem's Qf",
    "LAST_Q": "Qf is the last Q, and follows it",
    "STEADY_QF": "its cost is the steady one of the last step's model and weights",
}


class AdaptiveTables(NamedTuple):
    """``sizes`` and ``tables`` are by their names in adaptive/, and ``first`` by those of the state's fields."""

    description: str
    sizes: dict[str, int]
    tables: dict[str, Any]
    first: dict[str, Floats]
    last_cost: str
    named: list[Named]


def write_adaptive(tables: AdaptiveTables, folder: str | os.PathLike[str], name: str, real: c.CType) -> None:
    sizes, steady = tables.sizes, tables.last_cost == "STEADY_QF"
    sizes = sizes | {"ATTEMPTS": 2 + _FALLBACKS * sizes["ANY_SOFT"]}
    loads, firsts = _loads(tables)
    arrays = {
        key: (array, real if array.dtype.kind == "f" else c.index_type(array.max(initial=0)))
        for key, array in (tables.tables | firsts).items()
    }
    fields, state_bytes = state_of(sizes, steady, real)
    declarations, definitions = setters_of(tables.named, name, real)
    iterations = (sizes["MOST_ITERATIONS"] + 2 * sizes["CAPACITY"] + 1) * sizes["ATTEMPTS"]
    shares = _tolerances.ADAPTIVE_IN_FLOAT32 if real is c.FLOAT else _tolerances.ADAPTIVE_IN_FLOAT64
    wanted = {"steady": steady, "plain": not steady, "soft": sizes["ANY_SOFT"]}
    wanted |= {"named_limits": any(each.is_bound for each in tables.named)}
    sections = [section for section, present in wanted.items() if present]
    shared = c.shared_source("active_set.h", "weights.h")
    parts = [c.from_template(f"adaptive/{part}.h.in", {}, sections) for part in _PARTS if steady or part != "steady"]
    largest = max(iterations, state_bytes // real.size, *(array.size for array, _ in arrays.values()))
    values: dict[str, object] = {
        **dict(zip(shares, c.literals(list(shares.values()), real, "the tolerances"), strict=True)),
        "description": tables.description,
        "horizon": sizes["HORIZON"],
        "last": sizes["HORIZON"] - 1,
        "states": sizes["STATES"],
        "controls": sizes["CONTROLS"],
        "limits": sizes["ROWS"],
        "promise": f"{shares['accurate']:g}",
        "last_cost": tables.last_cost,
        "last_cost_words": _LAST_COSTS[tables.last_cost],
        "fields": fields,
        "state_bytes": state_bytes,
        "table_bytes": c.table_bytes(arrays.values()),
        "stack_bytes": _STACK_BYTES,
        "iterations": iterations,
        "toolchain": c.toolchain(real, largest),
        "offset_type": arrays["pattern_offsets"][1].name,
        "sizes": "\n".join(
            f"#define {key} {size}" for key, size in (sizes | {"EVERY": f"{name.upper()}_EVERY"}).items()
        ),
        "tables": "\n\n".join(c.table(key, *each, "the problem's numbers") for key, each in arrays.items()),
        "shared": shared,
        "solver": "\n".join(parts),
        "loads": "\n".join(f"    {line}" for line in loads),
        "declarations": declarations,
        "definitions": definitions,
    }
    c.require_free(name, "\n".join([shared, *parts, *sizes, *arrays]))
    c.write_sources(folder, name, *c.filled("adaptive", name, real, values, sections))


def _loads(tables: AdaptiveTables) -> tuple[list[str], dict[str, Any]]:
    """The lines of C that give the state its first numbers, and their tables, which leave out repeats and zeros."""
    lines: list[str] = []
    firsts: dict[str, Any] = {}
    for k, (place, numbers) in enumerate(tables.first.items()):
        period = _period_of(numbers.ravel())
        kept = np.flatnonzero((period != 0) | (np.arange(len(period)) % _LONGEST_GAP == _LONGEST_GAP - 1))
        key = place if place.isidentifier() else f"sides_{k}"
        firsts |= {f"first_{key}": period[kept], f"gaps_{key}": np.diff(kept, prepend=-1) - 1}
        to = f"(real *)&state->{place}" if place.isidentifier() else f"state->{place}"
        lines.append(f"load({to}, {numbers.size}, {len(period)}, first_{key}, gaps_{key}, {len(kept)});")
    return lines, firsts


def _period_of(numbers: Floats) -> Floats:
    """The shortest beginning that gives all the numbers when it is repeated, by Knuth, Morris and Pratt's borders."""
    items, borders = numbers.tolist(), [0]
    for item in items[1:]:
        border = borders[-1]
        while border and item != items[border]:
            border = borders[border - 1]
        borders.append(border + (item == items[border]))
    return numbers[: len(items) - borders[-1]]
