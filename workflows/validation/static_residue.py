"""What the fit of the static signal leaves of it, computed without noise.

    python workflows/validation/static_residue.py [DAYS ... | sizes]

The expected sums of some pairs at an observed frequency of zero are found by quadrature for every
day, with the leakage that the instrument then has. They go through the estimator's own removal, and
what remains in the cells is set against their errors. It takes five minutes.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import product

import numpy as np

from helioinv.arrays import Array, Complex, Real
from helioinv.cross_spectra.azimuthal import Tables
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.estimator import measure_pair
from helioinv.cross_spectra.model import ANGULAR_SQUARED
from helioinv.cross_spectra.sensitivity import width_exponent
from helioinv.cross_spectra.static import long_size, static_flags, static_signal
from helioinv.cross_spectra.study import Setting
from helioinv.instrument.geometry import APERTURES, compute_leakage, polar_leaks, turned_leaks
from helioinv.instrument.leakage import DEGREE_REACH, ORDER_REACH
from helioinv.instrument.orbit import longitude_excess, observer_latitude
from helioinv.instrument.window import Window
from helioinv.io.cache.modes import cached_modes
from helioinv.spectra.fits import nominal_fit
from helioinv.spectra.lines import Line, select_targets
from helioinv.spectra.tables import combine_tables
from helioinv.spectra.unmixing import OFFSETS, Unmixing, shared_content
from helioinv.star.builtin import builtin_model
from helioinv.synthetic.gaps import observing_window
from helioinv.synthetic.parameters import simulation_table

START, MULTIPLETS, S_MAX = 6328.0, 1360, 10
SAMPLE = ((70, 5), (110, 6), (180, 2), (235, 2))  # (l, n), which stand for all multiplets
FITTED = ((80, 7), (100, 3), (140, 4), (220, 2), (245, 1))
DEGREES = np.resize([l for l, _ in SAMPLE], MULTIPLETS).tolist()
APART = (0, 1, 2)
LEAKAGE = cache(lambda l: compute_leakage(l, "hmi"))
_TILT, _RATE = 0.127, 1.2e-3  # the most of B0 in radians, and of the orbit's lead in µHz
_NODES = np.polynomial.chebyshev.chebpts1(7)


@cache
def _polar(l: int) -> Real:
    return polar_leaks(l, APERTURES["hmi"], [np.ones_like])[0].real


@lru_cache(maxsize=512)
def _content(view: Unmixing, source: Line, b0: float, wander: float) -> Complex:
    """Over (m, offset): how much of the source's mode m + offset is in row m."""
    l, reach = view.line.l, OFFSETS[-1]
    m = np.arange(-l, l + 1)[:, None, None] + OFFSETS[:, None]
    step = OFFSETS - OFFSETS[:, None]  # the observed order less the mode's
    seen = (np.abs(m) <= source.l) & (np.abs(step) <= ORDER_REACH)
    total = np.zeros((2 * l + 1, 2 * reach + 1), complex)
    for degree, taps in view.taps.items():
        if abs(degree - source.l) <= DEGREE_REACH:
            radial, horizontal = _leaks(source.l, degree, b0)
            where = (
                (m + source.l).clip(0, 2 * source.l),
                (step + ORDER_REACH).clip(0, 2 * ORDER_REACH),
            )
            leaks = (radial + source.v_over_u * horizontal)[where] * np.exp(-1j * step * wander)
            total += np.einsum("mok,mk->mo", leaks * seen, taps)
    return total


@cache
def _leaks(l: int, degree: int, b0: float) -> Real:
    return turned_leaks(_polar(l)[:, degree - l + DEGREE_REACH], degree, b0=b0)


@cache
def _window(days: int) -> Window:
    return Window.from_samples(observing_window(days * 144, 600, duty_cycle=0.97, seed=0), 600)


def _cells(days: int) -> Cells:
    """With enough sigma to hold the static signal of every t."""
    size = long_size(DEGREES, duration := 0.0864 * days)
    return Cells(S_MAX, 0.45 * S_MAX + 0.5, 0.4531, duration, START, tilt=True, size=size)


@dataclass
class Case:
    """One pair of a ridge, in a series of so many days."""

    l: int
    n: int
    apart: int
    days: int

    def __post_init__(self) -> None:
        degrees = [self.l, self.l + self.apart]
        modes = cached_modes(builtin_model(), range(self.l - 3, self.l + 6))
        table = combine_tables([simulation_table(modes, degrees, (0, 5000), neighbours=3)])
        found = select_targets(
            table, modes, degrees=degrees, frequency=(0, 5000), orders=[self.n], leakage=True
        )
        pair = found[0].undistorted(), found[-1].undistorted()
        window = _window(self.days)
        cells = _cells(self.days)
        fits = {k.line.key: nominal_fit(k, window.duration, 1, 1e-3) for k in pair}
        setting = Setting(fits, cells, window, LEAKAGE)
        self.design = setting.design(pair)
        self.sums = setting.sums(Tables(cells), degrees[0], degrees[1], self.design.is_self)
        self.model = measure_pair(self.design, None, self.sums)[1]

    def static(self, b0: float, rate: float = 0, wider: float = 0, wander: float = 0) -> Complex:
        """The b that the lines' static sums stand for, over (t, s), in s^-2.

        The observer is at the latitude ``b0`` and the longitude ``wander``. Each m is moved by m
        times ``rate``, in µHz, and the lines are ``wider`` by a share.
        """
        design, sums = self.design, self.sums
        m, slope = np.arange(-sums.l, sums.l + 1), design.sources.slope
        shifts = np.linspace(-1, 1, 5) * (abs(rate) + 1e-6) * (sums.l + OFFSETS[-1])
        blend = _blend(shifts, rate * (m[:, None] + OFFSETS).ravel()).reshape(m.size, -1, 5)
        total = np.zeros((sums.t.size, m.size), complex)
        for passband, line in product(design.passbands, design.sources.lines):
            f, profile = passband.frequency, design.sources.profiles[line]
            profile = profile.changed(wider=wider * profile.fwhm)
            spectra = profile.spectrum(f - (slope * OFFSETS[:, None] + shifts)[..., None])
            for x, y in (term.filters for term in passband.terms):
                first, second = (_content(z.unmixing, line, b0, wander) for z in (x, y))
                second = np.pad(second, [(S_MAX, S_MAX)] * 2)
                powers = passband.step * spectra @ (x(f).conj() * y(f - slope * sums.t[:, None])).T
                powers = blend.swapaxes(0, 1) @ powers  # (offset, m, t)
                for i, t in enumerate(sums.t.tolist()):
                    other = second[m + t + sums.l2 + S_MAX, S_MAX - t :][:, : OFFSETS.size]
                    total[i] += (first.conj() * other * powers[..., i].T).sum(axis=1)
        return self._as_b(total)

    def background(self) -> Complex:
        """The same for the background, which is independent between the observed harmonics."""
        design, sums = self.design, self.sums
        total = np.zeros((sums.t.size, 2 * sums.l + 1), complex)
        for passband, (i, t) in product(design.passbands, enumerate(sums.t.tolist())):
            f = passband.frequency
            for x, y in (term.filters for term in passband.terms):
                shared = shared_content(x.unmixing, y.unmixing, t, design.sources.lines)[1]
                weight = passband.step * x(f).conj() @ y(f - design.sources.slope * t)
                total[i] += design.sources.white * weight * sum(shared.values())
        return self._as_b(total)

    def _as_b(self, total: Complex) -> Complex:
        window, inverse = self.design.window, self.model.at_zero(self.model.inverse_response)
        found = inverse @ (self.sums.couplings @ total[..., None])
        return ANGULAR_SQUARED * window.duration * window.duty_cycle * found[..., 0]

    def in_time(self, days: Real, *, orbit: bool, cycle: bool = True) -> Complex:
        """Both on some days, over (t, s, day), with the gain of equation (13) taken out."""
        day = START + days
        b0 = _blend(_NODES, observer_latitude(day) / _TILT)
        activity = -cycle * np.cos(2 * np.pi * days / 4018) / 2
        wider, power = 0.09 * activity, 1 - 0.14 * activity
        ahead = np.diff(longitude_excess(day + np.array([[-0.5], [0.5]]), START), axis=0)[0]
        rates = _NODES[::2] if orbit else np.zeros(1)
        rate = _blend(rates, -orbit * ahead / (2 * np.pi * 0.0864) / _RATE)
        grid = [[self.static(_TILT * x, _RATE * y) for y in rates] for x in _NODES]
        change = [self.static(_TILT * x, wider=0.01) - self.static(_TILT * x) for x in _NODES]
        lines = np.einsum("xyts,dx,dy->tsd", grid, b0, rate, optimize=True)
        lines += np.einsum("xts,dx->tsd", change, b0 * wider[:, None] / 0.01)
        gain = power * (1 + wider) ** width_exponent(self.design)
        return (lines * power + self.background()[..., None]) / gain

    def squared_pulls(self, *, orbit: bool) -> Real:
        """Over (t >= 0, s, sigma): the squared residue over the variance."""
        cells, signal, t = self.design.cells, static_signal(self.design), self.sums.t
        series, observed = self.in_time(signal.time / 0.0864, orbit=orbit), cells.observed(t)
        left = np.zeros(self.model.kept.shape, complex)
        for i, s in np.argwhere(self.model.allowed & (t >= 0)[:, None]).tolist():
            real, imaginary = (
                signal.remainder(x(series[i, s]), observed[i]) for x in (np.real, np.imag)
            )
            left[i, s] = real + 1j * imaginary
        ratio = np.abs(left / ANGULAR_SQUARED) ** 2 / (
            self.model.kept**2 * self.model.cell_variance
        )
        return np.nan_to_num(ratio)[t >= 0]


def _blend(nodes: Real, at: Real) -> Array:
    """Over (at, node): the polynomial through the nodes."""
    return np.vander(at, nodes.size) @ np.linalg.inv(np.vander(nodes))


def residues(days: int) -> Iterator[str]:
    """The greatest residue in any unflagged cell, if that of every pair added up."""
    cases = (Case(*k, d, days) for k in SAMPLE for d in APART)
    both = sum(np.array([x.squared_pulls(orbit=orbit) for orbit in (False, True)]) for x in cases)
    for orbit, squares in zip((False, True), np.asarray(both), strict=True):
        cells = replace(_cells(days), orbit=orbit)
        flags = static_flags(cells, _window(days), DEGREES, leakage=True)[S_MAX:]
        least = static_flags(cells, _window(days), leakage=True)[S_MAX:]
        pulls = np.sqrt(MULTIPLETS / len(SAMPLE) * np.max(squares, axis=1))
        t = (pulls * ~flags).max(axis=1).argmax()
        yield (
            f"{days} days, orbit {orbit}: at most {pulls[~flags].max():.2f} errors, at t = {t}; "
            f"up to {flags.sum(axis=1).max()} cells flagged at one t. With only the "
            f"{least.sum(axis=1).max()} that the removal spoils, {pulls[~least].max():.2f}"
        )


def sizes() -> Iterator[str]:
    """The harmonics of the year in other multiplets: the constants of `static_flags`."""
    days, cases = np.arange(32) * 365.25 / 32, [Case(*k, d, 360) for k in FITTED for d in APART]
    for orbit in (False, True):
        squares = 0.0
        for case in cases:
            variance = case.model.at_zero(case.model.variance)[-S_MAX - 1 :, :, None]
            series = case.in_time(days, orbit=orbit, cycle=False)[-S_MAX - 1 :] / ANGULAR_SQUARED
            squares += np.abs(np.fft.ifft(series)) ** 2 / np.where(variance > 0, variance, np.inf)
        found = np.sqrt(np.max(squares, axis=1) / sum((l / 160) ** 2 for l, _ in FITTED))
        for t, row in enumerate(np.maximum(found[:, :7], found[:, -np.arange(7)])):
            yield f"orbit {orbit}, t = {t}: " + " ".join(f"{x:.2g}" for x in row)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("72", "360", "720", "2880"):
        for text in sizes() if part == "sizes" else residues(int(part)):
            print(text, flush=True)
