"""Telling the kind of an input file from its first bytes."""

import re
import struct
from pathlib import Path
from typing import Literal

from helioinv.errors import InputError
from helioinv.io.fortran import first_bytes
from helioinv.io.text import binary_format, read_text

Kind = Literal["folder", "fits", "netcdf", "model", "adipls", "gyre", "configuration", "table"]

_TOML_TABLE = re.compile(r"^[ \t]*\[+[ \t]*[A-Za-z][\w. ]*\]+[ \t]*(?:#.*)?$", re.MULTILINE)
_FGONG_HEADER = re.compile(r"\s*\d+(?:\s+\d+){3}\s*")
_GYRE_MODEL_HEADER = re.compile(r"\s*\d+(?:\s+\d\.\d+\S*){3}(?:\s+\d+)?\s*")
_COLUMN_NUMBERS = re.compile(r"\s*1(?:\s+\d+)*\s*")
_LONGEST_RECORD = 1 << 25


def sniff(path: Path) -> Kind:
    """Which reader is to judge a file."""
    if path.is_dir():
        return "folder"
    start = first_bytes(path, 12)
    if (known := binary_format(start)) in ("FITS", "NetCDF"):
        return "fits" if known == "FITS" else "netcdf"
    if (order := fortran_order(start)) is not None:
        length, _, points = struct.unpack(f"{order}3i", start)
        is_amdl = points > 0 and length - 72 in (48 * points, 56 * points, 64 * points)
        return "model" if is_amdl else "adipls"
    head = read_text(path)[:100_000]
    lines = [*head.split("\n", 5), *[""] * 5]
    if _TOML_TABLE.search(head) or path.suffix.lower() == ".toml":
        return "configuration"
    if _COLUMN_NUMBERS.fullmatch(lines[1]) and re.search("[A-Za-z]", lines[2]):
        return "gyre"
    if _FGONG_HEADER.fullmatch(lines[4]) or _GYRE_MODEL_HEADER.fullmatch(lines[0]):
        return "model"
    if any(len(re.findall(r"\d[\s,;|\"']", line)) >= 12 for line in head.split("\n")):
        return "table"
    raise InputError(
        f"{path}: is text, but no mode table, stellar model, eigenfunction file or configuration; "
        "check the path"
    )


def fortran_order(start: bytes) -> str | None:
    """The byte order, if a file starts with the length of a Fortran record of 8-byte numbers."""
    if len(start) < 12 or start[0::2].count(0) == 6 or start[1::2].count(0) == 6:  # UTF-16
        return None
    lengths = {order: struct.unpack_from(f"{order}i", start)[0] for order in "<>"}
    plausible = [o for o, n in lengths.items() if 80 < n < _LONGEST_RECORD and n % 4 == 0]
    return min(plausible, key=lengths.__getitem__, default=None)
