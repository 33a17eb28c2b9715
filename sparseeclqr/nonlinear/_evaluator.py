"""What the methods ask of a function, however its derivatives are found."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple, Protocol

from sparseeclqr._arrays import Floats, Ints, starts_of


class Places(Protocol):
    """Names the blocks of unknowns."""

    def key(self, block: int) -> Hashable: ...

    def describe_blocks(self, blocks: Ints) -> str:
        """Words for where a function acts, such as "steps 3 and 9". It gets a position's blocks, or a row for each."""


class Signature(NamedTuple):
    """Where a function acts."""

    words: str
    blocks: Ints  # a row for each position, and a column for each argument
    sizes: tuple[int, ...]
    places: Places

    @property
    def spans(self) -> list[slice]:
        """Each argument's place among the inputs."""
        return [slice(*ends) for ends in pairwise(starts_of(self.sizes).tolist())]

    def where(self, position: int | None = None) -> str:
        """Words for one position, or for all."""
        return self.places.describe_blocks(self.blocks if position is None else self.blocks[position])

    def entry(self, position: int, column: int) -> str:
        """The name of one input."""
        argument, span = next(pair for pair in enumerate(self.spans) if column < pair[1].stop)
        return f"{self.places.key(self.blocks[position, argument])!r}[{column - span.start}]"


class Evaluator:
    """A function at all its positions. ``inputs`` has a row for each position, with the arguments side by side.

    Where the function is not defined, its results are not finite.
    """

    signature: Signature
    has_differences = False

    def values(self, inputs: Floats) -> Floats:
        """Of shape (positions, rows)."""
        raise NotImplementedError

    def linearize(self, inputs: Floats) -> tuple[Floats, list[Floats]]:
        """The values, and for each argument a new contiguous jacobian of shape (positions, rows, size)."""
        raise NotImplementedError

    def linearize_roughly(self, inputs: Floats) -> tuple[Floats, list[Floats]]:
        """As `linearize`, but the jacobians need only half the digits."""
        return self.linearize(inputs)

    def hessians(self, inputs: Floats, multipliers: Floats) -> Floats:
        """Of the sum of the rows times their multipliers, contiguous and of shape (positions, inputs, inputs)."""
        raise NotImplementedError

    def calibrate(self, inputs: Floats, sizes: Floats) -> None:
        """Learn how far each input typically moves."""

    def verify(self, inputs: Floats) -> None:
        """Raise ValueError if the function or its jacobian is not what the user has promised."""
