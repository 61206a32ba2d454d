"""The coefficients that a flow would cause, ghosts included, with no time series: equation (50)."""

from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import product

import numpy as np
import xarray as xr

from helioinv.arrays import Boolean, Complex, Integer, Real
from helioinv.cross_spectra.cells import with_duplicates
from helioinv.cross_spectra.estimator import measured_orders
from helioinv.instrument.leakage import Leakage, with_neighbours
from helioinv.inversion.mesh import Mesh
from helioinv.kernels.kinds import KINDS, Kind
from helioinv.kernels.neighbours import NEIGHBOUR_REACH, Mixture, shares_in
from helioinv.mixing.building import StoredPairs, overlaps
from helioinv.mixing.operator import Mixing
from helioinv.mixing.pair import (
    DIFFERENCES,
    REACH,
    SHIFTS,
    cell_correlation,
    pair_response,
    part_tables,
)
from helioinv.mixing.pair_noise import drawn_noise
from helioinv.mixing.strengths import Strengths, angular_size
from helioinv.pairs import degrees_in, members_in
from helioinv.progress import Progress, silent
from helioinv.spectra.survey import ModesOf
from helioinv.synthetic.profiles import Tabulated, principal_profiles

_ALIKE = 0.4  # in `overlaps`: pairs this close share their geometry
_NODE_STEP = 1.2  # µHz, at most, between the values of sigma at which ghosts are computed


class Forward:
    """For the pairs, cells, leakage and window of some coefficients of `measure`."""

    def __init__(self, b: xr.Dataset, modes_of: ModesOf, leakage: Leakage | None) -> None:
        self._b, self._modes_of = b, modes_of
        self._stored = stored = StoredPairs(b, modes_of, leakage)
        self._labels = n, l, n2, l2 = np.array(stored.pairs).reshape(-1, 4).T
        overlap = overlaps(b, [k for k, _ in stored.pairs])
        envelope = "envelope_step", stored.envelope(int(np.argsort(overlap)[l.size // 2]))
        self._mixing = Mixing(b[["s", "sigma"]].assign(c=0, envelope=envelope))
        along = (n == n2) & (leakage is not None)
        self._groups = _grouped(
            np.column_stack([l2 - l, np.round(overlap / _ALIKE)]), along, overlap
        )
        self._noise_groups = _grouped((l2 - l)[:, None], along, overlap)
        self._tables = lru_cache(1)(part_tables)
        self._correlation = cache(lambda i: cell_correlation(stored.design(i)))

    def coefficients(self, values: Complex) -> xr.Dataset:
        """The dataset with this b. It has no centre-to-limb phase, but the error of its fit."""
        b = self._b
        values = np.where(np.isfinite(b["b_variance"].values), values, np.nan).astype(np.complex64)
        result = b.assign(b=b["b"].copy(data=values))
        if "noise_ratio" in b:
            result["noise_ratio"] = b["noise_ratio"].copy(data=np.ones(len(values)))
        if "screen_normal" in b:
            normal = b["screen_normal"].values.copy()
            normal[:, -1] = normal[:, :, -1] = 0
            result["screen_normal"] = b["screen_normal"].copy(data=normal)
        return result

    def noise(self, seed: int) -> Complex:
        """One draw, over (pair, s, t, sigma)."""
        alike = [(rows, self._correlation(i)) for i, rows in self._noise_groups.items()]
        return drawn_noise(self._b, self._stored.cells, self._mixing, alike, seed)

    def signal(self, truth: xr.Dataset, progress: Progress = silent) -> Complex:
        """The expected b, over (pair, s, t, sigma). Poloidal flow is that of the truth's v."""
        b, cells, (n, l, n2, l2) = self._b, self._stored.cells, self._labels
        mesh = Mesh(self._modes_of(with_neighbours(degrees_in(b), NEIGHBOUR_REACH)))
        total = np.zeros(b["b"].shape, np.complex64)
        sources, members = list(self._sources(truth, mesh)), members_in(b)
        for kind, s, profiles, series in progress(sources, "Kernels", len(sources)):
            pairs = self._stored.pairs
            rows = [i for i, pair in enumerate(pairs) if kind.senses(pair, s)]
            if not rows or s not in cells.s:
                continue
            shares = shares_in(b, kind, index := s - cells.s_min)
            own = None if shares is None else shares[rows]
            mix = Mixture(kind, [members[i] for i in rows], s, mesh.modes, own)
            plain = mesh.kernels(kind, mix.pairs, s)[kind.components[-1].name] @ profiles
            found = [kind.phase * mix(i) @ plain @ x[REACH].T for i, x in enumerate(series)]
            direct = np.stack(found, axis=1)
            if kind.solenoidal and "poloidal_response" in b:
                direct = direct * b["poloidal_response"].isel(s=index).values[rows]
            total[rows, index] += direct
        if self._groups and sources:
            ridge = np.flatnonzero(n == n2)
            along = [self._stored.pairs[i] for i in ridge]
            strengths = Strengths(mesh, along, np.eye(mesh.r.size), cells.s_max)
            for i, group in progress(self._groups.items(), "Ghosts", len(self._groups)):
                places = strengths.shares[np.searchsorted(ridge, group)]
                near = strengths.values[:, np.abs(l2[i] - l[i] + DIFFERENCES)]
                total[group] += self._ghosts(i, group, places.toarray(), near, sources)
        is_self = (n == n2) & (l == l2)
        total[is_self] = with_duplicates(total[is_self], cells)
        return total

    def _sources(self, truth: xr.Dataset, mesh: Mesh) -> Iterator[tuple[Kind, int, Real, Complex]]:
        """For each kind and s: a few profiles over (node, profile), times the nodes' weights; and
        their series as the cells see them, over (t, shift in t, sigma, profile)."""
        mixing, cells, r = self._mixing, self._stored.cells, truth["r"].values
        on_mesh = Tabulated(radii=r, values=np.eye(r.size)).shape(mesh.r)[0] * mesh.weights[:, None]
        given, orders = truth["sigma"].values * cells.duration, truth["t"].values.tolist()

        @cache
        def tones(t: int, source: int) -> Complex:
            seen, observed = mixing.bins[:, None] + t * mixing.step, given + source * mixing.step
            shares = mixing.tone(seen, observed[None])
            if t == 0:  # the steady cell has only a model of the static signal taken out
                shares[mixing.bins == 0] = mixing.window.overlap(-observed / cells.duration)
            return shares.astype(np.complex64)

        shifts = SHIFTS.tolist() if self._groups else [0]
        reached = cells.widened(max(shifts)).s
        for kind, s in product(KINDS.values(), truth["s"].values.tolist()):
            if (
                (name := kind.components[-1].name) not in truth
                or s < kind.lowest_s
                or s not in reached
            ):
                continue
            amplitudes, profiles = principal_profiles(truth, name, s, slice(None))
            if len(profiles):
                shape = cells.t.size, SHIFTS.size, mixing.bins.size, len(profiles)
                series = np.zeros(shape, np.complex64)
                for i, t in enumerate(cells.t.tolist()):
                    for k in (k for k in shifts if abs(t + k) <= s and t + k in orders):
                        series[i, k + REACH] = tones(t, t + k) @ amplitudes[orders.index(t + k)]
                yield kind, s, on_mesh @ profiles.T, series

    def _ghosts(
        self,
        typical: int,
        rows: Integer,
        places: Real,
        strengths: Real,
        sources: list[tuple[Kind, int, Real, Complex]],
    ) -> Complex:
        """What the cells of one group hold of other s and t. ``strengths``, over (place,
        difference, kind, 2, node), are interpolated to its ``rows`` by ``places``."""
        cells, (_, l, _, l2) = self._stored.cells, self._labels
        half = int(np.ceil(cells.sigma[-1] / _NODE_STEP))
        nodes, design = (
            np.linspace(-1, 1, 2 * half + 1) * cells.sigma[-1],
            self._stored.design(typical),
        )
        hats = np.array([np.interp(cells.sigma, nodes, x) for x in np.eye(nodes.size)], np.float32)
        ghosts = np.zeros((rows.size, *cells.shape), np.complex64)
        for part in cells.parts:
            response = np.array(
                [pair_response(design, *self._tables(part), x[None])[0] for x in nodes]
            )
            response[..., REACH, REACH] = 0  # each pair has its own response to the cell itself
            t = measured_orders(part, design.is_self) + cells.s_max
            for kind, s, profiles, series in sources:
                index, size = list(KINDS).index(kind.name), angular_size(kind, (l + l2)[typical])
                own = np.tensordot(strengths[:, :, index] @ profiles, [1, s * (s + 1)], (2, 0))
                own = (places @ own.reshape(len(own), -1) / size).astype(np.complex64)
                for cell in part.s[np.abs(part.s - s) <= REACH]:
                    near = response[:, :, cell - part.s_min, :, index, s - cell + REACH]
                    near = np.tensordot(hats, near, (0, 0))
                    seen = np.einsum("wtdk,tkwj->djtw", near, series[t], optimize=True)
                    ghosts[:, cell - cells.s_min, t] += np.tensordot(own, np.vstack(seen), 1)
        return ghosts * (1 - 2 * ((l[rows] - l[typical]) % 2))[:, None, None, None]


def _grouped(keys: Real, chosen: Boolean, overlap: Real) -> dict[int, Integer]:
    """The ``chosen`` pairs that have one key, under the one of them whose overlap is typical."""
    groups = [
        np.flatnonzero((keys == key).all(axis=1) & chosen)
        for key in np.unique(keys[chosen], axis=0)
    ]
    return {int(x[np.abs(overlap[x] - np.median(overlap[x])).argmin()]): x for x in groups}
