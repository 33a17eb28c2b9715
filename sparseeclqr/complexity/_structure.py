"""The rows, fronts and tree of a plan, as arrays."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from sparseeclqr._arrays import Ints, Mask, Sparse, starts_of
from sparseeclqr._lazy import lazy
from sparseeclqr.qr._pattern import COUNT, ROWS
from sparseeclqr.qr._plan import Plan
from sparseeclqr.qr._schedule import Schedule


class Structure:
    """It is of the pattern that is factorized, with its links and running sums. A factor is a block row."""

    def __init__(self, plan: Plan):
        self.plan, self.schedule, self.pattern = plan, plan._schedule, plan._schedule.pattern
        self.user_blocks = len(self.schedule.given.sizes)

    @lazy
    def touches(self) -> Sparse:
        """Factors by blocks."""
        indptr, indices, sizes = self.pattern.incidence
        return scipy.sparse.csr_array(
            (np.ones(len(indices)), indices.copy(), indptr), shape=(len(indptr) - 1, len(sizes))
        )

    @lazy
    def factor_start(self) -> Ints:
        return starts_of(np.repeat(self.pattern.families[:, ROWS], self.pattern.families[:, COUNT]))

    @lazy
    def hard_rows(self) -> Ints:
        """How many each factor has."""
        return np.diff(starts_of(self.plan._root_weights == np.inf)[self.factor_start])

    @lazy
    def exact(self) -> Schedule:
        return self.schedule.unmerged()

    @lazy
    def position(self) -> Ints:
        """Of each block, in the order of the exact supernodes."""
        return np.argsort(self.exact.fronts.order)

    @lazy
    def _separators(self) -> tuple[Ints, Ints]:
        return self.exact.core.separators()

    def separator(self, block: int) -> Ints:
        """The blocks that this one's conditional depends on."""
        (order, cuts), (start, blocks) = self.exact.fronts[:2], self._separators
        front = self.exact.front_of_block[block]
        return np.append(order[self.position[block] + 1 : cuts[front + 1]], blocks[start[front] : start[front + 1]])

    def hard_pivots(self) -> Mask:
        """Which columns, in that order, hard rows in general position would eliminate."""
        order, cuts = self.exact.fronts[:2]
        first = np.full(self.touches.shape[0], len(order) - 1)
        np.minimum.at(first, self.touches.tocoo().row, self.position[self.touches.indices])
        waiting = (
            np.bincount(np.searchsorted(cuts, first, side="right") - 1, self.hard_rows, len(cuts)).astype(int).tolist()
        )
        edges, separators = starts_of(self.pattern.sizes[order])[cuts], self.exact.tree.counts[order[cuts[1:] - 1]]
        taken = []
        fronts = zip(np.diff(edges).tolist(), separators.tolist(), self.exact.core.parents().tolist(), strict=True)
        for front, (own, separator, parent) in enumerate(fronts):
            taken.append(min(waiting[front], own))
            waiting[parent] += min(waiting[front] - taken[-1], separator)
        return np.arange(edges[-1]) < np.repeat(edges[:-1] + taken, np.diff(edges))

    def label(self, block: int) -> str:
        if block >= self.user_blocks:
            return "sum"
        key = self.plan._names.block(block)
        return (
            str(self.pattern.block_start[block])
            if key is block and not hasattr(self.plan._names, "families")
            else repr(key)
        )

    def behind_largest_front(self) -> list[str]:
        """The names of the rows that reach from the largest front, or from below it, into its separator."""
        schedule, front = self.schedule, int(np.argmax(self.plan._prediction.columns))
        anchor, front_of, parents = schedule.fronts.anchor, schedule.front_of_block, schedule.core.parents()
        below = sums_to_root(np.arange(len(parents)) == front, parents) > 0
        starts_below = self.touches @ below[front_of if anchor is None else anchor] > 0
        behind = starts_below & (self.touches @ (front_of > front if parents[front] >= 0 else front_of == front) > 0)
        # A link stands for the row that it was cut from.
        rows, given_row = self.factor_start[:-1], np.append(np.arange(schedule.rows), schedule.row_of_sum)
        firsts = given_row[rows[behind & (np.diff(self.factor_start) > 0)]]
        factors = np.unique(np.searchsorted(rows, firsts, side="right")) - 1
        # Hard rows first, and among them the longest.
        groups = factors[self.hard_rows[factors] > 0], factors[self.hard_rows[factors] == 0]
        longest = [group[np.argsort(-np.diff(self.touches.indptr)[group], kind="stable")[:200]] for group in groups]
        return list(
            dict.fromkeys(named.name for group in longest for named in self.plan._names.rows(np.sort(rows[group])))
        )


def sums_to_root(values: Mask, parents: Ints) -> Ints:
    """For each front, the sum over it and its ancestors. Each pass doubles the length of the paths."""
    sums, up = np.append(values, 0), np.append(parents, -1)
    for _ in range(len(parents).bit_length()):
        sums, up = sums + sums[up], up[up]
    return sums[:-1]
