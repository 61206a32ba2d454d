"""Calibration: the series of a measurement, measured again with a known signal of each sign."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import xarray as xr

from helioinv.analysis.calibration import Injection, calibration_dataset, recovered
from helioinv.arrays import Array
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.coverage import needed_intervals
from helioinv.cross_spectra.study import Setting, measure_pairs
from helioinv.errors import ConfigError
from helioinv.instrument.leakage import Leakage
from helioinv.inversion.cells import provenance
from helioinv.io.cache.arrays import read_arrays, write_arrays
from helioinv.io.open_leakage import open_leakage
from helioinv.io.results import load, stamp, write_result
from helioinv.pipeline.driver import run_job
from helioinv.pipeline.job import Job
from helioinv.pipeline.keys import result_key
from helioinv.pipeline.tasks import required
from helioinv.pipeline.workers import open_workers, run_tasks
from helioinv.spectra.dataset import fits_from
from helioinv.spectra.fits import ridge_trends
from helioinv.spectra.series import Series, read_bands
from helioinv.spectra.survey import Request, Warn, fit_degree

_MOST_S = 30  # the known signals have s = 0 and 1, which higher s hardly touch
_FAST = 0.35e6  # µHz times the cadence in seconds


@dataclass(frozen=True, eq=False)
class Trial:
    """Fit and measure the multiplets of one degree, each with itself, as `measure` does."""

    series: Series
    l: int
    requests: Sequence[Request]
    injection: Injection
    cells: Cells
    leakage: Leakage | None

    def __call__(self) -> list[tuple[complex, float, float]]:
        pairs, runs = [(k, k) for k, _ in self.requests], []
        for sign in (1, -1):
            series = replace(self.injection, sign=sign).into(self.series)
            bands = read_bands(series, self.l, needed_intervals(pairs, self.cells)[self.l])
            fits = {x.target.line.key: x for x in fit_degree(self.requests, bands, self.leakage)}
            setting = Setting(fits, self.cells, bands.window, self.leakage)
            runs.append(dict(measure_pairs(pairs, {self.l: bands}, setting, self.cells)))
        return [
            recovered(self.injection, k.line, [run[i,] for run in runs], self.cells)
            for i, (k, _) in enumerate(pairs)
        ]


def calibration(
    coefficients: xr.Dataset,
    series_of: Callable[[int], Series],
    signal: str,
    sigma: float | None,
    run: Callable[[Sequence[Trial]], Iterable[Iterable[Sequence[complex] | Array]]],
    warn: Warn,
) -> xr.Dataset:
    """Calibrate the multiplets of some coefficients. ``run`` gives the result of each trial."""
    cells = Cells.of(coefficients)
    cells = replace(cells, s_min=0, s_max=min(cells.s_max, _MOST_S))
    injection = Injection.choose(signal, sigma, cells)
    fits = {fit.target.line.key: fit for fit in fits_from(coefficients, cells.duration)}
    fastest = max(fit.target.line.nu for fit in fits.values())
    if signal == "stretch" and fastest > _FAST / coefficients.attrs["cadence_s"]:
        warn(
            "the modes are close to the Nyquist frequency, where gaps take a few percent from a "
            "stretch as it is put in; use the zonal signal"
        )
    if not (degrees := sorted({l for _, l in fits if l >= injection.s})):
        raise ConfigError("modes of degree 0 do not feel a zonal flow; use a stretch")
    leakage, trends = open_leakage(coefficients.attrs["leakage"], degrees), ridge_trends(fits)
    trials = []
    for l in degrees:
        requests = [(fit.target, trends.get(key)) for key, fit in fits.items() if key[1] == l]
        trials.append(Trial(series_of(l), l, requests, injection, cells, leakage))
    result = calibration_dataset(
        injection,
        [target.line for trial in trials for target, _ in trial.requests],
        [(x, error.real, variance.real) for rows in run(trials) for x, error, variance in rows],
    )
    return stamp(result.assign_attrs(provenance(coefficients)), "calibration")


def run_calibration(job: Job, signal: str, sigma: float | None) -> xr.Dataset:
    """Measure the series as they are, then calibrate; write and return ``calibration.nc``."""
    Injection.choose(signal, sigma, job.config.measure.cells(1e3))  # refuse a mistake early
    run_job(job, "measure")

    def series_of(l: int) -> Series:
        return job.series.open([l], lambda message: None)

    with load(job.out / "coefficients.nc", "coefficients") as coefficients:
        key = coefficients.attrs["key"]
        run = partial(_in_pieces, job, key)
        result = calibration(coefficients, series_of, signal, sigma, run, job.messages.warn)
    result.attrs |= job.record(key)
    write_result(job.out / "calibration.nc", result, "calibration")
    return result


def _in_pieces(job: Job, key: str, trials: Sequence[Trial]) -> list[Array]:
    """Let the workers run the trials that are not on disk yet."""
    folder = job.work / "calibration"
    pieces = {folder / f"{result_key(key, x.injection, x.l)}.npz": x for x in trials}
    tasks = [partial(_keep, x, piece) for piece, x in pieces.items() if not read_arrays(piece)]
    with open_workers(job.config.compute, len(tasks)) as runner:
        run_tasks(runner, tasks, "Calibrating", job.messages.progress)
    return [required(read_arrays(piece).get("found"), piece) for piece in pieces]


def _keep(trial: Trial, piece: Path) -> None:
    write_arrays(piece, {"found": trial()})
