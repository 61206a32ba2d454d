"""The report's second part: how far its findings can be trusted."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from helioinv.analysis.detection import Search
from helioinv.inversion.cells import components_in
from helioinv.kernels.kinds import COMPONENTS
from helioinv.layouts import has_leakage
from helioinv.plotting.axes import spans
from helioinv.plotting.findings import counted, with_error
from helioinv.plotting.page import Html, join, tag, warning

NOISE_RANGE = (0.8, 1.25)  # of measured over stated variance, outside which the page warns
LOW_DUTY_CYCLE = 0.8
_AS_A_STAR = "No matrix is used, as befits the Sun as a star."
SCALE_TOLERANCE = 0.1  # of a known signal, past which the page warns


def grounds(
    coefficients: xr.Dataset,
    solution: xr.Dataset,
    spectra: xr.Dataset,
    search: Search,
    calibration: xr.Dataset | None,
    explained: bool,
) -> list[tuple[str, str]]:
    """The title and the account of each thing that the findings rest on.

    An excess of variance in the cells is ``explained`` if the null test shows it to be signal.
    """
    attrs = {**coefficients.attrs, **solution.attrs}
    return [
        ("Solar model", _model(attrs)),
        ("Data", _data(attrs, coefficients)),
        ("Frame", _frame(attrs)),
        ("Checks on the data", join(_checks(attrs))),
        (
            "Leakage",
            _leakage(attrs, solution, spectra)
            if coefficients["l2"].any() or has_leakage(coefficients)
            else _AS_A_STAR,
        ),
        ("Noise", join(_noise(coefficients, search, explained))),
        ("Scale of the amplitudes", _scale(calibration)),
        ("Resolved depths", join(_depths(solution))),
        ("Known systematics", join(_systematics(solution))),
        (
            "Validation",
            "The measurement of coupling has met one real series, GOLF's velocity of the Sun as a "
            "star (l = 0, s = 0). All that involves m, leakage or two multiplets has been checked "
            "on simulations only. The kernels and the radial inversion have also been checked on "
            "HMI's measured rotation.",
        ),
    ]


def _model(attrs: dict) -> str:
    text = str(attrs.get("model", "not recorded"))
    if "model_sha256" in attrs:
        text += f" (SHA-256 {str(attrs['model_sha256'])[:12]})"
    if "cowling" in attrs:
        text += "; modes in the Cowling approximation" if attrs["cowling"] else "; full gravity"
    return text


def _data(attrs: dict, coefficients: xr.Dataset) -> Html:
    parts = [str(attrs["instrument"]).upper()] if "instrument" in attrs else []
    if "duration_days" in attrs:
        start = f" from day {attrs['start_day']:g}" if "start_day" in attrs else ""
        if "date_start" in attrs:
            start += f" ({attrs['date_start'][:10]} to {attrs['date_end'][:10]})"
        parts.append(f"{attrs['duration_days']:.5g} days{start}")
    low, high = int(coefficients["l"].min()), int(coefficients["l2"].max())
    parts.append(
        f"{counted(coefficients.sizes['pair'], 'pair')} of multiplets, l = {low} to {high}"
    )
    parts.append(f"tracked at {attrs['tracking_nHz']:g} nHz")
    duty = attrs.get("duty_cycle")
    text = "duty cycle not recorded" if duty is None else f"duty cycle {duty:.1%}"
    return join(["; ".join(parts), "; ", text if (duty or 0) >= LOW_DUTY_CYCLE else warning(text)])


def _frame(attrs: dict) -> Html:
    if "orbit_basis" not in attrs:
        return join(["Not recorded."])
    kind = "hold the Earth's uneven motion" if attrs["orbit"] else "turn evenly"
    basis = {
        "data": "as the data show",
        "convention": "as JSOC's do, since the data cannot tell",
        "simulation": "as the simulation says",
        "given": "as the option orbit says",
    }[attrs["orbit_basis"]]
    text = (
        f"The maps are taken to {kind}, {basis}. In the series, {attrs['orbit_evidence']}. "
        f"Longitude 0 of the tracked frame starts at Carrington longitude "
        f"{attrs['carrington_longitude']:.1f}° and moves by {attrs['carrington_drift']:.4f}° a day."
    )
    return join([text, warning(attrs["orbit_conflict"]) if "orbit_conflict" in attrs else ""])


def _checks(attrs: dict) -> Iterator[Html]:
    checks = json.loads(attrs.get("checks", "[]"))
    if not checks:
        yield warning("None is recorded.")
    for check in checks:
        verdict = "Passed" if check["passed"] else warning("Not passed")
        yield tag("div", verdict, f" ({check['name']}): {check['message']}")


def _leakage(attrs: dict, solution: xr.Dataset, spectra: xr.Dataset) -> Html:
    leakage = str(attrs.get("leakage", "not recorded"))
    if leakage == "none":
        return warning("Not modelled. That is right only for series simulated without it.")
    if "mixing_leakage" in attrs:
        leakage += f", which was absent: the ghosts are those {attrs['mixing_leakage']}"
    if "ghost_flag" not in solution:
        return join([leakage, ". ", warning("Ghosts of strong cells were not predicted.")])
    ghosts = sum(int(solution["ghost_flag"].sel(s=s).sum()) for s in solution["s"].values)
    fate = (
        "Ghosts stay in maps of all cells. They are taken out of the spectra, the listed "
        "amplitudes, and the synoptic and filtered maps, but for those of a field that was not "
        "inverted for."
        if spectra.attrs["corrected"]
        else "They are left out of the spectra, and stay in maps of all cells. Ghosts of cells too "
        "weak to be found singly are not flagged. They add about a quarter to the power of a "
        "broad-band flow in w of odd s, and can exceed it in w of even s and in poloidal flow."
    )
    found = f"{counted(ghosts, 'cell')} (both signs of t) are mostly the ghosts of others"
    return join([f"{leakage}. {found}. {fate}"])


def _noise(coefficients: xr.Dataset, search: Search, explained: bool) -> Iterator[Html]:
    ratio = coefficients["noise_ratio"].values if "noise_ratio" in coefficients else np.empty(0)
    if (ratio := ratio[np.isfinite(ratio)]).size:
        low, median, high = np.percentile(ratio, [16, 50, 84])
        text = (
            f"Empirical over modelled variance: {median:.2f} ({low:.2f} to {high:.2f} over pairs)."
        )
        yield tag("div", text if NOISE_RANGE[0] <= median <= NOISE_RANGE[1] else warning(text))
    if search.noise_level:
        levels = ", ".join(f"{name} {level:.2f}" for name, level in search.noise_level.items())
        yield tag("div", f"Variance of a typical cell over its stated variance: {levels}.")
        if max(search.noise_level.values()) > NOISE_RANGE[1]:
            yield (
                tag("div", "The excess is signal, since the null test passes.")
                if explained
                else warning(
                    "Either flows fill most cells, or the errors are too small and the false-alarm "
                    "chances above are too low."
                )
            )


def _scale(calibration: xr.Dataset | None) -> str:
    if calibration is None:
        return "Not tested on these series. The command “helioinv calibrate” tests it."
    overall, error = float(calibration["overall"]), float(calibration["overall_error"])
    text = f"A known signal came back at {overall:.3f} ± {error:.3f} of its amplitude."
    return text if abs(overall - 1) <= SCALE_TOLERANCE else warning(text)


def _depths(solution: xr.Dataset) -> Iterator[Html]:
    r = solution["r"].values
    names = components_in(solution)
    for name in names:
        measured = solution[f"{name}_width"].notnull().any("r").values
        resolved = solution[f"{name}_resolved"].values[measured] > 0
        title = COMPONENTS[name].title.capitalize()
        if not measured.any():
            yield tag("div", warning(f"{title}: no pair of multiplets senses it."))
            continue
        most = 2 * resolved.sum(axis=0) >= measured.sum()
        runs = [(int(a), int(b) - 1) for a, b in spans(most, np.arange(r.size + 1.0))]
        ranges = " and ".join(f"{r[a]:.3f} to {r[b]:.3f}" for a, b in runs)
        if runs:
            width = np.nanmedian(solution[f"{name}_width"].values[measured][:, most])
            yield tag("div", f"{title}: {ranges} R☉, with kernels about {width:.2f} R☉ wide.")
        else:
            yield tag(
                "div", warning(f"{title}: no depth at most degrees; do not read its profiles.")
            )
    absent = {part.field for name, part in COMPONENTS.items() if name not in names}
    if absent:
        fields = " and ".join(sorted(field.replace("_", " ") for field in absent))
        yield tag("div", f"Not inverted for, and zero in the maps by assumption: {fields}.")


def _systematics(solution: xr.Dataset) -> Iterator[Html]:
    flagged, attrs = int((solution["flag"] > 0).sum()) if "flag" in solution else 0, solution.attrs
    yield tag(
        "div",
        "Static and annual signals: what stands still before the observer, or follows the yearly "
        "tilt of the axis, cannot be told from a flow. Rotation and meridional flow aside, that "
        f"spoils {counted(flagged, 'cell')} (t, σ), which maps and spectra leave out.",
    )
    tracking = attrs["tracking_nHz"]
    yield tag(
        "div",
        f"Direction of the axis: s = 1 is unreliable at t = 0, σ = ±31.7 nHz, and at t = ±1, σ = "
        f"∓{tracking - 63.4:g} and ∓{tracking:g} nHz, where the Rossby mode of s = 1 lies too.",
    )
    if "v" in solution:
        text = "Centre-to-limb effect: it passes for meridional flow (u and v at t = 0). "
        if "limb_phase" in attrs:
            phase = with_error(attrs["limb_phase"], attrs["limb_phase_error"])
            text += f"A phase of {phase} rad at 3 mHz was fitted and removed"
            if "p_angle" in attrs:
                angle = with_error(attrs["p_angle"], attrs["p_angle_error"])
                text += f", as was an error of {angle} degrees in the P-angle"
            text += ". The errors of the steady flow include those of this fit, but in under a year"
            text += " the tilt of the axis leaves a false flow at odd s, and in many years what the"
            yield tag("div", f"{text} fit misses at even s can exceed them several times.")
        else:
            yield tag(
                "div", f"{text}It is steady at even s and annual at odd s, and is not corrected."
            )
    if "c" in solution and "surface" not in solution:
        yield tag("div", warning("No surface term was fitted, so active regions can pass for c."))
