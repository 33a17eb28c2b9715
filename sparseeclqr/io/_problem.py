"""A control problem from its description."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from sparseeclqr._arrays import integer, listed
from sparseeclqr.control._arguments import NAMES, REQUIRED, STEADY
from sparseeclqr.control._problem import LQR
from sparseeclqr.io._description import read_description
from sparseeclqr.io._limits import require_horizon
from sparseeclqr.io._matrix import Source
from sparseeclqr.io._named_files import NamedFiles
from sparseeclqr.io._text import number, with_plain_numbers
from sparseeclqr.policy._keys import Key, u, x

FORMAT = 2  # the newest; each format only adds keys to the one before

# Each kind of section: the method that adds it, and its keys besides the terms.
_SECTIONS = {
    "constraint": (LQR.constrain, ("rhs", "name", "priority")),
    "penalty": (LQR.penalize, ("rhs", "weight", "name")),
    "bound": (LQR.bound, ("lower", "upper", "name", "weight", "price", "priority")),
    "linear_cost": (LQR.add_linear_cost, ("name",)),
}
_KEY = re.compile(r"([xu])\[(-1|\d{1,18})\]|(sum\()?([xu])\[(-1|\d{0,18}):(\d{0,18})(?::([1-9]\d{0,17})?)?\](?(3)\))")

# Keys that other tools have, in lower case and without underscores, and what to do without them.
_FOREIGN_KEYS = {
    r"d(elta)?t|ts|h|fs|(time)?step(size)?|timebase|period|sampl(e|ing)(time|period|rate|interval|frequency)?"
    r"|(is)?(continuous|discrete)(time)?|discreti[sz]ation|zoh|[ab](c|cont|continuous)": (
        "A problem file is in discrete time: x[t+1] = A x[t] + B u[t]. If A and B are sampled, remove this key. "
        "Otherwise sample them first, with c2d or scipy.signal.cont2discrete, or use LQR.from_system(..., dt=...)."
    ),
    r"tf|t(final|end|max|span)|(final|end|total)?time|duration": (
        "A problem file is in discrete time, and 'horizon' is the number of steps: the duration over the sample time."
    ),
    r"t|n?steps|numsteps": "Did you mean 'horizon'?",
}
_OUTPUTS = "A problem has no outputs. To weigh y = C x by W, give C' W C as Q. The constant in the dynamics is 'c'."


def load_problem(path: Source) -> LQR:
    """Read a control problem from a TOML or JSON file.

    Parameters
    ----------
    path : str or path
        Files that it names are looked for beside it.

    Returns
    -------
    LQR

    Raises
    ------
    ValueError
        With the file, the key and the cause.
    """
    return load_with_inputs(Path(path))[0]


def load_with_inputs(path: Path) -> tuple[LQR, dict[Path, tuple[str, ...]]]:
    """The problem, and every file that was read for it with notes of what was skipped there."""
    description, builder = read_description(path), Builder(path.parent)
    try:
        return builder.build(description), {path: (), **builder.files.notes}
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


class Builder:
    def __init__(self, folder: Path = Path()):
        self.files, self._folder = NamedFiles(folder), folder

    def build(self, description: dict[str, Any]) -> LQR:
        description = _given(description, ["format", *(name for name in NAMES if name not in REQUIRED), *_SECTIONS])
        if (version := integer(_whole(description.get("format", FORMAT)), "format", 1)) > FORMAT:
            raise ValueError(f"its format is {version}, and this release reads formats up to {FORMAT}")
        _require_keys(description, ["format", "horizon", *NAMES, *_SECTIONS], ["horizon", *REQUIRED])
        horizon = integer(_whole(description["horizon"]), "horizon", 1)
        require_horizon(horizon)
        steady = self._means_steady(description.get("Qf"), version if "format" in description else 1)
        words = {"Qf": STEADY} if steady else {}
        names = [name for name in NAMES if name not in words]
        for name in names:
            self._read_files(description.get(name), name)
        _for_each_section(description, self._check_section)

        def problem() -> LQR:
            made = LQR(horizon=horizon, **{name: self._array(description.get(name), name) for name in names} | words)
            _for_each_section(description, partial(self._add, made))
            return made

        return self.files.settle(problem)

    def _means_steady(self, Qf: Any, version: int) -> bool:
        """The word could once only name a file, and still does if there is one, but for its exact form in format 2."""
        if not isinstance(Qf, str) or Qf.strip().lower() != STEADY:
            return False
        return (Qf == STEADY and version > 1) or not (self._folder / Qf).is_file()

    def _check_section(self, section: str, table: Any) -> None:
        keys = _SECTIONS[section][1]
        if not isinstance(table, dict):
            raise ValueError(f"it must be a table with the keys {listed(['terms', *keys])}")
        _require_keys(table, ["terms", *keys], ["terms"])
        if not isinstance(table["terms"], dict):
            raise ValueError('terms must be a table such as { "x[10]" = 1 }')
        self._read_files(list(table["terms"].values()), "terms")
        for key in keys:
            if key != "name":
                self._read_files(table.get(key), key)

    def _add(self, problem: LQR, section: str, table: Any) -> None:
        add, keys = _SECTIONS[section]
        terms: dict[Key, Any] = {}
        for text, value in table["terms"].items():
            matrix = self._array(value, "terms")
            for key in _keys(text, problem.horizon):
                if key in terms:
                    raise ValueError(f"terms names {key!r} twice")
                terms[key] = matrix
        table = _given(table, keys)
        given = {key: table[key] if key == "name" else self._array(table[key], key) for key in keys if key in table}
        if "priority" in given:
            given["priority"] = _whole(given["priority"])
        add(problem, terms, **given)  # type: ignore[operator]

    def _read_files(self, value: Any, name: str) -> None:
        if isinstance(value, list):
            for item in value:
                self._read_files(item, name)
        elif isinstance(value, str) and number(with_plain_numbers(value)) is None:
            self.files.read(value, name)

    def _array(self, value: Any, name: str) -> Any:
        """The value, with files' arrays put in and spelled-out numbers made numbers."""
        if isinstance(value, list):
            return [self._array(item, name) for item in value]
        if isinstance(value, bool | dict):
            raise ValueError(f"{name} must hold numbers or the name of a file, not {value!r}")
        if not isinstance(value, str):
            return value
        spelled = number(with_plain_numbers(value))
        return self.files.array(value, name) if spelled is None else spelled


def _for_each_section(description: dict[str, Any], visit: Callable[[str, Any], None]) -> None:
    for section in _SECTIONS:
        tables = description.get(section, [])
        for index, table in enumerate(tables if isinstance(tables, list) else [tables]):
            try:
                visit(section, table)
            except (ValueError, TypeError) as error:
                name = table.get("name", index) if isinstance(table, dict) else index
                raise ValueError(f"{section} {name!r}: {error}") from None


def _given(table: dict[str, Any], optional: Collection[str]) -> dict[str, Any]:
    """Without the optional keys that are null, or [] as MATLAB and Octave write a field that has no value."""
    return {key: value for key, value in table.items() if key not in optional or value not in (None, [])}


def _whole(value: Any) -> Any:
    """Other programs write 3 as 3.0 or "3"."""
    value = number(value) if isinstance(value, str) and value.isdecimal() else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _require_keys(table: dict[str, Any], known: list[str], required: Collection[str]) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"unknown key {key!r}. {_hint(key, known)}")
    if missing := [key for key in required if table.get(key) is None]:
        raise ValueError(f"{listed(missing)} must be given")


def _hint(key: str, known: list[str]) -> str:
    if "horizon" not in known and key in (*NAMES, "horizon"):
        return "In TOML it must stand above the first [[section]]."
    if "horizon" in known and key in ("C", "D"):
        return _OUTPUTS
    for pattern, hint in _FOREIGN_KEYS.items():
        if re.fullmatch(pattern, re.sub(r"[-_ ]", "", key.lower())) and ("horizon" in known or key in ("dt", "Ts")):
            return hint
    lowered = {name.lower(): name for name in known}
    near = difflib.get_close_matches(key.lower(), lowered, 1, 0.5)
    return f"Did you mean {lowered[near[0]]!r}?" if near else f"The keys here are {', '.join(known)}."


def _keys(text: str, horizon: int) -> list[Key]:
    found = _KEY.fullmatch("".join(text.split()))
    if not found:
        raise ValueError(f"{text!r} is not a key such as x[10], u[0:50], x[20:101:20] or sum(u[:])")
    single, step, summed, kind, start, stop, stride = found.groups()
    make = x if (single or kind) == "x" else u
    if single:
        return [make(int(step))]
    end = horizon + (kind == "x")
    steps = range(int(start or 0), int(stop or end), int(stride or 1))
    if not steps or steps[-1] >= end:
        raise ValueError(f"{text!r} is {'out of range' if steps else 'empty'}; {kind} has steps 0 to {end - 1}")
    return [make(step) for step in steps] if summed else [make(steps)]
