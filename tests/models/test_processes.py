"""Nothing outlives a run, or blocks the next."""

import contextlib
import signal
import subprocess
import sys
import time

import dask
import psutil
import pytest

import relcore as rc
from relcore._models.outside import processes

SCRIPT = """
import sys, multiprocessing, relcore as rc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from relcore._evaluation.workers.pool import connect
folder, how = sys.argv[1:]
command = ["sh", "-c", f"setsid sleep 60 & echo $$ $! >> {folder}/pids; sleep 60", "{{x}}"]
problem = rc.Problem(rc.Solver(command, folder=folder + "/runs"), {"x": rc.normal(mean=0, std=1)})
with connect(how if "://" in how else None) as client:
    options = {
        "here": lambda: {},
        "workers": lambda: {"workers": 2},
        "threads": lambda: {"executor": ThreadPoolExecutor(2)},
        "fork": lambda: {"executor": ProcessPoolExecutor(2, multiprocessing.get_context("fork"))},
    }.get(how, lambda: {"executor": client})()
    rc.estimate(problem, journal=folder + "/journal", **options)
"""


def until(condition):
    deadline = time.monotonic() + 40
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@contextlib.contextmanager
def running(folder, how):
    """Gives the process once a solver runs, and at the end waits for every solver's end."""
    (pids := folder / "pids").touch()
    command = [sys.executable, "-c", SCRIPT, folder, how]
    with (folder / "stderr").open("w") as log, subprocess.Popen(command, stderr=log) as process:
        family = []
        try:
            until(lambda: pids.read_text())
            family = psutil.Process(process.pid).children(recursive=True)
            yield process
            process.wait(40)
            until(lambda: all(is_gone(int(pid)) for pid in pids.read_text().split()))
        finally:
            process.kill()
            for member in family:
                with contextlib.suppress(psutil.Error):
                    member.kill()


@pytest.mark.parametrize(
    ("how", "ending"),
    [
        ("here", signal.SIGTERM),
        ("here", signal.SIGKILL),
        ("workers", signal.SIGHUP),
        ("threads", signal.SIGINT),
    ],
)
def test_solvers_end_with_the_run(tmp_path, how, ending):
    with running(tmp_path, how) as process:
        process.send_signal(ending)
    until(lambda: not any((tmp_path / "runs").iterdir()))


DIES_WITH_A_NEW_FOLDER = """
import os, pathlib, subprocess, sys
from relcore._models.outside.run_folder import RunFolder
start = subprocess.Popen
def killed_at_once(*arguments, **options):
    subprocess.Popen = start
    return start(["sh", "-c", "kill -9 $$"], **options)
if sys.argv[2] == "killed":
    subprocess.Popen = killed_at_once
RunFolder(pathlib.Path(sys.argv[1]), {})
os._exit(len(os.listdir(sys.argv[1])))
"""


@pytest.mark.parametrize("first_guard", ["spared", "killed"])
def test_a_folder_goes_though_its_solver_never_started(tmp_path, first_guard):
    command = [sys.executable, "-c", DIES_WITH_A_NEW_FOLDER, tmp_path, first_guard]
    process = subprocess.run(command, capture_output=True, check=False)
    assert (process.returncode, process.stderr) == (1, b"")
    until(lambda: not any(tmp_path.iterdir()))


def test_the_orphans_of_a_forking_executor_hold_neither_lock_nor_licence(tmp_path):
    with running(tmp_path, "fork") as process:
        process.kill()
        process.wait()
        with pytest.raises(rc.InputError, match="another problem"):
            rc.estimate(rc.Problem(abs, 1), journal=tmp_path / "journal")


def test_on_a_cluster(tmp_path_factory, local_cluster, monkeypatch):
    with local_cluster(n_workers=1, threads_per_worker=2) as cluster:
        monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "3s")
        with running(tmp_path_factory.mktemp("run"), cluster.scheduler_address) as process:
            process.send_signal(signal.SIGINT)
        with running(folder := tmp_path_factory.mktemp("run"), cluster.scheduler_address):
            cluster.sync(cluster.scheduler.close)
        with dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
            cluster.close()
    assert "scheduler are lost" in (folder / "stderr").read_text().splitlines()[-1]


@pytest.mark.parametrize(
    ("program", "line"),
    [
        (
            r"C:\SIMULIA Suite\abaqus.BAT",
            r'"cmd.exe" /d /v:off /s /c ""C:\SIMULIA Suite\abaqus.BAT" job=a "b & del c" "d e\\""',
        ),
        (r"C:\ccx.exe", r'C:\ccx.exe job=a "b & del c" "d e\\"'),
    ],
)
def test_the_command_line_for_windows(monkeypatch, program, line):
    monkeypatch.setattr("shutil.which", lambda name: program)
    monkeypatch.delenv("COMSPEC", raising=False)
    assert processes._command_line(["solver", "job=a", "b & del c", "d e\\"]) == line


@pytest.mark.parametrize("argument", ["%PATH%", 'a"b', "a\nb"])
def test_what_a_batch_file_cannot_take_as_text(argument):
    with pytest.raises(rc.InputError, match="batch file"):
        processes._command_line(["abaqus.cmd", argument])


def test_without_process_groups_a_solvers_orphans_are_found_by_their_mark(monkeypatch):
    monkeypatch.setattr(processes, "_WINDOWS", True)
    monkeypatch.setattr(processes, "_command_line", list)
    monkeypatch.setattr(processes.guard, "end_group", lambda pid: None)
    orphan = rc.Solver(["sh", "-c", "sleep 60 & echo $!"])()
    until(lambda: is_gone(int(orphan)))
