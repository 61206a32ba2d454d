"""The annual signal, differential rotation and the limb's phase, in series that have them."""

import json

import numpy as np
import pytest
import xarray as xr
from kernel_sums import predict_coefficients
from simulated_modes import table_of

import helioinv
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.limb import fit_limb
from helioinv.cross_spectra.static import static_flags
from helioinv.instrument.distortion import STEPS, mixing
from helioinv.instrument.window import Window
from helioinv.io.cache.modes import cached_modes
from helioinv.pairs import pairs_in
from helioinv.spectra.lines import select_targets
from helioinv.spectra.tables import combine_tables
from helioinv.star.builtin import builtin_model
from helioinv.synthetic.gaps import observing_window
from helioinv.synthetic.rotation import differential_rotation, distort

pytestmark = pytest.mark.filterwarnings("ignore:leakage sign. not checked")  # no two degrees adjoin


def measured(degrees, order, flows=(), s_max=4, sigma_max="0.3 uHz", **keys):
    cells, band = {"s_max": s_max, "sigma_max": sigma_max}, ("1800 uHz", "3250 uHz")
    series, table, truth = helioinv.simulate(
        degrees, flows, orders=[order], frequency=band, cadence=150, **cells, **keys
    )
    return helioinv.measure(helioinv.mode_spectra(series, table, frequency=band), **cells), truth


def test_the_mixing_is_that_of_the_diagonalised_ridge():
    modes, table = table_of([(0, l) for l in range(188, 213, 2)])
    exact = distort(modes, table, differential_rotation(modes, table))[table.index((0, 200))]
    around = cached_modes(builtin_model(), range(196, 205), cowling=True)
    options = {"degrees": [200], "frequency": (0, np.inf), "leakage": True}
    (target,) = select_targets(combine_tables([table]), around, **options)
    found = mixing(target.line.distortion, 200)
    assert np.abs(found[STEPS == 2]).max() > 0.25
    for step in (-4, -2, 0, 2, 4):
        own = exact[table.index((0, 200 + step))]
        np.testing.assert_allclose(found[step == STEPS][0], own, atol=0.005)


@pytest.mark.slow
def test_differential_rotation_is_measured_with_every_effect_on():
    b, truth = measured([140, 142], 4, s_max=5, real_sun=True, duty_cycle=0.9)
    check = json.loads(b.attrs["checks"])[-1]
    assert (check["name"], check["passed"]) == ("rotation", True)
    assert "simulation" not in check["message"]
    modes = cached_modes(builtin_model(), [140, 142])
    expected = predict_coefficients(truth[["w"]].sel(t=[0], sigma=[0]), pairs_in(b), modes)[1, 3]
    steady = b.isel(pair=1).sel(s=3, t=0, sigma=0)
    error = float(np.sqrt(steady["b_variance"] / 2)) / abs(expected.item())
    assert abs(float(steady["b"].real) / expected.item().real - 1) < 3 * error < 0.1


def test_a_table_with_the_wrong_rotation_fails_the_check():
    band = {"orders": [4], "frequency": ("1800 uHz", "3250 uHz")}
    series, table, _ = helioinv.simulate(140, cadence=150, distortion=True, **band)
    with pytest.warns(helioinv.HelioinvWarning, match="leakage sign"):
        checks = json.loads(helioinv.mode_spectra(series, table, **band).attrs["checks"])
    assert checks[-1]["passed"]
    table.a[:, 2] *= 2
    with pytest.warns(helioinv.HelioinvWarning) as caught:
        helioinv.mode_spectra(series, table, checks="warn", **band)
    assert any(str(warning.message).startswith("rotation:") for warning in caught)


def test_the_limbs_phase_is_removed_and_meridional_flow_is_not():
    cell = {"kind": "meridional", "s": 2, "amplitude": 40}
    runs = [
        measured([70, 72], 7, cell | {"amplitude": amplitude}, limb_phase=phase)[0]
        for amplitude, phase in ((40, 0.1), (40, 0.0), (-40, 0.0))
    ]
    raw = np.array([b["b"].sel(s=2, t=0, sigma=0).values[1].imag for b in runs])
    fits = [fit_limb(b) for b in runs]
    corrected = raw - [fit["steady_correction"].values[1, 2].imag for fit in fits]
    assert abs(raw[0] - raw[1]) > 0.5 * abs(raw[1] - raw[2]) / 2
    assert abs(corrected[0] - corrected[1]) < 0.1 * abs(raw[0] - raw[1])
    assert (corrected[1] - corrected[2]) / (raw[1] - raw[2]) == pytest.approx(1, abs=0.1)


def test_the_annual_signal_of_the_orbit_is_removed_with_its_spread():
    """A wobble fifteen times the orbit's, through long gaps, would fill the cells around it."""
    band = {"orders": [13], "frequency": ("2000 uHz", "3250 uHz")}
    series, table, _ = helioinv.simulate([20, 21], cadence=150, segments=4, duty_cycle=0.8, **band)
    angle = 0.5 * np.sin(2 * np.pi * np.arange(series.samples) * 150 * 31.7e-9 + 1)
    turned = {
        l: series[l] * np.exp(1j * series[l]["m"] * xr.DataArray(angle, dims="time"))
        for l in (20, 21)
    }
    wobbling = helioinv.series_from_arrays(turned, cadence=150)
    with pytest.warns(helioinv.HelioinvWarning, match="rotation: l = 21 cannot show"):
        spectra = helioinv.mode_spectra(wobbling, table, **band)
    assert (spectra.attrs["distortion"], spectra.attrs["distortion_basis"]) == (1, "assumed")
    b = helioinv.measure(spectra, s_max=1, max_degree_difference=0).sel(
        s=1, t=0, sigma=slice(0, 0.5)
    )
    assert float((abs(b["b"]) ** 2 / b["b_variance"]).where(b["flag"] == 0).mean()) < 1.6


@pytest.mark.parametrize(("days", "most"), [(72, 3), (360, 6), (2880, 10)])
def test_few_cells_are_flagged(days, most):
    good = observing_window(days * 96, 900, duty_cycle=0.92, seed=0)
    window = Window.from_samples(good, 900)
    flags = static_flags(Cells(20, 9, 0.4531, window.duration), window, leakage=True).sum(axis=1)
    assert 2 <= flags.min() <= flags.max() <= most
