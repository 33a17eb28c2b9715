"""The calls of an adaptive export that change a named limit or right-hand side."""

from __future__ import annotations

import re
from typing import NamedTuple

from sparseeclqr.export import _source as c

_LONGEST = 40  # of the part of an identifier that a user's name gives


class Named(NamedTuple):
    """Its numbers lie among the sides by position. A bound has each position's lower limits, then its upper ones."""

    name: str
    is_bound: bool
    start: int
    positions: int
    rows: int


def setters_of(named: list[Named], name: str, real: c.CType) -> tuple[str, str]:
    """The declarations and the definitions."""
    declarations, definitions = "", ""
    for each, word in zip(named, _identifiers(named), strict=True):
        vectors = ("lower", "upper") if each.is_bound else ("rhs",)
        arguments = ", ".join(f"const {real.name} *{vector}" for vector in vectors)
        head = f"void {name}_set_{word}({name}_state *state, int k, {arguments})"
        what = "limits" if each.is_bound else "right-hand side"
        count = f"{each.rows} number{'s' * (each.rows != 1)}" + " a side, which may be infinite" * each.is_bound
        declarations += f'\n/* The {what} of "{c.comment_text(each.name)}" at position k, '
        declarations += f"from 0 to {each.positions - 1}: {count}. */\n{head};\n"
        start = f"state, state->sides + {each.start}"
        if each.is_bound:
            call = f"put_limits({start}, {each.positions}, k, lower, upper, {each.rows})"
        else:
            call = f"put_vector({start}, {each.rows}, {each.positions}, k, rhs, {each.rows})"
        definitions += f"\n{head} {{\n    {call};\n}}\n"
    return declarations, definitions.rstrip()


def _identifiers(named: list[Named]) -> list[str]:
    """Other characters become _, and a clash gets a number. A name that needs no change is served first."""
    words = [re.sub(r"[^A-Za-z0-9]+", "_", each.name)[:_LONGEST].strip("_") or "unnamed" for each in named]
    stems = [f"{'limits' if each.is_bound else 'rhs'}_{word}" for each, word in zip(named, words, strict=True)]
    found, taken = [""] * len(named), set(stems)
    for k in sorted(range(len(named)), key=lambda k: words[k] != named[k].name):
        identifier, number = stems[k], 1
        while identifier in (found if number == 1 else taken):
            number += 1
            identifier = f"{stems[k]}_{number}"
        found[k] = identifier
        taken.add(identifier)
    return found
