"""The elimination tree of an order, and its division into fronts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseeclqr._core import _order
from sparseeclqr.ordering._incidence import Incidence, Indices


class Tree(NamedTuple):
    """The elimination tree of ``A'A``, whose Cholesky pattern holds that of ``R``.

    Attributes
    ----------
    parent : ndarray of int32
        By block: the first block of its separator, or -1 for a root.
    counts : ndarray of int64
        By block: the scalar columns in its separator.
    nnz : int
        Entries of ``R``, diagonal included.
    height : int
        Blocks on the longest path from a leaf to a root.
    """

    parent: Indices
    counts: NDArray[np.int64]
    nnz: int
    height: int


def elimination_tree(incidence: Incidence, order: Indices) -> Tree:
    """Find the elimination tree and its separators' sizes, in time nearly linear in the incidence."""
    parent, counts, nnz, height, _ = _order.elimination_tree(_order.Pattern(*incidence), order)
    return Tree(parent, counts, nnz, height)


def supernodes(incidence: Incidence, order: Indices, tree: Tree, relax: bool = True) -> tuple[Indices, Indices]:
    """Group the blocks into fronts, given their order's tree.

    With ``relax``, also merge fronts whose padding with zeros costs less than keeping them apart.

    Returns
    -------
    order : ndarray of int32
        An order with the same tree and conditionals, in which every subtree of fronts is contiguous. The blocks of a
        front keep their relative order. Two blocks in different branches of the tree may change places.
    cuts : ndarray of int32, shape (fronts + 1,)
        Front ``f`` owns ``order[cuts[f]:cuts[f + 1]]``. Its separator is that of its last block.
    """
    return _order.supernodes(_order.Pattern(*incidence), order, tree.parent, tree.counts, bool(relax))
