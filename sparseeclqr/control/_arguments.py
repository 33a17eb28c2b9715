"""The arrays of a control problem, in every form that users give them, brought to one form.

Each comes out as a list with an array for each segment of the horizon, whose leading axis has length 1 if its steps
share the value. A matrix is (steps, rows, columns), or (steps,) for multiples of the identity. A weight is
(steps, n, n), or (steps, n or 1) for diagonals. A vector is (steps, n or 1). Q and x_ref end with the last state's.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats, RaggedError, as_matrices, finite_copy, real
from sparseeclqr._weights import diagonal_of
from sparseeclqr.policy._horizon import Horizon, Segment

MATRIX, WEIGHT, VECTOR = "matrix", "weight", "vector"
STEADY = "steady"

# Each argument's form, and the fields of a segment that give its shape.
_FORMS = {
    "A": (MATRIX, "n_next", "n"),
    "B": (MATRIX, "n_next", "m"),
    "N": (MATRIX, "n", "m"),
    "Q": (WEIGHT, "n", "n"),
    "R": (WEIGHT, "m", "m"),
    "Qf": (WEIGHT, "n_next", "n_next"),
    "c": (VECTOR, "n_next", "n_next"),
    "x0": (VECTOR, "n", "n"),
    "x_ref": (VECTOR, "n", "n"),
    "u_ref": (VECTOR, "m", "m"),
    "u_prev": (VECTOR, "m", "m"),
}
NAMES = tuple(_FORMS)
REQUIRED = ("A", "B", "Q", "R")
_WITH_LAST = ("Q", "x_ref")
_AT_ONE_STEP = {"x0": 0, "u_prev": 0, "Qf": -1}  # and the segment that gives their shape
_STEPS_FIRST = (
    "The steps must be its first axis, as after np.moveaxis(array, -1, 0) or MATLAB's permute(array, [3 1 2])"
)

Given = Floats | list[Floats]  # a list holds an array for each step


def present(values: dict[str, Any]) -> dict[str, Given]:
    """The arguments that are not None, as arrays."""
    given = {}
    for name, value in values.items():
        if value is not None:
            given[name] = _as_given(value, name)
        elif name in REQUIRED:
            raise TypeError(f"{name} must be an array or a number, not None")
    return given


def asks_for_steady(values: dict[str, Any]) -> bool:
    """Whether ``Qf`` is the word for the cost-to-go of the infinite horizon."""
    if not isinstance(word := values.get("Qf"), str):
        return False
    if word != STEADY:
        raise ValueError(f'Qf must be a weight or "{STEADY}", not {word!r}')
    return True


def _as_given(value: Any, name: str) -> Given:
    try:
        return real(value, name)
    except RaggedError:
        if name in _AT_ONE_STEP:
            raise
    return [real(item, f"{name} at step {t}") for t, item in enumerate(value)]


def horizon_of(given: dict[str, Given], T: int) -> Horizon:
    """The sizes that A and B imply. If both are numbers, the other arguments tell."""
    A, B = given["A"], given["B"]
    if isinstance(A, list) or isinstance(B, list) or (T == 1 and A.ndim >= 2 and A.shape[-1] != A.shape[-2]):
        return _varying_horizon(given, T)
    if A.ndim >= 2 and A.shape[-1] != A.shape[-2]:
        hint = _STEPS_FIRST if A.ndim == 3 else "A list of matrices lets the sizes vary"
        raise ValueError(f"A must be square, but its shape is {A.shape}. {hint}")
    n = A.shape[-1] if A.ndim >= 2 else B.shape[-2] if B.ndim >= 2 else _hinted_size(given, T)
    _require_row_for_each_state(B.shape, n, T)
    if B.ndim >= 2:
        m = 1 if B.shape == (T, n) and n != T else B.shape[-1]  # a column for each step, or one matrix
    elif B.ndim == 1 and len(B) == n:
        m = 1
    else:
        m = len(B) if B.ndim == 1 and n == 1 and len(B) != T else n
    return Horizon([Segment(range(T), n, m, n)])


def _require_row_for_each_state(shape: tuple[int, ...], n: int, T: int) -> None:
    """Until B has, it does not tell the number of controls."""
    if shape in [(), (n,), (T,), (T, n)] or (shape[-2] == n if len(shape) > 1 else n == 1):
        return
    fitting = [(*steps, n, m) for m in shape for steps in [(), (T,)]]
    raise ValueError(
        f"B must have shape ({n}, controls), with a row for each state, or ({T}, {n}, controls) to vary by step, but "
        f"its shape is {shape}{_reordering(shape, fitting)}"
    )


def _reordering(shape: tuple[int, ...], fitting: list[tuple[int, ...]]) -> str:
    """The remedy, if the axes in another order would fit."""
    if len(shape) == 2 and shape[::-1] in fitting:
        return ". Transpose it"
    if len(shape) == 3 and (shape[0], shape[2], shape[1]) in fitting:
        return ". Transpose each step's matrix"
    if len(shape) == 3 and (shape[2], *shape[:2]) in fitting:
        return f". {_STEPS_FIRST}"
    return ""


def _hinted_size(given: dict[str, Given], T: int) -> int:
    for name in ("x0", "Qf", "Q", "x_ref", "c", "B", "R", "u_prev"):
        array = given.get(name)
        if array is None or isinstance(array, list) or array.ndim == 0:
            continue
        if name in _AT_ONE_STEP:
            return len(array)
        if array.ndim > 1 or len(array) not in (T + (name == "x_ref"), T + (name in _WITH_LAST)):
            return array.shape[-1]
    return 1


def _varying_horizon(given: dict[str, Given], T: int) -> Horizon:
    A, B = (_items(given[name], name, T, 1) for name in "AB")
    x0 = given.get("x0")
    first = A[0].shape[-1] if A[0].ndim else len(B[0]) if B[0].ndim else np.size(1 if x0 is None else x0)
    states, controls = [first], []
    for a, b in zip(A, B, strict=True):
        states.append(len(a) if a.ndim > 1 or (a.ndim == 1 and states[-1] == 1) else 1 if a.ndim else states[-1])
        controls.append(
            b.shape[-1] if b.ndim > 1 else states[-1] if b.ndim == 0 else 1 if len(b) == states[-1] else len(b)
        )
    return Horizon.of_sizes(states, controls)


def _items(value: Given, name: str, T: int, size: int) -> list[Floats]:
    """An array for each step. A 1-D array of length ``size`` is one value for all steps."""
    lengths = _lengths(name, T)
    if not isinstance(value, list):
        over_time = value.ndim == (2 if _FORMS[name][0] == VECTOR else 3)
        if over_time or (value.ndim == 1 and len(value) in lengths and len(value) != size):
            value = [value[t, ...] for t in range(len(value))]
        else:
            return [value] * lengths[0]
    if len(value) not in lengths:
        raise ValueError(
            f"{name} is a list of {len(value)} items, which differ or vary by step, and needs {lengths[0]}"
        )
    return value


def _lengths(name: str, T: int) -> tuple[int, ...]:
    return (T, T + 1) if name == "Q" else (T + 1,) if name == "x_ref" else (T,)


def normalized(value: Given, name: str, horizon: Horizon) -> list[Floats]:
    """A checked copy, in the form that this module's docstring describes."""
    form, height, width = _FORMS[name]
    T = horizon.T
    if form == MATRIX and horizon.uniform and not isinstance(value, list):  # what most updates bring
        segment = horizon.segments[0]
        if value.shape == (T, getattr(segment, height), getattr(segment, width)):
            return [finite_copy(value, name, segment.steps)]
    if not isinstance(value, list) and (horizon.uniform or name in _AT_ONE_STEP):
        segment = horizon.segments[_AT_ONE_STEP.get(name, 0)]
        lengths = () if name in _AT_ONE_STEP else _lengths(name, T)
        array = _shaped(value, name, form, getattr(segment, height), getattr(segment, width), lengths)
        return [array[:T], array[-1:]] if name in _WITH_LAST else [array]

    sizes = {getattr(segment, height) for segment in horizon.segments}
    items = _items(value, name, T, sizes.pop() if len(sizes) == 1 else -1)
    arrays = []
    for segment in horizon.segments:
        shape = getattr(segment, height), getattr(segment, width)
        each = [_shaped(items[t], f"{name} at step {t}", form, *shape, ()) for t in segment.steps]
        if len({array.shape for array in each}) > 1:
            each = [in_full(array, form, *shape) for array in each]
        arrays.append(np.concatenate(each))
    if name in _WITH_LAST:
        n = horizon.segments[-1].n_next
        # A last Q of another size is no fault as long as Qf is given.
        fits = len(items) > T or items[-1].ndim == 0 or n == horizon.segments[-1].n
        arrays += [_shaped(items[-1], f"{name} at step {T}", form, n, n, ())] if fits else []
    return arrays


def in_full(array: Floats, form: str, height: int, width: int) -> Floats:
    """A normalized array with every entry written out."""
    if form == VECTOR:
        return np.broadcast_to(array, (len(array), height))
    return as_matrices(array, height, width)


def _shaped(array: Floats, name: str, form: str, height: int, width: int, lengths: tuple[int, ...]) -> Floats:
    """``lengths`` are those that a leading axis over time may have."""
    shape = array.shape
    over_time = bool(shape) and shape[0] in lengths
    target: tuple[int, ...]
    if form != VECTOR and shape == (height, width):
        target, over_time = (1, height, width), False
    elif form != VECTOR and over_time and shape[1:] == (height, width):
        target = shape
    elif form == MATRIX and shape == (height * width,) and (1 in (height, width) or array.size == 0):
        target, over_time = (1, height, width), False
    elif form == MATRIX and over_time and shape[1:] == (height,) and width == 1:
        target = (*shape, 1)
    elif form == MATRIX and len(shape) == over_time and height == width:
        target = (-1,)
    elif form == MATRIX and shape == () and array == 0:
        return np.zeros((1, height, width))
    elif form != MATRIX and (
        shape in [(), (height,)] or (form, shape) == (VECTOR, (height, 1)) or array.size == height == 0
    ):
        target, over_time = (1, array.size), False
    elif (
        form != MATRIX
        and over_time
        and (shape[1:] == (height,) or (len(shape) == 1 and (form == WEIGHT or height == 1)))
    ):
        target = (shape[0], array.size // shape[0])
    else:
        one = (height,) if form == VECTOR else (height, width)
        many = f", or {(lengths[0], *one)} to vary by step" if lengths else ""
        fitting = [(height, 1) if form == VECTOR else one, *((steps, *one) for steps in lengths)]
        if form == WEIGHT or width == 1:
            fitting += [(steps, height) for steps in lengths]
        raise ValueError(f"{name} must have shape {one}{many}, but its shape is {shape}{_reordering(shape, fitting)}")
    copy = finite_copy(array, name, range(shape[0]) if over_time else None)
    copy = copy if target is shape else copy.reshape(target)
    if form == WEIGHT and copy.ndim == 3 and (diagonal := diagonal_of(copy)) is not None:
        return diagonal.copy()
    return copy
