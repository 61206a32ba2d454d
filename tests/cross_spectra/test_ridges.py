"""Means along ridges, against the same sums made from the coefficients of every pair."""

import numpy as np
import pytest

import helioinv
from helioinv.cross_spectra.estimator import Measurement
from helioinv.cross_spectra.links import Link
from helioinv.cross_spectra.ridges import RowLinks
from helioinv.pairs import as_matrix, link_places, members_in, pairs_in

pytestmark = pytest.mark.slow

CELLS = {"s_max": 3, "sigma_max": "0.7 uHz", "max_degree_difference": 2}
FLOW = {"s": 3, "t": 2, "sigma": "0.48 uHz", "amplitude": 5, "centre": 0.95}
MODES = {"orders": "3:5", "frequency": ("1800 uHz", "3400 uHz")}


@pytest.fixture(scope="module")
def both():
    series, table, truth = helioinv.simulate(
        "100:108", [FLOW], cadence=140, s_max=3, sigma_max="0.7 uHz", **MODES
    )
    spectra = helioinv.mode_spectra(series, table, **MODES)
    plain, mean = (helioinv.measure(spectra, average_ridges=x, **CELLS) for x in (False, True))
    members, weights = as_matrix(members_in(mean))
    assert sorted(members) == sorted(pairs_in(plain))
    return plain, mean, weights.toarray()[:, [members.index(x) for x in pairs_in(plain)]], truth


def covariance(b, s, t):
    """Among each pair's coefficient and then its reverse, from the manual's rules."""
    count, cell = b.sizes["pair"], b.sel(s=s, sigma=0.16, method="nearest")
    is_self = (b["l"] == b["l2"]).values
    reverse = np.arange(count) + count * ~is_self
    matrix = np.zeros((2 * count, 2 * count), complex)
    here, there = (cell["link_correlation"].sel(t=x).values for x in (t, -t))
    for i, j, back, direct, twin in zip(
        *link_places(b), b["link_reversed"].values, here, there.conj(), strict=True
    ):
        matrix[i, reverse[j] if back else j] += direct
        if i != j:
            matrix[reverse[i], j if back else reverse[j]] += twin
    mirror = b.sel(s=s, sigma=-0.16, t=-t, method="nearest")["b_variance"]
    errors = np.sqrt(
        np.nan_to_num(np.r_[cell["b_variance"].sel(t=t), mirror * ~is_self].astype(float))
    )
    return (matrix + matrix.conj().T + np.eye(2 * count)) * np.outer(errors, errors)


def test_a_row_is_the_mean_of_its_pairs(both):
    plain, mean, weights, _ = both
    assert mean.sizes["pair"] < 0.45 * plain.sizes["pair"]
    np.testing.assert_allclose(np.abs(weights).sum(axis=1), 1)
    expected = np.tensordot(weights, plain["b"].fillna(0).values, 1)
    assert (abs(mean["b"] - expected) / np.sqrt(mean["b_variance"])).max() < 0.005


@pytest.mark.parametrize(("s", "t"), [(2, 1), (3, 2), (3, 0)])
def test_its_variance_and_its_links_are_those_of_that_mean(both, s, t):
    plain, mean, weights, _ = both
    twice = np.kron(np.eye(2), weights)
    expected, found = twice @ covariance(plain, s, t) @ twice.T, covariance(mean, s, t)
    errors = np.sqrt(expected.diagonal().real)
    scale = np.outer(*[np.where(errors > 0, errors, np.inf)] * 2)
    assert np.abs((expected - np.diag(errors**2)) / scale).max() > 0.03
    assert np.abs((found - expected) / scale).max() < 0.003


def test_a_link_within_a_row_enters_its_variance():
    """Two pairs of variance 1 and 4 whose errors correlate at 0.3."""
    variance, weights = np.array([1.0, 4.0]), np.array([-0.8, 0.2])
    alone = np.full((1, 1, 1), weights**2 @ variance)
    row = Measurement(0j * alone, alone, alone, alone, (), weights, 1, 0, None)
    found = RowLinks([(0, 1)], [Link(0, 1, False, np.full((1, 1), 0.3))]).correlated(0, row)
    assert found.variance.item() == pytest.approx(weights @ [[1, 0.6], [0.6, 4]] @ weights)


@pytest.mark.release
def test_its_kernels_and_its_prediction_are_that_mean_too(both):
    plain, mean, weights, truth = both
    kernels = [helioinv.pair_kernels(x, s=[3])["K_w"].values for x in (plain, mean)]
    np.testing.assert_allclose(
        np.tensordot(weights, kernels[0], 1), kernels[1], atol=1e-9 * np.abs(kernels[1]).max()
    )
    every, found = (
        helioinv.predict(truth, x)["b"].sel(s=3, t=2).fillna(0).values for x in (plain, mean)
    )
    assert np.abs(weights @ every - found).max() < 1e-3 * np.abs(found).max()


def test_the_solution_hardly_moves(both):
    plain, mean = (helioinv.invert(x, fields=["toroidal", "poloidal"]) for x in both[:2])
    for name in "wv":
        error = plain[f"{name}_error"]
        assert np.sqrt((abs(mean[name] - plain[name]) ** 2 / error**2).mean()) < 0.1
        assert abs((mean[f"{name}_error"] / error).mean() - 1) < 0.03


def test_rows_are_selected_whole_and_never_counted_twice(both):
    mean = both[1]
    kept = helioinv.select(mean, l=range(100, 106))
    assert max(l for row in members_in(kept) for pair, _ in row for _, l in pair) == 105
    with pytest.raises(helioinv.HelioinvError, match="cannot be parted"):
        helioinv.combine([kept, mean])
    joined = helioinv.combine([helioinv.select(mean, n=n) for n in ([3], [4, 5])])
    assert sorted(members_in(joined)) == sorted(members_in(mean))
    with pytest.raises(helioinv.HelioinvError, match="keep both"):
        helioinv.invert(mean.drop_vars("member_weight"))
