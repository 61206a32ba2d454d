"""Large solutions are stored packed, and large results of the functions lie in a file."""

import gc
import pickle
import tempfile

import numpy as np
import pytest
import xarray as xr

import helioinv
from helioinv.io import scratch

DIMS = ("s", "t", "sigma", "r")


@pytest.fixture(scope="module")
def solution():
    """Six shapes in radius, with what real ones have: gaps, zeros, and a few odd or huge cells."""
    rng, s, t, r = (
        np.random.default_rng(0),
        np.arange(11),
        np.arange(-10, 11),
        np.linspace(0.7, 1, 40),
    )
    shapes = np.cos(np.arange(6)[:, None] * 9 * r) * np.exp(-30 * r)
    w = rng.standard_normal((11, 21, 121, 12)).view(complex) @ shapes
    w[5, 12, 7] *= 1e4
    w[6, 13, 9] = 1e-9 * rng.standard_normal(40)
    w[7, 11, 3, 20:], w[8, 14, 5], w[9, ..., 0] = np.nan, np.nan, 0
    w[:, :10] = w[:, :10:-1, ::-1].conj() * (-1.0) ** t[:10, None, None]
    w[abs(t) > s[:, None]] = np.nan
    w = w.astype(np.complex64)
    w[4, 8, 1] *= 2  # which a user has changed, without its mirror image
    variables = {
        "w": (DIMS, w, {"units": "m/s"}),
        "w_error": (DIMS, abs(w).mean(2, keepdims=True) + 0 * abs(w)),
    }
    coords = {"s": s, "t": t, "sigma": np.linspace(-1, 1, 121), "r": r}
    return xr.Dataset(variables, coords, {"kind": "solution"})


@pytest.fixture(scope="module")
def stored(solution, tmp_path_factory):
    helioinv.save(solution, path := tmp_path_factory.mktemp("packed") / "solution.nc")
    return path


def test_one_that_is_saved_in_pieces_is_packed_without_its_mirror_cells(
    solution, tmp_path, monkeypatch
):
    monkeypatch.setattr("helioinv.api.results._PIECE_BYTES", solution.nbytes // 4)
    helioinv.save(solution, path := tmp_path / "solution.nc")
    assert path.stat().st_size < solution.nbytes / 15
    with xr.open_dataset(path, group="packed") as packed:
        assert packed["w_form"][:, 1].values.tolist() == [s != 4 for s in range(11)]
    with helioinv.load(path) as found:
        assert found.coords.equals(solution.coords)


def test_a_large_solution_comes_back_from_a_small_file(solution, stored):
    assert stored.stat().st_size < solution.nbytes / 15
    with helioinv.load(stored) as found:
        assert found["w"].attrs == {"units": "m/s"}
        for name in ("w", "w_error"):
            given, back = solution[name], found[name]
            assert back.dtype == given.dtype
            assert ((given.isnull() == back.isnull()) & ((given == 0) == (back == 0))).all()
            scaled = abs(given) / abs(given).median(["t", "sigma"])
            unit = abs(given).median(["t", "sigma"]) * np.sqrt((scaled**2).mean("r"))
            assert (abs(back - given) / unit).max() < 2e-4


def test_any_selection_reads_the_same_values(stored):
    points = {"t": xr.DataArray([16, 4, 16], dims="p"), "sigma": xr.DataArray([0, 9, 3], dims="p")}
    with helioinv.load(stored) as found:
        whole = found["w"].compute()
    for pick in (
        {"s": 7, "t": slice(3, 15), "sigma": slice(100, 2, -7)},
        {"s": [9, 4], "t": [8, 12], "r": [30, 0]},
        {"s": 6, "t": 7, "sigma": 111, "r": 5},
        {"t": []},
        points,
    ):
        with helioinv.load(stored) as found:
            xr.testing.assert_equal(
                pickle.loads(pickle.dumps(found["w"].isel(pick))), whole.isel(pick)
            )


def test_xarray_alone_is_told_what_it_misses(stored):
    with (
        xr.open_dataset(stored) as plain,
        pytest.raises(helioinv.HelioinvError, match=r"helioinv\.load"),
    ):
        helioinv.power_spectra(plain)


def test_maps_of_fields_that_were_not_inverted_take_no_room(tmp_path):
    values = np.random.default_rng(0).random((2, 4, 50, 100), np.float32)
    dims = ("time", "r", "latitude", "longitude")
    helioinv.save(
        xr.Dataset({"u_phi": (dims, values), "u_r": (dims, 0 * values)}), tmp_path / "x.nc"
    )
    assert (tmp_path / "x.nc").stat().st_size < 1.2 * values.nbytes


def test_a_result_that_outgrows_memory_lies_in_a_file_while_it_is_used(
    solution, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(scratch, "_MOST_BYTES", solution.nbytes / 2)
    found = scratch.joined("solution", (solution.isel(s=[i]) for i in range(11)), "s")["w"].sel(s=3)
    gc.collect()
    assert len(list(tmp_path.iterdir())) == 1
    np.testing.assert_allclose(found, solution["w"].sel(s=3), atol=1e-4 * abs(found).max().item())
    del found
    gc.collect()
    assert not list(tmp_path.iterdir())
