"""The choice of the regularisation weight, from the kernels alone or from the data."""

from dataclasses import dataclass

import numpy as np

from helioinv.arrays import Array, Boolean, Real
from helioinv.inversion.methods import Solver, real_product

#: The weights along a trade-off curve, relative to the best-measured pattern.
TRIAL_WEIGHTS = np.logspace(-11, 1, 61)

_GREATEST_SIGNIFICANCE = 500  # in sigma: past it, a weight would be made to chase small errors
_SEEN = 0.2  # of the greatest significance: fainter test profiles are out of the modes' reach
_FALSE_ALARM = 1e-3  # the chance that noise alone makes some cell stand out
_CORNER = 1.0  # the least curvature, in natural logarithms, that counts as the corner of an L
_LEADING = 5  # patterns in which a signal is looked for


@dataclass(frozen=True)
class Design:
    """The signal that the automatic weight is made for.

    It has the peak ``amplitude``. If the data would see that at fewer sigma than ``significance``,
    it is made as much stronger as it takes, so that poor data do not flatten a strong signal.
    """

    amplitude: float
    significance: float


@dataclass(frozen=True)
class Tradeoff:
    """How the fit of an average cell changes along `TRIAL_WEIGHTS`.

    Attributes
    ----------
    misfit
        chi^2 over the number of data.
    roughness
        The penalty, in units in which the weight multiplies it.
    spent
        The share of the noise that the fit has absorbed: the effective number of parameters
        over the number of data.
    improbability
        Minus twice the logarithm of the data's likelihood, up to a constant, if the penalty is
        read as a prior and the scale of the errors is left free.
    """

    misfit: Real
    roughness: Real
    spent: Real
    improbability: Real

    def choose(self, rule: str) -> float:
        """The weight by "gcv", "lcurve" or "discrepancy".

        GCV stands in where the curve has no corner, as for pure noise, and where errors that are
        too small put a misfit of 1 out of reach.
        """
        # With about as many parameters as data, these rules divide nothing by nothing.
        usable = self.spent <= max(0.9, self.spent[-1])
        with np.errstate(divide="ignore", invalid="ignore"):
            bend = np.where(usable, np.nan_to_num(self._curvature()), 0)
            score = np.where(usable, self.misfit / (1 - self.spent) ** 2, np.inf)
        if rule == "discrepancy" and (self.misfit <= 1).any():
            return float(TRIAL_WEIGHTS[self.misfit <= 1][-1])
        if rule == "lcurve" and bend.max() > _CORNER:
            return float(TRIAL_WEIGHTS[np.argmax(bend)])
        return float(TRIAL_WEIGHTS[::-1][np.argmin(np.nan_to_num(score[::-1], nan=np.inf))])

    def likeliest(self) -> float:
        """The weight under which the data are most probable: steadier than GCV for one profile."""
        return float(TRIAL_WEIGHTS[np.argmin(self.improbability)])

    def _curvature(self) -> Real:
        dx, dy = np.gradient(np.log(self.misfit)), np.gradient(np.log(self.roughness))
        speed = np.hypot(dx, dy)
        # Where the curve has come to a stop, its bends are rounding errors.
        return np.where(
            speed > 0.02, (dx * np.gradient(dy) - dy * np.gradient(dx)) / speed**3, np.nan
        )


def pattern_power(solver: Solver, data: Array, variance: Real) -> tuple[Real, Real]:
    """What `tradeoff` needs of data and their variances over (row, cell).

    Returns
    -------
    power
        Over (pattern + 1, cell): chi^2 in each pattern, and last what no profile can fit.
    contrast
        Over (leading pattern, cell): the power over the cell's own noise in that pattern.
    """
    scaled, relative = data / solver.errors[:, None], variance / solver.errors[:, None] ** 2
    parts = real_product(solver.patterns.T, scaled)
    rest = scaled - real_product(solver.patterns, parts) - solver.free @ (solver.free.T @ scaled)
    power = np.vstack([np.abs(parts) ** 2, np.sum(np.abs(rest) ** 2, axis=0)])
    contrast = power[:-1][:_LEADING] / (solver.patterns[:, :_LEADING].T ** 2 @ relative)
    return power / relative.mean(axis=0), contrast


def tradeoff(solver: Solver, power: Real, contrast: Real, noise: Real) -> Tradeoff:
    """The curve for the cells that stand out from the noise, or for all cells if none does.

    Pooling a few cells of signal with thousands of empty ones would smooth the signal away.
    ``noise`` is the variance of each pattern, which is 1 unless the errors are correlated.
    """
    threshold = np.log(contrast.size / _FALSE_ALARM)
    strong = (contrast > threshold * noise[: len(contrast), None]).any(axis=0)
    mean = power[:, strong].mean(axis=1) if strong.any() else power.mean(axis=1)
    passed = solver.passed(TRIAL_WEIGHTS[:, None])
    count = len(solver.errors) - solver.free.shape[1]
    return Tradeoff(
        misfit=((1 - passed) ** 2 @ mean[:-1] + mean[-1]) / count,
        roughness=passed**2 * solver.cost @ mean[:-1] / count,
        spent=passed @ noise / count,
        improbability=_improbability(passed[:, solver.cost > 0], mean, solver.cost > 0, count),
    )


def _improbability(passed: Real, power: Real, penalised: Boolean, count: int) -> Real:
    left = np.maximum(1 - passed, np.finfo(float).tiny)
    total = np.maximum(left @ power[:-1][penalised] + power[-1], np.finfo(float).tiny)
    return (count - np.sum(~penalised)) * np.log(total) - np.log(left).sum(axis=1)


def design_weight(
    solver: Solver, integrals: Real, noise: Real, output: Real, tests: Real, design: Design
) -> float:
    """The weight that recovers test profiles best, counting lost signal and noise alike.

    It depends on kernels and errors only, so that the result stays linear in the data: the noise
    has no say in how it is filtered.

    Parameters
    ----------
    solver, integrals
        The problem, and its kernels times quadrature weights over (row, node).
    noise
        The covariance of the patterns.
    output
        Gives the results that matter from a profile: (result, node).
    tests
        Profiles of unit peak over (node, profile).
    design
        How strong the test profiles are taken to be.
    """
    signal = solver.patterns.T @ (integrals @ tests / solver.errors[:, None])
    significance = np.sqrt(np.sum(signal**2 / np.diag(noise)[:, None], axis=0))
    seen = significance > _SEEN * significance.max()
    limits = np.array([design.significance, _GREATEST_SIGNIFICANCE]) / np.median(significance[seen])
    amplitude = float(np.clip(design.amplitude, *limits))
    truth = output @ tests[:, seen]
    focus = np.mean(truth**2, axis=1)
    # The mean squared error is a quadratic form in the shares of the patterns that pass.
    signal, gain = signal[:, seen], output @ solver.gain(0)
    quadratic = (gain.T * focus @ gain) * (signal @ signal.T / seen.sum() + noise / amplitude**2)
    linear = np.mean((gain.T * focus @ truth) * signal, axis=1)
    passed = solver.passed(TRIAL_WEIGHTS[:, None])
    return float(
        TRIAL_WEIGHTS[np.argmin(np.sum((passed @ quadratic - 2 * linear) * passed, axis=1))]
    )
