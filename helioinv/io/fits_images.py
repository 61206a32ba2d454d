"""The first image of a FITS file: found from the headers alone, and checked for being whole.

astropy parses the cards, but the HDUs are walked here, because it only warns about a file that
is cut short.
"""

import math
import os
import warnings
from dataclasses import dataclass, replace
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from helioinv.errors import InputError
from helioinv.io import keywords
from helioinv.io.text import binary_format, is_gzipped, open_bytes
from helioinv.limits import MAX_DEGREE, MAX_SAMPLES, require_at_most

_BLOCK = 2880
_CARD = 80
_MAX_HEADER_BLOCKS = 1000
_MAX_HDUS = 20
_MAX_BYTES = 16 * MAX_SAMPLES * (MAX_DEGREE + 1)
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_AGAIN = "download or copy it again"


@dataclass(frozen=True)
class FitsImage:
    """Where an image lies in its file, and how it is stored.

    Attributes
    ----------
    shape
        In numpy's order.
    dtype, scale, zero, blank
        The stored type, and BSCALE, BZERO and BLANK.
    hdu, offset
        The index of the HDU and the position of its data, after any gzip is undone.
    tiled
        Whether the image is tile-compressed.
    keywords
        From the headers, completed from the keywords kept beside a download.
    """

    path: Path
    shape: tuple[int, ...]
    dtype: str
    scale: float
    zero: float
    blank: int | None
    hdu: int
    offset: int
    tiled: bool
    keywords: keywords.Keywords

    def reshaped(self, shape: tuple[int, ...]) -> "FitsImage":
        """The same values under a shape that differs only by axes of length one."""
        return replace(self, shape=shape)


def find_image(path: Path) -> FitsImage:
    """Describe the first HDU that holds an image, and check that all of it is there."""
    cards: dict[str, object] = {}
    with open_bytes(path) as stream:
        for hdu in range(_MAX_HDUS):
            header = _read_header(stream, path, first=hdu == 0)
            if header is None:
                break
            cards |= {k: v for k in keywords.NAMES if (v := _card(header, k)) is not None}
            offset, size = stream.tell(), _data_bytes(header, path)
            tiled = _card(header, "ZIMAGE") is True
            _require_length(stream, path, offset + size)
            if size and (tiled or hdu == 0 or _card(header, "XTENSION") == "IMAGE"):
                prefix = "Z" if tiled else ""
                blank = _card(header, "BLANK")
                return FitsImage(
                    path=path,
                    shape=_shape(header, prefix, path),
                    dtype=_stored_type(header, prefix, path),
                    scale=_real_card(header, "BSCALE", 1.0, path),
                    zero=_real_card(header, "BZERO", 0.0, path),
                    blank=blank if isinstance(blank, int) else None,
                    hdu=hdu,
                    offset=offset,
                    tiled=tiled,
                    keywords=keywords.file_keywords(path, cards),
                )
            stream.seek(offset + size + -size % _BLOCK)
    raise InputError(f"{path}: holds no image, so it is cut short or the wrong file; {_AGAIN}")


def _read_header(stream: BufferedIOBase, path: Path, *, first: bool) -> fits.Header | None:
    """The next header, or None if no further HDU follows."""
    blocks = [stream.read(_BLOCK)]
    if first and not blocks[0]:
        raise InputError(f"{path}: is empty; {_AGAIN}")
    if first and (kind := binary_format(blocks[0])) != "FITS":
        found = f"is a {kind} file, not FITS" if kind else "is not a FITS file"
        raise InputError(f"{path}: {found}; check the path, or {_AGAIN}")
    if not first and not blocks[0].startswith(b"XTENSION"):
        return None
    while len(blocks[-1]) == _BLOCK and len(blocks) <= _MAX_HEADER_BLOCKS:
        if any(blocks[-1].startswith(b"END     ", i) for i in range(0, _BLOCK, _CARD)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                text = b"".join(blocks).decode("ascii", errors="replace")
                return fits.Header.fromstring(text.replace("\ufffd", "?"))
        blocks.append(stream.read(_BLOCK))
    raise InputError(f"{path}: its FITS header has no end, so it is cut short; {_AGAIN}")


def _card(header: fits.Header, name: str) -> Any:
    """A card's value; None if it is absent or unreadable, as JSOC's bare ``nan`` is."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return header.get(name)
    except (fits.VerifyError, ValueError):
        return None


def _bad_card(path: Path, name: str) -> InputError:
    return InputError(f"{path}: its FITS header has no valid {name}; {_AGAIN}")


def _count_card(header: fits.Header, name: str, path: Path) -> int:
    value = _card(header, name)
    if type(value) is not int or value < 0:
        raise _bad_card(path, name)
    return value


def _real_card(header: fits.Header, name: str, default: float, path: Path) -> float:
    value = _card(header, name)
    if value is None:
        return default
    if type(value) not in (int, float) or not math.isfinite(value):
        raise _bad_card(path, name)
    return float(value)


def _stored_type(header: fits.Header, prefix: str, path: Path) -> str:
    bits = _card(header, f"{prefix}BITPIX")
    if bits not in _TYPES:
        raise _bad_card(path, f"{prefix}BITPIX")
    return _TYPES[bits]


def _shape(header: fits.Header, prefix: str, path: Path) -> tuple[int, ...]:
    axes = _count_card(header, f"{prefix}NAXIS", path)
    if axes > 8 or (prefix and not axes):
        raise _bad_card(path, f"{prefix}NAXIS")
    shape = tuple(_count_card(header, f"{prefix}NAXIS{i}", path) for i in range(axes, 0, -1))
    claim = min(math.prod(shape), 10**30)
    require_at_most(claim, _MAX_BYTES, f"{path}: the size that its header claims", _AGAIN)
    return shape


def _data_bytes(header: fits.Header, path: Path) -> int:
    shape = _shape(header, "", path)
    heap = _count_card(header, "PCOUNT", path) if "PCOUNT" in header else 0
    width = np.dtype(_stored_type(header, "", path)).itemsize
    return width * (math.prod(shape) + heap) if shape else 0


def _require_length(stream: BufferedIOBase, path: Path, needed: int) -> None:
    if needed <= stream.tell():
        return
    length = _unzipped_length(path, needed) if is_gzipped(path) else path.stat().st_size
    if length < needed:
        raise InputError(
            f"{path}: is cut short, with {length:,} of the {needed:,} bytes that its header "
            f"announces; {_AGAIN}"
        )


def _unzipped_length(path: Path, needed: int) -> int:
    """A gzip file ends with its length modulo 2^32, which spares unpacking one that is whole."""
    padded = needed + -needed % _BLOCK
    with path.open("rb") as raw:
        raw.seek(-4, os.SEEK_END)
        if int.from_bytes(raw.read(4), "little") == padded % 2**32:
            return padded
    with open_bytes(path) as stream:
        return stream.seek(0, os.SEEK_END)
