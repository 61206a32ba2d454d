"""Noise in the coefficients, with the correlations that a measurement has: equation (51)."""

import numpy as np
import xarray as xr
from numpy.polynomial import Chebyshev
from scipy.sparse import coo_array, csr_array

from helioinv.arrays import Complex, Integer
from helioinv.cross_spectra.cells import Cells, with_duplicates
from helioinv.inversion.measurements import Coefficients
from helioinv.inversion.noise import LEAST_VARIANCE
from helioinv.mixing.operator import Mixing

_DEGREE = 80  # of the polynomial that stands for a square root


def drawn_noise(
    b: xr.Dataset, cells: Cells, mixing: Mixing, alike: list[tuple[Integer, Complex]], seed: int
) -> Complex:
    """Over (pair, s, t, sigma), with the variances of ``b``.

    It is correlated along sigma by the gaps, along s as ``alike`` says for some pairs, over
    (t, s, s), and between pairs by their links. ``mixing`` has the cells of one field, c.
    """
    source = Coefficients(b, empirical_noise=False)
    count, is_self, middle = len(source.pairs), source.is_self, cells.s_max
    # Over (s, t >= 0, sigma, row). The rows are each pair's coefficient, and then its reverse.
    unit = np.zeros((cells.s.size, middle + 1, cells.sigma.size, 2 * count), np.complex64)
    where = mixing.cells.s - cells.s_min, mixing.cells.t
    unit[where] = mixing.draw_noise(2 * count, np.random.default_rng(seed))
    first, second = np.split(unit, 2, axis=-1)
    share = np.where(is_self, 0, 0.5).astype(np.float32)
    real, imaginary = np.sqrt(1 - share) * first, 1j * np.sqrt(share) * second
    unit = np.concatenate([real + imaginary, real - imaginary], axis=-1)
    for rows, correlation in alike:
        values, axes = np.linalg.eigh(correlation)
        root = (axes * np.sqrt(values.clip(0))[:, None]) @ axes.conj().mT
        for own, matrix in ((rows, root[-middle - 1 :]), (rows + count, root[middle::-1].conj())):
            unit[..., own] = np.einsum("tsu,utwp->stwp", matrix, unit[..., own], optimize=True)

    links = source.links_among(np.arange(count))
    reverse = np.arange(count) + count * ~is_self
    partners = np.array([links.second, reverse[links.second]])
    ends = (
        np.r_[links.first, reverse[links.first]],
        np.r_[np.where(links.reversed, *partners[::-1]), np.where(links.reversed, *partners)],
    )
    linked, places = np.unique(ends, return_inverse=True)
    for i, s in enumerate(cells.s.tolist()) if linked.size else ():
        stored = source.read("link_correlation", i, link=slice(None), t=slice(None))
        stored = np.nan_to_num(stored[links.index])
        for t in range(s + 1):
            entries = np.r_[stored[:, middle + t], stored[:, middle - t].conj() * links.has_twin]
            half = coo_array((entries, tuple(places.reshape(2, -1))), shape=(linked.size,) * 2)
            others = csr_array(half + half.conj().T)
            unit[i, t][:, linked] = _root_times(others, unit[i, t][:, linked].T).T

    unit = np.moveaxis(unit, -1, 0)
    mirror = unit[count:, :, :0:-1, ::-1].conj() * (1 - 2 * (cells.t[:middle, None] % 2))
    noise = np.concatenate([mirror.astype(np.complex64), unit[:count]], axis=2)
    noise[is_self] = with_duplicates(noise[is_self], cells)
    return noise * np.sqrt(b["b_variance"].values)


def _root_times(others: csr_array, vectors: Complex) -> Complex:
    """The square root of 1 + ``others`` times some vectors, by Clenshaw's recurrence."""
    if not (reach := float(abs(others).sum(axis=1).max())):
        return vectors
    root = Chebyshev.interpolate(lambda x: np.sqrt((1 + reach * x).clip(LEAST_VARIANCE)), _DEGREE)
    scaled, now, before = others / reach, 0 * vectors, 0 * vectors
    for term in root.coef[:0:-1].tolist():
        now, before = term * vectors + 2 * (scaled @ now) - before, now
    return root.coef[0] * vectors + scaled @ now - before
