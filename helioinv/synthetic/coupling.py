"""Which multiplets a flow couples, and their coupling matrix as a function of time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from helioinv.arrays import Complex, Integer, Real
from helioinv.harmonics import couplings_at
from helioinv.kernels.angular import even_factor
from helioinv.kernels.flow import anelastic_horizontal_kernel, anelastic_radial_kernel
from helioinv.kernels.kinds import KINDS
from helioinv.limits import require_at_most
from helioinv.mode_table import ORBITAL_NHZ, ModeTable
from helioinv.star.modes import Eigenmodes, Multiplet, join_modes
from helioinv.synthetic.flows import SURFACE, FlowTerm
from helioinv.synthetic.orders import DistantOrders
from helioinv.synthetic.profiles import RadialProfile, radial_functions
from helioinv.synthetic.surface import sensitivity

CLOSE_RIDGES = 100.0  # uHz: multiplets of different n that lie farther apart stay uncoupled
_MAX_MATRIX_BYTES = 8e9
_ANELASTIC = {"u": anelastic_radial_kernel, "v": anelastic_horizontal_kernel}
_Group = tuple[int, int]  # t, and a parity
_Shape = tuple[str, int, RadialProfile]  # a field, s, and the profile


@dataclass(frozen=True, eq=False)
class Coupling:
    """Lambda / (2 omega) among a group of multiplets, as a frequency in uHz, stored by diagonals.

    It acts on surface amplitudes laid out as [multiplet, m + l_max]. A link brings the modes of
    one source multiplet, moved by t in m, to a target multiplet; each target has the same number
    of links, some of them zero.

    Attributes
    ----------
    sources : Integer[link, multiplet]
    shifts : Integer[link]
        The t of each link.
    blocks
        For some flow terms of one t: their indices, and what each of them adds to its links,
        Real[term, link * multiplet * m].
    sigma, amplitude : Real[frequency], Complex[frequency, term]
        The terms' time dependence in the tracked frame.
    drift : Real[term]
        What the turning of that frame adds to each term's frequency, in uHz.
    distant
        With the same links: what the orders that are not integrated add to the observed
        amplitudes, as a pure number.
    """

    sources: Integer
    shifts: Integer
    blocks: list[tuple[list[int], Real]]
    sigma: Real
    amplitude: Complex
    drift: Real
    distant: "Coupling | None" = None

    @property
    def link_drift(self) -> Real:
        """`drift` over link."""
        size = sum(block.shape[1] for _, block in self.blocks) // len(self.shifts)
        return np.repeat(
            [self.drift[terms[0]] for terms, _ in self.blocks],
            [block.shape[1] // size for _, block in self.blocks],
        )

    def at(self, times: Real, scale: complex = 1, *, tracked: bool = False) -> Complex:
        """``scale`` times the matrix, Complex[time, link, multiplet, m]; times are in seconds.

        In the ``tracked`` frame it lacks the phase that `link_drift` gives each link.
        """
        phase = -2e-6j * np.pi * times[:, None]
        factors = np.exp(phase * self.sigma) @ self.amplitude
        if not tracked:
            factors *= np.exp(phase * self.drift)
        factors = (scale * factors).astype(np.complex64)
        matrix = np.empty((len(times), sum(b.shape[1] for _, b in self.blocks)), np.complex64)
        start = 0
        for terms, block in self.blocks:
            own = matrix[:, start : start + block.shape[1]]
            if len(terms) == 1:  # the same, but faster
                np.multiply(factors[:, terms], block, out=own)
            else:
                parts = np.concatenate([factors[:, terms].real, factors[:, terms].imag]) @ block
                own.real, own.imag = np.split(parts, 2)
            start += block.shape[1]
        return matrix.reshape(len(times), *self.sources.shape, -1)


def coupled_groups(
    table: ModeTable, flows: Sequence[FlowTerm] | None, max_degree_difference: int
) -> list[Integer]:
    """The rows of the table, split into groups that `coupled_pairs` does not connect."""
    pairs = coupled_pairs(table, flows, max_degree_difference)
    graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(table), len(table)))
    count, labels = connected_components(graph, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def build_coupling(
    modes: Eigenmodes,
    table: ModeTable,
    flows: Sequence[FlowTerm],
    *,
    tracking: float,
    max_degree_difference: int,
    orders: DistantOrders | None = None,
) -> Coupling | None:
    """The coupling among the table's multiplets, or None if there is none.

    ``tracking`` is the sidereal rate, in uHz, of the frame in which the flows are given.
    """
    multiplets = list(zip(table.n.tolist(), table.l.tolist(), strict=True))
    surface = [modes.surface(k)[0] for k in multiplets]
    # b for a local shift of 1 uHz goes as the product of two of these.
    shifted = 2e-6 * np.pi * np.sqrt(8 * np.pi * table.nu * sensitivity(modes, table))
    shapes = {
        key: {} if key[0] == SURFACE else radial_functions(*key, modes, modes.r)
        for key in {(term.field, term.s, term.profile) for term in flows}
    }
    # Terms go together if they have one t, and link degrees whose sum has one parity.
    terms_of: dict[_Group, list[int]] = defaultdict(list)
    for index, term in enumerate(flows):
        terms_of[term.t, (term.s + _parity(term.field)) % 2].append(index)
    keys = {key: i for i, key in enumerate(shapes)}
    shape_of = np.array([keys[term.field, term.s, term.profile] for term in flows], int)

    # links[group][target] lists (source, b of each of its terms, and that of the distant orders).
    links: dict[_Group, dict[int, list]] = defaultdict(lambda: defaultdict(list))
    pairs = coupled_pairs(table, flows, max_degree_difference)
    answers = _answers(modes, table, pairs, orders) if orders and any(shapes.values()) else None
    for source, target in pairs.tolist():
        k, k2 = multiplets[source], multiplets[target]
        b = _coefficients(modes, k, k2, shapes)
        for key in (key for key in b if key[0] == SURFACE):
            b[key] = -even_factor(k[1], k2[1], key[1]) * shifted[source] * shifted[target]
        far = {}
        if answers and (source, target) in answers[1]:
            other = answers[1][source, target]
            far = _coefficients(answers[0], k, other, shapes)
        both = np.array([(b[key] * surface[target], far.get(key, 0)) for key in keys]).T
        for group, terms in terms_of.items():
            if (values := both[:, shape_of[terms]] / surface[source])[0].any():
                links[group][target].append((source, values))
    if not links:
        return None

    l_max, s_max = int(table.l.max()), max(term.s for term in flows)
    counts = {t: max(map(len, links[t].values())) for t in links}
    layers = 2 if answers else 1
    require_at_most(
        4
        * layers
        * len(table)
        * (2 * l_max + 1)
        * sum(counts[t] * len(terms_of[t]) for t in links),
        _MAX_MATRIX_BYTES,
        "the size in bytes of the simulated coupling matrix",
        "simulate fewer degrees or flows of lower s",
    )
    sources = {t: np.zeros((counts[t], len(table)), int) for t in links}
    blocks = {
        t: np.zeros((layers, len(terms_of[t]), *sources[t].shape, 2 * l_max + 1), np.float32)
        for t in links
    }
    orders_t = tuple(sorted({t for t, _ in links}))
    for target, (_, l2) in enumerate(multiplets):
        to_uhz = 1e12 / (8 * np.pi**2 * table.frequencies(target))
        tables = _small_tables if s_max <= 10 else cache(_table)
        for group, own in links.items():
            t, s = group[0], [flows[i].s for i in terms_of[group]]
            for link, (source, values) in enumerate(own[target]):
                l = multiplets[source][1]
                m = np.arange(max(-l, -l2 - t), min(l, l2 - t) + 1)
                A = tables(l, l2, s_max, orders_t)[s, orders_t.index(t)][:, m + l]
                sources[group][link, target] = source
                block = blocks[group][:, :, link, target]
                block[0][:, m + t + l_max] = values[0, :, None] * A * to_uhz[m + t + l2]
                block[1:, :, m + t + l_max] = values[1:layers, :, None] * A

    sigma = np.unique(np.concatenate([term.sigma for term in flows]))
    amplitude = np.zeros((len(sigma), len(flows)), complex)
    for index, term in enumerate(flows):
        np.add.at(amplitude[:, index], np.searchsorted(sigma, term.sigma), term.amplitude)
        amplitude[:, index] *= KINDS[term.field].phase if term.field in KINDS else 1
    main, *distant = (
        [(terms_of[t], blocks[t][i].reshape(len(terms_of[t]), -1)) for t in links]
        for i in range(layers)
    )
    coupling = Coupling(
        sources=np.concatenate(list(sources.values())),
        shifts=np.repeat([t for t, _ in counts], list(counts.values())),
        blocks=main,
        sigma=sigma,
        amplitude=amplitude,
        drift=np.array([term.t for term in flows]) * (tracking - 1e-3 * ORBITAL_NHZ),
    )
    return replace(coupling, distant=replace(coupling, blocks=distant[0])) if distant else coupling


def _answers(
    modes: Eigenmodes, table: ModeTable, pairs: Integer, orders: DistantOrders
) -> tuple[Eigenmodes, dict[tuple[int, int], Multiplet]] | None:
    """The distant orders of each other degree as one made-up mode, and the pair that carries it.

    That is the source with its nearest partner of that degree.
    """
    multiplets = list(zip(table.n.tolist(), table.l.tolist(), strict=True))
    real = modes.select(np.array([modes.index(k) for k in multiplets]))
    partners = defaultdict(list)
    for source, target in pairs[np.argsort(np.abs(np.diff(real.nu[pairs]).ravel()))].tolist():
        if table.l[source] != table.l[target]:
            partners[source, multiplets[target][1]].append(target)
    if not partners:
        return None
    names, shapes = {}, []
    for n, ((source, l), targets) in enumerate(partners.items(), table.n.max() + 1):
        nu, home = real.nu[source], real.nu[targets[0]]
        names[source, targets[0]] = n, l
        # `line_spectrum` divides everything in the target's band by this factor.
        shapes.append(
            orders.answer(nu, [multiplets[i] for i in targets]) * (nu + home) / (2 * home)
        )
    (n, l), (U, V) = np.array(list(names.values())).T, np.swapaxes(shapes, 0, 1)
    made_up = replace(real, n=n, l=l, nu=real.nu[[source for source, _ in names]], U=U, V=V)
    return join_modes([real, made_up]), names


def _table(l: int, l2: int, s_max: int, t: tuple[int, ...]) -> Real:
    return couplings_at(l, l2, s_max, np.array(t), np.float32)


_small_tables = lru_cache(maxsize=128)(_table)  # ridges and seeds share these


def _parity(field: str) -> int:
    return 0 if field == SURFACE else KINDS[field].parity


def _senses(field: str, s: int, l: Integer | int, l2: Integer | int) -> np.ndarray:
    """The selection rules."""
    triangle = (np.abs(l - l2) <= s) & (s <= l + l2)
    return np.logical_and(triangle, (l + l2 + s) % 2 == _parity(field))


def coupled_pairs(
    table: ModeTable, flows: Sequence[FlowTerm] | None, max_degree_difference: int
) -> Integer:
    """Integer[pair, 2]: the rows that the flows connect, in both orders; None stands for any."""
    near = np.abs(table.l[:, None] - table.l) <= max_degree_difference
    first, second = np.nonzero(near)
    close = np.abs(table.nu[first] - table.nu[second]) <= CLOSE_RIDGES
    close |= table.n[first] == table.n[second]
    sensed = np.full(len(first), flows is None)
    for field, s in {(term.field, term.s) for term in flows or ()}:
        sensed |= _senses(field, s, table.l[first], table.l[second])
    return np.column_stack([first, second])[close & sensed]


def _coefficients(
    modes: Eigenmodes, k: Multiplet, k2: Multiplet, shapes: dict[_Shape, dict[str, Real]]
) -> dict[_Shape, float]:
    """b, from k to k2, of flows with these radial functions; but for the phase of their kind."""

    @cache
    def kernels(field: str, s: int) -> dict[str, Real]:
        if field == SURFACE or not _senses(field, s, k[1], k2[1]):
            return {}
        kind = KINDS[field]
        parts = _ANELASTIC if kind.solenoidal else {kind.variable: kind.kernel}
        return {x: modes.weights * part(modes, k, k2, s) for x, part in parts.items()}

    return {
        key: float(np.sum([K @ shape[x] for x, K in kernels(*key[:2]).items()]))
        for key, shape in shapes.items()
    }
