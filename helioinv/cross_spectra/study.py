"""The measurement of many pairs, in steps that each concern a run of degrees."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from helioinv.arrays import Complex, Real
from helioinv.cross_spectra.azimuthal import AzimuthalSums, Tables
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.estimator import Measurement, PairNoise, measure_pair, measured_orders
from helioinv.cross_spectra.expectation import Expectation, is_alone
from helioinv.cross_spectra.families import LINK_SPAN, MODEL_SPAN, degree_runs, families
from helioinv.cross_spectra.filters import PairDesign, design_pair, with_filters
from helioinv.cross_spectra.links import (
    Link,
    Member,
    candidates,
    correlation,
    is_detuned,
    linked_through,
)
from helioinv.cross_spectra.ridges import Row, averaged, rows_of
from helioinv.instrument.leakage import Leakage
from helioinv.instrument.window import Window
from helioinv.spectra.bands import Bands
from helioinv.spectra.fits import LineFit, joint_sources
from helioinv.spectra.lines import Pair
from helioinv.star.modes import Multiplet

_MEMBER_DEGREES, _LINKED_DEGREES = 24, 12  # pairs of degrees whose sums over m are kept


@dataclass(frozen=True, eq=False)
class Setting:
    """What the pairs of a step have in common: their fits, the cells and the instrument; and
    whether to ``average`` them along the ridges."""

    fits: Mapping[Multiplet, LineFit]
    cells: Cells
    window: Window
    leakage: Leakage | None
    average: bool = False

    def design(self, pair: Pair, filters: Real | None = None) -> PairDesign:
        """The design of a pair, with its own filters or with some `tabulated_filters`."""
        fits = self.fits[pair[0].line.key], self.fits[pair[1].line.key]
        if filters is None:
            return design_pair(fits, self.cells, self.window, self.leakage)
        return with_filters(fits, self.cells, self.window, self.leakage, filters)

    def sums(self, tables: Tables, l: int, l2: int, is_self: bool = False) -> AzimuthalSums:
        """The sums over m that a pair needs, in the part of the cells that the tables are for."""
        orders = measured_orders(tables.cells, is_self)
        return AzimuthalSums(l, l2, orders, tables, is_alone(l, l2, self.leakage is not None))


class Family(NamedTuple):
    """Pairs that share the model of the ``reference``, in the rows that the result has."""

    reference: int
    rows: Sequence[Row]


def plan_families(pairs: Sequence[Pair], setting: Setting) -> list[list[Family]]:
    """Those of each run of degrees whose pairs may share their models."""
    return [
        [
            Family(own[0], rows_of(own, pairs) if setting.average else [(i,) for i in own])
            for own in families(pairs, setting.fits, run, setting.cells.s_max)
        ]
        for run in degree_runs({first.line.l for first, _ in pairs}, MODEL_SPAN)
    ]


def measure_pairs(
    pairs: Sequence[Pair], bands: Mapping[int, Bands] | None, setting: Setting, part: Cells
) -> Iterator[tuple[Row, Measurement]]:
    """Yield the places in ``pairs`` of each row, and its measurement in a ``part`` of the cells."""
    for run in plan_families(pairs, setting):
        yield from measure_families(pairs, run, bands, setting, part)


def measure_families(
    pairs: Sequence[Pair] | Mapping[int, Pair],
    groups: Iterable[Family],
    bands: Mapping[int, Bands] | None,
    setting: Setting,
    part: Cells,
) -> Iterator[tuple[Row, Measurement]]:
    """The same for some families."""
    sums = partial(setting.sums, Tables(part))
    # The sums of a reference's degrees are large, and serve every ridge in turn.
    for_references, for_members = lru_cache(1)(sums), lru_cache(_MEMBER_DEGREES)(sums)

    def measured(i: int, like: tuple[PairDesign, Expectation] | None) -> tuple[Measurement, Any]:
        design = setting.design(pairs[i], like[0].tabulated_filters() if like else None)
        key = design.lines[0].l, design.lines[1].l, design.is_self
        azimuthal = (for_members if like else for_references)(*key)
        measurement, model = measure_pair(design, bands, azimuthal, like)
        return measurement, (design, model)

    for reference, rows in groups:
        own, like = measured(reference, None)
        for row in rows:
            members = [own if i == reference else measured(i, like)[0] for i in row]
            yield row, averaged(members, [pairs[i][0].line.l for i in row])
        del like  # before the next one is made


def link_runs(pairs: Sequence[Pair], setting: Setting) -> list[tuple[list[int], list[int]]]:
    """Runs of degrees through which pairs are correlated, and the places of the pairs they have."""
    through = [{l for _, l in linked_through(pair, setting.cells)} for pair in pairs]
    degrees = {
        target.line.l
        for pair in pairs
        for target in pair
        if pair[0].line != pair[1].line or is_detuned(pair, setting.cells)
    }
    runs = degree_runs(degrees, LINK_SPAN) if degrees and setting.leakage is not None else []
    return [(run, [i for i, own in enumerate(through) if own.intersection(run)]) for run in runs]


def link_run(
    run: Sequence[int],
    pairs: Mapping[int, Pair],
    noise_of: Callable[[int], PairNoise],
    setting: Setting,
    part: Cells,
) -> list[Link]:
    """The links through the multiplets of a run of degrees, between the keys of ``pairs``.

    Each kind of link is computed once along a ridge, as near to the middle of the run as it occurs.
    """
    middle = run[len(run) // 2]
    sums = lru_cache(_LINKED_DEGREES)(partial(setting.sums, Tables(part)))
    having: dict[Multiplet, dict[int, Pair]] = {}
    for i, pair in pairs.items():
        for key in linked_through(pair, setting.cells):
            if key[1] in run:
                having.setdefault(key, {})[i] = pair

    @lru_cache(_LINKED_DEGREES)
    def member(i: int) -> tuple[Member, float]:
        noise, degrees = noise_of(i), (target.line.l for target in pairs[i])
        design = setting.design(pairs[i], noise.filters)
        return Member(design, sums(*degrees), noise.whitening * complex(noise.scale)), noise.white

    def computed(shared: Multiplet, i: int, j: int, reverse: bool) -> Complex | None:
        (one, white), (other, white2) = member(i), member(j)
        sources = joint_sources(*one.design.fits, *other.design.fits)
        sources = replace(sources, white=white if other.design.is_self else (white + white2) / 2)
        keys = [line.key for line in one.design.lines] if i == j else [shared]
        return correlation(one, other, reverse, keys, sources)

    known: dict[tuple[object, ...], Complex | None] = {}
    links = []
    for shared in sorted(having, key=lambda key: (abs(key[1] - middle - 0.1), key[0])):
        for i, j, reverse in candidates(having[shared], shared):
            kind = reverse, *((k.line.n, k.line.l - shared[1]) for k in (*pairs[i], *pairs[j]))
            if kind not in known:
                known[kind] = computed(shared, i, j, reverse)
            if (found := known[kind]) is not None:
                links.append(Link(i, j, reverse, found))
    return links


def joined_links(parts: Sequence[Iterable[Link]], cells: Cells) -> list[Link]:
    """From the links in each of the `Cells.parts`. Like links still share their values."""
    found: dict[tuple[int, int, bool], dict[int, Complex]] = {}
    for i, links in enumerate(parts):
        for link in links:
            found.setdefault((link.first, link.second, link.reversed), {})[i] = link.correlation
    nothing = [np.zeros(part.shape[:2], np.complex64) for part in cells.parts]
    known: dict[tuple[int, ...], Complex] = {}
    links = []
    for ends, own in found.items():
        values = [own.get(i, zero) for i, zero in enumerate(nothing)]
        if (kind := tuple(map(id, values))) not in known:
            known[kind] = cells.joined(values, 0)
        links.append(Link(*ends, known[kind]))
    return links
