"""Text as people and their programs save it."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from sparseeclqr.io._unpacking import read_bytes

OCTAVE_BINARY = {b"Octave-1-": "Octave's binary format", b"\x89HDF\r\n": "the HDF5 format"}

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_MINUSES = "\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d"
_WIDE_SPACES = "\u00a0\u2007\u2009\u202f\u3000"
_PLAIN = str.maketrans(
    dict.fromkeys(_MINUSES, "-")
    | dict.fromkeys(_WIDE_SPACES, " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff")
    | {"\u221e": "inf", "\uff0e": "."}
)
_GROUPED_BY_SPACES = re.compile(rf"(?<![\d.,])\d{{1,3}}([{_WIDE_SPACES}]\d{{3}}){{1,100}}(?!\d)")
_BLOCK = 2**16  # characters


def read_text(path: Path) -> str:
    """The file's text, unpacked and decoded, with plain line ends."""
    raw = read_bytes(path)
    for mark, name in OCTAVE_BINARY.items():
        if raw.startswith(mark) and b"\0" in raw[:32]:
            raise ValueError(f"{path} is in {name}, which cannot be read. In Octave, save it with -v7 as a .mat file")
    if re.match(rb"MATLAB \d\.\d MAT-file", raw) and b"\0" in raw[:256]:
        raise ValueError(f"{path} is a MAT-file that is zipped or misnamed. Save it with -v7 alone, as a .mat file")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and (even := raw[:400:2].count(0)) + (odd := raw[1:400:2].count(0)) > len(raw[:400]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"{path} is not a text file, or is damaged: it is not valid {encoding}") from None
        text = raw.decode("cp1252", errors="replace")  # digits are the same in every legacy code page
    del raw
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise ValueError(
            f"{path} is not a text file. Save it as delimited text, Matrix Market, .xlsx, .npy, .npz or .mat (-v7)"
        )
    if "\r\r\n" in text:  # from a program on Windows that translated its line ends twice
        text = "".join(re.sub(r"(?<!\r)\r++\n", "\n", block) for block in blocks(text))
    for end in ("\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(end, "\n")
    return text


def blocks(text: str, start: int = 0) -> Iterator[str]:
    """The text in pieces of whole lines. An object for each line of a file takes a hundred times its memory."""
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield text[start:end]
        start = end


def line_number(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def with_plain_numbers(text: str) -> str:
    """ASCII for typographic minus signs, infinities and spaces. A fixed space between groups of digits goes."""
    if text.isascii():
        return text
    joined = (_GROUPED_BY_SPACES.sub(lambda found: re.sub(r"\D", "", found[0]), block) for block in blocks(text))
    return "".join(block.translate(_PLAIN) for block in joined)


def with_plain_minus(text: str) -> str:
    """For a file that holds names too: only a minus sign that opens a number changes."""
    return re.sub(rf"(?:(?<=[\s\[,=:])|(?<=\d[eE]))[{_MINUSES}](?=\d|inf)", "-", text)


def number(cell: str) -> float | None:
    """The value of a number with a decimal point, in the spellings of C, Fortran and MATLAB; otherwise None."""
    if "_" in cell:
        return None
    try:
        return float(cell)
    except ValueError:
        spelled = re.sub(r"(?i)^([+-]?)(1\.#inf0*|\.inf)$", r"\1inf", re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", cell))
    return number(spelled) if spelled != cell else None
