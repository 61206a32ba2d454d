"""Processes, threads and dask's workers, on loopback, give the same numbers."""

import multiprocessing
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from functools import partial

import pytest
import xarray as xr
from distributed import LocalCluster
from running import edited, process, refusal

import helioinv
from helioinv.config.compute import ComputeSection
from helioinv.pipeline import workers

pytestmark = [
    pytest.mark.filterwarnings("ignore:Port 8787"),  # another dask on this machine
    pytest.mark.filterwarnings("ignore::ResourceWarning"),  # dask closes its sockets late
]

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "silence_logs": 50}


def measured(study, name, compute):
    config = study.with_name(f"{name}.toml")
    config.write_text(study.read_text().replace('cache = "cache"', f'cache = "{name}"\n{compute}'))
    helioinv.run(config, study.parent / name, until="measure")
    with helioinv.load(study.parent / name / "coefficients.nc") as result:
        return result.load()


@pytest.mark.slow
@pytest.mark.release
def test_threads_and_workers_agree_even_if_a_worker_is_lost(study):
    edited(study, ("max_degree_difference = 0", "max_degree_difference = 2"))
    alone = measured(study, "one", "workers = 1")
    assert "link_correlation" in alone
    xr.testing.assert_allclose(measured(study, "many", "workers = 2"), alone, rtol=1e-6, atol=0)

    with LocalCluster(n_workers=1, threads_per_worker=4, processes=False, **LOOPBACK) as cluster:
        found = measured(study, "threads", f'scheduler = "{cluster.scheduler_address}"')
        xr.testing.assert_allclose(found, alone, rtol=1e-6, atol=0)

    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        address = f'scheduler = "{cluster.scheduler_address}"'
        xr.testing.assert_allclose(measured(study, "two", address), alone, rtol=1e-6, atol=0)

        victim = cluster.workers[0].pid

        def kill_when_busy():
            for _ in range(10_000):
                if list(study.parent.glob("lost/work/pieces/pair_*")):
                    os.kill(victim, signal.SIGKILL)
                    return
                time.sleep(0.005)

        killer = threading.Thread(target=kill_when_busy)
        killer.start()
        xr.testing.assert_allclose(measured(study, "lost", address), alone, rtol=1e-6, atol=0)
        killer.join()
        assert cluster.workers[0].pid != victim


def test_a_lost_process_is_an_error_that_says_what_to_do():
    with (
        workers.open_workers(ComputeSection(workers=2), 2) as runner,
        pytest.raises(helioinv.HelioinvError, match="repeat the command"),
    ):
        list(runner([partial(os._exit, 1)]))


def test_a_local_cluster_is_started_on_request(study):
    found = measured(study, "local", 'scheduler = "local"\nworkers = 2')
    xr.testing.assert_allclose(found, measured(study, "one", ""), rtol=1e-6, atol=0)


def test_a_scheduler_that_does_not_answer_is_named(study, capsys, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))  # bound and not listening
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        edited(study, ("[compute]", f'[compute]\nscheduler = "{address}"'))
        message = refusal(capsys, "measure", study, "--out", study.parent / "out")
    assert f"no dask scheduler answers at '{address}'" in message


def test_an_error_in_a_dask_worker_keeps_its_cause(tmp_path):
    with LocalCluster(n_workers=1, processes=False, **LOOPBACK) as cluster:
        compute = ComputeSection(scheduler=cluster.scheduler_address)
        with workers.open_workers(compute, 1) as runner, pytest.raises(FileNotFoundError):
            list(runner([partial(os.rmdir, tmp_path / "absent")]))


def test_a_study_runs_inside_a_pool(study):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        edited(study, ("[compute]", "[compute]\nworkers = 2"))
        pool.apply(helioinv.run, (study, study.parent / "out"), {"until": "measure"})
    assert (study.parent / "out" / "coefficients.nc").is_file()


NO_LOCKS = """#include <errno.h>
int flock(int file, int operation) { errno = CODE; return -1; }
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("code", ["ENOLCK", "ENOSYS"])
def test_a_file_system_without_locks_serves(study, code):
    library = study.with_name("no_locks.so")
    build = ["cc", "-shared", "-fPIC", f"-DCODE={code}", "-o", library, "-xc", "-"]
    subprocess.run(build, input=NO_LOCKS, text=True, check=True)
    plain = {k: v for k, v in os.environ.items() if k != "HDF5_USE_FILE_LOCKING"}
    run = process("invert", study, "--out", study.parent, env=plain | {"LD_PRELOAD": str(library)})
    output = run.communicate()[0]
    assert run.returncode == 0, output
    assert (study.parent / "solution.nc").is_file()


def test_files_that_were_deleted_are_made_again(study):
    edited(study, ("[compute]", "[reconstruct]\ntime = 2\nr = 2\nvtk = true\n[compute]"))
    helioinv.run(study, study.parent, until="reconstruct")
    for path in (study.with_name("spectra.ecsv"), study.parent / "vtk" / "fields_00001.vts"):
        before = path.read_bytes()
        path.unlink()
        helioinv.run(study, study.parent, until="reconstruct")
        assert path.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    "compute",
    ["workers = 2", pytest.param('workers = 2\nscheduler = "local"', marks=pytest.mark.release)],
)
def test_the_later_stages_give_the_same_numbers_through_workers(study, compute, monkeypatch):
    helioinv.run(study, alone := study.parent / "alone", until="reconstruct")
    (shared := study.parent / "shared").mkdir()
    shutil.copy(alone / "coefficients.nc", shared)
    edited(study, ('cache = "cache"', f'cache = "cache"\n{compute}'))
    calls, run = [], workers.Runner.__call__
    monkeypatch.setattr(
        workers.Runner,
        "__call__",
        lambda self, tasks, *rest: (
            calls.append((self.count, len(tasks))) or run(self, tasks, *rest)
        ),
    )
    helioinv.run(study, shared, until="reconstruct")
    assert (
        sum(count > 1 and tasks > 0 for count, tasks in calls) == 3
    )  # the degrees, the mixing, the products
    for name in ("solution", "fields", "spectra", "synoptic"):
        with (
            helioinv.load(alone / f"{name}.nc") as one,
            helioinv.load(shared / f"{name}.nc") as other,
        ):
            xr.testing.assert_allclose(other, one, rtol=1e-4, atol=1e-4)
    assert not list(shared.glob("work/*/.*"))
