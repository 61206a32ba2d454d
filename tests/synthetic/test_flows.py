import numpy as np
import pytest
from kernel_sums import predict_coefficients
from pydantic import ValidationError
from scipy.integrate import cumulative_trapezoid
from scipy.special import sph_harm_y
from simulated_modes import DAY, eigenmodes

from helioinv.config.simulation import FlowSection
from helioinv.errors import InputError
from helioinv.kernels import flow as kernels
from helioinv.kernels.all_orders import measured_kernels
from helioinv.kernels.sound_speed import sound_speed_kernel
from helioinv.synthetic.flows import harmonic
from helioinv.synthetic.profiles import RadialProfile, radial_functions
from helioinv.synthetic.truth import truth_dataset

T, TRACKING = 72 * DAY, 0.4531
SIGMA = np.arange(-6, 7) * 1e6 / T
PROFILES = [
    RadialProfile(),
    RadialProfile(0.99, 0.01),
    RadialProfile(0.8, 0.3),
    RadialProfile(0.93, 0.03, layered=True),
]


def terms(**keys):
    return FlowSection(**keys).to_terms(duration=T, tracking=TRACKING)


def truth(flows, s_max=5):
    return truth_dataset(flows, eigenmodes([60]), s_max=s_max, sigma=SIGMA, duration=T)


def pattern(flows, theta, phi, time):
    return sum(
        sph_harm_y(term.s, term.t, theta, phi)
        * (np.exp(-2e-6j * np.pi * np.multiply.outer(time, term.sigma)) @ term.amplitude)
        for term in flows
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"s": 3, "t": -1, "sigma": "0.3 uHz", "phase": 40},
        {"s": 2, "field": "sound_speed", "sigma": "0.5 uHz", "phase": 10},
        {"s": 0, "field": "sound_speed", "phase": 60},
        {"kind": "Checkerboard", "s": 5, "field": "poloidal"},
        {"kind": "rossby", "s": 5, "phase": 90},
        {"kind": "meridional", "s": 2},
        {"kind": "convection", "s": 4, "sigma": "0.5 uHz"},
    ],
)
def test_every_kind_is_real_and_so_is_its_truth(keys):
    flows = terms(amplitude=2, **keys)
    values = pattern(flows, 1.1, 0.7, np.linspace(0, T, 7))
    assert abs(values.imag).max() < 1e-12 < abs(values.real).max()
    dataset = truth(flows)
    assert any(dataset[x].any() for x in "wuvc")
    for x in "wuvc":
        mirrored = (-1.0) ** dataset.t.values[:, None, None] * dataset[x].values[:, ::-1, ::-1]
        np.testing.assert_allclose(dataset[x], mirrored.conj(), atol=1e-5)


def test_a_harmonic_fills_the_nearest_bin_with_its_amplitude_and_phase():
    w = truth(terms(s=3, t=2, sigma="0.3 uHz", amplitude=4, phase=90, centre=0.9)).w
    assert np.count_nonzero(abs(w).max("r")) == 2
    assert w.sel(s=3, t=2, sigma=SIGMA[8]).interp(r=0.9) == pytest.approx(4j, rel=2e-3)


def test_a_steady_zonal_term_is_not_doubled():
    w = truth(terms(s=3, amplitude=4)).w
    assert abs(w).max() == pytest.approx(4, rel=2e-3)


def test_a_rossby_mode_drifts_backwards_and_its_truth_is_its_fourier_series():
    flows = terms(kind="rossby", s=5, amplitude=1, centre=1.0)
    drift = -2 * TRACKING / (5 * 6) * 2e-6 * np.pi * 1e6
    assert pattern(flows, 1.5, 0.2 + drift, 1e6) == pytest.approx(pattern(flows, 1.5, 0.2, 0.0))
    time = (np.arange(2000) + 0.5) * T / 2000
    series = np.exp(2e-6j * np.pi * np.outer(SIGMA + 2 * TRACKING / 6, time)).mean(axis=1)
    np.testing.assert_allclose(truth(flows).w.sel(s=5, t=5, r=1), series, atol=1e-5)


def test_meridional_flow_is_poleward_at_the_surface():
    v = truth(terms(kind="meridional", s=2, amplitude=10)).v.sel(s=2, t=0, sigma=0, r=1)
    slope = sph_harm_y(2, 0, np.pi / 4, 0.0, diff_n=1)[1][0]
    assert (v * slope).real < -1  # towards lower colatitude, in the north


def test_convection_has_the_stated_rms_and_its_own_seed():
    keys = {"kind": "convection", "s": 20, "sigma": "1 uHz", "amplitude": 3}
    flows = terms(**keys)
    assert len(flows) == 21**2 - 1
    power = np.array([np.sum(abs(term.amplitude) ** 2) for term in flows])
    assert power.mean() == pytest.approx(9, rel=0.06)
    assert np.mean(power[[term.t == 0 for term in flows]]) == pytest.approx(9, rel=0.3)
    assert np.array_equal(flows[0].amplitude, terms(**keys)[0].amplitude)
    assert not np.allclose(flows[0].amplitude, terms(**keys, seed=1)[0].amplitude)


@pytest.mark.parametrize("profile", PROFILES)
def test_poloidal_flow_conserves_mass_and_peaks_at_its_amplitude(profile):
    modes, s = eigenmodes([60]), 4
    r = np.linspace(0.5, 1, 100_001)
    u, v = radial_functions("poloidal", s, profile, modes, r).values()
    rho = np.exp(np.interp(r, modes.r, np.log(modes.rho)))
    flux = r**2 * rho * u
    inflow = cumulative_trapezoid(s * (s + 1) * rho * v * r, r, initial=0)
    np.testing.assert_allclose(flux - flux[0], inflow, atol=2e-3 * abs(flux).max())
    assert u[-1] == 0
    assert max(abs(u).max(), abs(v).max()) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize(
    ("field", "s"), [("toroidal", 3), ("poloidal", 2), ("poloidal", 8), ("sound_speed", 2)]
)
def test_the_truths_grid_gives_the_injected_coefficients_to_half_a_percent(field, s, profile):
    modes = eigenmodes([60, 62, 150, 152])
    pairs = [((n, l), (n, l + 2)) for n, l in [(2, 60), (6, 60), (11, 60), (0, 150), (4, 150)]]
    flows = harmonic(field, s, 0, amplitude=1, profile=profile)
    dataset = truth_dataset(flows, modes, s_max=s, sigma=np.zeros(1), duration=T)
    predicted = predict_coefficients(dataset, pairs, modes)[:, s, s, 0]
    kernel = {
        "w": kernels.toroidal_kernel,
        "u": lambda *args: 1j * kernels.anelastic_radial_kernel(*args),
        "v": lambda *args: 1j * kernels.anelastic_horizontal_kernel(*args),
        "c": sound_speed_kernel,
    }
    shapes = radial_functions(field, s, profile, modes, modes.r)
    injected = sum(
        np.array(list(measured_kernels(kernel[x], modes, pairs, s))) @ (modes.weights * f)
        for x, f in shapes.items()
    )
    np.testing.assert_allclose(predicted, injected, rtol=0.005)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"s": 2, "t": 3}, "no harmonic s = 2, t = 3"),
        ({"s": 0}, "start from s = 1"),
        ({"kind": "rossby", "s": 5, "t": 1}, "takes no t"),
        ({"kind": "meridional", "s": 2, "field": "toroidal"}, "takes no field"),
        ({"kind": "convection", "s": 2, "sigma": "-1 uHz"}, "make it positive"),
        ({"s": 2, "sigma": 1}, "unit"),
        ({"s": 2, "center": 0.9}, "center"),
        ({"s": 2, "width": 0}, "width"),
    ],
)
def test_impossible_flows_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        FlowSection(amplitude=1, **keys)


@pytest.mark.parametrize("arguments", [("radial", 2, 0), ("toroidal", 2, 3), ("poloidal", 0, 0)])
def test_impossible_terms_are_refused(arguments):
    with pytest.raises(InputError):
        harmonic(*arguments, amplitude=1, profile=RadialProfile())
