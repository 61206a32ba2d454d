"""From time series to coupling coefficients, in memory."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from helioinv.api.options import (
    Model,
    PathName,
    as_dataset,
    as_table,
    options,
    reporter,
    star,
    warn,
)
from helioinv.api.reading import as_series
from helioinv.config.sections import DataSection, MeasureSection, ModesSection
from helioinv.cross_spectra.coefficients import measure_in_memory, window_attributes
from helioinv.cross_spectra.coverage import covers, kept_intervals, needed_intervals
from helioinv.errors import InputError
from helioinv.instrument.instruments import SEGMENT_DAYS
from helioinv.instrument.leakage import Leakage
from helioinv.instrument.orbit import dates
from helioinv.io.open_leakage import leakage_label, open_leakage
from helioinv.io.results import stamp
from helioinv.limits import MAX_SIGMA_BINS, require_at_most
from helioinv.mode_table import ModeTable
from helioinv.pipeline.plan import settle
from helioinv.progress import Progress
from helioinv.spectra import dataset
from helioinv.spectra.bands import Bands, Interval
from helioinv.spectra.fits import LineFit
from helioinv.spectra.frame_check import find_orbit
from helioinv.spectra.series import Series, read_bands
from helioinv.spectra.survey import (
    Request,
    Survey,
    choose_targets,
    fit_degree,
    survey,
)
from helioinv.spectra.tables import Tables, combine_tables

TableLike = ModeTable | PathName


def mode_spectra(
    series: Series | xr.Dataset,
    table: TableLike | Sequence[TableLike],
    *,
    leakage: PathName | None = None,
    model: Model = None,
    frequency: Any = None,
    orders: Iterable[int] | str | None = None,
    aperture: str | None = None,
    cowling: bool = False,
    checks: str | None = None,
    band_width: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Transform the series, check them, and fit the line of each multiplet.

    Parameters
    ----------
    series : Series
        From `read_series`, `series_from_arrays` or `simulate`; or such series saved and loaded.
    table : ModeTable, path, or a sequence of them
        The first guess of the lines, and their splittings. A sequence has one for each segment.
    leakage : {"computed", "none"} or path, default "computed"
        The leakage matrix: from the geometry, none, or a folder of JSOC's files.
    model : path or xarray.Dataset, optional
        A stellar model, or what `eigenmodes` returns; by default the built-in model.
    frequency : pair of str or Quantity, default ("1800 uHz", "3800 uHz")
        The range of the multiplets' mean frequencies.
    orders : iterable of int or str, optional
        The radial orders to keep.
    aperture : {"hmi", "mdi_full_disc", "medium_l"}, optional
        For computed leakage; by default the instrument's.
    cowling : bool
        Whether to solve the modes without the perturbation of gravity.
    checks : {"stop", "warn"}, default "stop"
        What a failed check of the data does.
    band_width : str or Quantity, optional
        Keep at least this much of the spectrum on each side of a multiplet. The default serves
        pairs two degrees apart. `measure` reads the series again if it needs more, so this matters
        only for spectra that are saved.
    progress : bool
        Whether to draw progress bars.

    Returns
    -------
    xarray.Dataset
        Over ``multiplet``, labelled by ``multiplet_n`` and ``multiplet_l``: the table's
        ``multiplet_nu`` and ``multiplet_fwhm`` and the ``fitted_nu``, ``fitted_fwhm`` (all µHz)
        and ``fitted_asymmetry``, with errors. ``spectrum_observed`` and ``spectrum_model`` are the
        m-averaged spectra over (multiplet, offset). The complex spectra of every m are in it too,
        for `measure`.

    Warns
    -----
    HelioinvWarning
        For a failed check that does not stop the work, and for multiplets that are not found.
    """
    series, bar = as_series(series), reporter(progress)
    data = options(
        DataSection, instrument=series.instrument, leakage=leakage, aperture=aperture, checks=checks
    )
    choice = options(ModesSection, degrees=series.degrees, frequency=frequency, orders=orders)
    if choice.frequency[1] > 0.5e6 / series.cadence:
        raise InputError(
            f"a cadence of {series.cadence:g} s does not sample {choice.frequency[1]:g} uHz; "
            "lower the frequency range"
        )
    least = options(MeasureSection, max_frequency_difference=band_width or 0)
    tables, modes = _as_tables(table, series), star(model, cowling)
    label = leakage_label(data.leakage, data.aperture_name)
    matrix = open_leakage(label, series.degrees)
    targets = choose_targets(
        tables, modes.modes, **dict(choice), leakage=matrix is not None, warn=warn, progress=bar
    )
    intervals = {l: kept_intervals(targets[l], least.max_frequency_difference) for l in targets}
    spectra = _HeldSpectra(series, intervals, matrix, bar)
    with threadpool_limits(1):
        found = survey(
            spectra,
            targets,
            matrix,
            start_day=series.start_day,
            present=series._present,
            table_name=tables.mean.name,
            stop=data.checks == "stop",
            warn=warn,
        )
    kept = dataset.band_dataset({l: spectra.bands(l) for l in sorted(targets)})
    result = dataset.fit_dataset(list(found.fits.values())).assign(kept.variables)
    result["window"] = dataset.window_variable(found.window)
    result.attrs = {
        **kept.attrs,
        **modes.modes([min(targets)]).provenance,
        **window_attributes(found.window),
        **found.attrs,
        "instrument": series.instrument,
        "leakage": label,
        "cadence_s": series.cadence,
        "inputs": json.dumps({"mode_table": (tables.mean.name, tables.mean.sha256)}),
    }
    result = stamp(result, "mode_spectra")
    result.encoding["series"] = series
    return result


def measure(
    spectra: xr.Dataset | PathName,
    *,
    s_min: int | None = None,
    s_max: int | None = None,
    sigma_max: Any = None,
    max_degree_difference: int | str | None = None,
    max_frequency_difference: Any = None,
    tracking: Any = None,
    orbit: bool | None = None,
    average_ridges: bool | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Measure the B-coefficients of every pair of multiplets, as ``helioinv measure`` does.

    Parameters
    ----------
    spectra : xarray.Dataset or path
        From `mode_spectra`, or any selection of its multiplets.
    s_min, s_max : int, default 0 and 6
        The lowest and the highest degree of the perturbation, up to 300.
    sigma_max : str or Quantity, default "2 uHz"
        Its highest frequency, of either sign.
    max_degree_difference : int or "all", default 2
        Between the two multiplets of a pair. "all" takes every pair that senses some s.
    max_frequency_difference : str or Quantity, default "100 uHz"
        The same, in mean frequency.
    tracking : str or Quantity, default "453.1 nHz"
        The sidereal rate of the frame in which sigma is counted.
    orbit : bool, optional
        Whether the series hold the uneven motion of the Earth, as those of maps centred on the
        disc do. By default the data decide; where they cannot, it is False, as for JSOC's series.
    average_ridges : bool, default False
        Whether to keep only the mean of b over a few neighbouring degrees of each ridge, which
        makes a long study several times smaller. `invert` and `pair_kernels` allow for it.
    progress : bool
        Whether to draw progress bars.

    Returns
    -------
    xarray.Dataset
        ``b`` (s⁻²) and ``b_variance`` over (pair, s, t, sigma), with sigma in µHz and ``n``,
        ``l``, ``n2`` and ``l2`` along ``pair``; the correlations between pairs; and the fitted
        lines. It is what ``coefficients.nc`` holds.

    Warns
    -----
    HelioinvWarning
        If ``orbit`` contradicts the data.
    """
    chosen = options(
        MeasureSection,
        s_min=s_min,
        s_max=s_max,
        sigma_max=sigma_max,
        max_degree_difference=max_degree_difference,
        max_frequency_difference=max_frequency_difference,
        tracking=tracking,
        orbit=orbit,
        average_ridges=average_ridges,
    )
    spectra, bar = as_dataset(spectra, "spectra"), reporter(progress)
    if "band_values" not in spectra or not spectra.sizes.get("multiplet"):
        raise InputError("these are no mode spectra; give what `mode_spectra` returns")
    window, bands = dataset.window_from(spectra), dataset.bands_from(spectra)
    bins = 2 * chosen.sigma_max * window.duration
    require_at_most(bins, MAX_SIGMA_BINS, "the number of frequencies", "lower sigma_max")
    stored = {fit.target.line.key: fit for fit in dataset.fits_from(spectra, window.duration)}
    fits = {key: stored[key] for key in sorted(stored, key=lambda key: key[::-1])}
    leakage = open_leakage(spectra.attrs["leakage"], [l for _, l in fits])
    attrs = {key: value for key, value in spectra.attrs.items() if key != "bin_uHz"}
    if "orbit" not in attrs:  # spectra that were saved before they told their frame
        some, start = list(fits.values()), attrs["start_day"]
        attrs |= find_orbit(some, bands.__getitem__, start, leakage=leakage is not None)
        attrs |= dates(attrs["start_day"], attrs["duration_days"])
        attrs["tilt"] = int(any(fit.target.line.distortion for fit in some))
    setting, pairs, attrs = settle(chosen, Survey(fits, window, attrs), leakage, warn)
    for l, needed in needed_intervals(pairs, setting.cells).items():
        if not covers(bands[l].intervals, needed):
            if "series" not in spectra.encoding:
                raise InputError(
                    f"the spectra of degree {l} are too narrow for these pairs; give "
                    '`mode_spectra` a larger band_width, such as "200 uHz"'
                )
            bands[l] = read_bands(spectra.encoding["series"], l, needed)
    with threadpool_limits(1):
        result = measure_in_memory(pairs, bands, setting, bar)
    result.attrs = attrs | result.attrs
    return stamp(result, "coefficients")


@dataclass(frozen=True, eq=False)
class _HeldSpectra:
    """`Spectra` that are kept in memory and fitted in this process."""

    series: Series
    intervals: Mapping[int, Sequence[Interval]]
    leakage: Leakage | None
    progress: Progress
    _read: dict[int, Bands] = field(default_factory=dict)

    def fit(self, work: Mapping[int, Sequence[Request]], description: str) -> Iterator[LineFit]:
        for l in self.progress(work, description, len(work)) if work else ():
            yield from fit_degree(work[l], self.bands(l), self.leakage)

    def bands(self, l: int) -> Bands:
        if l not in self._read:
            self._read[l] = read_bands(self.series, l, self.intervals[l])
        return self._read[l]

    def name(self, l: int) -> str:
        return self.series._names[l]


def _as_tables(table: TableLike | Sequence[TableLike], series: Series) -> Tables:
    given = list(table) if isinstance(table, list | tuple) else [table]
    tables = [as_table(one) for one in given]
    segments = round(series.samples * series.cadence / (SEGMENT_DAYS * 86400))
    days = [-1 if one.day is None else one.day - series.start_day for one in tables]
    if len(tables) > 1 and len(set(days)) == len(days) and min(days) >= 0:
        return combine_tables([tables[i] for i in np.argsort(days)], sorted(days))
    if len(tables) not in (1, max(segments, 1)):
        raise InputError(
            f"{len(tables)} tables were given for {segments} segment(s); give one table, one for "
            "each segment, or tables whose names tell their days"
        )
    return combine_tables(tables, [SEGMENT_DAYS * i for i in range(len(tables))])
