"""Time the commands that users run, against the cost of merely reading their files.

    python workflows/benchmarks/run.py [PART ...] [--scratch DIR]

Each figure is a whole command, imports and workers included, with an empty cache of bands. The
files are in the page cache, and the eigenmodes and the leakage are cached. `eight_years` takes half
an hour and 60 GB of scratch, and the other parts together 90 minutes and 25 GB. No process may take
more than 12 GB of memory.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from scipy import fft

import helioinv
from helioinv.config.base import parse_degrees
from helioinv.config.templates import template

Tables = dict[str, dict[str, Any]]

TEMPLATE: Tables = tomllib.loads(template("flow_inversion"))
STAGES = "measure", "invert", "reconstruct", "report"
SUN = {"distortion": True, "duty_cycle": 0.97}
_SHAPE = {"width": 0.1, "centre": 0.92}
REAL_SUN = {
    "real_sun": True,
    "duty_cycle": 0.97,
    "flows": [
        {"kind": "rossby", "s": 3, "amplitude": 1.5, **_SHAPE},
        {"s": 4, "t": 1, "sigma": "-0.25 uHz", "amplitude": 1.0, **_SHAPE},
    ],
}


@dataclass(frozen=True)
class Cost:
    """CPU and wall time in seconds, and the peak memory of any one process in GB."""

    cpu: float
    wall: float
    memory: float

    def __str__(self) -> str:
        return f"{self.cpu:.1f} s CPU, {self.wall:.1f} s wall, {self.memory:.2f} GB"


def _cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (12 * 10**9,) * 2)


def command(*arguments: object, program: Sequence[str] = ("-m", "helioinv")) -> Cost:
    """Run helioinv, or a script, in a fresh process."""
    start = time.perf_counter()
    words = [sys.executable, *program, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(words, stdout=log, stderr=log, preexec_fn=_cap_memory)
        _, process.returncode, used = os.wait4(process.pid, 0)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return Cost(used.ru_utime + used.ru_stime, time.perf_counter() - start, used.ru_maxrss / 1e6)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(x)}" for key, x in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def dry_run(config: Path) -> str:
    """What it foresees."""
    words = [sys.executable, "-m", "helioinv", "run", str(config), "--dry-run"]
    printed = subprocess.check_output(words, text=True, stderr=subprocess.DEVNULL)
    return "\n".join(x for x in printed.splitlines() if not x.startswith((" ", "files")))


def sizes(out: Path) -> str:
    """Of the results, the pieces and the bands."""
    found = {x.name: x.stat().st_size for x in sorted(out.glob("*.*"))}
    for name in ("work", "cache"):
        found[name] = sum(x.stat().st_size for x in (out / name).rglob("*"))
    return ", ".join(f"{name} {size / 1e6:.0f} MB" for name, size in found.items())


def written(path: Path, tables: Tables) -> Path:
    """A configuration as a file."""
    lines = []
    for name, keys in tables.items():
        lines += [f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in keys.items())]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines))
    return path


class Study:
    """The README's template on simulated HMI series, which it reads as if they were real."""

    def __init__(self, folder: Path, segments: int = 1, sun: Any = SUN, **modes: Any) -> None:
        self.folder, self.out, series = folder, folder / "out", folder / "sim" / "series"
        self.modes, self.invert = TEMPLATE["modes"] | modes, TEMPLATE["invert"]
        span = {"segments": segments, "start_day": 6328 if segments > 1 else 6400}
        if not (folder / "sim" / "truth.nc").exists():
            tables = {"data": span, "modes": self.modes, "simulate": sun}
            command("simulate", written(folder / "sim.toml", tables), "--out", folder / "sim")
        self.data = {
            "series": str(series / "sim_{l:03d}_{day}.fits"),
            "window": str(series / "gaps_{day}.fits"),
            "mode_table": str(series / "modes.36"),
            **span,
        }

    def run(
        self, stage: str = "measure", degrees: str = "", workers: int = 0, **measure: Any
    ) -> Cost:
        """`measure` starts from nothing; a later stage goes on from the last call."""
        if stage == "measure":
            shutil.rmtree(self.out, ignore_errors=True)
        tables = TEMPLATE | {
            "data": self.data,
            "modes": self.modes | {"degrees": degrees or self.modes["degrees"]},
            "measure": TEMPLATE["measure"] | measure,
            "invert": self.invert,
            "compute": {"cache": str(self.out / "cache")}
            | ({"workers": workers} if workers else {}),
        }
        return command(stage, written(self.folder / "study.toml", tables), "--out", self.out)

    def stages(self, **measure: Any) -> Iterator[str]:
        """The cost of each stage, the sizes of what they wrote, and what a dry run foresees."""
        for stage in STAGES:
            yield f"{stage}: {self.run(stage, **measure)}"
        yield sizes(self.out)
        yield dry_run(self.folder / "study.toml")

    def floor(self, degrees: str = "") -> float:
        """CPU seconds to read the files with astropy and take a complex64 FFT, with no imports.
        It is the least of three trials, the first of which fills the page cache."""
        trials = []
        for _ in range(3):
            start = time.process_time()
            for l in parse_degrees(degrees or self.modes["degrees"]):
                files = sorted((self.folder / "sim" / "series").glob(f"sim_{l:03d}_*"))
                parts = [fits.getdata(x).astype(np.float32).view(np.complex64) for x in files]
                fft.fft(parts[0] if len(parts) == 1 else np.hstack(parts), overwrite_x=True)
            trials.append(time.process_time() - start)
        return min(trials)


def readme(scratch: Path) -> Iterator[str]:
    """The README's template: its measurement, then all later stages."""
    study = Study(scratch)
    yield f"the floor is {study.floor():.1f} s"
    yield from study.stages()


def sixteen(scratch: Path) -> Iterator[str]:
    """Sixteen degrees near l = 100, with pairs two apart and with all: the best of three runs."""
    study, degrees = Study(scratch), "92:107"
    for pairs in (2, "all"):
        trials = [
            (study.floor(degrees), study.run(degrees=degrees, max_degree_difference=pairs))
            for _ in range(3)
        ]
        floor, cost = min(x for x, _ in trials), min((x for _, x in trials), key=lambda x: x.cpu)
        later = study.run("report", degrees, max_degree_difference=pairs)
        yield f"{pairs}: {cost}; {cost.cpu / floor:.1f} times the floor of {floor:.2f} s"
        yield f"   later stages: {later}"


def means(scratch: Path) -> Iterator[str]:
    """How far means along the ridges move the solution of three fields, in its errors."""
    study = Study(scratch)
    study.invert = {"fields": ["toroidal", "poloidal", "sound_speed"]}
    for degrees, pairs in (("92:107", 2), ("92:107", "all"), ("40:129", "all")):
        solutions = []
        for average in (False, True):
            for stage in ("measure", "invert"):
                study.run(stage, degrees, max_degree_difference=pairs, average_ridges=average)
            solutions.append(helioinv.load(study.out / "solution.nc").load())
        plain, mean = solutions
        for name in "wuvc":
            error = plain[f"{name}_error"]
            moved = np.sqrt((abs(mean[name] - plain[name]) ** 2 / error**2).mean())
            grown = (mean[f"{name}_error"] / error).mean(["s", "t", "sigma"]).max() - 1
            yield f"{degrees}, {pairs}: {name} moves by {moved:.3f}; errors grow up to {grown:.1%}"


def scaling(scratch: Path) -> Iterator[str]:
    """Ten times the degrees, the cells and the duration, with pairs two apart."""
    long = [Study(scratch / f"{x}", x, degrees="50:52", orders="7:10") for x in (1, 10)]
    cases: dict[str, list[tuple[Study, dict[str, Any]]]] = {
        "4 and 40 degrees": [(Study(scratch), {"degrees": x}) for x in ("78:81", "60:99")],
        "s to 10 and to 34": [(long[0], {"s_max": x}) for x in (10, 34)],
        "72 and 720 days": [(study, {}) for study in long],
    }
    for title, both in cases.items():
        small, large = (
            [study.run(stage, max_degree_difference=2, **keys) for stage in ("measure", "report")]
            for study, keys in both
        )
        for name, one, other in zip(("measure", "later stages"), small, large, strict=True):
            yield f"{title}, {name}: {one}; {other}; {other.cpu / one.cpu:.1f} times"


def workers(scratch: Path) -> Iterator[str]:
    """One process against two, for sixteen degrees and all pairs."""
    one, two = (Study(scratch).run(degrees="92:107", workers=count) for count in (1, 2))
    yield f"one: {one}\ntwo: {two}; {one.wall / two.wall:.2f} times as fast"


def small_scales(scratch: Path) -> Iterator[str]:
    """Every s up to 150 and all three fields, from two ridges of four degrees."""
    flow = {"s": 130, "t": 40, "sigma": "0.32 uHz", "amplitude": 1.0, "centre": 0.97, "width": 0.03}
    tables: Tables = {
        "modes": {"degrees": "160:163", "orders": "2:3"},
        "measure": {"s_max": 150, "sigma_max": "0.5 uHz", "max_degree_difference": 2},
        "simulate": {"duty_cycle": 0.95, "flows": [flow]},
    }
    config, out = written(scratch / "small.toml", tables), scratch / "small"
    shutil.rmtree(out, ignore_errors=True)
    for stage in ("simulate", *STAGES):
        yield f"{stage}: {command(stage, config, '--out', out)}"
    yield sizes(out)
    yield dry_run(config)


def eight_years(scratch: Path) -> Iterator[str]:
    """The README's template on eight years of fourteen degrees, with every effect on."""
    yield from Study(scratch / "eight", 40, REAL_SUN, degrees="40:53").stages()


def modelled(scratch: Path) -> Iterator[str]:
    """The later stages of the whole template over eight years, from modelled coefficients."""
    longer = TEMPLATE | {"data": TEMPLATE["data"] | {"start_day": 6328, "segments": 40}}
    config, out = written(scratch / "long.toml", longer), scratch / "long"
    command(config, out, program=[str(Path(__file__).with_name("modelled.py"))])
    for stage in STAGES[1:]:
        yield f"{stage}: {command(stage, config, '--out', out)}"
    yield sizes(out)
    yield dry_run(config)


def foreseen(scratch: Path) -> Iterator[str]:
    """The dry run of the largest study."""
    yield dry_run(Path(__file__).with_name("eight_years.toml"))


def main() -> None:
    """Print the parts that are asked for."""
    every = readme, sixteen, means, scaling, workers, small_scales, eight_years, modelled, foreseen
    parts = {part.__name__: part for part in every}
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
