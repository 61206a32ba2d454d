"""Stellar models in the FGONG, AMDL and GYRE formats, told apart by their content."""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from tomso.adipls import ADIPLSStellarModel
from tomso.fgong import FGONG

from helioinv.arrays import Real
from helioinv.errors import InputError
from helioinv.io.files import sha256
from helioinv.io.fortran import first_bytes, parse_numbers, read_records, require_whole_last_line
from helioinv.io.text import read_text
from helioinv.limits import MAX_MODEL_POINTS, require_at_most
from helioinv.star.builtin import builtin_model
from helioinv.star.model import StellarModel

_G = 6.674e-8  # cgs; only to judge a file's own value
_FEWEST_POINTS = 50
_FGONG_HEADER = re.compile(r"\s*(\d{1,10})\s+(\d{1,4})\s+(\d{1,4})\s+\d{1,5}\s*")
_GYRE_HEADER = re.compile(r"\s*(\d{1,10})\s+(\S+\.\S+)\s+(\S+\.\S+)\s+\S+\.\S+(?:\s+(\d{1,4}))?\s*")


class _Profiles(NamedTuple):
    """What the formats share, in cgs and in the file's order. ``G`` is None if it is not given."""

    radius: float
    r: Real
    m: Real
    pressure: Real
    rho: Real
    gamma1: Real
    ledoux: Real
    G: float | None = None


def read_model(path: Path | str | None) -> StellarModel:
    """The model in a file, or the built-in one for ``None``.

    A file that does not state its gravitational constant gets the value with which it is in
    hydrostatic balance; the model's ``gravitational_constant`` records it.
    """
    if path is None:
        return builtin_model()
    path = Path(path)
    with np.errstate(all="ignore"):  # whatever is not finite is named by the checks
        return _checked_model(path, _read_profiles(path))


def _read_profiles(path: Path) -> _Profiles:
    start = first_bytes(path, 12)
    for order in "<>" if len(start) == 12 else "":
        length, _, points = struct.unpack(f"{order}3i", start)
        if points > 0 and length - 72 in (48 * points, 56 * points, 64 * points):
            return _read_amdl(path, order, points)
    text = read_text(path)
    lines = text.split("\n", 5)
    if len(lines) == 6 and (header := _FGONG_HEADER.fullmatch(lines[4])):
        return _read_fgong(path, lines[5], *map(int, header.groups()))
    if header := _GYRE_HEADER.fullmatch(lines[0][:200]):
        return _read_gyre(path, text.partition("\n")[2], header)
    raise InputError(
        f"{path}: is not a stellar model in the FGONG, AMDL or GYRE format; "
        "name such a file, or none for the built-in model"
    )


def _require_points(path: Path, points: int) -> None:
    require_at_most(points, MAX_MODEL_POINTS, f"{path}: the number of points", "thin the model")
    if points < _FEWEST_POINTS:
        raise InputError(f"{path}: has only {points} points; a model needs {_FEWEST_POINTS}")


def _numbers(path: Path, body: str, expected: int) -> Real:
    numbers = parse_numbers(body, path)
    if len(numbers) != expected:
        cause = "cut short" if len(numbers) < expected else "damaged"
        raise InputError(
            f"{path}: holds {len(numbers):,} numbers where its header promises {expected:,}; "
            f"the file is {cause}, so copy it again"
        )
    require_whole_last_line(body, path)
    return numbers


def _read_fgong(path: Path, body: str, points: int, constants: int, columns: int) -> _Profiles:
    _require_points(path, points)
    if constants < 2 or columns < 15:
        raise InputError(
            f"{path}: has {constants} global values and {columns} columns; "
            "an FGONG file needs at least 2 and 15"
        )
    numbers = _numbers(path, body, constants + points * columns)
    stated = constants >= 15 and abs(numbers[14] / _G - 1) < 0.01
    star = FGONG(numbers[:constants], numbers[constants:].reshape(points, columns), G=_G)
    G = numbers[14] if stated else None
    return _Profiles(star.R, star.r, star.m, star.P, star.rho, star.Gamma_1, star.var[:, 14], G)


def _read_gyre(path: Path, body: str, header: re.Match[str]) -> _Profiles:
    points, version = int(header[1]), int(header[4] or 1)
    _require_points(path, points)
    columns = {1: 19, 19: 19, 100: 19, 101: 19, 120: 20}.get(version)
    if columns is None:
        raise InputError(f"{path}: version {version} of GYRE's format is unknown; write FGONG")
    mass, radius = _numbers(path, f"{header[2]} {header[3]}\n", 2)
    table = _numbers(path, body, points * columns).reshape(points, columns).T
    r, m, pressure, rho, N2, gamma1 = table[[1, 2, 4, 6, 8, 9]]
    if version < 100:  # the third column is m / (M - m)
        m = mass / (1 + 1 / m)
    if version == 1:  # from the specific heats and chi_rho
        gamma1 = table[12] * table[10] / table[9]
    ledoux = np.where(m > 0, N2 * r**3 / (_G * m), 0.0)
    return _Profiles(radius, r, m, pressure, rho, gamma1, ledoux)


def _read_amdl(path: Path, order: str, points: int) -> _Profiles:
    _require_points(path, points)
    records = read_records(path, order)
    if len(records) > 1:
        raise InputError(f"{path}: holds {len(records)} models; write the one to use on its own")
    numbers = np.frombuffer(records[0], f"{order}f8", offset=8).astype(float)
    D, A = numbers[:8], numbers[8:].reshape(points, -1)
    # The variables are dimensionless. G follows from the pressure's curvature at the centre.
    G = D[4] * A[0, 3] * D[2] / (4 * np.pi / 3 * (D[3] * D[1]) ** 2)
    star = ADIPLSStellarModel(D, A, G=G)
    return _Profiles(star.R, star.r, star.m, star.P, star.rho, star.Gamma_1, star.AA, G)


def _checked_model(path: Path, star: _Profiles) -> StellarModel:
    """The model in SI units, from the centre outward, if it is a star in balance."""
    for name, values in [
        ("radius", np.array([star.radius])),
        ("pressure", star.pressure),
        ("density", star.rho),
        ("adiabatic exponent", star.gamma1),
        ("mass", star.m[star.r > 1e-6 * star.radius]),
    ]:
        if not np.all((values > 0) & np.isfinite(values)):
            raise InputError(
                f"{path}: the {name} is unfilled, or not everywhere positive; "
                "write the model again with it"
            )
    outward = slice(None, None, 1 if star.r[0] < star.r[-1] else -1)
    r, m, pressure, rho, gamma1, ledoux = np.array(star[1:7])[:, outward]
    r = r / star.radius
    if not (np.all(np.diff(r) >= 0) and 0 <= r[0] < 0.02 and 0.999 < r[-1] < 1.5):
        raise InputError(
            f"{path}: the radii do not run in order from the centre to the surface "
            f"(r/R = {r[0]:.3g} to {r[-1]:.3g}); a whole star is needed"
        )
    gravity = m / (r * star.radius) ** 2  # over G
    table = np.array([r, gravity, pressure, rho, gamma1, ledoux])
    centre = [0, 0, pressure[0], rho[0], gamma1[0], 0]
    distinct = (r > 1e-6) & (np.diff(r, prepend=-1) > 1e-9)  # discontinuities are doubled points
    r, gravity, pressure, rho, gamma1, ledoux = np.column_stack([centre, table[:, distinct]])
    _require_points(path, len(r))

    balanced = _balancing_constant(r * star.radius, gravity * rho / pressure, pressure)
    G = balanced if star.G is None else star.G
    if not (abs(balanced / _G - 1) < 0.01 and abs(G / _G - 1) < 0.01):
        raise InputError(
            f"{path}: is not in hydrostatic balance (it needs G = {balanced:.4g} cgs); "
            "check the units and the order of the columns"
        )
    return StellarModel(
        name=path.name,
        sha256=sha256(path),
        radius=float(star.radius) / 100,
        gravitational_constant=float(G) / 1e3,
        r=r,
        rho=rho * 1e3,
        pressure=pressure / 10,
        gamma1=gamma1,
        g=G * gravity / 100,
        ledoux=ledoux if np.all(np.isfinite(ledoux)) and np.any(ledoux) else None,
    )


def _balancing_constant(r: Real, slope: Real, pressure: Real) -> float:
    """The G for which -dln(P)/dr = G ``slope`` between a tenth and nine tenths of the radius."""
    if not np.all(np.isfinite(slope)):
        return np.nan
    inner, outer = np.searchsorted(r, [0.1 * r[-1], 0.9 * r[-1]])
    drop = np.log(pressure[inner] / pressure[outer])
    return float(drop / CubicSpline(r, slope).integrate(r[inner], r[outer]))
