"""The stated errors against the scatter of the results."""

import numpy as np
import pytest
from planned_study import (
    DEGREES,
    DIMS,
    add_noise,
    add_signal,
    averaged,
    bump,
    cell,
    empty_coefficients,
    is_self,
    mirror,
    random_amplitudes,
    ridge_pairs,
    solve,
    uneven,
)


@pytest.mark.parametrize("method", ["rls", "sola"])
def test_one_sigma_intervals_cover_the_kernel_averaged_truth(method):
    """Each of the 750 independent cells is one draw of the noise."""
    rng = np.random.default_rng(5)
    coefficients = uneven(empty_coefficients(ridge_pairs(), bins=150), rng)
    truth = {"w": 10 * bump(), "u": 3 * cell(), "c": 3e-4 * bump()}
    amplitudes = {name: random_amplitudes(coefficients, rng) for name in truth}
    for name, profile in truth.items():
        coefficients = add_signal(coefficients, name, profile, amplitudes[name])
    solution = solve(add_noise(coefficients, rng), method=method)
    for name, profile in truth.items():
        expected = amplitudes[name][..., None] * averaged(solution, name, profile)
        # The real and imaginary parts each carry half of the variance.
        misses = np.sqrt(2) * ((solution[name] - expected) / solution[f"{name}_error"]).values
        coverage = np.mean(np.abs([misses.real, misses.imag]) < 1)
        print(f"{name} by {method}: coverage {coverage:.3f}")
        assert 0.63 < coverage < 0.73
        scatter = np.corrcoef(misses.reshape(-1, misses.shape[-1]).T).real
        assert np.abs(scatter - solution[f"{name}_correlation"].values).max() < 0.15


def test_empty_cells_hold_just_their_stated_noise_and_do_not_move_the_weight():
    quiet = empty_coefficients(ridge_pairs(), bins=150)
    solution = solve(add_noise(quiet, np.random.default_rng(6)))
    for name in "wuvc":
        power = (abs(solution[name] / solution[f"{name}_error"]) ** 2).mean()
        assert power == pytest.approx(1, abs=0.06)
    assert solution.chi2.mean(["t", "sigma"]).values == pytest.approx(1, abs=0.03)
    assert (solution.weight == solve(add_signal(quiet, "w", 500 * bump(), 1)).weight).all()


def test_links_are_propagated_exactly():
    """The errors are mixtures of independent sources, each of which gets a cell to itself.

    The inversion is linear, so the squares of the results in those cells add up to the variance.
    """
    rng = np.random.default_rng(7)
    pairs = [pair for pair in ridge_pairs(DEGREES[-3:]) if pair[0][0] in (3, 5)]
    count = len(pairs)
    coefficients = empty_coefficients(pairs, bins=2 * count)
    own = is_self(coefficients)[:, 0, 0, 0]
    # An error is direct(t) z(t, sigma) + crossed(t) mirror(z)(t, sigma), over (pair, source, t).
    direct, crossed = rng.normal(size=(2, count, count, 5, 2)) @ [1, 1j] + 0.7
    crossed[own] = direct[own, :, ::-1].conj()
    forward = np.concatenate([direct, crossed], axis=1)
    reverse = np.concatenate([crossed, direct], axis=1)[..., ::-1].conj()
    size = np.linalg.norm(forward, axis=1, keepdims=True)

    z = np.zeros((count, 5, 4 * count + 1))
    for source in range(count):
        z[source, :, [2 * count + 1 + source, count - 1 - source]] = 1
    errors = np.einsum("pat,atf->ptf", direct, z) + np.einsum("pat,atf->ptf", crossed, mirror(z))
    scale = np.sqrt(coefficients.b_variance.values)
    coefficients["b"] = DIMS, scale * errors[:, None]
    coefficients["b_variance"] = DIMS, (scale * size[..., None]) ** 2
    response = rng.uniform(0.5, 1, size.shape) * np.exp(0.3j * rng.normal(size=size.shape))
    coefficients["poloidal_response"] = DIMS, response[..., None] * np.ones(scale.shape)

    links = [(p, q, 0) for p in range(count) for q in range(p)]
    links += [(p, q, 1) for p in range(count) for q in range(p + 1) if not own[p] and not own[q]]
    units = forward / size, reverse / size[..., ::-1]
    correlation = [np.sum(units[0][p] * units[kind][q].conj(), axis=0) for p, q, kind in links]
    for name, column in zip(("first", "second", "reversed"), np.transpose(links), strict=True):
        coefficients[f"link_{name}"] = "link", column
    coefficients["link_correlation"] = ("link", "s", "t"), np.array(correlation)[:, None]

    solution = solve(coefficients)
    unlinked = solve(coefficients.drop_dims("link"), weight=float(solution.weight[0]))
    for name in "wuvc":
        variance = (abs(solution[name].isel(sigma=slice(2 * count + 1, None))) ** 2).sum("sigma")
        np.testing.assert_allclose(solution[f"{name}_error"].isel(sigma=-1), variance**0.5, 1e-4)
    assert abs(unlinked.w_error / solution.w_error - 1).max() > 0.1


def test_links_that_no_noise_could_have_still_give_finite_errors():
    coefficients = empty_coefficients([pair for pair in ridge_pairs() if pair[0] == pair[1]])
    first, second = np.triu_indices(coefficients.sizes["pair"], 1)
    coefficients = coefficients.assign(
        link_first=("link", first),
        link_second=("link", second),
        link_reversed=("link", 0 * first),
        link_correlation=(("link", "s", "t"), np.full((len(first), 1, 5), -0.3 + 0j)),
    )
    assert (solve(coefficients, "c").c_error > 0).all()


def test_empirical_noise_scales_the_variances():
    coefficients = empty_coefficients(ridge_pairs())
    coefficients["noise_ratio"] = "pair", np.full(coefficients.sizes["pair"], 4.0)
    model, empirical = (solve(coefficients, weight=1e-3, noise=n) for n in ("model", "empirical"))
    np.testing.assert_allclose(empirical.u_error, 2 * model.u_error, rtol=1e-5)
