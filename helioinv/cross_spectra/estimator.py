"""The B-coefficients b of one pair, and their variances: equations (18) and (21)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from helioinv.arrays import Array, Complex, Integer, Real
from helioinv.cross_spectra.azimuthal import AzimuthalSums
from helioinv.cross_spectra.cells import Cells, with_duplicates
from helioinv.cross_spectra.expectation import Expectation
from helioinv.cross_spectra.filters import PairDesign
from helioinv.cross_spectra.model import ANGULAR_SQUARED
from helioinv.cross_spectra.phase_patterns import PatternSums, pattern_sums
from helioinv.cross_spectra.sensitivity import (
    noise_scale,
    response_error,
    response_scale,
    width_exponent,
)
from helioinv.cross_spectra.static import (
    modelled_static,
    relies_on_model,
    static_signal,
)
from helioinv.cross_spectra.sums import FilteredPower, measure_sums
from helioinv.instrument.distortion import steady_coupling
from helioinv.spectra.bands import Bands


@dataclass(frozen=True, eq=False)
class PairNoise:
    """``scale`` times ``whitening``, the `Expectation.whitening` of its reference, is a pair's own.
    ``white`` is the independent background that its wings show, and ``filters`` is from
    `PairDesign.tabulated_filters`."""

    whitening: Complex
    scale: complex
    white: float
    filters: Real


@dataclass(frozen=True, eq=False)
class Measurement:
    """The coefficients of one pair, or of the mean of a few along a ridge, in a part of the cells.

    Attributes
    ----------
    b, variance : [s, t, sigma]
        In s⁻² and its square; NaN where not measured.
    poloidal_response : Complex[s, t, sigma]
        What b holds of a poloidal flow, relative to the pair's own kernel.
    shares : Real[s, t, 2, difference]
        What the kernel holds of the neighbours that leak in; see `neighbour_shares`.
    noise
        For each of those pairs, what its correlations with others are worked out from.
    weights
        Of each of them. A single pair has the inverse of its variance over its reference's.
    noise_rescale
        The observed power in the wings over the fitted one. ``variance`` holds this factor.
    response_error
        The relative error of b's scale that the fit of the lines leaves. ``variance`` holds it.
    pattern_sums
        The pair's part in the fit of the centre-to-limb phase.
    """

    b: Complex
    variance: Real
    poloidal_response: Complex
    shares: Real
    noise: Sequence[PairNoise]
    weights: Real
    noise_rescale: float
    response_error: float
    pattern_sums: PatternSums

    @property
    def noise_ratio(self) -> float:
        """The variance seen in the data over the stated one.

        It is taken from the median, which the few cells that hold a flow hardly move.
        """
        measured = np.isfinite(self.variance)
        if not measured.any():
            return np.nan
        return float(np.median(np.abs(self.b[measured]) ** 2 / self.variance[measured]) / np.log(2))


def joined(parts: Sequence[Measurement], cells: Cells) -> Measurement:
    """One measurement from that of each of the `Cells.parts`. Its ``noise`` is the first one's."""
    blanks = {"b": complex(np.nan, np.nan), "variance": np.nan, "poloidal_response": 1, "shares": 0}
    whole: dict[str, Any] = {
        name: cells.joined([getattr(x, name) for x in parts], blank)
        for name, blank in blanks.items()
    }
    normal = np.sum([x.pattern_sums.normal for x in parts], axis=0)
    return replace(parts[0], **whole, pattern_sums=replace(parts[0].pattern_sums, normal=normal))


def measured_orders(cells: Cells, is_self: bool) -> Integer:
    """The t to compute: for a multiplet with itself, the negative ones are duplicates."""
    return cells.t[cells.t >= 0] if is_self else cells.t


def measure_pair(
    design: PairDesign,
    bands: Mapping[int, Bands] | None,
    azimuthal: AzimuthalSums,
    reference: tuple[PairDesign, Expectation] | None = None,
) -> tuple[Measurement, Expectation]:
    """Measure a pair. ``azimuthal`` is for its degrees and the `measured_orders` of a part.

    Its model is made here and returned, unless it has the filters of an ``reference``, whose model
    then serves. Without ``bands`` the result has b = 0, and the variances that data would have.
    """
    cells, like = azimuthal.cells, reference[0] if reference else design
    exponent, power = width_exponent(like), None
    sums: Complex = np.zeros((azimuthal.t.size, cells.s.size, cells.sigma.size), np.complex64)
    static = np.zeros(sums.shape[:2], np.complex64)
    if bands is not None:
        parts = [measure_sums(design, own, bands, azimuthal, exponent) for own in design.passbands]
        power = FilteredPower(
            [own for part in parts for own in part.power], bands[azimuthal.l].step
        )
        for part in parts:
            sums += part.cells
            static += part.static
    model = reference[1] if reference else Expectation.of(design, azimuthal, power)

    response = response_scale(design, like, model.nodes)
    noise, unexplained = np.abs(response) ** 2 if reference else np.ones(response.size), 1.0
    white = model.design.sources.white
    if reference and power is not None and model.power is not None:
        noise, unexplained = noise_scale(design, like, power, model.power, model.nodes)
        white *= unexplained
    has_steady_cell = bands is not None and relies_on_model(design) and 0 in cells.t
    steady = cells.t.size // 2, slice(None), cells.sigma.size // 2
    if has_steady_cell:
        static[steady[0]] -= modelled_static(design, white, like, model.gaps, model.azimuthal)
        sums[steady] = static[steady[0]]

    scale = model.spread(1 / response[None])[0].astype(np.complex64)
    b = model.solve(sums) * scale
    if has_steady_cell:
        b[steady] += _tabulated_rotation(design)[cells.s_min :]
    if bands is not None and design.is_self and not design.drift.steady and not cells.s_min:
        b[0, 0] += _followed_drift(design)
    b *= np.float32(ANGULAR_SQUARED) / model.kept
    relative = ANGULAR_SQUARED**2 * model.spread(noise[None])[0] * np.abs(scale) ** 2
    variance, error = (
        model.cell_variance * relative.astype(np.float32),
        response_error(design, exponent),
    )
    variance += np.float32(error**2) * np.maximum(b.real**2 + b.imag**2 - variance, 0)

    middle = model.nodes.size // 2
    at_zero = model.at_zero(model.variance) * noise[middle] / abs(response[middle]) ** 2
    whitening = abs(response[middle]) / response[middle] / np.sqrt(noise[middle])
    poloidal = np.ones((1, 1, 1), np.complex64)
    if relies_on_model(design):
        poloidal = _all_orders(model.cell_poloidal, design, cells)
    values = (model.at_zero(model.inverse_response) @ static[..., None])[..., 0] / response[middle]
    measurement = Measurement(
        b=_all_orders(b, design, cells),
        variance=np.abs(_all_orders(variance, design, cells)),
        poloidal_response=np.broadcast_to(poloidal, cells.shape),
        shares=model.shares,
        noise=[PairNoise(model.whitening, whitening, white, design.tabulated_filters())],
        weights=1 / np.mean(noise / np.abs(response) ** 2, keepdims=True),
        noise_rescale=model.rescale * unexplained,
        response_error=error,
        pattern_sums=pattern_sums(design, like, azimuthal, model.templates, values, at_zero),
    )
    return measurement, model


def _tabulated_rotation(design: PairDesign) -> Real:
    """Real[s]: the steady b, in µHz², that the leakage matrix holds as distortion.

    The sums measure how far the Sun's rotation departs from it, which is linear.
    """
    first, second = design.lines
    if first.distortion is None or first.n != second.n:
        return np.zeros(design.cells.s_max + 1)
    shift = steady_coupling(first.distortion, first.l, second.l, design.cells.s_max)
    return (first.nu + second.nu) * shift


def _followed_drift(design: PairDesign) -> Complex:
    """Complex[sigma]: b at s = 0, in µHz², of the drift that was taken out of the spectra."""
    static, l = static_signal(design), design.lines[0].l
    coupling = -2 * design.fits[0].profile.nu * design.drift.at(static.time)[0]
    return (-1) ** l * np.sqrt(2 * l + 1) * static.remainder(coupling, design.cells.sigma)


def _all_orders(values: Array, design: PairDesign, cells: Cells) -> Array:
    """From [measured t, s, sigma] to [s, t, sigma], with the duplicates of a self pair filled."""
    values = values.swapaxes(0, 1)
    if not design.is_self:
        return np.ascontiguousarray(values)
    full = np.zeros(cells.shape, values.dtype)
    full[:, cells.t >= 0] = values
    return with_duplicates(full, cells)
