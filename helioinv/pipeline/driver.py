"""The one driver: it brings each result up to date, in order, and does nothing else."""

import gc
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from helioinv.config.sections import Config
from helioinv.errors import ConfigError, InputError, OutputError
from helioinv.io.files import atomic_path
from helioinv.io.results import load
from helioinv.mixing.passes import obstacle
from helioinv.pipeline import stages
from helioinv.pipeline.job import Job, Messages
from helioinv.pipeline.keys import file_identity, result_key, stored_key
from helioinv.pipeline.measure import measure, measurement_choices, measurement_key
from helioinv.pipeline.simulate import simulate, simulated_degrees, simulated_files
from helioinv.pipeline.workers import Runner

STAGES = ("simulate", "measure", "invert", "reconstruct", "report")

Stage = Callable[[Job, Path, str], None]


def run_job(job: Job, until: str = "report") -> None:
    """Do what is missing or outdated of every stage up to ``until``."""
    if until not in STAGES:
        raise InputError(f"there is no stage {until!r}; use one of {', '.join(STAGES)}")
    config, wanted = job.config, STAGES[: STAGES.index(until) + 1]
    if until == "simulate" and config.simulate is None:
        raise ConfigError("the configuration has nothing to simulate; add a [simulate] section")
    if "reconstruct" in wanted:
        stages.field_grid(config, 1)  # an impossible grid is refused before any long work
    _prepare(job)

    if config.simulate is not None:
        _simulate(job)
    if "measure" in wanted:
        _measure(job, may_keep=until != "measure")
    if "invert" in wanted:
        _make(job, _product(job, "solution.nc", stages.invert, ["coefficients.nc"], config.invert))
    if "reconstruct" in wanted:
        _reconstruct(job)
    if "report" in wanted:
        sources = ["solution.nc", "fields.nc", "spectra.nc", "calibration.nc"]
        sources = [name for name in sources if (job.out / name).exists()]
        _make(job, _product(job, "report.html", stages.report, sources))


def _prepare(job: Job) -> None:
    """Read the small inputs, so that a bad one is named first, and clear what a kill left."""
    if job.out.exists() and not job.out.is_dir():
        raise OutputError(f"{job.out}: is a file; give a folder for the results")
    _ = job.model_identity, job.leakage
    for folder in (job.out, job.out / "series", job.out / "vtk", *job.work.glob("*/")):
        for leftover in folder.glob(".*.partial"):
            with suppress(OSError):
                leftover.unlink()


def _simulate(job: Job) -> None:
    config, path = job.config, job.out / "truth.nc"
    table = job.given_table_digest
    settings = config.simulate, config.data, config.modes, config.measure
    key = result_key(settings, job.model_identity, job.leakage, table)
    whole = simulated_files(job.out)[2].is_file() and not job.series.absent(config.modes.degrees)
    if whole and stored_key(path) == key:
        job.messages.say(f"{path} and its series are up to date")
        return
    progress = job.messages.progress
    modes = job.modes(simulated_degrees(config), progress)
    attrs = job.record(key, mode_table=table)
    for warning in simulate(config, modes, job.leakage, job.out, progress, attrs=attrs):
        job.messages.warn(warning)
    job.messages.say(f"wrote {path} and its series")


def _measure(job: Job, *, may_keep: bool) -> None:
    """Coefficients that were copied from elsewhere, without their series, are taken as they are."""
    path, degrees = job.out / "coefficients.nc", job.config.modes.degrees
    has_series = any(file.exists() for l in degrees for file in job.series.files(l))
    if may_keep and not has_series and stored_key(path, "choices") == measurement_choices(job):
        job.messages.warn(f"the series are not here, so {path} is used as it is")
    else:
        _make(job, _Product(path.name, measure, measurement_key(job)))


def _reconstruct(job: Job) -> None:
    """What is made from the solution alone is made side by side."""
    config, source = job.config, ["solution.nc"]
    grid = config.reconstruct.model_dump(exclude={"vtk"})
    products = [
        _product(job, "fields.nc", stages.reconstruct, source, grid),
        _product(job, "spectra.nc", stages.spectra, source),
    ]
    with load(job.out / "solution.nc") as solution:
        reason = obstacle(solution)
    if reason:
        job.messages.say(f"the solution has no synoptic maps, since {reason}")
        for name in ("synoptic.nc", "patches.ecsv"):  # or an earlier study's would stay
            (job.out / name).unlink(missing_ok=True)
    else:
        products.append(
            _product(job, "synoptic.nc", stages.synoptic, source, grid, config.synoptic)
        )
        products.append(_product(job, "patches.ecsv", stages.patches, source))
    _make(job, *products)
    _make(job, _product(job, "spectra.ecsv", stages.energy, ["spectra.nc"]))
    if config.reconstruct.vtk:
        _make(job, _product(job, "vtk/fields.pvd", stages.export, ["fields.nc"]))


class _Product(NamedTuple):
    """A file in the output folder, the stage that writes it, and the key that it should have."""

    name: str
    stage: Stage
    key: str


def _product(job: Job, name: str, stage: Stage, sources: list[str], *settings: object) -> _Product:
    identities = [file_identity(job.out / source) for source in sources]
    return _Product(name, stage, result_key(identities, settings, job.model_identity))


def _make(job: Job, *products: _Product) -> None:
    """Write those that are out of date, by the workers if there are several."""
    outdated = []
    for product in products:
        if _is_current(job, product):
            job.messages.say(f"{job.out / product.name} is up to date")
        else:
            outdated.append(product)
    several = len(outdated) > 1
    with (
        stages.later_workers(job.config, len(outdated))
        if several
        else nullcontext(Runner()) as runner
    ):
        tasks = [
            partial(_apart, job.config, job.out.absolute(), x)
            if runner.submit
            else partial(_write, job, x)
            for x in outdated
        ]
        for product, notes in zip(outdated, runner(tasks), strict=True):
            for note in notes or ():
                job.messages.warn(note)
            job.messages.say(f"wrote {job.out / product.name}")


def _is_current(job: Job, product: _Product) -> bool:
    """A NetCDF result holds its own key; that of any other file is kept among the working files."""
    path = job.out / product.name
    if path.suffix == ".nc":
        return stored_key(path) == product.key
    stamp = job.work / f"{path.name}.key"
    return path.is_file() and stamp.is_file() and stamp.read_text() == _stamp(path, product.key)


def _write(job: Job, product: _Product) -> None:
    path = job.out / product.name
    product.stage(job, path, product.key)
    if path.suffix != ".nc":
        with atomic_path(job.work / f"{path.name}.key") as unfinished:
            unfinished.write_text(_stamp(path, product.key))


def _apart(config: Config, out: Path, product: _Product) -> list[str]:
    """`_write` in a worker, which hands its warnings back."""
    notes: list[str] = []
    _write(Job(config, out, Messages(warn=notes.append)), product)
    gc.collect()  # before the worker's next product
    return notes


def _stamp(path: Path, key: str) -> str:
    """A file in a folder of its own is an index of the others there, which count too."""
    files = sorted(path.parent.glob("fields*")) if path.suffix == ".pvd" else [path]
    return result_key(key, [file_identity(file) for file in files])
