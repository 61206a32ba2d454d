"""Measure each stage's time and memory, and how the measurement scales.

    python workflows/benchmarks/run.py [PART ...] [--scratch DIR]

Every figure comes from a fresh process, with the files in the page cache and the eigenmodes and
the leakage cached. Most are the least of three. It takes 20 minutes and 20 GB of scratch.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import helioinv

Tables = dict[str, dict[str, Any]]
Figures = dict[str, float]

ORDERS = list(range(2, 11))  # nine multiplets at l = 100
CHOICES: Tables = {
    "modes": {"orders": ORDERS, "frequency": ["1200 uHz", "4300 uHz"]},
    "measure": {"max_degree_difference": 0, "s_max": 20, "sigma_max": "3 uHz"},
    "invert": {"fields": ["toroidal"]},
    "compute": {"workers": 1},
}


def probe(function: str, **keywords: Any) -> Figures:
    """Run a function of probe.py in a fresh process."""
    command = [sys.executable, str(Path(__file__).with_name("probe.py")), function]
    printed = subprocess.check_output([*command, json.dumps(keywords)], text=True)
    return json.loads(printed.splitlines()[-1])


def least(runs: list[Figures]) -> Figures:
    """Other work on the machine only ever adds."""
    return {name: min(run[name] for run in runs) for name in runs[0]}


def changed(tables: Tables, **sections: dict[str, Any]) -> Tables:
    """A configuration with some keys replaced."""
    return tables | {name: tables.get(name, {}) | keys for name, keys in sections.items()}


class Study:
    """Simulated HMI series, and a configuration that reads them as if they were real."""

    def __init__(self, scratch: Path, degrees: range, segments: int, leakage: str) -> None:
        self.degrees = degrees
        self.folder = scratch / f"{degrees[0]}-{len(degrees)}-{segments}-{leakage}"
        self.out, series = self.folder / "out", self.folder / "series"
        data = {"segments": segments, "leakage": leakage}
        common = changed(CHOICES, modes={"degrees": list(degrees)}, data=data)
        self.simulation = changed(common, simulate={})
        self.simulated = probe(
            "stage", config=self.simulation, out=str(self.folder), until="simulate"
        )
        self.files = [sorted(map(str, series.glob(f"sim_{l:03d}_*"))) for l in degrees]
        self.table = str(series / "modes.36")
        self.config = changed(
            common,
            data={"series": str(series / "sim_{l:03d}_{day}.fits"), "mode_table": self.table},
            compute={"cache": str(self.out / "cache")},
        )

    def stage(self, until: str, **sections: dict[str, Any]) -> Figures:
        """Whatever is missing up to one stage."""
        return probe(
            "stage", config=changed(self.config, **sections), out=str(self.out), until=until
        )

    def measure(self, **sections: dict[str, Any]) -> Figures:
        """From the FITS files to coefficients.nc, with no band or piece at hand."""
        shutil.rmtree(self.out, ignore_errors=True)
        return self.stage("measure", **sections)

    def best(self, **sections: dict[str, Any]) -> Figures:
        """The least of three measurements."""
        return least([self.measure(**sections) for _ in range(3)])

    def coefficients(self) -> np.ndarray:
        """b of the last measurement, in units of its error."""
        with helioinv.load(self.out / "coefficients.nc") as result:
            return (result["b"] / np.sqrt(result["b_variance"])).values


def floor(scratch: Path) -> Iterator[str]:
    """The measurement and the inversion against the cost of merely reading the files."""
    yield "| days | degrees | leakage | floor | measure | ratio | GB | direct sum | invert |"
    for segments, degrees in ((1, range(100, 101)), (1, range(96, 104)), (5, range(100, 101))):
        for leakage in ("none", "computed"):
            study = Study(scratch, degrees, segments, leakage)
            runs = [(probe("floor", degrees=study.files), study.measure()) for _ in range(3)]
            read, measured = (least(list(part)) for part in zip(*runs, strict=True))
            inverted, direct = study.stage("invert"), "-"
            if leakage == "none" and len(degrees) == 1:
                sizes = {"orders": ORDERS, "days": 72 * segments, "s_max": 20}
                one = probe("direct_sum", table=study.table, l=100, t=10, **sizes)["cpu"]
                direct = f"{21 * one:.0f} s, {21 * one / measured['cpu']:.0f} times"
            yield (
                f"| {72 * segments} | {len(degrees)} | {leakage} | {read['cpu']:.2f} s "
                f"| {measured['cpu']:.2f} s | {measured['cpu'] / read['cpu']:.1f} "
                f"| {measured['memory']:.2f} | {direct} | {inverted['cpu']:.2f} s |"
            )


def stages(scratch: Path) -> Iterator[str]:
    """Every stage for eight degrees with leakage, with pairs up to two degrees apart."""
    shutil.rmtree(scratch / "96-8-1-computed", ignore_errors=True)
    study = Study(scratch, range(96, 104), 1, "computed")
    wider: Tables = {
        "measure": {"max_degree_difference": 2},
        "invert": {"fields": ["toroidal", "poloidal", "sound_speed"]},
    }
    figures = {"simulate": study.simulated, "measure": study.measure(**wider)}
    for stage in ("invert", "reconstruct", "report"):
        figures[stage] = study.stage(stage, **wider)
    yield "| stage | CPU | GB |"
    for stage, found in figures.items():
        yield f"| {stage} | {found['cpu']:.1f} s | {found['memory']:.2f} |"


def scaling(scratch: Path) -> Iterator[str]:
    """Ten times the duration, and ten times the number of degrees."""
    short, long = (Study(scratch, range(100, 101), n, "computed").best() for n in (1, 10))
    yield (
        f"72 to 720 days: {short['cpu']:.2f} to {long['cpu']:.2f} s, "
        f"{long['cpu'] / short['cpu']:.1f} times; {short['memory']:.2f} to {long['memory']:.2f} GB"
    )
    few, many = (Study(scratch, range(80 - n, 80), 1, "computed").best() for n in (3, 30))
    yield f"3 to 30 degrees: {few['memory']:.2f} to {many['memory']:.2f} GB"


def workers(scratch: Path) -> Iterator[str]:
    """One process against two, and one dask worker against two; one run each."""
    study = Study(scratch, range(50, 80), 1, "computed")
    walls, results = {}, []

    def timed(**compute: Any) -> float:
        wall = study.measure(measure={"max_degree_difference": 1}, compute=compute)["wall"]
        results.append(study.coefficients())
        return wall

    for count in (1, 2):
        walls["processes", count] = timed(workers=count)
        with _cluster(count) as address:
            walls["dask", count] = timed(scheduler=address)
    for kind in ("processes", "dask"):
        one, two = walls[kind, 1], walls[kind, 2]
        yield f"{kind}: {one:.1f} s with one, {two:.1f} s with two, {one / two:.2f} times as fast"
    difference = max(np.nanmax(np.abs(other - results[0])) for other in results)
    yield f"largest difference in b: {difference:.1g} of its error"


def eight_years(scratch: Path) -> Iterator[str]:
    """One degree of the full study's length and cells, and the dry run of all of it."""
    study = Study(scratch, range(50, 51), 40, "computed")
    wider = {"s_max": 30}
    measured, inverted = study.measure(measure=wider), study.stage("invert", measure=wider)
    yield f"l = 50, 2880 days: measure {measured['cpu']:.0f} s, {measured['memory']:.2f} GB"
    yield f"invert {inverted['cpu']:.0f} s, {inverted['memory']:.2f} GB"
    config = str(Path(__file__).with_name("eight_years.toml"))
    command = [sys.executable, "-m", "helioinv", "run", config, "--dry-run"]
    printed = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)
    yield from (line for line in printed.splitlines() if not line.startswith(" "))


@contextmanager
def _cluster(count: int) -> Iterator[str]:
    from distributed import LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=count, **options) as cluster:
        yield cluster.scheduler_address


def main() -> None:
    """Print the parts that are asked for."""
    parts = {part.__name__: part for part in (floor, stages, scaling, workers, eight_years)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--scratch", type=Path, help="keep the simulated series here")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}; use {', '.join(parts)}")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as temporary:
        for name in arguments.parts or parts:
            print(f"\n{parts[name].__doc__}", flush=True)
            for line in parts[name]((arguments.scratch or Path(temporary)).absolute()):
                print(line, flush=True)


if __name__ == "__main__":
    main()
