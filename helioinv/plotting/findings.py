"""The report's tables of cells and of power."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from helioinv.analysis.detection import FALSE_ALARM, Detection, Search
from helioinv.kernels.kinds import COMPONENTS
from helioinv.plotting.page import Html, table, tag, warning

NULL_TOLERANCE = 0.15  # of the stated noise, beyond four errors
LISTED = 12  # cells of each kind, sure and doubtful


def counted(number: int, noun: str) -> str:
    """'1 cell', '2 cells'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def number(value: float, form: str = "") -> str:
    """A number, by default to three digits, or a dash for NaN."""
    if not np.isfinite(value):
        return "–"
    return format(float(value), form) if form else f"{float(f'{value:.3g}'):g}"


def with_error(value: float, error: float) -> str:
    """A value to the second digit of its error."""
    if not (np.isfinite(value) and np.isfinite(error) and error > 0):
        return number(value)
    last = int(np.floor(np.log10(error))) - 1
    if -4 <= last <= 3:
        return f"{value:.{max(0, -last)}f} ± {error:.{max(0, -last)}f}"
    exponent = int(np.floor(np.log10(max(abs(value), error))))
    scale, digits = 10.0**exponent, exponent - last
    return f"({value / scale:.{digits}f} ± {error / scale:.{digits}f})e{exponent}"


def chance(value: float) -> str:
    """A probability. Nobody knows the tails of the noise well enough to quote a tiny one."""
    return "< 1e-9" if value < 1e-9 else number(value, ".1g")


def significant_cells(search: Search) -> Iterator[Html]:
    """The clearest cells of the search."""
    yield tag("h3", "Single cells")
    sure = [cell for cell in search.detections if not cell.caveat]
    doubtful = [cell for cell in search.detections if cell.caveat not in ("", "rotation")]
    rotation = sorted({cell.s for cell in search.detections if cell.caveat == "rotation"})
    if not search.cells:
        yield tag("p", "No cell was measured.")
        return
    tally = Counter(COMPONENTS[cell.name].title for cell in sure)
    parts = [f"{counted(count, 'cell')} of {title}" for title, count in tally.items()]
    yield tag(
        "p",
        f"Significant: {', '.join(parts)}. " if sure else "No cell is significant by itself. ",
        f"{search.cells:,} independent cells (s, t, σ) were searched, each at several depths: "
        f"{search.tests:,} tests. With the stated errors, pure noise would put any cell on this "
        f"page in fewer than {FALSE_ALARM:.0%} of runs. A cell and its conjugate at (−t, −σ) "
        "count once. The amplitude is the modulus at one radius; the false-alarm chance is that of "
        "the clearest test, often the mean over depth.",
    )
    if sure:
        yield from _cell_table(sure)
    if rotation:
        yield tag(
            "p",
            f"The Sun's differential rotation is seen in the steady w at s = "
            f"{', '.join(map(str, rotation))}. It is left out of the maps and spectra.",
        )
    if doubtful:
        tally = Counter(cell.caveat for cell in doubtful)
        reasons = ", ".join(f"{caveat}: {count:,}" for caveat, count in tally.items())
        title = f"Set aside, since they have another cause ({reasons})"
        yield tag("details", tag("summary", title), *_cell_table(doubtful))


def surface_cells(search: Search) -> Iterator[Html]:
    """The significant cells of a `surface_layer`."""
    yield tag("h3", "At the surface")
    sure = [cell for cell in search.detections if not cell.caveat]
    yield tag(
        "p",
        "A shift of frequency made at the surface, as active regions make it, is fitted in every "
        "cell and kept out of the sound speed. "
        f"Told apart from the sound speed, it is significant in {counted(len(sure), 'cell')}.",
    )
    rows = [
        [c.s, c.t, f"{c.sigma:.4f}", with_error(c.amplitude, c.error), chance(c.false_alarm)]
        for c in sure[:LISTED]
    ]
    if rows:
        yield table(["s", "t", "σ (µHz)", "Shift (µHz)", "False alarm"], rows)


def _cell_table(cells: list[Detection]) -> Iterator[Html]:
    header = ["Field", "s", "t", "σ (µHz)", "Amplitude", "Radius (R☉)", "False alarm", "Caveat"]
    rows = []
    for cell in cells[:LISTED]:
        part = COMPONENTS[cell.name]
        units = "" if part.units == "1" else f" {part.units}"
        caveats = [cell.caveat, "" if cell.resolved else "depth unresolved"]
        rows.append(
            [
                f"{part.title} ({cell.name})",
                cell.s,
                cell.t,
                f"{cell.sigma:.4f}",
                with_error(cell.amplitude, cell.error) + units,
                f"{cell.r:.3f}",
                chance(cell.false_alarm),
                ", ".join(filter(None, caveats)),
            ]
        )
    yield table(header, rows)
    if len(cells) > LISTED:
        yield tag("p", f"These are the clearest {LISTED} of {len(cells):,}.")


def summed_power(spectra: xr.Dataset) -> Iterator[tuple[str, float, float, float]]:
    """For each component: the power of all cells, its error and the noise; NaN if unknown."""
    for name in (name for name in COMPONENTS if f"{name}_power" in spectra):
        power, noise = (spectra[f"{name}_layer_total_power{x}"].values for x in ("", "_noise"))
        covariance = spectra["power_covariance"].sel(component=name, component2=name)
        if (known := np.isfinite(power)).any():
            yield name, power[known].sum(), np.sqrt(np.nansum(covariance)), noise[known].sum()
        else:
            yield name, np.nan, np.nan, np.nan


def total_power(spectra: xr.Dataset) -> Iterator[Html]:
    """The power of all cells together, which may show a flow that no single cell does."""
    rows = []
    for name, *values in summed_power(spectra):
        units = "" if COMPONENTS[name].units == "1" or np.isnan(values[0]) else " m²/s²"
        rows.append(
            [COMPONENTS[name].title, with_error(*values[:2]) + units, number(values[2]) + units]
        )
    yield tag("h3", "Power over all cells, averaged in depth")
    yield table(["Field", "Mean square, less the noise", "Noise removed"], rows)
    if spectra.attrs["corrected"]:
        yield tag("p", "Ghosts, gaps and the cells left out are corrected for.")
    else:
        yield tag(
            "p",
            "These spectra are uncorrected, since the solution does not say how its cells mix. "
            "Ghosts add to their power, and the cells left out are missing from it.",
        )


def null_test(spectra: xr.Dataset) -> Iterator[Html]:
    """Whether the modes of odd and of even n see the same Sun."""
    rows = []
    for name in spectra["component"].values.tolist():
        excess, error, noise = (
            spectra[f"{name}_null_power{x}"].values for x in ("", "_error", "_noise")
        )
        if not (known := np.isfinite(excess) & (error > 0)).any():
            if spectra[f"{name}_layer_total_power"].notnull().any():
                floor = f"{spectra.attrs['noise_uncertainty']:.0%} of the noise is in the errors"
                rows.append([COMPONENTS[name].title, "–", f"the halves do not match; {floor}"])
            continue
        ratio, spread = excess[known] / noise[known], error[known] / noise[known]
        failed = spectra["s"].values[known][ratio > NULL_TOLERANCE + 4 * spread]
        verdict = (
            warning(f"fails at s = {', '.join(map(str, failed))}") if failed.size else "passes"
        )
        mean = with_error(1 + np.average(ratio, weights=spread**-2), np.sum(spread**-2) ** -0.5)
        rows.append([COMPONENTS[name].title, mean, verdict])
    if rows:
        yield tag("h3", "Null test")
        yield table(["Field", "Power of the difference / stated noise", "Verdict"], rows)
        yield tag(
            "p",
            "Power is the cross-power between the modes of odd and of even n, in which the noise "
            "cancels to about 2%. Their difference should hold no flow. An excess in it means that "
            "the errors of the cells are too small, or that the halves do not see the same Sun.",
        )


def recovery(scores: xr.Dataset) -> Iterator[Html]:
    """The scores of `compare_with_truth`."""
    rows = []
    for name in scores["component"].values:
        score = {key: float(value) for key, value in scores.sel(component=name).items()}
        lost = f" ({score['lost_cells']:,.0f} more not measured)" if score["lost_cells"] else ""
        rows.append(
            [
                COMPONENTS[name].title if name in COMPONENTS else "shift at the surface",
                f"{score['injected_cells']:,.0f}{lost}",
                with_error(1 + score["bias"], score["bias_error"]),
                " and ".join(number(score[f"{x}_coverage"], ".0%") for x in ("real", "imag")),
                number(score["empty_chi2"], ".2f"),
            ]
        )
    yield tag("h3", "Bias and errors of the cells, in this simulation")
    header = ["Field", "Injected cells", "Amplitude / expected"]
    yield table([*header, "Within 1σ (real, imaginary)", "χ² of empty cells"], rows)
    yield tag(
        "p",
        "Expected is the truth seen through the averaging kernels. The cells are as inverted, "
        "with their mixing. Right errors give 68% within 1σ, and a χ² of 1.",
    )
