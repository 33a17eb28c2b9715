"""What a file was read as, and the choice where it holds several arrays or can be read in two ways."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

from sparseeclqr._arrays import listed

# What the caller knows of the shape. It settles whether "1,5" on every line is one number or two.
Expected = Literal["matrix", "vector", "either"]

AS_DATA = "read the first row as data, not column numbers"


class Reading(NamedTuple):
    array: Any
    notes: tuple[str, ...] = ()  # what was skipped or assumed, in words for the user
    numbered: bool = False  # its first row is 0, 1, 2 and so on, as pandas' header for unnamed columns is
    likely: str | None = None  # if it is much the likelier of two readings, the warning with which it may be taken

    def without_column_numbers(self) -> Reading:
        notes = [note for note in self.notes if note != AS_DATA]
        return Reading(self.array[1:], (*notes, "skipped the header: a first row of column numbers"))


class Ambiguous(ValueError):
    """A file has two readings. The caller may know which one fits.

    ==========  ============================  ==============  ============================
    ``kind``    example                       ``plain``       ``other``
    ==========  ============================  ==============  ============================
    commas      ``1,5`` on each line          two columns     one column of decimals
    semicolons  ``1,2;3,4`` alone             MATLAB's rows   one row of decimals
    header      ``0,1`` above ``2.5,3``       all is data     pandas' column numbers first
    ==========  ============================  ==============  ============================

    ``hinted`` says that something speaks for ``other``, such as a lone name above decimals. A title looks the same.
    """

    def __init__(self, message: str, kind: str, plain: Reading, other: Reading, hinted: bool = False):
        super().__init__(message)
        self.kind, self.plain, self.other, self.hinted = kind, plain, other, hinted

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


def chosen(names: list[str], name: str | None) -> str:
    """The array or sheet that was asked for, or else the only one."""
    if name in names or (name is None and len(names) == 1):
        return name or names[0]
    if not names:
        raise ValueError("it holds no numbers")
    held = listed([repr(each) for each in names], 12)
    raise ValueError(f"it holds {held}; " + ("choose one as FILE:NAME" if name is None else f"there is no {name!r}"))
