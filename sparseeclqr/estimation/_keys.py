"""The groups of a graph's unknowns, and the keys that pick some of them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sparseeclqr._arrays import Ints, listed, starts_of
from sparseeclqr._lazy import lazy
from sparseeclqr.nonlinear._unknowns import Group, Unknowns


class _OutOfRange(IndexError, ValueError):
    """It ends an iteration as an IndexError, and is bad input as a ValueError."""


class Picked:
    """Some unknowns of one group, in order: the key of a `Function`'s argument, or of a term."""

    def __init__(self, group: Named, indices: Ints, is_single: bool):
        self._group, self._indices, self._is_single = group, indices, is_single

    @property
    def _positions(self) -> int | None:
        return None if len(self._indices) == 1 else len(self._indices)

    def __repr__(self) -> str:
        shown = [str(index) for index in self._indices[:3]] + ["..."] * (len(self._indices) > 3)
        return f"{self._group.name}[{', '.join(shown)}]"


class Named(Picked):
    """A group of unknowns of a `NonlinearGraph`. Index it by an integer, a slice or an array; alone, it stands for all.

    Attributes
    ----------
    name : str
    """

    def __init__(self, name: str, count: int, token: bytes):
        super().__init__(self, np.arange(count), False)
        self.name, self._token = name, token

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: Any) -> Picked:
        if isinstance(index, slice):
            return Picked(self, self._indices[index], False)
        array = np.asarray(index)
        if array.dtype == bool and array.shape == (len(self),):
            return Picked(self, np.flatnonzero(array), False)
        if isinstance(index, tuple) or array.ndim > 1 or (array.dtype.kind not in "iu" and array.size):
            raise TypeError(
                f"an index of {self.name} must be an integer, a slice or a vector of integers. It picks whole "
                "unknowns, and a function gets all their entries"
            )
        if len(outside := array[(array < -len(self)) | (array >= len(self))]):
            raise _OutOfRange(f"index {outside[0]} is out of range for {self.name}, which has {len(self)} unknowns")
        return Picked(self, self._indices[array.astype(np.intp).ravel()], array.ndim == 0)

    def __repr__(self) -> str:
        return self.name


class _Block(NamedTuple):
    name: str
    position: int

    def __repr__(self) -> str:
        return f"{self.name}[{self.position}]"


class Layout:
    """The blocks of all groups, one after another. It never changes, so a result can keep it."""

    def __init__(self, named: tuple[Named, ...] = (), groups: tuple[Group, ...] = ()):
        self.named, self.groups = named, groups
        self.firsts = starts_of([group.blocks for group in groups])
        self.sizes = np.repeat([group.freedom for group in groups], np.diff(self.firsts)).astype(np.int64)
        self._numbers = {each._token: number for number, each in enumerate(named)}

    @lazy
    def unknowns(self) -> Unknowns:
        return Unknowns(list(self.groups))

    def number(self, key: Any) -> int:
        """Of a key's group."""
        if not isinstance(key, Picked):
            raise TypeError(f"a key must pick some of the graph's unknowns, as pose[3] does, not be {key!r}")
        if key._group._token not in self._numbers:
            raise ValueError(f"{key!r} is not among the unknowns of this graph")
        return self._numbers[key._group._token]

    def blocks(self, keys: Any) -> Ints:
        """With a row for each position, and a column for each key."""
        columns = [self.firsts[self.number(key)] + key._indices for key in keys]
        if len(lengths := {len(column) for column in columns} - {1}) > 1:
            raise ValueError(f"the keys {listed([repr(key) for key in keys])} differ in length: {sorted(lengths)}")
        return np.column_stack(np.broadcast_arrays(*columns))

    def key(self, block: int) -> _Block:
        number = int(np.searchsorted(self.firsts, block, side="right")) - 1
        return _Block(self.named[number].name, int(block - self.firsts[number]))

    def steps(self, blocks: Ints) -> None:
        """There is no time."""

    def describe_blocks(self, blocks: Ints) -> str:
        if blocks.ndim > 1 and len(blocks) > 1:
            return f"{len(blocks)} positions"
        return listed([repr(self.key(block)) for block in blocks.ravel()])
