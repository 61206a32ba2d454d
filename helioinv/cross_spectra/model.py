"""The line profiles of a mode, and the H model of the cross-spectrum of two coupled modes.

Frequencies are cyclic and in µHz. A squared angular frequency, such as a coupling coefficient,
is ``ANGULAR_SQUARED`` times its value in µHz².
"""

import numpy as np
from numpy.typing import ArrayLike

from helioinv.arrays import Array, Complex, Real

ANGULAR_SQUARED = (2e-6 * np.pi) ** 2


def resonance(frequency: Array, nu: Array | float, fwhm: Array | float) -> Complex:
    """R = 1 / ((nu - i fwhm / 2)² - frequency²), in µHz⁻²."""
    return 1 / ((nu - 0.5j * fwhm) ** 2 - frequency**2)


def line_shape(frequency: Array, nu: Array | float, fwhm: Array | float) -> Real:
    """|R|², scaled so that its integral over frequency is one."""
    detuning = nu**2 - fwhm**2 / 4 - frequency**2
    return (2 / np.pi * fwhm * nu**2) / (detuning**2 + (nu * fwhm) ** 2)


def cross_spectral_model(
    frequency: ArrayLike,
    sigma: ArrayLike,
    *,
    nu: tuple[float, float],
    fwhm: tuple[float, float],
    peak_power: tuple[float, float] = (1.0, 1.0),
    surface_amplitude: tuple[float, float] = (1.0, 1.0),
) -> Complex:
    """H(k, k', sigma), which turns a coupling into an expected cross-spectrum.

    The mean of conj(phi(frequency)) phi'(frequency + sigma) is H A(m) b, with
    H = (q/q') conj(R) P' + (q'/q) R' P and time dependence exp(-i omega t).

    Parameters
    ----------
    frequency, sigma
        The frequency at which mode k is observed, and the observed frequency of the
        perturbation, in µHz. They are broadcast against each other.
    nu, fwhm
        The observed frequencies and full widths at half maximum of k and k', in µHz.
    peak_power
        The expected power P of each mode at its own frequency.
    surface_amplitude
        q and q', the values of the two normalised eigenfunctions at the surface.

    Returns
    -------
    numpy.ndarray
        H, in the unit of ``peak_power`` times s², for b in s⁻².
    """
    first = np.asarray(frequency, float)
    at = (first, first + np.asarray(sigma, float))
    R = [resonance(f, centre, width) for f, centre, width in zip(at, nu, fwhm, strict=True)]
    P = [
        peak * np.abs(r / resonance(np.asarray(centre), centre, width)) ** 2
        for r, centre, width, peak in zip(R, nu, fwhm, peak_power, strict=True)
    ]
    q = surface_amplitude[0] / surface_amplitude[1]
    return (q * R[0].conj() * P[1] + R[1] * P[0] / q) / ANGULAR_SQUARED
