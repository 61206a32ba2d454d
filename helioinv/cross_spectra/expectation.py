"""All that the model expects of a pair's sums: their response, their noise, their static part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from helioinv.arrays import Array, Boolean, Complex, Real
from helioinv.cross_spectra.azimuthal import AzimuthalSums
from helioinv.cross_spectra.filters import PairDesign
from helioinv.cross_spectra.gaps import GapEffect, gap_effect
from helioinv.cross_spectra.noise import pair_covariance
from helioinv.cross_spectra.phase_patterns import pattern_templates
from helioinv.cross_spectra.response import field_responses, neighbour_shares
from helioinv.cross_spectra.static import kept_share, relies_on_model
from helioinv.cross_spectra.sums import FilteredPower

_LEAST_GAIN = 0.3  # an (s, t) whose response falls below this share of that at sigma = 0 is lost
_CLOSEST_NODES = 0.15  # µHz between the values of sigma at which the model is computed


@dataclass(frozen=True, eq=False)
class Expectation:
    """The model of one pair, the reference, at a few values of sigma, the ``nodes``.

    Attributes
    ----------
    design
        With the background that the wings show.
    power
        That of its filtered spectra, if it was measured.
    rescale, length
        The wings' energy over the fitted one; and the effective length of the series for the noise.
    inverse_response, variance, gains
        As from `expected_sums`.
    """

    design: PairDesign
    azimuthal: AzimuthalSums
    gaps: Sequence[GapEffect]
    power: FilteredPower | None
    rescale: float
    length: float
    nodes: Real
    inverse_response: Complex
    variance: Real
    gains: dict[int, Complex]

    @classmethod
    def of(
        cls, design: PairDesign, azimuthal: AzimuthalSums, power: FilteredPower | None
    ) -> "Expectation":
        """Without an observed ``power``, the fitted sources are taken as they are."""
        gaps = [gap_effect(design, passband) for passband in design.passbands]
        lengths, rescale = [gap.variance for gap in gaps], 1.0
        if power is not None:
            wings = power.wings
            rescale = float(np.mean(wings / np.concatenate([gap.wing_energy for gap in gaps])))
            design, lengths = _with_observed_wings(design, gaps, wings)
        sigma = design.cells.sigma
        half = int(np.ceil(sigma[-1] / max(design.scale / 2, _CLOSEST_NODES)))
        if 2 * half + 1 < sigma.size:
            sigma = sigma[-1] * np.arange(-half, half + 1) / half  # with exactly 0 in the middle
        sums = expected_sums(design, gaps, lengths, azimuthal, sigma)
        length = float(np.mean([own[0] for own in lengths]))
        return cls(design, azimuthal, gaps, power, rescale, length, sigma, *sums)

    @cached_property
    def allowed(self) -> Boolean:
        """Boolean[t, s]: what can be measured."""
        return self.variance.min(axis=1) > 0

    @cached_property
    def kept(self) -> Real:
        """Real[t, s, sigma]: `kept_share`, and NaN where nothing can be measured."""
        share = kept_share(self.design, self.azimuthal.t)
        return np.where(self.allowed[:, :, None], share, np.float32(np.nan))

    @cached_property
    def cell_variance(self) -> Real:
        """Real[t, s, sigma], in µHz⁴."""
        return self.spread(self.variance).mT / self.kept

    @cached_property
    def cell_poloidal(self) -> Complex:
        """Complex[t, s, sigma]; 1 where nothing can be measured."""
        poloidal = np.sum([gain[-1] for gain in self.gains.values()], axis=0)
        return np.where(self.allowed[:, :, None], self.spread(poloidal).mT, np.complex64(1))

    @cached_property
    def shares(self) -> Real:
        """Those of `neighbour_shares`."""
        return neighbour_shares(self.design, self.azimuthal.cells, self.gains, self.variance)

    @cached_property
    def whitening(self) -> Array:
        """Complex[t, s, s1]: from the sums at sigma = 0 to coefficients of unit variance per unit
        of time."""
        variance = np.where(self.allowed, self.at_zero(self.variance), 1) / np.float32(self.length)
        return self.at_zero(self.inverse_response) / np.sqrt(variance)[:, :, None]

    @cached_property
    def templates(self) -> Complex | None:
        """Those of `pattern_templates`, as coefficients."""
        sums = pattern_templates(self.design, self.gaps, self.azimuthal)
        return None if sums is None else self.at_zero(self.inverse_response) @ sums

    def at_zero(self, values: Array) -> Array:
        """An array over [t, node, ...] at sigma = 0."""
        return values[:, self.nodes.size // 2]

    def spread(self, values: Array) -> Array:
        """From the nodes, on the second axis, to every sigma."""
        if self.nodes.size == self.design.cells.sigma.size:
            return values
        lower, share = self._places
        share = share.reshape(-1, *[1] * (values.ndim - 2))
        return values[:, lower] + share * np.diff(values, axis=1)[:, lower]

    def solve(self, sums: Complex) -> Complex:
        """From sums to coefficients in µHz², both over [t, s, sigma]: equation (18)."""
        b = np.zeros_like(sums)
        if self.nodes.size == sums.shape[2]:
            return (self.inverse_response @ sums.mT[..., None])[..., 0].mT
        lower, share = self._places
        for node in np.unique(lower).tolist():
            cells = slice(*np.searchsorted(lower, [node, node + 1]))
            below, above = (self.inverse_response[:, node + i] @ sums[..., cells] for i in (0, 1))
            b[..., cells] = below + share[cells] * (above - below)
        return b

    @cached_property
    def _places(self) -> tuple[Array, Real]:
        """The node below each sigma, and the weight of the one above."""
        position = np.interp(self.design.cells.sigma, self.nodes, np.arange(self.nodes.size))
        lower = np.minimum(position.astype(int), self.nodes.size - 2)
        return lower, (position - lower).astype(np.float32)


def expected_sums(
    design: PairDesign,
    gaps: Sequence[GapEffect],
    lengths: Sequence[Real],
    azimuthal: AzimuthalSums,
    sigma: Real,
) -> tuple[Complex, Real, dict[int, Complex]]:
    """What the model says of a pair's sums at some values of sigma.

    Returns
    -------
    inverse_response : Complex[t, sigma, s, s1]
        Turns the sums into coefficients, in µHz².
    variance : Real[t, sigma, s]
        Of those coefficients.
    gains : Complex[1 or 2, t, sigma, s] for each difference of degree
        What they hold of each part of `field_responses`. All are zero where nothing is measured.
    """
    responses = field_responses(design, gaps, azimuthal, sigma)
    covariances = pair_covariance(design, lengths, azimuthal, sigma)
    allowed = azimuthal.cells.allowed(azimuthal.l, azimuthal.l2, azimuthal.t)
    shape = azimuthal.t.size, sigma.size, azimuthal.cells.s.size
    inverse_response = np.zeros((*shape, shape[2]), np.complex64)
    variance = np.zeros(shape, np.float32)
    gains = {d: np.zeros((len(part[0]), *shape), np.complex64) for d, part in responses.items()}
    invert = _each_alone if is_alone(azimuthal.l, azimuthal.l2, design.has_leakage) else _together
    for i, ((t, s), covariance) in enumerate(zip(azimuthal.blocks, covariances, strict=True)):
        response = np.sum([part[i][0] for part in responses.values()], axis=0)
        inverse = inverse_response[t, :, s, s] = invert(response, allowed[t, None, s])
        variance[t, :, s] = np.vecdot(inverse, inverse @ covariance).real
        for d, part in responses.items():
            gains[d][:, t, :, s] = (inverse * part[i].mT).sum(axis=-1)
    return inverse_response, variance, gains


def is_alone(l: int, l2: int, leakage: bool) -> bool:
    """Whether each s of a pair is taken alone, with the others as its ghosts.

    Half a Sun is blind to some combinations of s in these pairs, so that solving for all s together
    would be singular.
    """
    return leakage and (l2 - l) % 2 == 1


def _together(response: Complex, allowed: Boolean) -> Complex:
    padding = ~allowed[..., None] * np.eye(allowed.shape[-1], dtype=np.float32)
    return np.linalg.inv(response + padding) - padding


def _each_alone(response: Complex, allowed: Boolean) -> Complex:
    gain = np.einsum("twss->tws", response)
    middle = gain[:, gain.shape[1] // 2, None]
    steady = (gain * middle.conj()).real > _LEAST_GAIN * np.abs(middle) ** 2
    usable = allowed & steady.all(axis=1, keepdims=True)
    inverse = np.divide(1, gain, out=np.zeros_like(gain), where=usable)
    return inverse[..., None] * np.eye(gain.shape[-1], dtype=np.float32)


def _with_observed_wings(
    design: PairDesign, gaps: Sequence[GapEffect], observed: Real
) -> tuple[PairDesign, list[Real]]:
    """The design, and the effective lengths for the noise, that give the wings' observed energy.

    The wings hold the background and far leaks, which the fit knows least. Where a wing has its
    neighbour's leak cancelled, it shows the independent background far better than the fit does,
    so that is corrected first. The rest scales the variance: equation (21).
    """
    expected = [gap.wing_energy for gap in gaps]
    if relies_on_model(design):
        model, unit = np.concatenate(expected), np.concatenate([gap.wing_gain for gap in gaps])
        share = unit / model
        change = max(share @ (observed / model - 1) / (share @ share), -design.sources.white)
        expected = [gap.wing_energy + change * gap.wing_gain for gap in gaps]
        white = design.sources.white + float(change)
        design = replace(design, sources=replace(design.sources, white=white))
    parts = zip(gaps, np.split(observed, len(gaps)), expected, strict=True)
    return design, [gap.variance * np.mean(seen / model) for gap, seen, model in parts]
