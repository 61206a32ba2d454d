"""The operator and its solves, against a made-up mixing that is summed term by term."""

import numpy as np
import pytest
import xarray as xr
from mixed_solutions import BEYOND, BINS, GHOSTS, S_MAX, observed, random_sun, truth_of

from helioinv.analysis.detection import search_cells
from helioinv.mixing.noise import noise_correlation
from helioinv.mixing.operator import Mixing
from helioinv.mixing.slow import unmixed_datasets

T, J = S_MAX + 2, BINS + BEYOND


def unmixed_dataset(solution):
    return xr.merge(unmixed_datasets(solution, Mixing(solution)), compat="override")


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


@pytest.fixture
def along_s(monkeypatch):
    """Ghosts at equal t too, as leakage casts them."""
    for shift in (-2, 2):
        monkeypatch.setitem(GHOSTS, ("w", "w", shift, 0), -0.5)


def test_it_gives_the_sum_over_every_term():
    rng = np.random.default_rng(0)
    sun = random_sun(rng, "w", 1, s_max=S_MAX, band=BINS)
    solution = observed(sun, rng, 1e-6)
    mixing = Mixing(solution)
    cells, sources = (
        mixing.cells,
        np.zeros((mixing.sources.s.size, mixing.source_bins.size, 1), "c8"),
    )
    true = truth_of(sun).w.values[cells.s, cells.t + S_MAX] * (cells.field == 0)[:, None, None]
    sources[mixing.own, mixing.inside] = true
    expected = np.array([solution[x].values for x in "wv"])[cells.field, cells.s, cells.t + S_MAX]
    assert np.linalg.norm(mixing.apply(sources) - expected) < 0.05 * np.linalg.norm(expected)


@pytest.mark.parametrize("leakage", ["none", "computed for hmi"])
def test_the_adjoint_and_the_columns_are_those_of_the_same_map(leakage):
    rng = np.random.default_rng(1)
    mixing = Mixing(observed(random_sun(rng, "w", 1), rng, 1).assign_attrs(leakage=leakage))
    x = mixing.draw_sources(np.ones((mixing.sources.s.size, mixing.source_bins.size, 1)), rng)
    y = mixing.draw_noise(1, rng)
    left = np.vdot(y * mixing.cells.copies[:, None, None], mixing.apply(x)).real
    right = np.vdot(mixing.adjoint(y) * mixing.sources.copies[:, None, None], x).real
    assert left == pytest.approx(right, rel=1e-3)

    cells = np.flatnonzero(mixing.cells.t > 0)
    bins, values = rng.integers(2 * BINS + 1, size=cells.size), gaussian(rng, cells.size)
    x[:] = 0
    x[mixing.own[cells], mixing.inside.start + bins, 0] = values
    direct, mirrored = mixing.columns(cells, bins)
    expected = mixing.apply(x).ravel()
    miss = direct @ values + mirrored @ values.conj() - expected
    assert np.linalg.norm(miss) < 0.07 * np.linalg.norm(expected)


def test_what_stands_still_before_the_observer_is_removed_with_the_static_signal():
    rng = np.random.default_rng(6)
    solution, power = observed(random_sun(rng, "w", 1), rng, 1), []
    for leakage in ("none", "computed for hmi"):
        mixing = Mixing(solution.assign_attrs(leakage=leakage))
        sources = np.zeros((mixing.sources.s.size, mixing.source_bins.size, 1), np.complex64)
        sources[mixing.sources.t == 0, mixing.source_bins == 0] = 1
        power.append(np.linalg.norm(mixing.apply(sources)))
    assert power[1] < 1e-4 * power[0]


def with_kernels(solution, gains):
    """As if the averaging kernels of each s returned only some of a profile."""
    r = np.linspace(0.94, 0.96, 3)
    solution = solution.assign_coords(r_kernel=r)
    for name in "wv":
        for key in (name, f"{name}_null", f"{name}_error"):
            solution[key] = solution[key] * gains[:, None, None, None]
        kernels = gains[:, None, None] * np.array([0, 100, 0])
        solution[f"{name}_averaging_kernel"] = ("s", "r", "r_kernel"), kernels
    return solution


def test_the_slow_band_is_unmixed_though_the_kernels_differ_and_its_errors_cover(along_s):
    rng, gains = np.random.default_rng(2), np.array([1, 1, 0.9, 0.5, 0.4])
    sun = random_sun(rng, "w", 100, s_max=S_MAX, band=0)
    sun["w"][:, T] = 0
    true = truth_of(sun).w.sel(sigma=0) * gains[:, None, None]
    solution = with_kernels(observed(sun, rng, 1e-3), gains)
    found = unmixed_dataset(solution)
    miss = (found.w_unmixed.sel(slow_sigma=0) - true).fillna(0)
    before = (solution.w.sel(sigma=0) - true).where(solution.t != 0).fillna(0)
    assert np.linalg.norm(miss) < 0.01 * np.linalg.norm(true) < 0.04 * np.linalg.norm(before)
    assert found.w_unmixed_measured.sel(s=4).values.ravel().tolist() == [1] * 4 + [0] + [1] * 4
    own = {"mixing_t": 2, "mixing_field": "toroidal", "mixing_s": 2, "unmixed_field": "toroidal"}
    assert found.unmixed_response.sel(own).values[[2, 4]] == pytest.approx([1, 0], abs=0.01)
    assert abs(found.unmixed_response.sel(own)[6]) > 0.2  # what lies beyond the cells remains

    draws = [unmixed_dataset(observed(random_sun(rng, "w", 0), rng, 1)) for _ in range(40)]
    pulls = np.array([(x.w_unmixed / x.w_unmixed_error).sel(s=[2, 4], t=2).values for x in draws])
    pulls = pulls.swapaxes(0, 1).reshape(2, -1)
    covariance = (pulls @ pulls.conj().T).real / pulls.shape[1]
    assert covariance.diagonal() == pytest.approx([1, 1], abs=0.25)
    stated = np.mean([x.unmixed_correlation.sel(own)[4].real for x in draws])
    assert covariance[0, 1] == pytest.approx(stated, abs=0.2)
    assert stated > 0.5


def test_what_the_data_cannot_tell_apart_is_damped_and_not_called_measured(monkeypatch):
    for shift in (-2, 2):
        monkeypatch.setitem(GHOSTS, ("w", "w", shift, 0), -0.999)
    rng = np.random.default_rng(3)
    solution = observed(random_sun(rng, "w", 0), rng, 1)
    found = unmixed_dataset(solution).sel(s=[2, 4], t=2)
    assert not found.w_unmixed_measured.any()
    assert found.w_unmixed_error.max() < 2 * solution.w_error.sel(s=2).max()


def test_the_correlation_of_the_noise_is_found_from_the_halves():
    rng = np.random.default_rng(4)
    found = []
    for _ in range(8):
        solution = observed(random_sun(rng, "w", 0), rng, 1)
        unit = (solution.w_null / solution.w_error).values
        unit[4, 2:-2] = 0.6 * unit[2, 2:-2] + 0.8 * unit[4, 2:-2]
        solution["w_null"] = solution.w_error * unit
        found.append(noise_correlation(solution, Mixing(solution))[1][[1, 0], [3, 2]].real)
    assert np.mean(found, axis=0) == pytest.approx([0.6, 0], abs=0.1)


def test_two_real_cells_that_mix_are_both_listed_with_their_own_amplitudes(along_s):
    rng = np.random.default_rng(5)
    sun = random_sun(rng, "w", 0)
    for s, value in ((2, 20), (4, -8)):
        sun["w"][s, T + 2, J + 1] = sun["w"][s, T - 2, J - 1] = value
    solution = observed(sun, rng, 0.5)
    assert abs(solution.w.sel(s=4, t=2)[BINS + 1]) > 16
    found = search_cells(solution).detections
    real = {(x.name, x.s, x.t): x.amplitude for x in found if not x.caveat}
    assert real == pytest.approx({("w", 2, 2): 20, ("w", 4, 2): 8}, abs=0.7)
    assert sum(x.caveat == "ghost" for x in found) > 10
