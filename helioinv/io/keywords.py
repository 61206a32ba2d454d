"""JSOC's keywords, from a FITS header or from the JSON file kept beside a download."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from helioinv.errors import InputError
from helioinv.io.files import atomic_path
from helioinv.io.text import read_text
from helioinv.io.times import day_number

NAMES = ("T_START", "LMIN", "LMAX", "NDT", "T_STEP", "MFLIPPED", "QUALITY")
_ABSENT = {"", "missing", "nan", "-nan", "invalid keylink", "invalidkeyname", "-2147483648"}
_MISSING_TIME = "-4712"  # DRMS writes a missing time as Julian day 0


@dataclass(frozen=True)
class Keywords:
    """What a record says about itself; None where it says nothing.

    Attributes
    ----------
    start_day
        T_START as a day number.
    l_min, l_max, samples
        LMIN, LMAX and NDT.
    cadence
        T_STEP in seconds.
    m_flipped
        MFLIPPED: whether m has GONG's sign.
    quality
        QUALITY as unsigned bits.
    """

    start_day: float | None = None
    l_min: int | None = None
    l_max: int | None = None
    samples: int | None = None
    cadence: float | None = None
    m_flipped: bool | None = None
    quality: int | None = None


def parse_keywords(values: Mapping[str, object], source: object) -> Keywords:
    """Interpret keywords by name; ``source`` is the file or query to blame for a bad one."""
    text = {name: str(values[name]).strip() for name in NAMES if _is_given(values.get(name))}

    def number(name: str) -> float | None:
        if name not in text:
            return None
        word = text[name].lower()
        word = {"true": "1", "false": "0"}.get(word, word)
        try:
            value = float(int(word, 16) if word.startswith("0x") else word)
        except (ValueError, OverflowError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"{source}: keyword {name} is {text[name]!r}, not a number; correct or remove it"
            )
        return value

    def integer(name: str) -> int | None:
        value = number(name)
        return None if value is None else round(value)

    try:
        start_day = day_number(text["T_START"]) if "T_START" in text else None
    except InputError as error:
        raise InputError(f"{source}: keyword T_START: {error}") from None
    flipped, quality = integer("MFLIPPED"), integer("QUALITY")
    if flipped not in (None, 0, 1):
        raise InputError(f"{source}: keyword MFLIPPED is {flipped}; set it to 0 or 1")
    return Keywords(
        start_day=start_day,
        l_min=integer("LMIN"),
        l_max=integer("LMAX"),
        samples=integer("NDT"),
        cadence=number("T_STEP"),
        m_flipped=None if flipped is None else bool(flipped),
        quality=None if quality is None else quality & 0xFFFFFFFF,
    )


def file_keywords(path: Path, header: Mapping[str, object] | None = None) -> Keywords:
    """A file's keywords: those of its header, completed from the file beside it."""
    own = {name: value for name, value in (header or {}).items() if _is_given(value)}
    return parse_keywords({**_read_sidecar(sidecar_path(path)), **own}, path)


def sidecar_path(path: Path) -> Path:
    """Where the keywords of a downloaded file are kept."""
    return path.with_name(f"{path.name}.json")


def write_sidecar(path: Path, *, record: str, url: str, keywords: Mapping[str, str]) -> None:
    """Keep a record's name, address and keywords, as the server spelled them, beside ``path``."""
    content = {"record": record, "url": url, "keywords": dict(keywords)}
    with atomic_path(sidecar_path(path)) as partial:
        partial.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def _read_sidecar(sidecar: Path) -> dict[str, object]:
    if not sidecar.is_file():
        return {}
    try:
        return dict(json.loads(read_text(sidecar))["keywords"])
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"{sidecar}: does not hold the keywords of a download; move it away, or delete it "
            "and fetch again"
        ) from error


def _is_given(value: object) -> bool:
    text = str(value).strip().lower()
    return value is not None and text not in _ABSENT and not text.startswith(_MISSING_TIME)
