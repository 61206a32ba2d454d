"""Make the built-in solar model, and calibrate its parameters on observed frequencies.

    python workflows/build_solar_model.py                    # from the parameters below
    python workflows/build_solar_model.py --calibrate TABLE  # fit them to a mode table first

The envelope is hydrogen and helium in Saha equilibrium, with Coulomb screening. Its temperature
follows a grey atmosphere at the top and an adiabat below a superadiabatic layer. Under the
convection zone the density's logarithmic slope is a spline, scaled so that the model has the Sun's
mass. Pressure and gravity follow from hydrostatic balance. Units are SI.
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
OPACITY_EXPONENT = 5.0  # of the optical depth's growth with pressure under the photosphere
BASE = 0.713  # of the convection zone, as helioseismology has long placed it
ONSET_DEPTH = 0.01  # over which the interior turns from adiabatic to stable
STEP = 1e-3  # in ln P and ln T, for thermodynamic derivatives
SLOPE_RADII = np.array([0.05, 0.13, 0.24, 0.36, 0.5, 0.62])
CALIBRATION_DEGREES = (0, 1, 2, 3, 5, 8, 12, 16, 20, 25, 30, 36, 44, 54, 66, 80, 100, 125, 150, 190)


class Parameters(NamedTuple):
    """The calibrated values."""

    helium: float = 0.27104  # by mass
    coulomb: float = 0.89114  # the share of the Debye-Hückel energy that is applied
    ln_photospheric_pressure: float = 9.01834
    ln_adiabat: float = 13.91614  # ln T where the adiabat has the pressure 1e12 Pa
    superadiabatic_depth: float = 0.07763  # how far ln T falls short of the adiabat at the top
    superadiabatic_decay: float = 0.40139  # the power of pressure with which that fades
    onset: float = 1.2014  # the quick steepening of -dln(rho)/dr under the base
    slope_1: float = 6.23065  # -dln(rho)/dr at SLOPE_RADII, before the scaling to the Sun's mass
    slope_2: float = 8.78403
    slope_3: float = 10.59232
    slope_4: float = 11.24762
    slope_5: float = 10.33706
    slope_6: float = 9.29055


# How far the calibration expects each parameter to move.
SCALES = np.array([0.03, 0.3, 0.2, 0.05, 0.2, 0.3, 0.5, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0])


def gibbs_energy(ln_p: Real, ln_t: Real, p: Parameters) -> Real:
    """The Gibbs energy of a nucleus and its electrons, in units of kT and up to a constant."""
    y = p.helium / (4 - 3 * p.helium)  # helium's share of the nuclei
    kT = constants.k * np.exp(ln_t)
    quantum = 2 * (constants.m_e * kT / (2 * np.pi * constants.hbar**2)) ** 1.5
    particles = np.exp(ln_p) / kT
    saha = np.array([[0.5], [2.0], [0.5]]) * np.exp(-IONISATION[:, None] / kT) * quantum / particles

    # Bisect for ln(free electrons a nucleus). h, he1 and he2 are the ratios of successive stages.
    low, width = np.full_like(kT, -40.0), 41.0
    for _ in range(58):
        width /= 2
        electrons = np.exp(low + width)
        h, he1, he2 = saha * (1 + 1 / electrons)
        sum_h, sum_he = 1 + h, 1 + he1 + he1 * he2
        freed = (1 - y) * h / sum_h + y * he1 * (1 + 2 * he2) / sum_he
        low += width * (freed > electrons)

    nuclei = particles / (1 + electrons)
    ideal = np.log(nuclei / quantum) - (1 - y) * np.log(sum_h) - y * np.log(sum_he)
    charges = 2 * electrons + 2 * y * he1 * he2 / sum_he  # the sum of their squares
    screening = np.sqrt(constants.e**2 * nuclei * charges / (constants.epsilon_0 * kT))
    return ideal - p.coulomb * screening**3 / (12 * np.pi * nuclei)


def ln_density(ln_p: Real, ln_t: Real, p: Parameters) -> Real:
    by_p = gibbs_energy(ln_p + STEP, ln_t, p) - gibbs_energy(ln_p - STEP, ln_t, p)
    nucleus = constants.m_p / (1 - 0.75 * p.helium)
    return ln_p - ln_t + np.log(nucleus / constants.k * 2 * STEP / by_p)


def entropy(ln_p: Real, ln_t: Real, p: Parameters) -> Real:
    """The entropy of a nucleus, in units of k and up to a constant."""
    hot, cold = gibbs_energy(ln_p, ln_t + STEP, p), gibbs_energy(ln_p, ln_t - STEP, p)
    return -(hot + cold) / 2 - (hot - cold) / (2 * STEP)


def adiabatic_exponent(ln_p: Real, ln_t: Real, p: Parameters) -> Real:
    (rho_p, rho_t), (s_p, s_t) = (
        (
            f(ln_p + STEP, ln_t, p) - f(ln_p - STEP, ln_t, p),
            f(ln_p, ln_t + STEP, p) - f(ln_p, ln_t - STEP, p),
        )
        for f in (ln_density, entropy)
    )
    return 2 * STEP / (rho_p - rho_t * s_p / s_t)


def envelope_temperature(ln_p: Real, p: Parameters) -> Real:
    """ln T: the cooler of a grey atmosphere and a nearly adiabatic convection zone."""
    deep = entropy(np.log([1e12]), np.array([p.ln_adiabat]), p)
    coarse = ln_p[::4]
    low, width = np.maximum(7.5 + 0.1 * coarse, 0.4 * coarse + 2.3), 3.0
    for _ in range(8):
        width /= 2
        low += width * (entropy(coarse, low + width, p) < deep)
    solved = newton(lambda ln_t: entropy(coarse, ln_t, p) - deep, low, tol=1e-8)
    adiabat = CubicSpline(coarse, solved)(ln_p)

    pressure = np.exp(ln_p - p.ln_photospheric_pressure)
    convective = adiabat - p.superadiabatic_depth / (1 + pressure**p.superadiabatic_decay)
    convective += np.log1p(0.1 / pressure)  # convection has no say in the atmosphere
    depth = (pressure + pressure**OPACITY_EXPONENT) / 2  # optical, in the photosphere's
    grey = np.log(TOP_TEMPERATURE**4 * (1 - depth) + EFFECTIVE_TEMPERATURE**4 * depth) / 4
    return -np.logaddexp(-12 * convective, -12 * grey) / 12


def integral(values: Real, x: Real, start: float) -> Real:
    """The integral of ``values`` from ``start`` to each ``x``."""
    antiderivative = CubicSpline(x, values).antiderivative()
    return antiderivative(x) - antiderivative(start)


def envelope(p: Parameters) -> Real:
    """Rows of r, density, pressure, Gamma_1 and mass, from the convection zone's base up."""
    ln_p = np.linspace(np.log(TOP_PRESSURE), np.log(1.5e13), 1201)
    ln_t = envelope_temperature(ln_p, p)
    ln_rho = ln_density(ln_p, ln_t, p)
    mass: Real = np.full_like(ln_p, MASS)
    for _ in range(8):
        inverse = integral(np.exp(ln_p - ln_rho) / (G * mass), ln_p, p.ln_photospheric_pressure)
        r = 1 / (1 / RADIUS + inverse)
        mass = MASS - integral(4 * np.pi * r**4 * np.exp(ln_p) / (G * mass), ln_p, ln_p[0])
    columns = [r / RADIUS, ln_rho, ln_p, adiabatic_exponent(ln_p, ln_t, p), mass]
    profiles = CubicSpline(ln_p, columns, axis=1)
    at_base = brentq(lambda x: profiles(x)[0] - BASE, ln_p[0], ln_p[-1])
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
        slopes = np.concatenate(
            [[0], scale * np.array(p[-len(SLOPE_RADII) :]), [adiabatic + p.onset]]
        )
        slope = CubicSpline(radii, slopes, bc_type=("natural", "not-a-knot"))(r)
        slope -= p.onset * np.exp((r - r_base) / ONSET_DEPTH)
        rho = rho_base * np.exp(-integral(slope, r, r_base))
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
    tolerance = np.hypot(error, 0.3 * inverse_inertia / typical)
    surface = np.vander(nu / 3000 - 1, 4) * (inverse_inertia / tolerance)[:, None]
    smooth = surface @ np.linalg.lstsq(surface, difference / tolerance)[0]
    return difference / tolerance - 0.9 * smooth


def calibrate(start: Parameters, table: ModeTable) -> Parameters:
    """The parameters that fit ``table`` best."""

    def residuals(steps: Real) -> Real:
        trial = Parameters(*(start + SCALES * (steps - 1)))
        return np.concatenate([misfit(build_model(trial), table), steps - 1])

    fit = least_squares(residuals, np.ones(len(start)), diff_step=0.01, ftol=0.003, verbose=2)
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
