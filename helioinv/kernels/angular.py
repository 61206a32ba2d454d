"""The part of a coupling that depends on the degrees and orders alone."""

from functools import lru_cache

from helioinv.errors import InputError
from helioinv.harmonics import b_coefficient, gamma


@lru_cache(maxsize=65536)
def even_factor(l: int, l2: int, s: int) -> float:
    """gamma_l2 gamma_s gamma_l B^(0)+: a factor of every kernel for u, v and c."""
    return gamma(l2) * gamma(s) * gamma(l) * b_coefficient(0, +1, l2, s, l)


@lru_cache(maxsize=65536)
def odd_factor(l: int, l2: int, s: int) -> float:
    """gamma_l2 gamma_s gamma_l B^(1)-: a factor of the kernel for w."""
    return gamma(l2) * gamma(s) * gamma(l) * b_coefficient(1, -1, l2, s, l)


def angular_factor(field: str, l: int, l2: int, s: int) -> float:
    """How the coefficient b of a field varies with the degrees along one ridge.

    With the radial shape of the modes held fixed, b(l1, l2) / b(l3, l4) is the ratio of these
    factors. The factor is zero where the pair does not sense the field at degree ``s``.
    """
    if field == "toroidal":
        return -odd_factor(l, l2, s)
    if field == "sound_speed":
        return -even_factor(l, l2, s)
    if field == "poloidal":
        return even_factor(l, l2, s) * (l * (l + 1) - l2 * (l2 + 1)) / 2
    raise InputError(f"the field {field!r} is unknown; use toroidal, poloidal or sound_speed")
