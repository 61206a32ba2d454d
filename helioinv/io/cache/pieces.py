"""The finished pieces of a measurement: fits, pairs and links, one working file each."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from helioinv.cross_spectra.estimator import Measurement, PairNoise
from helioinv.cross_spectra.links import Link
from helioinv.cross_spectra.phase_patterns import PatternSums
from helioinv.io.cache.arrays import read_arrays, write_arrays
from helioinv.spectra.dataset import fit_arrays, fits_from
from helioinv.spectra.fits import LineFit


def write_fits(path: Path, fits: Sequence[LineFit]) -> None:
    """Write the fits of one degree."""
    write_arrays(path, fit_arrays(fits) | {"duration": fits[0].drift.duration})


def read_fits(path: Path) -> list[LineFit] | None:
    """The fits of one degree, or None if the piece is absent."""
    stored = read_arrays(path)
    return fits_from(stored, float(stored["duration"])) if stored else None


def write_measurement(path: Path, measurement: Measurement) -> None:
    """Write one row. Only the (s, t) that were measured take room."""
    used, noise = np.isfinite(measurement.variance).any(axis=2), measurement.noise
    response, whitening = measurement.poloidal_response, noise[0].whitening
    write_arrays(
        path,
        {
            "used": used,
            "b": measurement.b[used],
            "variance": measurement.variance[used],
            "response": np.ones(1, np.complex64) if (response == 1).all() else response[used],
            "shares": measurement.shares,
            "weights": measurement.weights,
            "screen_normal": measurement.pattern_sums.normal,
            "screen_response": measurement.pattern_sums.response,
            "figures": [measurement.noise_rescale, measurement.response_error],
            "whitened": whitening != 0,
            "whitening": whitening[whitening != 0],
            "members": [(x.scale, x.white) for x in noise],
            "filters": noise[0].filters,
        },
    )


def read_measurement(path: Path) -> Measurement | None:
    """One row without its ``noise``, or None if the piece is absent."""
    if not (stored := read_arrays(path)):
        return None
    used, unpacked = stored["used"], []
    for name, blank in (("b", np.nan * 1j), ("variance", np.nan), ("response", 1)):
        values = np.full((*used.shape, stored["b"].shape[1]), blank, stored[name].dtype)
        values[used] = stored[name]
        unpacked.append(values)
    b, variance, response = unpacked
    rescale, error = stored["figures"].tolist()
    patterns = PatternSums(stored["screen_normal"], stored["screen_response"])
    shares, weights = stored["shares"], stored["weights"]
    return Measurement(b, variance, response, shares, (), weights, rescale, error, patterns)


def read_noise(path: Path) -> list[PairNoise] | None:
    """A row's `Measurement.noise`, or None if the piece is absent."""
    if not (stored := read_arrays(path, ("whitened", "whitening", "members", "filters"))):
        return None
    whitening = np.zeros(stored["whitened"].shape, np.complex64)
    whitening[stored["whitened"]] = stored["whitening"]
    members = stored["members"].tolist()
    return [PairNoise(whitening, scale, white.real, stored["filters"]) for scale, white in members]


def write_links(path: Path, links: Sequence[Link]) -> None:
    """Write the links of a run of degrees. The values that like links share are written once."""
    kinds = {id(link.correlation): link.correlation for link in links}
    places = {kind: i for i, kind in enumerate(kinds)}
    ends = [(k.first, k.second, k.reversed, places[id(k.correlation)]) for k in links]
    write_arrays(path, {"ends": ends, "correlation": list(kinds.values())})


def read_links(path: Path) -> list[Link] | None:
    """Those links, or None if the piece is absent."""
    if not (stored := read_arrays(path)):
        return None
    kinds = list(stored["correlation"])
    return [Link(i, j, bool(reverse), kinds[k]) for i, j, reverse, k in stored["ends"].tolist()]
