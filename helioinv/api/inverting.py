"""From coupling coefficients to profiles in radius, and on to spectra and the report."""

from collections.abc import Sequence

import xarray as xr
from astropy.table import Table

from helioinv.analysis.spectra import flow_spectra
from helioinv.api.options import (
    Model,
    PathName,
    as_dataset,
    as_solution,
    options,
    recorded,
    reporter,
    star,
    warn,
)
from helioinv.config.sections import (
    InvertSection,
    MeasureSection,
)
from helioinv.errors import InputError
from helioinv.io.files import as_path
from helioinv.io.open_leakage import leakage_for_ghosts
from helioinv.io.scratch import gathered
from helioinv.mixing.stage import solve
from helioinv.power.energy import energy_table


def invert(
    coefficients: xr.Dataset | PathName,
    *,
    fields: str | Sequence[str] = ("toroidal", "poloidal", "sound_speed"),
    model: Model = None,
    cowling: bool = False,
    method: str = "rls",
    weight: str | float = "auto",
    r_min: float = 0.7,
    knots: int = 30,
    radial_points: int = 60,
    target_width: float = 0.06,
    surface_terms: int = 4,
    noise: str = "model",
    height: float = 200.0,
    progress: bool = False,
) -> xr.Dataset:
    """Invert coupling coefficients for profiles in radius, as ``helioinv invert`` does.

    Parameters
    ----------
    coefficients : xarray.Dataset or path
        What `measure` returns, any selection of its pairs, or a dataset made elsewhere. That needs
        ``b`` (s⁻², complex) and ``b_variance`` (s⁻⁴, the expected squared modulus of the error)
        over (pair, s, t, sigma), with sigma in µHz, and ``n``, ``l``, ``n2`` and ``l2`` along
        ``pair``. NaN marks what was not measured. Correlations between pairs, and ghosts, are
        allowed for if the dataset has what `measure` stores for them.
    fields : str or list of str
        Any of "toroidal", "poloidal" and "sound_speed".
    model : path or xarray.Dataset, optional
        A model file, or what `eigenmodes` returns; by default the built-in model.
    cowling : bool
        Whether the modes leave out the perturbation of gravity.
    method : {"rls", "sola"}
        Regularised least squares, or optimally localised averages.
    weight : {"auto", "gcv", "lcurve", "discrepancy"} or float
        The regularisation weight, or the rule that chooses it.
    r_min : float or Quantity
        The deepest radius of the result, in solar radii.
    knots : int
        For RLS, the number of spline intervals above `r_min`.
    radial_points : int
        The number of radii in the result.
    target_width : float or Quantity
        For SOLA, the full width at half maximum of the targets at 0.7 R, in solar radii.
    surface_terms : int
        The number of polynomials in frequency that take up shifts made at the surface, beside the
        sound speed; 0 for none.
    noise : {"model", "empirical"}
        "empirical" multiplies each pair's variances by its ``noise_ratio``.
    height : float or Quantity
        The height of observation above the photosphere, in km.
    progress : bool
        Whether to draw progress bars.

    Returns
    -------
    xarray.Dataset
        ``w``, ``u`` and ``v`` (m/s) and ``c`` (δ ln c), complex, each with its ``_error``, over
        (s, t, sigma, r); their averaging kernels over (s, r, r_kernel); ``_resolved`` over (s, r);
        and over (s, t, sigma) the ``surface`` shift in µHz and ``ghost_flag``, where they apply.
        ``w_unmixed`` and its like, over (s, t, slow_sigma, r), are free of the slow cells' ghosts.

    Warns
    -----
    HelioinvWarning
        If the coefficients were measured with another model, if a selection of cells or variables
        has lost what the inversion needs, or if no cell could be inverted.
    """
    section = options(
        InvertSection,
        fields=fields,
        method=method,
        weight=weight,
        r_min=r_min,
        knots=knots,
        radial_points=radial_points,
        target_width=target_width,
        surface_terms=surface_terms,
        noise=noise,
        height=height,
    )
    given, source = as_dataset(coefficients, "the coefficients"), star(model, cowling)
    chosen = given, source.modes, leakage_for_ghosts, section.to_settings()
    solution = gathered("solution", lambda out: solve(*chosen, out, reporter(progress), warn))
    solution.attrs.setdefault("tracking_nHz", 1e3 * MeasureSection.model_construct().tracking)
    return recorded(solution, "solution", given, invert=section)


def power_spectra(solution: xr.Dataset | PathName, *, progress: bool = False) -> xr.Dataset:
    """Measure power by degree, order, frequency and depth, and search for inertial modes.

    Power is the mean square over the sphere and over time. It is the cross-power of two halves of
    the modes, so it can be negative. Ghosts, gaps and the cells left out are corrected for if the
    solution holds its ``mixing``, as those of `measure`'s coefficients do; the attribute
    ``corrected`` says so.

    Parameters
    ----------
    solution : xarray.Dataset or path
        What `invert` returns, or the truth of a simulation.
    progress : bool
        Whether to draw progress bars.

    Warns
    -----
    HelioinvWarning
        If a selection has taken away cells that the correction needs.

    Returns
    -------
    xarray.Dataset
        For each X of w, u, v (m²/s²) and c (no units): ``X_power`` over (s, sigma, r), with the
        absolute sigma in µHz; its sums ``X_total_power`` over (s, r), ``X_layer_power`` over
        (s, sigma) and ``X_layer_total_power`` over s; each with ``_error`` and ``_noise``.
        ``X_order_power`` and its sums keep the absolute t too. There are also the null test, the
        window functions, the covariance and, with w, ``rossby_frequency`` (nHz) and its like.
    """
    given = as_solution(solution)
    spectra = flow_spectra(given, progress=reporter(progress))
    if "mixing" in given and not spectra.attrs["corrected"]:
        warn(
            "the solution lacks some s, t or sigma, so its power is not corrected for ghosts and "
            "gaps; give the whole solution, and select from the spectra"
        )
    return recorded(spectra, "spectra", given)


def energy_spectrum(spectra: xr.Dataset | PathName) -> Table:
    """Give the spectra as E(s), the table that ``helioinv run`` writes to ``spectra.ecsv``.

    E(s) is r / 2 times the mean square speed of degree s, so that the sum of E(s) / r over s is the
    kinetic energy per unit mass.

    Parameters
    ----------
    spectra : xarray.Dataset or path
        What `power_spectra` returns.

    Returns
    -------
    astropy.table.Table
        A row for each ``r`` (solar radii) and ``s``. ``E``, its parts ``E_toroidal``,
        ``E_poloidal`` and ``E_radial``, and ``E_phi`` of the prograde velocity are in km³/s², each
        with its ``_error``, as far as their flows were inverted for.
    """
    return energy_table(as_dataset(spectra, "the spectra"))


def report(
    coefficients: xr.Dataset | PathName,
    solution: xr.Dataset | PathName,
    path: PathName,
    *,
    fields: xr.Dataset | PathName | None = None,
    truth: xr.Dataset | PathName | None = None,
    calibration: xr.Dataset | PathName | None = None,
) -> None:
    """Write the page that says what was found and how far to trust it, as ``helioinv report`` does.

    Parameters
    ----------
    coefficients, solution : xarray.Dataset or path
        What was given to `invert`, and what it returned.
    path : path
        The HTML file to write. It holds its figures, and needs no network.
    fields : xarray.Dataset or path, optional
        What `reconstruct` returned; adds maps and cuts of all cells.
    truth : xarray.Dataset or path, optional
        What a simulation injected; adds the comparison with it.
    calibration : xarray.Dataset or path, optional
        What `calibrate` returned for the same series.
    """
    from helioinv.plotting.report import write_report  # Matplotlib is slow to import

    given = {
        "coefficients": coefficients,
        "fields": fields,
        "truth": truth,
        "calibration": calibration,
    }
    results = {name: as_dataset(one, name) for name, one in given.items() if one is not None}
    if "b" not in results.get("coefficients", ()):
        raise InputError("the coefficients lack 'b'; give them first, then the solution")
    write_report(as_path(path), solution=as_solution(solution), **results)
