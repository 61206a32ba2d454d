"""The stages after the measurement: each reads the result before it and writes its own."""

import math
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

import xarray as xr

from helioinv.analysis.patches import search_patches
from helioinv.analysis.spectra import flow_spectra
from helioinv.config.sections import Config
from helioinv.io.files import atomic_path
from helioinv.io.open_leakage import leakage_for_ghosts
from helioinv.io.results import load, result_writer, write_result
from helioinv.mixing.stage import solve
from helioinv.pipeline.job import Job
from helioinv.pipeline.workers import Runner, open_workers, worker_count
from helioinv.reconstruction.fields import reconstruct_fields
from helioinv.reconstruction.grid import FieldGrid, chosen_grid
from helioinv.reconstruction.synoptic import synoptic_pieces

_CELLS_A_DEGREE = 10_000  # that take as long in these stages as the least that a degree takes
_IN_MEMORY = 400e6  # bytes: a smaller solution is read at once, since each read has a fixed cost


def later_workers(config: Config, most: int = 4096) -> AbstractContextManager[Runner]:
    """Those of the stages after the measurement, if the study is large enough to repay them."""
    work = math.prod(config.cells.shape) * len(config.modes.degrees) // _CELLS_A_DEGREE
    workers = min(worker_count(config.compute, work), most)
    return open_workers(config.compute.model_copy(update={"workers": workers}), work)


def invert(job: Job, path: Path, key: str) -> None:
    """From ``coefficients.nc`` to ``solution.nc``."""
    messages, settings = job.messages, job.config.invert.to_settings()
    with (
        later_workers(job.config) as runner,
        load(job.out / "coefficients.nc", "coefficients") as coefficients,
        result_writer(path, "solution") as out,
    ):
        out.add(_record(job, key, coefficients))
        solve(
            coefficients,
            job.modes,
            leakage_for_ghosts,
            settings,
            out,
            messages.progress,
            messages.warn,
            runner.spread(job.work),
        )


def field_grid(config: Config, duration_days: float) -> FieldGrid:
    """The grid that the configuration asks for."""
    return chosen_grid(
        **config.reconstruct.model_dump(exclude={"derivatives", "vtk"}),
        radii=(config.invert.r_min, 1),
        s_max=config.measure.s_max,
        duration=duration_days,
    )


def reconstruct(job: Job, path: Path, key: str) -> None:
    """From ``solution.nc`` to ``fields.nc``."""
    with (
        _opened(job, "solution") as solution,
        result_writer(path, "fields") as out,
    ):
        out.add(_record(job, key, solution))
        for piece in reconstruct_fields(
            solution,
            field_grid(job.config, solution.attrs["duration_days"]),
            derivatives=job.config.reconstruct.derivatives,
            progress=job.messages.progress,
        ):
            out.append(piece, "time")


def synoptic(job: Job, path: Path, key: str) -> None:
    """From ``solution.nc`` to ``synoptic.nc``."""
    with _opened(job, "solution") as solution, result_writer(path, "synoptic") as out:
        out.add(_record(job, key, solution))
        grid, chosen = field_grid(job.config, 1), job.config.synoptic.model_dump()
        for piece in synoptic_pieces(solution, grid, **chosen, warn=job.messages.warn):
            out.append(piece, "rotation")


def patches(job: Job, path: Path, key: str) -> None:
    """From ``solution.nc`` to ``patches.ecsv``."""
    from helioinv.analysis.patch_table import patch_table  # astropy's tables are slow to import

    with _opened(job, "solution") as solution, atomic_path(path) as partial:
        patch_table(search_patches(solution), solution.attrs).write(partial, format="ascii.ecsv")


def spectra(job: Job, path: Path, key: str) -> None:
    """From ``solution.nc`` to ``spectra.nc``."""
    with _opened(job, "solution") as solution:
        found = flow_spectra(solution, progress=job.messages.progress)
        write_result(path, found.assign_attrs(_record(job, key, solution).attrs), "spectra")


def energy(job: Job, path: Path, key: str) -> None:
    """From ``spectra.nc`` to its table of E(s)."""
    from helioinv.power.energy import energy_table  # astropy's tables are slow to import

    with _opened(job, "spectra") as found, atomic_path(path) as partial:
        energy_table(found).write(partial, format="ascii.ecsv")


def export(job: Job, path: Path, key: str) -> None:
    """From ``fields.nc`` to the folder that ParaView opens."""
    from helioinv.io.vtk import write_vtk

    with load(job.out / "fields.nc", "fields") as fields:
        write_vtk(path.parent, fields, progress=job.messages.progress)


def report(job: Job, path: Path, key: str) -> None:
    """From all results to ``report.html``."""
    from helioinv.plotting.report import write_report  # Matplotlib is slow to import

    kinds = ["coefficients", "solution", "fields", "spectra"]
    kinds += ["truth"] if job.config.simulate is not None else []
    with ExitStack() as stack:
        results = {kind: stack.enter_context(_opened(job, kind)) for kind in kinds}
        if (job.out / "calibration.nc").is_file():
            calibration = stack.enter_context(load(job.out / "calibration.nc", "calibration"))
            if calibration.attrs.get("key") == results["coefficients"].attrs.get("key"):
                results["calibration"] = calibration
        for sentence in write_report(path, **results):
            job.messages.say(sentence)


def _opened(job: Job, kind: str) -> xr.Dataset:
    result = load(job.out / f"{kind}.nc", kind)
    return result.load() if kind == "solution" and result.nbytes < _IN_MEMORY else result


def _record(job: Job, key: str, source: xr.Dataset) -> xr.Dataset:
    """The job's record, with the inputs of the result that this one is made from."""
    attrs = job.record(key)
    return xr.Dataset(attrs=attrs | {"inputs": source.attrs.get("inputs", attrs["inputs"])})
