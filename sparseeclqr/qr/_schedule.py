"""The schedule of a factorization: long rows stretched, an order chosen, and the order cut into fronts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints, Mask, ranges, starts_of
from sparseeclqr._core import _numeric
from sparseeclqr._lazy import Recomputed, lazy
from sparseeclqr.ordering import Tree, dissection_order, elimination_tree, order_blocks, supernodes
from sparseeclqr.qr._pattern import BLOCK, COUNT, ROWS, Pattern
from sparseeclqr.qr._stretch import Stretched, stages_along, stretch, stretchings, trial_work, without

_AFFORDABLE = 8  # times the entries of R
_FRONT_WORK = 3e3  # flops that take as long as setting up a front
_FIRST_TRIAL = 10  # times the work that warrants a trial, while nothing is stretched: most often that is best
_WIDER = 8  # rows are no cause of work that a front this many times as wide as their entries could not explain


class Fronts(NamedTuple):
    """Front ``f`` owns the blocks ``order[cuts[f]:cuts[f + 1]]``.

    A block row joins the front of its first block, unless ``anchor`` names an earlier one for one of its blocks, or
    ``latest`` does for the block row itself.
    """

    order: Ints
    cuts: Ints
    anchor: Ints | None = None
    latest: Ints | None = None


class Schedule(Recomputed):
    """How to factorize every system of one pattern.

    Attributes
    ----------
    given, pattern : Pattern
        The user's pattern, and the one that is factorized: the same, or stretched.
    order : ndarray
        The blocks of ``pattern`` as they were chosen. ``fronts`` holds an equivalent order.
    causal : bool
        Whether the order is known to keep ill conditioning in sight of the pivots, as a control problem's own does.
    """

    def __init__(self, given: Pattern, pattern: Pattern, order: Ints, fronts: Fronts, causal: bool = False):
        self.given = given
        self.pattern = pattern
        self.order = order
        self.fronts = fronts
        self.causal = causal
        self.rows, self.columns = given.core.rows, given.core.columns
        self.sums = pattern.core.columns - self.columns  # and as many links

    @lazy
    def core(self) -> _numeric.Analysis:
        return _numeric.Analysis(self.pattern.core, *self.fronts)

    @lazy
    def chain(self) -> _numeric.ChainLayout | None:
        """For the kernel of chains, if this is a causal path of narrow fronts."""
        return _numeric.chain_layout(self.core) if self.causal else None

    @lazy
    def tree(self) -> Tree:
        return elimination_tree(self.pattern.incidence, self.order)

    @lazy
    def front_of_block(self) -> Ints:
        order, cuts = self.fronts[:2]
        front = np.empty(len(order), np.int32)
        front[order] = np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
        return front

    @lazy
    def front_of_column(self) -> Ints:
        return np.repeat(self.front_of_block, self.pattern.sizes)

    @lazy
    def row_of_sum(self) -> Ints:
        """For each running sum, the user's row that it is part of. A row's sums are consecutive, up to its last."""
        pattern, given = self.pattern, len(self.given.sizes)
        family = pattern.family_of_terms()
        last = (pattern.terms[:, BLOCK] >= given) & (family < len(pattern.families) - len(pattern.sizes) + given)
        first_row = starts_of(pattern.families[:, COUNT] * pattern.families[:, ROWS])[family[last]]
        sums = np.arange(given, len(pattern.sizes))
        return ranges(first_row[np.searchsorted(pattern.terms[last, BLOCK], sums)], pattern.sizes[sums])

    def unmerged(self) -> Schedule:
        """The same order, in supernodes without padding."""
        return schedule_in_order(self.given, self.pattern, self.order, relax=False)

    def alternatives(self) -> Iterator[Schedule]:
        """The same pattern in other orders, as far as they cost about the same."""
        for choose in (dissection_order, lambda incidence: order_blocks(incidence, "mindegree")):
            other = schedule_in_order(self.given, self.pattern, choose(self.pattern.incidence))
            if other.tree.nnz <= _AFFORDABLE * self.tree.nnz:
                yield other

    @property
    def given_order(self) -> Ints:
        return self.order[self.order < len(self.given.sizes)]

    def with_links(self, by_row: Floats, value: float) -> Floats:
        """A vector over the user's rows, continued over the links."""
        return np.concatenate([by_row, np.full(self.sums, value)]) if self.sums else by_row


def schedule_in_order(given: Pattern, pattern: Pattern, order: Ints, relax: bool = True) -> Schedule:
    """Group an order's blocks into supernodes."""
    order = order.astype(np.int32, copy=False)
    tree = elimination_tree(pattern.incidence, order)
    equivalent, cuts = supernodes(pattern.incidence, order, tree, relax)
    schedule = Schedule(given, pattern, order, Fronts(equivalent, cuts if len(order) else np.zeros(2, np.int32)))
    schedule.tree = tree
    return schedule


def schedule_block_by_block(pattern: Pattern, order: Ints) -> Schedule:
    """A front for each block, so that each has its own conditional. Nothing is stretched."""
    return Schedule(pattern, pattern, order, Fronts(order, np.arange(len(order) + 1, dtype=np.int32)))


def make_schedule(
    pattern: Pattern,
    ordering: Any = "auto",
    precede: Any = None,
    label: Callable[[int], str] = str,
    stretched: Stretched | None = None,
    threads: int = 1,
) -> Schedule:
    """Order a pattern. Unless the caller has ``stretched`` it, long rows are stretched if that predicts less work."""

    def order_of(rows: Pattern) -> Ints:
        return order_blocks(rows.incidence, ordering, precede, label, threads)

    def with_sums(stretched: Stretched, order: Ints | None) -> Schedule:
        if not _is_fixed(ordering):
            return schedule_in_order(pattern, stretched.pattern, order_of(stretched.pattern))
        position = np.argsort(order_of(pattern) if order is None else order)
        order = np.argsort(np.concatenate([position, position[stretched.neighbour] - 0.5]), kind="stable")
        return schedule_in_order(pattern, stretched.pattern, order)

    if stretched is not None:
        return with_sums(stretched, None)
    best: Schedule | None = None
    for chosen, stage_width, least_work in stretchings(pattern):
        if best is not None and (least_work >= work_of(best) or not _may_gain(best, chosen)):
            continue
        if chosen.any():
            short = without(pattern, chosen)
            order = order_of(short)
            rest = schedule_in_order(short, short, order)
            if best is not None and 2 * work_of(rest) > work_of(best):  # the work comes from the other rows
                break
            along = order if _is_fixed(ordering) else rest.fronts.order
            schedule = with_sums(stretch(pattern, chosen, stages_along(pattern, chosen, stage_width, along)), order)
        else:
            schedule = schedule_in_order(pattern, pattern, order_of(pattern))
        if best is None or (schedule.tree.nnz <= _AFFORDABLE * best.tree.nnz and work_of(schedule) < work_of(best)):
            best = schedule
    assert best is not None
    return best


def work_of(schedule: Schedule) -> float:
    """Of one factorization, in flops."""
    return schedule.core.total_work + _FRONT_WORK * (len(schedule.fronts.cuts) - 1)


def _may_gain(best: Schedule, chosen: Mask) -> bool:
    """Whether the work is worth another trial, and these rows have enough entries to be a cause of it."""
    pattern = best.given
    entries = pattern.sizes[pattern.terms[chosen[pattern.family_of_terms()], BLOCK]].sum()
    worth = trial_work(pattern) * (1 if best.sums else _FIRST_TRIAL)
    return work_of(best) > worth and (not chosen.any() or float(_WIDER * entries) ** 3 >= work_of(best))


def _is_fixed(ordering: Any) -> bool:
    return not isinstance(ordering, str) or ordering == "natural"
