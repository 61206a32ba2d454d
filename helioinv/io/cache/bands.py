"""The bands of each degree's spectrum, kept so that the series are read only once."""

import mmap
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from helioinv.instrument.window import Window
from helioinv.io.cache.arrays import read_arrays, write_arrays
from helioinv.io.cache.store import mark_used
from helioinv.io.files import atomic_path
from helioinv.spectra.bands import Bands, Interval

_LARGE = 30e6  # bytes
BANDS_VERSION = 3  # raise it whenever the numbers in the bands, or the checks on reading, change


@dataclass(frozen=True)
class BandFile:
    """One degree of one set of series: ``stem``.npz describes the bands and names their values."""

    stem: Path

    def intervals(self) -> list[Interval]:
        """The frequencies that are kept; none if the entry is absent or damaged."""
        index = read_arrays(self._index, ("intervals",))
        return [tuple(pair) for pair in index["intervals"].tolist()] if self.read() else []

    def read(self) -> Bands | None:
        """The bands, mapped from the disk as they are used."""
        if not (index := read_arrays(self._index)):
            return None
        try:
            values = np.load(self.stem.with_name(str(index["values"])), mmap_mode="r")
        except (OSError, ValueError, EOFError):
            return None
        mark_used(self._index)
        window = Window(float(index["duration"]), index["good"])
        effects = str(index["effects"]) or None
        return Bands(float(index["step"]), index["spans"], np.asarray(values), window, effects)

    def write(self, bands: Bands, intervals: Sequence[Interval]) -> None:
        """Replace the entry. The index changes last, so it never names values that are not its."""
        values = self.stem.with_name(f"{self.stem.name}-{uuid.uuid4().hex[:8]}.npy")
        with atomic_path(values) as partial, partial.open("wb") as stream:
            np.save(stream, bands.values)
        index = {
            "values": values.name,
            "intervals": intervals,
            "step": bands.step,
            "spans": bands.spans,
            "duration": bands.window.duration,
            "good": bands.window.good,
            "effects": bands.effects or "",
        }
        write_arrays(self._index, index)
        for old in self.stem.parent.glob(f"*{self.stem.name}-*"):
            if old != values:
                with suppress(OSError):
                    old.unlink()

    @property
    def _index(self) -> Path:
        return self.stem.with_suffix(".npz")


def release(bands: Bands) -> None:
    """Let go of the pages that were read of large, mapped bands. They may stay cached."""
    mapping = getattr(bands.values.base, "base", None)
    if bands.values.nbytes > _LARGE and hasattr(mapping, "madvise"):
        mapping.madvise(mmap.MADV_DONTNEED)  # type: ignore[union-attr]
