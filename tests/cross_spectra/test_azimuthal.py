"""Sums over m through a few nodes, against the sums over every m."""

import numpy as np
import pytest

from helioinv.cross_spectra.azimuthal import AzimuthalSums, Tables
from helioinv.cross_spectra.cells import Cells
from helioinv.harmonics import wigner3j


def coupling(l, l2, s, t, m):
    return (-1) ** (m + t) * wigner3j(l2, s, l, -m - t, t, m)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(
    ("l", "l2", "others", "cells"),
    [
        (30, 30, (30, 30), Cells(4, 0, 0, 1)),
        (30, 31, (29, 32), Cells(4, 0, 0, 1)),
        (3, 4, (2, 3), Cells(4, 0, 0, 1)),
        (30, 32, (31, 31), Cells(40, 0, 0, 1, s_min=12, orders=(13, 13))),  # node by node
    ],
)
def test_contraction_matches_the_plain_sum(l, l2, others, cells, diagonal):
    shifts = np.array([-1, 1])
    orders = AzimuthalSums(l, l2, cells.t, Tables(cells), diagonal)

    def smooth(m, shift):
        return np.exp(1j * m / l) * (2 + shift * (m / l) ** 2)

    values = smooth(orders.m[:, None, :, None], shifts)
    blocks = orders.contract(values, others, shifts)
    for block, found in zip(orders.blocks, map(orders.square, blocks), strict=True):
        expected = [
            [
                [
                    sum(
                        coupling(l, l2, s, t, m) * coupling(*others, s1, t, m + d) * smooth(m, d)
                        for m in range(-l, l + 1)
                        for d in shifts.tolist()
                        if s1 == s or not diagonal
                    )
                    for s1 in cells.s[block.s].tolist()
                ]
                for s in cells.s[block.s].tolist()
            ]
            for t in orders.t[block.t].tolist()
        ]
        np.testing.assert_allclose(found[:, 0], expected, atol=3e-4)
