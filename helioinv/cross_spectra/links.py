"""The correlation between the errors of pairs that share a multiplet: equation (25).

Through leakage, the wings of the degrees above and below a multiplet are made of nearly the same
waves. An inversion that took such pairs as independent would get its errors wrong by up to 40%.

At high t, rotation moves m + t against m by as much as lies between the degrees of a ridge. A core
is then multiplied with its neighbour's leak, as the neighbour's core is with its own. So two
neighbours that are each paired with themselves are correlated too.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from helioinv.arrays import Complex
from helioinv.cross_spectra.azimuthal import AzimuthalSums
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.filters import PairDesign, Term
from helioinv.cross_spectra.noise import cross_covariance
from helioinv.spectra.lines import Pair
from helioinv.spectra.sources import Sources
from helioinv.star.modes import Multiplet

_NEGLIGIBLE = 0.02
_FARTHEST = 4  # summed over both sides, degrees further apart than this share too few waves
_NEAR = _FARTHEST // 2
_DETUNED = 30  # the t past which such neighbours are not negligible


@dataclass(frozen=True, eq=False)
class Member:
    """A measured pair: its filters, its sums over all t and its own whitening."""

    design: PairDesign
    azimuthal: AzimuthalSums
    whitening: Complex

    @property
    def all_orders(self) -> Complex:
        """The whitening, with the negative t that a multiplet with itself leaves out."""
        absent = self.azimuthal.t.size - len(self.whitening)
        return np.concatenate([self.whitening[::-1][:absent].conj(), self.whitening])


@dataclass(frozen=True, eq=False)
class Link:
    """The correlation, Complex[s, t], of the errors of two pairs at sigma = 0.

    With ``reversed`` it is with the reverse measurement of the second.
    """

    first: int
    second: int
    reversed: bool
    correlation: Complex


def is_detuned(pair: Pair, cells: Cells) -> bool:
    """Whether it is a multiplet with itself, in a study that reaches such high t."""
    return pair[0].line == pair[1].line and cells.s_max > _DETUNED


def linked_through(pair: Pair, cells: Cells) -> set[Multiplet]:
    """Its own multiplets and, if it `is_detuned`, the one below."""
    (n, l), other = (target.line.key for target in pair)
    return {(n, l), other, (n, l - is_detuned(pair, cells))}


def candidates(pairs: Mapping[int, Pair], shared: Multiplet) -> Iterator[tuple[int, int, bool]]:
    """Among the pairs that are `linked_through` a multiplet: each two that may be correlated, and
    whether the second is taken in reverse."""
    lines = {i: (first.line, second.line) for i, (first, second) in pairs.items()}
    above = [i for i in lines if shared not in (line.key for line in lines[i])]
    ordered = sorted((i for i in lines if i not in above), key=lambda i: lines[i][0] == lines[i][1])
    for place, i in enumerate(ordered):
        first, second = lines[i]
        if first == second:
            yield from ((i, j, False) for j in above)
            break
        # Both multiplets link it to its reverse.
        if first.key == shared and second.l - first.l <= _NEAR:
            yield i, i, True
        for j in ordered[place + 1 :]:
            for reverse in [False] if lines[j][0] == lines[j][1] else [False, True]:
                other = lines[j][:: -1 if reverse else 1]
                apart = abs(first.l - other[0].l), abs(second.l - other[1].l)
                # With an odd sum, the two sense different fields at any one s.
                if sum(apart) % 2 == 0 and sum(apart) <= _FARTHEST:
                    yield i, j, reverse


def correlation(
    one: Member, other: Member, reverse: bool, shared: Collection[Multiplet], sources: Sources
) -> Complex | None:
    """Complex[s, t], through the terms at the ``shared`` multiplets or, if ``one`` is a multiplet
    with itself, through all. It is None if it is negligible."""
    terms, whitening = other.design.terms, other.all_orders
    if reverse:
        whitening = whitening[::-1].conj()
        terms = [Term(term.filters[::-1], term.resonant, 1 - term.wing_side) for term in terms]
    if one.design.is_self:
        parts = [(passband, terms) for passband in one.design.passbands]
    else:
        parts = [
            (replace(passband, terms=(term,)), [x for x in terms if x.resonant.key == key])
            for passband in one.design.passbands
            for term in passband.terms
            if (key := term.resonant.key) in shared
        ]
    covariance = sum(cross_covariance(one.design, *x, sources, one.azimuthal) for x in parts)
    found = np.vecdot(whitening, one.all_orders @ covariance).T
    return found if np.abs(found).max() > _NEGLIGIBLE else None
