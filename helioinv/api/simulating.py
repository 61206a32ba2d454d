"""From chosen flows to simulated series, in memory."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

import xarray as xr

from helioinv.api.options import Model, PathName, as_table, options, reporter, star, warn
from helioinv.arrays import Complex
from helioinv.config.sections import Config
from helioinv.inversion.solution import with_background
from helioinv.io.open_leakage import leakage_label, open_leakage
from helioinv.io.results import stamp
from helioinv.io.scratch import joined
from helioinv.mode_table import ModeTable
from helioinv.pipeline.simulate import experiment, simulated_degrees
from helioinv.spectra.series import Series, series_in_memory
from helioinv.synthetic.simulation import Simulation

Flow = Mapping[str, Any] | xr.Dataset | PathName
Flows = Flow | Iterable[Flow]


class Simulated(NamedTuple):
    """What `simulate` returns."""

    series: Series
    table: ModeTable
    truth: xr.Dataset


def simulate(
    degrees: Iterable[int] | int | str,
    flows: Flows = (),
    *,
    frequency: Any = None,
    orders: Iterable[int] | str | None = None,
    mode_table: ModeTable | PathName | None = None,
    model: Model = None,
    cowling: bool = False,
    instrument: str | None = None,
    cadence: Any = None,
    start_day: Any = None,
    segments: int | None = None,
    leakage: PathName | None = None,
    aperture: str | None = None,
    s_max: int | None = None,
    sigma_max: Any = None,
    tracking: Any = None,
    progress: bool = False,
    **keys: Any,
) -> Simulated:
    """Simulate the series of modes that are coupled by chosen flows, as ``helioinv simulate`` does.

    Parameters
    ----------
    degrees : iterable of int, int or str
        The degrees to observe.
    flows : dict, xarray.Dataset, path, or a list of them
        A dataset or a NetCDF file is what `expand` takes or returns. A dict has the keys of
        ``[[simulate.flows]]``, such as
        ``{"s": 3, "t": 2, "sigma": "0.5 uHz", "amplitude": 10}`` for a toroidal flow of 10 m/s.
    frequency, orders, model, cowling, leakage, aperture
        As for `mode_spectra`.
    mode_table : ModeTable or path, optional
        A real table to take the modes' parameters from. By default they follow smooth laws.
    instrument, cadence, start_day, segments
        As for `read_series`.
    s_max, sigma_max, tracking
        As for `measure`. They set the cells of the truth, and the frame of the flows.
    progress : bool
        Whether to draw progress bars.
    **keys
        The other keys of ``[simulate]``, such as ``seed``, ``duty_cycle`` and ``real_sun``.

    Returns
    -------
    series : Series
        For `mode_spectra`. ``series[l]`` is complex, over (m, time).
    table : ModeTable
        The parameters of the simulated modes, averaged over time.
    truth : xarray.Dataset
        The injected ``w``, ``u``, ``v`` (m/s) and ``c`` (δ ln c), over (s, t, sigma, r).

    Warns
    -----
    HelioinvWarning
        If the coupling is too strong for the linear model, or the flows lie outside the cells.
    """
    tables = {
        "modes": {"degrees": degrees, "frequency": frequency, "orders": orders},
        "data": {"instrument": instrument, "cadence": cadence, "start_day": start_day}
        | {"segments": segments, "leakage": leakage, "aperture": aperture},
        "measure": {"s_max": s_max, "sigma_max": sigma_max, "tracking": tracking},
        "simulate": keys | {"flows": as_flows(flows)},
    }
    config = options(Config, **{name: _given(table) for name, table in tables.items()})
    data, chosen, report = config.data, config.modes.degrees, reporter(progress)
    observed = None if mode_table is None else as_table(mode_table)
    matrix = open_leakage(leakage_label(data.leakage, data.aperture_name), chosen)
    modes = star(model, cowling).modes(simulated_degrees(config), report)
    plan = replace(experiment(config, modes), observed=observed)
    simulation = plan.run(matrix, progress=report)

    grid = config.measure.s_max, config.cells.sigma
    doubts = simulation.warnings + plan.off_grid(*grid)
    for doubt in doubts:
        warn(doubt)
    record = {"nonlinearity": float(simulation.nonlinearity.max()), "warnings": "\n".join(doubts)}
    truth = with_background(joined("truth", plan.truth(*grid), "s"), modes).assign_attrs(record)
    arrays, effects = _OnDemand(simulation, chosen), plan.settings.effects
    return Simulated(
        series_in_memory(
            arrays, simulation.window, data.cadence_s, data.start_day, data.instrument, effects
        ),
        simulation.stated_table(),
        stamp(truth, "truth"),
    )


def as_flows(flows: Flows) -> list[Any]:
    """One flow or several, as ``[simulate]`` lists them."""
    return [flows] if isinstance(flows, Mapping | str | PathLike) else list(flows)


def _given(table: Any) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


class _OnDemand(Mapping[int, Complex]):
    """The series of each degree, made when they are read. The last one is kept."""

    def __init__(self, simulation: Simulation, degrees: tuple[int, ...]) -> None:
        self._simulation, self._degrees = simulation, degrees
        self._last: dict[int, Complex] = {}

    def __getitem__(self, l: int) -> Complex:
        if l not in self._last:
            self._last = {l: self._simulation.series(l)}
        return self._last[l]

    def __iter__(self) -> Iterator[int]:
        return iter(self._degrees)

    def __len__(self) -> int:
        return len(self._degrees)
