"""Kernels for what is measured: they hold every radial order, and not the pair's alone.

The cross-spectrum of k and k2 has two halves. In one, k rings at its own frequency, and the degree
l2 answers with all of its orders. Their sum takes the place of the eigenfunction of k2:

    xi2(effective) = G_l2(omega) (omega2^2 - omega^2) / q2.

In the other half the two change places. An estimate of b weights the halves about equally, so its
kernel is the mean of theirs. A multiplet with itself keeps the paper's kernel.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from helioinv.arrays import Real
from helioinv.pairs import Pair
from helioinv.star.green import radial_orders
from helioinv.star.modes import Eigenmodes, Multiplet

HEIGHT = 200.0  # km above r = 1: about where the lines of HMI and MDI form
_BATCH = 256  # pairs
_KEPT_BYTES = 150e6

Kernel = Callable[[Eigenmodes, Multiplet, Multiplet, int], Real]


def measured_kernels(
    kernel: Kernel,
    modes: Eigenmodes,
    pairs: Sequence[Pair],
    s: int,
    height: float = HEIGHT,
    known: dict[Pair, Real] | None = None,
) -> Iterator[Real]:
    """For each pair in turn, ``kernel`` with every radial order in it, over ``modes.r``.

    ``height`` is that of the observation, in km. ``known`` keeps some effective modes for the
    next call with the same modes and height.
    """
    for start in range(0, len(pairs), _BATCH):
        batch = [((n, l), (n2, l2)) for (n, l), (n2, l2) in pairs[start : start + _BATCH]]
        apart = [pair for pair in batch if pair[0] != pair[1]]
        both, names = _with_answers(modes, apart, height, {} if known is None else known)
        for k, k2 in batch:
            if k == k2:
                yield kernel(modes, k, k2, s)
            else:
                yield (kernel(both, k, names[k, k2], s) + kernel(both, names[k2, k], k2, s)) / 2


def effective_mode(
    modes: Eigenmodes, ringing: Multiplet, partner: Multiplet, height: float
) -> Real:
    """U and V, Real[2, r], that stand for ``partner`` at the frequency of ``ringing``."""
    row, nu = modes.index(partner), modes.nu[modes.index(ringing)]
    own, orders = (radial_orders(modes, int(k[1]), height) for k in (ringing, partner))
    place = orders.nearest(modes.nu[row])
    itself = [own.nearest(nu)] if ringing[1] == partner[1] else []  # which is another pair's b
    others = orders.others(place, nu - modes.nu[row], itself) / modes.surface(partner)[0]
    # H takes the ratio of the two q at r = 1; the gains carry it to the height of observation.
    xi = orders.gain[place] * np.stack([modes.U[row], modes.V[row]])
    return (xi + others) / own.gain[own.nearest(nu)]


def _with_answers(
    modes: Eigenmodes, pairs: list[Pair], height: float, known: dict[Pair, Real]
) -> tuple[Eigenmodes, dict[Pair, Multiplet]]:
    """The pairs' modes and their effective partners, with the made-up (n, l) of the latter."""
    halves = sorted({*pairs, *(pair[::-1] for pair in pairs)})
    if not halves:
        return modes, {}
    ringing = [modes.index(k) for k, _ in halves]
    real = modes.select(np.unique(ringing))
    names = {half: (int(modes.n.max()) + 1 + i, half[1][1]) for i, half in enumerate(halves)}
    n, l = np.array(list(names.values())).T
    xi = np.empty((len(halves), 2, modes.r.size))
    for row, half in zip(xi, halves, strict=True):
        row[:] = known[half] if half in known else effective_mode(modes, *half, height)
        if half not in known and len(known) * row.nbytes < _KEPT_BYTES:
            known[half] = row.copy()
    both = replace(
        real,
        n=np.r_[real.n, n],
        l=np.r_[real.l, l],
        nu=np.r_[real.nu, modes.nu[ringing]],
        U=np.vstack([real.U, xi[:, 0]]),
        V=np.vstack([real.V, xi[:, 1]]),
    )
    return both, names
