"""How the cells of a solution mix: the response of a sample of pairs, weighted as they were.

It depends far more on a pair's difference of degree than on its ridge or its degree: a multiplet
with itself has a twentieth of the ghosts' power of any other pair. Each depth weights those
differences in its own way, so the mixing is stored as a mean and a few patterns of change.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import xarray as xr

from helioinv.arrays import Array, Integer, Real
from helioinv.cross_spectra.azimuthal import coupling_tables
from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.filters import PairDesign
from helioinv.cross_spectra.mixing import REACH, SHIFTS, pair_mixing
from helioinv.cross_spectra.static import static_signal
from helioinv.cross_spectra.study import Setting
from helioinv.instrument.leakage import Leakage
from helioinv.inversion.mesh import Mesh
from helioinv.inversion.resolution import LEAST_GAIN, around
from helioinv.inversion.solution import about
from helioinv.kernels.kinds import KINDS
from helioinv.kernels.neighbours import NEIGHBOUR_REACH
from helioinv.pairs import Pair, pairs_in
from helioinv.progress import Progress, silent
from helioinv.spectra.dataset import fits_from, window_from
from helioinv.star.modes import Eigenmodes, Multiplet

_PAIRS_IN_A_GROUP = 150  # measuring this many takes a few times as long as one response
_MOST_GROUPS = 3  # of one difference of degree
_MINOR = 0.03  # a group with less than this part in every result is not sampled
_PATTERNS = 2
_LAYER = 0.95  # solar radii: where the flow is taken to lie in comparing one pair with the next
_UNRESOLVED = 0.1  # the say that an unresolved depth has in the choice of the patterns


class Parts:
    """Gathers what each group of like pairs gives to the result, at every field, s and depth.

    The pairs of a group lie along ridges, have one difference of degree, and are alike in how far
    their lines overlap.
    """

    def __init__(self, coefficients: xr.Dataset) -> None:
        n, l, n2, l2 = (coefficients[name].values for name in ("n", "l", "n2", "l2"))
        self._overlap = _overlaps(coefficients, list(zip(n.tolist(), l.tolist(), strict=True)))
        self._groups: list[Integer] = []
        differences: list[int] = []
        for difference in np.unique(np.abs(l2 - l)[n == n2]).tolist():
            own = np.flatnonzero((np.abs(l2 - l) == difference) & (n == n2))
            count = int(np.clip(own.size // _PAIRS_IN_A_GROUP, 1, _MOST_GROUPS))
            self._groups += np.array_split(own[np.argsort(self._overlap[own])], count)
            differences += [difference] * count
        self._by_difference = np.eye(max(differences) + 1)[differences]
        self._weights: dict[str, Real] = {}
        self._found: dict[tuple[str, int], tuple[Real, Real]] = {}

    def add(self, field: str, s: int, rows: Integer, parts: Real, layer: Real) -> None:
        """``parts``, over (r, row), are what each row returns of a broad profile around that
        radius, and ``layer`` weights the resolved radii."""
        every = np.zeros((len(parts), self._overlap.size))
        every[:, rows] = parts
        layer = layer / layer.sum()
        self._weights[field] = self._weights.get(field, 0) + layer @ np.abs(every)
        by_group = np.column_stack([every[:, group].sum(axis=1) for group in self._groups])
        self._found[field, s] = by_group, layer

    @property
    def fields(self) -> list[str]:
        """Those that were inverted."""
        return [field for field in KINDS if field in self._weights]

    def sample(self, degrees: int) -> tuple[dict[int, Real], Real]:
        """The pairs that stand for the groups, and how they make up the mixing.

        Returns
        -------
        For each pair, its part in the mean and in each pattern, over (1 + pattern, field, s); and
        how much of each pattern a depth has, over (pattern, field, s, r).
        """
        radii, count = next(iter(self._found.values()))[0].shape
        shape = len(self.fields), degrees
        parts, depths = (
            np.zeros((count, 1 + _PATTERNS, *shape)),
            np.zeros((_PATTERNS, *shape, radii)),
        )
        greatest = np.zeros(count)
        for (field, s), (by_group, layer) in self._found.items():
            gain, mean = by_group.sum(axis=1, keepdims=True), layer @ by_group
            mean /= mean.sum() or 1
            change = (by_group - gain * mean) / np.maximum(gain, LEAST_GAIN)
            say = np.sqrt(np.maximum(layer > 0, _UNRESOLVED))[:, None]
            _, sizes, axes = np.linalg.svd(say * change @ self._by_difference, full_matrices=False)
            depth = change @ self._by_difference @ axes[sizes > _MINOR][:_PATTERNS].T
            patterns = np.linalg.pinv(say * depth) @ (say * change)
            i = self.fields.index(field)
            parts[:, : 1 + len(patterns), i, s] = np.vstack([mean, patterns]).T
            depths[: len(patterns), i, s] = depth.T
            greatest = np.maximum(greatest, layer @ np.abs(mean + change))
        used = np.flatnonzero(greatest >= _MINOR)
        return {self._typical(self._groups[i]): parts[i] for i in used}, depths

    def _typical(self, group: Integer) -> int:
        """The pair nearest to the mean overlap, among those that count for much in every field.

        At low degree some are all but blind to poloidal flow, and so all ghost.
        """
        weights = [
            own[group] / own[group].sum() for own in self._weights.values() if own[group].any()
        ]
        least, overlap = np.min(weights, axis=0), self._overlap[group]
        distance = np.abs(overlap - np.mean(weights, axis=0) @ overlap)
        return int(group[np.where(least >= np.median(least), distance, np.inf).argmin()])


def mixing_dataset(
    coefficients: xr.Dataset,
    parts: Parts,
    modes_of: Callable[[Iterable[int]], Eigenmodes],
    leakage: Leakage | None,
    progress: Progress = silent,
) -> xr.Dataset:
    """The variables of a solution that say what each cell holds of the others.

    ``coefficients`` are those of `measure`, with all their cells and their fitted lines.
    """
    if not (fields := parts.fields):
        return xr.Dataset()
    pairs, window = pairs_in(coefficients), window_from(coefficients)
    sigma_max, tracking = float(coefficients["sigma"].max()), coefficients.attrs["tracking_nHz"]
    cells = Cells(int(coefficients["s"].max()), sigma_max, 1e-3 * tracking, window.duration)
    sample, depths = parts.sample(cells.s.size)
    if not sample:
        return xr.Dataset()
    degrees = sorted({l for i in sample for _, l in pairs[i]})
    lines = coefficients.isel(multiplet=np.isin(coefficients["multiplet_l"], degrees))
    fits = {fit.target.line.key: fit for fit in fits_from(lines, window.duration)}
    setting = Setting(fits, cells, window, leakage)

    def design(i: int) -> PairDesign:
        return setting.design((fits[pairs[i][0]].target, fits[pairs[i][1]].target))

    envelope = static_signal(design(max(sample, key=lambda i: sample[i][0].sum()))).envelope.good
    title = "share of the time in which two modes are both seen"
    result = xr.Dataset({"envelope": ("envelope_step", envelope, about(title, "1"))})
    if leakage is None:
        return result

    mesh = Mesh(modes_of({l for i in sample for pair in _near(pairs[i]) for _, l in pair}))
    tables = coupling_tables(cells.s_max), coupling_tables(cells.s_max + REACH)
    total: Array = np.zeros((), np.complex64)
    for i in progress(sample, "Mixing of the cells", len(sample)):
        own = pair_mixing(design(i), tables, _strengths(mesh, pairs[i]), fields)
        total = total + own * sample[i][..., None, None, None, None].astype(np.float32)
    # A group that was not sampled, or that does not measure some t, leaves its part to the others.
    sources = [list(KINDS).index(name) for name in fields]
    itself = np.stack([total[:, i, ..., j, REACH, REACH] for i, j in enumerate(sources)], axis=1)
    itself = itself[..., None, None, None]
    norm = np.where(np.abs(itself[0]) > _MINOR, itself[0], np.inf)
    mean = total[0] / norm
    axes = {
        "mixing_field": (fields, "field of the cell", "1"),
        "mixing_s": (cells.s, "degree of the cell", "1"),
        "mixing_t": (cells.s, "order of the cell", "1"),
        "source_field": (list(KINDS), "field of the source", "1"),
        "s_shift": (SHIFTS, "degree of the source less that of the cell", "1"),
        "t_shift": (SHIFTS, "order of the source less that of the cell", "1"),
    }
    title = "w, v or c of a cell for a unit w, v or c at the same observed frequency"
    result["mixing"] = tuple(axes), mean, about(title, "1")
    result["mixing_change"] = (
        ("mixing_pattern", *axes),
        (total[1:] - itself[1:] * mean) / norm,
        about("patterns by which mixing changes with depth", "1"),
    )
    result["mixing_depth"] = (
        ("mixing_pattern", "mixing_field", "mixing_s", "r"),
        depths.astype(np.float32),
        about("multiple of each pattern that is added to mixing at a radius", "1"),
    )
    return result.assign_coords(
        {name: (name, np.array(data), about(*rest)) for name, (data, *rest) in axes.items()}
    )


def _overlaps(coefficients: xr.Dataset, multiplets: Sequence[Multiplet]) -> Real:
    """The logarithm of each line's width over the spacing of its ridge, but for a constant."""
    n, l, nu, fwhm = (coefficients[f"multiplet_{x}"].values for x in ("n", "l", "nu", "fwhm"))
    ratios = np.log(fwhm * (2 * l + 1) / nu)
    known = dict(zip(zip(n.tolist(), l.tolist(), strict=True), ratios, strict=True))
    return np.array([known[k] for k in multiplets])


def _near(pair: Pair) -> list[Pair]:
    """The pairs of its ridge that have its mean degree, by their difference of degree."""
    (n, l), (_, l2) = pair
    reach = min(abs(l2 - l) + 2 * NEIGHBOUR_REACH, l + l2)
    return [((n, (l + l2 - d) // 2), (n, (l + l2 - d) // 2 + d)) for d in range(reach + 1)]


def _strengths(mesh: Mesh, pair: Pair) -> Real:
    """Over (difference, kind): b for a broad w, v or c near this pair, over its angular factor.

    It falls with the difference, as the eigenfunctions part, and faster for poloidal flow, whose
    signal the other radial orders weaken. Where a pair senses nothing, its neighbours stand in.
    """
    pairs, profile = _near(pair), around(np.array([_LAYER]), mesh.r)[0] * mesh.weights
    strengths = np.zeros((len(pairs), len(KINDS)))
    for column, kind in zip(strengths.T, KINDS.values(), strict=True):
        found = {}
        for d, (k, k2) in enumerate(pairs):
            sensed = [s for s in range(d + 4, d - 1, -1) if kind.senses((k, k2), s)]
            if sensed and k in mesh.modes and k2 in mesh.modes:
                kernel = mesh.kernels(kind, [(k, k2)], sensed[0])[kind.components[-1].name][0]
                found[d] = kernel @ profile / kind.angular_factor(k[1], k2[1], sensed[0])
        if found:
            column[:] = np.interp(np.arange(len(pairs)), list(found), list(found.values()))
    return strengths
