"""helioinv's errors over the Cramér-Rao bound, for one ridge seen through HMI's leakage.

    python workflows/benchmarks/cramer_rao.py [--degree 140] [--order 3] [--background 0.003]

With C the covariance of the observed harmonics at one frequency, and D the cross-spectrum that a
unit perturbation gives, the information is the sum over frequency of trace(C'^-1 D C^-1 D^H). The
bound is for one cell whose radial profile is known, with all other cells known to be empty.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

import helioinv
from helioinv.arrays import Real
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.coefficients import measure_in_memory
from helioinv.cross_spectra.study import Setting
from helioinv.harmonics import coupling_table
from helioinv.instrument.leakage import DEGREE_REACH, ORDER_REACH, with_neighbours
from helioinv.instrument.window import Window
from helioinv.inversion.measurements import Coefficients, Measurements
from helioinv.inversion.noise import typical_noise
from helioinv.io.cache.leakage import ComputedLeakage
from helioinv.io.cache.modes import cached_modes
from helioinv.kernels.kinds import KINDS
from helioinv.spectra.fits import nominal_fit
from helioinv.spectra.lines import select_pairs, select_targets
from helioinv.spectra.tables import combine_tables
from helioinv.star.builtin import builtin_model
from helioinv.synthetic.parameters import simulation_table
from helioinv.synthetic.profiles import RadialProfile, radial_functions

CASES = {
    "w, odd s": ("toroidal", 5),
    "w, even s": ("toroidal", 4),
    "c": ("sound_speed", 4),
    "poloidal": ("poloidal", 4),
}
T, SIGMA = 2, 0.5  # the cell's order, and its frequency in µHz
CELLS = Cells(5, 1.0, 0.4531, 72 * 0.0864)
FREQUENCIES = 9  # the information, summed over m, is smooth in frequency
LEAKAGE = ComputedLeakage("hmi")


@dataclass
class Ridge:
    """Six observed degrees of one radial order, with three more on each side that leak in."""

    degree: int
    order: int
    background: float

    def __post_init__(self) -> None:
        self.degrees = range(self.degree, self.degree + 6)
        modes = cached_modes(builtin_model(), with_neighbours(self.degrees, 4))
        self.modes = modes
        own = modes.select(modes.n == self.order)
        self.table = simulation_table(own, self.degrees, (0, np.inf), neighbours=3)
        self.keys = list(zip(self.table.n.tolist(), self.table.l.tolist(), strict=True))
        self.start = np.cumsum([0, *(2 * self.table.l + 1)])
        gain = np.mean(LEAKAGE(self.degree).radial[:, DEGREE_REACH, ORDER_REACH] ** 2)
        self.white = self.background * gain * 2 / (np.pi * self.table.fwhm.mean())

    def b(self, field: str, s: int, pair: tuple[tuple[int, int], tuple[int, int]]) -> complex:
        """Of a Gaussian profile at 0.95 R, in s⁻²."""
        kind = KINDS[field]
        if not kind.senses(pair, s):
            return 0
        shape = radial_functions(field, s, RadialProfile(0.95, 0.04), self.modes, self.modes.r)
        return complex(
            kind.phase
            * kind.kernel(self.modes, *pair, s)
            @ (self.modes.weights * shape[kind.variable])
        )

    @cached_property
    def normal(self) -> Real:
        """The leakage matrix, transposed, times itself, over the background."""
        rows = np.cumsum([0, *(2 * np.array(self.degrees) + 1)])
        matrix = np.zeros((rows[-1], self.start[-1]))
        for i, (n, l) in enumerate(self.keys):
            U, V = self.modes.surface((n, l))
            leaks, m = LEAKAGE(l).combined(V / U), np.arange(-l, l + 1)[:, None]
            seen = m + np.arange(-ORDER_REACH, ORDER_REACH + 1)
            for j, other in enumerate(self.degrees):
                if abs(other - l) <= DEGREE_REACH:
                    k, shift = np.nonzero(np.abs(seen) <= other)
                    values = leaks[k, other - l + DEGREE_REACH, shift]
                    matrix[rows[j] + other + seen[k, shift], self.start[i] + k] = values
        return matrix.T @ matrix / self.white

    def precision(self, frequency: float) -> Real:
        """The inverse of C, brought back to the modes through the leakage matrix."""
        table, found = self.table, np.zeros_like(self.normal)
        nu = np.concatenate([table.frequencies(i) for i in range(len(table))])
        width = np.repeat(table.fwhm, 2 * table.l + 1)
        power = width / (2 * np.pi) / ((frequency - nu) ** 2 + width**2 / 4)
        parity = np.concatenate([np.arange(2 * l + 1) % 2 for l in table.l])
        for rows in (np.flatnonzero(parity == side) for side in (0, 1)):  # north-south symmetry
            block = self.normal[np.ix_(rows, rows)]
            found[np.ix_(rows, rows)] = np.linalg.solve(
                np.eye(rows.size) + block * power[rows], block
            )
        return found

    def cross_spectrum(
        self, field: str, s: int, frequency: float, sigma: float
    ) -> sparse.csr_array:
        """H times the coupling, between all modes."""
        table, found = self.table, sparse.lil_array((self.start[-1],) * 2, dtype=complex)
        for i, first in enumerate(self.keys):
            for j, second in enumerate(self.keys):
                if not (b := self.b(field, s, (first, second))):
                    continue
                l, l2 = first[1], second[1]
                m = np.arange(max(-l, -l2 - T), min(l, l2 - T) + 1)
                H = helioinv.cross_spectral_model(
                    frequency,
                    sigma,
                    nu=(table.frequencies(i)[m + l], table.frequencies(j)[m + T + l2]),
                    fwhm=(table.fwhm[i], table.fwhm[j]),
                    peak_power=(2 / (np.pi * table.fwhm[i]), 2 / (np.pi * table.fwhm[j])),
                    surface_amplitude=(self.modes.surface(first)[0], self.modes.surface(second)[0]),
                )
                A = coupling_table(l, l2, s)[s, T + s, m + l]
                found[self.start[j] + m + T + l2, self.start[i] + m + l] = H * A * b
        return found.tocsr()

    def bounds(self) -> dict[str, float]:
        """The least possible error of the profile's amplitude, in each case."""
        sigma, reach = SIGMA + T * CELLS.synodic, 0.43 * self.degree + 2 * np.ptp(self.table.nu) / 3
        edges = self.table.nu.mean() + reach * np.linspace(-1, 1, 2 * FREQUENCIES + 1)
        information = dict.fromkeys(CASES, 0.0)
        for frequency in edges[1::2]:
            here, there = self.precision(frequency), self.precision(frequency + sigma)
            for name, case in CASES.items():
                D = self.cross_spectrum(*case, frequency, sigma)
                information[name] += np.vdot((D.T @ there).T, D @ here).real
        bins = (edges[2] - edges[0]) * CELLS.duration
        return {name: (bins * total) ** -0.5 for name, total in information.items()}

    def errors(self, difference: int) -> Iterator[float]:
        """Those of pairs up to ``difference`` degrees apart, weighted as helioinv does."""
        planned = select_targets(
            combine_tables([self.table]),
            self.modes,
            degrees=self.degrees,
            frequency=(0, np.inf),
            leakage=True,
        )
        targets = [target.undistorted() for target in planned]
        fits = {k.line.key: nominal_fit(k, CELLS.duration, 1, self.white) for k in targets}
        setting = Setting(fits, CELLS, Window(CELLS.duration, np.ones(1000)), LEAKAGE)
        pairs = select_pairs(
            targets,
            max_degree_difference=difference,
            max_frequency_difference=200,
            s_max=CELLS.s_max,
        )
        coefficients = measure_in_memory(pairs, None, setting)
        coefficients = coefficients.sel(sigma=[-SIGMA, SIGMA], method="nearest")
        source = Coefficients(coefficients, empirical_noise=False)
        for field, s in CASES.values():
            rows = np.flatnonzero([KINDS[field].senses(pair, s) for pair in source.pairs])
            blocks = list(Measurements(source, s, KINDS[field], rows))
            noise = typical_noise(blocks)
            assert noise is not None
            own = np.sqrt(np.hstack([block.variance for block in blocks])[:, 2 * T + 1])
            used = np.flatnonzero(own > 0)
            signal = np.array([self.b(field, s, source.pairs[row]) for row in rows[used]])
            signal = (signal / KINDS[field].phase).real / own[used]
            yield np.sqrt(signal @ noise.correlation[np.ix_(used, used)] @ signal) / (
                signal @ signal
            )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--degree", type=int, default=140, help="the lowest of six")
    parser.add_argument("--order", type=int, default=3)
    parser.add_argument("--background", type=float, default=0.003, help="over a line's peak")
    ridge = Ridge(**vars(parser.parse_args()))
    bounds = np.array(list(ridge.bounds().values()))
    print(f"| Pairs | {' | '.join(CASES)} |")
    for label, difference in (("Up to 2 degrees apart", 2), ("All", CELLS.s_max)):
        ratios = np.array(list(ridge.errors(difference))) / bounds
        print(f"| {label} | {' | '.join(f'{ratio:.2f}' for ratio in ratios)} |")


if __name__ == "__main__":
    main()
