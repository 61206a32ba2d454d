"""What a run will take: files, disk, memory and time. No series is read and no result written."""

import math
from collections.abc import Iterator

import numpy as np

from helioinv.instrument.leakage import with_neighbours
from helioinv.pipeline.costs import Costs
from helioinv.pipeline.job import Job
from helioinv.pipeline.plan import plan_measurement
from helioinv.pipeline.simulate import experiment
from helioinv.pipeline.stages import field_grid
from helioinv.pipeline.workers import on_one_core, worker_count
from helioinv.spectra.tables import Tables, combine_tables
from helioinv.synthetic.parameters import simulation_table

_LISTED = 10  # absent files


def describe_run(job: Job) -> Iterator[str]:
    """The lines of ``helioinv run --dry-run``."""
    config = job.config
    field_grid(config, 1)  # an impossible grid is refused
    yield from _files(job)
    tables = _tables(job)
    plan, cells = plan_measurement(job, tables), config.cells
    costs, multiplets = Costs(job, plan, tables.mean), sum(map(len, plan.targets.values()))
    used = int(np.sum(2 * cells.s + 1)) * cells.sigma.size
    pairs = f"{len(plan.pairs)} pairs"
    pairs += f" in {len(costs.rows)} means" * config.measure.average_ridges
    yield f"work:   {multiplets} multiplets, {pairs}, {used:,} cells (s, t, sigma)"
    yield (
        f"disk:   {_size(costs.results)} of results and {_size(costs.pieces)} of pieces in "
        f"{job.out}; {_size(sum(costs.bands))} of bands in {job.band_folder}"
    )
    workers = worker_count(config.compute, len(plan.targets) * len(cells.parts))
    yield f"memory: about {_size(costs.memory)} a process, with {workers} worker(s)"
    measuring, later = on_one_core(lambda: (costs.measuring, costs.later))
    yield (
        f"time:   about {_span(measuring)} of CPU to measure and {_span(later)} for the later "
        "stages, shared among the workers, from a trial on this machine; waiting for the disk and "
        "simulating come on top"
    )


def _files(job: Job) -> Iterator[str]:
    config, source, degrees = job.config, job.series, job.config.modes.degrees
    samples = config.data.samples // config.data.segments * len(source.days)
    size = _size(sum(8 * (l + 1) * samples for l in degrees))
    count = f"{len(degrees) * len(source.days)} series ({size} uncompressed) as {source.pattern}"
    if config.simulate is not None:
        yield f"files:  none needed; it simulates {count}"
        return
    table = config.data.mode_table
    yield f"files:  {count}, {len(source.window_files())} window(s) and the table {table}"
    absent = [path for path in config.data.table_files.values() if not path.is_file()]
    absent += source.absent(degrees)
    for path in absent[:_LISTED]:
        yield f"        missing: {path}"
    yield (
        f"        {len(absent)} are missing; `helioinv fetch --config FILE` downloads them"
        if absent
        else "        all are here"
    )


def _tables(job: Job) -> Tables:
    """The real table or, until it is there, the smooth laws of the simulator."""
    choice, given = job.config.modes, job.config.data.table_files.values()
    if job.config.simulate is None and all(path.is_file() for path in given):
        return job.tables
    modes = job.modes(with_neighbours(choice.degrees, 6), job.messages.progress)
    if job.config.simulate is not None:
        return combine_tables([experiment(job.config, modes).table])
    return combine_tables([simulation_table(modes, choice.degrees, choice.frequency)])


def _size(size: float) -> str:
    power = int(np.clip(np.log10(max(size, 1)) // 3, 2, 4))
    return f"{size / 1000**power:.3g} {'MGT'[power - 2]}B"


def _span(seconds: float) -> str:
    if seconds < 120:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.3g} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
