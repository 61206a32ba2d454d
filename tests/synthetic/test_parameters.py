from dataclasses import replace

import numpy as np
import pytest
from simulated_modes import DAY, eigenmodes

from helioinv.errors import InputError
from helioinv.io.mode_tables import read_mode_table
from helioinv.synthetic.gaps import observing_window
from helioinv.synthetic.parameters import reference_peak, simulation_table

BAND = (1800.0, 3800.0)


@pytest.fixture(scope="module")
def hmi(reference_data):
    return read_mode_table(reference_data / "hmi/hmi.6544.36.gz")


def test_smooth_laws_resemble_a_table_that_they_were_not_fitted_to(hmi):
    degrees = [20, 60, 150]
    table = simulation_table(eigenmodes(degrees), degrees, BAND)
    table = table.select(np.array([k in hmi for k in zip(table.n, table.l, strict=True)]))
    real = hmi.select(np.array([hmi.index(k) for k in zip(table.n, table.l, strict=True)]))
    assert len(table) > 20
    for name in ("fwhm", "amplitude"):
        assert np.median(abs(np.log(getattr(table, name) / getattr(real, name)))) < 0.15
    assert np.median(abs(table.a - real.a)[:, [0, 2, 4]], axis=0).max() < 1.5


def test_ridges_are_followed_out_of_the_band_for_their_leaks():
    modes = eigenmodes(range(18, 23))
    nu = modes.nu[modes.index((6, 20))]
    table = simulation_table(modes, [20], (nu - 1, nu + 1), neighbours=2)
    assert list(table.l[table.n == 6]) == [18, 19, 20, 21, 22]
    assert len(simulation_table(modes, [20], (nu - 1, nu + 1))) == 1
    with pytest.raises(InputError, match="widen the range"):
        simulation_table(modes, [20], (nu + 1, nu + 2))


def test_a_real_tables_values_are_kept_and_its_holes_filled(hmi):
    modes, k = eigenmodes(range(18, 23)), (12, 20)
    holed = hmi.select(np.arange(len(hmi)) != hmi.index(k))
    table = simulation_table(modes, [20], BAND, neighbours=2, observed=holed)
    i, j = table.index((12, 21)), hmi.index((12, 21))
    for name in ("nu", "fwhm", "amplitude", "a"):
        np.testing.assert_allclose(getattr(table, name)[i], getattr(hmi, name)[j], rtol=1e-12)
    i, j = table.index(k), hmi.index(k)
    assert table.nu[i] == pytest.approx(hmi.nu[j], abs=0.3)
    assert table.fwhm[i] == pytest.approx(hmi.fwhm[j], rel=0.25)
    assert table.a[i, 0] == pytest.approx(hmi.a[j, 0], abs=10)


def test_the_background_follows_the_tables_unit(hmi):
    scaled = replace(hmi, amplitude=1e3 * hmi.amplitude)
    assert reference_peak(scaled) == pytest.approx(1e6 * reference_peak(hmi))
    near = (abs(hmi.nu - 3000) < 100) & (abs(hmi.l - 100) < 10)
    peak = np.median(2 * hmi.amplitude[near] ** 2 / (np.pi * hmi.fwhm[near]))
    assert reference_peak(hmi) == pytest.approx(peak, rel=0.3)


@pytest.mark.parametrize("duty_cycle", [0.05, 0.6, 0.9, 0.999, 1.0])
@pytest.mark.parametrize(("samples", "cadence"), [(138240, 45.0), (1728, 3600.0), (7, 45.0)])
def test_a_window_has_its_duty_cycle_to_the_sample(samples, cadence, duty_cycle):
    window = observing_window(samples, cadence, duty_cycle=duty_cycle, seed=1)
    assert abs(window.sum() - duty_cycle * samples) <= 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_window_has_long_short_and_daily_gaps(seed):
    window = observing_window(138240, 45.0, duty_cycle=0.9, seed=seed)
    edges = np.flatnonzero(np.diff(np.r_[True, window, True]))
    lengths = 45.0 * (edges[1::2] - edges[::2])
    assert lengths.max() >= DAY
    assert np.sum(lengths < 1800) > 100
    lost_by_time_of_day = (~window).reshape(72, -1).sum(axis=0)
    assert lost_by_time_of_day.max() >= 24 > 2 * np.median(lost_by_time_of_day)
