from enum import Enum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Indices: TypeAlias = NDArray[np.int32]
_Counts: TypeAlias = NDArray[np.int64]

class Pattern:
    """Which blocks each row touches, checked. The arrays are shared and must not change while it lives."""

    def __init__(self, indptr: _Counts, indices: _Indices, sizes: _Indices, /) -> None: ...

class Score(Enum):
    """What minimum degree minimizes at each step."""

    MEAN_FILL = 0
    MEAN_DEGREE = 1
    DEGREE = 2

def dense_limit(blocks: int, /) -> int:
    """The number of blocks above which a row or a neighbourhood is dense."""

def minimum_degree(pattern: Pattern, pairs: _Indices, score: Score, /) -> _Indices:
    """A fill-reducing order that honours the (k, 2) pairs. Blocks on or behind a cycle are left out."""

class Stop:
    """Lets another thread abandon a dissection, whose order is then incomplete."""

    def set(self) -> None: ...
    def is_set(self) -> bool: ...

def nested_dissection(pattern: Pattern, stop: Stop, /) -> _Indices:
    """Minimum degree with breadth-first cuts held back until the parts they divide are gone."""

def repair(order: _Indices, pairs: _Indices, /) -> _Indices:
    """The order with each block delayed until its predecessors are gone. Blocks on or behind a cycle are left out."""

def find_cycle(pairs: _Indices, blocks: int, /) -> _Indices:
    """Blocks of which each must precede the next, and the last the first. Empty when there is no cycle."""

def elimination_tree(pattern: Pattern, order: _Indices, /) -> tuple[_Indices, _Counts, int, int, float]:
    """Parents, separator sizes, entries of R, height, and the sum of the squared lengths of the rows of R."""

def least_nnz(pattern: Pattern, order: _Indices, /) -> int:
    """A lower bound on the entries of R under every order. It is close when this order causes no fill."""

def supernodes(
    pattern: Pattern, order: _Indices, parent: _Indices, counts: _Counts, relax: bool, /
) -> tuple[_Indices, _Indices]:
    """An equivalent order, and the positions at which it is cut into fronts."""
