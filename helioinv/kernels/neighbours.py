"""The kernel of a pair that is measured through leakage.

Its estimate of b also holds the couplings of its neighbours on the ridge. Those with the same
difference of degree have nearly its own kernel. The others do not, least of all at low degree,
where the other radial orders matter. So the kernel is a sum over that difference, d, of

    share(d) x K(d) x the pair's angular factor / that of d,

where K(d) is for the two degrees d apart that have the same mean as the pair's. The shares
change with t, even in sign. A mean along a ridge has the same mean of such kernels.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from helioinv.arrays import Integer, Real
from helioinv.kernels.kinds import Kind
from helioinv.pairs import Members, Pair
from helioinv.star.modes import Eigenmodes

SHARES = "neighbour_share"
SHARE_DIMS = ("pair", "solenoidal", "s", "t", "difference")
NEIGHBOUR_REACH = 2  # degrees beyond a pair's own whose eigenmodes its kernel takes
_WEAKEST = 0.01  # of the best-measured pattern: weaker ones would cost `steering` too much noise


def shares_in(coefficients: xr.Dataset, kind: Kind, index: int) -> Real | None:
    """The shares at one index of s, over (pair, t, difference), if the coefficients have them."""
    if SHARES not in coefficients:
        return None
    return coefficients.variables[SHARES].isel(solenoidal=int(kind.solenoidal), s=index).values


class Mixture:
    """The kernels of some rows of coefficients at one s, as sums of those of ``pairs`` of modes.

    ``shares`` are those of the rows. Where they are all zero a pair keeps its own kernel, and so
    does any share whose modes are absent. If any other is used, the sums ``vary`` with t.
    """

    def __init__(
        self, kind: Kind, rows: Sequence[Members], s: int, modes: Eigenmodes, shares: Real | None
    ) -> None:
        parts = np.zeros((len(rows), 1, 0), np.float32) if shares is None else np.nan_to_num(shares)
        self._parts = np.dstack([parts, ~parts.any(axis=2)])
        columns: dict[Pair, int] = {}
        terms: list[tuple[int, int, int, float]] = []
        for row, members in enumerate(rows):
            differences = np.flatnonzero(parts[row].any(axis=0)).tolist()
            for own, weight in members:
                (n, l), (n2, l2) = own
                terms.append((row, columns.setdefault(own, len(columns)), -1, weight))
                for d in differences:
                    low = (l + l2 - d) // 2
                    pair, factor = ((n, low), (n2, low + d)), 1.0
                    near = d <= abs(l2 - l) + 2 * NEIGHBOUR_REACH
                    if near and pair[0] in modes and pair[1] in modes and kind.senses(pair, s):
                        factor = kind.angular_factor(l, l2, s) / kind.angular_factor(
                            low, low + d, s
                        )
                    else:
                        pair = own
                    terms.append((row, columns.setdefault(pair, len(columns)), d, factor * weight))
        self.pairs, self.vary = list(columns), len(columns) > sum(map(len, rows))
        self._places, self._factors = np.array(terms)[:, :3].astype(int).T, np.array(terms)[:, 3]

    def __call__(self, t: int | Integer) -> csr_array:
        """The matrix over (row, pair) at one index of t, or its mean over some."""
        (row, column, d), parts = self._places, self._parts
        shares = parts[:, np.atleast_1d(t) % parts.shape[1]].mean(axis=1, dtype=float)
        shape = len(parts), len(self.pairs)
        return csr_array((self._factors * shares[row, d], (row, column)), shape=shape)


def steering(signals: Real, errors: Real, nuisance: Real | None = None) -> Real:
    """The damped least-squares fit, Real[profile, pair], of some smooth profiles to b.

    With it the b of one t can be corrected to what other kernels would have given.

    Parameters
    ----------
    signals, nuisance : Real[pair, profile], Real[pair, term]
        The b of the profiles, and of terms to which the fit is to be blind.
    errors : Real[pair]
        Of b.
    """
    signals = signals / errors[:, None]
    if nuisance is not None:
        basis = np.linalg.qr(nuisance / errors[:, None])[0]
        signals = signals - basis @ (basis.T @ signals)
    left, size, right = np.linalg.svd(signals, full_matrices=False)
    gain = size / np.maximum(size**2 + (_WEAKEST * size[0]) ** 2, np.finfo(float).tiny)
    return (right.T * gain) @ left.T / errors
