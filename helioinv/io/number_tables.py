"""Rectangular tables of numbers, as Fortran, editors and spreadsheets save them."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from helioinv.arrays import Real
from helioinv.errors import InputError
from helioinv.io.text import read_text
from helioinv.limits import require_at_most

MAX_LINES = 200_000
MAX_LINE_LENGTH = 20_000
# A spreadsheet's #N/A or #VALUE! stands for a lost number; it does not start a comment.
_COMMENT = re.compile(r"#(?!N/A|NAME\?|[A-Z/0]{3,6}!)|(?<![A-Z])(?<!/0)!|%|//")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
_SPELLING = str.maketrans({"d": "e", "D": "e", ",": "."})
_FEWEST_NUMBERS = 6  # a title may hold a few numbers, but not this many and little else


@dataclass(frozen=True, eq=False)
class NumberTable:
    """A table's numbers, and what messages need to point into its file.

    Attributes
    ----------
    values : (row, column)
    lines
        The line number of each row, from 1.
    heading
        The titles and comments above the first row.
    column_names
        The fields of the last line of the heading that has one for each column, if any.
    """

    path: Path
    values: Real
    lines: list[int]
    heading: list[str]
    column_names: list[str]


def read_numbers(path: Path, what: str) -> NumberTable:
    """Read finite numbers separated by blanks, tabs, commas, semicolons or bars.

    Titles above the first row, comments and empty rows are passed over. Anything else that is
    not a full row is refused. ``what`` names the kind of table for messages.
    """
    text = read_text(path).replace("\N{MINUS SIGN}", "-")
    remedy = f"check that it is {what}"
    require_at_most(text.count("\n"), MAX_LINES, f"{path}: the number of lines", remedy)
    heading: list[str] = []
    rows: dict[int, list[str]] = {}
    separator = None
    for number, line in enumerate(text.split("\n"), start=1):
        require_at_most(len(line), MAX_LINE_LENGTH, f"{path}: the length of line {number}", remedy)
        content = _COMMENT.split(line, maxsplit=1)[0]
        if not rows:
            separator = _separator(content)
        fields = _split(content, separator)
        if fields and (rows or _is_row(fields)):
            rows[number] = fields
        elif not rows and line.strip():
            heading.append(line.strip())
    if not rows:
        raise InputError(f"{path}: holds no rows of numbers; {remedy}")
    _check_rectangular(path, rows)
    if not text.endswith("\n"):
        _check_last_number(path, rows)
    _check_decimal_mark(path, rows)
    values = np.array([_numbers(path, number, fields) for number, fields in rows.items()])
    names = (_split(line.lstrip("#!%/ "), _separator(line)) for line in reversed(heading))
    column_names = next((fields for fields in names if len(fields) == values.shape[1]), [])
    return NumberTable(path, values, list(rows), heading, column_names)


def _separator(line: str) -> str | None:
    """The mark between a line's fields; None for blanks."""
    for mark in ";|":
        if mark in line:
            return mark
    # Commas inside blank-separated numbers are decimal marks.
    words = line.replace('"', "").split()
    if len(words) >= _FEWEST_NUMBERS and not any(word.endswith(",") for word in words):
        return None
    return "," if "," in line else None


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        fields = line.split()
    else:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    fields = [field.strip().strip("\"'").strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _is_row(fields: list[str]) -> bool:
    """Whether this is the first row. A damaged row still counts, so it is never lost as a title."""
    if any(fields == [str(first + i) for i in range(len(fields))] for first in (0, 1)):
        return False  # a header that numbers the columns, as pandas writes
    numeric = [_NUMBER.fullmatch(field) is not None for field in fields]
    mostly = sum(numeric) >= _FEWEST_NUMBERS and 2 * sum(numeric) > sum(map(bool, fields))
    return mostly or numeric[:2] == [True, True]


def _check_rectangular(path: Path, rows: dict[int, list[str]]) -> None:
    first, last = min(rows), max(rows)
    width = len(rows[first])
    for number, fields in rows.items():
        if len(fields) == width:
            continue
        if not any(_NUMBER.match(field) for field in fields[:2]):
            remedy = "start the line with # if it is a comment"
        elif number == last and len(fields) < width:
            remedy = "the file is cut short: download or copy it again"
        else:
            remedy = "look for missing values, or numbers that run together"
        raise InputError(
            f"{path}: line {number} has {len(fields)} columns but line {first} has {width}; "
            + remedy
        )


def _check_last_number(path: Path, rows: dict[int, list[str]]) -> None:
    """In a table of fixed format, a last number with fewer digits than the rest has been cut."""
    *others, last = (len(fields[-1].partition(".")[2]) for fields in rows.values())
    if len(others) >= 10 and len(set(others)) == 1 and last < others[0]:
        raise InputError(
            f"{path}: line {max(rows)} stops in the middle of a number; the file is cut short: "
            "download or copy it again"
        )


def _check_decimal_mark(path: Path, rows: dict[int, list[str]]) -> None:
    """Beside decimal points, a comma may group thousands: 1,957 is then ambiguous."""
    joined = {number: " ".join(fields) for number, fields in rows.items()}
    comma = next((number for number, line in joined.items() if "," in line), None)
    if comma is not None and any("." in line for line in joined.values()):
        field = next(field for field in rows[comma] if "," in field)
        raise InputError(
            f"{path}, line {comma}: {field[:30]!r} has a comma, but the table also has points; "
            "use one decimal mark and no thousands separator"
        )


def _numbers(path: Path, number: int, fields: list[str]) -> list[float]:
    values = [
        float(field.translate(_SPELLING)) if _NUMBER.fullmatch(field) else math.nan
        for field in fields
    ]
    for column, value in enumerate(values):
        if not math.isfinite(value):
            raise InputError(
                f"{path}, line {number}, column {column + 1}: {fields[column][:30]!r} is not a "
                "finite number; correct it or remove the row"
            )
    return values
