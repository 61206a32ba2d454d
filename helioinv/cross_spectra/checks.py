"""Checks of the data against the conventions, the mode table and the leakage."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from helioinv.arrays import Complex, Integer, Real
from helioinv.cross_spectra.bands import Bands, row_bins
from helioinv.cross_spectra.coverage import CHECK_WIDTH
from helioinv.cross_spectra.lines import Target
from helioinv.cross_spectra.power import PowerFit
from helioinv.cross_spectra.projection import Leakage
from helioinv.leakage_block import DEGREE_REACH, ORDER_REACH

_LEAST_DUTY_CYCLE = 0.5


@dataclass(frozen=True)
class Check:
    """What a check found. One that fails names its remedy; ``fatal`` says if it stops a run."""

    name: str
    passed: bool
    message: str
    fatal: bool = True


def check_data(
    fits: Sequence[PowerFit],
    bands: Mapping[int, Bands],
    leakage: Leakage | None,
    *,
    present: float = 1.0,
) -> list[Check]:
    """Run the checks on a few degrees, the most basic first.

    ``present`` is the share of the time that is not in segments declared missing.
    """
    found = [fit.target for fit in fits if fit.detected]
    checks = [
        _duty_cycle(min(b.window.duty_cycle for b in bands.values()) / present),
        _prograde_side([fit.target for fit in fits], bands),
        _frequencies(fits),
        _leakage_strength(found, bands, leakage),
        _leakage_sign(found, bands, leakage),
    ]
    return [check for check in checks if check]


def _duty_cycle(duty: float) -> Check:
    passed = duty >= _LEAST_DUTY_CYCLE
    remedy = (
        f", under the {_LEAST_DUTY_CYCLE:.0%} that the noise model needs; choose other segments, "
        "declare absent ones in data.missing_segments, or set data.window_good = 0 if the window "
        "marks the gaps with 1"
    )
    return Check("duty cycle", passed, f"the duty cycle is {duty:.1%}{'' if passed else remedy}")


def _at_line(target: Target, bands: Bands, m: Integer, splitting: Real) -> Complex:
    """The spectra of the orders ``m`` within a line's width, scaled to be safe to square."""
    line = target.line
    first, offsets = row_bins(line.nu + splitting, min(line.fwhm / 2, 3), bands.step)
    return bands.rows(m, first, offsets.shape[1]).astype(complex)


def _prograde_side(targets: Sequence[Target], bands: Mapping[int, Bands]) -> Check | None:
    ratios = []
    for target in targets:
        l = target.line.l
        m = np.arange(-l, l + 1)
        apart = 2 * np.abs(target.splitting)
        m = m[(apart > 2 * target.line.fwhm + 0.5) & (apart < CHECK_WIDTH - 4)]
        if m.size >= 6:
            expected, opposite = (
                np.mean(np.abs(_at_line(target, bands[l], m, sign * target.splitting[m + l])) ** 2)
                for sign in (1, -1)
            )
            if expected and opposite:
                ratios.append(expected / opposite)
    if not ratios:
        return None
    ratio = float(np.exp(np.mean(np.log(ratios))))
    if ratio > 0.5:
        message = f"modes have {ratio:.1f} times the power on the expected side as on the other"
        return Check("prograde side", True, message)
    return Check(
        "prograde side",
        False,
        f"prograde modes lie on the wrong side in m, with {1 / ratio:.1f} times the power: the "
        "series have the other sign convention; switch data.conjugate (true or false)",
    )


def _frequencies(fits: Sequence[PowerFit]) -> Check:
    remedy = "use the mode table of the same instrument and dates, and check data.instrument"
    found = [fit for fit in fits if fit.detected]
    if len(found) < len(fits) / 4:
        message = f"only {len(found)} of {len(fits)} multiplets are at the table's frequencies"
        return Check("frequencies", False, f"{message}; {remedy}")
    shifts, widths, peaks = np.transpose([_peak(fit) for fit in found])
    shift, peak = np.median(np.abs(shifts) / widths), np.median(peaks)
    message = (
        f"the peaks are {np.median(np.abs(shifts)):.2f} uHz ({shift:.2f} line widths) from the "
        f"table's frequencies and have {peak:.2f} of the fitted height"
    )
    passed = bool(shift < 0.5 and 0.6 < peak < 1.6)
    return Check("frequencies", passed, message if passed else f"{message}; {remedy}")


def _peak(fit: PowerFit) -> tuple[float, float, float]:
    """Where the m-averaged spectrum peaks, the line's width, and its height over the model's."""
    width = fit.target.line.fwhm + fit.offset[1] - fit.offset[0]
    smoothing = 1 / (1 + (2 * (fit.offset[:, None] - fit.offset) / width) ** 2)
    centre = np.abs(fit.offset) <= width / 2
    height = fit.observed[centre].sum() / fit.model[centre].sum()
    return fit.offset[np.argmax(smoothing @ fit.observed)], width, height


def _leak_ratio(
    targets: Sequence[Target],
    bands: Mapping[int, Bands],
    leakage: Leakage | None,
    offset: tuple[int, int],
) -> float | None:
    """The leak of modes into the harmonic ``offset`` = (l, m) away, over the modelled leak, or
    over the mode itself if none is modelled. None if those spectra are not at hand."""
    ratios = []
    for target in targets:
        l, other = target.line.l, target.line.l + offset[0]
        m = np.arange(-l, min(l, other - offset[1]) + 1)
        if l < 5 or other not in bands:
            continue
        expected: Real = np.ones(m.size)
        if leakage is not None:
            leaks = leakage(l).combined(target.line.v_over_u)[m + l]
            expected = leaks[:, DEGREE_REACH + offset[0], ORDER_REACH + offset[1]]
            expected = expected / leaks[:, DEGREE_REACH, ORDER_REACH]
        with suppress(LookupError):
            own = _at_line(target, bands[l], m, target.splitting[m + l])
            leaked = _at_line(target, bands[other], m + offset[1], target.splitting[m + l])
            cross, power = np.vecdot(own, leaked).real, np.vecdot(own, own).real
            ratios.append(expected @ cross / (expected**2 @ power))
    return float(np.median(ratios)) if ratios else None


def _leakage_strength(
    targets: Sequence[Target], bands: Mapping[int, Bands], leakage: Leakage | None
) -> Check | None:
    ratio = _leak_ratio(targets, bands, leakage, (0, 2))
    if ratio is None:
        return None
    if leakage is None:
        passed = abs(ratio) < 0.2
        message = f"m and m + 2 have a correlation of {ratio:.2f}"
        remedy = 'leakage makes the amplitudes and errors wrong; set data.leakage = "computed"'
    else:
        passed = ratio > 0.4
        message = f"m and m + 2 are correlated {ratio:.2f} times as much as the leakage predicts"
        remedy = 'set data.leakage = "none" for series without leakage, or check data.aperture'
    message += "" if passed else f"; {remedy}"
    return Check("leakage", passed, message, fatal=leakage is not None)


def _leakage_sign(
    targets: Sequence[Target], bands: Mapping[int, Bands], leakage: Leakage | None
) -> Check | None:
    if leakage is None:
        return None
    ratio = _leak_ratio(targets, bands, leakage, (1, 1))
    if ratio is None:
        message = "not checked, so odd t may have the wrong sign; add two consecutive degrees"
        return Check("leakage sign", False, message, fatal=False)
    message = f"(l, m) and (l + 1, m + 1) are correlated {ratio:.2f} times as much as predicted"
    remedy = "; odd m have the other sign, so switch data.condon_shortley (true or false)"
    return Check("leakage sign", ratio > -0.2, message + ("" if ratio > -0.2 else remedy))
