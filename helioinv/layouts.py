"""The kinds of result, and the dimensions that each of their variables lies over."""

from fnmatch import fnmatchcase
from functools import cache

import xarray as xr

# Variables that tell the kind of a dataset whose attributes do not, the most particular first.
_TELLING = {
    "coefficients": ("b",),
    "rotation": ("omega",),
    "asphericity": ("table_chi2",),
    "synoptic": ("rotation",),
    "fields": ("u_phi",),
    "solution": ("w_error", "u_error", "c_error"),
    "spectra": ("w_power", "u_power", "c_power"),
    "kernels": ("K_w",),
    "modes": ("U",),
    "recovery": ("bias",),
    "forecast": ("w_cell_error", "v_cell_error", "c_cell_error"),
}
# Dimensions, and the patterns of the names that lie over them. The first match counts.
_MEASURED = {
    "pair s t sigma": "b b_variance poloidal_response",
    "pair": "noise_ratio noise_rescale response_error screen_nu n l n2 l2",
    "pair solenoidal s t difference": "neighbour_share",
    "pair member": "member_l member_weight",
    "pair term term2": "screen_normal",
    "pair s screen": "screen_response",
    "pair s error_term": "steady_systematic",
    "link s t": "link_correlation",
    "link": "link_*",
    "t sigma": "flag",
    "step": "window",
    "multiplet j": "multiplet_a",
    "multiplet parameter parameter2": "fit_covariance",
    "multiplet line property": "source",
    "multiplet segment": "segment_*",
    "multiplet": "multiplet_* fitted_* power *background significance overlap_angle spectrum_floor",
    "multiplet offset": "spectrum_*",
    "band bound": "band_span",
    "bin": "band_values",
}
_RESOLUTION = {
    "s r r_kernel": "?_averaging_kernel ?_from_?_kernel",
    "s r": "?_centre ?_width ?_resolved ?_reproduced",
    "s r r2": "?_correlation",
}
_SOLUTION = _RESOLUTION | {
    "s t sigma r": "[wuvc] ?_error ?_null",
    "s t r": "?_unmixed_measured",
    "s t slow_sigma r": "?_unmixed ?_unmixed_error",
    "mixing_t mixing_field mixing_s unmixed_field unmixed_s": "unmixed_*",
    "s t sigma nu": "surface_by_frequency*",
    "s r_kernel": "surface_from_c_kernel",
    "s t sigma": "?_kernel_applies surface surface_error surface_apparent* ghost ghost_flag",
    "s r error_term": "?_steady_systematic",
    "s system t sigma": "chi2",
    "s system": "weight",
    "s system trial": "tradeoff_*",
    "t sigma": "flag",
    "r_model": "model_density model_sound_speed",
    "envelope_step": "envelope",
    "mixing_pattern mixing_field mixing_s r": "mixing_depth",
    "mixing_field mixing_s mixing_t source_field s_shift t_shift": "mixing",
    "mixing_pattern mixing_field mixing_s mixing_t source_field s_shift t_shift": "mixing_change",
}
_SPLITTINGS = _RESOLUTION | {
    "time s r": "[wc] ?_error",
    "time r latitude": "omega* delta_ln_c*",
    "time s": "table_chi2 used rejected",
    "s": "chi2 weight",
    "s trial": "tradeoff_*",
    "r": "resolved",
    "time": "start_day duration",
}
_LAYOUTS = {
    "coefficients": _MEASURED,
    "mode_spectra": _MEASURED,
    "solution": _SOLUTION,
    "truth": _SOLUTION,
    "rotation": _SPLITTINGS,
    "asphericity": _SPLITTINGS,
    "synoptic": {
        "r": "?_resolved",
        "r r_kernel": "?_averaging_kernel",
        "r latitude": "?_held",
        "r source_latitude latitude offset": "?_point_spread",
        "rotation": "date_*",
        "rotation longitude": "time",
        "rotation latitude longitude": "apparent_shift*",
        "rotation r latitude longitude": "u_* delta_ln_c* vorticity_* *divergence*",
    },
    "fields": {
        "time": "date carrington_offset disc_*",
        "r": "?_resolved",
        "latitude": "*_shift_error",
        "time latitude longitude": "*_shift",
        "r latitude": "*_error meridional_flow stream_function",
        "time r latitude longitude": "u_* delta_ln_c* sound_speed vorticity_* *divergence",
    },
    "spectra": {
        "s t sigma r": "?_order_power*",
        "s t sigma": "?_order_layer_power*",
        "s t r": "?_order_total_power*",
        "s t": "?_order_layer_total_power*",
        "s sigma r": "?_power*",
        "s sigma": "?_layer_power* ?_cells* ?_*_flag",
        "s r": "?_total_power* ?_resolved",
        "s rossby_sigma": "rossby_power rossby_noise rossby_fit",
        "s": "?_layer_total_power* ?_uncorrected_power ?_null_power* rossby_*",
        "component s component2 s2": "power_covariance",
        "window_component window_s window_sigma source_component source_s source_sigma": "window_*",
        "inertial_mode s": "inertial_w inertial_w_error",
        "inertial_mode inertial_latitude": "inertial_u_*",
        "inertial_mode r": "inertial_profile*",
        "inertial_order inertial_symmetry rossby_sigma": "inertial_power_ratio",
        "": "inertial_ghosts",
        "inertial_mode": "inertial_*",
    },
    "forecast": {
        "duration s sigma r": "?_cell_error",
        "duration s r": "?_map_error ?_energy_error",
        "s r": "?_width ?_resolved",
        "": "?_days_needed",
    },
    "calibration": {"multiplet": "multiplet_* ratio* phase", "": "overall*"},
    "modes": {"mode": "n l nu", "mode r": "U V", "r": "rho c dlnrho_dr"},
    "series": {"row time": "series", "time": "window"},
}


def kind_of(dataset: xr.Dataset) -> str:
    """From its attribute ``kind`` or, if that is lost, from its variables."""
    told = (kind for kind, names in _TELLING.items() if any(name in dataset for name in names))
    return str(dataset.attrs.get("kind") or next(told, "dataset"))


@cache
def dimensions(kind: str, name: str) -> tuple[str, ...] | None:
    """Those of a variable, in their order; None for one that helioinv does not make."""
    for dims, patterns in _LAYOUTS.get(kind, {}).items():
        if any(fnmatchcase(name, pattern) for pattern in patterns.split()):
            return tuple(dims.split())
    return None


def has_leakage(result: xr.Dataset) -> bool:
    """Whether it was measured through leakage. One that shows no sign of it was not."""
    return "mixing" in result or result.attrs.get("leakage", "none") != "none"
