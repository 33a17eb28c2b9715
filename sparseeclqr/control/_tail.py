"""The last cost of a problem with ``Qf="steady"``: that of the steps after the horizon.

Their state ``z`` stacks the plant's state and as much of the past as the recurring penalties name, each taken from
the last reference. So the cost is on ``x[T]`` and on the states and controls just before it.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Sparse, ranges, starts_of
from sparseeclqr._weights import root_of
from sparseeclqr.control._modes import lengths
from sparseeclqr.control._recurring import Member, Penalty, Place, by_row, recurring
from sparseeclqr.control._stages import Arrays, last_step
from sparseeclqr.control._steady import Step, steady_root
from sparseeclqr.graph._family import DROPPED, Family, term_of
from sparseeclqr.mpc._problem import TailForm
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qr._doubled import DoubledRows

NO_COST = Family(0, 0, [], [], DROPPED)  # keeps the cost's place among the rows until it is known

_UNIT_WEIGHT = np.array(1.0)


class Cost(NamedTuple):
    """``|root @ (z - directions @ (amounts @ r))|^2``, where ``r`` stacks the drift and the penalties' targets.

    The two factors stay apart, so that the rounding of a far aim in a flat direction does not reach the steep ones.
    """

    root: Floats
    buffers: list[Floats]  # the root's columns for each block of z
    directions: Floats
    amounts: Floats


class Past(NamedTuple):
    """The parts of a step that the plant and the stage's weights have no say in, as `TailForm` describes them."""

    shift: Floats
    on_now: Floats
    on_next: Floats
    aims: Floats


class Tail(NamedTuple):
    """All that depends on the matrices alone, for one set of penalties."""

    penalties: dict[Hashable, Penalty]
    members: list[Member]  # that go on
    places: list[Place]  # of the blocks of z, with steps counted from T
    past: Past
    step: Step
    cost: Cost
    model: Sparse  # [A B I], of the plant

    def family(self, horizon: Horizon, arrays: Arrays, families: Mapping[Hashable, Family]) -> Family:
        """Its ``rhs`` is where the cost is least: the references, unless a penalty recurs and they do not suit it."""
        (root, buffers, directions, amounts), (_, n, m, _) = self.cost, horizon.segments[-1]
        references = {"x": np.zeros(n), "u": np.zeros(m)}
        for kind, name in (("x", "x_ref"), ("u", "u_ref")):
            if name in arrays:
                references[kind][:] = arrays[name][-1][-1]
        rhs = np.concatenate([references[kind] for kind, _ in self.places])
        if self.members:
            targets = [_target(member, families[member.token], references) for member in self.members]
            rhs += directions @ (amounts @ np.concatenate([self._drift(arrays, references), *targets]))
        terms = [term_of(block, 1, 1, k, buffers[k]) for k, block in enumerate(self._blocks(horizon))]
        return Family(1, len(rhs), terms, buffers, _UNIT_WEIGHT, rhs[None], root, "cost", "the cost")

    def form(self, horizon: Horizon, families: Mapping[Hashable, Family]) -> TailForm:
        (root, _, directions, amounts), (_, n, m, _), blocks = self.cost, horizon.segments[-1], self._blocks(horizon)
        on_references, rhs = [np.zeros((0, m + n))], [np.zeros(0)]
        for member in self.members:
            on_references.append(np.hstack([_total(member, "u", m), _total(member, "x", n)]))
            rhs.append(by_row(families[member.token].rhs, member.index, len(member.root)))
        return TailForm(
            ranges(starts_of(horizon.sizes)[blocks], horizon.sizes[blocks]),
            *self.past,
            np.vstack(on_references),
            np.concatenate(rhs),
            [(member.token, member.index) for member in self.members],
            root[0],
            -root[0] @ directions @ amounts,
        )

    def _blocks(self, horizon: Horizon) -> list[int]:
        return [horizon.T + step + horizon.first_control * (kind == "u") for kind, step in self.places]

    def _drift(self, arrays: Arrays, references: dict[str, Floats]) -> Floats:
        """How far a step takes the plant from the references. Their offsets cancel in it."""
        x = references["x"]
        c = np.zeros(len(x)) + (arrays["c"][-1][-1] if "c" in arrays else 0)
        return DoubledRows.of_matrix(self.model).residual(c, -np.concatenate([x, references["u"], -x]))


def _total(member: Member, kind: str, size: int) -> Floats:
    """The sum of a penalty's matrices on the states or on the controls. In it a difference cancels exactly."""
    matrices = (matrix for (of, _), matrix in member.terms.items() if of == kind)
    return sum(matrices, np.zeros((len(member.root), size)))


def _target(member: Member, family: Family, references: dict[str, Floats]) -> Floats:
    """``rhs - terms @ references``."""
    target = by_row(family.rhs, member.index, family.rows)
    for kind, reference in references.items():
        target -= _total(member, kind, len(reference)) @ reference
    return target


def tail_of(
    horizon: Horizon,
    arrays: Arrays,
    penalties: dict[Hashable, Penalty],
    families: Mapping[Hashable, Family],
    old: Tail | None,
) -> Tail:
    """It solves a Riccati equation only if its step differs from that of ``old``."""
    A, B, root = last_step(horizon, arrays)
    members = recurring(horizon.T, penalties, families)
    terms = [_next_terms(horizon, member, families[member.token].words) for member in members]
    places = [("x", 0)]
    for kind in "xu":
        earliest = min((step for each in terms for of, step in each if of == kind), default=0)
        places += [(kind, step) for step in range(-1, earliest - 1, -1)]
    sizes = [B.shape[kind == "u"] for kind, _ in places]

    (n, m), past = B.shape, _past(members, terms, places, sizes, B.shape[1])
    moved, stage = past.shift.copy(), np.pad(root, ((0, 0), (0, sum(sizes) - n)))
    moved[:n, :m], moved[:n, m : m + n] = B, A
    rows = np.vstack([stage, past.on_now + past.on_next @ moved[:n]])
    drifts = np.eye(len(moved), past.aims.shape[1]) * (np.arange(past.aims.shape[1]) < n)
    step = Step(moved[:, m:], moved[:, :m], rows, np.pad(past.aims, ((len(root), 0), (0, 0))), drifts)

    same = old is not None and old.places == places and all(map(np.array_equal, step, old.step))
    cost, model = old.cost if old and same else _cost(step, sizes), np.hstack([A, B, np.eye(len(A))])
    return Tail(dict(penalties), members, places, past, step, cost, scipy.sparse.csr_array(model))


def _past(
    members: list[Member], terms: list[dict[Place, Floats]], places: list[Place], sizes: list[int], m: int
) -> Past:
    # Each state and control that a step names, as a function of [u, z] and the next x.
    n, cuts = sizes[0], np.cumsum([m, *sizes])
    value = dict(zip([("u", 0), *places, ("x", 1)], np.split(np.eye(cuts[-1] + n), cuts), strict=True))
    shift = np.vstack([value[kind, step + 1][:, : cuts[-1]] for kind, step in places])
    rows = [np.zeros((0, cuts[-1] + n))]
    for member, each in zip(members, terms, strict=True):
        rows.append(member.root @ sum(matrix @ value[place] for place, matrix in each.items()))
    on_now, on_next = map(np.ascontiguousarray, np.hsplit(np.vstack(rows), [cuts[-1]]))
    if not members:  # a plain Qf weighs the distance from the references, whatever they are
        return Past(shift, on_now, on_next, np.zeros((0, 0)))
    return Past(
        shift, on_now, on_next, np.hstack([-on_next, scipy.linalg.block_diag(*(each.root for each in members))])
    )


def _next_terms(horizon: Horizon, last: Member, words: str) -> dict[Place, Floats]:
    """Those of the first member that the horizon lacks, with steps counted from T."""
    T = horizon.T
    for kind, step in last.terms:
        sizes = horizon.states if kind == "x" else horizon.controls
        if (sizes[max(last.step + step, 0) :] != sizes[-1]).any():
            raise ValueError(f'Qf="steady" cannot repeat {words}, because the size of {kind} changes within its steps')
    return {(kind, last.step + step + 1 - T): matrix for (kind, step), matrix in last.terms.items()}


def _cost(step: Step, sizes: list[int]) -> Cost:
    n = len(step.A)
    root, pull = steady_root(step)
    if step.targets.size and n:
        # In a flatter direction, more would be lost by rounding a far aim than by having none.
        left, singular, right = np.linalg.svd(root / lengths(root), full_matrices=False)
        steep = singular > np.sqrt(_tolerances.EPS) * singular.max(initial=0)
        directions, amounts = (right[steep] / lengths(root)).T, -left[:, steep].T @ pull / singular[steep, None]
        root = np.asarray(np.linalg.qr(np.vstack([root, np.zeros((n, n))]), mode="r"))
    else:
        root, directions, amounts = root_of(root.T @ root, "Qf"), np.zeros((n, 0)), pull[:0]
    buffers = [np.ascontiguousarray(part) for part in np.split(root[None], np.cumsum(sizes[:-1], dtype=int), axis=2)]
    return Cost(root[None], buffers, directions, amounts)
