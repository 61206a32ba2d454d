"""Make the built-in solar model, and calibrate its parameters on observed frequencies.

    python workflows/build_solar_model.py                    # from the parameters below
    python workflows/build_solar_model.py --calibrate TABLE  # fit them to a mode table first

The envelope is hydrogen and helium in Saha equilibrium. Its temperature follows a grey atmosphere
at the top and an adiabat below a superadiabatic layer. Under the convection zone the density's
logarithmic slope is a spline, scaled so that the model has the Sun's mass. Pressure and gravity
follow from hydrostatic balance. Units are SI.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import constants
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, least_squares, newton

from helioinv.arrays import Real
from helioinv.io.files import atomic_path
from helioinv.io.mode_tables import read_mode_table
from helioinv.mode_table import ModeTable
from helioinv.star import builtin
from helioinv.star.model import StellarModel
from helioinv.star.solver import solve_degree

G = 6.6743e-11
MASS = 1.3271244e20 / G  # the IAU's nominal values
RADIUS = 6.957e8
EFFECTIVE_TEMPERATURE = 5772.0
TOP_TEMPERATURE = 4400.0  # the temperature minimum
TOP_PRESSURE = 90.0
IONISATION = constants.eV * np.array([13.598, 24.587, 54.418])  # H, He, He+
SLOPE_RADII = np.array([0.1, 0.2, 0.35, 0.5, 0.62])
CALIBRATION_DEGREES = (0, 1, 2, 3, 5, 8, 12, 16, 20, 25, 30, 36, 44, 54, 66, 80, 100, 125, 150, 190)


class Parameters(NamedTuple):
    """The calibrated values."""

    helium: float = 0.25  # by mass; it also stands in for what the Saha gas leaves out
    ln_photospheric_pressure: float = 9.0
    ln_adiabat: float = 13.9  # ln T where the adiabat has the pressure 1e12 Pa
    opacity_exponent: float = 5.0  # of the optical depth's growth with pressure
    superadiabatic_depth: float = 0.4  # how far ln T falls short of the adiabat at the top
    superadiabatic_decay: float = 1.0  # the power of pressure with which that fades
    base: float = 0.713  # of the convection zone
    slope_1: float = 9.0  # -dln(rho)/dr at SLOPE_RADII, before the scaling to the Sun's mass
    slope_2: float = 10.0
    slope_3: float = 11.0
    slope_4: float = 10.0
    slope_5: float = 9.0


# How far the calibration expects each parameter to move.
SCALES = np.array([0.03, 0.3, 0.05, 2.0, 0.2, 0.3, 0.01, 1.0, 1.0, 1.0, 1.0, 1.0])


def saha_gas(ln_p: Real, ln_t: Real, helium: float) -> tuple[Real, Real]:
    """ln(density), and the entropy of a nucleus in units of k up to a constant."""
    y = helium / (4 - 3 * helium)  # helium's share of the nuclei
    kT = constants.k * np.exp(ln_t)
    quantum = 2 * (constants.m_e * kT / (2 * np.pi * constants.hbar**2)) ** 1.5
    boltzmann = np.exp(-IONISATION[:, None] / kT)
    particles = np.exp(ln_p) / kT

    def stages(electrons: Real) -> tuple[Real, Real, Real]:
        """Electrons freed by a nucleus, and the partition sums of H and He over their atoms'."""
        ratio = quantum * (1 + electrons) / (electrons * particles)
        h, he1, he2 = np.array([[0.5], [2.0], [0.5]]) * ratio * boltzmann
        sum_h, sum_he = 1 + h, 1 + he1 + he1 * he2
        return (1 - y) * h / sum_h + y * he1 * (1 + 2 * he2) / sum_he, sum_h, sum_he

    low, high = np.full_like(kT, -60.0), np.full_like(kT, np.log(1 + y))
    for _ in range(56):
        middle = (low + high) / 2
        too_few = stages(np.exp(middle))[0] > np.exp(middle)
        low, high = np.where(too_few, middle, low), np.where(too_few, high, middle)
    electrons = np.exp(low)
    _, sum_h, sum_he = stages(electrons)

    nuclei = particles / (1 + electrons)
    neutral_h, neutral_he = 1 / sum_h, 1 / sum_he
    single_he = neutral_he * 2 * quantum / (electrons * nuclei) * boltzmann[1]
    binding = (1 - y) * (1 - neutral_h) * IONISATION[0] + y * (
        (1 - neutral_he) * IONISATION[1] + (1 - neutral_he - single_he) * IONISATION[2]
    )
    # T s is the enthalpy less the chemical potential, which is that of the neutral atoms.
    potential = np.log(nuclei / quantum) - (1 - y) * np.log(sum_h) - y * np.log(sum_he)
    entropy = 2.5 * (1 + electrons) + binding / kT - potential
    return np.log(nuclei * constants.m_p * (1 + 3 * y)), entropy


def adiabatic_exponent(ln_p: Real, ln_t: Real, helium: float) -> Real:
    """Gamma_1 of the Saha gas."""
    step = 1e-4
    by_p = np.subtract(saha_gas(ln_p + step, ln_t, helium), saha_gas(ln_p - step, ln_t, helium))
    by_t = np.subtract(saha_gas(ln_p, ln_t + step, helium), saha_gas(ln_p, ln_t - step, helium))
    return 2 * step / (by_p[0] - by_t[0] * by_p[1] / by_t[1])


def envelope_temperature(ln_p: Real, p: Parameters) -> Real:
    """ln T: the cooler of a grey atmosphere and a nearly adiabatic convection zone."""
    entropy = saha_gas(np.log([1e12]), np.array([p.ln_adiabat]), p.helium)[1]
    low, high = np.full_like(ln_p, 8.0), np.full_like(ln_p, 17.0)
    for _ in range(12):
        middle = (low + high) / 2
        cold = saha_gas(ln_p, middle, p.helium)[1] < entropy
        low, high = np.where(cold, middle, low), np.where(cold, high, middle)
    adiabat = newton(lambda ln_t: saha_gas(ln_p, ln_t, p.helium)[1] - entropy, low, tol=1e-10)

    pressure = np.exp(ln_p - p.ln_photospheric_pressure)
    convective = adiabat - p.superadiabatic_depth / (1 + pressure**p.superadiabatic_decay)
    convective += np.log1p(0.1 / pressure)  # convection has no say in the atmosphere
    depth = (pressure + pressure**p.opacity_exponent) / 2  # optical, in the photosphere's
    grey = np.log(TOP_TEMPERATURE**4 * (1 - depth) + EFFECTIVE_TEMPERATURE**4 * depth) / 4
    return -np.logaddexp(-12 * convective, -12 * grey) / 12


def integral(values: Real, x: Real, start: float) -> Real:
    """The integral of ``values`` from ``start`` to each ``x``."""
    antiderivative = CubicSpline(x, values).antiderivative()
    return antiderivative(x) - antiderivative(start)


def envelope(p: Parameters) -> Real:
    """Rows of r, density, pressure, Gamma_1 and mass, from the convection zone's base up."""
    ln_p = np.linspace(np.log(TOP_PRESSURE), np.log(1.5e13), 1200)
    ln_t = envelope_temperature(ln_p, p)
    ln_rho = saha_gas(ln_p, ln_t, p.helium)[0]
    mass = np.full_like(ln_p, MASS)
    for _ in range(8):
        inverse = integral(np.exp(ln_p - ln_rho) / (G * mass), ln_p, p.ln_photospheric_pressure)
        r = 1 / (1 / RADIUS + inverse)
        mass = MASS - integral(4 * np.pi * r**4 * np.exp(ln_p) / (G * mass), ln_p, ln_p[0])
    columns = [r / RADIUS, ln_rho, ln_p, adiabatic_exponent(ln_p, ln_t, p.helium), mass]
    profiles = CubicSpline(ln_p, columns, axis=1)
    at_base = brentq(lambda x: profiles(x)[0] - p.base, ln_p[0], ln_p[-1])
    rows = profiles(np.linspace(at_base, ln_p[0], len(ln_p)))
    rows[1:3] = np.exp(rows[1:3])
    return rows


def interior(p: Parameters, base: Real) -> Real:
    """The same rows from the centre to ``base``, the envelope's lowest point."""
    r_base, rho_base, pressure_base, gamma1, mass_base = base
    r = np.linspace(0, r_base, 400)
    adiabatic = G * mass_base * rho_base / (r_base**2 * RADIUS * gamma1 * pressure_base)
    radii = np.concatenate([[0], SLOPE_RADII, [r_base]])

    def density_and_mass(scale: float) -> tuple[Real, Real]:
        slopes = np.concatenate([[0], scale * np.array(p[-len(SLOPE_RADII) :]), [adiabatic]])
        slope = CubicSpline(radii, slopes, bc_type=("natural", "not-a-knot"))
        rho = rho_base * np.exp(-integral(slope(r), r, r_base))
        return rho, integral(4 * np.pi * RADIUS**3 * r**2 * rho, r, 0)

    rho, mass = density_and_mass(brentq(lambda x: density_and_mass(x)[1][-1] - mass_base, 0.3, 3))
    pressure = pressure_base - integral(rho * gravity(r, mass) * RADIUS, r, r_base)
    return np.array([r, rho, pressure, np.full_like(r, gamma1), mass])


def gravity(r: Real, mass: Real) -> Real:
    return np.divide(G * mass, (r * RADIUS) ** 2, out=np.zeros_like(r), where=r > 0)


def build_model(p: Parameters) -> StellarModel:
    """The whole star."""
    outer = envelope(p)
    r, rho, pressure, gamma1, mass = np.hstack([interior(p, outer[:, 0])[:, :-1], outer])
    return StellarModel("built-in", "", RADIUS, G, r, rho, pressure, gamma1, gravity(r, mass))


def misfit(model: StellarModel, table: ModeTable) -> Real:
    """Frequency differences in units of what the calibration tolerates.

    The layers near the surface shift a frequency by a smooth function of frequency over the
    mode's inertia. That part is tolerated more, so that it does not distort the interior.
    """
    rows = []
    for l in CALIBRATION_DEGREES:
        modes = solve_degree(model, l, nu_max=4500.0)
        for i in np.flatnonzero((table.l == l) & (table.nu < 4000) & (table.n > 0)):
            k = (int(table.n[i]), l)
            difference = modes.nu[modes.index(k)] - table.nu[i]
            rows.append((table.nu[i], difference, modes.surface(k)[0] ** 2, table.nu_error[i]))
    nu, difference, inverse_inertia, error = np.array(rows).T
    typical = np.exp(np.polynomial.Polynomial.fit(nu, np.log(inverse_inertia), 5)(nu))
    lightness = inverse_inertia / typical
    tolerance = np.hypot(error, 0.3 * lightness)
    surface = np.polynomial.legendre.legvander(nu / 1500 - 5 / 3, 6) * lightness[:, None]
    surface = surface / tolerance[:, None]
    smooth = surface @ np.linalg.lstsq(surface, difference / tolerance)[0]
    return difference / tolerance - 0.9 * smooth


def calibrate(start: Parameters, table: ModeTable) -> Parameters:
    """The parameters that fit ``table`` best."""

    def residuals(steps: Real) -> Real:
        trial = Parameters(*(start + SCALES * (steps - 1)))
        return np.concatenate([misfit(build_model(trial), table), steps - 1])

    fit = least_squares(residuals, np.ones(len(start)), diff_step=0.01, ftol=0.01, verbose=2)
    return Parameters(*np.round(start + SCALES * (fit.x - 1), 5).tolist())


def write_model(path: Path, model: StellarModel) -> None:
    names = ("radius", "gravitational_constant", "r", "rho", "pressure", "gamma1", "g")
    with atomic_path(path) as partial, partial.open("wb") as stream:
        np.savez_compressed(stream, **{name: getattr(model, name) for name in names})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--calibrate", type=Path, metavar="TABLE", help="a JSOC mode table")
    default = Path(builtin.__file__).with_name(builtin.FILE_NAME)
    parser.add_argument("--out", type=Path, default=default, help="default: the package's model")
    arguments = parser.parse_args()
    parameters = Parameters()
    if arguments.calibrate:
        parameters = calibrate(parameters, read_mode_table(arguments.calibrate))
        print(f"Make these the defaults in {Path(__file__).name}:\n{parameters}")
    write_model(arguments.out, build_model(parameters))
    print(f"Wrote {arguments.out}")


if __name__ == "__main__":
    main()
