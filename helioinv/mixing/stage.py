"""The whole inversion: profiles in radius, how their cells mix, and that mixing solved."""

from collections.abc import Callable, Iterable

import xarray as xr

from helioinv.cross_spectra.limb import fit_limb
from helioinv.instrument.leakage import Leakage, with_neighbours
from helioinv.inversion.coupling import invert_coefficients
from helioinv.inversion.given import checked, is_whole_grid
from helioinv.inversion.mesh import Mesh
from helioinv.inversion.radial import result_radii
from helioinv.inversion.settings import InversionSettings
from helioinv.inversion.solution import with_background
from helioinv.kernels.neighbours import NEIGHBOUR_REACH, SHARES
from helioinv.mixing.building import Parts, add_mixing
from helioinv.mixing.ghosts import ghost_dataset
from helioinv.mixing.operator import Mixing
from helioinv.mixing.slow import unmixed_datasets
from helioinv.pairs import degrees_in, pairs_in
from helioinv.pieces import Sink
from helioinv.progress import Progress
from helioinv.spreading import Spread, here
from helioinv.star.modes import Eigenmodes

_MEASURED = {"window", "duration_days", "tracking_nHz", "multiplet_n", "power"}


def solve(
    coefficients: xr.Dataset,
    modes_of: Callable[[Iterable[int]], Eigenmodes],
    leakage_of: Callable[[xr.Dataset], tuple[Leakage | None, str]],
    settings: InversionSettings,
    out: Sink,
    progress: Progress,
    warn: Callable[[str], object],
    spread: Spread = here,
) -> None:
    """Check any coefficients and invert them. Those of `measure` tell how their cells mix."""
    coefficients = checked(coefficients, warn)
    limb = fit_limb(coefficients)
    coefficients = coefficients.assign(limb.variables).assign_attrs(limb.attrs)
    degrees = degrees_in(coefficients)
    modes = modes_of(with_neighbours(degrees, NEIGHBOUR_REACH if SHARES in coefficients else 0))
    check_model(coefficients, modes, "inverted", warn)
    parts = None
    if {*coefficients.variables, *coefficients.attrs} >= _MEASURED:
        if reason := obstacle(coefficients):
            warn(f"ghosts are not predicted, since {reason}")
        else:
            leakage, label = leakage_of(coefficients)
            if label != (named := coefficients.attrs.get("leakage", label)):
                coefficients = coefficients.assign_attrs(mixing_leakage=label)
                warn(
                    f"the coefficients were measured with the leakage in {named}, which is not on "
                    f"this machine, so their ghosts are those {label}; copy that folder here, or "
                    "set their attribute leakage to where it is"
                )
            parts = Parts(coefficients, Mesh(modes, settings.height), result_radii(settings))
    solved, weigh = False, parts.add if parts else lambda *given: None
    for piece in invert_coefficients(
        coefficients, modes, settings, weigh, progress=progress, spread=spread
    ):
        out.append(piece, "s")
        solved |= bool(piece["weight"].notnull().any())
    out.add(with_background(xr.Dataset(), modes))
    if parts:
        add_mixing(out, coefficients, parts, leakage, modes_of, progress, spread)
        if mixing := Mixing.of(solution := out.dataset()):
            out.add(ghost_dataset(solution, mixing))
            for piece in unmixed_datasets(solution, mixing, progress):
                out.add(piece)
    if not solved:
        warn(
            "no cell could be inverted; check that the pairs sense these fields at these s, that "
            "b_variance is positive, and for u and c that b has both signs of t and sigma"
        )


def check_model(
    coefficients: xr.Dataset, modes: Eigenmodes, use: str, warn: Callable[[str], object]
) -> None:
    """Warn if they were measured with another model. ``use`` says what is done with them."""
    if coefficients.attrs.get("model_sha256", modes.model_sha256) != modes.model_sha256:
        warn(
            f"the coefficients were measured with the model {coefficients.attrs.get('model')}, "
            f"and are {use} with {modes.model_name}; give the same model, unless that is meant"
        )


def obstacle(coefficients: xr.Dataset) -> str | None:
    """What a selection has lost that the mixing needs."""
    if not {*coefficients.variables, *coefficients.attrs} >= _MEASURED:
        return "they lack their window and their lines; give what `measure` returned"
    if not is_whole_grid(coefficients):
        return "some s, t or sigma were left out; select those from the solution instead"
    pairs = pairs_in(coefficients)
    if not any(k[0] == k2[0] for k, k2 in pairs):
        return "no pair lies along a ridge; keep some with n = n2"
    fitted = zip(*(coefficients[f"multiplet_{x}"].values.tolist() for x in "nl"), strict=True)
    if not {k for pair in pairs for k in pair} <= set(fitted):
        return "the lines of some pairs were left out; select with `helioinv.select`"
    return None
