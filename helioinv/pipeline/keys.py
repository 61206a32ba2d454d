"""Keys that change whenever anything that went into a result does."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

import helioinv
from helioinv.errors import InputError
from helioinv.io.results import load


def digest(*parts: Any) -> str:
    """A short digest of numbers, text, paths, arrays, sections, and containers of them."""
    total = hashlib.sha256()
    for chunk in _encoded(parts):
        total.update(len(chunk).to_bytes(8) + chunk)
    return total.hexdigest()[:32]


def result_key(*parts: Any) -> str:
    """`digest`, which also changes with the package's own code."""
    return digest(_code(), *parts)


def file_identity(path: Path) -> tuple[str, int, int]:
    """A large file's name, size and time of last change: all that is known without reading it."""
    status = path.stat()
    return path.name, status.st_size, status.st_mtime_ns


def stored_key(path: Path, name: str = "key") -> str | None:
    """The key that a result was made for; None if it is absent or does not open."""
    try:
        with load(path) as result:
            return str(result.attrs.get(name, ""))
    except InputError:
        return None


@cache
def _code() -> str:
    root = Path(helioinv.__file__).parent
    return digest([path.read_bytes() for path in sorted(root.rglob("*.py"))])


def _encoded(value: Any) -> Iterator[bytes]:
    if isinstance(value, bytes):
        yield value
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, BaseModel):
        yield value.model_dump_json().encode()
    elif is_dataclass(value):
        yield from _encoded([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, Mapping):
        yield from _encoded(sorted(value.items()))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _encoded(item)
    else:
        yield repr(value).encode()
