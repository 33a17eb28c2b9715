"""Writing C99: names, comments, numbers, tables and templates, for every export."""

from __future__ import annotations

import os
import re
import textwrap
from collections.abc import Collection, Iterable, Mapping
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._atomic import staged, writing

_WIDTH = 116  # of a line, without its indent

_KEYWORDS = frozenset(
    """alignas alignof asm auto bool break case char const constexpr continue default do double else enum extern false
    float for goto if inline int long nullptr register restrict return short signed sizeof static static_assert struct
    switch thread_local true typedef typeof typeof_unqual union unsigned void volatile while""".split()  # noqa: SIM905
)
# With the folder on the include path, a header of such a name would hide the C library's own.
_HEADERS = frozenset(
    """assert complex ctype errno features fenv inttypes iso646 limits locale math newlib setjmp signal stdalign stdarg
    stdatomic stdbool stddef stdint stdio stdlib stdnoreturn string tgmath threads time uchar wchar
    wctype""".split()  # noqa: SIM905
)


class CType(NamedTuple):
    """A C type, the NumPy type of the same size, and the suffix of its literals and of its functions in math.h."""

    name: str
    dtype: type[np.generic]
    suffix: str = ""

    @property
    def size(self) -> int:
        return np.dtype(self.dtype).itemsize


DOUBLE, FLOAT = CType("double", np.float64), CType("float", np.float32, "f")
_INDEX_TYPES = CType("unsigned char", np.uint8), CType("unsigned short", np.uint16), CType("int", np.int32)


def real_type(dtype: Any) -> CType:
    """The type that a user's ``dtype`` asks for."""
    try:
        return {"float64": DOUBLE, "float32": FLOAT}[np.dtype(dtype).name]
    except (TypeError, ValueError, KeyError):
        raise ValueError(f'dtype must be "float64" or "float32", not {dtype!r}') from None


def index_type(most: int) -> CType:
    """The smallest type that holds 0 to ``most``. All become ``int`` in arithmetic."""
    for candidate in _INDEX_TYPES:
        if most <= np.iinfo(candidate.dtype).max:  # type: ignore[type-var]
            return candidate
    raise ValueError(f"the export needs a table of {most:,} entries, which a C int cannot index")


def checked_name(name: Any) -> str:
    """The name of an export, which starts its files' names and its identifiers."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {type(name).__name__}")
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise ValueError(f"name must be a C identifier, of ASCII letters, digits and _ with no digit first: {name!r}")
    if name in _KEYWORDS:
        raise ValueError(f"name must be a C identifier, and {name!r} is a keyword of C")
    if name.startswith("_"):
        raise ValueError(f"name must not start with _, because C reserves such identifiers: {name!r}")
    if name.lower() in _HEADERS:
        raise ValueError(f"name must not be {name!r}, because {name}.h would hide a header of the C library")
    return name


def require_free(name: str, solver: str) -> None:
    """Refuse a name if the text of the solver has one of the identifiers that an export of that name makes public."""
    code = re.sub(r"(?s)/\*.*?\*/", "", solver)
    public = rf"{name}_(?:state|init|step|applied)|{name.upper()}_(?:HORIZON|STATES|CONTROLS|EVERY)"
    if found := re.search(rf"\b(?:{public})\b", code):
        raise ValueError(f"name must not be {name!r}, because the exported solver has an identifier {found[0]}")


def comment_text(text: str) -> str:
    """One line that stays inside a ``/* */`` or ``//`` comment, whatever the text holds.

    Whatever is not printable ASCII is written as its code point. So is a backslash, which could join two lines.
    Spaces break up comment marks and trigraphs.
    """
    printable = re.sub(r"[^ -~]|\\", lambda found: f"<U+{ord(found[0]):04X}>", text)
    return re.sub(r"\*(?=/|$)|/(?=\*|$)|\?(?=\?)|^(?=[*/])", r"\g<0> ", printable)


def literals(values: ArrayLike, ctype: CType, what: str) -> list[str]:
    """The shortest literals that give these values in this type. An infinity needs math.h."""
    exact = np.ravel(values)
    with np.errstate(over="ignore"):
        rounded = exact.astype(ctype.dtype)
    if rounded.dtype.kind != "f":
        assert np.array_equal(rounded, exact)
        return [str(value) for value in rounded.tolist()]
    if np.isnan(exact).any():
        raise ValueError(f"cannot export {what}: NaN is among them")
    if (lost := np.isinf(rounded) & np.isfinite(exact)).any():
        raise ValueError(f"cannot export {what} in {rounded.dtype}: {exact[lost][0]:.3g} is too large. Use float64")
    words = {f"{sign}inf": f"{sign}({ctype.name})INFINITY" for sign in ("", "-")}
    with np.printoptions(legacy=False):
        return [words.get(text, text + ctype.suffix) for text in map(str, rounded + 0)]


def table(name: str, values: ArrayLike, ctype: CType, what: str) -> str:
    """The definition of a flat constant array. C has no empty arrays, so an empty one gets a zero."""
    items = literals(values, ctype, what) or ["0"]
    lines = textwrap.wrap(", ".join(items), _WIDTH, break_on_hyphens=False)
    return f"static const {ctype.name} {name}[{len(items)}] = {{\n    " + "\n    ".join(lines) + "\n};"


def from_template(file: str, values: Mapping[str, object], sections: Collection[str] = ()) -> str:
    """A file of this package with each ``${key}`` filled in.

    The lines between ``//if word`` and ``//end`` stay only if ``word`` is among the sections. They do not nest.
    """
    text = resources.files("sparseeclqr.export").joinpath(file).read_text(encoding="ascii")
    text = re.sub(r"(?ms)^ *//if (\w+)\n(.*?)^ *//end\n", lambda found: found[2] * (found[1] in sections), text)
    return Template(text).substitute(values)


def toolchain(real: CType, largest_int: int) -> str:
    """The includes, and what stops a compiler that would spoil the arithmetic. No count is above ``largest_int``."""
    return from_template("toolchain.h.in", {"largest_int": largest_int}, ["float64"] * (real is DOUBLE)).rstrip()


def shared_source(*files: str) -> str:
    """Files of the solver that the library compiles too."""
    folder = resources.files("sparseeclqr._core").joinpath("active_set")
    return "\n".join(folder.joinpath(file).read_text(encoding="ascii") for file in files)


def table_bytes(tables: Iterable[tuple[Any, CType]]) -> int:
    """What `table` makes of these arrays."""
    return sum(max(array.size, 1) * ctype.size for array, ctype in tables)


def filled(kind: str, name: str, real: CType, values: Mapping[str, object], sections: Collection[str]) -> list[str]:
    """The header and the source of an export, from ``kind.h.in`` and ``kind.c.in``."""
    values = {"name": name, "NAME": name.upper(), "real": real.name, "f": real.suffix, **values}
    return [from_template(f"{kind}.{suffix}.in", values, sections) for suffix in "hc"]


def write_sources(folder: str | os.PathLike[str], name: str, header: str, source: str) -> None:
    """Write ``name.h`` and ``name.c``, both or neither. A missing folder is made."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    with staged([Path(folder, name + suffix) for suffix in (".h", ".c")]) as drafts:
        for draft, text in zip(drafts, (header, source), strict=True):
            with writing(draft):
                draft.write_bytes(text.encode("ascii"))
