"""Write the `coefficients.nc` of a study whose series would not fit on the disk.

    python workflows/benchmarks/modelled.py CONFIG OUT

Every pair has the variances and the links of its model, and b is independent noise of that
variance. So the file has the size of a real one, and `helioinv run CONFIG --out OUT` goes on from
it at the real cost. Its numbers mean nothing.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from helioinv.config.reader import read_config
from helioinv.config.simulation import SimulateSection
from helioinv.cross_spectra.coefficients import assemble
from helioinv.cross_spectra.estimator import Measurement, PairNoise
from helioinv.cross_spectra.ridges import Row, middle
from helioinv.cross_spectra.study import link_run, link_runs, measure_pairs
from helioinv.io.cache.pieces import read_measurement, write_measurement
from helioinv.io.results import result_writer
from helioinv.pipeline.job import Job
from helioinv.pipeline.measure import measurement_choices
from helioinv.pipeline.nominal import nominal_attributes, nominal_study
from helioinv.pipeline.simulate import experiment, simulated_degrees
from helioinv.pipeline.tasks import required


def main(path: Path, out: Path) -> None:
    """The cells must be of one part, which they are up to s = 34."""
    config, rng = read_config(path), np.random.default_rng(0)
    data = config.data.model_copy(update=dict.fromkeys(["series", "window", "mode_table"]))
    sun = {"data": data, "simulate": SimulateSection.model_validate({"duty_cycle": 0.97})}
    job = Job(config.model_copy(update=sun), out)
    table = experiment(job.config, job.modes(simulated_degrees(job.config))).table
    pairs, setting = nominal_study(job, table)
    setting = replace(setting, average=config.measure.average_ridges)
    (cells,) = setting.cells.parts
    noise: dict[int, PairNoise] = {}
    pieces: dict[Row, Path] = {}
    for row, found in measure_pairs(pairs, None, setting, cells):
        noise |= zip(row, found.noise, strict=True)
        draw = rng.standard_normal((*found.b.shape, 2), np.float32).view(np.complex64)[..., 0]
        pieces[row] = job.work / "pieces" / f"{row[0]}.npz"
        write_measurement(pieces[row], replace(found, b=draw * np.sqrt(found.variance / 2)))
    links = [
        link
        for run, own in link_runs(pairs, setting)
        for link in link_run(run, {i: pairs[i] for i in own}, noise.__getitem__, setting, cells)
    ]

    def read(row: Row) -> list[Measurement]:
        return [required(read_measurement(pieces[row]), pieces[row])]

    attrs = nominal_attributes(job) | {"choices": measurement_choices(Job(config, out))}
    with result_writer(out / "coefficients.nc", "coefficients") as result:
        assemble(result, pairs, sorted(pieces, key=middle), read, [links], setting)
        result.add(xr.Dataset(attrs=attrs))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
