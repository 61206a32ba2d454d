"""Building the mixing from a sample of pairs, weighted as they were inverted: equation (35).

The geometry of that response depends far more on a pair's difference of degree than on its ridge
or its degree: a multiplet with itself has a twentieth of the ghosts' power of any other pair. So
one pair gives it for a whole group, while every pair keeps its own strengths. Each depth weights
the pairs in its own way, so the mixing is stored as a mean and a few patterns of change.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from helioinv.arrays import Complex, Integer, Real
from helioinv.cross_spectra.azimuthal import Tables
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.filters import PairDesign
from helioinv.cross_spectra.static import static_signal
from helioinv.cross_spectra.study import Setting
from helioinv.instrument.leakage import Leakage, with_neighbours
from helioinv.inversion.mesh import Mesh
from helioinv.inversion.solution import about
from helioinv.kernels.broad import LEAST_GAIN, around
from helioinv.kernels.kinds import KINDS
from helioinv.mixing.pair import DIFFERENCES, REACH, SHIFTS, pair_mixing, part_tables
from helioinv.mixing.strengths import Strengths, angular_size
from helioinv.mode_table import ModeTable
from helioinv.pairs import pairs_in
from helioinv.pieces import Sink
from helioinv.progress import Progress
from helioinv.spectra.dataset import fits_from, window_from
from helioinv.spectra.fits import LineFit, nominal_fit
from helioinv.spectra.lines import LEAK_REACH, Target, select_targets
from helioinv.spectra.survey import ModesOf
from helioinv.spectra.tables import combine_tables
from helioinv.spreading import Spread
from helioinv.star.modes import Multiplet

_PAIRS_IN_A_GROUP = 150  # measuring this many takes a few times as long as one response
_MOST_GROUPS = 3  # of one difference of degree
_MINOR = 0.03  # a group with less than this part in every result is not sampled
_PATTERNS = 3
_CELLS_AT_ONCE = 1000  # (s, t), in one piece of the result
_UNRESOLVED = 0.1  # the importance that an unresolved depth has in the choice of the patterns
_USUAL_SPLITTING = (441.0, 0.0, 22.0, 0.0, -4.0)  # a1 to a5 in nHz
_OWN = DIFFERENCES.size // 2


class Parts:
    """Gathers what each group of like pairs gives to the result, at every field, s and depth.

    The pairs of a group lie along ridges, have one difference of degree, and are alike in how far
    their lines overlap. ``r`` are the radii of the result.
    """

    def __init__(self, coefficients: xr.Dataset, mesh: Mesh, r: Real) -> None:
        n, l, n2, l2 = (coefficients[name].values for name in ("n", "l", "n2", "l2"))
        self._pairs, self._ridge, self._r = pairs_in(coefficients), np.flatnonzero(n == n2), r
        self._overlap = overlaps(coefficients, list(zip(n.tolist(), l.tolist(), strict=True)))
        self._groups: list[Integer] = []
        differences: list[int] = []
        for difference in np.unique(np.abs(l2 - l)[n == n2]).tolist():
            own = np.flatnonzero((np.abs(l2 - l) == difference) & (n == n2))
            count = int(np.clip(own.size // _PAIRS_IN_A_GROUP, 1, _MOST_GROUPS))
            self._groups += np.array_split(own[np.argsort(self._overlap[own])], count)
            differences += [difference] * count
        self._differences = np.array(differences)
        self._degrees = coefficients["s"].values
        along = [self._pairs[i] for i in self._ridge]
        self._strengths = Strengths(
            mesh, along, (around(r, mesh.r) * mesh.weights).T, int(self._degrees[-1])
        )
        totals, own = np.unique(l + l2, return_inverse=True)
        self._sizes = np.array([[angular_size(k, x) for k in KINDS.values()] for x in totals])[own]
        self._weights, self._greatest = np.zeros(n.size), np.zeros(len(self._groups))
        self._found: dict[tuple[str, int], tuple[Real, Real]] = {}

    def add(self, field: str, s: int, rows: Integer, operator: Real, thickness: Real) -> None:
        """``operator``, over (r, row), gives the result. ``thickness`` is zero at unresolved r."""
        index, over_r = list(KINDS).index(field), thickness / thickness.sum()
        parts = self._parts(index, s, rows, operator, over_r)
        own = parts[:, :, _OWN, index] @ _terms(s)  # (r, group): each one's part in the signal
        gain = own.sum(axis=1)
        mean = np.tensordot(over_r, parts, 1) / (over_r @ gain or 1)
        change = ((parts - np.multiply.outer(gain, mean)).T / np.maximum(gain, LEAST_GAIN)).T
        multiples, patterns = self._patterns(change, index, s, over_r)
        self._found[field, s] = np.concatenate([mean[None], patterns]), multiples
        self._greatest = np.maximum(self._greatest, over_r @ np.abs(own) / (over_r @ gain or 1))

    def _parts(self, index: int, s: int, rows: Integer, operator: Real, over_r: Real) -> Real:
        """Over (r, group, difference, kind, term): the sum over a group's pairs of their weights
        in the result times their `Strengths`. It notes how much each pair counts."""
        kind, strengths, parts = list(KINDS.values())[index], self._strengths, []
        factors = [kind.angular_factor(k[1], k2[1], s) for k, k2 in (self._pairs[i] for i in rows)]
        weights = np.zeros((len(operator), len(self._pairs)))  # (r, pair)
        weights[:, rows] = operator * factors / self._sizes[rows, index]
        for group, difference in zip(self._groups, self._differences, strict=True):
            shares = strengths.shares[np.searchsorted(self._ridge, group)]  # (pair, place)
            near = strengths.values[:, np.abs(difference + DIFFERENCES)]  # (place, ..., r)
            parts.append(np.einsum("rp,p...r->r...", weights[:, group] @ shares, near))
            own = shares @ np.tensordot(near[:, _OWN, index], _terms(s), (1, 0))  # (pair, r)
            self._weights[group] += np.abs(weights[:, group] * own.T).T @ over_r
        return np.stack(parts, axis=1)

    def _patterns(self, change: Real, index: int, s: int, over_r: Real) -> tuple[Real, Real]:
        """The multiples, over (pattern, r), of the few patterns that best make up the change.

        They are judged by the ghosts of a typical flow of each kind, two degrees either side.
        """
        importance = np.sqrt(np.maximum(over_r > 0, _UNRESOLVED))[:, None]
        sizes = np.array([kind.amplitude for kind in KINDS.values()])
        ghosts = change[:, :, _OWN] @ np.column_stack([_terms(s - 2), _terms(s + 2)])
        ghosts *= (sizes / sizes[index])[:, None] / np.sqrt(2 * sizes.size)
        alike = np.eye(self._differences.max() + 1)[self._differences]  # (group, difference)
        ghosts = np.einsum("rg...,gd->rd...", ghosts, alike).reshape(len(change), -1)
        _, values, axes = np.linalg.svd(importance * ghosts, full_matrices=False)
        depth = ghosts @ axes[values > _MINOR][:_PATTERNS].T
        return depth.T, np.tensordot(np.linalg.pinv(importance * depth) * importance.T, change, 1)

    @property
    def fields(self) -> list[str]:
        """Those that were inverted."""
        return [field for field in KINDS if any(field == key[0] for key in self._found)]

    def sample(self) -> tuple[dict[int, Real], Real]:
        """The pairs that stand for the groups, and how they make up the mixing.

        Returns
        -------
        For each pair, the strengths for `pair_mixing` that give its group's part in the mean and
        in each pattern; and how much of each pattern a depth has, over (pattern, field, s, r).
        """
        fields, used = self.fields, np.flatnonzero(self._greatest >= _MINOR)
        typical = [self._typical(self._groups[i]) for i in used]
        shape = len(fields), self._degrees.size
        parts = np.zeros((used.size, 1 + _PATTERNS, *shape, DIFFERENCES.size, len(KINDS), 2))
        depths = np.zeros((_PATTERNS, *shape, self._r.size))
        for (field, s), (found, depth) in self._found.items():
            sizes, i, j = self._sizes[typical], fields.index(field), s - self._degrees[0]
            ratios = sizes[:, [list(KINDS).index(field)]] / sizes
            parts[:, : len(found), i, j] = (
                found[:, used].swapaxes(0, 1) * ratios[:, None, None, :, None]
            )
            depths[: len(depth), i, j] = depth
        return dict(zip(typical, parts, strict=True)), depths

    def _typical(self, group: Integer) -> int:
        """The pair nearest to the mean overlap, among those that count for much."""
        weights, overlap = self._weights[group], self._overlap[group]
        distance = np.abs(overlap - np.average(overlap, weights=weights))
        return int(group[np.where(weights >= np.median(weights), distance, np.inf).argmin()])

    @property
    def foremost(self) -> int:
        """The pair that is typical of the group which counts for most."""
        return self._typical(max(self._groups, key=lambda group: self._weights[group].sum()))


class StoredPairs:
    """The pairs of some coefficients of `measure`, from which their designs can be made again."""

    def __init__(
        self, coefficients: xr.Dataset, modes_of: ModesOf, leakage: Leakage | None
    ) -> None:
        self.pairs, self.cells = pairs_in(coefficients), Cells.of(coefficients)
        self._coefficients, self._modes_of = coefficients, modes_of
        self._fits: dict[Multiplet, LineFit] = {}
        self.setting = Setting(self._fits, self.cells, window_from(coefficients), leakage)

    def targets(self, i: int) -> tuple[Target, Target]:
        """Those of one pair, whose fits are then in the ``setting``."""
        if absent := [l for n, l in self.pairs[i] if (n, l) not in self._fits]:
            stored = self._coefficients
            lines = stored.isel(multiplet=np.isin(stored["multiplet_l"], absent))
            for fit in _fits(lines, self.cells.duration, self._modes_of):
                self._fits[fit.target.line.key] = fit
        first, second = (self._fits[k].target for k in self.pairs[i])
        return first, second

    def design(self, i: int) -> PairDesign:
        """That of one pair."""
        return self.setting.design(self.targets(i))

    def envelope(self, i: int) -> Real:
        """The share of the time in which both modes of one pair are seen."""
        return static_signal(self.design(i)).envelope.good


def add_mixing(
    out: Sink,
    coefficients: xr.Dataset,
    parts: Parts,
    leakage: Leakage | None,
    modes_of: ModesOf,
    progress: Progress,
    spread: Spread,
) -> None:
    """Give a solution the variables that say what each cell holds of the others.

    ``coefficients`` are those of `measure`, with all their cells and their fitted lines.
    """
    if not (fields := parts.fields):
        return
    sample, depths = parts.sample()
    if not sample:
        return
    stored = StoredPairs(coefficients, modes_of, leakage)
    cells, envelope = stored.cells, stored.envelope(parts.foremost)
    title = "share of the time in which two modes are both seen"
    out.add(xr.Dataset({"envelope": ("envelope_step", envelope, about(title, "1"))}))
    if leakage is None:
        return
    one = _Sampled(stored.setting, {i: stored.targets(i) for i in sample}, sample, fields)
    work = [(i, part) for part in cells.parts for i in sample]
    found = iter(progress(spread(one, work), "Mixing of the cells", len(work)))
    groups = zip(*[found] * len(sample), strict=True)
    totals = [_normalised(sum(own[1:], own[0]), fields) for own in groups]
    step = max(1, _CELLS_AT_ONCE // (cells.s_max + 1))
    for start in range(0, cells.s.size, step):
        s = cells.s[start : start + step]
        shape = 1 + _PATTERNS, len(fields), s.size, cells.s_max + 1, *totals[0].shape[4:]
        total = np.zeros(shape, np.complex64)
        for part, values in zip(cells.parts, totals, strict=True):
            own = np.flatnonzero(s >= part.s_min)
            total[:, :, own[:, None], part.t[part.t >= 0]] = values[:, :, s[own] - part.s_min]
        out.append(_labelled(total, depths[:, :, start : start + step], fields, s), "mixing_s")


def _labelled(total: Complex, depths: Real, fields: list[str], s: Integer) -> xr.Dataset:
    axes = {
        "mixing_field": (fields, "field of the cell", "1"),
        "mixing_s": (s, "degree of the cell", "1"),
        "mixing_t": (np.arange(total.shape[3]), "order of the cell", "1"),
        "source_field": (list(KINDS), "field of the source", "1"),
        "s_shift": (SHIFTS, "degree of the source less that of the cell", "1"),
        "t_shift": (SHIFTS, "order of the source less that of the cell", "1"),
    }
    title = "w, v or c of a cell for a unit w, v or c at the same observed frequency"
    variables = {
        "mixing": (tuple(axes), total[0], about(title, "1")),
        "mixing_change": (
            ("mixing_pattern", *axes),
            total[1:],
            about("patterns by which mixing changes with depth", "1"),
        ),
        "mixing_depth": (
            ("mixing_pattern", "mixing_field", "mixing_s", "r"),
            depths.astype(np.float32),
            about("multiple of each pattern that is added to mixing at a radius", "1"),
        ),
    }
    coords = {name: (name, np.array(data), about(*rest)) for name, (data, *rest) in axes.items()}
    return xr.Dataset(variables, coords)


@dataclass
class _Sampled:
    """Gives the `pair_mixing` of one of some pairs, in one part of the cells."""

    setting: Setting
    pairs: Mapping[int, tuple[Target, Target]]
    strengths: Mapping[int, Real]
    fields: Sequence[str]
    tables: tuple[Tables, Tables] | None = None  # of the last part, which serve every pair

    def __call__(self, work: tuple[int, Cells]) -> Complex:
        i, part = work
        if self.tables is None or self.tables[0].cells != part:
            self.tables = part_tables(part)
        design, strengths = self.setting.design(self.pairs[i]), self.strengths[i]
        return pair_mixing(design, self.tables, strengths[:, :, -part.s.size :], self.fields)


def _normalised(total: Complex, fields: Sequence[str]) -> Complex:
    """The mean and the patterns, from the sum of the `pair_mixing` of the sampled groups.

    A group that was not sampled, or that does not measure some t, leaves its part to the others.
    """
    sources = [list(KINDS).index(name) for name in fields]
    itself = np.stack([total[:, i, ..., j, REACH, REACH] for i, j in enumerate(sources)], axis=1)
    itself = itself[..., None, None, None]
    norm = np.where(np.abs(itself[0]) > _MINOR, itself[0], np.inf)
    total[0] /= norm
    total[1:] = (total[1:] - itself[1:] * total[0]) / norm
    return total


def _fits(lines: xr.Dataset, duration: float, modes_of: ModesOf) -> list[LineFit]:
    """The stored fits; or, in a file from before they were stored, the table's lines."""
    if "source" in lines:
        return fits_from(lines, duration)
    n, l, nu, fwhm = (lines[f"multiplet_{name}"].values for name in ("n", "l", "nu", "fwhm"))
    a, none, degrees = np.tile(_USUAL_SPLITTING, (n.size, 1)), np.zeros(n.size), set(l.tolist())
    table = ModeTable("the coefficients", "", l, n, nu, none, fwhm, none, none, a, 0 * a)
    modes = modes_of(with_neighbours(degrees, LEAK_REACH))
    targets = select_targets(
        combine_tables([table]), modes, degrees=degrees, frequency=(0, np.inf), leakage=True
    )
    levels = np.column_stack([lines[x] for x in ("power", "background", "solar_background")])
    return [nominal_fit(k, duration, *levels[table.index(k.line.key)]) for k in targets]


def overlaps(coefficients: xr.Dataset, multiplets: Sequence[Multiplet]) -> Real:
    """The logarithm of each line's width over the spacing of its ridge, but for a constant."""
    n, l, nu, fwhm = (coefficients[f"multiplet_{x}"].values for x in ("n", "l", "nu", "fwhm"))
    ratios = np.log(fwhm * (2 * l + 1) / nu)
    known = dict(zip(zip(n.tolist(), l.tolist(), strict=True), ratios, strict=True))
    return np.array([known[k] for k in multiplets])


def _terms(s: int) -> Real:
    """What multiplies a strength at s = 0 and its slope."""
    return np.array([1.0, max(s, 0) * (s + 1)])
