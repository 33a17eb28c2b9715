"""The file format of a policy: named arrays in an ``.npz``. docs/policy-format.md lists them."""

from __future__ import annotations

import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse

from sparseeclqr._archives import declared_array, require_modest_growth, require_whole_array
from sparseeclqr._arrays import Floats, Ints, Sparse, starts_of
from sparseeclqr._atomic import atomic_write
from sparseeclqr.policy._data import Affine, Feedback, Memory, PolicyData, StepRows
from sparseeclqr.policy._horizon import Horizon

VERSION = 2  # the newest. A policy that needs nothing of it is written as version 1, which every release opens
_MARK = "sparseeclqr_policy"  # the array that holds the version
_PARTS = ("memory", "feedback", "dynamics", "constraints", "costs", "limits", "release")
_ALLOWANCE, _RATIO = 2**26, 20  # how far a file may unpack. `save` does not compress, but a user may have
_MAY_OVERFLOW = ("cost_constants", "limits_rhs")  # no control is computed from these


def to_arrays(data: PolicyData) -> dict[str, Any]:
    arrays: dict[str, Any] = {_MARK: np.array(1)}
    arrays |= {"state_sizes": data.horizon.states, "control_sizes": data.horizon.controls}
    arrays["cost_constants"] = data.constants
    if data.origin is not None:  # a reader that does not know these runs the same policy, so they need no new version
        arrays |= {"origin": data.origin, "feedback_offsets_low": data.offsets_low}
    if data.horizon.has_previous or data.slopes is not None:
        arrays |= {_MARK: np.array(2), "has_u_prev": np.array(int(data.horizon.has_previous))}
    for part in _PARTS if data.slopes is None else (*_PARTS, "slopes"):
        for field, value in getattr(data, part)._asdict().items():
            if field == "matrix":
                arrays |= {f"{part}_{name}": getattr(value, name) for name in ("data", "indices", "indptr")}
            else:
                arrays[f"{part}_{field}"] = value
    return arrays


def save(data: PolicyData, path: str | os.PathLike[str]) -> None:
    arrays = to_arrays(data)
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def load(path: str | os.PathLike[str]) -> PolicyData:
    with open(os.fspath(path), "rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not an .npz file")
            _require_honest_sizes(file)
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                return StoredData(arrays)
        except (ValueError, zipfile.BadZipFile, zlib.error, EOFError, MemoryError, RuntimeError) as error:
            raise ValueError(f"{os.fspath(path)} cannot be read as a policy: {error}") from None


def _require_honest_sizes(file: BinaryIO) -> None:
    with zipfile.ZipFile(file) as archive:
        require_modest_growth(archive, os.fstat(file.fileno()).st_size, _ALLOWANCE, _RATIO)
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as array:
                    require_whole_array(*declared_array(array), member.file_size)


class StoredData(PolicyData):
    """A policy's numbers from a file's arrays, each checked against the others."""

    def __init__(self, arrays: Mapping[str, Any]):
        self._arrays = arrays
        if (version := self._array(_MARK, "iu", ()).item()) not in range(1, VERSION + 1):
            raise ValueError(f"its format is version {version}, and this release reads versions 1 to {VERSION}")
        has_previous = version > 1 and bool(self._array("has_u_prev", "iu", ()))
        states = self._integers("state_sizes")
        T = len(states) - 1
        _require(T >= 1, "state_sizes")
        self.horizon = Horizon.of_sizes(states, self._integers("control_sizes", T), has_previous)
        sum_sizes = self._integers("memory_sizes")
        self.memory = Memory(sum_sizes, self._integers("memory_steps", len(sum_sizes), below=T))
        size = int(self.block_start[-1])
        self.dynamics = self._affine("dynamics", size, size)
        self.release = self._affine("release", None, len(self.start_columns))
        self.constraints, self.costs, self.limits = (
            self._step_rows(part) for part in ("constraints", "costs", "limits")
        )
        self.slopes = self._step_rows("slopes") if "slopes_rhs" in arrays else None
        _require(self.slopes is None or np.array_equal(self.slopes.start, np.arange(T + 2)), "slopes_start")
        self.constants = self._floats("cost_constants", T + 1)
        if "origin" in arrays:
            self.origin = self._floats("origin", self.horizon.sizes.sum())
            self.offsets_low = self._floats("feedback_offsets_low", self.horizon.controls.sum())

        blocks = self._integers("feedback_blocks", below=len(self.sizes))
        start = self._edges("feedback_start", T + 1, len(blocks))
        moment = self.horizon.moments(self.memory.steps)
        causal = (moment[blocks] <= np.repeat(3 * np.arange(T), np.diff(start))).all()
        _require(causal and np.diff(start).all() and (blocks[start[:-1]] == np.arange(T)).all(), "feedback_blocks")
        self.gains = self._floats(
            "feedback_gains", np.diff(starts_of(self.sizes[blocks])[start]) @ self.horizon.controls
        )
        self.offsets = self._floats("feedback_offsets", self.horizon.controls.sum())
        self.feedback = Feedback(self.gains, self.offsets, start, blocks)
        del self._arrays

    def _array(self, name: str, kinds: str, shape: tuple[Any, ...]) -> Any:
        if name not in self._arrays:
            raise ValueError(f"it has no array {name!r}")
        array = np.asarray(self._arrays[name])
        fits = array.ndim == len(shape) and all(
            want in (None, got) for want, got in zip(shape, array.shape, strict=True)
        )
        _require(fits and array.dtype.kind in kinds, name)
        return array

    def _floats(self, name: str, length: Any = None) -> Floats:
        array = self._array(name, "f", (length,)).astype(np.float64)
        if not (np.isfinite(array) | ((array > 0) & (name in _MAY_OVERFLOW))).all():
            raise ValueError(f"its array {name!r} holds a number that is not finite")
        return array

    def _integers(self, name: str, length: Any = None, below: int = 2**31) -> Ints:
        array = self._array(name, "iu", (length,)).astype(np.int64)
        _require(((array >= 0) & (array < below)).all(), name)
        return array

    def _edges(self, name: str, length: int, end: int) -> Ints:
        edges = self._integers(name, length, end + 1)
        _require(edges[0] == 0 and edges[-1] == end and (np.diff(edges) >= 0).all(), name)
        return edges

    def _matrix(self, part: str, rows: int, columns: int) -> Sparse:
        entries = self._floats(f"{part}_data")
        indices, indptr = (
            self._integers(f"{part}_indices", len(entries), columns),
            self._edges(f"{part}_indptr", rows + 1, len(entries)),
        )
        return scipy.sparse.csr_array((entries, indices, indptr), shape=(rows, columns))

    def _affine(self, part: str, rows: int | None, columns: int) -> Affine:
        offsets = self._floats(f"{part}_offsets", rows)
        return Affine(self._matrix(part, len(offsets), columns), offsets)

    def _step_rows(self, part: str) -> StepRows:
        rhs = self._floats(f"{part}_rhs")
        start = self._edges(f"{part}_start", self.horizon.T + 2, len(rhs))
        return StepRows(self._matrix(part, len(rhs), int(self.block_start[-1])), rhs, start)


def _require(condition: Any, name: str) -> None:
    if not condition:
        raise ValueError(f"its array {name!r} does not fit the others")
