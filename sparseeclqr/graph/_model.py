"""What factor graphs and control problems share: families that come and go, and solves that redo only what changed."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._arrays import Floats, Sparse
from sparseeclqr.accuracy._report import warn_of
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.graph._assembly import Assembly, Blocks
from sparseeclqr.graph._family import Family, checked_rhs, checked_side, with_limits, with_terms
from sparseeclqr.qp._optimize import optimize
from sparseeclqr.qp._optimum import Optimum, Problem
from sparseeclqr.qr._plan import Plan
from sparseeclqr.qr._schedule import Schedule
from sparseeclqr.qr._system import Options, System

KEEP: Any = object()  # the default of an argument for which None is a value


class Handle:
    """One cost, constraint or bound of a problem. A solution gives its multipliers and residuals.

    Attributes
    ----------
    name : str
        The name that it was given, or one such as "constraint 0".
    """

    def __init__(self, model: BaseModel, token: Hashable, name: str):
        self._model, self._token, self.name = model, token, name

    def update(
        self,
        rhs: ArrayLike = KEEP,
        *,
        lower: ArrayLike | None = KEEP,
        upper: ArrayLike | None = KEEP,
        terms: Mapping[Any, ArrayLike] = KEEP,
    ) -> None:
        """Change the right-hand side, a bound's limits, or the matrices. A new right-hand side factorizes nothing.

        What is left out stays as it is. If anything is refused, nothing changes.

        Parameters
        ----------
        rhs : array_like
            For a cost or a constraint.
        lower, upper : array_like or None
            For a bound. None removes that side.
        terms : dict
            New matrices, for all the same keys and with as many rows. The order of elimination is kept.
        """
        family = old = self._family()
        if family.limits is None and (lower is not KEEP or upper is not KEEP):
            takes = "terms" if family.linear else "rhs"
            raise TypeError(f"{family.words} is not a bound: it takes {takes}, not lower or upper")
        if rhs is not KEEP:
            if family.limits is not None:
                raise TypeError(f"{family.words} is a bound: it takes lower and upper, not rhs")
            if family.linear:
                raise TypeError(f"{family.words} is a linear cost: it takes terms, not rhs")
            family = family._replace(rhs=checked_rhs(rhs, family))
        if family.limits is not None and (lower is not KEEP or upper is not KEEP):
            lower = family.limits[0] if lower is KEEP else checked_side(lower, "lower", family)
            upper = family.limits[1] if upper is KEEP else checked_side(upper, "upper", family)
            family = with_limits(family, lower, upper)
        if terms is not KEEP:
            family = with_terms(family, self._model._family_on_known_keys(terms))
        self._model._replace(self._token, old, family)

    def remove(self) -> None:
        """Take it out of its problem."""
        self._family()
        self._model._remove(self._token)

    def _family(self) -> Family:
        if (family := self._model._find(self._token)) is None:
            raise ValueError(f"{self.name!r} has been removed from its problem")
        return family

    def __repr__(self) -> str:
        return f"<Handle {self.name!r}{'' if self._model._find(self._token) else ', removed'}>"


class BaseModel:
    """Subclasses keep the families, and give a schedule for each ordering."""

    def __init__(self) -> None:
        self._added: dict[str, int] = {}
        self._scheduled: tuple[Hashable, Schedule] | None = None
        self._system: tuple[Floats, System] | None = None
        self._cache = SolverCache()

    def __copy__(self) -> Any:
        """A problem that can be changed without changing this one."""
        new = object.__new__(type(self))
        new.__dict__.update({k: v.copy() if isinstance(v, dict | set | list) else v for k, v in vars(self).items()})
        new._cache = SolverCache()
        return new

    def _find(self, token: Hashable) -> Family | None:
        raise NotImplementedError

    def _replace(self, token: Hashable, old: Family, new: Family) -> None:
        raise NotImplementedError

    def _remove(self, token: Hashable) -> None:
        raise NotImplementedError

    def _assembly(self) -> Assembly:
        raise NotImplementedError

    def _family_on_known_keys(self, terms: Any) -> Family:
        raise NotImplementedError

    def _name(self, role: str, name: str | None) -> tuple[str, str]:
        """The next family's name, and its name as in a sentence."""
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be a string, not {type(name).__name__}")
        number = self._added.get(role, 0)
        self._added[role] = number + 1
        return (words := f"{role} {number}", words) if name is None else (name, repr(name))

    def _schedule(self, assembly: Assembly, choice: Hashable, make: Callable[[], Schedule]) -> Schedule:
        kept = self._scheduled
        if kept is None or kept[1].given is not assembly.pattern or kept[0] != choice:
            kept = self._scheduled = choice, make()
        return kept[1]

    def _plan(self, assembly: Assembly, schedule: Schedule) -> Plan:
        weights = assembly.root_weights.copy()
        if assembly.limits is not None:
            weights[assembly.limits.rows] = 1  # as in each step of the interior-point method
        return Plan(schedule, schedule.with_links(weights, np.inf), assembly)

    def _stated(self, assembly: Assembly, schedule: Schedule, options: Options) -> Problem:
        weights, system = self._system or (None, None)
        if (
            system is None
            or system.schedule is not schedule
            or system.buffers is not assembly.buffers
            or weights is not assembly.root_weights
            or system.options != options
        ):
            system = System(schedule, assembly.buffers, schedule.with_links(assembly.root_weights, np.inf), options)
            self._system = assembly.root_weights, system
        priorities = None if assembly.priorities is None else np.pad(assembly.priorities, (0, schedule.sums))
        linear = None if assembly.linear is None else schedule.with_links(assembly.linear, 0)
        return Problem(system, schedule.with_links(assembly.b, 0), assembly, priorities, assembly.limits, linear)

    def _optimize(self, assembly: Assembly, schedule: Schedule, options: Options) -> Optimum:
        optimum = optimize(self._stated(assembly, schedule, options), self._cache)
        warn_of(optimum.undetermined, optimum.error, assembly)
        return optimum

    def to_sparse(self) -> tuple[Sparse, Floats, Floats]:
        """The problem as one weighted system, as `lstsq` takes it.

        Rows come in the order in which they were added. A graph's columns come in the order in which its keys first
        appeared; a control problem has all states and then all controls. Bounds and linear costs are left out, and
        constraints of every priority are hard.

        Returns
        -------
        A : scipy.sparse.csr_array
        b, weights : ndarray
            A hard row has weight ``inf``. A matrix weight is folded into ``A`` and ``b``.
        """
        assembly = self._assembly()
        kept = np.ones(len(assembly.b), bool)
        if assembly.limits is not None:
            kept[assembly.limits.rows] = False
        return assembly.matrix(kept), assembly.b[kept], assembly.weights()[kept]


def is_added(token: Hashable) -> bool:
    """Whether the user added this family of a `Model`. Its own, such as the dynamics, have names for tokens."""
    return isinstance(token, bytes)


class Model(BaseModel):
    """A problem of few families, each of which may have many members. Subclasses give `_blocks`."""

    def __init__(self) -> None:
        super().__init__()
        self._families: dict[Hashable, Family] = {}
        self._assembled: Assembly | None = None
        self._changed: set[Hashable] = set()  # families with new numbers since then

    def _blocks(self) -> Blocks:
        raise NotImplementedError

    def _add(self, family: Family, role: str, name: str | None) -> Handle:
        name, words = self._name(role, name)
        # A random token finds its family in a solution that was pickled apart from the handle, and in no other's.
        handle = Handle(self, os.urandom(12), name)
        self._put(handle._token, family._replace(name=name, words=words))
        return handle

    def _token_of(self, handle: Handle | str, parts: str = "parts of the problem") -> Hashable:
        """For a handle of this problem or of the one that it was copied from, or for its name."""
        if isinstance(handle, Handle):
            if (token := handle._token) not in self._families:
                raise ValueError(f"{handle.name!r} was not part of the problem when the controller was made")
        elif isinstance(handle, str):
            tokens = [key for key, family in self._families.items() if family.name == handle and is_added(key)]
            if len(tokens) != 1:
                raise ValueError(f"{len(tokens)} {parts} are named {handle!r}; pass the handle itself")
            token = tokens[0]
        else:
            raise TypeError(f"handle must be a Handle or a name, not {type(handle).__name__}")
        return token

    def _find(self, token: Hashable) -> Family | None:
        return self._families.get(token)

    def _replace(self, token: Hashable, old: Family, new: Family) -> None:
        self._put(token, new)

    def _put(self, token: Hashable, family: Family) -> None:
        old, self._families[token] = self._families.get(token), family
        if old is None or old.terms != family.terms or old.members != family.members or old.rows != family.rows:
            self._assembled = None
        else:
            self._changed.add(token)

    def _remove(self, token: Hashable) -> None:
        del self._families[token]
        self._assembled = None

    def _assembly(self) -> Assembly:
        if self._assembled is None:
            self._assembled = Assembly(self._blocks(), self._families)
        elif self._changed:
            self._assembled = self._assembled.updated(self._families, self._changed)
        self._changed.clear()
        return self._assembled
