"""Diagnostics of the measurement: the modes' spectra, and the noise of the coefficients."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from helioinv.errors import InputError
from helioinv.plotting.axes import BLUE, GREY, ORANGE, axes_or_new, require, say_instead

_SOURCE = "coefficients.nc"


def plot_mode_spectrum(
    coefficients: xr.Dataset, ax: Axes | None = None, *, multiplet: tuple[int, int] | None = None
) -> Axes:
    """Draw the m-averaged power of a multiplet (n, l), by default the middle one, and its model."""
    ax = axes_or_new(ax)
    require(coefficients, "spectrum_observed", _SOURCE)
    n, l = coefficients["multiplet_n"].values, coefficients["multiplet_l"].values
    wanted = multiplet or (n[n.size // 2], l[n.size // 2])
    rows = np.flatnonzero((n == wanted[0]) & (l == wanted[1]))
    if not rows.size:
        raise InputError(f"(n, l) = {wanted} was not measured; see multiplet_n and multiplet_l")
    mode = coefficients.isel(multiplet=rows[0])
    offset = mode["spectrum_offset"].values
    ax.semilogy(offset, mode["spectrum_observed"].values, color=GREY, lw=0.8, label="observed")
    ax.semilogy(offset, mode["spectrum_model"].values, color=ORANGE, label="fitted model")
    title = f"n = {wanted[0]}, l = {wanted[1]}, {float(mode['multiplet_nu']):.1f} µHz"
    ax.set_title(title, loc="left", fontsize="medium")
    ax.set(xlabel="frequency from the mode (µHz)", ylabel="power (units of the series, squared)")
    ax.legend(fontsize="small")
    return ax


def plot_spectrum_residuals(coefficients: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw observed over modelled power across the line, for all multiplets together."""
    ax = axes_or_new(ax)
    observed = require(coefficients, "spectrum_observed", _SOURCE)
    model = coefficients["spectrum_model"]
    ratio = observed / model.where(model > 0)
    offset = (coefficients["spectrum_offset"] / coefficients["multiplet_fwhm"]).broadcast_like(
        ratio
    )
    x, y = offset.transpose(*ratio.dims).values.ravel(), ratio.values.ravel()
    good = np.isfinite(x) & np.isfinite(y)
    if not good.any():
        return say_instead(ax, "no spectra were kept")
    x, y = x[good], y[good]
    groups = np.array_split(np.argsort(x), min(40, x.size))
    centre = [np.median(x[group]) for group in groups]
    low, high = np.transpose([np.percentile(y[group], [16, 84]) for group in groups])
    ax.fill_between(centre, low, high, color=BLUE, alpha=0.2, lw=0, label="central 68%")
    ax.plot(centre, [y[group].mean() for group in groups], color=BLUE, label="mean")
    ax.axhline(1, color=GREY, lw=0.8)
    ax.set(xlabel="frequency from the mode (linewidths)", ylabel="observed / modelled power")
    ax.legend(fontsize="small")
    return ax


def plot_noise(coefficients: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each pair's empirical variance over its modelled variance, against its degree."""
    ax = axes_or_new(ax)
    ratio = require(coefficients, "noise_ratio", _SOURCE).values
    if not np.isfinite(ratio).any():
        return say_instead(ax, "no empirical noise was measured")
    n, l, n2, l2 = (coefficients[key].values for key in ("n", "l", "n2", "l2"))
    own = (n == n2) & (l == l2)
    for mask, colour, label in ((~own, ORANGE, "two multiplets"), (own, BLUE, "one multiplet")):
        if mask.any():
            degree = (l + l2)[mask] / 2
            ax.plot(degree, ratio[mask], ".", color=colour, alpha=0.6, label=label, rasterized=True)
    ax.axhline(1, color=GREY, lw=0.8)
    ax.set(xlabel="mean degree l of the pair", ylabel="empirical / modelled variance")
    ax.legend(fontsize="small")
    return ax
