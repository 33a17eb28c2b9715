"""A problem on its way to C that takes changes: its own numbers, with nothing solved in advance."""

from __future__ import annotations

import os
from collections import defaultdict
from typing import Any

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, as_matrices
from sparseeclqr.export import _source as c
from sparseeclqr.export._adaptive import AdaptiveTables, write_adaptive
from sparseeclqr.mpc._export_rows import Rows
from sparseeclqr.mpc._give import control_sizes
from sparseeclqr.mpc._limits import are_states_free
from sparseeclqr.mpc._problem import Problem, TailForm
from sparseeclqr.mpc._tables import most_iterations

_REFUSAL = "cannot export this controller as adaptive, because {}"


def export_adaptive(problem: Problem, folder: str | os.PathLike[str], name: str, dtype: Any) -> None:
    name, real = c.checked_name(name), c.real_type(dtype)
    horizon, assembly = problem.horizon, problem.assembly()
    (_, n, m, _), T = horizon.segments[0], horizon.T
    if not horizon.uniform:
        raise ValueError(_REFUSAL.format("the sizes of its states or controls vary by step"))
    if not (n and m):
        raise ValueError(_REFUSAL.format("it has no state or no control"))
    if any(family.priority for family in assembly.families.values()):
        raise ValueError(_REFUSAL.format("it has priorities. Make those constraints hard, or soft by a weight"))

    tail = problem.tail()
    rows = Rows(assembly, horizon, np.zeros(0, np.int64) if tail is None else tail.columns)
    start = max(rows.past, m)  # of x[0] in a plan
    first = _first_numbers(problem, start)
    _require_determined(first, rows, tail)
    if real is c.FLOAT:
        _require_float_weights(first)
    first |= {f"sides + {each.start}": _as_limits(numbers, real) for each, numbers in rows.sides.named.items()}
    tables, largest = rows.tables(start), _largest(real)
    tables["fixed_sides"] = _as_limits(tables["fixed_sides"], real)
    usual, least = control_sizes(assembly, horizon, problem.system())
    tables |= {"usual_controls": np.minimum(usual, largest), "least_controls": np.minimum(least, largest)}
    count = len(rows.limited)
    sizes = {
        "HORIZON": T,
        "STATES": n,
        "CONTROLS": m,
        "PAST": rows.past,
        "FIRST": start,
        "WEIGHT_STEPS": len(first["weights"]),
        "ROWS": count,
        "PENALTIES": len(rows.penalties),
        "OWN_ROWS": len(tables["own_rows"]),
        "NAMED": rows.sides.count,
        "CAPACITY": min(count, T * m + sum(int(row.weight > 0) for row in rows.limited)),
        "MOST_ITERATIONS": most_iterations(count),
        "ANY_SOFT": int(len(tables["row_prices"]) > 0),
        "ONLY_ON_CONTROLS": int(are_states_free(assembly, horizon)),
    }
    last_cost = "GIVEN_QF" if "Qf" in problem.arrays else "LAST_Q"
    if tail is not None:
        last_cost, first["tail"] = "STEADY_QF", np.hstack([tail.pull, tail.root]).reshape(1, -1)
        sizes |= {"TAIL_SIZE": len(tail.columns), "TAIL_ROWS": len(tail.on_now), "TAIL_TARGETS": tail.pull.shape[1]}
        tables |= _tail_tables(problem, tail, rows, start)
    plain = AdaptiveTables(horizon.describe(), sizes, tables, first, last_cost, list(rows.sides.named))
    write_adaptive(plain, folder, name, real)


def _first_numbers(problem: Problem, start: int) -> dict[str, Floats]:
    """Of the state's fields, each with a row for each step."""
    (_, n, m, _), T, arrays = problem.horizon.segments[0], problem.horizon.T, problem.arrays

    def vectors(name: str, steps: int, size: int, part: int = 0) -> Floats:
        return np.broadcast_to(arrays[name][part] if name in arrays else 0.0, (steps, size))

    def matrices(name: str, height: int, width: int, part: int = 0) -> Floats:
        return as_matrices(arrays[name][part] if name in arrays else np.zeros(1), height, width)

    Q, R, N = matrices("Q", n, n), matrices("R", m, m), matrices("N", n, m)
    joint = np.empty((max(len(Q), len(R), len(N)), n + m, n + m))
    joint[:, :n, :n], joint[:, n:, n:], joint[:, :n, n:], joint[:, n:, :n] = Q, R, N, N.swapaxes(1, 2)
    stages = np.hstack([vectors("x_ref", T, n), vectors("u_ref", T, m)])
    reference = np.concatenate([np.zeros(start), stages.ravel(), vectors("x_ref", 1, n, -1)[0]])
    if (stages == stages[0]).all() and (reference[-n:] == stages[0, :n]).all():
        reference[:start] = np.resize(stages[0, ::-1], start)[::-1]  # nothing reads these, and the table then repeats
    return {
        "A": np.broadcast_to(matrices("A", n, n), (T, n, n)).reshape(T, -1),
        "B": np.broadcast_to(matrices("B", n, m), (T, n, m)).reshape(T, -1),
        "c": vectors("c", T, n),
        "weights": _packed(joint[:1] if (joint == joint[0]).all() else joint),
        "Qf": _packed(matrices("Qf" if "Qf" in arrays else "Q", n, n, -1)),
        "reference": reference[None],
        "u_prev": vectors("u_prev", 1, m),
    }


def _packed(weights: Floats) -> Floats:
    i, j = np.tril_indices(weights.shape[1])
    return weights[:, i, j] / 2 + weights[:, j, i] / 2


def _root(packed: Floats, size: int) -> Floats:
    weight = np.zeros((size, size))
    weight[np.tril_indices(size)] = packed
    scale = np.sqrt(np.abs(np.diag(weight)))
    values, vectors = np.linalg.eigh(weight / np.outer(*[np.where(scale > 0, scale, 1)] * 2))
    return (vectors * np.sqrt(np.where(values > size * _tolerances.ZERO_EIGENVALUE, values, 0))).T * scale


def _require_determined(first: dict[str, Floats], rows: Rows, tail: TailForm | None) -> None:
    """The chain knows of no constraint, so its costs alone must determine the controls. This is its recursion."""
    (T, n), m, past = first["c"].shape, first["u_prev"].size, rows.past
    carried, window = past + n, past + n + m
    penalties = defaultdict(list)
    for row in rows.penalties:
        t = rows.step_of(row)
        penalties[t].append(np.bincount(row.places - t * (n + m) + past, row.factors, window))
    later = np.zeros((n if tail is None else len(tail.root), window))
    if tail is None:
        later[:, past:carried] = _root(first["Qf"][0], n)
    else:
        later[:, rows.places[tail.columns] - T * (n + m) + past] = tail.root
    later = np.vstack([later, *penalties[T]])[:, :carried]
    roots = [np.pad(_root(weight, n + m), ((0, 0), (past, 0))) for weight in first["weights"]]
    for t in reversed(range(T)):
        model = np.hstack([np.zeros((n, past)), first["A"][t].reshape(n, n), first["B"][t].reshape(n, m)])
        moved = later @ np.vstack([np.eye(past, window, n + m), model])
        stage = np.vstack([moved, roots[t % len(roots)], *penalties[t], np.zeros((past, window))])[:, ::-1]
        triangle = np.asarray(np.linalg.qr(stage, mode="r"))
        if not (np.abs(np.diag(triangle)) > _tolerances.DEPENDENT * np.abs(triangle).max(axis=0))[:m].all():
            reason = f"without the constraints and limits, the costs do not determine u[{t}]. Give R a small weight"
            raise ValueError(_REFUSAL.format(reason))
        later = triangle[m:, m:][:, ::-1]


def _require_float_weights(first: dict[str, Floats]) -> None:
    for weights in (first["weights"], first["Qf"]):
        size = int(np.sqrt(2 * weights.shape[1]))
        diagonal = weights[:, np.cumsum(np.arange(1, size + 1)) - 1]
        if ((diagonal > 0) & (diagonal < _tolerances.MPC_IN_FLOAT32["tiny"])).any():
            raise ValueError("cannot export this controller in float32: a weight is too small. Use float64")


def _largest(real: c.CType) -> float:
    return float(np.finfo(np.float32 if real is c.FLOAT else np.float64).max)


def _as_limits(numbers: Floats, real: c.CType) -> Floats:
    """A limit beyond the range of the type is no limit."""
    return np.where(np.abs(numbers) > _largest(real), np.copysign(np.inf, numbers), numbers)


def _tail_tables(problem: Problem, tail: TailForm, rows: Rows, start: int) -> dict[str, Any]:
    (_, n, m, _), T, families = problem.horizon.segments[0], problem.horizon.T, problem.assembly().families
    places = rows.places[tail.columns]
    channels = places % (n + m)
    sides = [rows.sides.starts[token][k] + i for token, k in tail.sources for i in range(families[token].rows)]
    return {
        "tail_columns": start + places,
        "tail_references": start + channels + (n + m) * np.where(channels < n, T, T - 1),
        "tail_sides": np.array(sides, np.int64),
        **{f"tail_{key}": getattr(tail, key) for key in ("shift", "on_now", "on_next", "aims", "on_references")},
    }
