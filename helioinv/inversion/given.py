"""Coupling coefficients from anywhere, checked and put on the axes that the inversion reads."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import xarray as xr

from helioinv.arrays import Real
from helioinv.errors import InputError
from helioinv.kernels.neighbours import SHARES
from helioinv.layouts import has_leakage
from helioinv.limits import MAX_S, require_at_most
from helioinv.pairs import LABELS, pairs_in, relinked, with_named_links

CELL = ("pair", "s", "t", "sigma")
_REAL = ("b_variance", "noise_ratio", "flag")
_COMPLEX = ("b", "poloidal_response", SHARES, "steady_systematic", "link_correlation")
_NEEDED = "give b and b_variance over (pair, s, t, sigma), and n, l, n2 and l2 along pair"


def checked(dataset: xr.Dataset, warn: Callable[[str], object]) -> xr.Dataset:
    """Any selection of coefficients that has passed the gate, with t and sigma symmetric.

    Cells that are added for the symmetry are NaN. Large variables are not read.
    """
    for name in ("b", "b_variance", *LABELS):
        if name not in dataset.variables:
            raise InputError(f"the coefficients lack {name!r}; {_NEEDED}")
    for name in (name for name in (*_COMPLEX, *_REAL) if name in dataset):
        if (dtype := dataset[name].dtype).kind not in ("biuf" if name in _REAL else "iufc"):
            raise InputError(f"{name} holds {dtype}; give {'real ' * (name in _REAL)}numbers")
    if "link_correlation" in dataset and not (
        "link_reversed" in dataset and "link_n" in with_named_links(dataset)
    ):
        raise InputError("link_correlation lacks the pairs that it links; keep all link_ variables")
    pairs = pairs_in(dataset)
    (first, second), count = Counter(tuple(sorted(pair)) for pair in pairs).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"the pair {first}, {second} stands {count} times, in either order, and would count as "
            "new data; keep one, since its reverse is read from b(-t, -sigma)"
        )
    crossed = any(k != k2 for k, k2 in pairs)
    if has_leakage(dataset) and "poloidal_response" not in dataset and crossed:
        warn(
            "the coefficients were measured through leakage but lack poloidal_response, so u, v, "
            "c and the errors will be off; select pairs from the whole dataset"
        )
    return _symmetric(_labelled(relinked(with_named_links(dataset)), warn))


def is_whole_grid(dataset: xr.Dataset) -> bool:
    """Whether the cells are all that a measurement has, up to some s and some sigma."""
    s, t, sigma = (dataset[name].values for name in CELL[1:])
    step = 1 / (0.0864 * dataset.attrs.get("duration_days", np.nan))
    first = dataset.attrs.get("s_min", 0)
    every_s = np.array_equal(s, np.arange(first, s[-1] + 1)) and t[-1] == s[-1]
    return bool(every_s and np.allclose(np.diff(sigma), step, rtol=1e-4, atol=0))


def _labelled(dataset: xr.Dataset, warn: Callable[[str], object]) -> xr.Dataset:
    """With whole s and t and with sigma in µHz."""
    degrees, orders, bins = (dataset.sizes[name] for name in CELL[1:])
    if absent := [name for name in CELL[1:] if name not in dataset.coords]:
        is_usual = {"s": orders == 2 * degrees - 1, "t": orders % 2, "sigma": bins % 2}
        if not all(is_usual[name] for name in absent):
            raise InputError(f"the coefficients lack the coordinate {absent[0]!r}; add its values")
        usual = {
            "s": np.arange(degrees),
            "t": np.arange(orders) - orders // 2,
            "sigma": np.arange(bins) - bins // 2.0,
        }
        dataset = dataset.assign_coords({name: usual[name] for name in absent})
        taken = (f"{name} = {usual[name][0]:g} to {usual[name][-1]:g}" for name in absent)
        warn(f"the coefficients lack coordinates, which are taken as {', '.join(taken)}")
    for name in CELL[1:]:
        values = dataset[name].values
        if values.dtype.kind not in "iuf" or not values.size or not np.isfinite(values).all():
            raise InputError(f"the coordinate {name} must hold one or more finite numbers")
        if name == "sigma":
            values = values * _in_microhertz(str(dataset[name].attrs.get("units", "uHz")))
        elif (values % 1).any() or (name == "s" and values.min() < 0):
            raise InputError(f"the coordinate {name} must hold whole numbers, with |t| <= s")
        else:
            require_at_most(int(np.abs(values).max()), MAX_S, name, "leave those cells out")
        dataset = dataset.assign_coords({name: values.astype(float if name == "sigma" else int)})
    return dataset


def _in_microhertz(units: str) -> float:
    if units == "uHz":
        return 1.0
    from astropy.units import Unit

    try:
        return float(Unit(units.replace("µ", "u").replace("μ", "u")).to("uHz"))
    except ValueError:
        raise InputError(f"sigma has the units {units!r}; give a frequency, such as uHz") from None


def _symmetric(dataset: xr.Dataset) -> xr.Dataset:
    t, sigma = dataset["t"].values, _with_exact_mirrors(dataset["sigma"].values)
    dataset = dataset.assign_coords(sigma=sigma)
    reach = np.abs(t).max()
    axes = {"t": np.arange(-reach, reach + 1), "sigma": np.union1d(sigma, -sigma) + 0.0}
    if wider := {name: axis for name, axis in axes.items() if axis.size > dataset.sizes[name]}:
        dataset = dataset.reindex(wider, fill_value={"flag": 0})
        if "flag" in dataset:
            flag = dataset["flag"]
            dataset["flag"] = flag.copy(data=np.maximum(flag.values, flag.values[::-1, ::-1]))
    return dataset


def _with_exact_mirrors(sigma: Real) -> Real:
    """Ascending frequencies, without the rounding errors that part sigma from -sigma."""
    tolerance = 1e-4 * (np.diff(sigma).min() if sigma.size > 1 else abs(sigma[0]))
    mirror = -sigma[np.searchsorted(sigma, -sigma - tolerance).clip(max=sigma.size - 1)]
    return np.where(np.abs(mirror - sigma) <= tolerance, (sigma + mirror) / 2, sigma)
