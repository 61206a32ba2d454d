"""Observing windows like those of an instrument in orbit."""

import numpy as np

from helioinv.arrays import Boolean
from helioinv.errors import InputError

_DAY = 86400.0
_SEASON_DAYS, _SEASON_INTERVAL_DAYS, _LONGEST_ECLIPSE = 24, 183, 72 * 60.0
_ECLIPSE_SHARE, _LONG_SHARE = 0.25, 0.4  # at most, of all the time lost
_SHORT_GAP = 600.0  # median, in seconds


def observing_window(samples: int, cadence: float, *, duty_cycle: float, seed: int) -> Boolean:
    """True for the samples that hold data: the fraction ``duty_cycle``, to the nearest sample.

    Time is lost to a daily eclipse during two seasons a year (the first falls within the series),
    to interruptions of one to two days where the duty cycle allows, and to many short gaps.
    """
    if not 0 < duty_cycle <= 1:
        raise InputError(f"a duty cycle of {duty_cycle} is impossible; give one above 0, up to 1")
    random = np.random.default_rng([seed, 0x6A95])
    window = np.ones(samples, bool)
    lost = round((1 - duty_cycle) * samples)
    days = samples * cadence / _DAY

    day = np.arange(int(days))
    first = random.integers(max(1, min(int(days), _SEASON_INTERVAL_DAYS) - _SEASON_DAYS))
    season = 2 * ((day - first) % _SEASON_INTERVAL_DAYS + 0.5) / _SEASON_DAYS - 1
    lengths = _LONGEST_ECLIPSE / cadence * np.sqrt(np.maximum(1 - season**2, 0))
    lengths *= min(1, _ECLIPSE_SHARE * lost / max(lengths.sum(), 1))
    starts = (day + random.uniform(0.1, 0.9)) * _DAY / cadence - lengths / 2
    for start, length in zip(starts.astype(int), lengths.astype(int), strict=True):
        window[start : start + length] = False

    budget = _LONG_SHARE * lost
    while budget >= max(1, _DAY / cadence):
        length = int(np.ceil(min(budget, random.uniform(1, 2) * _DAY / cadence)))
        start = random.integers(samples - length + 1)
        window[start : start + length] = False
        budget -= length

    remaining = lost - np.count_nonzero(~window)
    while remaining > 0:
        length = int(np.ceil(_SHORT_GAP / cadence * random.lognormal(0, 0.8)))
        gap = window[random.integers(samples) :][: min(length, remaining)]
        remaining -= np.count_nonzero(gap)
        gap[:] = False
    return window
