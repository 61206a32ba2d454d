"""Results on disk: plain NetCDF, written whole or in pieces, and those of released formats."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import helioinv
from helioinv.io import results
from helioinv.io.results import FORMAT_VERSION, result_writer, write_result

SAMPLES = Path(__file__).parents[1] / "formats"


@pytest.fixture
def dataset():
    b = np.random.default_rng(0).standard_normal((4, 6, 11, 400)).view(complex).astype(np.complex64)
    t, s = np.arange(-5, 6), np.arange(6)
    b[:, np.abs(t) > s[:, None]] = b[:, 0] = np.nan * 1j
    return xr.Dataset(
        {"b": (("pair", "s", "t", "sigma"), b, {"units": "s-2"}), "flag": ("t", t % 2)},
        {"s": s, "t": t, "l": ("pair", [3, 4, 5, 6]), "name": ("pair", ["a", "<b>", "µ", ""])},
    )


@pytest.mark.parametrize("dim", [None, "pair", "s"])
def test_a_result_comes_back_as_it_was(tmp_path, dataset, dim):
    with result_writer(tmp_path / "x.nc", "coefficients") as out:
        if dim is None:
            out.add(dataset)
        for part in (slice(0, 3), slice(3, None)) if dim else ():
            out.append(dataset.isel({dim: part}), dim)
    with helioinv.load(str(tmp_path / "x.nc")) as found:
        picked = {"pair": [2, 0], "s": 3, "t": slice(1, None, 2)}
        xr.testing.assert_equal(found["b"].isel(picked), dataset["b"].isel(picked))
        xr.testing.assert_equal(found, dataset)
        assert found["b"].attrs == {"units": "s-2"}
    with netCDF4.Dataset(tmp_path / "x.nc") as plain:
        assert not plain.cmptypes
        assert {"b_real", "b_imag"} <= set(plain.variables)


def test_a_failed_write_leaves_the_old_file(tmp_path, dataset):
    write_result(tmp_path / "x.nc", dataset, "coefficients")
    before = (tmp_path / "x.nc").read_bytes()
    with pytest.raises(KeyError), result_writer(tmp_path / "x.nc", "coefficients") as out:
        out.append(dataset, "no such dimension")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_what_is_no_result_of_this_release_is_refused_by_name(tmp_path, dataset):
    path = tmp_path / "x.nc"

    def refused(cause, kind=None):
        with pytest.raises(helioinv.HelioinvError, match=f"x.nc: .*{cause}"):
            helioinv.load(path, kind)

    refused("no such file")
    write_result(path, dataset, "coefficients")
    refused("holds coefficients, not solution", "solution")
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = FORMAT_VERSION + 1
    refused("upgrade helioinv")
    path.write_bytes(path.read_bytes()[:9000])
    refused("cut short")
    dataset[["flag"]].to_netcdf(path)
    refused("no helioinv result")


STORED = {
    "coefficients": "b b_variance poloidal_response link_correlation flag n l n2 l2",
    "solution": "w w_error u v c w_averaging_kernel ghost",
    "truth": "w u v c",
    "forecast": "w_cell_error w_map_error w_energy_error w_resolved w_days_needed",
    "synoptic": "u_phi u_phi_error vorticity_r w_point_spread date_start",
    "fields": "u_r u_theta u_phi sound_speed",
    "spectra": "w_power rossby_frequency",
    "recovery": "bias real_coverage",
    "modes": "n l nu U V",
    "kernels": "K_u K_v K_w K_c K_poloidal",
    "rotation": "omega omega_error chi2",
    "asphericity": "c c_error",
    "series": "series window l m",
    "mode_table": "nu fwhm a a_error",
    "mode_spectra": "band_values fitted_nu fitted_fwhm fit_covariance",
    "calibration": "ratio ratio_error overall",
}


CHANGED = {1: STORED, 2: ("coefficients", "solution")}  # the kinds that each version stores anew


def test_the_sample_of_a_packed_solution_is_that_of_the_plain_one():
    with (
        helioinv.load(SAMPLES / "1/solution.nc") as plain,
        helioinv.load(SAMPLES / "2/solution.nc") as packed,
    ):
        for name in ("w", "u", "v", "c", "w_error"):
            size = abs(plain[name]).max(["t", "sigma"])
            xr.testing.assert_allclose(packed[name] / size, plain[name] / size, atol=1e-4)


@pytest.mark.parametrize(
    ("version", "kind"), [(i + 1, kind) for i in range(FORMAT_VERSION) for kind in CHANGED[i + 1]]
)
def test_files_of_every_released_format_open_whole(version, kind):
    path = SAMPLES / str(version) / f"{kind}.nc"
    with helioinv.load(path, kind) as found, netCDF4.Dataset(path) as plain:
        assert set(STORED[kind].split()) <= set(found.variables)
        plain.set_auto_mask(False)
        for name, stored in plain.variables.items():
            base, _, part = name.rpartition("_")
            is_part = part in ("real", "imag") and name not in found
            values = getattr(found[base].values, part) if is_part else found[name].values
            np.testing.assert_array_equal(values, stored[...])


def test_a_complex_variable_is_read_only_where_it_is_used(tmp_path, dataset, monkeypatch):
    write_result(tmp_path / "x.nc", dataset, "coefficients")
    sizes, read = [], results._Lazy.__getitem__

    def counted(self, key):
        sizes.append((values := read(self, key)).size)
        return values

    monkeypatch.setattr(results._Lazy, "__getitem__", counted)
    points = {"t": xr.DataArray([6, 4, 6], dims="p"), "sigma": xr.DataArray([0, 9, 3], dims="p")}
    for pick in (
        lambda b: b.isel(pair=b.l > 4).isel(s=-1, sigma=slice(9, 2, -2)),
        lambda b: b.isel(pair=[3, 0], s=2, t=[5, 3]).transpose("sigma", ...),
        lambda b: b.isel(points),
        lambda b: b.isel(pair=1, s=4, t=5, sigma=6),
        lambda b: b.isel(pair=[]),
    ):
        with helioinv.load(tmp_path / "x.nc") as found:
            picked = pick(found["b"])
            assert not sizes
            xr.testing.assert_equal(picked.load(), pick(dataset["b"]))
            assert type(picked.data) is np.ndarray
            assert sum(sizes) == picked.size
            sizes.clear()
