"""The report's maps: the best one, and sliders that move the synoptic maps through depth and time.

All maps of one panel are tiles of one picture, of which a frame shows the one that is chosen.
"""

import io
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.image import imsave

from helioinv.analysis.maps import Picture, like
from helioinv.analysis.patches import large_scales
from helioinv.arrays import Real
from helioinv.instrument.orbit import Frame
from helioinv.kernels.kinds import KINDS
from helioinv.plotting import maps
from helioinv.plotting.axes import SIGNED, symmetric_limit
from helioinv.plotting.findings import number
from helioinv.plotting.page import Html, figure, gallery, image, slider, tag
from helioinv.reconstruction.grid import FieldGrid
from helioinv.reconstruction.synoptic import SCALARS, rotations_of, synoptic

FILTERED = (
    "Each cell is weighted by its measured signal, and ghosts are taken out. A localised structure "
    "comes back too weak, by more than the error: read it from the synoptic maps."
)
_CAPTIONS = {
    "synoptic": "Synoptic map: each longitude as it crossed the disc. It lacks the steady "
    "axisymmetric part, so a lone patch lies on a faint band of the opposite sign. Hatched "
    "latitudes are poorly measured, and grey longitudes were not observed.",
    "filtered": f"Filtered snapshot. {FILTERED}",
    "significant": "Snapshot of the significant cells alone.",
    "all": "Snapshot of all cells, noise included.",
}
_DEPTHS, _ROTATIONS = 12, 12
_COLOURS = colormaps[SIGNED].resampled(63).with_extremes(bad=maps.UNSEEN)


def opening(picture: Picture | None) -> Iterator[Html]:
    """The map of the field in which something was found, and the truth on the same scale."""
    if picture is None:
        return
    draw, caption = partial(maps.plot_map, variable=picture.variable), _CAPTIONS[picture.kind]
    if picture.truth is None or not picture.truth[picture.variable].fillna(0).any():
        yield tag("div", figure(partial(draw, picture.maps), caption, size=(8, 4)), kind="first")
        return
    both = {caption: picture.maps, "What was injected, mapped in the same way.": picture.truth}
    held = maps.held_latitudes(picture.maps.isel(r=0), picture.variable)
    limit = symmetric_limit(*(x[picture.variable].values[..., held, :] for x in both.values()))
    yield gallery(
        figure(partial(draw, x, limit=limit), text, size=(6, 3.2)) for text, x in both.items()
    )


def viewer(solution: xr.Dataset, picture: Picture, truth: xr.Dataset | None) -> Iterator[Html]:
    """The synoptic maps of every field, that of the ``picture`` first."""
    r, frame = solution["r"].values, Frame.of(solution.attrs)
    assert frame
    numbers, shown = rotations_of(frame, False, True), float(picture.maps["r"][0])
    numbers = numbers[:: -(-len(numbers) // _ROTATIONS)]
    radii = np.union1d(r[:: -max(1, r.size // _DEPTHS)], shown)
    grid = FieldGrid(radii, np.arange(-88.5, 90, 3), np.arange(1.5, 360, 3), np.zeros(1))
    smoothing = max(picture.maps.attrs.get("smoothing_degrees", 120 / solution["s"].max()), 6)
    chosen = {"rotations": numbers, "smoothing": float(smoothing)}
    found = synoptic(large_scales(solution), grid, **chosen)
    injected = (
        {} if truth is None else synoptic(large_scales(like(truth, solution)), grid, **chosen)
    )
    first = [SCALARS[KINDS[picture.field].components[-1].name]]
    if picture.variable == "apparent_shift":
        first.insert(0, picture.variable)
    keys = [key for key in dict.fromkeys([*first, *SCALARS.values()]) if key in found]
    if not keys:
        return
    depth = int(np.abs(radii - shown).argmin())
    resolved = maps.resolved_parts(found, first[-1] if first[-1] in keys else keys[0]).any(axis=0)
    depths = [
        f"Depth: r = {radius:.3f} R☉{'' if good else ' (unresolved)'}"
        for radius, good in zip(radii, np.asarray(resolved), strict=True)
    ]
    times = [f"Time: {maps.when(found.isel(rotation=i))}" for i in range(len(numbers))]
    time = int(
        np.abs(np.array(numbers) - picture.maps.get("rotation", np.mean(numbers)).item()).argmin()
    )
    controls = tag(
        "div", slider("depth", depths, depth), slider("time", times, time), kind="controls"
    )
    rows = []
    for key in keys:
        title, units = (found[key].attrs[x] for x in ("long_name", "units"))
        value, error = (found[x].broadcast_like(found["r"]) for x in (key, f"{key}_error"))
        both = {title.capitalize(): value}
        if key in injected and injected[key].fillna(0).any():
            both["The same, as injected"] = injected[key]
        middle = {"r": depth, "latitude": slice(10, -10)}
        limit = symmetric_limit(*(x.isel(middle).values for x in both.values()))
        panels = [_panel(x, limit, text, units) for text, x in both.items()]
        panels.append(_panel(value / error, 6, f"{title.capitalize()}, over its error", "1"))
        rows.append(tag("div", *panels, kind="panels"))
    yield tag("h2", "Through depth and time")
    yield tag(
        "p", f"Synoptic maps, smoothed by {smoothing:.2g}°. Grey longitudes were not observed."
    )
    yield tag("div", controls, *rows, kind="viewer", style=f"--depth: {depth}; --time: {time}")


def _panel(shown: xr.DataArray, limit: float, caption: str, units: str) -> Html:
    values: Real = shown.transpose("r", "latitude", "rotation", "longitude").values[:, ::-1]
    rows, height, columns, width = values.shape
    # A margin keeps the browser from blending a tile with its neighbours.
    tiles = np.pad(values, ((0, 0), (1, 1), (0, 0), (1, 1)), mode="edge")
    picture = io.BytesIO()
    imsave(
        picture,
        tiles.reshape(rows * (height + 2), -1),
        vmin=-limit,
        vmax=limit,
        cmap=_COLOURS,
        format="png",
    )
    style = (
        f"width: {100 * columns * (width + 2) / width:.4f}%; "
        f"height: {100 * rows * (height + 2) / height:.4f}%; "
        f"left: calc((var(--time) * {width + 2} + 1) * -100% / {width}); "
        f"top: calc((var(--depth) * {height + 2} + 1) * -100% / {height})"
    )
    stops = ", ".join(to_hex(tuple(colour)) for colour in _COLOURS(np.linspace(0, 1, 11)))
    end = number(limit) + ("" if units == "1" else f" {units}")
    return tag(
        "figure",
        tag("figcaption", caption),
        tag(
            "div",
            tag("div", *(tag("span", f"{x}°") for x in (60, 0, "−60")), kind="latitudes"),
            tag("div", image(picture.getvalue(), caption, style), kind="frame"),
            tag("div", *(tag("span", f"{x}°") for x in range(0, 361, 90)), kind="ends"),
            tag("div", "Carrington longitude", kind="axis"),
            kind="chart",
        ),
        tag("div", kind="scale", style=f"background: linear-gradient(to right, {stops})"),
        tag("div", *(tag("span", text) for text in (f"−{end}", "0", end)), kind="ends"),
    )
