"""Eigenmodes and mode tables for the tests of the simulator."""

from dataclasses import replace
from functools import cache

import numpy as np

from helioinv.star.builtin import builtin_model
from helioinv.star.modes import join_modes
from helioinv.star.solver import solve_degree
from helioinv.synthetic.parameters import simulation_table

DAY = 86400.0


@cache
def _solved(l):
    return solve_degree(builtin_model(), l, cowling=True)


def eigenmodes(degrees):
    return join_modes([_solved(l) for l in degrees])


def table_of(multiplets, **columns):
    """Eigenmodes and a smooth table of just these (n, l), with some columns replaced."""
    degrees = sorted({l for _, l in multiplets})
    modes = eigenmodes(degrees)
    table = simulation_table(modes, degrees, (0, np.inf))
    table = table.select(np.sort([table.index(k) for k in multiplets]))
    values = {name: np.full(len(table), 1.0) * value for name, value in columns.items()}
    return modes, replace(table, **values)


def spectra(series, cadence):
    """Frequencies in uHz, and the Fourier coefficients there for m = -l..l, in order."""
    both = np.fft.ifft(series)
    half = series.shape[1] // 2
    sign = (-1.0) ** np.arange(len(series))[:, None]
    negative = sign * np.conj(both[:, -np.arange(half)])
    nu = np.arange(half) * 1e6 / (cadence * series.shape[1])
    return nu, np.concatenate([negative[:0:-1], both[:, :half]])
