"""Which pairs are so alike that one model of the response and the noise serves them all.

That model varies slowly along a ridge, and costs ten times as much as a pair's sums over the data.
"""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from helioinv.spectra.fits import LineFit
from helioinv.spectra.lines import Pair
from helioinv.star.modes import Multiplet

MODEL_SPAN = 1.18  # the highest degree of a run over its lowest, for the response and the noise
LINK_SPAN = 1.3  # the same for the correlations between pairs, which need not be as exact
_FEWEST_DEGREES = 7  # a smaller study is quick in any case, and every pair has its own model
# How far a pair may be from its reference, as the logarithm of a ratio: in the fitted widths, the
# bands of the cores, the spectra's troughs over their peaks, the distance between the lines, and
# that of the greatest s from l + l2, where the coupling ends.
_ALIKE = np.array([0.2, 0.2, 0.1, 0.1, 0.5, 0.5, 0.12, 0.2])


def degree_runs(degrees: Collection[int], span: float) -> list[list[int]]:
    """The degrees, in the fewest even runs that each lie within the ratio ``span``."""
    ordered = np.unique(list(degrees))
    if ordered.size < _FEWEST_DEGREES:
        return [[l] for l in ordered.tolist()]
    position = np.log((ordered + 0.5) / (ordered[0] + 0.5))
    count = math.ceil(position[-1] / math.log(span))
    run = np.minimum(position * count / position[-1], count - 1).astype(int)
    return [ordered[run == i].tolist() for i in np.unique(run)]


def families(
    pairs: Sequence[Pair], fits: Mapping[Multiplet, LineFit], run: Sequence[int], s_max: int
) -> list[list[int]]:
    """The places of the pairs that start in a ``run`` of degrees, each family's reference first.

    Families whose references have the same degrees follow each other.
    """
    middle, found = run[len(run) // 2], []
    kinds: dict[tuple[int, ...], list[tuple[np.ndarray, list[int]]]] = {}
    own = [i for i, pair in enumerate(pairs) if pair[0].line.l in run]
    for i in sorted(own, key=lambda i: abs(pairs[i][0].line.l - middle - 0.1)):
        both = [fits[target.line.key] for target in pairs[i]]
        first, second = (fit.target.line for fit in both)
        others = kinds.setdefault((second.l - first.l, first.n, second.n), [])
        traits = _traits(both, s_max)
        alike = (members for known, members in others if (np.abs(traits - known) < _ALIKE).all())
        if (members := next(alike, None)) is None:
            others.append((traits, members := []))
            found.append(members)
        members.append(i)

    def degrees(members: list[int]) -> tuple[int, int, bool]:
        first, second = (target.line for target in pairs[members[0]])
        return second.l - first.l, first.l, first.n == second.n

    return sorted(found, key=degrees)


def _traits(both: Sequence[LineFit], s_max: int) -> np.ndarray:
    """NaN, and so like no other, for a pair with an unlisted line or that lacks some s."""
    room = sum(fit.target.line.l for fit in both) + 1 - s_max
    if room < 1 or any(fit.sources.unlisted for fit in both):
        return np.full(_ALIKE.size, np.nan)
    traits = [fit.profile.fwhm for fit in both] + [fit.target.core_width for fit in both]
    for fit in both:
        core = fit.model[np.abs(fit.offset) < fit.target.core_width]
        traits.append(core.min() / core.max() if core.size else 1)
    return np.log([*traits, abs(both[1].target.line.nu - both[0].target.line.nu) + 1e-3, room])
