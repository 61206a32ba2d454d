"""The significant cells, fitted together, and the ghosts that they cast: equation (39)."""

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d
from scipy.sparse import csr_array

from helioinv.arrays import Array, Boolean, Complex, Integer, Real
from helioinv.inversion.cells import SolvedCells, read_cells
from helioinv.inversion.solution import about
from helioinv.kernels.kinds import COMPONENTS
from helioinv.mixing.depths import as_component, depth_gain
from helioinv.mixing.operator import MODEL_ERROR, Mixing

_CLEAR = 3.0  # errors, at some depth, for a cell to be tried as a source
_FAINT = 2.25  # the same, at a sigma where several cells are twice as clear as that
_GHOST_ERROR = 2 * MODEL_ERROR  # of one ghost, for it has the error of its source too
_MOST_SOURCES = 400
_DEPTHS = 8  # at which the sources are chosen
_DISTINCT = 0.3  # of a source's own response that must be left by those chosen before it


class Ghosts:
    """What the significant cells of a solution put into every other cell."""

    def __init__(self, solution: xr.Dataset, mixing: Mixing) -> None:
        self._solution, self._mixing = solution, mixing
        size = mixing.bins.size
        least = np.full(size, _CLEAR)
        cells, bins, values, errors = self._candidates(least)
        # A structure has many cells at one sigma, and the ghosts of its faint ones add up.
        crowded = np.bincount(bins, clarity(values, errors).max(axis=-1) > 2 * _CLEAR, size) > 1
        if crowded.any():
            least[crowded] = _FAINT
            cells, bins, values, errors = self._candidates(least)
        square = _real_matrix(*(x[cells * size + bins] for x in _columns(mixing, cells, bins)))
        chosen = _choose(square, values, errors, least[bins])
        cells, bins, data = cells[chosen], bins[chosen], _parts(values[chosen])
        self._places = cells * size + bins
        self._sources = np.zeros((cells.size, solution.sizes["r"]), complex)
        self._growth = np.zeros(self._sources.shape)
        self._casts: list[tuple[csr_array, csr_array, Complex, Real]] = []
        for node, shares in mixing.nodes(solution.sizes["r"]) if cells.size else ():
            direct, mirrored = _columns(mixing.at(node), cells, bins)
            inverse = np.linalg.inv(_real_matrix(direct[self._places], mirrored[self._places]))
            real, imaginary = np.split(inverse @ data, 2)
            self._sources += (sources := real + 1j * imaginary) * shares
            self._growth += np.outer(np.add(*np.split(inverse.diagonal(), 2)) / 2, shares)
            self._casts.append((direct, mirrored, sources, shares))

    def in_cells(self, name: str, s: int, cells: SolvedCells) -> tuple[Complex, Real]:
        """Over (t, sigma, r): the ghosts in these cells, and the errors once they are out."""
        mixing, part = self._mixing, COMPONENTS[name]
        fields = [kind.name for kind in mixing.kinds]
        ghost, growth = np.zeros(cells.value.shape, complex), np.ones(cells.error.shape)
        if not self._casts or part.field not in fields:
            return ghost, cells.error
        field, size = fields.index(part.field), mixing.bins.size
        places = (mixing.cells.rows(field, s)[cells.t, None] * size + np.arange(size)).ravel()
        flat = ghost.reshape(places.size, -1)
        for direct, mirrored, sources, shares in self._casts:
            own = sources[:, shares > 0] * shares[shares > 0]
            flat[:, shares > 0] += direct[places] @ own + mirrored[places] @ own.conj()
        _, here, source = np.intersect1d(places, self._places, return_indices=True)
        flat[here] -= self._sources[source]
        growth.reshape(flat.shape)[here] = np.maximum(self._growth[source], 1)
        if cells.t[0] == 0:  # whose negative frequencies mirror the positive ones
            ghost[0, : size // 2] = ghost[0, : size // 2 : -1].conj()
            ghost[0, size // 2] = 0
        ghost = as_component(ghost, self._solution, name, s)
        ghost *= cells.used[..., None]
        return ghost, np.hypot(cells.error * np.sqrt(growth), _GHOST_ERROR * np.abs(ghost))

    def _candidates(self, least: Real) -> tuple[Integer, Integer, Complex, Real]:
        """The clearest cells, their places along sigma, and their values and errors over r."""
        mixing, blank = self._mixing, np.zeros((0, self._solution.sizes["r"]))
        found: list[tuple[Array, ...]] = [(np.zeros(0, int), np.zeros(0, int), blank, blank)]
        for name, s, rows in mixing.degrees():
            gain = depth_gain(self._solution, name, s)
            for cells in read_cells(self._solution, name, s, keep_flagged=True):
                clear = clarity(cells.value, cells.error).max(axis=-1) > least
                t, bins = own = np.nonzero(clear & cells.independent & ~cells.real)
                found.append(
                    (rows[cells.t[t]], bins, cells.value[own] / gain, cells.error[own] / gain)
                )
        places, bins, values, errors = map(np.concatenate, zip(*found, strict=True))
        best = np.argsort(-clarity(values, errors).max(axis=-1), kind="stable")[:_MOST_SOURCES]
        return places[best], bins[best], values[best], errors[best]


def clarity(value: Array | float, error: Real) -> Real:
    """The modulus over the error; zero where there is no error."""
    return np.divide(np.abs(value), error, out=np.zeros(error.shape), where=error > 0)


def is_ghost(value: Complex, ghost: Complex, error: Real) -> Boolean:
    """Whether other cells explain most of a cell, and what is left may be nothing.

    That is judged at the depth where the cell is clearest.
    """
    depth = clarity(value, error).argmax(axis=-1)[..., None]
    seen, cast, rest = (
        np.take_along_axis(clarity(x, error), depth, -1)[..., 0]
        for x in (value, ghost, value - ghost)
    )
    return (cast > 1) & (rest < np.minimum(cast, seen)) & (rest < 2 + 3 * _GHOST_ERROR * cast)


def ghost_dataset(solution: xr.Dataset, mixing: Mixing | None = None) -> xr.Dataset:
    """``ghost`` and ``ghost_flag`` over (s, t, sigma). A cell's clearest field decides its flag."""
    if (mixing := mixing or Mixing.of(solution)) is None:
        return xr.Dataset()
    ghosts, dims = Ghosts(solution, mixing), ("s", "t", "sigma")
    size, flag, best, sound = np.zeros((4, *(solution.sizes[dim] for dim in dims)), np.float32)
    middle, place = solution.sizes["t"] // 2, solution.indexes["s"].get_loc
    for name, s, _ in mixing.degrees():
        for cells in read_cells(solution, name, s, keep_flagged=True):
            ghost, own = ghosts.in_cells(name, s, cells)[0], (place(s), middle + cells.t)
            clearest = clarity(cells.value, cells.error).max(axis=-1)
            size[own] = np.maximum(size[own], clarity(ghost, cells.error).max(axis=-1))
            flag[own] = np.where(
                clearest > best[own], is_ghost(cells.value, ghost, cells.error), flag[own]
            )
            best[own] = np.maximum(best[own], clearest)
            if name == "c":
                sound[own] = clearest
    for values in (size, flag, best, sound):
        values[:, :middle] = values[:, :middle:-1, ::-1]
    if "surface_apparent" in solution and mixing.reach:
        sound = np.maximum(sound, _clarity_of(solution, "surface"))
        flag[(sound >= best) & _cast_by_hidden_source(solution, mixing, sound)] = 1
    return xr.Dataset(
        {
            "ghost": (dims, size, about("ghost of the significant cells, over the error", "1")),
            "ghost_flag": (
                dims,
                flag.astype(np.int8),
                about("1 where it is most of the cell", "1"),
            ),
        }
    )


def _cast_by_hidden_source(solution: xr.Dataset, mixing: Mixing, sound: Real) -> Boolean:
    """Over (s, t, sigma): the clear cells of c or of the surface shift that may be such ghosts.

    Either could explain a shallow structure, so it may be significant in neither, while its ghosts
    are in both. It does show in the apparent shift, and no ghost is clearer than its source there.
    """
    apparent = _clarity_of(solution, "surface_apparent")
    apparent[:, solution.sizes["t"] // 2, mixing.bins.size // 2] = 0  # whose ghosts are static
    by_order, sources = maximum_filter1d(apparent.max(axis=0), 3), np.zeros(apparent.shape[1:])
    for t, row in enumerate(sources):
        for other in range(max(0, t - mixing.reach), min(len(sources), t + mixing.reach + 1)):
            bins = mixing.bins + np.rint((t - other) * mixing.step)
            seen = np.interp(bins, mixing.bins, by_order[other], 0, 0) * (other != t)
            np.maximum(row, seen, out=row)
    return (sound > _CLEAR) & (sources > sound) & (sources > apparent)


def _clarity_of(solution: xr.Dataset, name: str) -> Real:
    return clarity(*(np.nan_to_num(solution[x].values) for x in (name, f"{name}_error")))


def _columns(mixing: Mixing, cells: Integer, bins: Integer) -> tuple[csr_array, csr_array]:
    """`Mixing.columns`, in which a source of t = 0 has its mirror image at -sigma too."""
    direct, mirrored = mixing.columns(cells, bins)
    zonal = mixing.cells.t[cells] == 0
    if zonal.any():
        mirrored = mirrored + mixing.columns(cells, mixing.bins.size - 1 - bins)[0] * zonal
    return direct, csr_array(mirrored)


def _real_matrix(direct: csr_array, mirrored: csr_array) -> Real:
    """The same map on the real, then the imaginary parts."""
    return _parts(np.hstack([(direct + mirrored).toarray(), 1j * (direct - mirrored).toarray()]))


def _parts(values: Complex) -> Real:
    return np.concatenate([values.real, values.imag]).astype(float)


def _choose(matrix: Real, values: Complex, errors: Real, least: Real) -> Boolean:
    """The sources: one by one, the cell whose pattern of ghosts explains most of what is left.

    That need not be the clearest cell, for a noisy cell may have a ghost in a quiet one.
    """
    count, some = len(values), slice(None, None, -max(1, values.shape[1] // _DEPTHS))
    rest, weights = _parts(values[:, some]), np.tile(clarity(1.0, errors[:, some]) ** 2, (2, 1))
    free, chosen = np.ones(count, bool), np.zeros(count, bool)

    def both(parts: Real) -> Real:
        return parts[:count] + parts[count:]

    while True:
        free &= both(matrix.diagonal()) > 2 * _DISTINCT
        if not (tried := free & (both(rest**2 * weights).max(axis=1) > least**2)).any():
            return chosen
        fitted = both((matrix.T @ (rest * weights)) ** 2) / (both(matrix.T**2 @ weights) + 1e-300)
        best = int(np.argmax(np.where(tried, fitted.max(axis=1), -1)))
        own, free[best], chosen[best] = [best, best + count], False, True
        cast = matrix[:, own] @ np.linalg.inv(matrix[np.ix_(own, own)])
        rest, matrix = rest - cast @ rest[own], matrix - cast @ matrix[own]
