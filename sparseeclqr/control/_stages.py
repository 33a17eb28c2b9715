"""The rows that every control problem has: its start, its dynamics and its costs."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr._weights import root_of
from sparseeclqr.control._arguments import MATRIX, WEIGHT, in_full
from sparseeclqr.graph._family import HARD, ZERO, Family, term_of, with_root
from sparseeclqr.policy._horizon import Horizon, Segment
from sparseeclqr.qr._pattern import UNIT, Term

Arrays = dict[str, list[Floats]]  # as `normalized` gives them; an argument that is None is absent
Families = dict[Hashable, Family | None]  # None for a family that is to go

FINAL = "Qf", -1  # the token of the last state's cost

_ONE = np.ones(1)
_UNIT_WEIGHT = np.array(1.0)


def stage_families(
    horizon: Horizon, arrays: Arrays, steady: bool, changed: Collection[str], old: dict[Hashable, Family]
) -> Families:
    """The families that depend on the changed arguments. Unchanged arrays stay the same objects.

    With ``steady``, the last state's cost is left to `Tail`.
    """
    families: Families = {}
    for name, block in (("x0", 0), ("u_prev", horizon.T + 1)):
        if name in changed:
            families[name] = _start(horizon, name, block, old)._replace(rhs=arrays[name][0]) if name in arrays else None
    if "A" in changed or "B" in changed or "c" in changed:
        for k, segment in enumerate(horizon.segments):
            key = "dynamics", k
            buffers = [arrays["A"][k], arrays["B"][k]] if "A" in changed or "B" in changed else old[key].buffers
            families[key] = _dynamics(horizon, segment, buffers, _part(arrays, "c", k), old.get(key))
    costs: Families = {}
    if "Q" in changed or "R" in changed or "N" in changed:
        for k in range(len(horizon.segments)):
            costs |= _stage_costs(horizon, k, arrays)
    if not steady and ("Q" in changed or "Qf" in changed):
        name = final_weight(horizon, arrays)
        steps = None if name == "Qf" else range(horizon.T, horizon.T + 1)
        costs[FINAL] = _cost(arrays[name][-1], name, horizon.T, 1, horizon.segments[-1].n_next, steps)
    if "x_ref" in changed or "u_ref" in changed:
        costs = {token: family for token, family in old.items() if family.words == "the cost"} | costs  # type: ignore[operator]
        if steady:
            costs.pop(FINAL, None)
    for token, family in costs.items():
        families[token] = family and family._replace(rhs=_reference(horizon, arrays, *token))  # type: ignore[misc]
    return families


def final_weight(horizon: Horizon, arrays: Arrays) -> str:
    """The argument whose last array weighs the last state."""
    if "Qf" not in arrays and len(arrays["Q"]) == len(horizon.segments):
        raise ValueError(f"Qf must be given, because the state at step {horizon.T} differs in size from the last Q")
    return "Qf" if "Qf" in arrays else "Q"


def renumbered(families: dict[Hashable, Family], old: Horizon, new: Horizon) -> dict[Hashable, Family]:
    """The same rows, after ``u[-1]`` has come or gone and so moved the blocks of the other controls."""
    moved, shift = {}, new.first_control - old.first_control
    for token, family in families.items():
        if old.has_previous and token not in ("u_prev", FINAL) and (family.blocks() == old.T + 1).any():
            raise ValueError(f"u_prev cannot be removed, because {family.words} has a term on u[-1]")
        terms = [term._replace(block=term.block + shift * (term.block > old.T)) for term in family.terms]
        moved[token] = family._replace(terms=terms)
    return moved


def _start(horizon: Horizon, name: str, block: int, old: dict[Hashable, Family]) -> Family:
    return old.get(name) or Family(
        1, horizon.sizes.item(block), [Term(block, 0, UNIT)], [], HARD, name=name, words=name
    )


def _part(arrays: Arrays, name: str, segment: int) -> Floats:
    return arrays[name][segment] if name in arrays else ZERO


def _dynamics(horizon: Horizon, segment: Segment, buffers: list[Floats], c: Floats, old: Family | None) -> Family:
    """``x[t + 1] - A x[t] - B u[t] = c``."""
    (steps, _, _, rows), (A, B) = segment, buffers
    if old is not None and old.buffers[0].shape == A.shape and old.buffers[1].shape == B.shape:
        terms = old.terms
    else:
        state, control = steps.start, horizon.first_control + steps.start
        terms = [Term(state + 1, 1, UNIT), term_of(state, 1, -1, 0, A), term_of(control, 1, -1, 1, B)]
    return Family(len(steps), rows, terms, buffers, HARD, c, None, "dynamics", "the dynamics", steps)


def _stage_costs(horizon: Horizon, k: int, arrays: Arrays) -> Families:
    (steps, n, m, _), Q, R = horizon.segments[k], arrays["Q"][k], arrays["R"][k]
    state, control, count = steps.start, horizon.first_control + steps.start, len(steps)
    if "N" not in arrays or not arrays["N"][k].any():
        return {
            ("R", k): _cost(R, "R", control, count, m, steps),
            ("Q", k): _cost(Q, "Q", state, count, n, steps),
            ("N", k): None,
        }
    root = root_of(_joint_weight(Q, R, arrays["N"][k], n, m), "the cost of Q, R and N", steps)
    buffers = [np.ascontiguousarray(root[:, :, :m]), np.ascontiguousarray(root[:, :, m:])]
    terms = [term_of(control, 1, 1, 0, buffers[0]), term_of(state, 1, 1, 1, buffers[1])]
    return {
        ("R", k): None,
        ("Q", k): None,
        ("N", k): Family(count, m + n, terms, buffers, _UNIT_WEIGHT, ZERO, root, "cost", "the cost"),
    }


def _joint_weight(Q: Floats, R: Floats, N: Floats, n: int, m: int) -> Floats:
    """The weight of a step's control and state, stacked."""
    N = in_full(N, MATRIX, n, m)
    joint = np.empty((max(len(Q), len(R), len(N)), m + n, m + n))
    joint[:, :m, :m], joint[:, m:, m:] = in_full(R, WEIGHT, m, m), in_full(Q, WEIGHT, n, n)
    joint[:, m:, :m], joint[:, :m, m:] = N, N.swapaxes(1, 2)
    return joint


def last_step(horizon: Horizon, arrays: Arrays) -> tuple[Floats, Floats, Floats]:
    """Its A and B, and a root of the weight of its control and state, stacked."""
    k = len(horizon.segments) - 1
    _, n, m, n_next = horizon.segments[k]
    if n != n_next:
        raise ValueError(f'Qf="steady" cannot repeat the last step, which changes the size from {n} to {n_next}')
    A, B, Q, R = (arrays[name][k][-1:] for name in "ABQR")
    weight = _joint_weight(Q, R, arrays["N"][k][-1:] if "N" in arrays else np.zeros(1), n, m)
    return in_full(A, MATRIX, n, n)[0], in_full(B, MATRIX, n, m)[0], root_of(weight[0], "the cost of Q, R and N")


def _cost(weight: Floats, name: str, block: int, count: int, size: int, steps: range | None) -> Family:
    family = Family(count, size, [term_of(block, 1, 1, 0, _ONE)], [_ONE], weight, ZERO, None, "cost", "the cost")
    if weight.ndim == 3:
        return with_root(family, root_of(weight[0] if steps is None else weight, name, steps).reshape(weight.shape))
    if weight.size and weight.min() < 0:
        member, _ = np.argwhere(weight < 0)[0]
        when = "" if steps is None else f" at step {steps[member]}"
        raise ValueError(f"{name} is indefinite{when}: it has the negative weight {weight[member].min()}")
    return family


def _reference(horizon: Horizon, arrays: Arrays, weight: str, k: int) -> Floats:
    x_ref, u_ref = _part(arrays, "x_ref", k), ZERO if weight == "Qf" else _part(arrays, "u_ref", k)
    if weight != "N" or x_ref is u_ref:
        return u_ref if weight == "R" else x_ref
    steps, n, m, _ = horizon.segments[k]
    both = np.empty((len(steps), m + n))
    both[:, :m], both[:, m:] = u_ref, x_ref
    return both
