"""H against the exact response of two coupled oscillators."""

import numpy as np
import pytest

import helioinv


@pytest.mark.parametrize("sigma", [0.0, 0.7, 11.0])
def test_h_predicts_the_cross_spectrum_of_two_weakly_coupled_oscillators(sigma):
    nu, fwhm, q, forcing = (3000.0, 3012.0), (1.1, 1.7), (1.0, 0.8), np.array([2.0, 5.0])
    coupling = 2e-10 * np.exp(0.6j)  # s^-2, from the first to the second
    frequency = np.linspace(2990, 3020, 61)

    def stiffness(k, f):
        return (2e-6 * np.pi) ** 2 * ((nu[k] - 0.5j * fwhm[k]) ** 2 - f**2)

    exact = []
    for f in frequency:
        matrix = [[stiffness(0, f), -np.conj(coupling)], [-coupling, stiffness(1, f + sigma)]]
        response = np.linalg.inv(matrix)
        exact.append(q[0] * q[1] * np.sum(response[0].conj() * response[1] * forcing))
    peaks = tuple(q[k] ** 2 * forcing[k] / abs(stiffness(k, nu[k])) ** 2 for k in range(2))

    H = helioinv.cross_spectral_model(
        frequency, sigma, nu=nu, fwhm=fwhm, peak_power=peaks, surface_amplitude=q
    )
    np.testing.assert_allclose(H * coupling, exact, rtol=1e-4)
