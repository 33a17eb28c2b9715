"""The limits in an interior-point method: their slacks, excesses and multipliers.

Each finite side of a limit reads ``gap + excess = slack``, where the gap is how far the row's value is inside it. Only
a soft side has an excess. The slacks and the excesses that have a price are *walls*: a barrier keeps them positive, and
each has a multiplier. All of these are eliminated side by side, which leaves each row a curvature and a pull.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.qp._limits import EXCEEDED, HELD, Limits

_ROOM = 1e-13  # of a row's size: each limit is widened by this, so that there is an inside even where others touch it
_REACH = 3.0  # of a row's size: a hard side pushes no further. The tests' glider needs it (kappa_d in IPOPT)


class Move(NamedTuple):
    primal: Floats  # of the slacks, and then of the excesses
    dual: Floats


class Barrier:
    """The sides come in order: those with a price, the other soft ones, and the hard ones."""

    def __init__(self, limits: Limits, row_sizes: Floats):
        lower, upper = np.flatnonzero(limits.lower > -np.inf), np.flatnonzero(limits.upper < np.inf)
        limit, sign = np.concatenate([lower, upper]), np.repeat([1.0, -1.0], [len(lower), len(upper)])
        kind = np.where(limits.hard, 2, limits.price == 0)[limit]
        order = np.argsort(kind, kind="stable")
        self._limits, self._limit, self._sign = limits, limit[order], sign[order]
        self.rows, self._height = limits.rows[self._limit], len(row_sizes)
        self.sides, self._soft, self._priced = len(limit), int((kind < 2).sum()), int((kind == 0).sum())
        self.walls = self.sides + self._priced
        self._weight, self._price = (each[self._limit[: self._soft]] for each in (limits.weight, limits.price))
        self.resize(row_sizes)
        edges = np.where(self._sign > 0, limits.lower[self._limit], limits.upper[self._limit])
        self._edge = self._sign * edges - _ROOM * (self._sizes + np.abs(edges))

    def resize(self, row_sizes: Floats) -> None:
        self._sizes = row_sizes[self.rows]
        self._lean = 1 / (_REACH * self._sizes)  # times mu, the slope of a cost on each slack
        self._lean[: self._soft] = 0

    def start(self, values: Floats, least: Floats, mu: float, pull: float) -> None:
        """``least`` is each row's smallest slack. A hard side pulls as given across its size, or else as mu asks."""
        gaps, soft, priced = self.gaps(values), slice(self._soft), slice(self._priced)
        slacks = np.maximum(gaps, least[self.rows])
        slacks[priced] += least[self.rows[priced]]
        self.primal = np.concatenate([slacks, (slacks - gaps)[soft]])
        self.reset(values, self.primal, mu)
        self.dual = mu / self.primal[: self.walls]
        if pull:
            self.dual[self._soft : self.sides] = pull / self._sizes[self._soft :]
        self.dual[soft] = np.maximum(self.dual[soft], self._excess_slopes() * (gaps[soft] < 0))
        self.dual[self.sides :] = np.maximum(self.dual[self.sides :], (self._price - self.dual[soft])[priced])
        self._earlier = self.primal[: self.walls] / self.dual

    def gaps(self, values: Floats) -> Floats:
        return self._sign * values.take(self.rows) - self._edge

    def residuals(self, values: Floats, primal: Floats) -> Floats:
        residuals = self.gaps(values) - primal[: self.sides]
        if self._soft:
            residuals[: self._soft] += primal[self.sides :]
        return residuals

    def reset(self, values: Floats, primal: Floats, mu: float) -> None:
        """Change what is better changed at once: a slack under its gap, and an excess that costs only its square."""
        gaps, squared = self.gaps(values), slice(self._priced, self._soft)
        np.maximum(primal[: self.sides], gaps, out=primal[: self.sides])
        if self._soft > self._priced:
            gaps, product = gaps[squared], mu / (2 * self._weight[squared])  # of the best slack and excess
            larger = (np.abs(gaps) + np.sqrt(gaps**2 + 4 * product)) / 2
            primal[squared] = np.where(gaps > 0, larger, product / larger)
            primal[self.walls :] = np.where(gaps > 0, product / larger, larger)

    def cost(self, primal: Floats, mu: float) -> float:
        """Of the excesses and the barrier."""
        cost = mu * (self._lean @ primal[: self.sides] - np.log(primal[: self.walls]).sum())
        excesses = primal[self.sides :]
        return float(cost + (self._weight * excesses + self._price) @ excesses if self._soft else cost)

    def slope(self, move: Move, mu: float) -> float:
        """Of that cost along a move."""
        slope = mu * (
            self._lean @ move.primal[: self.sides] - (move.primal[: self.walls] / self.primal[: self.walls]).sum()
        )
        return float(slope + self._excess_slopes() @ move.primal[self.sides :] if self._soft else slope)

    def multipliers(self, mu: float) -> Floats:
        return self._by_row(self._sign * (mu * self._lean - self.dual[: self.sides]))

    def _by_row(self, by_side: Floats) -> Floats:
        return np.asarray(np.bincount(self.rows, by_side, self._height), float)

    def error(self, mu: float) -> float:
        """In the barrier problem's conditions for the slacks and the excesses, in units of the cost."""
        error = np.abs(self.primal[: self.walls] * self.dual - mu).max(initial=0)
        if self._soft:
            imbalance = self._excess_slopes() - self.dual[: self._soft]
            imbalance[: self._priced] -= self.dual[self.sides :]
            error = max(error, np.abs(imbalance * self.primal[self.sides :]).max())
        return float(error)

    def curvatures(self) -> Floats:
        """By row. It must be called before `pulls` and `move`."""
        compliance = self.primal[: self.sides] / self.dual[: self.sides]
        if self._soft:
            self._stiffness = 2 * self._weight
            self._stiffness[: self._priced] += self.dual[self.sides :] / self.primal[self.sides : self.walls]
            compliance[: self._soft] += 1 / self._stiffness
        self._curvature = 1 / compliance
        return self._by_row(self._curvature)

    def pulls(self, residuals: Floats, mu: float) -> Floats:
        """By row: the multiplier after a step that leaves its value as it is."""
        reach = mu / self.dual[: self.sides] - residuals
        if self._soft:
            self._resistance = self._excess_slopes()
            self._resistance[: self._priced] -= mu / self.primal[self.sides : self.walls]
            reach[: self._soft] += self._resistance / self._stiffness
        self._pulls = self._curvature * reach
        return self._by_row(self._sign * (mu * self._lean - self._pulls))

    def move(self, change: Floats, residuals: Floats, mu: float) -> Move:
        """For this change of the rows' values, after `pulls`."""
        inwards = self._sign * change.take(self.rows)
        primal, dual = inwards + residuals, self._pulls - self._curvature * inwards - self.dual[: self.sides]
        if not self._soft:
            return Move(primal, dual)
        soft, walls = slice(self._soft), slice(self.sides, self.walls)
        excesses = (self.dual[soft] + dual[soft] - self._resistance) / self._stiffness
        # Of a slack and its excess, the one that is nearer to its wall is the more accurate.
        slacks = (mu - self.primal[soft] * dual[soft]) / self.dual[soft] - self.primal[soft]
        is_beyond = self._stiffness * self.primal[soft] < self.dual[soft]
        excesses = np.where(is_beyond, slacks - primal[soft], excesses)
        primal[soft] += excesses
        priced = (mu - self.dual[walls] * excesses[: self._priced]) / self.primal[walls] - self.dual[walls]
        return Move(np.concatenate([primal, excesses]), np.concatenate([dual, priced]))

    def longest(self, move: Move, share: float) -> float:
        """The step that goes this share of the way to the nearest wall, or 1."""
        return _to_boundary(self.primal[: self.walls], move.primal[: self.walls], share)

    def advance(self, primal: Floats, move: Move, share: float) -> None:
        self.primal, self.dual = primal, self.dual + _to_boundary(self.dual, move.dual, share) * move.dual

    def state(self) -> Ints:
        """Of each limit. A wall is met if, since the last call, it has shrunk more than its multiplier has.

        This is the indicator of El-Bakry, Tapia and Zhang (1994).
        """
        ratios = self.primal[: self.walls] / self.dual
        is_met, self._earlier = ratios < self._earlier, ratios
        depth = np.where(is_met[: self.sides], HELD, 0)
        depth[: self._soft] *= EXCEEDED
        depth[: self._priced][is_met[self.sides :] & is_met[: self._priced]] = HELD
        state = np.zeros(len(self._limits.rows), np.int8)
        state[self._limit[depth > 0]] = (-self._sign * depth)[depth > 0]
        return state

    def _excess_slopes(self) -> Floats:
        return 2 * self._weight * self.primal[self.sides :] + self._price


def _to_boundary(values: Floats, changes: Floats, share: float) -> float:
    return share / max(share, -float((changes / values).min(initial=0)))
