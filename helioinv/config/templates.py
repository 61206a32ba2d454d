"""The commented configurations that the package carries."""

from importlib.resources import files

from helioinv.errors import InputError

KINDS = (
    "flow_inversion",
    "sound_speed_inversion",
    "synthetic_recovery",
    "rossby_modes",
    "convective_spectra",
    "demo",
    "sun_as_a_star",
    "meridional_circulation",
    "supergranulation",
)
_FIRST = 6  # of the kinds, which keep their short names whichever are added


def template(kind: str) -> str:
    """The text of one of ``KINDS``, which may be cut short, as in "flow"."""
    wanted = kind.lower().replace("-", "_").removesuffix(".toml")
    found = [name for name in KINDS if f"_{wanted}" in f"_{name}"]
    found = [name for name in found if name in KINDS[:_FIRST]] or found[:1]
    if len(found) != 1:
        raise InputError(f"{kind!r} names no one kind of configuration; use {', '.join(KINDS)}")
    return (files("helioinv") / "templates" / f"{found[0]}.toml").read_text(encoding="utf-8")
