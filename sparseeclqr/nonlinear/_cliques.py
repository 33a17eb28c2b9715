"""The dense blocks of the Hessian of the Lagrangian, and which rows each of them takes in.

A clique is a set of blocks of unknowns that some function couples. Rows on the same blocks share it, since a sum of
curvatures is more often convex than each of them is.
"""

from __future__ import annotations

from collections.abc import Container, Hashable

import numpy as np

from sparseeclqr._arrays import Ints, starts_of
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.qr._pattern import BLOCK, BUFFER, DENSE, OFFSET, OFFSET_STEP, SIGN, TERM_FIELDS, UNIT, Pattern


def find_cliques(assembly: Assembly, curved: Container[Hashable]) -> tuple[Pattern, Ints]:
    """A pattern with a square block row for each clique, and for each block row of the problem its clique or -1."""
    sizes, families = assembly.pattern.sizes, {token: each for token, each in assembly.families.items() if each.members}
    touched = {token: family.blocks()[:, int(family.terms[0].kind == UNIT) :] for token, family in families.items()}
    cliques, homes = _Cliques(len(sizes)), {}
    for token in sorted((token for token in families if token in curved), key=lambda token: -touched[token].shape[1]):
        homes[token] = cliques.homes(touched[token])
        homes[token][homes[token] < 0] = cliques.add(touched[token][homes[token] < 0])
    for size in np.unique(sizes):
        cliques.add(np.flatnonzero((cliques.first < 0) & (sizes == size))[:, None])
    by_row = [homes[token] if token in curved else cliques.homes(touched[token]) for token in families]
    return _pattern_of(cliques.groups, sizes), np.concatenate([np.zeros(0, np.int64), *by_row])


class _Cliques:
    def __init__(self, blocks: int):
        self.groups: list[Ints] = []  # each has a row of blocks for each of its cliques
        self.first = np.full(blocks, -1, np.int64)  # the first clique that holds each block
        self._count, self._pairs = 0, np.zeros(0, np.int64)  # the latter numbers each clique with each of its blocks

    def add(self, blocks: Ints) -> Ints:
        """Equal rows of blocks, as those of one parameter at many samples are, share a clique."""
        if not (np.diff(blocks, axis=0) > 0).all(axis=0).any():
            distinct, places = np.unique(blocks, axis=0, return_inverse=True)
            return self._add_distinct(distinct)[places.ravel()]
        return self._add_distinct(blocks)

    def _add_distinct(self, blocks: Ints) -> Ints:
        numbers = self._count + np.arange(len(blocks))
        if len(blocks):
            self.groups.append(blocks)
            self._count += len(blocks)
            self._pairs = np.append(self._pairs, numbers[:, None] * len(self.first) + blocks)
            for column in blocks.T:
                self.first[column] = np.where(self.first[column] < 0, numbers, self.first[column])
        return numbers

    def homes(self, blocks: Ints) -> Ints:
        """For each row of blocks, a clique that holds them all, or -1. The first clique of each block is tried."""
        homes = np.full(len(blocks), -1, np.int64)
        for tried in self.first[blocks[:, :2].T]:
            holds_all = np.isin(tried[:, None] * len(self.first) + blocks, self._pairs).all(axis=1)
            homes = np.where((homes < 0) & holds_all, tried, homes)
        return homes


def _pattern_of(groups: list[Ints], sizes: Ints) -> Pattern:
    families, tables, offset = [], [], 0
    for blocks in groups:
        count, widths = len(blocks), sizes[blocks[0]]
        width, steps = int(widths.sum()), np.diff(blocks, axis=0)
        terms = np.zeros((*blocks.shape, TERM_FIELDS), np.int64)
        terms[:, :, BLOCK : SIGN + 1], terms[:, :, OFFSET_STEP] = (0, 0, DENSE, 1), width**2
        terms[:, :, BLOCK] = blocks
        terms[:, :, OFFSET] = offset + width**2 * np.arange(count)[:, None] + width * starts_of(widths)[:-1]
        offset += count * width**2
        if count > 1 and (steps == steps[0]).all():  # one family serves them all
            terms, terms[0, :, BLOCK + 1] = terms[:1], steps[0]
        families.append(np.tile([count // len(terms), width, len(widths)], (len(terms), 1)))
        tables.append(terms.reshape(-1, TERM_FIELDS))
    return Pattern(sizes, np.concatenate(families), np.concatenate(tables))


def joined(rows: Pattern, cliques: Pattern, buffer: int) -> Pattern:
    """The rows, and then the cliques with this number for their buffer."""
    terms = np.concatenate([rows.terms, cliques.terms])
    terms[len(rows.terms) :, BUFFER] = buffer
    return Pattern(rows.sizes, np.concatenate([rows.families, cliques.families]), terms)
