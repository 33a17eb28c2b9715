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
from sparseeclqr._arrays import Floats, Sparse
from sparseeclqr._weights import root_of
from sparseeclqr.control._modes import lengths
from sparseeclqr.control._recurring import Member, Penalty, Place, by_row, recurring
from sparseeclqr.control._stages import Arrays, last_step
from sparseeclqr.control._steady import Step, steady_root
from sparseeclqr.graph._family import DROPPED, Family, term_of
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


class Tail(NamedTuple):
    """All that depends on the matrices alone, for one set of penalties."""

    penalties: dict[Hashable, Penalty]
    members: list[Member]  # that go on
    places: list[Place]  # of the blocks of z, with steps counted from T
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
        block = {"x": horizon.T, "u": horizon.first_control + horizon.T}
        terms = [term_of(block[kind] + step, 1, 1, k, buffers[k]) for k, (kind, step) in enumerate(self.places)]
        return Family(1, len(rhs), terms, buffers, _UNIT_WEIGHT, rhs[None], root, "cost", "the cost")

    def _drift(self, arrays: Arrays, references: dict[str, Floats]) -> Floats:
        """How far a step takes the plant from the references. Their offsets cancel in it."""
        x = references["x"]
        c = np.zeros(len(x)) + (arrays["c"][-1][-1] if "c" in arrays else 0)
        return DoubledRows.of_matrix(self.model).residual(c, -np.concatenate([x, references["u"], -x]))


def _target(member: Member, family: Family, references: dict[str, Floats]) -> Floats:
    """``rhs - terms @ references``. The matrices are added first, so that a difference cancels exactly."""
    target = by_row(family.rhs, member.index, family.rows)
    for kind, reference in references.items():
        if matrices := [matrix for (of, _), matrix in member.terms.items() if of == kind]:
            target -= sum(matrices) @ reference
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

    # Each state and control that a step names, as a function of [u, z].
    cuts = np.cumsum([B.shape[1], *sizes])
    value = dict(zip([("u", 0), *places], np.split(np.eye(cuts[-1]), cuts[:-1]), strict=True))
    value["x", 1] = A @ value["x", 0] + B @ value["u", 0]
    moved = np.vstack([value[kind, step + 1] for kind, step in places])
    rows = [root @ np.vstack([value["u", 0], value["x", 0]])]
    for member, each in zip(members, terms, strict=True):
        rows.append(member.root @ sum(matrix @ value[place] for place, matrix in each.items()))
    drifting = len(A) if members else 0  # a plain Qf weighs the distance from the references, whatever they are
    targets = scipy.linalg.block_diag(np.zeros((len(root), drifting)), *(member.root for member in members))
    drifts = np.eye(len(moved), targets.shape[1]) * (np.arange(targets.shape[1]) < drifting)
    step = Step(moved[:, cuts[0] :], moved[:, : cuts[0]], np.vstack(rows), targets, drifts)

    same = old is not None and old.places == places and all(map(np.array_equal, step, old.step))
    cost, model = old.cost if old and same else _cost(step, sizes), np.hstack([A, B, np.eye(len(A))])
    return Tail(dict(penalties), members, places, step, cost, scipy.sparse.csr_array(model))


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
