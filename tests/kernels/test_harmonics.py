import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.physics.wigner import wigner_3j

from helioinv.harmonics import b_coefficient, coupling_table, splitting_polynomials, wigner3j


def exact(*arguments):
    return float(wigner_3j(*arguments).evalf(30))


@pytest.mark.parametrize(
    "arguments",
    [
        (100, 300, 285, 2, -2, 0),
        (100, 300, 285, -100, 300, -200),
        (100, 300, 285, 15, -300, 285),
        (300, 300, 300, 0, 0, 0),
        (300, 300, 300, 300, -300, 0),
        (300, 100, 300, -300, 0, 300),
        (300, 21, 299, -1, 0, 1),
        (300, 30, 298, -171, 17, 154),
        (0, 0, 0, 0, 0, 0),
    ],
)
def test_3j_symbols_are_exact_at_high_degree_and_extreme_order(arguments):
    assert wigner3j(*arguments) == pytest.approx(exact(*arguments), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    "arguments",
    [(5, 1, 3, 0, 0, 0), (2, 2, 2, 1, 1, 1), (2, 2, 2, 3, -3, 0), (300, 21, 300, 0, 0, 0)],
)
def test_forbidden_3j_symbols_are_zero(arguments):
    assert wigner3j(*arguments) == 0.0


@settings(max_examples=30, deadline=None, derandomize=True)
@given(l=st.integers(0, 40), l2=st.integers(0, 40), s_max=st.integers(0, 12))
def test_whole_tables_agree_with_single_symbols(l, l2, s_max):
    table = coupling_table(l, l2, s_max)
    single = [
        (-1.0) ** (m + t) * wigner3j(l2, s, l, -m - t, t, m)
        for s in range(s_max + 1)
        for t in range(-s_max, s_max + 1)
        for m in range(-l, l + 1)
    ]
    np.testing.assert_allclose(table.ravel(), single, atol=1e-13)


@pytest.mark.parametrize(("l", "l2", "s_max"), [(300, 297, 40), (60, 62, 100), (1000, 1000, 30)])
def test_large_tables_are_exact_and_orthonormal(l, l2, s_max):
    table = coupling_table(l, l2, s_max)
    rng = np.random.default_rng(1)
    for m in (-l, l - 1, *rng.integers(-l, l, 4).tolist()):
        t = int(rng.integers(-3, 4))
        expected = (-1) ** (m + t) * exact(l2, s_max, l, -m - t, t, m)
        assert table[s_max, t + s_max, m + l] == pytest.approx(expected, abs=1e-12)
    s = np.arange(s_max + 1)
    for t in range(-s_max, s_max + 1):
        rows = table[:, t + s_max] * np.sqrt(2 * s + 1)[:, None]
        allowed = s >= max(abs(t), abs(l - l2))
        np.testing.assert_allclose(rows @ rows.T, np.diag(1.0 * allowed), atol=1e-10)


@pytest.mark.parametrize("l", [2, 7, 40, 300])
def test_splitting_polynomials(l):
    P, m = splitting_polynomials(l, 36), np.arange(-l, l + 1)
    np.testing.assert_allclose(P[0], m, atol=1e-9)
    np.testing.assert_allclose(P[1], (3 * m**2 - l * (l + 1)) / (2 * l - 1), atol=1e-9)
    assert not P[2 * l :].any()
    P = P[: 2 * l]
    np.testing.assert_allclose(P[:, -1], l)
    P = P / np.linalg.norm(P, axis=1, keepdims=True)
    np.testing.assert_allclose(P @ P.T, np.eye(len(P)), atol=1e-10)


@pytest.mark.parametrize(("l2", "s", "l"), [(7, 4, 5), (121, 21, 120), (3, 0, 3), (0, 2, 2)])
def test_the_identity_by_which_the_kernels_are_written(l2, s, l):
    factor = (l2 * (l2 + 1) + l * (l + 1) - s * (s + 1)) / 2
    assert b_coefficient(1, 1, l2, s, l) == pytest.approx(factor * b_coefficient(0, 1, l2, s, l))
