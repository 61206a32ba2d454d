"""High s, a range of s that starts above zero, and the parts of t in which they are measured."""

import numpy as np
import pytest
from kernel_sums import predict_coefficients

import helioinv
from helioinv.cross_spectra import cells as cells_module
from helioinv.cross_spectra.cells import Cells
from helioinv.harmonics import couplings_at, wigner3j
from helioinv.io.cache.modes import cached_modes
from helioinv.pairs import link_places, pairs_in
from helioinv.star.builtin import builtin_model

CELLS = {"s_max": 9, "sigma_max": "0.5 uHz", "max_degree_difference": 2}
FLOW = {"s": 7, "t": 5, "sigma": "0.32 uHz", "amplitude": 20, "width": 0.08}


@pytest.mark.parametrize(("l", "l2"), [(160, 163), (299, 297), (1000, 1000)])
def test_the_3j_symbols_hold_up_to_s_300(l, l2):
    t, rng = np.array([-299, -140, 0, 17, 250]), np.random.default_rng(l)
    table = couplings_at(l, l2, 300, t)
    for s, i, m in zip(
        *(rng.integers(*x, 400).tolist() for x in ((100, 301), (0, 5), (-l, l + 1))), strict=True
    ):
        order = int(t[i])
        expected = (-1) ** (m + order) * wigner3j(l2, s, l, -m - order, order, m)
        assert table[s, i, m + l] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("s_min", "s_max"), [(0, 0), (0, 34), (0, 150), (70, 170), (300, 300)])
def test_the_parts_hold_every_cell_once(s_min, s_max):
    cells = Cells(s_max, 0, 0.45, 6.2, s_min=s_min)
    counts = np.zeros((s_max + 1, 2 * s_max + 1), int)
    for part in cells.parts:
        counts[np.ix_(part.s, part.t + s_max)] += 1
    s = np.arange(s_max + 1)[:, None]
    assert (counts[(s >= s_min) & (s >= abs(cells.t))] == 1).all()
    assert (len(cells.parts) == 1) == (s_max <= 34 or s_min == s_max)


@pytest.fixture(scope="module")
def observed():
    keys = {"orders": "5:6", "cadence": 140, "frequency": ("1800 uHz", "3400 uHz")}
    series, table, truth = helioinv.simulate(
        "60:62", [FLOW], duty_cycle=0.9, s_max=9, sigma_max="0.5 uHz", **keys
    )
    spectra = helioinv.mode_spectra(series, table, orders="5:6", frequency=keys["frequency"])
    b = helioinv.measure(spectra, **CELLS)
    return spectra, b, helioinv.invert(b, fields=["toroidal", "poloidal"]), truth


def distance(one, other, error):
    assert (one.isnull() == other.isnull()).all()
    return float((abs(one - other) / error).max())


@pytest.mark.slow
def test_parts_of_t_give_what_the_whole_does(observed, monkeypatch):
    spectra, whole, solution, truth = observed
    predicted = helioinv.predict(truth, whole)["b"]
    monkeypatch.setattr(cells_module, "_PART_CELLS", 50)
    assert len(Cells.of(whole).parts) == 3
    b, error = helioinv.measure(spectra, **CELLS), np.sqrt(whole["b_variance"])
    # Only the choice of which leaks are negligible differs.
    assert distance(b["b"], whole["b"], error) < 0.05
    assert distance(np.sqrt(b["b_variance"]), error, error) < 0.01
    assert distance(b["neighbour_share"], whole["neighbour_share"], 1) < 0.03
    links = [
        x["link_correlation"][np.lexsort([x["link_reversed"], *link_places(x)])] for x in (b, whole)
    ]
    assert distance(*links, 1) < 0.03
    np.testing.assert_allclose(
        b["screen_normal"], whole["screen_normal"], atol=0.02 * whole["screen_normal"].max().item()
    )
    found = helioinv.invert(whole, fields=["toroidal", "poloidal"])
    assert (
        np.sqrt(
            (abs(found["mixing"] - solution["mixing"]) ** 2).sum()
            / (abs(solution["mixing"]) ** 2).sum()
        )
        < 0.02
    )
    assert distance(helioinv.predict(truth, whole)["b"], predicted, error) < 0.1


@pytest.mark.slow
def test_a_range_of_s_gives_the_same_flow_and_its_power(observed, tmp_path):
    spectra, whole, solution, truth = observed
    b = helioinv.measure(spectra, s_min=4, **CELLS)
    assert b["s"].values.tolist() == [4, 5, 6, 7, 8, 9]
    alone = (whole["l2"] - whole["l"] == 1).values  # whose s are measured each by itself
    part = whole.sel(s=b["s"])
    assert distance(b["b"][alone], part["b"][alone], np.sqrt(part["b_variance"][alone])) < 0.01

    found, cell = (
        helioinv.invert(b, fields=["toroidal", "poloidal"]),
        {"s": 7, "t": 5, "sigma": 0.3215},
    )
    ours, theirs = (
        x.sel(cell, method="nearest").sel(r=0.93, method="nearest") for x in (found, solution)
    )
    assert abs(ours["w"]) > 8 * ours["w_error"]
    assert abs(ours["w"] / theirs["w"] - 1) < 0.05
    marks = [x["ghost"].sel(s=b["s"]).values.ravel() for x in (found, solution)]
    assert np.corrcoef(*marks)[0, 1] > 0.9
    power, reference = (
        helioinv.power_spectra(x).sel(s=7).sel(r=0.93, method="nearest") for x in (found, solution)
    )
    assert power.attrs["corrected"]
    assert power["w_total_power"] / reference["w_total_power"] == pytest.approx(1, abs=0.1)
    unmixed = found["unmixed_response"].sel(
        mixing_t=5, mixing_field="toroidal", unmixed_field="toroidal"
    )
    assert abs(unmixed.sel(mixing_s=7, unmixed_s=7) - 1) < 0.05

    expected, error = helioinv.predict(truth, b)["b"], np.sqrt(b["b_variance"])
    signal, noise = expected / error, (helioinv.predict(truth, b, seed=1)["b"] - expected) / error
    slope = (signal.conj() * b["b"] / error).sum() / (abs(signal) ** 2).sum()
    assert abs(slope - 1) < 0.2
    assert (abs(noise) ** 2).mean() == pytest.approx(1, abs=0.1)
    helioinv.report(b, found, tmp_path / "report.html", truth=truth)
    assert "s = 7, t = 5" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_at_high_t_neighbours_paired_with_themselves_are_linked():
    modes = {"orders": "3:3", "frequency": ("1800 uHz", "3400 uHz")}
    series, table, _ = helioinv.simulate("160:163", cadence=140, **modes)
    spectra = helioinv.mode_spectra(series, table, **modes)
    b = helioinv.measure(spectra, s_min=121, s_max=123, sigma_max="1 uHz", max_degree_difference=0)
    first, second = link_places(b)
    assert sorted(b["l"].values[first]) == [160, 161, 162]
    pulls = (b["b"] / np.sqrt(b["b_variance"])).values
    seen = pulls[first] * pulls[second].conj()
    predicted = b["link_correlation"].values[..., None] * np.isfinite(seen)
    assert np.abs(predicted).max() > 0.08
    slope = np.vdot(predicted, np.nan_to_num(seen)) / np.vdot(predicted, predicted)
    assert abs(slope - 1) < 0.35  # three of its errors


@pytest.mark.slow
@pytest.mark.release
def test_toroidal_flow_of_s_130_comes_back():
    """Against the kernels, with the noise cancelled by the opposite flow."""
    places, cells, runs = (
        ((130, 40), (130, 125), (131, 90)),
        {"s_max": 134, "sigma_max": "0.35 uHz"},
        [],
    )
    shape = {"sigma": "0.32 uHz", "centre": 0.97, "width": 0.03}
    for sign in (1, -1):
        flows = [{"s": s, "t": t, "amplitude": -sign, **shape} for s, t in places]
        series, table, truth = helioinv.simulate(
            "160:163", flows, orders="2:3", cadence=150, frequency=("1800 uHz", "3200 uHz"), **cells
        )
        spectra = helioinv.mode_spectra(
            series, table, orders="2:3", frequency=("1800 uHz", "3200 uHz")
        )
        runs.append(helioinv.measure(spectra, s_min=127, max_degree_difference=1, **cells))
    modes = cached_modes(builtin_model(), range(157, 167))
    for s, t in places:
        cell = {"s": [s], "t": [t], "sigma": [0.32]}
        first, second, flow = (x.sel(cell, method="nearest") for x in (*runs, truth[["w"]]))
        expected = predict_coefficients(
            flow, pairs_in(first), modes, first["neighbour_share"].values
        )
        weights = expected.conj() / first["b_variance"].values
        share = np.nansum(weights * (second["b"] - first["b"]).values / 2) / np.nansum(
            weights * expected
        )
        print(s, t, share)
        assert abs(share - 1) < 0.05
