"""The correlation between the errors of pairs that share a multiplet: equation (25).

Through leakage, the wings of the degrees above and below a multiplet are made of nearly the same
waves. An inversion that took such pairs as independent would get its errors wrong by up to 40%.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from helioinv.arrays import Complex
from helioinv.cross_spectra.azimuthal import AzimuthalSums
from helioinv.cross_spectra.filters import PairDesign, Term
from helioinv.cross_spectra.noise import cross_covariance
from helioinv.spectra.lines import Line, Pair
from helioinv.spectra.sources import Sources

_NEGLIGIBLE = 0.02
_FARTHEST = 4  # summed over both sides, degrees further apart than this share too few waves
_NEAR = _FARTHEST // 2


@dataclass(frozen=True, eq=False)
class Member:
    """A measured pair: its filters, its sums over all t and its own whitening."""

    design: PairDesign
    azimuthal: AzimuthalSums
    whitening: Complex


@dataclass(frozen=True, eq=False)
class Link:
    """The correlation, Complex[s, t], of the errors of two pairs at sigma = 0.

    With ``reversed`` it is with the reverse measurement of the second.
    """

    first: int
    second: int
    reversed: bool
    correlation: Complex


def candidates(pairs: Mapping[int, Pair], shared: Line) -> Iterator[tuple[int, int, bool]]:
    """Among pairs that have the multiplet ``shared``: each two that may be correlated through it,
    and whether the second is taken in reverse."""
    lines = {i: (first.line, second.line) for i, (first, second) in pairs.items()}
    ordered = sorted(lines, key=lambda i: lines[i][0] == lines[i][1])
    for place, i in enumerate(ordered):
        first, second = lines[i]
        if first == second:
            break
        if (
            first == shared and second.l - first.l <= _NEAR
        ):  # both multiplets link it to its reverse
            yield i, i, True
        for j in ordered[place + 1 :]:
            for reverse in [False] if lines[j][0] == lines[j][1] else [False, True]:
                other = lines[j][:: -1 if reverse else 1]
                apart = abs(first.l - other[0].l), abs(second.l - other[1].l)
                # With an odd sum, the two sense different fields at any one s.
                if sum(apart) % 2 == 0 and sum(apart) <= _FARTHEST:
                    yield i, j, reverse


def correlation(
    one: Member, other: Member, reverse: bool, resonant_lines: Sequence[Line], sources: Sources
) -> Complex | None:
    """Complex[s, t], through the terms at these lines; None if it is negligible."""
    terms = other.design.terms
    whitening = other.whitening
    if other.design.is_self:
        whitening = np.concatenate([whitening[::-1][: one.azimuthal.t.size // 2].conj(), whitening])
    elif reverse:
        whitening = whitening[::-1].conj()
        terms = [Term(term.filters[::-1], term.resonant, 1 - term.wing_side) for term in terms]
    covariance = sum(
        cross_covariance(
            one.design,
            replace(passband, terms=(term,)),
            [partner for partner in terms if partner.resonant.key == term.resonant.key],
            sources,
            one.azimuthal,
        )
        for passband in one.design.passbands
        for term in passband.terms
        if term.resonant in resonant_lines
    )
    found = np.vecdot(whitening, one.whitening @ covariance).T
    return found if np.abs(found).max() > _NEGLIGIBLE else None
