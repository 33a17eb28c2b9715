"""Row stretching: a long row becomes a chain of short ones, joined by running sums.

The terms of the row are cut into stages 0 to d, and the row ``t0 + ... + td = b`` becomes::

    s0 + t0 = 0,    s1 - s0 + t1 = 0,    ...,    -s(d-1) + td = b.

The last keeps the row's number, weight and right-hand side, so its multiplier is the user's. The others, the links,
are hard. They come after all the user's rows, as the sums come after all the user's blocks.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints, Mask, starts_of
from sparseeclqr.qr._pattern import BLOCK, COUNT, KIND, ROWS, SIGN, TERM_FIELDS, TERMS, UNIT, Pattern

_SHORTEST = 16  # columns; no shorter row is worth a chain
_SPARSER = 4  # a row must be this many times as long as the number of long rows that it runs beside
_STAGE = 8  # columns in a stage, at the least, unless rows cross
# Trying another schedule costs about as much as this many flops: in any case, and for each term of the pattern.
_TRIAL_WORK, _TRIAL_WORK_A_TERM = 5e6, 3e3


class Stretched(NamedTuple):
    pattern: Pattern
    stage: Ints  # of each sum: the last that it adds
    neighbour: Ints  # of each sum: a block of that stage


def unstretched(pattern: Pattern) -> Stretched:
    return Stretched(pattern, np.zeros(0, np.int64), np.zeros(0, np.int64))


def stretch(pattern: Pattern, chosen: Mask, stages: Ints) -> Stretched:
    """Stretch the chosen families, which have one member each. ``stages`` has an entry for each of their terms."""
    family = pattern.family_of_terms()
    moved = np.flatnonzero(chosen[family])
    by_stage = np.lexsort((stages, family[moved]))
    moved, stages = moved[by_stage], stages[by_stage]
    owner = family[moved]

    # A group is the terms of one family in one stage. All groups but a family's last become links.
    opens = np.append(True, (np.diff(owner) != 0) | (np.diff(stages) != 0))
    group_family = owner[opens]
    is_link = np.append(np.diff(group_family) == 0, False)
    link = np.cumsum(is_link) - 1
    new_family = np.where(is_link, len(pattern.families) + link, group_family)
    family[moved] = new_family[np.cumsum(opens) - 1]

    links = np.flatnonzero(is_link)
    sums = np.zeros((2, len(links), TERM_FIELDS), np.int64)
    sums[..., BLOCK] = len(pattern.sizes) + np.arange(len(links))
    sums[..., KIND] = UNIT
    sums[0, :, SIGN], sums[1, :, SIGN] = 1, -1
    family = np.concatenate([new_family[links], new_family[links + 1], family])
    terms = np.concatenate([*sums, pattern.terms])[np.argsort(family, kind="stable")]

    families = np.concatenate([pattern.families, pattern.families[group_family[links]]])
    families[:, TERMS] = np.bincount(family, minlength=len(families))
    sizes = np.concatenate([pattern.sizes, families[len(pattern.families) :, ROWS]])
    return Stretched(Pattern(sizes, families, terms), stages[opens][links], pattern.terms[moved[opens][links], BLOCK])


class Stretching(NamedTuple):
    """One way to stretch a pattern."""

    chosen: Mask  # families
    stage_width: Ints  # for each family, in columns
    least_work: float  # flops that the longest row left whole will cost


def trial_work(pattern: Pattern) -> float:
    """A factorization of fewer flops cannot repay the search for a better schedule."""
    return max(_TRIAL_WORK, _TRIAL_WORK_A_TERM * len(pattern.terms))


def has_costly_row(pattern: Pattern) -> bool:
    """Whether one row alone is reason enough to try stretching."""
    rows = _long_rows(pattern, _SHORTEST)
    return rows is not None and _work_of(rows[1][rows[0]].max()) > _TRIAL_WORK


def stretchings(pattern: Pattern) -> Iterator[Stretching]:
    """The ways that are worth predicting, the likeliest first. One of them is to stretch nothing."""
    nothing = np.zeros(len(pattern.families), bool), np.zeros(len(pattern.families), np.int64)
    rows = _long_rows(pattern, _SHORTEST)
    if rows is None:
        yield Stretching(*nothing, 0.0)
        return
    chosen, length, beside = rows
    longest = length[chosen].max()
    whole = Stretching(*nothing, _work_of(longest))
    if whole.least_work <= _TRIAL_WORK:
        yield whole
    yield Stretching(chosen, np.maximum(_STAGE, 2 * beside).astype(np.int64), 0.0)
    # Wide stages of rows that cross tie each other into one front. Single terms leave the graph as sparse as it was.
    if beside[chosen].max() > 1 and pattern.families[chosen, ROWS].sum() > 2 * beside[chosen].max():
        yield Stretching(chosen, np.ones(len(chosen), np.int64), 0.0)
    longer = _long_rows(pattern, longest / 2)
    if longer is not None and (longer[0] != chosen).any():
        left = length[chosen & ~longer[0]].max(initial=0)
        yield Stretching(longer[0], np.maximum(_STAGE, 2 * longer[2]).astype(np.int64), _work_of(left))
    if whole.least_work > _TRIAL_WORK:
        yield whole


def _work_of(length: float) -> float:
    """Of the dense front that a row of this length fills."""
    return float(length) ** 3 / 3


def _long_rows(pattern: Pattern, shortest: float) -> tuple[Mask, Floats, Floats] | None:
    """The families that stretching might help, if any; each family's length; and how many long rows run beside it."""
    count, most_terms = len(pattern.families), pattern.families[:, TERMS].max(initial=0)
    if most_terms <= 4 or most_terms * pattern.sizes.max(initial=0) < shortest:
        return None
    family, block = pattern.family_of_terms(), pattern.terms[:, BLOCK]
    width = pattern.sizes[block]
    length = np.bincount(family, width, count).astype(float)
    long = (length >= shortest) & (pattern.families[:, TERMS] > 4) & (pattern.families[:, COUNT] == 1)
    if not long.any():
        return None
    # Each stretched row adds a column to the fronts along its way. In a dense matrix that gains nothing.
    crossing = np.bincount(block, (long * pattern.families[:, ROWS])[family], len(pattern.sizes))
    beside = np.bincount(family, crossing[block] * width, count) / np.maximum(length, 1)
    chosen = long & (length >= _SPARSER * beside)
    if not chosen.any():  # a crowd of shorter rows may hide a few that are far longer
        return _long_rows(pattern, max(4 * shortest, 2 * float(np.median(length[long]))))
    return chosen, length, beside


def stages_along(pattern: Pattern, chosen: Mask, stage_width: Ints, order: Ints) -> Ints:
    """Cut the chosen families into stages along an elimination order. What is eliminated last is stage 0."""
    family = pattern.family_of_terms()
    block, family = pattern.terms[chosen[family], BLOCK], family[chosen[family]]
    last_first = np.lexsort((-np.argsort(order)[block], family))
    stages = np.empty(len(block), np.int64)
    stages[last_first] = starts_of(pattern.sizes[block[last_first]])[:-1] // stage_width[family]
    return stages


def without(pattern: Pattern, chosen: Mask) -> Pattern:
    return Pattern(pattern.sizes, pattern.families[~chosen], pattern.terms[~chosen[pattern.family_of_terms()]])
