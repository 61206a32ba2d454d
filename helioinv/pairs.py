"""Pairs of multiplets, which are known by their (n, l, n2, l2) and never by their position."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from helioinv.arrays import Integer
from helioinv.errors import InputError

Pair = tuple[tuple[int, int], tuple[int, int]]

Members = list[
    tuple[Pair, float]
]  # the pairs whose mean a row of coefficients is, and their weights

LABELS = {
    "n": "radial order of the first multiplet",
    "l": "degree of the first multiplet",
    "n2": "radial order of the second multiplet",
    "l2": "degree of the second multiplet",
}
#: For each end of a link, the variable that has its position, and the prefix of its labels.
_ENDS = {"link_first": "link_", "link_second": "link_other_"}


def pairs_in(dataset: xr.Dataset) -> list[Pair]:
    """The pairs of a dataset, in their order."""
    for name in LABELS:
        if name not in dataset.variables:
            raise InputError(f"the pairs lack {name!r}; give n, l, n2 and l2 along pair")
        values = dataset[name].values
        if dataset[name].dims != ("pair",):
            raise InputError(f"{name} lies over {dataset[name].dims}; give one value for each pair")
        if values.dtype.kind not in "iuf" or not ((values >= 0) & (values == values.round())).all():
            raise InputError(f"{name} must hold whole numbers that are not negative")
    if not dataset.sizes["pair"]:
        raise InputError("there is no pair of multiplets; widen the selection")
    return [((n, l), (n2, l2)) for n, l, n2, l2 in _labels(dataset, "").tolist()]


def members_in(dataset: xr.Dataset) -> list[Members]:
    """Those of each row. Without a mean along the ridge, it is its own pair alone."""
    rows: list[Members] = [[(pair, 1.0)] for pair in pairs_in(dataset)]
    if not {"member_l", "member_weight"} & {*dataset.variables}:
        return rows
    if not {"member_l", "member_weight"} <= {*dataset.variables}:
        raise InputError("these are means along ridges; keep both member_l and member_weight")
    degrees, weights = (
        np.nan_to_num(dataset[name].transpose("pair", "member").values).tolist()
        for name in ("member_l", "member_weight")
    )
    for row, own, factors in zip(rows, degrees, weights, strict=True):
        (n, l), (n2, l2) = row[0][0]
        members = ((int(x), factor) for x, factor in zip(own, factors, strict=True) if factor)
        row[:] = [(((n, x), (n2, x + l2 - l)), factor) for x, factor in members] or row
    return rows


def as_matrix(rows: Sequence[Members]) -> tuple[list[Pair], csr_array]:
    """The pairs of all rows, and their weights over (row, pair)."""
    pairs, weights = zip(*(member for row in rows for member in row), strict=True)
    starts = np.cumsum([0, *map(len, rows)])
    return list(pairs), csr_array((weights, np.arange(len(pairs)), starts))


def degrees_in(dataset: xr.Dataset) -> list[int]:
    """Of all the multiplets that enter its rows."""
    return sorted({l for row in members_in(dataset) for pair, _ in row for _, l in pair})


def with_named_links(dataset: xr.Dataset) -> xr.Dataset:
    """Give links that have only the positions of their pairs the labels of those pairs too."""
    if "link_n" in dataset.variables or not {*_ENDS, *LABELS} <= set(dataset.variables):
        return dataset
    labels = np.vstack([_labels(dataset, ""), np.full(4, -1)]).astype(np.int32)
    named = {}
    for end, prefix in _ENDS.items():
        place = dataset[end].values.astype(int)
        place[(place < 0) | (place >= len(labels))] = -1  # names no pair
        for (name, title), values in zip(LABELS.items(), labels[place].T, strict=True):
            about = f"{title} of the {end.removeprefix('link_')} pair"
            named[prefix + name] = "link", values, {"units": "1", "long_name": about}
    return dataset.assign(named)


def link_places(dataset: xr.Dataset) -> Integer:
    """(2, link): where the two pairs of each link stand now; -1 if they were left out."""
    dataset = with_named_links(dataset)
    place = {tuple(key): i for i, key in enumerate(_labels(dataset, "").tolist())}
    ends = [_labels(dataset, prefix).tolist() for prefix in _ENDS.values()]
    return np.array([[place.get(tuple(key), -1) for key in end] for end in ends], np.int32)


def relinked(dataset: xr.Dataset) -> xr.Dataset:
    """A selection of pairs with only the links among them, and their present positions."""
    if not {"link_n", *LABELS} <= set(dataset.variables):
        return dataset
    places = link_places(dataset)
    for end, place in zip(_ENDS, places, strict=True):
        if end in dataset:
            dataset = dataset.assign({end: dataset[end].copy(data=place)})
    kept = (places >= 0).all(axis=0)
    if not kept.any():
        return dataset.drop_dims("link")
    return dataset if kept.all() else dataset.isel(link=kept)


def _labels(dataset: xr.Dataset, prefix: str) -> Integer:
    return np.column_stack([dataset[prefix + name].values for name in LABELS]).astype(int)
