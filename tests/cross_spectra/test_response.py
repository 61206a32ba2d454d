"""Parts of the response that an injected flow shows too faintly, against direct calculations."""

from dataclasses import replace

import numpy as np
import pytest
from kernel_sums import predict_coefficients
from measuring import DAY, Experiment, flow

import helioinv
from helioinv.cross_spectra.azimuthal import AzimuthalSums, Tables
from helioinv.cross_spectra.expectation import expected_sums
from helioinv.cross_spectra.filters import design_pair
from helioinv.cross_spectra.gaps import gap_effect
from helioinv.cross_spectra.response import SourceResponses, _coherence, neighbour_shares
from helioinv.instrument.window import Window
from helioinv.kernels.kinds import KINDS
from helioinv.spectra.fits import nominal_fit


@pytest.mark.parametrize(("kind", "name", "s"), [("toroidal", "w", 3), ("poloidal", "u", 4)])
def test_leaks_couple_as_their_own_kernels_say(kind, name, s):
    """A pair's kernel takes its neighbours by difference of degree; here each has its own."""
    flows = flow(kind, s, 0, 1, 0)
    experiment = Experiment((40, 42), band=(2900, 3100), difference=2, leakage=True, flows=flows)
    pair = next(p for p in experiment.pairs if p[0].line.l != p[1].line.l)
    window = Window(experiment.cells.duration, np.ones(1000))
    fits = tuple(nominal_fit(k, window.duration, 1, 1e-3) for k in pair)
    design = design_pair(fits, experiment.cells, window, experiment.instrument)
    gaps = [gap_effect(design, passband) for passband in design.passbands]
    azimuthal, sigma = (
        AzimuthalSums(40, 42, np.arange(-5, 6), Tables(experiment.cells)),
        np.array([0.5]),
    )
    inverse, variance, gains = expected_sums(
        design, gaps, [g.variance for g in gaps], azimuthal, sigma
    )

    truth = experiment.truth()[[name]].sel(sigma=[0])

    def b(degrees, shares=None):
        keys = [tuple((pair[0].line.n, l) for l in degrees)]
        return predict_coefficients(truth, keys, experiment.modes, shares).sum()

    t = 5  # the place of t = 0
    i, block = next(
        (i, x) for i, x in enumerate(azimuthal.blocks) if s in range(6)[x.s] and t in range(11)[x.t]
    )
    place = t - block.t.start, 0, slice(None), range(6)[block.s].index(s)
    parts = {
        degrees: inverse[t, 0, s, block.s] @ azimuthal.contract(values, degrees, shifts)[i][place]
        for values, degrees, shifts in SourceResponses(design, gaps)(azimuthal, sigma)
    }
    exact = sum(part * b(degrees) for degrees, part in parts.items())
    response = sum(gain[int(name == "u"), t, 0, s] for gain in gains.values())
    shares = neighbour_shares(design, experiment.cells, gains, variance)
    used = response * b((40, 42), np.moveaxis(shares, 2, 0)[None])
    assert abs(used / exact - 1) < 0.02
    if kind == "poloidal":  # its own kernel would not do
        assert abs(response * b((40, 42)) / exact - 1) > 0.05


@pytest.mark.parametrize("degrees", [(41, 41), (39, 43)])
def test_lines_farther_apart_overlap_less_in_radius(degrees):
    """The response scales a neighbour's b to the pair's; here both come from their kernels."""
    experiment = Experiment((40, 42), band=(2900, 3100), difference=2, leakage=True)
    pair = next(p for p in experiment.pairs if p[0].line.l != p[1].line.l)
    window = Window(experiment.cells.duration, np.ones(1000))
    fits = tuple(nominal_fit(k, window.duration, 1, 1e-3) for k in pair)
    design = design_pair(fits, experiment.cells, window, experiment.instrument)
    modes, n, kind = experiment.modes, pair[0].line.n, KINDS["toroidal"]

    def radial_part(l, l2):
        """Of a flow that turns every depth at one rate."""
        b = kind.kernel(modes, (n, l), (n, l2), 5) @ (modes.weights * modes.r)
        return b / kind.angular_factor(l, l2, 5)

    ratio = radial_part(*degrees) / radial_part(40, 42)
    assert abs(ratio - 1) > 0.03
    assert _coherence(design, degrees[1] - degrees[0]) == pytest.approx(ratio, abs=0.02)


def test_the_gap_correction_is_that_of_the_whole_h():
    """Two close lines of unlike width and surface amplitude, in a window with many gaps."""
    target = Experiment((20,), band=(2900, 3100)).targets[0]
    lines = [
        replace(target.line, n=n, nu=nu, fwhm=fwhm, surface=q)
        for n, nu, fwhm, q in ((1, 3000.0, 0.5, 1.0), (2, 3001.5, 2.5, 0.3))
    ]
    time = np.arange(7200) / 100
    window = Window(72 * DAY * 1e-6, 1.0 * ((time % 5.3 < 3.5) & (time % 1.7 < 1.4)))
    fits = tuple(nominal_fit(replace(target, line=a), window.duration, 1, 0.01) for a in lines)
    design = design_pair(fits, Experiment((20,)).cells, window, None)
    (passband,) = design.passbands
    lag = 4
    step, size = 1 / (4 * window.duration), 4 * time.size
    frequency = 3000 + step * np.fft.fftfreq(size, 1 / size)
    H = helioinv.cross_spectral_model(
        frequency,
        lag * passband.step,
        nu=[a.nu for a in lines],
        fwhm=[a.fwhm for a in lines],
        peak_power=[1 / a.fwhm for a in lines],
        surface_amplitude=[a.surface for a in lines],
    )
    blur = np.abs(np.fft.fft(window.good, size) * window.duration / time.size) ** 2 * step
    weight = passband.weight(frequency, frequency + lag * passband.step)
    direct = weight @ np.fft.ifft(np.fft.fft(H) * np.fft.fft(blur)) / (weight @ H)
    assert gap_effect(design, passband).response[lag] == pytest.approx(direct, rel=0.01)
