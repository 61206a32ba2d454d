"""Results of several runs as one: the pairs of one period, or the spectra of several, (53)."""

import json
from collections.abc import Callable, Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import xarray as xr

from helioinv.cross_spectra.cells import Cells
from helioinv.cross_spectra.coefficients import link_dataset
from helioinv.cross_spectra.static import static_flags
from helioinv.cross_spectra.study import joined_links, link_run, measure_pairs
from helioinv.errors import InputError
from helioinv.instrument.orbit import dates
from helioinv.inversion.given import is_whole_grid
from helioinv.layouts import has_leakage
from helioinv.mixing.building import StoredPairs
from helioinv.mixing.operator import MODEL_ERROR
from helioinv.pairs import Pair, link_places, members_in, pairs_in, relinked, with_named_links
from helioinv.power.spectra import HALVES_KEEP
from helioinv.spectra.dataset import window_from

_SAME_STAR = ("model_sha256", "cowling", "tracking_nHz")
_SAME_SERIES = (*_SAME_STAR, "instrument", "start_day", "duration_days", "leakage", "orbit")
_ABSENT = {
    "poloidal_response": 1,
    "neighbour_share": 0,
    "screen_normal": 0,
    "screen_response": 0,
    "screen_nu": 3000,
    "multiplet_a": 0,
    "member_weight": 0,
}
_DIFFERENT = 0.5  # errors, rms: two measurements of a pair that differ by more had other series


def joined_pairs(
    parts: dict[str, xr.Dataset], stored_of: Callable[[xr.Dataset], StoredPairs]
) -> xr.Dataset:
    """Coefficients of one period, by their names. A pair is taken from the first that has it."""
    _require_same(parts, _SAME_SERIES, ("s", "t", "sigma"))
    (name, first), *others = parts.items()
    for other, part in others:
        windows = first["window"].values, part["window"].values
        if windows[0].size != windows[1].size or np.abs(np.subtract(*windows)).mean() > 0.01:
            raise InputError(
                f"{name} and {other} have different gaps; measure both with one window"
            )
    for (name, one), (other, two) in combinations(parts.items(), 2):
        _require_same_data(one, two, f"{name} and {other}")
        if ("member_l" in one or "member_l" in two) and _multiplets(one) & _multiplets(two):
            raise InputError(
                f"{name} and {other} share multiplets, and means along ridges cannot be parted "
                "again; divide the study by radial order, or measure without average_ridges"
            )

    every = [with_named_links(x) for x in parts.values()]
    along = {
        "pair": ["l", "n", "l2", "n2"],
        "multiplet": ["multiplet_l", "multiplet_n"],
        "link": [f"link_{end}{x}" for end in ("", "other_") for x in ("n", "l", "n2", "l2")]
        + ["link_reversed"],
    }
    result = first.drop_dims(list(along), errors="ignore")
    for dim, labels in along.items():
        if having := [x for x in every if dim in x.dims]:
            result = result.merge(_once(having, dim, labels), combine_attrs="override")
    checks = [x for part in every for x in json.loads(part.attrs.get("checks", "[]"))]
    result.attrs = _common(every) | {"checks": json.dumps(checks)}
    result.attrs["static_size"] = min(x.attrs.get("static_size", 0) for x in every)
    if "poloidal_response" in result:
        result = _with_seams(relinked(result), [set(pairs_in(x)) for x in every], stored_of(result))
    if "flag" in result and is_whole_grid(result):
        # A larger study sees more of what the static signal leaves.
        degrees, leakage = result["multiplet_l"].values.tolist(), has_leakage(result)
        flags = static_flags(Cells.of(result), window_from(result), degrees, leakage=leakage)
        flags = np.max([flags, *(x["flag"].values for x in every if "flag" in x)], axis=0)
        result["flag"] = result["flag"].copy(data=flags.astype(np.int8))
    return relinked(result)


def _multiplets(b: xr.Dataset) -> set[tuple[int, int]]:
    return {k for row in members_in(b) for pair, _ in row for k in pair}


def _require_same(parts: dict[str, xr.Dataset], attrs: Sequence[str], axes: Sequence[str]) -> None:
    (name, first), *others = parts.items()
    for other, part in others:
        for key in attrs:
            a, b = (x.attrs.get(key) for x in (first, part))
            if not (
                a == b or (isinstance(a, float) and isinstance(b, float) and abs(a - b) < 1e-6)
            ):
                remedy = "make both with the same"
                if key in ("start_day", "duration_days"):
                    remedy = "for different periods, invert each and combine their power spectra"
                raise InputError(f"{name} and {other} differ in {key} ({a} and {b}); {remedy}")
        for key in axes:
            a, b = first[key].values, part[key].values
            if a.shape != b.shape or not np.allclose(a, b):
                raise InputError(
                    f"{name} and {other} differ in their {key}; make both with the same, or select "
                    "the values that they share"
                )


def _require_same_data(one: xr.Dataset, two: xr.Dataset, names: str) -> None:
    theirs = {pair: i for i, pair in enumerate(pairs_in(two))}
    shared = [(i, theirs[pair]) for i, pair in enumerate(pairs_in(one)) if pair in theirs]
    for i, j in shared[:: max(1, len(shared) // 10)]:
        squares = np.abs(one["b"][i].values - two["b"][j].values) ** 2 / one["b_variance"][i].values
        if np.isfinite(squares).any() and np.nanmedian(squares) > _DIFFERENT**2:
            raise InputError(
                f"{names} disagree about the pair {pairs_in(one)[i]}, so they are not of the same "
                "series; leave one out"
            )


def _once(parts: list[xr.Dataset], dim: str, labels: list[str]) -> xr.Dataset:
    """The variables along one dimension, joined, with each label once and in order."""
    keys = np.vstack([np.column_stack([x[name].values for name in labels]) for x in parts])
    chosen = np.unique(keys, axis=0, return_index=True)[1]
    starts = np.cumsum([0] + [x.sizes[dim] for x in parts])
    names = {k: x for part in parts for k, x in part.variables.items() if dim in x.dims}
    joined = {}
    for name, like in names.items():
        shape = np.max([x[name].shape[1:] for x in parts if name in x], axis=0).astype(int)
        blank = _ABSENT.get(str(name), np.nan if like.dtype.kind in "fc" else 0)
        values = np.full((chosen.size, *shape), blank, like.dtype)
        for part, start, end in zip(parts, starts, starts[1:], strict=False):
            if name in part and (rows := np.flatnonzero((chosen >= start) & (chosen < end))).size:
                own = part[name].values[chosen[rows] - start]
                where: tuple[Any, ...] = rows, *map(slice, own.shape[1:])
                values[where] = own
        joined[name] = xr.Variable(like.dims, values, like.attrs)
    return xr.Dataset(joined).set_coords([x for x in names if x in parts[0].coords])


def _with_seams(b: xr.Dataset, members: list[set[Pair]], stored: StoredPairs) -> xr.Dataset:
    """Add the links between pairs that were never in one run."""
    having: dict[tuple[int, int], set[int]] = {}
    for i, pair in enumerate(stored.pairs):
        for multiplet in pair:
            having.setdefault(multiplet, set()).add(i)

    def apart(rows: Any) -> bool:
        return not any(all(stored.pairs[i] in own for i in rows) for own in members)

    if not (seams := {k: rows for k, rows in having.items() if apart(rows)}):
        return b
    pairs = {i: stored.targets(i) for i in sorted(set().union(*seams.values()))}
    rows, setting, parts = list(pairs), stored.setting, []
    for part in setting.cells.parts:
        measured = measure_pairs(list(pairs.values()), None, setting, part)
        noise = {rows[place]: x.noise[0] for (place,), x in measured}
        runs = [[l] for l in sorted({l for _, l in seams})]
        parts.append(
            [x for l in runs for x in link_run(l, pairs, noise.__getitem__, setting, part)]
        )
    known = set(map(tuple, link_places(b).T.tolist())) if "link" in b.dims else set()
    links = [
        link
        for link in joined_links(parts, setting.cells)
        if apart((link.first, link.second)) and (link.first, link.second) not in known
    ]
    if not links:
        return b
    new = with_named_links(b[["n", "l", "n2", "l2"]].assign(link_dataset(links).variables))
    old = [b] if "link" in b.dims else []
    variables = {
        name: xr.Variable.concat([x.variables[name] for x in (*old, new)], "link")
        for name in new.data_vars
        if "link" in new[name].dims
    }
    return b.drop_dims("link", errors="ignore").assign(variables)


def _common(parts: list[xr.Dataset]) -> dict[Any, Any]:
    """The attributes of the first, without those that say what one run was made from."""
    own = ("key", "choices", "inputs", "configuration")
    same = [k for k in own[2:] if len({str(x.attrs.get(k)) for x in parts}) == 1]
    return {k: x for k, x in parts[0].attrs.items() if k not in own or k in same}


def mean_spectra(parts: dict[str, xr.Dataset]) -> xr.Dataset:
    """Of different periods, by their names, weighted by their lengths."""
    _require_same(parts, (*_SAME_STAR, "method", "corrected"), ("s", "r"))
    periods: list[Any] = []
    for name, part in parts.items():
        if not {"start_day", "duration_days"} <= {*part.attrs}:
            raise InputError(f"{name}: has no period; set its start_day and duration_days")
        own = [[float(part.attrs[x]) for x in ("start_day", "duration_days")]]
        periods += [(*x, name) for x in json.loads(part.attrs.get("periods", "null")) or own]
    periods.sort()
    for (start, days, name), (later, _, other) in pairwise(periods):
        if later < start + days - 1e-3:
            raise InputError(
                f"{name} and {other} overlap in time, and would count the same data twice; for one "
                "period, combine the coefficients instead"
            )
    every, first = list(parts.values()), next(iter(parts.values()))
    if len({tuple(x["component"].values) for x in every}) > 1:
        raise InputError(f"{' and '.join(parts)} hold different fields; invert all for the same")
    if np.ptp([float(x["sigma"].max()) for x in every]) > 1 / (0.0864 * min(x[1] for x in periods)):
        raise InputError(f"{' and '.join(parts)} differ in sigma_max; measure all up to the same")
    days = np.array([x.attrs["duration_days"] for x in every])
    weights, same = days / days.sum(), len({x.sizes["sigma"] for x in every}) == 1

    def mean(key: str, power: int = 1) -> xr.Variable:
        values = [x.variables[key] * w**power for x, w in zip(every, weights, strict=True)]
        return sum(values[1:], values[0])

    found, doubt = {}, HALVES_KEEP * first.attrs.get("noise_uncertainty", 0)
    for key in map(str, first.data_vars):
        is_shared = all(key in x and x[key].shape == first[key].shape for x in every)
        by_sigma = any("sigma" in str(dim) for dim in first[key].dims)
        if key.startswith(("rossby", "inertial")) or not is_shared or (by_sigma and not same):
            continue
        stack = xr.Variable.concat([x.variables[key] for x in every], "period")
        if key.endswith("_error"):
            # An error of the scale, or of the noise, is the same in every period.
            power = xr.Variable.concat([x.variables[key[:-6]] for x in every], "period")
            scale, share = 2 * MODEL_ERROR * abs(power), xr.Variable("period", weights)
            if (noise := f"{key[:-6]}_noise") in first:
                scale = np.hypot(scale, doubt * mean(noise))
            scale = np.minimum(scale, stack)
            own = (share**2 * (stack**2 - scale**2)).sum("period", skipna=False)
            found[key] = (own + (share * scale).sum("period") ** 2) ** 0.5
        elif stack.dtype.kind in "iu":
            rule = "min" if key.endswith("resolved") else "max" if key.endswith("flag") else "sum"
            found[key] = getattr(stack, rule)("period")
        else:
            found[key] = mean(key, 2 if key == "power_covariance" else 1)
        found[key].attrs = first[key].attrs
    result = first[list(found)].assign(found)
    errors, noises = (
        np.concatenate([result[f"{x}_layer_total_power_{y}"] for x in first["component"].values])
        for y in ("error", "noise")
    )
    covariance = result["power_covariance"].values.reshape(errors.size, -1).copy()
    covariance += (1 - weights @ weights) * doubt**2 * np.outer(noises, noises)
    np.fill_diagonal(covariance, errors**2)
    result["power_covariance"].values = covariance.reshape(result["power_covariance"].shape)
    start, end = periods[0][0], periods[-1][0] + periods[-1][1]
    attrs = {k: x for k, x in _common(every).items() if not k.startswith(("carrington", "limb"))}
    result.attrs = (
        attrs | dates(start, end - start) | {"start_day": start, "duration_days": days.sum()}
    )
    return result.assign_attrs(periods=json.dumps([x[:2] for x in periods]))
