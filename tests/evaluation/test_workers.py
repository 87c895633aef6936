import functools
import importlib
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
from relcore._plugins.registry import registry

METHODS = [entry.name for entry in registry().of_kind("method")]
INPUTS = {"R": rc.lognormal(mean=200, std=20), "k": 1.2, "S": rc.gumbel(mean=100, cov=0.2)}
PROBLEM = rc.Problem(
    lambda R, k, S: np.where(R > 250, np.nan, R - k * S), INPUTS, on_invalid="safe"
)


@pytest.fixture(scope="module")
def cluster(local_cluster):
    with local_cluster(n_workers=2, threads_per_worker=1) as local:
        yield local


@pytest.fixture(scope="module")
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as connected:
        yield connected


@pytest.fixture(scope="module")
def processes():
    with loky.ProcessPoolExecutor(2) as executor:
        yield executor


@pytest.mark.parametrize(
    "method", sorted({*METHODS} - {"ak-mcs", "design-point-is", "pmc", "sorm"})
)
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


MARGIN = {"R": rc.normal(mean=10, std=1), "S": rc.normal(mean=5, std=1)}
SMALL = rc.method("subset", samples=100)


@pytest.fixture
def beam(tmp_path, monkeypatch):
    (tmp_path / "beam.py").write_text(
        "import numpy as np\nK, CAP = 1.0, 99\ndef g(R, S): return K * R - np.minimum(S, CAP)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("beam")
    del sys.modules["beam"]


@pytest.mark.parametrize(
    ("name", "value", "run"),
    [
        ("K", 0.8, rc.estimate),
        ("CAP", 7.0, functools.partial(rc.estimate, method=SMALL)),
        ("K", 0.8, functools.partial(rc.compare, methods=SMALL, repeats=2)),
    ],
)
def test_a_module_that_was_changed_here_is_not_the_workers(beam, tmp_path, name, value, run):
    setattr(beam, name, value)
    is_study = getattr(run, "func", run) is rc.compare
    kept = {"store" if is_study else "journal": tmp_path / "kept"}
    with pytest.raises(rc.InputError, match=r"another model.*after its import"):
        run(rc.Problem(beam.g, MARGIN), rng=0, workers=2, **kept)
    assert is_study or not (tmp_path / "kept").stat().st_size


def test_a_model_that_only_the_workers_have(client):
    here = os.getpid()

    def model(R, S):
        return (R - S) / (os.getpid() != here)

    expected = rc.estimate(rc.Problem(lambda R, S: R - S, MARGIN), "form", rng=0).beta
    for problem in (
        rc.Problem(model, MARGIN, vectorized=False),
        rc.Problem(lambda R, S: R - S + (os.getpid() == here), MARGIN, remote=True),
    ):
        assert rc.estimate(problem, "form", rng=0, executor=client).beta == expected


def test_a_noisy_model_runs_on_workers(processes):
    rng = np.random.default_rng(0)
    problem = rc.Problem(lambda R, S: R - S + 0.1 * rng.standard_normal(len(R)), MARGIN)
    assert not rc.estimate(problem, "ice", rng=0, executor=processes).warnings


def stateful():
    class Frame:
        def __call__(self, R, S):
            self.load = S
            time.sleep(0.002)
            return R - 1.5 * self.load

    return rc.Problem(Frame(), MARGIN, vectorized=False)


def test_each_thread_of_a_worker_has_its_own_model(local_cluster):
    method = rc.method("monte-carlo", samples=100)
    with (
        local_cluster(n_workers=1, threads_per_worker=4) as local,
        distributed.Client(local, set_as_default=False) as threaded,
    ):
        result = rc.estimate(stateful(), method, rng=0, executor=threaded)
    assert result.to_dict() == rc.estimate(stateful(), method, rng=0).to_dict()


def test_threads_that_share_a_models_state_are_refused_or_flagged():
    try:
        with ThreadPoolExecutor(4) as threads:
            said = str(rc.estimate(stateful(), SMALL, rng=0, executor=threads).warnings)
    except rc.InputError as error:
        said = str(error)
    assert "share some state" in said


MODEL = """
import functools
import neighbour

@functools.cache
def power(n): return 1 if n == 0 else 2 * power(n - 1)

class Section:
    @functools.cached_property
    def factor(self): return 0.1

def g(R, S):
    import late
    return neighbour.K * late.K * power(3) * Section().factor * R - S
"""


def test_a_models_file_with_cached_helpers_and_neighbours(tmp_path, processes, client):
    normal = '{{ distribution = "normal", mean = {}, std = 1 }}'.format
    files = {"model.py": MODEL, "neighbour.py": "K = 2", "late.py": "K = 0.5"}
    files["p.toml"] = f'python = "model.py:g"\ninputs.R = {normal(10)}\ninputs.S = {normal(5)}'
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    for executor in (processes, client):
        result = rc.estimate(rc.load_problem(tmp_path / "p.toml"), "form", rng=0, executor=executor)
        assert result.beta == pytest.approx(3 / 1.64**0.5)


def test_a_worker_gets_the_users_settings(monkeypatch):
    def model(x):
        is_theirs = os.environ["OMP_NUM_THREADS"] == "3" and "MKL_NUM_THREADS" not in os.environ
        return 2 * (is_theirs and np.geterr()["over"] == "raise") - x[:, 0]

    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    with np.errstate(all="raise"):
        assert rc.estimate(rc.Problem(model, 1), "form", workers=2).beta == pytest.approx(2)


def test_a_worker_on_another_python_is_named(client, monkeypatch):
    monkeypatch.setattr("platform.python_version_tuple", lambda: ("3", "99", "0"))
    with pytest.raises(rc.InputError, match=r"A worker has Python 3\.1.*Python 3\.99"):
        rc.estimate(PROBLEM, executor=client)


@pytest.mark.parametrize(
    "body", ["import missing_on_the_worker", "multiprocessing.Process().start()"]
)
def test_what_a_dask_worker_cannot_do_is_no_failure_of_the_structure(client, body):
    problem = rc.Problem(lambda x: exec(f"import multiprocessing; {body}"), 1, on_invalid="fail")
    with pytest.raises(rc.ModelError, match=r"missing_on_the_worker|no-nanny"):
        rc.estimate(problem, executor=client)


def deadly():
    def model(x):
        if (x[..., 0] > 1.2).any():
            os._exit(1)
        return x[..., 0] + 1

    return model


TWELVE = rc.method("monte-carlo", samples=12)


def test_a_point_that_kills_its_worker_follows_the_policy(tmp_path):
    problem = rc.Problem(deadly(), 1, vectorized=False, on_invalid="safe")
    for _ in range(2):
        result = rc.estimate(problem, TWELVE, rng=0, workers=2, journal=tmp_path / "journal")
        assert (result.invalid_evaluations, result.probability) == (1, 1 / 12)
        assert "worker process died" in str(result.warnings)


def test_a_point_that_kills_its_worker_is_named():
    with pytest.raises(rc.ModelError, match=r"died.*at x\[0\] = 1\.304"):
        rc.estimate(rc.Problem(deadly(), 1, vectorized=False), TWELVE, rng=0, workers=2)
    with loky.ProcessPoolExecutor(1) as pool, pytest.raises(rc.ModelError, match=r"at .*x\[0\] ="):
        rc.estimate(rc.Problem(deadly(), 1, vectorized=False), TWELVE, rng=0, executor=pool)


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
