"""Flows and sound speed inside the Sun from the coupling of its normal modes.

The names in ``__all__``, and those in ``helioinv.plotting.__all__``, are the public interface.
All other modules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from helioinv.errors import HelioinvError

if TYPE_CHECKING:
    from helioinv.api import coupling_kernels, coupling_matrix, eigenmodes, recover, rotation, run
    from helioinv.cross_spectra.model import cross_spectral_model
    from helioinv.io.results import load

__version__ = "0.1.0"
__all__ = [
    "HelioinvError",
    "coupling_kernels",
    "coupling_matrix",
    "cross_spectral_model",
    "eigenmodes",
    "load",
    "recover",
    "rotation",
    "run",
]

_HOMES = {"cross_spectral_model": "cross_spectra.model", "load": "io.results"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'helioinv' has no attribute {name!r}")
    return getattr(import_module(f"helioinv.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
