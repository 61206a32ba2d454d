"""What must hold for the kernels of real eigenfunctions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helioinv.errors import InputError
from helioinv.harmonics import gamma
from helioinv.io.cache.modes import cached_modes
from helioinv.kernels import flow
from helioinv.kernels.asymptotic import asymptotic_horizontal_kernel, asymptotic_toroidal_kernel
from helioinv.kernels.collection import kernel_dataset
from helioinv.kernels.kinds import angular_factor
from helioinv.kernels.matrix import coupling_matrix
from helioinv.kernels.sound_speed import sound_speed_kernel
from helioinv.star.builtin import builtin_model
from helioinv.star.solver import solve_degree

seeded = settings(max_examples=40, deadline=None, derandomize=True)
multiplets = st.tuples(st.integers(1, 20), st.integers(0, 6))


@pytest.fixture(scope="module")
def modes():
    return cached_modes(builtin_model(), [*range(7), *range(117, 125)])


def bump(r, low=0.3, high=0.98):
    """A profile that vanishes outside (low, high), and its derivative."""
    phase = np.pi * np.clip((r - low) / (high - low), 0, 1)
    return np.sin(phase) ** 4, 4 * np.pi / (high - low) * np.sin(phase) ** 3 * np.cos(phase)


def real_fields(modes, seed, s_max=5):
    """Random u, v, w and c that are real in space, of which the flow conserves mass."""
    rng = np.random.default_rng(seed)
    s, t = np.ogrid[: s_max + 1, -s_max : s_max + 1]
    u, w, c = rng.normal(size=(3, s_max + 1, 2 * s_max + 1, 2)) @ [1, 1j]
    u, w, c = ((f + (-1.0) ** t * f[:, ::-1].conj())[:, :, None] for f in (u * (s > 0), w, c))
    shape, slope = bump(modes.r)
    v = (modes.r * slope + (2 + modes.r * modes.dlnrho_dr) * shape) * u
    v /= np.maximum(s * (s + 1), 1)[:, :, None]
    return {"u": u * shape, "v": v, "w": w * shape, "c": 1e-6 * c * shape}


@seeded
@given(k=multiplets, k2=multiplets, seed=st.integers(0, 1000))
def test_the_matrix_of_a_real_mass_conserving_flow_is_hermitian(modes, k, k2, seed):
    fields = real_fields(modes, seed)
    for names, kernel, tolerance in [
        ("w", flow.toroidal_kernel, 1e-12),
        ("c", sound_speed_kernel, 1e-12),
        ("uv", flow.radial_kernel, 1e-3),  # as well as the grid integrates by parts
    ]:
        chosen = {name: fields[name] for name in names}
        there, back = (coupling_matrix(modes, *pair, **chosen) for pair in ((k, k2), (k2, k)))
        integrands = [kernel(modes, k, k2, s) * f for s, f in enumerate(fields[names[0]])]
        scale = (np.abs(integrands) @ modes.weights).max()
        assert np.abs(there - back.conj().T).max() <= tolerance * scale


@seeded
@given(k=multiplets, k2=multiplets, seed=st.integers(0, 1000))
def test_real_fields_couple_opposite_orders_alike(modes, k, k2, seed):
    fields = real_fields(modes, seed)
    parity = (-1.0) ** np.add.outer(np.arange(-k2[1], k2[1] + 1), np.arange(-k[1], k[1] + 1))
    for name, field in fields.items():
        matrix = coupling_matrix(modes, k, k2, **{name: field})
        sign = 1 if name == "c" else -1  # the operator of a flow holds an i
        mirrored = sign * parity * matrix[::-1, ::-1].conj()
        np.testing.assert_allclose(matrix, mirrored, atol=1e-12 * np.abs(matrix).max())


@pytest.mark.slow
@settings(seeded, max_examples=100)
@given(k=multiplets, k2=multiplets, s=st.integers(0, 13))
def test_kernels_are_real_and_obey_the_selection_rules(modes, k, k2, s):
    kernels = kernel_dataset(modes, k, k2, s)
    assert all(K.dtype == float and np.isfinite(K).all() for K in kernels.values())
    triangle, odd = abs(k[1] - k2[1]) <= s <= k[1] + k2[1], (k[1] + k2[1] + s) % 2 == 1
    sensing = {name for name, K in kernels.items() if K.any()}
    if not triangle:
        assert not sensing
    elif odd:
        assert sensing - {"K_w_asymptotic", "K_w_all_orders"} == {"K_w"}
    else:
        assert {"K_u", "K_c"} <= sensing
        assert not {"K_w", "K_w_asymptotic"} & sensing


def test_a_multiplet_with_itself_senses_no_poloidal_flow(modes):
    self_pair, neighbours = (flow.poloidal_kernel(modes, (2, 120), (2, l2), 4) for l2 in (120, 122))
    assert np.abs(self_pair).max() < 1e-12 * np.abs(neighbours).max()


@pytest.mark.parametrize("k", [(0, 120), (5, 120), (12, 3)])
def test_rigid_rotation_splits_by_ledouxs_constant(modes, k):
    l, row, rotation = k[1], modes.index(k), 2.7e-6
    w = np.zeros((2, 3, len(modes.r)))
    w[1, 1] = rotation * modes.r * modes.radius / gamma(1)
    shift = -coupling_matrix(modes, k, k, w=w).diagonal().real / (4e-6 * np.pi * modes.nu[row])
    U, V = modes.U[row], modes.V[row]
    ledoux = modes.weights @ (modes.rho * modes.r**2 * (2 * U * V + V**2))
    np.testing.assert_allclose(shift, np.arange(-l, l + 1) * rotation * (1 - ledoux), atol=1e-15)


@pytest.mark.parametrize("k", [(14, 0), (8, 5), (3, 120)])
def test_the_sound_speed_kernel_predicts_the_modes_of_a_changed_model(modes, k):
    model, size = builtin_model(), 1e-4
    stiffer = model.gamma1 * np.exp(2 * size * bump(model.r, 0.5, 0.995)[0])
    changed = replace(model, gamma1=stiffer)
    solved = solve_degree(changed, k[1])
    c = np.sqrt(4 * np.pi) * size * bump(modes.r, 0.5, 0.995)[0]
    coupling = coupling_matrix(modes, k, k, c=c[None, None])[0, 0].real
    nu = modes.nu[modes.index(k)]
    predicted = -coupling / (2 * nu * (2e-6 * np.pi) ** 2)
    assert predicted == pytest.approx(solved.nu[solved.index(k)] - nu, rel=5e-3)


@pytest.mark.parametrize("s", [3, 4, 10, 21])
@pytest.mark.parametrize("d", range(-3, 4))
def test_asymptotic_kernels_approach_the_exact_ones(modes, s, d):
    for exact, asymptotic in [
        (flow.toroidal_kernel, asymptotic_toroidal_kernel),
        (flow.anelastic_horizontal_kernel, asymptotic_horizontal_kernel),
    ]:
        b = [modes.weights @ K(modes, (2, 120), (2, 120 + d), s) for K in (exact, asymptotic)]
        assert b[1] == pytest.approx(b[0], rel=0.035, abs=1e-25)


def test_asymptotic_kernels_refuse_two_ridges(modes):
    with pytest.raises(InputError, match="one radial order"):
        asymptotic_toroidal_kernel(modes, (2, 120), (3, 120), 3)


@pytest.mark.parametrize(
    ("field", "kernel", "s"),
    [
        ("toroidal", flow.toroidal_kernel, 5),
        ("poloidal", flow.poloidal_kernel, 6),
        ("sound_speed", sound_speed_kernel, 6),
    ],
)
def test_the_angular_factor_carries_b_along_a_ridge(modes, field, kernel, s):
    weights = modes.weights * bump(modes.r, 0.85, 0.999)[0]
    ratios = [
        weights @ kernel(modes, (4, l), (4, l2), s) / angular_factor(field, l, l2, s)
        for l, l2 in [(120, 122), (119, 123), (122, 120), (121, 123), (123, 119)]
    ]
    np.testing.assert_allclose(ratios, ratios[0], rtol=0.05)
    assert angular_factor(field, 120, 121, s) == 0
