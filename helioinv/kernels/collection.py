"""All the kernels of one pair of multiplets, labelled."""

import xarray as xr

from helioinv.kernels import asymptotic, flow
from helioinv.kernels.sound_speed import sound_speed_kernel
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


def kernel_dataset(modes: Eigenmodes, k: Multiplet, k2: Multiplet, s: int) -> xr.Dataset:
    """Every kernel from ``k`` to ``k2``, both (n, l), at the degree ``s``.

    The integral over r of a kernel times its field is the coefficient b, without the i of u and v.
    The asymptotic kernels are there if the radial orders are equal.
    """
    kernels = _KERNELS | _ALONG_A_RIDGE if k[0] == k2[0] else _KERNELS
    return xr.Dataset(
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
        },
    )
