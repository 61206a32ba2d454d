"""The commands ``rotation`` and ``asphericity``."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from helioinv.cli.star import Model, Output
from helioinv.cli.terminal import progress_bar, say, warn
from helioinv.errors import InputError
from helioinv.inversion.settings import InversionSettings
from helioinv.limits import MAX_S, require_at_most

if TYPE_CHECKING:
    import xarray as xr

    from helioinv.pipeline.splittings import Request

Tables = Annotated[
    list[Path],
    typer.Argument(metavar="TABLE...", help="HMI or MDI mode tables; several give a time series."),
]
Method = Annotated[str, typer.Option(metavar="rls|sola", help="The method of inversion.")]
Weight = Annotated[
    str,
    typer.Option(
        metavar="RULE|NUMBER", help="Regularisation: auto, gcv, lcurve, discrepancy or a number."
    ),
]
SMax = Annotated[int, typer.Option(metavar="S", help="The highest coefficient a_s to use.")]
KeepOutliers = Annotated[
    bool, typer.Option("--keep-outliers", help="Keep coefficients over 5 sigma from the fit.")
]

_MOST_SURFACE_TERMS = 30


def rotation(
    tables: Tables,
    out: Output,
    model: Model = None,
    method: Method = "rls",
    weight: Weight = "auto",
    s_max: SMax = 35,
    keep_outliers: KeepOutliers = False,
) -> None:
    """Invert odd splitting coefficients for the rotation, and draw it."""
    from helioinv.inversion.rotation import DEFAULTS
    from helioinv.pipeline.splittings import Request, run_rotation

    _check_s_max(s_max, 1)
    settings = _settings(DEFAULTS, method, weight)
    request = Request(
        tables=tables,
        model=model,
        out=out,
        settings=settings,
        s_max=s_max,
        reject=not keep_outliers,
    )
    _summarise(run_rotation(request, progress=progress_bar), request)


def asphericity(
    tables: Tables,
    out: Output,
    model: Model = None,
    method: Method = "rls",
    weight: Weight = "auto",
    s_max: SMax = 12,
    surface_terms: Annotated[
        int, typer.Option(metavar="N", help="Polynomials in frequency for the surface; 0 for none.")
    ] = 8,
    keep_outliers: KeepOutliers = False,
) -> None:
    """Invert even splitting coefficients for the aspherical sound speed, and draw it."""
    from helioinv.inversion.asphericity import DEFAULTS
    from helioinv.pipeline.splittings import Request, run_asphericity

    _check_s_max(s_max, 2)
    if not 0 <= surface_terms <= _MOST_SURFACE_TERMS:
        raise InputError(f"--surface-terms is {surface_terms}; give 0 to {_MOST_SURFACE_TERMS}")
    settings = _settings(DEFAULTS, method, weight)
    request = Request(
        tables=tables,
        model=model,
        out=out,
        settings=settings,
        s_max=s_max,
        reject=not keep_outliers,
    )
    result = run_asphericity(request, surface=surface_terms, progress=progress_bar)
    _summarise(result, request)
    say(result.attrs["caveat"])


def _check_s_max(s_max: int, least: int) -> None:
    if s_max < least:
        raise InputError(f"--s-max is {s_max}; give {least} or more")
    require_at_most(s_max, MAX_S, "--s-max", "tables hold at most 36 coefficients")


def _settings(defaults: InversionSettings, method: str, weight: str) -> InversionSettings:
    choices: dict[str, Any] = {"method": method.lower(), "weight": weight.lower()}
    with suppress(ValueError):
        choices["weight"] = float(weight)
    return replace(defaults, **choices)


def _summarise(result: "xr.Dataset", request: "Request") -> None:
    from helioinv.pipeline.splittings import concerns

    for concern in concerns(result):
        warn(concern)
    first = zip(result["s"].values[:3], result["chi2"].values[:3], strict=True)
    say("Reduced chi-square: " + ", ".join(f"{chi2:.2f} at s = {s}" for s, chi2 in first))
    used, rejected = int(result["used"].sum()), int(result["rejected"].sum())
    highest = int(result["s"].max())
    say(f"Used {used} coefficients up to a{highest}, and left out {rejected} as outliers")
    say(f"Wrote {request.out} and {request.figure}, with the model {result.attrs['model']}")
