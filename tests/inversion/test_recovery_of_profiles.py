"""Known profiles through the forward model and back."""

import numpy as np
import pytest
import xarray as xr
from kernel_sums import predict_coefficients
from planned_study import (
    DEGREES,
    RADII,
    add_noise,
    add_signal,
    averaged,
    bump,
    cell,
    empty_coefficients,
    horizontal,
    random_amplitudes,
    ridge_pairs,
    solve,
    study_modes,
    uneven,
)

from helioinv.inversion.mesh import Mesh
from helioinv.kernels import flow
from helioinv.kernels.all_orders import measured_kernels
from helioinv.kernels.kinds import KINDS

METHODS = pytest.mark.parametrize("method", ["rls", "sola"])
BAND = {"r": slice(0.86, 0.96)}


def relative_error(result, profile):
    truth = np.interp(result.r, RADII, profile)
    return np.linalg.norm(result - truth, axis=-1) / np.linalg.norm(truth)


def test_the_forward_model_is_the_integral_of_the_general_kernels():
    modes, (k, k2) = study_modes(), ((4, 80), (4, 82))
    profiles = {"u": cell(), "v": horizontal(cell(), 4)}
    kernels = {"u": flow.radial_kernel, "v": flow.horizontal_kernel}
    expected = sum(
        next(measured_kernels(kernels[name], modes, [(k, k2)], 4))
        @ (modes.weights * np.interp(modes.r, RADII, profile))
        for name, profile in profiles.items()
    )
    flows = xr.Dataset({"u": (("r", "s", "t", "sigma"), cell()[:, None, None, None])})
    b = predict_coefficients(flows.assign_coords(r=RADII, s=[4]), [(k, k2), (k, k)], modes)
    assert b[0].item() / expected == pytest.approx(1j, abs=3e-3)
    assert b[1].item() == 0


@pytest.mark.parametrize("s", [1, 21])
def test_the_kernel_for_v_agrees_with_the_route_without_derivatives(s):
    modes, pair = study_modes(), ((3, 120), (3, 121))
    mesh = Mesh(modes)
    v = np.exp(-(((mesh.r - 0.97) / 0.04) ** 2))
    u = mesh.u_from_v(s) @ v
    expected = sum(
        next(measured_kernels(kernel, modes, [pair], s))
        @ (modes.weights * np.interp(modes.r, mesh.r, profile))
        for kernel, profile in [
            (flow.anelastic_radial_kernel, u),
            (flow.anelastic_horizontal_kernel, v),
        ]
    )
    found = mesh.kernels(KINDS["poloidal"], [pair], s)["v"][0] * mesh.weights @ v
    assert found / expected == pytest.approx(1, abs=2e-3)


@METHODS
def test_every_cell_is_its_own_truth_under_the_averaging_kernel(method):
    """All three fields at once, with c far stronger than u, and uneven responses and variances."""
    rng = np.random.default_rng(0)
    coefficients = uneven(empty_coefficients(ridge_pairs()), rng)
    truth = {"w": 10 * bump(), "u": 0.1 * cell(), "c": 0.01 * bump(0.93)}
    amplitudes = {name: random_amplitudes(coefficients, rng) for name in truth}
    for name, profile in truth.items():
        coefficients = add_signal(coefficients, name, profile, amplitudes[name])
    solution = solve(coefficients, method=method)
    truth["v"], amplitudes["v"] = horizontal(truth["u"], 2), amplitudes["u"]
    for name, profile in truth.items():
        expected = amplitudes[name][..., None] * averaged(solution, name, profile)
        assert np.abs(solution[name].values - expected).max() < 0.01 * np.abs(expected).max()


@METHODS
@pytest.mark.parametrize(("present", "absent"), [("u", "c"), ("c", "u"), ("c", "v")])
def test_u_and_c_do_not_leak_into_each_other(method, present, absent):
    rng = np.random.default_rng(1)
    coefficients = uneven(empty_coefficients(ridge_pairs()), rng)
    coefficients = add_signal(coefficients, present, cell(), random_amplitudes(coefficients, rng))
    solution = solve(coefficients, absent, method=method)
    assert (abs(solution[absent]) < 1e-9 * solution[f"{absent}_error"]).all()


@pytest.mark.parametrize("name", "wc")
@pytest.mark.parametrize("degrees", [DEGREES[-3:], DEGREES], ids=["3 degrees", "9 degrees"])
@pytest.mark.parametrize("noise", [0.01, 1, 100])
def test_the_default_weight_keeps_broad_profiles_at_any_significance(name, degrees, noise):
    coefficients = empty_coefficients(ridge_pairs(degrees), s=[3 if name == "w" else 2])
    coefficients["b_variance"] *= noise**2
    solution = solve(coefficients, name)
    for width in (0.035, 0.05, 0.1):
        result = xr.DataArray(averaged(solution, name, bump(0.9, width)), {"r": solution.r})
        assert relative_error(result.sel(BAND), bump(0.9, width)) < 0.25


@METHODS
@pytest.mark.parametrize(("name", "s", "peak"), [("w", 3, 10), ("c", 2, 3e-4)])
def test_broad_profiles_come_back_through_the_noise(method, name, s, peak):
    coefficients = empty_coefficients(ridge_pairs(), s=[s], t_max=0, bins=200)
    coefficients = add_signal(coefficients, name, peak * bump(), 1)
    solution = solve(add_noise(coefficients, np.random.default_rng(2)), name, method=method)
    errors = relative_error(solution[name].sel(BAND), peak * bump())
    print(f"{name} by {method}: rms error {np.sqrt(np.mean(errors**2)):.2f}")
    assert np.mean(errors < 0.25) > 0.9


@METHODS
@pytest.mark.parametrize("s", [2, 11])
def test_poloidal_flow_correlates_with_the_truth_where_it_is_resolved(method, s):
    """The flow is one that all pairs together see at 30 sigma, as the default weight assumes."""
    coefficients = empty_coefficients(ridge_pairs(), s=[s], t_max=0, bins=50)
    unit = add_signal(coefficients, "u", cell(0.91), 1).isel(sigma=0)
    u = cell(0.91) * 30 / np.sqrt(2 * float((abs(unit.b) ** 2 / unit.b_variance).sum()))
    print(f"s = {s}: v peaks at {np.abs(horizontal(u, s)).max():.0f} m/s")
    coefficients = add_noise(add_signal(coefficients, "u", u, 1), np.random.default_rng(3))
    solution = solve(coefficients, "u", method=method).isel(t=0)
    for name, profile in {"u": u, "v": horizontal(u, s)}.items():
        resolved = solution[name].where(solution[f"{name}_resolved"] == 1, drop=True)
        result, truth = (
            resolved.transpose("sigma", "r").values,
            np.interp(resolved.r, RADII, profile),
        )
        correlation = (result @ truth).real / np.linalg.norm(result, axis=1) / np.linalg.norm(truth)
        print(f"{name}: mean {correlation.mean():.3f}, {np.mean(correlation > 0.9):.0%} > 0.9")
        assert resolved.r.min() < 0.88
        assert resolved.r.max() > 0.96
        assert correlation.mean() > 0.9


@METHODS
def test_the_poloidal_result_conserves_mass(method):
    coefficients = add_noise(empty_coefficients(ridge_pairs()), np.random.default_rng(4))
    solution = solve(coefficients, "u", method=method, radial_points=300).isel(t=3, sigma=0)
    modes, r = study_modes(), solution.r.values
    rho = np.exp(np.interp(r, modes.r, np.log(modes.rho)))
    sideways = 6 * rho * r * solution.v.values
    divergence = np.gradient(rho * r**2 * solution.u.values, r) - sideways
    assert np.linalg.norm(divergence) < 0.03 * np.linalg.norm(sideways)


@METHODS
def test_depths_beyond_the_modes_are_marked_unresolved(method):
    shallow = solve(empty_coefficients(ridge_pairs(DEGREES[-3:])), method=method)
    deep = solve(empty_coefficients(ridge_pairs(DEGREES[:3])), method=method)
    for name in "wuvc":
        assert not shallow[f"{name}_resolved"].sel(r=slice(0, 0.84)).any()
        assert shallow[f"{name}_resolved"].sel(r=slice(0.92, 0.98)).mean() > 0.7
        assert not deep[f"{name}_resolved"].sel(r=slice(0.88, 0.94)).any()
    near = shallow.sel(r=0.91, method="nearest")  # where these modes turn
    assert abs(near.w_centre - near.r) < near.w_width < 0.06


def test_a_weight_that_damps_the_signal_resolves_nothing():
    solution = solve(empty_coefficients(ridge_pairs()), weight=10.0)
    assert not any(solution[f"{name}_resolved"].any() for name in "wuvc")
