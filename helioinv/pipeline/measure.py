"""The measurement stage: from time series to ``coefficients.nc``, in restartable pieces."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import xarray as xr

from helioinv.cross_spectra.coefficients import assemble
from helioinv.cross_spectra.coverage import covers, reusable_intervals
from helioinv.cross_spectra.estimator import Measurement
from helioinv.cross_spectra.links import Link
from helioinv.cross_spectra.ridges import Row, middle
from helioinv.cross_spectra.study import Family, Setting, link_runs, plan_families
from helioinv.io.cache import pieces
from helioinv.io.cache.bands import BandFile
from helioinv.io.cache.store import holding
from helioinv.io.results import result_writer
from helioinv.io.times import nearest_midnight
from helioinv.pipeline.job import Job
from helioinv.pipeline.keys import digest, file_identity, result_key
from helioinv.pipeline.plan import Plan, plan_measurement, settle
from helioinv.pipeline.tasks import FitTask, LinkTask, PairTask, required
from helioinv.pipeline.workers import Runner, open_workers, run_tasks
from helioinv.spectra.bands import Bands, merge_intervals
from helioinv.spectra.fits import LineFit
from helioinv.spectra.lines import Pair
from helioinv.spectra.survey import Request, survey
from helioinv.star.modes import Multiplet

_DIFFERENCES = 3  # of degree in one task


def measurement_key(job: Job) -> str:
    """Changes with anything that ``coefficients.nc`` depends on. Names any absent file."""
    config, degrees = job.config, job.config.modes.degrees
    if job.series.absent(degrees):
        job.series.locate(degrees)
    inputs = [job.series.key(l) for l in degrees], job.tables.mean.sha256, job.leakage
    return result_key(inputs, job.model_identity, config.modes, config.measure, config.data.checks)


def measurement_choices(job: Job) -> str:
    """Changes with the settings of the measurement, but not with where its files lie."""
    config = job.config
    data = config.data.model_dump(exclude={"series", "window", "mode_table", "leakage", "checks"})
    # Keys that are not set are left out, so that adding one to the package changes nothing here.
    unset = {key for key in ("s_min", "average_ridges") if not getattr(config.measure, key)}
    chosen = config.measure.model_dump_json(exclude=unset, exclude_none=True).encode()
    return digest(data, job.leakage is None, config.modes, chosen)


def band_files(job: Job) -> dict[int, BandFile]:
    """The place in the cache of each degree."""
    folder = job.band_folder
    return {l: BandFile(folder / f"{l:04d}_{job.series.key(l)}") for l in job.config.modes.degrees}


def measure(job: Job, path: Path, key: str) -> None:
    """Fit, check, measure and link, then join the pieces."""
    bands, cache = band_files(job), job.band_folder.parent
    if unread := [l for l, file in bands.items() if not file.intervals()]:
        job.series.open(unread, job.messages.warn)  # a damaged file is named before any long work
    names = [file.stem.name for file in bands.values()]
    with holding(cache, names) if cache != job.work else nullcontext(lambda: None) as make_room:
        _measure(job, path, key, bands, make_room)


def _measure(
    job: Job, path: Path, key: str, bands: Mapping[int, BandFile], make_room: Callable[[], object]
) -> None:
    plan, data, messages = plan_measurement(job, job.tables), job.config.data, job.messages
    with open_workers(
        job.config.compute, len(plan.targets) * len(job.config.cells.parts)
    ) as runner:
        spectra = _CachedSpectra(job, plan, bands, runner, make_room)
        found = survey(
            spectra,
            plan.targets,
            job.leakage,
            start_day=nearest_midnight(data.start_day),
            present=len(job.series.days) / data.segments,
            table_name=job.tables.mean.name,
            stop=data.checks == "stop",
            warn=messages.warn,
        )
        setting, chosen, attrs = settle(job.config.measure, found, job.leakage, messages.warn)
        runs, parts = plan_families(chosen, setting), setting.cells.parts
        paths = _row_pieces(job, chosen, runs, setting, spectra.fitted)
        measuring = list(_pair_tasks(chosen, runs, paths, bands, setting))
        run_tasks(runner, measuring, "Measuring", messages.progress)
        linking = list(_link_tasks(job, chosen, paths, setting))
        unlinked = [task for task in linking if pieces.read_links(task.piece) is None]
        run_tasks(runner, unlinked, "Correlating errors", messages.progress)
    with result_writer(path, "coefficients") as out:
        links = [_links([task for task in linking if task.part == part]) for part in parts]
        rows, read = sorted(paths, key=middle), lambda row: list(map(_read, paths[row]))
        assemble(out, chosen, rows, read, links, setting, messages.progress)
        out.add(xr.Dataset(attrs=attrs | _attributes(job, key)))
    used = {*spectra.pieces, *(task.piece for task in linking)}.union(*paths.values())
    _prune(job.work / "pieces", used)
    if job.config.simulate is not None:
        kept = {file.stem.name for file in bands.values()}
        _prune(job.band_folder, {p for name in kept for p in job.band_folder.glob(f"{name}*")})


def _piece(job: Job, name: str, *inputs: object) -> Path:
    return job.work / "pieces" / f"{name}_{result_key(*inputs)}.npz"


@dataclass(frozen=True, eq=False)
class _CachedSpectra:
    """`Spectra` that are kept in the cache and fitted by the workers.

    ``fitted`` has the piece with the last fit of each multiplet, and ``pieces`` all that were used.
    """

    job: Job
    plan: Plan
    files: Mapping[int, BandFile]
    runner: Runner
    make_room: Callable[[], object]
    fitted: dict[Multiplet, Path] = field(default_factory=dict)
    pieces: set[Path] = field(default_factory=set)

    def fit(self, work: Mapping[int, Sequence[Request]], description: str) -> Iterator[LineFit]:
        job, tasks = self.job, []
        for l, requests in work.items():
            file, needed = self.files[l], self.plan.intervals[l]
            kept = file.intervals()
            series = None if covers(kept, needed) else job.series.open([l], lambda message: None)
            intervals = merge_intervals(kept + needed + reusable_intervals(job.tables.mean, l))
            piece = _piece(job, f"fit_{l}", file.stem.name, requests, job.leakage)
            tasks.append(FitTask(requests, series, intervals, job.leakage, file, piece))
        run_tasks(self.runner, tasks, description, job.messages.progress, after=self.make_room)
        for task in tasks:
            self.pieces.add(task.piece)
            self.fitted.update({target.line.key: task.piece for target, _ in task.requests})
            yield from required(pieces.read_fits(task.piece), task.piece)

    def bands(self, l: int) -> Bands:
        return required(self.files[l].read(), self.files[l].stem)

    def name(self, l: int) -> Path:
        return self.job.series.files(l)[0]


def _row_pieces(
    job: Job,
    pairs: Sequence[Pair],
    runs: Iterable[Iterable[Family]],
    setting: Setting,
    fitted: Mapping[Multiplet, Path],
) -> dict[Row, list[Path]]:
    """The pieces that hold each row, one for each part of the cells."""
    common, paths = result_key(setting.cells, setting.window), {}
    for reference, rows in (family for run in runs for family in run):
        for row in rows:
            keys = [target.line.key for i in (*row, reference) for target in pairs[i]]
            inputs = common, repr((keys, [fitted[key].name for key in keys]))
            parts = range(len(setting.cells.parts))
            paths[row] = [_piece(job, f"pair_{keys[0][1]}", *inputs, i) for i in parts]
    return paths


def _narrowed(setting: Setting, pairs: Iterable[Pair]) -> Setting:
    """With only the fits that a task needs, since it may be sent to another machine."""
    keys = {target.line.key for pair in pairs for target in pair}
    return replace(setting, fits={key: setting.fits[key] for key in keys})


def _pair_tasks(
    pairs: Sequence[Pair],
    runs: Sequence[Sequence[Family]],
    paths: Mapping[Row, Sequence[Path]],
    bands: Mapping[int, BandFile],
    setting: Setting,
) -> Iterator[PairTask]:
    """One for each run, few differences of degree and part of the cells, the longest first."""
    for run in reversed(runs):
        tasks: dict[int, list[Family]] = {}
        for family in run:
            first, second = pairs[family.reference]
            tasks.setdefault((second.line.l - first.line.l) // _DIFFERENCES, []).append(family)
        for own in tasks.values():
            rows = [row for family in own for row in family.rows]
            some = {i: pairs[i] for row in rows for i in row}
            files = {k.line.l: bands[k.line.l] for pair in some.values() for k in pair}
            narrowed = _narrowed(setting, some.values())
            for i, part in enumerate(setting.cells.parts):
                yield PairTask(own, some, {x: paths[x][i] for x in rows}, files, narrowed, part)


def _link_tasks(
    job: Job, pairs: Sequence[Pair], paths: Mapping[Row, Sequence[Path]], setting: Setting
) -> Iterator[LinkTask]:
    rows = {i: row for row in paths for i in row}
    for run, places in link_runs(pairs, setting):
        own = {i: pairs[i] for i in places}
        narrowed = _narrowed(setting, own.values())
        for k, part in enumerate(setting.cells.parts):
            sources = [(paths[rows[i]][k], rows[i].index(i)) for i in places]
            names = " ".join(f"{path.name} {member}" for path, member in sources)
            piece = _piece(job, f"links_{run[0]}", run, names)
            yield LinkTask(run, own, sources, narrowed, part, piece)


def _read(piece: Path) -> Measurement:
    if (found := pieces.read_measurement(piece)) is None:
        piece.unlink(missing_ok=True)  # so that the next call makes it again
    return required(found, piece)


def _links(tasks: Iterable[LinkTask]) -> Iterator[Link]:
    """Their links, between the pairs' places in the whole study."""
    for task in tasks:
        place = list(task.pairs)
        for k in required(pieces.read_links(task.piece), task.piece):
            yield Link(place[k.first], place[k.second], k.reversed, k.correlation)


def _attributes(job: Job, key: str) -> dict[str, object]:
    data, degrees, table = job.config.data, job.config.modes.degrees, job.tables.mean
    files = [path for l in degrees for path in job.series.files(l)] + job.series.window_files()
    series = [file_identity(path) for path in files]
    return {
        **job.modes(degrees[:1]).provenance,
        **job.record(key, mode_table=(table.name, table.sha256), series=series),
        "choices": measurement_choices(job),
        "instrument": data.instrument,
        "leakage": job.leakage_label,
        "cadence_s": data.cadence_s,
    }


def _prune(folder: Path, keep: set[Path]) -> None:
    """Remove the working files of earlier settings."""
    for path in set(folder.glob("*.np[yz]")) - keep:
        with suppress(OSError):
            path.unlink()
