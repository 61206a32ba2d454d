"""Wigner 3j symbols and what is built from them. Harmonics carry the Condon-Shortley phase."""

import math
from functools import lru_cache

import numpy as np
from ducc0.misc import wigner3j_int
from scipy.special import gammaln, legendre_p

from helioinv.arrays import Integer, Real


def gamma(l: int) -> float:
    """The normalisation sqrt((2l + 1) / 4 pi) of a harmonic of degree ``l``."""
    return math.sqrt((2 * l + 1) / (4 * math.pi))


@lru_cache(maxsize=65536)
def wigner3j(l1: int, l2: int, l3: int, m1: int, m2: int, m3: int) -> float:
    """The 3j symbol of integer arguments; exactly zero where a selection rule forbids it."""
    if m1 + m2 + m3 != 0 or abs(m1) > l1 or abs(m2) > l2 or abs(m3) > l3:
        return 0.0
    if not abs(l2 - l3) <= l1 <= l2 + l3 or (m1 == m2 == 0 and (l1 + l2 + l3) % 2):
        return 0.0
    first, values = wigner3j_int(l2, l3, m2, m3)
    return float(values[l1 - first])


def b_coefficient(order: int, sign: int, l2: int, s: int, l: int) -> float:
    """Woodhouse's coefficient B^(order, sign) with the indices (l2, s, l).

    ``sign`` is +1 for the coefficient that lives where l2 + s + l is even, and -1 for the other.
    """
    if (-1) ** int(l2 + s + l) != sign or order > min(l, l2):
        return 0.0
    factorials = math.perm(l2 + order, 2 * order) * math.perm(l + order, 2 * order)
    return (-1) ** order * math.sqrt(factorials) * wigner3j(l2, s, l, -order, 0, order)


def coupling_table(l: int, l2: int, s_max: int) -> Real:
    """A(m) = (-1)^(m + t) 3j(l2 s l; -(m + t) t m) for every s, t and m.

    Returns
    -------
    array of shape (s_max + 1, 2 s_max + 1, 2 l + 1)
        A at [s, t + s_max, m + l]; zero where forbidden.
    """
    return couplings_at(l, l2, s_max, np.arange(-s_max, s_max + 1))


def couplings_at(l: int, l2: int, s_max: int, t: Integer, dtype: type = float) -> Real:
    """The same for some orders ``t`` only, at [s, t, m + l]."""
    l, l2, s_max = int(l), int(l2), int(s_max)
    orders, places = np.unique(np.abs(t), return_inverse=True)
    found = _couplings(l, l2, s_max, orders)
    table: Real = np.empty((s_max + 1, t.size, 2 * l + 1), dtype)
    parity = (-1.0) ** (l + l2 + np.arange(s_max + 1))[:, None]
    for i, place in enumerate(places.tolist()):
        table[:, i] = found[:, place] if t[i] >= 0 else parity * found[:, place, ::-1]
    return table


@lru_cache(maxsize=256)
def zonal_couplings(l: int, l2: int, s_max: int) -> Real:
    """A(m) for t = 0, at [s, m + l]."""
    rows = _couplings(int(l), int(l2), int(s_max), np.arange(1))[:, 0]
    rows.flags.writeable = False
    return rows


def round_shape(s: Integer, size: float) -> Real:
    """The coefficients of a Gaussian whose full width at half maximum is ``size`` degrees."""
    return np.exp(-s * (s + 1.0) * math.radians(size) ** 2 / (16 * math.log(2)))


def round_peak(s: Integer, sizes: Real, *, slope: bool = False) -> float:
    """The peak of the sum of ``sizes`` Y_s^t(here) Y_s^t(centre)*, or its steepest ``slope``."""
    weights = sizes * (2 * s + 1) / (4 * np.pi)
    if not slope:
        return float(weights.sum())
    angle = np.pi * np.linspace(0, 1, 400) ** 2
    slopes = legendre_p(s[:, None], np.cos(angle), diff_n=1)[1] * np.sin(angle)
    return float(np.abs(weights @ slopes).max())


@lru_cache(maxsize=16)
def splitting_polynomials(l: int, j_max: int) -> Real:
    """The polynomials of the a-coefficients, orthogonal over m and scaled to P_j(l) = l.

    Returns
    -------
    array of shape (j_max, 2 l + 1)
        P_1 to P_j_max at m = -l to l; rows with j > 2 l are zero.
    """
    polynomials = np.zeros((j_max, 2 * l + 1))
    rows = _couplings(int(l), int(l), int(j_max), np.arange(1))[1 : 2 * l + 1, 0]
    polynomials[: len(rows)] = l * rows / rows[:, -1:]
    polynomials.flags.writeable = False  # it is shared by all who ask
    return polynomials


def _couplings(l: int, l2: int, s_max: int, orders: Integer) -> Real:
    """A(m) at [s, t, m + l] for t >= 0, by the Schulten-Gordon recurrence in s, all m at once."""
    table = np.zeros((s_max + 1, orders.size, 2 * l + 1))
    t, m = np.meshgrid(orders, np.arange(-l, l + 1), indexing="ij")
    signs = 1 - 2 * ((t + m) % 2)
    first = np.maximum(t, abs(l2 - l))
    allowed = (np.abs(m + t) <= l2) & (first <= s_max)
    row, t, m, first = np.nonzero(allowed)[0], t[allowed], m[allowed], first[allowed]

    # Beyond the upper turning point the symbols decay with s and the upward recurrence loses
    # them. The few (t, m) that get there are computed from both ends, one at a time.
    across = np.sqrt(l * (l + 1) - m**2) + np.sqrt(l2 * (l2 + 1) - (m + t) ** 2)
    decays = (s_max**2 > t**2 + across**2) | (s_max >= l + l2)
    for i, one_t, one_m in np.column_stack([row, t, m])[decays].tolist():
        start, values = wigner3j_int(l, l2, one_m, -one_m - one_t)
        table[start : start + len(values), i, one_m + l] = values[: s_max + 1 - start]

    t, m, first = t[~decays], m[~decays], first[~decays]
    if t.size:
        table[first.min() :, row[~decays], m + l] = _recur_upward(l, l2, s_max, t, m, first)[
            first.min() :
        ]
    table *= signs
    return table


def _recur_upward(l: int, l2: int, s_max: int, t: Integer, m: Integer, first: Integer) -> Real:
    """3j(s l l2; t m -(m + t)) at [s, i] for each (t[i], m[i]), whose lowest s is ``first[i]``."""
    seed = _lowest_symbol(first, l, l2, t, m)
    shift, slope, t_squared = (l * (l + 1.0) - l2 * (l2 + 1.0)) * t, 2.0 * m + t, 1.0 * t**2
    symbols = np.zeros((s_max + 1, t.size))
    lower = np.zeros(t.size)
    for s in range(int(first.min()), s_max + 1):
        triangle = (s**2 - (l2 - l) ** 2) * ((l + l2 + 1) ** 2 - s**2)
        upper = np.sqrt(triangle * np.maximum(s**2 - t_squared, 0))
        j = s - 1
        if j > 0:
            step = (2 * j + 1) * (shift + j * s * slope) * symbols[j] - s * lower * symbols[j - 1]
            step /= j
        else:  # the recurrence is 0 = 0 at j = 0; this is its limit
            step = slope * symbols[0]
        np.divide(step, upper, out=symbols[s], where=first < s)
        np.copyto(symbols[s], seed, where=first == s)
        lower = upper
    return symbols


def _lowest_symbol(s: Integer, l: int, l2: int, t: Integer, m: Integer) -> Real:
    """3j(s l l2; t m -(m + t)) at the lowest allowed s, where Racah's sum has a single term."""
    ln = gammaln(np.arange(2 * (l + l2) + int(s.max()) + 2) + 1.0)
    m2 = m + t
    k = np.maximum(0, np.maximum(l - l2 - t, s - l2 + m))
    triangle = ln[s + l - l2] + ln[s - l + l2] + ln[l + l2 - s] - ln[s + l + l2 + 1]
    orders = ln[s + t] + ln[s - t] + ln[l + m] + ln[l - m] + ln[l2 + m2] + ln[l2 - m2]
    term = ln[k] + ln[s + l - l2 - k] + ln[s - t - k] + ln[l + m - k]
    term += ln[l2 - l + t + k] + ln[l2 - s - m + k]
    return (1 - 2 * ((s - l + m2 + k) % 2)) * np.exp((triangle + orders) / 2 - term)
