"""The steps of a measurement, for a degree or a run of them. Each skips what is on disk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.estimator import PairNoise
from helioinv.cross_spectra.ridges import Row
from helioinv.cross_spectra.study import Family, Setting, link_run, measure_families
from helioinv.errors import OutputError
from helioinv.instrument.leakage import Leakage
from helioinv.io.cache import pieces
from helioinv.io.cache.bands import BandFile, release
from helioinv.spectra.bands import Interval
from helioinv.spectra.lines import Pair
from helioinv.spectra.series import Series, read_bands
from helioinv.spectra.survey import Request, fit_degree

T = TypeVar("T")


def required(piece: T | None, path: Path) -> T:
    """A piece that an earlier step has written."""
    if piece is None:
        raise OutputError(
            f"{path}: is gone or damaged; repeat the command, and on a cluster make sure that all "
            "machines share the output and cache folders"
        )
    return piece


@dataclass(frozen=True, eq=False)
class FitTask:
    """Read a degree's series into bands, unless ``series`` is None, and fit some multiplets."""

    requests: Sequence[Request]
    series: Series | None
    intervals: Sequence[Interval]
    leakage: Leakage | None
    bands: BandFile
    piece: Path

    def __call__(self) -> None:
        if self.series is None:
            bands = required(self.bands.read(), self.bands.stem)
        else:
            bands = read_bands(self.series, self.requests[0][0].line.l, self.intervals)
            self.bands.write(bands, self.intervals)
        if pieces.read_fits(self.piece) is None:
            pieces.write_fits(self.piece, fit_degree(self.requests, bands, self.leakage))


@dataclass(frozen=True, eq=False)
class PairTask:
    """Measure some families of ``pairs`` in a ``part`` of the cells, each row into its piece."""

    families: Sequence[Family]
    pairs: Mapping[int, Pair]
    pieces: Mapping[Row, Path]
    bands: Mapping[int, BandFile]
    setting: Setting
    part: Cells

    def __call__(self) -> None:
        undone = [
            Family(reference, left)
            for reference, rows in self.families
            if (left := [row for row in rows if pieces.read_noise(self.pieces[row]) is None])
        ]
        bands = {l: required(file.read(), file.stem) for l, file in self.bands.items()}
        for row, found in measure_families(self.pairs, undone, bands, self.setting, self.part):
            pieces.write_measurement(self.pieces[row], found)
            for own in bands.values():
                release(own)


@dataclass(frozen=True, eq=False)
class LinkTask:
    """Find the correlations among the pairs that contain a multiplet of a ``run`` of degrees.

    ``sources`` has the piece of each pair's row, and its place in that row. The links count the
    pairs in that order.
    """

    run: Sequence[int]
    pairs: Mapping[int, Pair]
    sources: Sequence[tuple[Path, int]]
    setting: Setting
    part: Cells
    piece: Path

    def __call__(self) -> None:
        def noise_of(i: int) -> PairNoise:
            path, member = self.sources[i]
            return required(pieces.read_noise(path), path)[member]

        pairs = dict(enumerate(self.pairs.values()))
        pieces.write_links(self.piece, link_run(self.run, pairs, noise_of, self.setting, self.part))
