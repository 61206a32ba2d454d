"""One group of coupled multiplets under random forcing: the choice of step, and the run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, tee

import numpy as np
from scipy.fft import next_fast_len

from helioinv.arrays import Complex, Real
from helioinv.errors import InputError
from helioinv.mode_table import ModeTable
from helioinv.synthetic.coupling import Coupling
from helioinv.synthetic.integrator import PASSBAND, step_modes
from helioinv.synthetic.regions import HIDING, Scattering
from helioinv.synthetic.surface import Drift

WINGS = 64.0  # uHz: every line is Lorentzian at least this far
MARGIN = 24 * PASSBAND / (1e-6 * WINGS)  # seconds simulated, and not used, at each end
_WING_WIDTHS = 6  # and at least this many line widths
_STEPS_PER_BEAT = 3
_PHASE_PER_STEP = 0.1  # radians that the coupling may turn in one step
_MANY_LINKS, _ITERATIONS = 200, 12  # so many links seldom add up, and their true shift is sought
_MAX_SHIFT = 100.0  # uHz
_SPIN_UP = 5  # lifetimes of the mode energy
_LONGEST_SPIN_UP = 1000 * 86400.0


@dataclass(frozen=True, eq=False)
class Demands:
    """What a group's coupling asks of the integration and of a linear analysis.

    Attributes
    ----------
    rate : float
        The least number of steps in a million seconds.
    nonlinearity : Real[multiplet]
        The rms coupling over the line width, where a partner's distance adds to that width.
    """

    rate: float
    nonlinearity: Real


def padded_frequencies(table: ModeTable) -> Real:
    """Real[multiplet, m + l_max], in uHz; NaN where |m| > l."""
    l_max = table.l.max()
    frequencies = np.full((len(table), 2 * l_max + 1), np.nan)
    for i, l in enumerate(table.l):
        frequencies[i, l_max - l : l_max + l + 1] = table.frequencies(i)
    return frequencies


def assess(
    table: ModeTable,
    coupling: Coupling | None,
    duration: float,
    scattering: Scattering | None = None,
) -> Demands:
    """Find the step that resolves the lines, their beats and the coupling itself."""
    rate = max(WINGS, _WING_WIDTHS * table.fwhm.max()) / PASSBAND
    if scattering is not None:
        rate = max(rate, _STEPS_PER_BEAT * (scattering.beat + 2 * table.fwhm.max()))
    if coupling is None:
        return Demands(rate, np.zeros(len(table)))

    power, shift = np.zeros(coupling.sources.shape), 0.0
    times = duration * (np.arange(8) * (np.sqrt(5) - 1) / 2 % 1)  # in step with no period
    for time in times:
        size = np.abs(coupling.at(np.array([time]))[0])
        shift = np.maximum(shift, size.sum(axis=0).max())
        power += np.square(size, dtype=float).sum(axis=2) / (len(times) * (2 * table.l + 1))
    if len(coupling.shifts) > _MANY_LINKS and rate < 2 * np.pi * shift / _PHASE_PER_STEP < np.inf:
        matrices = (coupling.at(np.array([time]))[0] for time in times[:3])
        shift = min(shift, 1.5 * max(_greatest_shift(coupling, matrix) for matrix in matrices))
    if not shift <= _MAX_SHIFT:
        raise InputError(
            f"the flows shift mode frequencies by up to {shift:.3g} uHz, above the limit of "
            f"{_MAX_SHIFT:g}; lower their amplitudes (m/s for flows, a fraction for sound speed)"
        )
    distance = np.abs(table.nu - table.nu[coupling.sources])
    width = (table.fwhm + table.fwhm[coupling.sources]) / 2
    nonlinearity = np.sqrt(np.sum(power / (distance**2 + width**2), axis=0))

    # Splittings differ a little between m and m + t, and from the rate of the tracked frame.
    frequencies = padded_frequencies(table)
    beat = 0.0
    for t, drift, sources, used in zip(
        coupling.shifts, coupling.link_drift, coupling.sources, power > 0, strict=True
    ):
        m = np.arange(max(0, t), frequencies.shape[1] + min(0, t))
        beats = frequencies[:, m] - frequencies[sources][:, m - t] - drift
        beat = max(beat, np.nan_to_num(np.abs(beats[used])).max(initial=0))
    beat += np.abs(coupling.sigma).max() + 2 * table.fwhm.max()
    rate = max(rate, _STEPS_PER_BEAT * beat, 2 * np.pi * shift / _PHASE_PER_STEP)
    return Demands(float(rate), nonlinearity)


def _greatest_shift(coupling: Coupling, matrix: Complex) -> float:
    """The greatest eigenvalue of the matrix, by power iteration."""
    z, size = white_noise(np.random.default_rng(0), matrix.shape[1:]), 0.0
    for _ in range(_ITERATIONS):
        links = zip(matrix, coupling.sources, coupling.shifts.tolist(), strict=True)
        z = np.asarray(sum(x * np.roll(z[source], t, axis=1) for x, source, t in links))
        z /= (size := float(np.linalg.norm(z.astype(complex)))) or 1
    return size


def step_count(demands: Demands, period: float) -> int:
    """The number of steps in ``period`` seconds."""
    return next_fast_len(math.ceil(demands.rate * 1e-6 * period))


def ring(
    table: ModeTable,
    coupling: Coupling | None,
    history: Complex,
    *,
    period: float,
    random: np.random.Generator,
    drift: Drift | None = None,
    scattering: Scattering | None = None,
    asymmetry: float = 0.0,
    direct: Complex | None = None,
) -> None:
    """Drive the multiplets with white noise from -MARGIN to ``period`` - MARGIN seconds.

    The modes start from their stationary distribution without coupling, early enough for the
    coupling to have built up its correlations.

    Parameters
    ----------
    history : Complex64[step, mode]
        Receives the surface amplitudes of all the modes, multiplet after multiplet.
    direct : Complex64[step, mode]
        Receives what else is observed: the part of the forcing that makes the lines asymmetric
        and the answer of the distant orders, less the motion that the active regions hide.
    """
    steps = len(history)
    step = period / steps
    frequencies = padded_frequencies(table)
    exists = ~np.isnan(frequencies)
    decay = 2e-6 * np.pi * table.fwhm[:, None] * step
    kick_size = exists * table.amplitude[:, None] * np.sqrt(decay)
    initial = white_noise(random, exists.shape) * kick_size / np.sqrt(-np.expm1(-decay))
    spin_up = 0
    if coupling or scattering:
        spin_up = math.ceil(min(_SPIN_UP / decay.min(), _LONGEST_SPIN_UP / step))
    first = -round(MARGIN / step)
    start = first - spin_up

    def change(time: float) -> Complex:
        assert drift is not None
        shift, wider, _ = drift.at(time)
        return np.asarray(shift - 0.5j * table.fwhm * (wider - 1), complex)

    def forces() -> Iterator[tuple[Complex, Complex]]:
        """Each kick, and i B times the amplitude that it would drive at the centre of the line."""
        block = max(1, 2**15 // exists.size)
        size, gain = kick_size.astype(np.complex64), 2j * asymmetry / decay
        for index in count(start, block):
            noise = white_noise(random, (block, *exists.shape))
            wider: Real = np.ones(1)
            noise *= size
            if drift is not None:
                _, wider, louder = drift.at((index + np.arange(block)[:, None]) * step)
                noise *= (louder * np.sqrt(wider)).astype(np.complex64)[..., None]
            yield from zip(
                noise, noise * (gain / wider[..., None]).astype(np.complex64), strict=True
            )

    covered: dict[int, Complex] = {}  # the motion in the active regions, at the coming steps

    def scatter(index: int, z: Complex) -> Complex:
        assert scattering is not None
        product = scattering(z, (index + np.arange(len(z))) * step)
        covered.update(enumerate(product, index))
        return product * (-2e-6j * np.pi * step * scattering.shift).astype(np.complex64)

    answered: list[Complex] = []
    driving, applied = tee(forces())
    states = step_modes(
        np.nan_to_num(frequencies),
        table.fwhm,
        coupling,
        initial,
        (kick for kick, _ in driving),
        first=start,
        step=step,
        drift=change if drift else None,
        scatter=scatter if scattering else None,
        distant=answered.append,
    )
    present = np.flatnonzero(exists)
    for index, z, (_, seen) in zip(range(start, first + steps), states, applied, strict=False):
        if scattering:
            seen -= np.complex64(HIDING) * covered.pop(index)
        if answered:
            seen += answered.pop()
        if index >= first:
            z.take(present, out=history[index], mode="clip")
            if direct is not None:
                seen.take(present, out=direct[index], mode="clip")


def by_multiplet(values: Complex, table: ModeTable) -> list[Complex]:
    """Views of Complex[step, mode], one for each multiplet, as `line_spectrum` takes them."""
    return np.split(values, np.cumsum(2 * table.l + 1)[:-1], axis=1)


def white_noise(random: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Independent complex Gaussians of mean square 1, in single precision."""
    # Box and Muller's transform vectorises, and so beats the generator's own normal deviates.
    size, angle = random.random((2, *shape), np.float32)
    np.subtract(1, size, out=size)
    np.sqrt(np.negative(np.log(size, out=size), out=size), out=size)
    angle *= 2 * np.pi
    noise = np.empty(shape, np.complex64)
    np.multiply(size, np.cos(angle), out=noise.real)
    np.multiply(size, np.sin(angle, out=angle), out=noise.imag)
    return noise
