"""Which penalties recur at each step to the end of the horizon, and so go on after it with ``Qf="steady"``.

The right-hand sides have no say in this, so that the problem's own stays linear in them.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.graph._family import Family
from sparseeclqr.policy._keys import Key

Place = tuple[str, int]  # "x" or "u", and a step

_EQUAL_RUN, _VARYING_RUN = 2, 3  # how many single steps make a loop, if their numbers are equal and if they are not


@dataclass(frozen=True, eq=False)
class Penalty:
    """The keys of a penalty, and its terms before they are weighted."""

    keys: tuple[Key, ...]
    unweighted: Family


@dataclass(frozen=True, eq=False)
class Member:
    """A penalty at one step, which costs ``|root @ (sum of the terms - rhs)|^2``."""

    token: Hashable
    index: int  # in its family
    step: int  # the latest that it names
    terms: dict[Place, Floats]  # with steps counted from that one
    root: Floats

    @property
    def near_start(self) -> bool:
        """Whether a run from here is short only because the horizon is. Runs often leave out step 0."""
        return self.step + min(step for _, step in self.terms) <= 1


def recurring(T: int, penalties: Mapping[Hashable, Penalty], families: Mapping[Hashable, Family]) -> list[Member]:
    """The last member of each range, and of each loop, that moves one step at a time as far as step T - 1 or T."""
    found, singles = [], []
    for token, penalty in penalties.items():
        family = families[token]
        strides = {key.step.step if isinstance(key.step, range) else 0 for key in penalty.keys}
        ranged = strides in ({1}, {-1})
        if not ranged and family.members != 1:
            continue
        latest = max(map(_first_step, penalty.keys))
        steps = (
            range(latest, latest + family.members) if strides != {-1} else range(latest, latest - family.members, -1)
        )
        late = [
            _member(token, penalty, family, steps.index(step), step)
            for step in range(T - _VARYING_RUN, T + 1)
            if step in steps
        ]
        if ranged and late and late[-1].step >= T - 1 and (family.members > 1 or late[-1].near_start):
            found.append(late[-1])
        else:
            singles += late
    return [member for member in (*found, *_ends_of_loops(T, singles)) if member.root.any()]


def by_row(array: Floats, index: int, rows: int) -> Floats:
    """One member's part of a family's weights or right-hand side."""
    return np.zeros(rows) + (_of_member(array, index) if array.ndim == 2 else array)


def _of_member(array: Floats, index: int) -> Floats:
    return array[index if len(array) > 1 else 0]


def _first_step(key: Key) -> int:
    return key.step.start if isinstance(key.step, range) else key.step


def _member(token: Hashable, penalty: Penalty, family: Family, index: int, step: int) -> Member:
    latest, rows = max(map(_first_step, penalty.keys)), family.rows
    terms: dict[Place, Floats] = {}
    for key, term in zip(penalty.keys, penalty.unweighted.terms, strict=True):
        matrix = _of_member(penalty.unweighted.buffers[term.buffer], index)
        matrix = np.where(np.isfinite(matrix), matrix, 0)  # a row of weight 0 may hold anything
        place = key.kind, _first_step(key) - latest
        terms[place] = terms.get(place, 0) + (matrix if matrix.ndim else matrix * np.eye(rows))
    if family.root is not None:
        return Member(token, index, step, terms, _of_member(family.root, index))
    weights = by_row(family.weights, index, rows)
    weights[weights == np.inf] = 0  # such a row is a constraint, and constraints end with the horizon
    return Member(token, index, step, terms, np.diag(np.sqrt(weights)))


def _ends_of_loops(T: int, singles: list[Member]) -> Iterator[Member]:
    """The last of each run of like penalties on successive steps.

    Equal ones are matched first, so that a terminal cost on the same keys is not taken for the end of their run.
    """
    for alike, least in ((_same_numbers, _EQUAL_RUN), (_same_shape, _VARYING_RUN)):
        for last in sorted(singles, key=lambda member: -member.step):
            if last.step >= T - 1 and last in singles:
                run = _run(last, singles, alike)
                if len(run) >= least or (len(run) > 1 and run[-1].near_start):
                    singles = [member for member in singles if member not in run]
                    yield last


def _run(last: Member, singles: list[Member], alike: Callable[[Member, Member], bool]) -> list[Member]:
    """From ``last`` backwards."""
    before = next((other for other in singles if other.step == last.step - 1 and alike(other, last)), None)
    return [last] if before is None else [last, *_run(before, singles, alike)]


def _same_shape(a: Member, b: Member) -> bool:
    return a.terms.keys() == b.terms.keys() and all(a.terms[place].shape == b.terms[place].shape for place in a.terms)


def _same_numbers(a: Member, b: Member) -> bool:
    return (
        _same_shape(a, b)
        and np.array_equal(a.root, b.root)
        and all(np.array_equal(a.terms[place], b.terms[place]) for place in a.terms)
    )
