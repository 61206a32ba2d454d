"""The mean of b along a ridge, with its variance and its correlations: equation (54).

A few neighbouring pairs of one family make a row of the result. They share their model, so one
weight for each serves every cell.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from helioinv.arrays import Array, Complex, Real
from helioinv.cross_spectra.estimator import Measurement
from helioinv.cross_spectra.links import Link
from helioinv.cross_spectra.phase_patterns import PatternSums
from helioinv.spectra.lines import Pair

Row = tuple[int, ...]  # the places of its pairs, by ascending degree

SPAN = 0.03  # the range of the degrees in a row, over their mean


def rows_of(family: Sequence[int], pairs: Sequence[Pair]) -> list[Row]:
    """A family in the fewest even rows."""
    ordered = np.array(sorted(family, key=lambda i: pairs[i][0].line.l))
    l = np.array([pairs[i][0].line.l for i in ordered.tolist()])
    length = l[-1] - l[0] + 1
    row = (l - l[0]) * math.ceil(length / max(round(SPAN * l.mean()), 1)) // length
    return [tuple(ordered[row == i].tolist()) for i in np.unique(row)]


def middle(row: Row) -> int:
    """The pair that gives a row its name."""
    return row[len(row) // 2]


def averaged(members: Sequence[Measurement], degrees: Sequence[int]) -> Measurement:
    """The mean of a row. b changes its sign from one degree to the next, and so do the weights."""
    if len(members) == 1:
        return replace(members[0], weights=np.ones(1))
    shares = np.concatenate([x.weights for x in members])
    shares /= shares.sum()
    weights = shares * (-1.0) ** np.subtract(degrees, degrees[len(degrees) // 2])

    def total(factors: Real, values: Iterable[Array]) -> Array:
        first, *rest = (x * factor for x, factor in zip(values, factors.tolist(), strict=True))
        return sum(rest, first)

    patterns = [x.pattern_sums for x in members]
    return replace(
        members[0],
        b=total(weights, (x.b for x in members)),
        variance=total(shares**2, (x.variance for x in members)),
        noise=[x.noise[0] for x in members],
        weights=weights,
        noise_rescale=float(shares @ [x.noise_rescale for x in members]),
        response_error=float(np.linalg.norm(shares * [x.response_error for x in members])),
        pattern_sums=PatternSums(
            np.sum([x.normal for x in patterns], axis=0),
            total(weights, (x.response for x in patterns)),
        ),
    )


class RowLinks:
    """The links between rows, from those between their pairs."""

    def __init__(self, rows: Sequence[Row], links: Iterable[Link]) -> None:
        places = {i: (row, k) for row, members in enumerate(rows) for k, i in enumerate(members)}
        self._terms: dict[tuple[int, int, bool], list[tuple[int, int, Complex]]] = defaultdict(list)
        for link in links:
            (row, k), (other, k2) = places[link.first], places[link.second]
            terms = self._terms[row, other, link.reversed]
            terms.append((k, k2, link.correlation))
            if row == other and k != k2 and link.reversed:  # its twin is the same link of the row
                terms.append((k, k2, link.correlation[:, ::-1]))
        self._shares: dict[int, Real] = {}
        self._growth: dict[int, Real] = {}

    def correlated(self, row: int, found: Measurement) -> Measurement:
        """A row with the correlations among its own pairs in its variance. Give each in turn."""
        self._shares[row] = np.sign(found.weights) * np.sqrt(np.abs(found.weights))
        if not (terms := self._terms.pop((row, row, False), None)):
            return found
        self._growth[row] = growth = 1 + 2 * _total(terms, self._shares, row, row).real
        return replace(found, variance=found.variance * growth[..., None])

    def __iter__(self) -> Iterator[Link]:
        """The links, once every row has been given."""
        for (row, other, reverse), terms in self._terms.items():
            correlation = _total(terms, self._shares, row, other)
            for end, step in ((row, 1), (other, -1 if reverse else 1)):
                if end in self._growth:
                    correlation /= np.sqrt(self._growth[end][:, ::step])
            yield Link(row, other, reverse, correlation)


def _total(
    terms: Sequence[tuple[int, int, Complex]], shares: Mapping[int, Real], row: int, other: int
) -> Complex:
    first, *rest = (x * float(shares[row][k] * shares[other][k2]) for k, k2, x in terms)
    return sum(rest, first)
