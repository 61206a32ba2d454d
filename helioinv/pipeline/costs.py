"""The disk, memory and time that a study takes, from its plan and a short trial on this machine."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import fft

from helioinv.cross_spectra.azimuthal import Tables as CouplingTables
from helioinv.cross_spectra.coverage import needed_intervals, reusable_intervals
from helioinv.cross_spectra.estimator import measure_pair
from helioinv.cross_spectra.ridges import middle
from helioinv.cross_spectra.study import Family, Setting, plan_families
from helioinv.instrument.orbit import ROTATION_DAYS
from helioinv.instrument.window import Window
from helioinv.kernels.kinds import KINDS
from helioinv.mode_table import ModeTable
from helioinv.pipeline.job import Job
from helioinv.pipeline.plan import Plan
from helioinv.pipeline.stages import field_grid
from helioinv.spectra.bands import Bands, bin_spans, merge_intervals
from helioinv.spectra.dataset import DAY
from helioinv.spectra.fits import nominal_fit
from helioinv.spectra.lines import LEAK_REACH, Pair
from helioinv.spectra.transform import BandTransform, padded_length

# All constants are from the benchmarks. These are bytes of a row, as `Costs._row_bytes` takes them.
_PIECE, _STORED, _ROUNDED = (12, 20, 300), (6.5, 13, 100), (4.3, 4.7, 95)
_PROFILE_BYTES, _MIXING_BYTES = 10, 8000  # on disk, for a value of the solution and for an (s, t)
_READING, _OVERHEAD = 3.0, 1.5  # over the transforms, and over the pairs' sums and models
_TRIAL = 0.011  # seconds, on the machine whose times are given below


@dataclass(frozen=True, eq=False)
class Costs:
    """Of a planned study, whose modes are in the ``table``. Times are of one processor."""

    job: Job
    plan: Plan
    table: ModeTable

    @cached_property
    def bands(self) -> list[float]:
        """The bytes of each degree's."""
        return [
            8
            * (2 * l + 1)
            * np.diff(merge_intervals(own + reusable_intervals(self.table, l))).sum()
            / self._step
            for l, own in self.plan.intervals.items()
        ]

    @cached_property
    def rows(self) -> list[Pair]:
        """The pairs that stand for the rows of the coefficients."""
        return [self.plan.pairs[middle(row)] for family in self._families for row in family.rows]

    @property
    def pieces(self) -> float:
        """The bytes of the working files."""
        return self._row_bytes(_PIECE)

    @property
    def results(self) -> float:
        """The bytes of all results."""
        config, grid = self.job.config, field_grid(self.job.config, 1)
        whole = max(config.cells.duration / DAY / ROTATION_DAYS - 1, 1)
        snapshots = (2 + config.reconstruct.derivatives) * (1 + config.reconstruct.vtk)
        maps = snapshots * grid.time.size + 2.5 * (1 if config.synoptic.average else whole)
        return (
            self._row_bytes(_ROUNDED if config.measure.average_ridges else _STORED)
            + _PROFILE_BYTES * self._profiles
            + _MIXING_BYTES * self._mixed * self._fields
            + 4 * (self._components + 1) * maps * math.prod(grid.shape)
        )

    @property
    def memory(self) -> float:
        """The most bytes that one process takes."""
        config, part = self.job.config, self.job.config.cells.parts[0]
        series = max(self.bands) + 40 * config.data.samples
        sums = 100 * ((2 * max(self.plan.targets) + 1) * 70 / self._step + math.prod(part.shape))
        models = 2000 * part.t.size * part.s.size**2
        kernels = 6e6 * len(self.plan.pairs) ** 0.5
        inverting = kernels + 40 * min(len(self.rows) * part.sigma.size, 2e7)
        spectra = 25 * self._profiles + self._mixed * (50_000 + 9500 * self._fields**2)
        return 0.4e9 + max(series + sums + models, inverting, spectra)

    @property
    def measuring(self) -> float:
        """The seconds that `measure` takes."""
        data, multiplets = self.job.config.data, sum(map(len, self.plan.targets.values()))
        reading = _READING * self._transform * sum(l + 1 for l in self.plan.targets)
        fitting, writing = 0.022 * multiplets * (1 + data.segments / 4), 4.4e-8 * self.pieces
        return reading + _OVERHEAD * self._pair_seconds() + self._pace * (3 + fitting + writing)

    @property
    def later(self) -> float:
        """The seconds that all later stages take."""
        kernels = 1.2e-4 * len(self.plan.pairs) * self.job.config.cells.s.size
        inverting = self._fields * (4e-7 * self._row_bytes((1, 1, 0)) + kernels)
        mixing = self._mixed * (0.008 + 0.01 * self._fields**2)
        return self._pace * (15 + inverting + mixing + 6e-6 * self._profiles)

    @property
    def _fields(self) -> int:
        return len(set(self.job.config.invert.fields))

    @property
    def _step(self) -> float:
        data = self.job.config.data
        return 1e6 / (padded_length(data.samples, data.cadence_s) * data.cadence_s)

    @property
    def _components(self) -> int:
        return sum(len(KINDS[field].components) for field in set(self.job.config.invert.fields))

    @property
    def _mixed(self) -> int:
        """The (s, t) of t >= 0, if they mix."""
        return int(np.sum(self.job.config.cells.s + 1)) * (self.job.leakage is not None)

    @property
    def _profiles(self) -> float:
        """The values of the solution at t >= 0."""
        config = self.job.config
        cells = np.sum(config.cells.s + 1) * config.cells.sigma.size
        return float(cells * self._components * config.invert.radial_points)

    def _row_bytes(self, each: tuple[float, float, float]) -> float:
        """From those of a cell of a multiplet with itself, of any other cell, and of an (s, t)."""
        cells, crossed = self.job.config.cells, self.job.leakage is not None
        harmonics = np.cumsum((2 * cells.s + 1)[::-1])[::-1]
        total = 0.0
        for first, second in self.rows:
            size = (
                each[crossed and first.line != second.line] * cells.sigma.size + each[2] * crossed
            )
            total += size * harmonics[max(second.line.l - first.line.l - cells.s_min, 0)]
        return total

    @cached_property
    def _setting(self) -> Setting:
        config, targets = self.job.config, self.plan.targets.values()
        window = Window(config.cells.duration, np.ones(int(config.cells.duration / 900e-6)))
        fits = {
            k.line.key: nominal_fit(k, window.duration, 1, 1e-3) for own in targets for k in own
        }
        return Setting(fits, config.cells, window, self.job.leakage, config.measure.average_ridges)

    @cached_property
    def _families(self) -> list[Family]:
        return [family for run in plan_families(self.plan.pairs, self._setting) for family in run]

    @cached_property
    def _transform(self) -> float:
        """The seconds for one row of a series."""
        data = self.job.config.data
        size = padded_length(data.samples, data.cadence_s)
        transform, row = BandTransform(size), np.ones(data.samples, np.complex64)
        out = np.empty(size // 6, np.complex64)
        return _seconds(partial(transform.load, row), 3) + _seconds(
            partial(transform.fill, 0, out), 3
        )

    @cached_property
    def _pace(self) -> float:
        """How many times slower this machine is than the one that gave the constants."""
        values = np.ones((300, 1000), np.complex64)
        return _seconds(lambda: fft.fft(np.abs(values) @ values.real.T @ values), 30) / _TRIAL

    def _pair_seconds(self) -> float:
        """Measure a few pairs in made-up spectra, with a model of their own and again with that
        model at hand, and scale that to all pairs and all parts of the cells."""
        plan, setting, cells = self.plan, self._setting, self._setting.cells
        l = list(plan.targets)[(len(plan.targets) - 1) // 2]
        line = plan.targets[l][len(plan.targets[l]) // 2].line
        own = [pair for pair in plan.pairs if pair[0].line == line and pair[1].line.n == line.n]
        sample, bands = {_kind(pair): pair for pair in own[::-1]}, {}
        for degree, intervals in needed_intervals(sample.values(), cells).items():
            spans = bin_spans(intervals, self._step)
            values = np.ones((2 * degree + 1, np.diff(spans).sum()), np.complex64)
            bands[degree] = Bands(self._step, spans, values, setting.window)
        tables, seconds = CouplingTables(cells.parts[len(cells.parts) // 2]), {}
        for kind, pair in sample.items():
            design = setting.design(pair)
            sums = setting.sums(tables, l, pair[1].line.l, design.is_self)
            start = time.process_time()
            model = measure_pair(design, None, sums)[1]  # with what the ridges share
            shared = time.process_time() - start
            seconds[kind] = (
                _seconds(partial(measure_pair, design, bands, sums, (design, model)), 4),
                (alone := _seconds(partial(measure_pair, design, None, sums), 2))
                + max(shared - alone, 0) / len(plan.targets[l]),
            )
        references = {family.reference for family in self._families}
        total = 0.0
        for i, pair in enumerate(plan.pairs):
            each, modelled = seconds.get(_kind(pair), seconds[max(seconds)])
            total += (each + modelled * (i in references)) * (pair[0].line.l + 50) / (l + 50)
        return total * len(cells.parts)


def _seconds(work: Callable[[], object], count: int) -> float:
    """The least that it takes on one processor, in so many trials."""
    found = []
    for _ in range(count):
        start = time.process_time()
        work()
        found.append(time.process_time() - start)
    return min(found)


def _kind(pair: Pair) -> int:
    """Pairs cost alike if they are one multiplet, leak into each other, or do not."""
    return int(np.digitize(pair[1].line.l - pair[0].line.l, [1, LEAK_REACH + 1]))
