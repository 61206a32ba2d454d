"""Missing measurements, blocks, files and bad input."""

import numpy as np
import pytest
import xarray as xr
from planned_study import (
    DEGREES,
    RADII,
    add_noise,
    add_signal,
    bump,
    empty_coefficients,
    mirror,
    ridge_pairs,
    solve,
    study_modes,
    uneven,
)

from helioinv.errors import InputError
from helioinv.inversion import measurements
from helioinv.inversion.coupling import invert_coefficients
from helioinv.inversion.settings import InversionSettings
from helioinv.io.results import load, result_writer, write_result

EVERYTHING = InversionSettings(fields=("toroidal", "poloidal", "sound_speed"))


def test_cells_that_lack_pairs_stay_right_and_say_so():
    rng = np.random.default_rng(8)
    coefficients = add_signal(empty_coefficients(ridge_pairs(), t_max=0, bins=30), "c", bump(), 1)
    lost = np.zeros(coefficients.b.shape, bool)
    lost[..., 41:] = rng.random(lost[..., 41:].shape) < 0.3
    lost[0] = lost[..., 30] = True  # one pair everywhere, and one cell of every pair
    coefficients["b"] = coefficients.b.where(~(lost | lost[..., ::-1]))
    solution = solve(coefficients, "c").isel(t=0)

    assert solution.c[30].isnull().all()
    assert solution.c_error[30].isnull().all()
    assert solution.c_kernel_applies[31:41].all()
    assert not solution.c_kernel_applies[41:].any()
    band = solution.sel(r=slice(0.86, 0.96))
    assert np.abs(band.c[41:] - np.interp(band.r, RADII, bump())).max() < 0.15
    assert band.c_error[41:].mean() > 1.05 * band.c_error[31:41].mean()


def test_a_pair_without_its_reverse_cannot_pass_u_off_as_c():
    coefficients = empty_coefficients(ridge_pairs(), t_max=0)
    coefficients = add_signal(coefficients, "u", 100 * bump(), 1)
    coefficients.b[..., 0] = np.nan
    solution = solve(coefficients, "uc").isel(t=0, sigma=-1)
    assert solution.u.isnull().all()
    assert (abs(solution.c) < 1e-9 * solution.c_error).all()


def test_a_pair_that_is_blind_to_poloidal_flow_does_no_harm():
    coefficients = uneven(empty_coefficients(ridge_pairs()), np.random.default_rng(9))
    before = solve(coefficients, "uc", weight=1e-3)
    blind = np.flatnonzero(coefficients.l2 - coefficients.l == 2)[:2]
    coefficients.poloidal_response[blind[0]] = 0
    coefficients.poloidal_response[blind[1], :, :, 1::2] = 1e-6
    after = solve(coefficients, "uc", weight=1e-3)
    assert (after.u_error < 1.5 * before.u_error).all()
    assert (after.c_error < 1.5 * before.c_error).all()


def test_a_file_read_in_small_blocks_gives_the_same_solution(tmp_path, monkeypatch):
    rng = np.random.default_rng(10)
    coefficients = empty_coefficients(ridge_pairs(DEGREES[-3:]), s=[0, 1, 2], t_max=3)
    coefficients = add_noise(uneven(coefficients, rng), rng).assign_attrs(duration_days=72)
    coefficients = coefficients.assign(
        link_first=("link", [1, 2]),
        link_second=("link", [1, 0]),
        link_reversed=("link", [1, 0]),
        link_correlation=(("link", "s", "t"), rng.uniform(0, 0.5, (2, 3, 7)) * (1 + 1j)),
    )
    pieces = list(invert_coefficients(coefficients, study_modes(), EVERYTHING))
    write_result(tmp_path / "b.nc", coefficients.transpose("s", ...), "coefficients")
    monkeypatch.setattr(measurements, "_BLOCK_ELEMENTS", 3 * coefficients.sizes["pair"] + 6)
    monkeypatch.setattr(measurements, "_KEPT_ELEMENTS", 0)
    monkeypatch.setattr(measurements, "_ROW_ELEMENTS", 0)
    with load(tmp_path / "b.nc") as stored, result_writer(tmp_path / "x.nc", "solution") as out:
        for piece in invert_coefficients(stored, study_modes(), EVERYTHING):
            out.append(piece, "s")

    with load(tmp_path / "x.nc", "solution") as solution:
        for i, piece in enumerate(pieces):
            xr.testing.assert_allclose(solution.isel(s=[i]), piece, rtol=1e-4, atol=1e-12)
        assert all({"units", "long_name"} <= set(v.attrs) for v in solution.variables.values())
        assert solution.attrs["duration_days"] == 72
        assert solution.attrs["model"] == study_modes().model_name
        for name in "wuvc":
            exists = (abs(solution.t) <= solution.s) & ((solution.s > 0) | (name == "c"))
            assert (solution[name].notnull() == exists).all()
            values = solution[name].transpose("r", ...).values
            np.testing.assert_allclose(values, mirror(values), rtol=1e-6)


@pytest.mark.parametrize("method", ["rls", "sola"])
@pytest.mark.parametrize("weight", ["auto", "gcv", "lcurve", "discrepancy"])
def test_a_single_pair_gives_finite_numbers(method, weight):
    coefficients = empty_coefficients([((4, 80), (4, 82))])
    solution = solve(
        add_noise(coefficients, np.random.default_rng(0)), method=method, weight=weight
    )
    assert solution.w.isnull().all()
    assert np.isfinite(solution.u).all()
    assert (solution.c_error > 0).all()
    assert not solution.c_resolved.sel(r=slice(0.7, 0.92)).any()


@pytest.mark.parametrize(
    "choice",
    [
        {"fields": ()},
        {"fields": ("zonal",)},
        {"method": "ola"},
        {"weight": "best"},
        {"weight": 0.0},
        {"weight": float("nan")},
        {"r_min": 1.0},
        {"knots": 10**6},
        {"target_width": -1},
    ],
)
def test_impossible_settings_are_refused_by_name(choice):
    with pytest.raises(InputError, match=next(iter(choice)).removesuffix("s")):
        InversionSettings(**choice)
