"""One array from a file of any format."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from sparseeclqr._arrays import Floats, locate, real
from sparseeclqr._errors import warn
from sparseeclqr.io import _unpacking, _workbook
from sparseeclqr.io._delimited import read_table
from sparseeclqr.io._limits import require_size
from sparseeclqr.io._market import BANNER, read_market
from sparseeclqr.io._matlab import read_mat
from sparseeclqr.io._numpy import read_npy, read_npz
from sparseeclqr.io._readings import Ambiguous, Expected, Reading
from sparseeclqr.io._text import OCTAVE_BINARY, read_text
from sparseeclqr.matrix._arguments import checked_matrix

Source = str | os.PathLike[str]

_READERS = {".npy": read_npy, ".npz": read_npz, ".mat": read_mat}
_READERS |= dict.fromkeys(_workbook.SUFFIXES, _workbook.read_sheet)
_OTHER_WORKBOOKS = (".xlsb", ".ods", ".numbers")


def read_matrix(path: Source, *, infinite: bool = False) -> Any:
    """Read Matrix Market, ``.npy``, ``.npz``, ``.mat``, ``.xlsx`` or delimited text, which may be compressed.

    Parameters
    ----------
    path : str or path
        ``"model.npz:A"``, ``"model.mat:Problem.A"`` or ``"book.xlsx:Sheet2"`` chooses one of several arrays.
    infinite : bool
        Accept infinities, as weights and limits have.

    Returns
    -------
    ndarray or scipy.sparse.csr_array
        Of float64; sparse if the file is.

    Raises
    ------
    ValueError
        With the file, the line and the cause, if the file is damaged, ambiguous or too large.
    """
    try:
        return read_array(path, "matrix", infinite).array
    except Ambiguous as doubt:
        if not doubt.plain.likely:
            raise
        warn(doubt.plain.likely, UserWarning)
        return doubt.plain.array


def read_vector(path: Source, *, infinite: bool = False) -> Floats:
    """Read one row or one column, from any file that `read_matrix` reads.

    Parameters
    ----------
    path, infinite
        As for `read_matrix`.

    Returns
    -------
    ndarray, shape (n,)
    """
    return as_vector(read_dense(path, "vector", infinite).array, path)


def as_vector(array: Floats, source: Source) -> Floats:
    array = flattened(array)
    if array.ndim > 1:
        raise ValueError(f"{os.fspath(source)} must hold one row or one column, but its shape is {array.shape}")
    return np.atleast_1d(array)


def split_source(source: Source) -> tuple[Path, str | None]:
    """The file, and the name of an array or a sheet in it."""
    named = re.fullmatch(r"(?is)(.+\.(?:mat|npz|xls[xm])):([^/\\]+)", os.fspath(source))
    return (Path(named[1]), named[2]) if named else (Path(source), None)


def read_array(source: Source, expected: Expected, infinite: bool) -> Reading:
    try:
        return _read(os.fspath(source), expected, infinite)
    except MemoryError:
        raise MemoryError(f"there is too little memory to read {os.fspath(source)}") from None


def _read(source: str, expected: Expected, infinite: bool) -> Reading:
    path, name = split_source(source)
    suffix = path.suffix.lower()
    if suffix in _OTHER_WORKBOOKS:
        raise ValueError(f"{path} is a kind of workbook that cannot be read. Save it as .xlsx, or as CSV")
    if suffix in _READERS and not (suffix == ".mat" and _is_for_text_reader(path)):
        content = _read_binary(path, suffix, name)
        if suffix in _workbook.SUFFIXES:
            if content.warning:
                warn(f"{source}: {content.warning}", UserWarning)
            return read_table(content.text, source, expected, infinite, sheet=True, notes=content.notes)
        return Reading(_checked(content, source, infinite))
    text = read_text(path)
    if name is not None:
        raise ValueError(f"{path} has no variables to choose from, since it is text; save it with -v7")
    inner = path.with_suffix("") if suffix in _unpacking.SUFFIXES else path
    if BANNER.match(text) or inner.suffix.lower() in (".mtx", ".mm"):
        return Reading(_checked(read_market(text, path, infinite), source, infinite))
    return read_table(text, source, expected, infinite)


def _is_for_text_reader(path: Path) -> bool:
    """Whether a .mat file is as ``save -ascii`` or Octave write it. Each of MATLAB's versions has an early zero."""
    with open(path, "rb") as file:
        head = file.read(256)
    return head.startswith((b"\x1f\x8b", *OCTAVE_BINARY)) or (b"\0" not in head and not head.startswith(b"MATLAB"))


def _read_binary(path: Path, suffix: str, name: str | None) -> Any:
    with open(path, "rb") as file:
        try:
            return _READERS[suffix](file, name)
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # the libraries raise many kinds on a damaged file
            raise ValueError(f"{path} cannot be read as {suffix}: {str(error) or type(error).__name__}") from None


def read_dense(source: Source, expected: Expected, infinite: bool = False) -> Reading:
    reading = read_array(source, expected, infinite)
    if scipy.sparse.issparse(reading.array):
        require_size(os.fspath(source), reading.array.shape)
    return reading._replace(array=real(reading.array, os.fspath(source)))


def flattened(array: Floats) -> Floats:
    """A single row or column as a vector. Anything else stays as it is."""
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _checked(value: Any, name: str, infinite: bool) -> Any:
    try:
        if scipy.sparse.issparse(value):
            return checked_matrix(value, name, finite=not infinite)
        array = real(value, name)
    except TypeError as error:
        raise ValueError(str(error)) from None
    if (faulty := np.isnan(array) if infinite else ~np.isfinite(array)).any():
        raise ValueError(f"{name} must hold {'' if infinite else 'finite '}numbers, but {locate(array, faulty)}")
    return array
