"""Simulate modes and measure them in memory, for the tests of the estimator."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import xarray as xr
from kernel_sums import predict_coefficients

from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.coefficients import measure_in_memory, pair_dataset
from helioinv.cross_spectra.coverage import needed_intervals
from helioinv.cross_spectra.response import differences
from helioinv.cross_spectra.study import Setting, measure_pairs
from helioinv.instrument.geometry import compute_leakage
from helioinv.instrument.leakage import with_neighbours
from helioinv.io.cache.modes import cached_modes
from helioinv.spectra.bands import extract_bands, merge_intervals
from helioinv.spectra.fitting import fit_line
from helioinv.spectra.lines import select_pairs, select_targets
from helioinv.spectra.tables import combine_tables
from helioinv.star.builtin import builtin_model
from helioinv.synthetic.flows import harmonic
from helioinv.synthetic.parameters import simulation_table
from helioinv.synthetic.profiles import RadialProfile
from helioinv.synthetic.simulation import SimulationSettings, simulate_modes
from helioinv.synthetic.truth import truth_dataset

CADENCE = 120.0
DAY = 86400.0


@cache
def hmi_leakage(l):
    return compute_leakage(l, "hmi")


@dataclass
class Experiment:
    degrees: tuple
    band: tuple = (2300, 3300)
    days: float = 72
    s_min: int = 0
    s_max: int = 5
    sigma_max: float = 2.0
    difference: int = 0
    leakage: bool = False
    duty_cycle: float = 1.0
    solar_background: float = 0.0
    background: float = 0.003
    flows: tuple = ()
    observed: object = None
    coupled_difference: int = 4
    sun: dict = field(default_factory=dict)  # further settings of the simulation
    table_errors: tuple = (1.0, 0.0)

    def __post_init__(self):
        self.modes = cached_modes(builtin_model(), with_neighbours(self.degrees, 4))
        self.table = simulation_table(
            self.modes, self.degrees, self.band, neighbours=3 * self.leakage, observed=self.observed
        )
        self.instrument = hmi_leakage if self.leakage else None
        self.cells = Cells(
            self.s_max, self.sigma_max, 0.4531, self.days * DAY * 1e-6, s_min=self.s_min
        )
        width, shift = self.table_errors
        stated = replace(self.table, fwhm=width * self.table.fwhm, nu=self.table.nu + shift)
        self.targets = select_targets(
            combine_tables([stated]),
            self.modes,
            degrees=self.degrees,
            frequency=self.band,
            leakage=self.leakage,
        )
        if not self.sun.get("distortion"):
            self.targets = [target.undistorted() for target in self.targets]
        self.pairs = select_pairs(
            self.targets,
            max_degree_difference=self.difference,
            max_frequency_difference=100,
            s_max=self.s_max,
        )

    def with_table(self, width, shift):
        """The same Sun, measured with a table whose widths and frequencies are wrong."""
        return replace(self, table_errors=(width, shift))

    def settings(self, seed):
        return SimulationSettings(
            samples=round(self.days * DAY / CADENCE),
            cadence=CADENCE,
            seed=seed,
            duty_cycle=self.duty_cycle,
            background=self.background,
            solar_background=self.solar_background,
            max_degree_difference=self.coupled_difference,
            **self.sun,
        )

    def run(self, seed):
        return simulate_modes(
            self.modes, self.table, self.flows, self.settings(seed), leakage=self.instrument
        )

    def simulate(self, seed):
        run = self.run(seed)
        return {l: run.series(l) for l in self.degrees}

    def transform(self, series):
        needed = {
            l: merge_intervals((low - 10, high + 10) for low, high in own)
            for l, own in needed_intervals(self.pairs, self.cells).items()
        }
        return {
            l: extract_bands(
                [(0, rows)],
                l,
                needed[l],
                good=np.ones(rows.shape[1], bool),
                cadence=CADENCE,
            )
            for l, rows in series.items()
        }

    def setting(self, bands):
        fits = {k.line.key: fit_line(k, bands[k.line.l], self.instrument) for k in self.targets}
        return Setting(fits, self.cells, bands[self.degrees[0]].window, self.instrument)

    def measure(self, series, links=False):
        return self.measure_bands(self.transform(series), links)

    def measure_bands(self, bands, links=False):
        setting = self.setting(bands)
        if links:
            return measure_in_memory(self.pairs, bands, setting)
        measured = [m for _, m in sorted(measure_pairs(self.pairs, bands, setting, self.cells))]
        count = differences(self.difference, self.cells) * self.leakage
        return pair_dataset(self.pairs, measured, self.cells, count, response=self.leakage)

    def ensemble(self, seeds, links=False):
        runs = [self.measure(self.simulate(seed), links) for seed in seeds]
        return xr.concat(runs, "seed", data_vars="all", coords="minimal", compat="override")

    def truth(self):
        return truth_dataset(
            self.flows,
            self.modes,
            s_max=self.s_max,
            sigma=self.cells.sigma,
            duration=self.days * DAY,
        )

    def expected(self, variable, shares=None):
        """b from the kernels, for the injected w, u or c."""
        keys = [(a.line.key, b.line.key) for a, b in self.pairs]
        return predict_coefficients(self.truth()[[variable]], keys, self.modes, shares)


def flow(kind, s, t, amplitude, sigma):
    profile = RadialProfile(0.92, 0.06)
    return harmonic(
        kind, s, t, amplitude=amplitude, profile=profile, sigma=sigma, duration=72 * DAY
    )


def signal_alone(flows, seeds, **options):
    """Half the difference between a flow and its opposite under the same forcing.

    Most of the noise cancels, so that a small bias shows in a short test.
    """
    forward, backward = (Experiment(flows=flows(sign), **options) for sign in (1, -1))
    runs = forward.ensemble(seeds)
    return forward, runs.assign(b=(runs["b"] - backward.ensemble(seeds)["b"]) / 2)


def recovered_share(runs, expected):
    """The measured b over the expected one, weighted over all cells, and its error."""
    weight = np.nan_to_num(1 / runs["b_variance"].values.astype(float))
    information = np.sum(weight * np.abs(expected) ** 2)
    share = np.sum(weight * np.conj(expected) * np.nan_to_num(runs["b"].values)) / information
    return share, information**-0.5


def chi_square(runs):
    return np.abs(runs["b"]) ** 2 / runs["b_variance"]
