"""The inside of an `LQR`: its arguments, the families that follow from them, and their solve."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.control._arguments import NAMES, Given, asks_for_steady, horizon_of, normalized, present
from sparseeclqr.control._origin import optimize_motion
from sparseeclqr.control._recurring import Penalty
from sparseeclqr.control._solution import Solution
from sparseeclqr.control._stages import FINAL, Arrays, renumbered, stage_families
from sparseeclqr.control._steady import MendableError
from sparseeclqr.control._tail import NO_COST, Tail, tail_of
from sparseeclqr.control._timeline import causal_schedule, other_schedule
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._family import Family, as_cost
from sparseeclqr.graph._model import KEEP, Handle, Model
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qr._resources import require_memory
from sparseeclqr.qr._schedule import Schedule
from sparseeclqr.qr._system import Options

_STARTS = ("x0", "u_prev")  # their rows are always the first
_IN_TAIL = frozenset(("A", "B", "Q", "R", "N", "Qf"))
_LONG_HORIZON = 100_000
_LEAST_BYTES_PER_STEP = 600


class _PenaltyHandle(Handle):
    """Tells its problem of new terms as they were given, since a family has them only times a matrix weight."""

    _model: Regulator

    def update(self, *rhs: Any, **changes: Any) -> None:
        """As `Handle.update`."""
        super().update(*rhs, **changes)
        if (terms := changes.get("terms", KEEP)) is not KEEP:
            self._model._penalties[self._token] = Penalty(tuple(terms), self._model._horizon.family(terms))


class Regulator(Model):
    def __init__(self, values: dict[str, Any], T: int):
        super().__init__()
        self._steady = asks_for_steady(values)
        given = present(values | {"Qf": None} if self._steady else values)
        if T > _LONG_HORIZON:
            require_memory(T * _LEAST_BYTES_PER_STEP)
        self._horizon = horizon_of(given, T)
        self._arrays: Arrays = {}
        self._penalties: dict[Hashable, Penalty] = {}
        self._tail: Tail | None = None  # as last computed; `_assembly` brings it up to date
        self._set(given, NAMES, self._steady)

    def _update(self, arrays: dict[str, Any]) -> None:
        for name in arrays:
            if name not in NAMES:
                raise TypeError(f"update takes {', '.join(NAMES)}, but not {name}")
        steady = asks_for_steady(arrays) if "Qf" in arrays else self._steady
        self._set(present(arrays | {"Qf": None} if steady else arrays), arrays, steady)

    def _penalize(self, terms: Any, rhs: Any, weight: Any, name: str | None) -> Handle:
        family = self._horizon.family(terms)
        added = self._add(as_cost(family, rhs, weight), "penalty", name)
        self._penalties[added._token] = Penalty(tuple(terms), family)
        return _PenaltyHandle(self, added._token, added.name)

    def _own_handle(self, handle: Handle | str) -> Handle:
        token = self._token_of(handle, "constraints, penalties and bounds")
        return (_PenaltyHandle if token in self._penalties else Handle)(self, token, self._families[token].name)

    def _solve(self, ordering: Any, options: Options, doubt: Floats | None = None) -> Solution:
        """``doubt`` is how far off the controls that led to ``x0`` may have been."""
        assembly = self._assembly()
        problem = self._stated(assembly, self._ordered(assembly, ordering), options)
        optimum = optimize_motion(problem, assembly, self._horizon, self._arrays, self._cache, doubt)
        return Solution(assembly, optimum, self._horizon)

    def _blocks(self) -> Horizon:
        return self._horizon

    def _family_on_known_keys(self, terms: Any) -> Family:
        return self._horizon.family(terms)

    def _remove(self, token: Hashable) -> None:
        super()._remove(token)
        self._penalties.pop(token, None)

    def _assembly(self) -> Assembly:
        if self._steady and (
            self._assembled is None or FINAL in self._changed or not self._penalties.keys().isdisjoint(self._changed)
        ):
            self._put(FINAL, self._current_tail().family(self._horizon, self._arrays, self._families))
        return Model._assembly(self)

    def _current_tail(self) -> Tail:
        tail = self._tail
        if tail is None or tail.penalties != self._penalties:
            tail = self._tail = tail_of(self._horizon, self._arrays, self._penalties, self._families, tail)
        return tail

    def _next_tail(self, horizon: Horizon, arrays: Arrays) -> Tail | None:
        """The tail for new matrices. None if it waits for a penalty, which only a new or waiting problem may."""
        try:
            return tail_of(horizon, arrays, self._penalties, self._families, self._tail)
        except MendableError:
            if self._families and not self._lacks_tail():
                raise
        return None

    def _lacks_tail(self) -> bool:
        try:
            if self._steady:
                self._current_tail()
        except ValueError:
            return True
        return False

    def _set(self, given: dict[str, Given], changed: Any, steady: bool) -> None:
        arrays, horizon, kept = self._arrays.copy(), self._horizon, self._families
        for name in changed:
            arrays.pop(name, None)
        for name, value in given.items():
            arrays[name] = normalized(value, name, horizon)
        if ("u_prev" in arrays) != horizon.has_previous:
            horizon = Horizon(horizon.segments, "u_prev" in arrays)
            kept = renumbered(kept, self._horizon, horizon)
        families = stage_families(horizon, arrays, steady, changed, kept)
        if steady and not _IN_TAIL.isdisjoint(changed):
            self._tail = self._next_tail(horizon, arrays)
            families[FINAL] = kept.get(FINAL, NO_COST)  # put again, so that `_assembly` renews it
        elif steady and ("x_ref" in changed or "u_ref" in changed or "c" in changed):
            families[FINAL] = kept[FINAL]
        if horizon is not self._horizon:
            self._horizon, self._families, self._assembled, self._cache = horizon, kept, None, SolverCache()
        self._arrays, self._steady = arrays, steady
        new_start = ("x0" in arrays and "x0" not in kept) or ("u_prev" in arrays and "u_prev" not in kept)
        for token, family in families.items():
            if family is not None:
                self._put(token, family)
            elif self._families.pop(token, None) is not None:
                self._assembled = None
        if new_start:
            self._families = {name: self._families[name] for name in _STARTS if name in arrays} | self._families

    def _ordered(self, assembly: Assembly, ordering: Any) -> Schedule:
        horizon = self._horizon
        choice: Hashable = ordering
        if isinstance(ordering, str) and ordering == "auto":
            return self._schedule(assembly, choice, lambda: causal_schedule(horizon, assembly.pattern))
        if not isinstance(ordering, str):
            if not np.iterable(ordering):
                raise TypeError(f"ordering must be a name or a list of keys, not {type(ordering).__name__}")
            placements = [horizon.placement(key, "ordering") for key in ordering]
            choice = tuple(
                s.block + k * s.step for s in placements for k in range(1 if s.steps is None else len(s.steps))
            )
        return self._schedule(assembly, choice, lambda: other_schedule(horizon, assembly.pattern, choice))
