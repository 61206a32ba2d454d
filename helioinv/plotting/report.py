"""The report: one page that says what was found, how far to trust it, and shows it."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import xarray as xr

from helioinv import __version__
from helioinv.analysis.comparison import compare_with_truth
from helioinv.analysis.detection import Detection, Search, search_cells
from helioinv.analysis.maps import best_picture
from helioinv.analysis.patches import GREATEST_S, search_patches
from helioinv.analysis.spectra import flow_spectra
from helioinv.inversion.cells import components_in, surface_layer
from helioinv.io.files import atomic_path
from helioinv.kernels.kinds import COMPONENTS
from helioinv.mixing.passes import obstacle
from helioinv.plotting import findings, maps, measurement, meridional, power, profiles, verdict
from helioinv.plotting.inertial import inertial_figures, inertial_findings
from helioinv.plotting.page import Html, document, figure, gallery, table, tag, warning, warns
from helioinv.plotting.trust import grounds
from helioinv.plotting.viewer import FILTERED, opening, viewer

PROFILES = 2  # of each component


def write_report(
    path: Path,
    *,
    coefficients: xr.Dataset,
    solution: xr.Dataset,
    fields: xr.Dataset | None = None,
    truth: xr.Dataset | None = None,
    spectra: xr.Dataset | None = None,
    calibration: xr.Dataset | None = None,
) -> list[str]:
    """Write one self-contained HTML page, and return what it says was found. Datasets may be lazy.

    Parameters
    ----------
    fields : adds snapshots and cuts.
    truth : what a simulation injected; adds the comparison with it.
    spectra : the result of `flow_spectra`, which is computed if it is not given.
    calibration : what came back of a known signal in the same series.
    """
    attrs, search = {**coefficients.attrs, **solution.attrs}, search_cells(solution)
    spectra = flow_spectra(solution) if spectra is None else spectra
    searchable = obstacle(solution) is None and solution["s"].min() < GREATEST_S
    patches = search_patches(solution) if searchable else []
    picture = best_picture(solution, search, patches, truth, verdict.powerful_component(spectra))
    null_test = list(findings.null_test(spectra))
    null_fails = any(map(warns, null_test))
    explained = any("passes" in part for part in null_test) and not null_fails
    trust = grounds(coefficients, solution, spectra, search, calibration, explained)
    doubts = [title.lower() for title, text in trust if warns(text) and "Checks" not in title]

    found = list(verdict.what_was_found(search, patches, spectra, attrs))
    sentences, agreement = [tag("p", x) for x in found], list(verdict.agreement(picture))
    if truth is not None:
        notes = " ".join(str(truth.attrs.get("warnings", "")).splitlines())
        notes = warning(f" The simulator warns: {notes}.") if notes else ""
        sentences.append(tag("p", "These data are simulated. ", *agreement, notes))
    sentences.append(tag("p", *verdict.checks(attrs, doubts + ["the null test"] * null_fails)))
    body = [tag("div", *sentences, kind="verdict"), *opening(picture)]
    body.append(tag("h2", "What was found"))
    if searchable:
        body += verdict.patch_list(patches, search, attrs)
    body += findings.significant_cells(search)
    if "surface" in solution:
        body += findings.surface_cells(search_cells(surface_layer(solution)))
    body += findings.total_power(spectra)
    body += inertial_findings(spectra)
    body += viewer(solution, picture, truth) if searchable and picture else ()
    body += [tag("h2", "How far to trust it"), table([], trust), *null_test]
    if truth is not None:
        body += findings.recovery(compare_with_truth(solution, truth))
    sections = {
        "The significant cells": _significant(solution, search, truth),
        "Snapshots": _all_cells(fields),
        "Power spectra": _spectra(spectra),
        "Resolution and fit": _resolution(solution, search),
        "The measurement": _measurement(coefficients, calibration),
    }
    for title, drawn in sections.items():
        if figures := list(drawn):
            body += [tag("h2", title), gallery(figures)]
    body += _settings(attrs)
    with atomic_path(Path(path)) as partial_path:
        partial_path.write_text(document("helioinv report", body), "utf-8", errors="replace")
    return found + agreement


def _clearest(search: Search, name: str) -> list[Detection]:
    return [cell for cell in search.detections if cell.name == name and not cell.caveat]


def _significant(solution: xr.Dataset, search: Search, truth: xr.Dataset | None) -> Iterator[Html]:
    for name in components_in(solution):
        for cell in _clearest(search, name)[:PROFILES]:
            draw = partial(profiles.plot_profile, solution, component=name, truth=truth)
            yield figure(
                partial(draw, s=cell.s, t=cell.t, sigma=cell.sigma),
                f"The {COMPONENTS[name].title} of one cell. Bands are 1σ; neighbouring depths "
                "share their errors.",
            )


def _all_cells(fields: xr.Dataset | None) -> Iterator[Html]:
    if fields is None:
        return
    measured = [key for key in ("u_phi", "u_r", "delta_ln_c") if fields[key].attrs["measured"]]
    for key in measured:
        draw = partial(maps.plot_map, fields, time=float(fields["time"].median()))
        if f"{key}_filtered" in fields:
            yield figure(partial(draw, variable=f"{key}_filtered"), f"{key}_filtered. {FILTERED}")
        yield figure(
            partial(draw, variable=key),
            f"{key}: all cells, with noise and ghosts. Only the half in view is measured.",
        )
    if "surface_shift" in fields:
        draw = partial(meridional.plot_surface_shift, fields, time=float(fields["time"].median()))
        yield figure(draw, "The shift of frequency at the surface, without its steady, zonal part.")
        yield figure(
            partial(draw, apparent=True),
            "The same if no sound speed lies beneath it: the clearer picture of active regions.",
        )
    if "meridional_flow" in fields:
        yield figure(
            partial(meridional.plot_meridional_circulation, fields),
            "The meridional circulation: the steady, axisymmetric poloidal flow, with streamlines.",
        )
    if measured and fields.sizes["r"] > 1:
        cut = "of fields.nc, with its unresolved depths marked."
        yield figure(partial(maps.plot_meridional_cut, fields), f"A meridional cut {cut}")
        yield figure(partial(maps.plot_equatorial_cut, fields), f"An equatorial cut {cut}")


def _spectra(spectra: xr.Dataset) -> Iterator[Html]:
    for name in COMPONENTS:
        if f"{name}_power" in spectra and spectra[f"{name}_layer_total_power"].notnull().any():
            yield figure(
                partial(power.plot_power, spectra, component=name),
                "Power by degree and frequency. Noise alone gives both signs; grey is unmeasured.",
            )
            yield figure(
                partial(power.plot_power_by_degree, spectra, component=name),
                "The same, summed over frequency.",
            )
            if (
                spectra[f"{name}_layer_total_power"]
                > 3 * spectra[f"{name}_layer_total_power_error"]
            ).any():
                yield figure(
                    partial(power.plot_power_by_order, spectra, component=name),
                    "The same by degree and order, over the mean of the degree: 1 if isotropic.",
                )
    if any(spectra[f"{name}_null_power"].notnull().any() for name in spectra["component"].values):
        yield figure(
            partial(power.plot_null_test, spectra),
            "The null test. The difference of the halves of the modes should hold noise alone.",
        )
    yield from inertial_figures(spectra)


def _resolution(solution: xr.Dataset, search: Search) -> Iterator[Html]:
    for name in components_in(solution):
        measured = solution["s"].values[solution[f"{name}_width"].notnull().any("r").values]
        if not measured.size:
            continue
        found = _clearest(search, name)
        s = found[0].s if found else int(measured[measured.size // 2])
        yield figure(
            partial(profiles.plot_averaging_kernels, solution, s=s, component=name),
            f"Averaging kernels: each value of {name} is the true profile weighted by one curve.",
        )
        if name != "u":  # u and v share one weight
            yield figure(
                partial(profiles.plot_tradeoff, solution, s=s, component=name),
                "The trade-off between fitting the data and a smooth solution.",
            )
    yield figure(
        partial(profiles.plot_residuals, solution),
        "Residuals of the radial fits: the mean over cells, and their central 68%.",
    )


def _measurement(coefficients: xr.Dataset, calibration: xr.Dataset | None) -> Iterator[Html]:
    if "spectrum_observed" in coefficients:
        yield figure(
            partial(measurement.plot_mode_spectrum, coefficients),
            "One multiplet's power, averaged over m, and the model that weights the measurement.",
        )
        yield figure(
            partial(measurement.plot_spectrum_residuals, coefficients),
            "The same for all multiplets. A slope or a bump means that the lines fit badly.",
        )
    if "fitted_fwhm" in coefficients:
        yield figure(
            partial(measurement.plot_fitted_lines, coefficients),
            "The widths of the lines that were fitted to the data, over those of the mode table.",
        )
    if coefficients.sizes.get("segment", 1) > 1:
        yield figure(
            partial(measurement.plot_line_drift, coefficients),
            "How the frequencies of the lines move from one segment to the next.",
        )
    if calibration is not None:
        yield figure(
            partial(measurement.plot_calibration, calibration),
            "What each multiplet gave back of a known signal that was put into these series.",
        )
    if "noise_ratio" in coefficients:
        yield figure(
            partial(measurement.plot_noise, coefficients),
            "The scatter of each pair's coefficients against the variance that the model predicts.",
        )


def _settings(attrs: dict) -> Iterator[Html]:
    if "configuration" in attrs:
        yield tag("h2", "Configuration")
        yield tag("p", "With its defaults filled in. Frequencies are in µHz.")
        yield tag("pre", _indented(attrs["configuration"]))
    if "inputs" in attrs:
        yield tag("details", tag("summary", "Input files"), tag("pre", _indented(attrs["inputs"])))
    yield tag("p", f"Written by helioinv {__version__}.")


def _indented(text: str) -> str:
    """JSON with one line for each key of each section; any other text as it is."""
    try:
        sections = json.loads(text)
    except ValueError:
        return text
    if not isinstance(sections, dict):
        return json.dumps(sections, indent=2, ensure_ascii=False)
    lines = []
    for name, section in sections.items():
        entries = section if isinstance(section, dict) else {name: section}
        lines += ["", f"[{name}]"] if isinstance(section, dict) else []
        lines += [f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in entries.items()]
    return "\n".join(lines).strip()
