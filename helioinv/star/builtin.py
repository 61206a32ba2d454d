"""The solar model that comes with the package. ``workflows/build_solar_model.py`` makes it."""

import hashlib
import io
from functools import cache
from importlib.resources import files

import numpy as np

from helioinv.star.model import StellarModel

FILE_NAME = "solar_model.npz"


@cache
def builtin_model() -> StellarModel:
    """A Saha-ionised envelope on a simple interior, calibrated on HMI's frequencies."""
    content = files("helioinv.star").joinpath(FILE_NAME).read_bytes()
    with np.load(io.BytesIO(content)) as stored:
        return StellarModel(
            name="built-in",
            sha256=hashlib.sha256(content).hexdigest(),
            radius=float(stored["radius"]),
            gravitational_constant=float(stored["gravitational_constant"]),
            **{name: stored[name] for name in ("r", "rho", "pressure", "gamma1", "g")},
        )
