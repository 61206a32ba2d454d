"""Combinations of the observed harmonics that undo as much leakage as can be undone.

Within one degree, leakage is invertible except for the waves that circle the limb. A few
neighbouring m are enough to take out most of it, which removes most of the ghosts and of the
correlated noise. What remains is known exactly, and enters the response and the noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided

from helioinv.arrays import Complex, Integer, Real
from helioinv.instrument.distortion import STEPS, mixing
from helioinv.instrument.leakage import DEGREE_REACH, ORDER_REACH, Leakage, Tilting
from helioinv.spectra.bands import Bands
from helioinv.spectra.lines import Line

REACH = 10  # largest difference in m between a combination and a mode that it is taken to hold
OFFSETS = np.arange(-REACH, REACH + 1)
TAP_REACH = 7  # largest difference in m between a combination and a harmonic in it
_DAMPING = 0.15  # of the strongest leak: limits how much white noise is amplified
_BLOCK = 16  # rows that are unmixed in one product
_UNMIXED = 3e-4  # a smaller share of another degree in a distorted mode is left out
_NULL_WEIGHT = 10.0  # how much worse it is to keep the unwanted line than to distort the wanted


@dataclass(frozen=True, eq=False)
class Unmixing:
    """For each m of a line, a weighted sum of observed harmonics that estimates that mode.

    Attributes
    ----------
    line
        The line that is estimated.
    taps
        For each observed degree, Real[2l+1, offset]: the weight of the order m + ``OFFSETS``.
    leakage
        The leakage matrix, or None if it sees each mode alone.
    """

    line: Line
    taps: Mapping[int, Real]
    leakage: Leakage | None
    _content: dict[Line, Real] = field(default_factory=dict)
    _stacks: dict[tuple[Line, ...], Real] = field(default_factory=dict)

    def content(self, source: Line) -> Real:
        """Real[2l+1, offset]: how much of the source's mode m + ``OFFSETS`` is in row m: (7)."""
        if source not in self._content:
            total = np.zeros((2 * self.line.l + 1, OFFSETS.size), np.float32)
            if self.leakage is None:
                total[:, REACH] = source.key == self.line.key
            else:
                held = total[:, _held(self.leakage, source, self.line.l)]
                for degree, taps in self._single.items():
                    held += (taps @ _seen(self.leakage, source, self.line.l, degree))[:, 0]
            self._content[source] = total
        return self._content[source]

    def contents(self, sources: tuple[Line, ...]) -> Real:
        """`content` of several sources, at [2l+1, source, offset]."""
        if (stack := self._stacks.get(sources)) is None:
            stack = np.stack([self.content(line) for line in sources], axis=1)
            self._stacks.clear()  # the last is the one that is asked for again
            self._stacks[sources] = stack
        return stack

    def apply(self, bands: Mapping[int, Bands], first: Integer, count: int) -> Complex:
        """Complex[2l+1, count]: the combinations, in the bins from ``first`` of each row."""
        m = np.arange(-self.line.l, self.line.l + 1)
        if self.leakage is None:
            return bands[self.line.l].rows(m, first, count)
        total, *more = (
            bands[degree].combined(matrices, self.line.l, first, count)
            for degree, matrices in self._matrices.items()
        )
        return sum(more, total)

    @cached_property
    def tilting(self) -> "Unmixing":
        """The same combinations, with the change of their contents for a radian of tilt."""
        return Unmixing(self.line, self.taps, self.leakage and Tilting(self.leakage))

    @cached_property
    def _single(self) -> dict[int, Real]:
        """The taps at the `tap_offsets` of each degree, as Real[2l+1, 1, tap]."""
        return {
            degree: taps[:, None, tap_offsets(degree - self.line.l) + REACH].astype(np.float32)
            for degree, taps in self.taps.items()
        }

    @cached_property
    def _matrices(self) -> dict[int, Real]:
        """The taps of each degree, as `Bands.combined` takes them."""
        row, offsets = np.arange(2 * self.line.l + 1)[:, None], np.arange(-TAP_REACH, TAP_REACH + 1)
        found = {}
        for degree, taps in self.taps.items():
            exists = np.abs(row - self.line.l + offsets) <= degree
            blocks = np.zeros((-(-row.size // _BLOCK), _BLOCK, _BLOCK + 2 * TAP_REACH), np.float32)
            place = row // _BLOCK, row % _BLOCK, row % _BLOCK + offsets + TAP_REACH
            blocks[place] = exists * taps[:, offsets + REACH]
            found[degree] = blocks
        return found


def tap_offsets(degree_difference: int) -> Integer:
    """The differences in m that the instrument's north-south symmetry lets leak."""
    return np.arange((TAP_REACH + degree_difference) % 2 - TAP_REACH, TAP_REACH + 1, 2)


def as_observed(line: Line, leakage: Leakage | None) -> Unmixing:
    """The harmonics of the line's degree, each by itself."""
    return Unmixing(line, {line.l: np.tile(1.0 * (OFFSETS == 0), (2 * line.l + 1, 1))}, leakage)


@lru_cache(maxsize=96)
def unmix(line: Line, leakage: Leakage | None, without: Line | None) -> Unmixing:
    """The damped least-squares estimate of each mode of ``line``: equation (8).

    With ``without``, that line's degree is drawn on too, to cancel that line. A weak wing
    can then be seen at the frequency of a neighbour whose leak would drown it.
    """
    if leakage is None:
        return as_observed(line, None)
    weights, taps = _weights(line, leakage, without), {}
    for degree in [line.l] if without is None else [line.l, without.l]:
        offsets = tap_offsets(degree - line.l)
        taps[degree] = np.zeros((len(weights), OFFSETS.size))
        taps[degree][:, offsets + REACH], weights = np.split(weights, [offsets.size], axis=1)
    return Unmixing(line, taps, leakage)


@lru_cache(maxsize=1024)  # they are far smaller than an `Unmixing` with its contents
def _weights(line: Line, leakage: Leakage, without: Line | None) -> Real:
    """Real[2l+1, tap]: those of the line's degree, and then those of the other one."""
    lines = [line] if without is None else [line, without]
    wanted, *unwanted = (
        np.concatenate([_seen(leakage, source, line.l, x.l) for x in lines], axis=1, dtype=float)
        for source in lines
    )
    both = np.concatenate([wanted, *(_NULL_WEIGHT * x for x in unwanted)], axis=2)
    normal = both @ np.ascontiguousarray(both.mT)
    strongest = (np.abs(wanted) @ np.ones(wanted.shape[2])).max()
    normal += (_DAMPING * strongest) ** 2 * np.eye(wanted.shape[1])
    return np.linalg.solve(normal, wanted[:, :, REACH // 2, None])[:, :, 0]


def _held(leakage: Leakage, source: Line, l: int) -> slice:
    """The `OFFSETS` at which north-south symmetry lets a source into a combination."""
    return slice((REACH + l - source.l + isinstance(leakage, Tilting)) % 2, None, 2)


def _seen(leakage: Leakage, source: Line, l: int, degree: int) -> Real:
    """Real[2l+1, tap, offset]: the source's leak from m + a `_held` offset to (degree, m + tap)."""
    taps, held = tap_offsets(degree - l), _held(leakage, source, l)
    shape = 2 * l + 1, taps.size, OFFSETS.size
    if abs(degree - source.l) > DEGREE_REACH:
        return np.zeros(shape, np.float32)[..., held]
    padded = _at_orders(_leaks(leakage, source, degree), l + REACH)
    # At [m, tap, offset] this is padded[m + offset, tap - offset].
    row, column = padded.strides
    start = padded[:, taps[0] + 2 * REACH + TAP_REACH :]
    return as_strided(start, shape, (row, 2 * column, row - column))[..., held].copy()


@lru_cache(maxsize=1024)
def _leaks(leakage: Leakage, source: Line, degree: int) -> Real:
    """The leaks of the source into one degree, distortion included: equations (6) and (28).

    They are at [m + l, m_obs - m + ``REACH`` + ``TAP_REACH``].
    """
    parts = np.zeros((2, 2 * source.l + 1, 2 * ORDER_REACH + 1), np.float32)
    steps = np.zeros(1, int)
    shares: Real = np.ones((1, 2 * source.l + 1))
    if source.distortion is not None:
        steps, shares = STEPS, mixing(source.distortion, source.l)
    for l, share in zip((source.l + steps).tolist(), shares.astype(np.float32), strict=True):
        if abs(degree - l) <= DEGREE_REACH and np.abs(share).max() > _UNMIXED:
            column = _at_orders(_columns(leakage, l)[degree - l + DEGREE_REACH], source.l)
            parts += share[:, None] * column.swapaxes(0, 1)
    margin = REACH + TAP_REACH - ORDER_REACH
    padded = np.zeros((2 * source.l + 1, 2 * (REACH + TAP_REACH) + 1), np.float32)
    padded[:, margin:-margin] = parts[0] + np.float32(source.v_over_u) * parts[1]
    return padded


@lru_cache(maxsize=32)
def _columns(leakage: Leakage, l: int) -> Real:
    """A `LeakageBlock` at [l_obs - l + 6, m + l, radial or horizontal, m_obs - m + 15]."""
    block = leakage(l)
    both = np.array([block.radial, block.horizontal], np.float32)
    return np.ascontiguousarray(both.transpose(2, 0, 1, 3)).swapaxes(1, 2)


def _at_orders(values: Real, l: int) -> Real:
    """The rows m = -l..l of an array over some other degree's orders; zero where it has none."""
    excess = len(values) // 2 - l
    if excess >= 0:
        return values[excess : len(values) - excess]
    picked = np.zeros((2 * l + 1, *values.shape[1:]), values.dtype)
    picked[-excess:excess] = values
    return picked


def shared_content(
    first: Unmixing, second: Unmixing, shift: int, sources: tuple[Line, ...]
) -> tuple[Real, dict[int, Real]]:
    """What row m of ``first`` and row m + ``shift`` of ``second`` have in common.

    Returns
    -------
    modes : Real[2l+1, source, offset]
        The product of their contents of each source's mode m + ``OFFSETS``.
    white : Real[2l+1] for each observed degree that both draw on
        Their covariance for unit noise that is independent between that degree's harmonics.
    """
    l, l2 = first.line.l, second.line.l
    low = max(-l, -l2 - shift)
    high = max(low, min(l, l2 - shift) + 1)
    own, other = slice(low + l, high + l), slice(low + shift + l2, high + shift + l2)
    ahead, behind = (slice(max(i, 0), OFFSETS.size + min(i, 0)) for i in (shift, -shift))

    def product(a: Real, b: Real) -> Real:
        both = np.zeros_like(a)
        np.multiply(a[own, ..., ahead], b[other, ..., behind], out=both[own, ..., ahead])
        return both

    degrees = sorted(first.taps.keys() & second.taps.keys())
    white = {l: product(first.taps[l], second.taps[l]).sum(axis=1) for l in degrees}
    return product(first.contents(sources), second.contents(sources)), white
