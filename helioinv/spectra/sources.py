"""What gives power to the spectra near a multiplet, and the cross-spectra that follow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from helioinv.arrays import Real
from helioinv.spectra.lines import Line
from helioinv.spectra.profile import Profile
from helioinv.spectra.unmixing import OFFSETS, Unmixing, shared_content

_FAINT = 1e-6  # a leak with less of a mode's power than this is left out


@dataclass(frozen=True)
class UnlistedLine:
    """A line in the spectrum of degree ``l`` that neither the table nor the ridge accounts for.

    Its origin is unknown, so it is taken to be independent between the observed harmonics.
    """

    l: int
    profile: Profile


@dataclass(frozen=True, eq=False)
class Sources:
    """The lines and the backgrounds.

    Attributes
    ----------
    profiles
        The profile of each line, with the variance of one of its modes at the surface.
    white
        The spectral density, per µHz, of noise that is independent between observed harmonics.
    solar
        That of noise that is on the Sun, and so leaks as the modes do.
    slope
        µHz between one azimuthal order and the next.
    unlisted
        Lines of unknown origin.
    """

    profiles: Mapping[Line, Profile]
    white: float
    solar: float
    slope: float
    unlisted: tuple[UnlistedLine, ...] = ()

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        """The lines that have a profile."""
        return tuple(self.profiles)

    def covariance(
        self, first: Unmixing, second: Unmixing, shift: int, frequency: Real
    ) -> tuple[Real, Real]:
        """The cross-spectrum of row m of ``first`` and row m + ``shift`` of ``second``: (9).

        ``frequency`` is counted without the splitting of row m. The result comes as two factors,
        Real[2l+1, part] and Real[part, frequency], whose matrix product it is.
        """
        return self._factors(*shared_content(first, second, shift, self.lines), frequency)

    def mean_spectrum(self, first: Unmixing, second: Unmixing, frequency: Real) -> Real:
        """The cross-spectrum of two unmixings at equal m, averaged over m."""
        modes, white = shared_content(first, second, 0, self.lines)
        means = {l: part.mean(keepdims=True) for l, part in white.items()}
        weights, spectra = self._factors(modes.mean(axis=0, keepdims=True), means, frequency)
        return weights[0] @ spectra

    def _leak_spectra(self, frequency: Real) -> Real:
        """Real[line, offset, frequency]. Every shift in m asks for the same grid."""
        key = frequency.size, frequency[0], frequency[-1]
        if key not in self._spectra:
            lines = np.array([(p.nu, p.fwhm, p.asymmetry, p.power) for p in self.profiles.values()])
            leaks = Profile(*lines.T[:, :, None, None]).changed(shift=self.slope * OFFSETS[:, None])
            self._spectra[key] = leaks.spectrum(frequency)
        return self._spectra[key]

    @cached_property
    def _spectra(self) -> dict[tuple[object, ...], Real]:
        return {}

    def _factors(
        self, modes: Real, white: Mapping[int, Real], frequency: Real
    ) -> tuple[Real, Real]:
        each = modes.reshape(len(modes), -1)
        flat = self.white * sum(white.values()) + self.solar * each.sum(axis=1).astype(float)
        level = np.abs(flat).max() or 1.0
        seen = np.abs(each).max(axis=0) > _FAINT
        unlisted = [extra for extra in self.unlisted if extra.l in white]
        weights = [
            each.compress(seen, axis=1),
            flat / level,
            *(white[extra.l] for extra in unlisted),
        ]
        spectra = [
            self._leak_spectra(frequency).reshape(seen.size, -1)[seen],
            np.full(frequency.size, level),
            *(extra.profile.spectrum(frequency) for extra in unlisted),
        ]
        return np.column_stack(weights), np.vstack(spectra)
