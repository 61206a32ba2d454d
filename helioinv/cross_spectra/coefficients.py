"""Measurements as labelled datasets, in the layout of ``coefficients.nc``."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import xarray as xr

from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.estimator import Measurement, PairNoise, joined
from helioinv.cross_spectra.links import Link
from helioinv.cross_spectra.model import ANGULAR_SQUARED
from helioinv.cross_spectra.phase_patterns import PATTERNS
from helioinv.cross_spectra.response import differences
from helioinv.cross_spectra.ridges import Row, RowLinks, middle
from helioinv.cross_spectra.static import static_flags
from helioinv.cross_spectra.study import (
    Setting,
    joined_links,
    link_run,
    link_runs,
    measure_pairs,
    plan_families,
)
from helioinv.instrument.window import Window
from helioinv.kernels.neighbours import SHARE_DIMS, SHARES
from helioinv.pairs import LABELS, with_named_links
from helioinv.pieces import Collector, Sink
from helioinv.progress import Progress, silent
from helioinv.spectra.bands import Bands
from helioinv.spectra.dataset import DAY, fit_dataset, variable, window_variable
from helioinv.spectra.lines import Pair

_CELL = ("pair", "s", "t", "sigma")
_CELLS_AT_ONCE = 500_000  # gathered for one write
# The binary digits that are kept of each value's size; for b, of its error.
_BITS = {"b": 9, "b_variance": 10, "poloidal_response": 11, SHARES: 12, "link_correlation": 10}
_OF_A_PAIR = {
    "noise_ratio": "empirical over stated variance",
    "noise_rescale": "observed over fitted power in the wings, a factor of b_variance",
    "response_error": "relative error of the scale of b, from the fit of the lines",
}


def measure_in_memory(
    pairs: Sequence[Pair],
    bands: Mapping[int, Bands] | None,
    setting: Setting,
    progress: Progress = silent,
) -> xr.Dataset:
    """Measure and link some pairs in this process. Without ``bands``, b is zero."""
    found: dict[Row, list[Measurement]] = defaultdict(list)
    links, out = [], Collector()
    rows = sorted(
        (x for run in plan_families(pairs, setting) for _, own in run for x in own), key=middle
    )
    runs, parts = link_runs(pairs, setting), setting.cells.parts
    for part in progress(parts, "Orders t", len(parts)) if len(parts) > 1 else parts:
        noise: dict[int, PairNoise] = {}
        bar = silent if len(parts) > 1 else progress
        for row, own in bar(measure_pairs(pairs, bands, setting, part), "Measuring", len(rows)):
            noise |= zip(row, own.noise, strict=True)
            found[row].append(replace(own, noise=()))
        links.append(
            [
                link
                for run, own in bar(runs, "Correlating errors", len(runs))
                for link in link_run(
                    run, {i: pairs[i] for i in own}, noise.__getitem__, setting, part
                )
            ]
        )
    assemble(out, pairs, rows, found.pop, links, setting)
    return out.dataset()


def assemble(
    out: Sink,
    pairs: Sequence[Pair],
    rows: Sequence[Row],
    measurements_of: Callable[[Row], Sequence[Measurement]],
    links: Sequence[Iterable[Link]],
    setting: Setting,
    progress: Progress = silent,
) -> None:
    """Put the rows, a few at a time, then their links, the fits and the window into a result.

    The measurements of a row, and the links, are those of each of the `Cells.parts`. Rows and
    links count the pairs as ``pairs`` does.
    """
    cells, leakage = setting.cells, setting.leakage is not None
    apart = max(second.line.l - first.line.l for first, second in pairs)
    response = leakage and any(first.line != second.line for first, second in pairs)
    count, width = differences(apart, cells) * leakage, max(map(len, rows))
    linked = RowLinks(rows, joined_links(links, cells))
    step = max(1, _CELLS_AT_ONCE // int(np.prod(cells.shape)))
    starts = range(0, len(rows), step)
    for start in progress(starts, "Writing coefficients", len(starts)):
        some = rows[start : start + step]
        measured = [
            linked.correlated(i, joined(measurements_of(row), cells))
            for i, row in enumerate(some, start)
        ]
        named = [pairs[middle(row)] for row in some]
        piece = pair_dataset(named, measured, cells, count, response=response)
        if setting.average:
            degrees = [[pairs[i][0].line.l for i in row] for row in some]
            piece = _rounded(piece).assign(_members(degrees, measured, width))
        out.append(piece, "pair")
    labels, every = xr.Dataset(_labels([pairs[middle(row)] for row in rows])), iter(linked)
    while some_links := list(
        islice(every, max(1, _CELLS_AT_ONCE // (cells.s.size * cells.t.size)))
    ):
        piece = with_named_links(labels.assign(link_dataset(some_links).variables)).drop_dims(
            "pair"
        )
        out.append(_rounded(piece) if setting.average else piece, "link")
    out.add(fit_dataset(list(setting.fits.values())))
    out.add(window_dataset(setting))


def pair_dataset(
    pairs: Sequence[Pair],
    measurements: Sequence[Measurement],
    cells: Cells,
    count: int,
    *,
    response: bool,
) -> xr.Dataset:
    """The coefficients of some pairs, with the shares of ``count`` differences of degree and, if
    ``response`` is set, what poloidal flow needs."""
    variables = {
        "b": variable(_CELL, [m.b for m in measurements], "s-2", "coupling coefficient"),
        "b_variance": variable(
            _CELL, [m.variance for m in measurements], "s-4", "expected squared error of b"
        ),
    }
    for name, title in _OF_A_PAIR.items():
        variables[name] = variable("pair", [getattr(m, name) for m in measurements], "1", title)
    if count:
        shares = np.zeros((len(pairs), 2, *cells.shape[:2], count), np.float32)
        for row, m in zip(shares, measurements, strict=True):
            row[..., : m.shares.shape[-1]] = np.moveaxis(m.shares, 2, 0)
        about = "share in a pair's kernel of the lines of its ridge that are so many degrees apart"
        variables[SHARES] = variable(SHARE_DIMS, shares, "1", about)
    if response:
        variables["poloidal_response"] = variable(
            _CELL,
            [m.poloidal_response for m in measurements],
            "1",
            "factor on the poloidal kernel that leakage causes",
        )
        variables |= _pattern_variables(pairs, measurements)
    coords = {
        "s": variable("s", cells.s, "1", "degree of the perturbation"),
        "t": variable("t", cells.t, "1", "order of the perturbation"),
        "sigma": variable("sigma", cells.sigma, "uHz", "frequency in the tracked frame"),
    }
    return xr.Dataset(variables, coords | _labels(pairs))


def _members(
    degrees: Sequence[Sequence[int]], measurements: Sequence[Measurement], width: int
) -> dict[str, xr.Variable]:
    l, weights = np.zeros((len(degrees), width), np.int32), np.zeros((len(degrees), width))
    for i, (own, m) in enumerate(zip(degrees, measurements, strict=True)):
        l[i, : len(own)], weights[i, : len(own)] = own, m.weights
    dims = "pair", "member"
    return {
        "member_l": variable(dims, l, "1", "l of each pair in the mean along the ridge"),
        "member_weight": variable(dims, weights, "1", "its weight; 0 where there is none"),
    }


def _rounded(piece: xr.Dataset) -> xr.Dataset:
    """Without the digits that lie far below the errors, which would not compress."""
    for name in _BITS.keys() & piece.variables.keys():
        values = piece[name].values
        size = np.sqrt(piece["b_variance"].values) if name == "b" else np.abs(values)
        step = np.ldexp(np.float32(1), (np.frexp(size)[1] - _BITS[name]).clip(-100))
        piece[name] = piece[name].copy(data=np.round(values / step) * step + 0)  # no -0
    return piece


def _pattern_variables(
    pairs: Sequence[Pair], measurements: Sequence[Measurement]
) -> dict[str, xr.Variable]:
    normal = [m.pattern_sums.normal for m in measurements]
    response = [ANGULAR_SQUARED * m.pattern_sums.response for m in measurements]
    about = f"normal equations of {', '.join(PATTERNS)} and meridional flow; the data last"
    return {
        "screen_normal": variable(("pair", "term", "term2"), normal, "1", about),
        "screen_response": variable(
            ("pair", "s", "screen"), response, "s-2", "steady b for a radian of each phase pattern"
        ),
        "screen_nu": variable("pair", [k.line.nu for k, _ in pairs], "uHz", "first frequency"),
    }


def _labels(pairs: Sequence[Pair]) -> dict[str, xr.Variable]:
    columns = np.array([(*first.line.key, *second.line.key) for first, second in pairs], np.int32).T
    return {
        name: variable("pair", values, "1", title)
        for (name, title), values in zip(LABELS.items(), columns, strict=True)
    }


def link_dataset(links: Sequence[Link]) -> xr.Dataset:
    """The correlations between the errors of pairs; empty if there are none."""
    if not links:
        return xr.Dataset()
    first, second, reverse = np.array([(k.first, k.second, k.reversed) for k in links], np.int32).T
    return xr.Dataset(
        {
            "link_first": variable("link", first, "1", "index of the first pair"),
            "link_second": variable("link", second, "1", "index of the second pair"),
            "link_reversed": variable("link", reverse, "1", "1 if the second is taken in reverse"),
            "link_correlation": variable(
                ("link", "s", "t"), [k.correlation for k in links], "1", "correlation of the errors"
            ),
        }
    )


def window_dataset(setting: Setting) -> xr.Dataset:
    """The window, the cells that the static signal spoils through it, and the frame."""
    cells, window, degrees = setting.cells, setting.window, [l for _, l in setting.fits]
    flags = static_flags(cells, window, degrees, leakage=setting.leakage is not None).astype(
        np.int8
    )
    about = "1 where the static signal spoils a cell"
    return xr.Dataset(
        {"flag": variable(("t", "sigma"), flags, "1", about), "window": window_variable(window)},
        attrs={
            "tracking_nHz": 1e3 * cells.tracking,
            "static_size": cells.size,
            "s_min": cells.s_min,
            **window_attributes(window),
        },
    )


def window_attributes(window: Window) -> dict[str, float]:
    """The length of the series, and the share of it that holds data."""
    length = {"duration_days": window.duration / DAY, "duration_Ms": window.duration}
    return length | {"duty_cycle": window.duty_cycle}
