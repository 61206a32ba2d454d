"""The FFT form of the estimator against the sum written out term by term."""

import numpy as np
import pytest
from measuring import CADENCE, Experiment

import helioinv
from helioinv.cross_spectra.azimuthal import AzimuthalSums, Tables
from helioinv.cross_spectra.sums import measure_sums
from helioinv.harmonics import wigner3j
from helioinv.spectra.transform import padded_length
from helioinv.synthetic.simulation import background_level

CELLS = [(3, 2, 0.48), (3, -3, -1.6), (2, 1, 1.13), (4, 0, 0.8), (4, 4, -0.16), (1, 1, 1.93)]


@pytest.fixture(scope="module")
def case():
    experiment = Experiment((14, 15), band=(2850, 3050), s_max=4, difference=1)
    series = experiment.simulate(0)
    bands = experiment.transform({l: rows.copy() for l, rows in series.items()})
    return experiment, series, bands, experiment.setting(bands)


def spectra(rows, size, shift=0.0):
    """phi(m, frequency + shift) for m = -l..l; a ramp in time moves it by a part of a bin."""
    l = len(rows) - 1
    every = np.vstack([(-1.0) ** np.arange(l, 0, -1)[:, None] * rows[:0:-1].conj(), rows])
    ramp = np.exp(2j * np.pi * shift * 1e-6 * CADENCE * np.arange(rows.shape[1]))
    frequency = np.arange(size) * 1e6 / (size * CADENCE)
    band = (frequency > 2700) & (frequency < 3200)
    return frequency[band], np.fft.ifft(every * ramp, size)[:, band] * size * CADENCE * 1e-6


def terms(pair, series, s, t, observed, size):
    """For each m: A, each multiplet's splitting, the frequencies and the cross-spectrum."""
    l, l2 = (target.line.l for target in pair)
    frequency, first = spectra(series[l], size)
    second = spectra(series[l2], size, observed)[1]
    for m in range(max(-l, -l2 - t), min(l, l2 - t) + 1):
        A = (-1) ** (m + t) * wigner3j(l2, s, l, -m - t, t, m)
        split = pair[0].splitting[m + l], pair[1].splitting[m + t + l2]
        yield A, split, frequency, first[m + l].conj() * second[m + t + l2]


def chosen_pairs(experiment):
    own = experiment.pairs[0]
    return own, next(p for p in experiment.pairs if p[0] is own[0] and p[1] is not own[0])


def test_the_sums_are_those_of_the_same_weights(case):
    experiment, series, bands, setting = case
    cells, size = experiment.cells, padded_length(series[14].shape[1], CADENCE)
    for pair in chosen_pairs(experiment):
        design = setting.design(pair)
        orders = AzimuthalSums(pair[0].line.l, pair[1].line.l, cells.t, Tables(cells))
        fast = sum(
            measure_sums(design, passband, bands, orders, remove_static=False).cells
            for passband in design.passbands
        )
        filters = [term.filters for passband in design.passbands for term in passband.terms]
        for s, t, sigma in CELLS:
            j = np.abs(cells.sigma - sigma).argmin()
            observed = cells.sigma[j] + t * (0.4531 - 0.0317)
            direct = bands[14].step * sum(
                A * np.sum(x(f - split[0]).conj() * y(f + observed - split[1]) * cross)
                for A, split, f, cross in terms(pair, series, s, t, observed, size)
                for x, y in filters
            )
            typical = np.sqrt(np.mean(np.abs(fast[t + 4, s]) ** 2))
            assert abs(fast[t + 4, s, j] - direct) < 0.01 * typical


def test_b_and_its_variance_are_those_of_the_textbook_estimator(case):
    """That has the whole lines and one s at a time, so the two differ by a part of their noise."""
    experiment, series, _, _ = case
    table = experiment.table
    white = background_level(experiment.settings(0), table, None, 14)
    cells, size = experiment.cells, series[14].shape[1]
    result = experiment.measure({l: rows.copy() for l, rows in series.items()})
    differences = []
    for pair in chosen_pairs(experiment):
        lines = [target.line for target in pair]
        rows = [table.index(line.key) for line in lines]
        peaks = cells.duration * 2 * table.amplitude[rows] ** 2 / (np.pi * table.fwhm[rows])
        for s, t, sigma in CELLS:
            cell = result.isel(pair=experiment.pairs.index(pair)).sel(s=s, t=t)
            cell = cell.sel(sigma=sigma, method="nearest")
            observed = float(cell["sigma"]) + t * (0.4531 - 0.0317)
            top = F = 0
            for A, split, f, cross in terms(pair, series, s, t, observed, size):
                nu = [line.nu + shift for line, shift in zip(lines, split, strict=True)]
                H = helioinv.cross_spectral_model(
                    f,
                    observed,
                    nu=nu,
                    fwhm=[line.fwhm for line in lines],
                    peak_power=peaks,
                    surface_amplitude=[line.surface for line in lines],
                )
                Q = [
                    peaks[k] / (1 + (2 * (at - nu[k]) / lines[k].fwhm) ** 2)
                    + cells.duration * white
                    for k, at in enumerate((f, f + observed))
                ]
                top += A * np.sum(H.conj() * cross / (Q[0] * Q[1]))
                F += A**2 * np.sum(np.abs(H) ** 2 / (Q[0] * Q[1]))
            assert 0.97 < float(cell["b_variance"]) * F < 1.2
            differences.append(abs(complex(cell["b"]) - top / F) ** 2 * F)
    assert np.mean(differences) < 0.2  # independent estimates would give 2
