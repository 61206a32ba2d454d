"""The inversion of coupling coefficients for w, u, v and c in every cell (s, t, sigma).

All cells of one s and one field share a linear operator, made for their typical noise. So the
averaging kernels hold exactly in every cell, and a cell costs one small matrix product. Its errors
come from its own variances and correlations. A cell that lacks some pairs gets an operator of its
own, with the same penalty. Under leakage the kernels change with t, and each t's operator is
steered so as to keep the averaging kernels for smooth profiles.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from helioinv.arrays import Boolean, Integer, Real
from helioinv.inversion import weights
from helioinv.inversion.halves import half_signs, null_of, null_operator, usable_depths
from helioinv.inversion.measurements import Block, Coefficients, Measurements
from helioinv.inversion.mesh import Mesh
from helioinv.inversion.methods import Solver, real_product
from helioinv.inversion.noise import TypicalNoise, propagate, typical_noise
from helioinv.inversion.radial import RadialProblem, radial_problem, result_radii
from helioinv.inversion.resolution import describe
from helioinv.inversion.settings import InversionSettings
from helioinv.inversion.solution import (
    SURFACE_FIELD,
    SURFACE_NU,
    Piece,
    shared_axes,
)
from helioinv.kernels.kinds import KINDS
from helioinv.kernels.neighbours import Mixture, shares_in, steering
from helioinv.kernels.surface import REFERENCE_NU, SurfaceTerms, surface_terms
from helioinv.pairs import members_in
from helioinv.progress import Progress, silent
from helioinv.spreading import Spread, here
from helioinv.star.modes import Eigenmodes


def invert_coefficients(
    coefficients: xr.Dataset,
    modes: Eigenmodes,
    settings: InversionSettings,
    weigh: Callable[[str, int, Integer, Real, Real], object] = lambda *given: None,
    *,
    progress: Progress = silent,
    spread: Spread = here,
) -> Iterator[xr.Dataset]:
    """Invert every cell, and yield the solution one s at a time.

    Parameters
    ----------
    coefficients
        ``b`` and ``b_variance`` in s^-2 and s^-4 over (pair, s, t, sigma), with their poloidal
        response and links if they were measured through leakage. They are read in parts.
    modes
        Eigenmodes that include every multiplet of the pairs.
    settings
        The fields, the method and its weight.
    weigh
        Is given each field, s, rows, operator and weights of the depths, to build the mixing.

    Yields
    ------
    xarray.Dataset
        Profiles, errors, averaging kernels and diagnostics, with a dimension s of length 1.
        What was not measured is NaN.
    """
    count = coefficients.sizes["s"]
    solved = spread(_Degrees(coefficients, modes, settings), range(count))
    for piece, operators in progress(solved, "Inverting", count):
        for arguments in operators:
            weigh(*arguments)
        yield piece


class _Degrees:
    """Inverts the s of any index, with what all of them share."""

    def __init__(
        self, coefficients: xr.Dataset, modes: Eigenmodes, settings: InversionSettings
    ) -> None:
        self.source = source = Coefficients(
            coefficients, empirical_noise=settings.noise == "empirical"
        )
        self.mesh, self.settings = Mesh(modes, settings.height), settings
        self.members, r = members_in(coefficients), result_radii(settings)
        self.axes = shared_axes(
            settings.fields, source, r, self.mesh.r, surface=settings.surface_terms > 0
        )
        self.attrs = attrs = {**coefficients.attrs, **modes.provenance, "method": settings.method}
        attrs |= {"weight_rule": str(settings.weight), "noise": settings.noise}
        if len(source.sigma) > 1:
            attrs.setdefault("duration_days", 1 / (0.0864 * np.diff(source.sigma).min()))
        for name in ("kind", "format_version", "helioinv_version"):
            attrs.pop(name, None)
        self.problems: dict[str, RadialProblem] = {}

    def __call__(self, index: int) -> tuple[xr.Dataset, list[Any]]:
        source, mesh, settings = self.source, self.mesh, self.settings
        s, operators = int(source.s[index]), []
        piece = Piece(s, source, self.axes)
        for field in piece.fields:
            kind = KINDS[field]
            rows = np.flatnonzero([kind.senses(pair, s) for pair in source.pairs])
            if not rows.size:
                continue
            data = Measurements(source, index, kind, rows)
            if (noise := typical_noise(data)) is None:
                continue
            if kind.solenoidal or field not in self.problems:
                self.problems[field] = radial_problem(mesh, kind, s, settings)
            members, shares = (
                [self.members[i] for i in rows],
                shares_in(source.dataset, kind, index),
            )
            surface = surface_terms(mesh.modes, members, s) if field == SURFACE_FIELD else None
            mix = Mixture(kind, members, s, mesh.modes, None if shares is None else shares[rows])
            found, problem = mesh.kernels(kind, mix.pairs, s), self.problems[field]
            mean = mix(np.flatnonzero(np.abs(source.t) <= s))
            kernels = {name: mean @ values for name, values in found.items()}
            terms = settings.surface_terms if surface else 0
            inversion = _FieldInversion(mesh, problem, kernels, noise, surface, terms)
            if mix.vary:
                inversion.signals = mix, (found[problem.unknown] * mesh.weights) @ problem.profiles
            signs = half_signs([source.pairs[row] for row in rows])
            operator = inversion.run(data, settings, field, piece, signs)
            operators.append((field, s, rows, operator, piece.depth_weights(problem.unknown)))
        return piece.dataset(self.attrs), operators


class _FieldInversion:
    """One field at one s, with up to ``terms`` of a ``surface`` shift fitted beside it.

    Under leakage the kernels change with t. ``signals`` then has their mixture, and the b of the
    problem's profiles in its pairs. Each t's operator is steered to keep the averaging kernels.
    """

    def __init__(
        self,
        mesh: Mesh,
        problem: RadialProblem,
        kernels: dict[str, Real],
        noise: TypicalNoise,
        surface: SurfaceTerms | None,
        terms: int,
    ) -> None:
        self.surface, self.terms = surface, terms
        self.signals: tuple[Mixture, Real] | None = None
        self.mesh, self.problem, self.kernels, self.noise = mesh, problem, kernels, noise
        self.integrals = kernels[problem.unknown] * mesh.weights
        self.broad = self.integrals @ problem.profiles
        self.solver = self._solver(noise.usual)
        self.pattern_noise = noise.covariance_of(self.solver.patterns)

    def run(
        self, data: Measurements, settings: InversionSettings, field: str, piece: Piece, signs: Real
    ) -> Real:
        """Choose the weight, solve every cell and put all results into ``piece``.

        ``signs`` tell the halves of the rows. Returns the usual operator, over (r, row).
        """
        curve = self._tradeoff(data)
        weight = settings.weight
        if weight == "auto":
            weight = self._design_weight()
        elif isinstance(weight, str):
            weight = curve.choose(weight)
        piece.set_weight(field, weight, curve)
        usual = self._operators(self.solver, self.noise.usual, weight)
        for name in self.problem.components:
            self._describe(name, usual[name], weight, piece)
        if "surface" in usual:
            piece.set_variable("surface_from_c_kernel", usual["surface"][0] @ self.kernels["c"])
        usual_nulls = self._nulls(usual, self.solver, self.noise.usual, weight, signs)
        for block in data:
            for rows, cells, t in self._parts(block):
                is_usual = rows is self.noise.usual
                solver = self.solver if is_usual else self._solver(rows)
                own = solver.equivalent(weight, self.solver)
                operators = usual if is_usual else self._operators(solver, rows, own)
                nulls = (
                    usual_nulls if is_usual else self._nulls(operators, solver, rows, own, signs)
                )
                values = block.values[:, cells]
                alike = values[rows]
                if t is not None:
                    change, fit = self._steering(rows, t)
                    operators = {name: x + x @ change @ fit for name, x in operators.items()}
                    nulls = {name: x + x @ change @ fit for name, x in nulls.items()}
                    alike = alike + change[rows] @ real_product(fit, values)
                for name, operator in operators.items():
                    variance = propagate(operator, block, cells)
                    profiles = real_product(operator, values)
                    if name in nulls:
                        piece.set_null(
                            name, block, cells, null_of(nulls[name], block, cells, variance)
                        )
                    if block.steady and cells[block.steady[0]]:
                        changes = operator @ block.steady[1].real
                        variance[:, cells[: block.steady[0]].sum()] += (changes**2).sum(axis=1)
                        if name in self.problem.components:
                            piece.set_variable(f"{name}_steady_systematic", changes)
                    one = 0 if name in ("surface", "surface_apparent") else slice(None)
                    piece.set_cells(
                        name, block, cells, profiles[one], np.sqrt(variance[one]), is_usual
                    )
                residuals = solver.residuals(own, alike)
                chi2 = np.sum(np.abs(residuals) ** 2 / block.variance[np.ix_(rows, cells)], axis=0)
                noise = np.diag(self.pattern_noise) if is_usual else 1.0
                piece.set_chi2(field, block, cells, chi2 / solver.freedom(own, noise))
        return usual[self.problem.unknown]

    def _nulls(
        self, operators: dict[str, Real], solver: Solver, rows: Boolean, weight: float, signs: Real
    ) -> dict[str, Real]:
        """For each component, the matrix for its null; NaN where the halves do not match."""
        nulls = {}
        for name in self.problem.components:
            nulls[name] = null = null_operator(operators[name], solver, rows, weight, signs)
            null[~usable_depths(operators[name], null, self.noise.errors, self.broad)] = np.nan
        return nulls

    def _parts(self, block: Block) -> Iterator[tuple[Boolean, Boolean, int | None]]:
        """The rows and cells that share an operator, and the index of their t if it matters."""
        orders = np.arange(block.t.start, block.t.stop).repeat(block.sigma.stop - block.sigma.start)
        for rows, cells in _cells_by_rows(block, self.noise.usual):
            for t in np.unique(orders[cells]).tolist() if self.signals else [None]:
                yield rows, cells if t is None else cells & (orders == t), t

    def _steering(self, rows: Boolean, t: int) -> tuple[Real, Real]:
        """What the b of each profile lacks of the mean kernels' at this t, and their fit to b."""
        assert self.signals
        count, actual = self._terms(rows), self.signals[0](t) @ self.signals[1]
        nuisance = self.surface.couplings(count)[rows] if self.surface and count else None
        fit = np.zeros(actual.T.shape)
        fit[:, rows] = steering(actual[rows], self.noise.errors[rows], nuisance)
        return self.broad - actual, fit

    def _terms(self, rows: Boolean) -> int:
        """At least one measurement is left for the profile."""
        return min(self.terms, int(rows.sum()) - 1)

    def _solver(self, rows: Boolean) -> Solver:
        count = self._terms(rows)
        nuisance = self.surface.couplings(count)[rows] if self.surface and count else None
        return Solver(self.problem.method, self.integrals[rows], self.noise.errors[rows], nuisance)

    def _operators(self, solver: Solver, rows: Boolean, weight: float) -> dict[str, Real]:
        """For each component, the matrix over (r, row); zero for the rows left out."""
        operators: dict[str, Real] = {}
        for name, component in self.problem.components.items():
            operators[name] = np.zeros((len(component.output), len(rows)))
            operators[name][:, rows] = solver.operator(weight, component.output)
        if self.surface and (count := self._terms(rows)):
            shifts = np.zeros((SURFACE_NU.size, len(rows)))
            shifts[:, rows] = self.surface.polynomials(
                SURFACE_NU, count
            ) @ solver.nuisance_operator(weight)
            operators["surface"] = shifts[SURFACE_NU == REFERENCE_NU]
            operators["surface_by_frequency"] = shifts
            weighted = np.where(rows, self.surface.unit / self.noise.errors**2, 0)
            operators["surface_apparent"] = weighted[None] / (weighted @ self.surface.unit)
        return operators

    def _tradeoff(self, data: Measurements) -> weights.Tradeoff:
        rows, parts, spoiled = self.noise.usual, [], []
        for block in data:
            cells = block.present[rows].all(axis=0)
            where = np.ix_(rows, cells)
            parts.append(
                weights.pattern_power(self.solver, block.values[where], block.variance[where])
            )
            spoiled.append(block.spoiled[cells])
        clean = ~np.concatenate(spoiled)
        clean |= not clean.any()
        power, contrast = (np.hstack(part)[:, clean] for part in zip(*parts, strict=True))
        return weights.tradeoff(self.solver, power, contrast, np.diag(self.pattern_noise))

    def _design_weight(self) -> float:
        problem = self.problem
        return weights.design_weight(
            self.solver,
            self.integrals[self.noise.usual],
            self.pattern_noise,
            problem.components[problem.unknown].output,
            problem.profiles,
            problem.design,
        )

    def _describe(self, name: str, operator: Real, weight: float, piece: Piece) -> None:
        component, kernels = self.problem.components[name], operator @ self.kernels[name]
        found = describe(self.mesh, piece.r, kernels, component.tests, component.envelope)
        gain = component.output @ self.solver.gain(weight)
        piece.set_resolution(name, kernels, found, gain @ self.pattern_noise @ gain.T)


def _cells_by_rows(block: Block, usual: Boolean) -> Iterator[tuple[Boolean, Boolean]]:
    """The measured cells of a block, grouped by the rows that they have."""
    common = (block.present == usual[:, None]).all(axis=0)
    if common.any():
        yield usual, common
    others = ~common & block.present.any(axis=0)
    if others.any():
        for rows in np.unique(block.present[:, others], axis=1).T:
            yield rows, (block.present == rows[:, None]).all(axis=0)
