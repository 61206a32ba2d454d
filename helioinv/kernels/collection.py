"""Kernels as labelled datasets."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from helioinv.kernels import asymptotic, flow
from helioinv.kernels.all_orders import HEIGHT, measured_kernels
from helioinv.kernels.kinds import KINDS
from helioinv.kernels.sound_speed import sound_speed_kernel
from helioinv.pairs import LABELS, Members, Pair
from helioinv.progress import Progress
from helioinv.star.modes import Eigenmodes, Multiplet

_FLOW_UNITS = "s^-2 per m/s per solar radius"
_KERNELS = {
    "K_u": (flow.radial_kernel, _FLOW_UNITS, "radial flow"),
    "K_v": (flow.horizontal_kernel, _FLOW_UNITS, "horizontal poloidal flow"),
    "K_w": (flow.toroidal_kernel, _FLOW_UNITS, "toroidal flow"),
    "K_c": (sound_speed_kernel, "s^-2 per solar radius", "delta ln c"),
    "K_u_anelastic": (flow.anelastic_radial_kernel, _FLOW_UNITS, "u of a mass-conserving flow"),
    "K_v_anelastic": (flow.anelastic_horizontal_kernel, _FLOW_UNITS, "v of a mass-conserving flow"),
    "K_poloidal": (flow.poloidal_kernel, _FLOW_UNITS, "u, with v from continuity"),
}
_ALONG_A_RIDGE = {
    "K_w_asymptotic": (asymptotic.asymptotic_toroidal_kernel, _FLOW_UNITS, "w, at high degree"),
    "K_v_asymptotic": (asymptotic.asymptotic_horizontal_kernel, _FLOW_UNITS, "v, at high degree"),
}


def kernel_dataset(
    modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int, height: float = HEIGHT
) -> xr.Dataset:
    """Every kernel from ``k`` to ``k2``, both (n, l), at the degree ``s``.

    The integral over r of a kernel times its field is the coefficient b, without the i of u and v.
    The asymptotic kernels are there if the radial orders are equal. Those that end in
    ``_all_orders`` are for a measurement at ``height`` km above r = 1.
    """
    kernels = _KERNELS | _ALONG_A_RIDGE if k[0] == k2[0] else _KERNELS
    result = xr.Dataset(
        {
            name: ("r", kernel(modes, k, k2, s), {"units": units, "long_name": f"kernel for {of}"})
            for name, (kernel, units, of) in kernels.items()
        },
        coords={"r": ("r", modes.r, {"units": "solar radii", "long_name": "radius"})},
        attrs={
            **modes.provenance,
            **{"n": k[0], "l": k[1], "n2": k2[0], "l2": k2[1], "s": s},
            "nu_uHz": modes.nu[modes.index(k)],
            "nu2_uHz": modes.nu[modes.index(k2)],
            "radius_m": modes.radius,
            "height_km": height,
        },
    )
    for name in ("K_w", "K_poloidal", "K_c"):
        kernel, units, of = _KERNELS[name]
        about = {"units": units, "long_name": f"kernel for {of}, with every radial order"}
        (values,) = measured_kernels(kernel, modes, [(k, k2)], s, height)
        result[f"{name}_all_orders"] = "r", values, about
    return result


def kernels_of_pairs(
    modes: Eigenmodes,
    pairs: Sequence[Pair],
    members: Sequence[Members],
    degrees: Sequence[int],
    progress: Progress,
    height: float = HEIGHT,
) -> xr.Dataset:
    """The kernel of each kind of perturbation, with every radial order, over (pair, s, r).

    Each is the mean of those of the pair's ``members``.
    """
    result = xr.Dataset(
        coords={
            "s": ("s", list(degrees), {"units": "1", "long_name": "degree of the perturbation"}),
            "r": ("r", modes.r, {"units": "solar radii", "long_name": "radius"}),
        },
        attrs={**modes.provenance, "radius_m": modes.radius, "height_km": height},
    )
    for (name, title), values in zip(LABELS.items(), np.reshape(pairs, (-1, 4)).T, strict=True):
        result.coords[name] = "pair", values, {"units": "1", "long_name": title}
    for kind in KINDS.values():
        kernels = np.zeros((len(pairs), len(degrees), len(modes.r)))
        for column, s in progress(enumerate(degrees), kind.kernel_name, len(degrees)):
            terms = [(i, *x) for i, row in enumerate(members) for x in row if kind.senses(x[0], s)]
            found = measured_kernels(kind.kernel, modes, [x[1] for x in terms], s, height)
            for (row, _, weight), kernel in zip(terms, found, strict=True):
                kernels[row, column] += weight * kernel
        part = kind.components[0]
        per = "" if part.units == "1" else f" per {part.units}"
        about = {"units": f"s^-2{per} per solar radius", "long_name": f"kernel for {part.title}"}
        result[kind.kernel_name] = ("pair", "s", "r"), kernels, about
    return result
