"""What years of data leave of the static signal: it is removed, or its cells are flagged."""

from dataclasses import replace

import numpy as np
import pytest

from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.static import StaticSignal, long_size, static_flags
from helioinv.instrument.window import Window

YEAR = 31.558  # Ms
DEGREES = [160] * 1000


def left_of(signal, series, observed):
    """The residue in cells at these frequencies, through the removal that the estimator uses."""
    time, good = signal.time, signal.envelope.good
    products = (series(time) * good).astype(np.complex64)[None, None]
    signal.remove(products, time, np.zeros(1))
    return np.abs(np.exp(2j * np.pi * np.outer(observed, time)) @ products[0, 0]) / good.sum()


@pytest.mark.parametrize("years", [2, 8])
@pytest.mark.parametrize("phase", [0, 1.3, 4])
def test_a_solar_cycle_leaves_under_half_an_error_outside_the_flags(years, phase):
    """The cycle is 10.4 years long and uneven, and the seasons have any phase."""

    def series(time):
        cycle = np.cos(2 * np.pi * time / YEAR / 10.4 + phase)
        seasons = sum(
            x * np.exp(2j * np.pi * k * time / YEAR + 1j * k * phase)
            for k, x in enumerate((9, 2, 0.25, 0.015, 0.006))
        )
        return np.sqrt(len(DEGREES) * years) * seasons * (1 + 0.07 * cycle + 0.02 * cycle**2)

    window = Window(years * YEAR, np.random.default_rng(0).uniform(0.8, 1, 4000))
    cells = Cells(
        0, 0.4, 0.4531, window.duration, tilt=True, size=long_size(DEGREES, window.duration)
    )
    flags = static_flags(cells, window, DEGREES, leakage=True)[0]
    assert flags.sum() <= 7 * years + 2
    assert left_of(StaticSignal(window, True, cells.size), series, cells.sigma)[~flags].max() < 0.5
    seasons_alone = static_flags(replace(cells, size=0), window, leakage=True)[0]
    assert left_of(StaticSignal(window, True), series, cells.sigma)[~seasons_alone].max() > 1


def test_a_larger_study_flags_more():
    window = Window(YEAR, np.ones(1000))
    cells = Cells(2, 1.5, 0.4531, YEAR, tilt=True)
    none, few, many = (
        static_flags(cells, window, x, leakage=True).sum() for x in ([], [80] * 30, DEGREES)
    )
    assert none == few < many
    assert long_size(DEGREES, YEAR) == 0
