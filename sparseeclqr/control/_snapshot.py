"""The copy of a control problem that an MPC owns. `mpc/_problem.py` says what each method is for."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import Any

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.control._arguments import normalized, present
from sparseeclqr.control._regulator import Regulator
from sparseeclqr.control._stages import Arrays
from sparseeclqr.control._timeline import causal_schedule
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._family import ZERO, Family
from sparseeclqr.graph._model import Handle, is_added
from sparseeclqr.mpc._problem import Arguments, Planned, TailForm
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qp._minimize import WarmStart
from sparseeclqr.qr._pattern import Pattern
from sparseeclqr.qr._schedule import Schedule
from sparseeclqr.qr._system import Options, System


class Snapshot:
    def __init__(self, regulator: Regulator):
        self._own = copy.copy(regulator)

    @property
    def horizon(self) -> Horizon:
        return self._own._horizon

    @property
    def arrays(self) -> Arrays:
        return self._own._arrays

    def normalized(self, value: Any, name: str) -> list[Floats]:
        return normalized(present({name: value})[name], name, self.horizon)

    def copy(self) -> Snapshot:
        return Snapshot(self._own)

    def homogeneous(self) -> Snapshot:
        new = self.copy()
        for token, family in self._own._families.items():
            if is_added(token):
                new._own._put(token, family._replace(rhs=ZERO))
        return new

    def update(self, arguments: Arguments) -> None:
        self._own._update(arguments)

    def change(self, handle: Handle | str, changes: Arguments) -> tuple[Hashable, Family]:
        own = self._own._own_handle(handle)
        own.update(**changes)
        return own._token, own._family()

    def assembly(self) -> Assembly:
        return self._own._assembly()

    def schedule(self) -> Schedule:
        return self._own._ordered(self.assembly(), "auto")

    def schedule_of(self, pattern: Pattern) -> Schedule:
        return causal_schedule(self.horizon, pattern)

    def system(self) -> System:
        return self._own._stated(self.assembly(), self.schedule(), Options()).system

    def tail(self) -> TailForm | None:
        own = self._own
        return own._current_tail().form(own._horizon, own._families) if own._steady else None

    def solve(self, guess: Ints, doubt: Floats) -> Planned:
        self._own._cache.active.setdefault(None, WarmStart()).state = guess
        solution = self._own._solve("auto", Options(), doubt)
        optimum = solution._optimum
        return Planned(solution.x, solution.u, optimum.cost, optimum.iterations, optimum.state, optimum.eased > 0)
