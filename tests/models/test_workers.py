import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import loky
import numpy as np
import pytest

import relcore as rc
from relcore._registry import registry

METHODS = [entry.name for entry in registry().of_kind("method")]
INPUTS = {"R": rc.lognormal(mean=200, std=20), "k": 1.2, "S": rc.gumbel(mean=100, cov=0.2)}
PROBLEM = rc.Problem(
    lambda R, k, S: np.where(R > 250, np.nan, R - k * S), INPUTS, on_invalid="safe"
)


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as local:
        yield local


@pytest.fixture(scope="module")
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as connected:
        yield connected


@pytest.fixture(scope="module")
def processes():
    with loky.ProcessPoolExecutor(2) as executor:
        yield executor


@pytest.mark.parametrize("method", METHODS)
def test_one_seed_gives_one_result_everywhere(method, processes, client):
    # The searches of this one come point by point, and each costs Dask a round trip.
    method = rc.method(method, starts=1) if method == "elliptical-mis" else method
    expected = rc.estimate(PROBLEM, method, rng=0).to_dict()
    with ThreadPoolExecutor(3) as threads:
        for executor in (threads, processes, client):
            assert rc.estimate(PROBLEM, method, rng=0, executor=executor).to_dict() == expected


def test_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, relcore as rc\n"
        "print('started')\n"
        "parent = os.getpid()\n"
        "def margin(capacity): return lambda x: capacity - x[0] + 9 * (os.getpid() == parent)\n"
        "problem = rc.Problem(margin(1), 1, vectorized=False)\n"
        "print(round(rc.estimate(problem, 'subset', rng=0, workers=2).beta))\n"
    )
    assert (
        subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
        == "started\n1\n"
    )


def test_a_crash_on_a_worker_shows_its_point_and_traceback(processes):
    class Unpicklable(Exception):
        def __init__(self, code, lock):
            super().__init__(f"code {code}")
            self.lock = lock

    def model(x):
        raise Unpicklable(7, threading.Lock())

    with pytest.raises(rc.ModelError, match=r"code 7 at x\[0\] = ") as caught:
        rc.estimate(rc.Problem(model, 1, vectorized=False), executor=processes)
    assert "in model" in str(caught.value.__cause__)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("policy", ["raise", "fail"])
def test_retries_mend_passing_crashes_and_count(vectorized, policy):
    asked = []

    def flaky(x):
        x = np.atleast_2d(x)[:, 0]
        fresh = [value for value in x if value > 1 and asked.count(value) < 2]
        asked.extend(x)
        if fresh:
            raise OSError("no licence")
        return 2 - x

    method = rc.method("monte-carlo", samples=200)
    problem = rc.Problem(flaky, 1, vectorized=vectorized, on_invalid=policy, retries=2)
    result = rc.estimate(problem, method, rng=0)
    steady = rc.estimate(rc.Problem(lambda x: 2 - x[:, 0], 1), method, rng=0)
    assert (result.probability, result.invalid_evaluations) == (steady.probability, 0)
    assert result.evaluations == len(asked) > 200


def test_the_commands_take_a_scheduler(cli, cluster, examples, tmp_path):
    words = ["run", examples / "shaft.toml", "--seed", 1, "--json"]
    address = ["--scheduler", cluster.scheduler_address]
    assert json.loads(cli(*words, *address).stdout) == json.loads(cli(*words).stdout)
    (tmp_path / "study.toml").write_text(
        'seed = 0\nrepeats = 9\nproblems = "convex"\nmethods = "ce"'
    )
    assert cli("study", tmp_path / "study.toml", "--out", tmp_path, *address).exit_code == 0
    serial = rc.compare("convex", "ce", repeats=9, rng=0)
    assert rc.load_study(tmp_path / "runs.sqlite").cells[0].mean == serial.cells[0].mean


def test_a_dask_worker_killed_midway_loses_nothing(client, tmp_path):
    marker = tmp_path / "killed"

    def model(x):
        time.sleep(0.01)
        if x[0] > 1.5 and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return 1 - x[0]

    problem, method = rc.Problem(model, 1, vectorized=False), rc.method("monte-carlo", samples=80)
    result = rc.estimate(problem, method, rng=0, executor=client.get_executor())
    assert int(marker.read_text()) != os.getpid()
    assert result.to_dict() == rc.estimate(problem, method, rng=0).to_dict()
