"""Numbers and binary records as Fortran programs write them."""

import re
from pathlib import Path

import numpy as np

from helioinv.arrays import Real
from helioinv.errors import InputError
from helioinv.io.text import open_bytes

# Fixed-width fields may touch before a minus sign, and a three-digit exponent may lose its E.
_TOUCHING = re.compile(r"(e[+-]\d{2,3}|nan|inf(?:inity)?|\*)(?=-)")
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[+-]\d{3}(?![\d.]))")
_OVERFLOW = re.compile(r"\*+")


def parse_numbers(text: str, path: Path) -> Real:
    """Every number in ``text``. A field that overflowed into asterisks is NaN."""
    text = _BARE_EXPONENT.sub("e", text.lower().replace("d", "e"))
    text = _OVERFLOW.sub(" nan ", _TOUCHING.sub(r"\1 ", text))
    text = re.sub(r"(?<=\d)-", " -", text)
    numbers = []
    for word in text.split():
        try:
            numbers.append(float(word))
        except ValueError:
            raise InputError(
                f"{path}: {word[:20]!r} stands where a number belongs; "
                "the file is damaged or cut short, so copy it again"
            ) from None
    return np.array(numbers)


def require_whole_last_line(text: str, path: Path) -> None:
    """Refuse a file that stops inside its last number, which would still read as a number."""
    words = text[-200:].split()
    if text[-1:].isspace() or len(words) < 2:
        return
    exponents = [re.search(r"[eEdD][+-]\d+$", word) for word in words[-2:]]
    if exponents[0] and not (exponents[1] and len(exponents[1][0]) >= len(exponents[0][0])):
        raise InputError(f"{path}: ends inside a number; the file is cut short, so copy it again")


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a file, by which its kind is told. An empty or unreadable file is refused."""
    with open_bytes(path) as stream:
        start = stream.read(count)
    if not start:
        raise InputError(f"{path}: is empty; copy or download it again")
    return start


def read_records(path: Path, order: str) -> list[memoryview]:
    """The records of an unformatted sequential file whose byte order is "<" or ">"."""
    with open_bytes(path) as stream:
        content = memoryview(stream.read())
    records: list[memoryview] = []
    start = 0
    while start < len(content):
        marker = content[start : start + 4]
        end = start + 4 + int.from_bytes(marker, "little" if order == "<" else "big")
        if len(marker) < 4 or content[end : end + 4] != marker:
            raise InputError(
                f"{path}: record {len(records) + 1} is incomplete; "
                "the file is damaged or cut short, so copy it again"
            )
        records.append(content[start + 4 : end])
        start = end + 4
    return records
