import functools
import json
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import relcore as rc
from hard_cases import but_for_its_data
from relcore._evaluation.dispatcher import _Pace
from relcore._plugins.registry import registry

METHODS = [entry.name for entry in registry().of_kind("method")]
SMALL = rc.method("subset", samples=50)


class Model:
    """Counts its points, and is interrupted once it has answered `stop` of them."""

    def __init__(self, stop=None, beta=2.5):
        self.stop, self.beta, self.count = stop, beta, 0

    def __call__(self, x):
        if self.count == self.stop:
            raise KeyboardInterrupt
        self.count += 1
        if x[1] > 2.5:
            raise ArithmeticError("diverged")
        return self.beta - x[0] + 0.1 * x[1] ** 2


def problem(model, **options):
    return rc.Problem(
        model, 2, **{"vectorized": False, "on_invalid": "safe", "retries": 1} | options
    )


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.journal"


@pytest.mark.parametrize("method", METHODS)
def test_an_interrupted_run_resumes_without_its_seed(journal, method):
    if hasattr(rc.method(method), "samples") and method != "elliptical-mis":
        method = rc.method(method, samples=3000 if method == "monte-carlo" else 400)
    method = rc.method(method, starts=2) if method == "elliptical-mis" else method
    whole = rc.estimate(problem(Model()), method, rng=4)
    first, second, third = Model(whole.evaluations * 2 // 3), Model(), Model()
    with pytest.raises(KeyboardInterrupt):
        rc.estimate(problem(first), method, rng=4, journal=journal)
    for model in (second, third):
        resumed = rc.estimate(problem(model), method, journal=journal)
        assert but_for_its_data(resumed) == whole.to_dict()
    # Each has up to three stored points run again.
    assert 1 <= first.count + second.count - whole.evaluations <= 3
    assert 1 <= third.count <= 3


MODEL = """
import os, time
def g(a, b):
    time.sleep(0.006)
    with open(os.path.join(os.path.dirname(__file__), "calls"), "a") as calls:
        calls.write(f"{a!r} {b!r}\\n")
    return 2 - a + 0.1 * b * b
"""
FILE = """
python = "model.py:g"
vectorized = false
[inputs]
a = { distribution = "normal", mean = 0, std = 1 }
b = { distribution = "gumbel", mean = 0, std = 1 }
"""


@pytest.mark.parametrize(
    ("flags", "workers"),
    [
        ("--method ce --set samples=40 --seed 3", 1),
        ("--method sis --set samples=80", 2),
    ],
)
def test_killed_at_random_moments(cli, tmp_path, journal, flags, workers):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "problem.toml").write_text(FILE)
    (calls := tmp_path / "calls").touch()
    words = ["run", tmp_path / "problem.toml", "--json", *flags.split()]
    command = [
        sys.executable,
        "-m",
        "relcore",
        *words,
        "--journal",
        journal,
        "--workers",
        str(workers),
    ]
    rng = np.random.default_rng(len(flags))
    for stop in (signal.SIGINT, signal.SIGKILL):
        goal = len(calls.read_text().splitlines()) + rng.integers(3, 12)
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            while len(calls.read_text().splitlines()) < goal and process.poll() is None:
                time.sleep(0.002)
            time.sleep(0.006 * rng.random())
            process.send_signal(stop)
        assert process.returncode != 0
    resumed = json.loads(subprocess.run(command, capture_output=True).stdout)
    # A run that had answered in the model, but was not back yet, is not finished.
    # And each of the two resumptions runs three stored points again.
    repeated = Counter(calls.read_text().splitlines()).total() - resumed["evaluations"]
    assert 0 <= repeated <= 2 * 3 + 3 * (1 if workers == 1 else 2 * workers + 1)

    (tmp_path / "model.py").write_text(MODEL.replace("0.006", "0"))
    assert json.loads(cli(*words, "--seed", resumed["seed"]).stdout) == resumed


def test_a_full_disk(journal):
    script = (
        "import resource, signal, sys, relcore as rc\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)\n"
        "problem = rc.Problem(lambda x: 3 - x[:, 0], 2)\n"
        f"print(rc.estimate(problem, 'subset', rng=1, journal={str(journal)!r}).probability)"
    )
    full, roomy = (
        subprocess.run([sys.executable, "-Bc", script, size], capture_output=True, text=True)
        for size in ("30000", "10000000")
    )
    assert "Make room" in full.stderr
    assert (
        float(roomy.stdout)
        == rc.estimate(rc.Problem(lambda x: 3 - x[:, 0], 2), "subset", rng=1).probability
    )


@settings(max_examples=24, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_any_cut_resumes_and_any_flipped_byte_is_refused(journal, where, flip):
    journal.unlink(missing_ok=True)
    expected = rc.estimate(problem(Model()), SMALL, rng=0, journal=journal).to_dict()
    content = bytearray(journal.read_bytes())
    position = int(where * len(content))
    if flip:
        content[position] ^= 0x40
        journal.write_bytes(content)
        with pytest.raises(rc.InputError, match="left alone"):
            rc.estimate(problem(Model()), SMALL, rng=0, journal=journal)
        assert journal.read_bytes() == content
    else:
        journal.write_bytes(content[:position])
        for model in (Model(), last := Model()):
            assert rc.estimate(problem(model), SMALL, rng=0, journal=journal).to_dict() == expected
        assert last.count == 3


def test_another_problem_is_refused_and_the_journal_left_alone(journal, examples, tmp_path):
    def margin(capacity=3, std=1, name="x", **constants):
        inputs = {name: rc.normal(mean=0, std=std), **constants}
        return rc.Problem(lambda **x: capacity - x[name], inputs)

    text = (examples / "correlated.toml").read_text()
    files = []
    for number, edit in enumerate([("", ""), ("R - S", "R - max(S, 9)")]):
        (tmp_path / f"{number}.toml").write_text(text.replace(*edit))
        files.append(rc.load_problem(tmp_path / f"{number}.toml"))
    other_code = rc.Problem(lambda x: 3 + x, {"x": rc.normal(mean=0, std=1)})
    for own, *others in (
        [margin(), margin(4), margin(name="y"), other_code],
        files,
    ):
        journal.unlink(missing_ok=True)
        rc.estimate(own, SMALL, rng=0, journal=journal)
        before = journal.read_bytes()
        for other in others:
            with pytest.raises(rc.InputError, match="another problem"):
                rc.estimate(other, SMALL, rng=0, journal=journal)
        assert journal.read_bytes() == before


def test_an_edit_that_keeps_the_values_is_accepted_with_a_warning(journal):
    first = rc.estimate(rc.Problem(lambda x: 3 - x[:, 0], 1), SMALL, journal=journal)
    again = rc.estimate(rc.Problem(lambda x: -x[:, 0] + 3, 1), SMALL, journal=journal)
    assert but_for_its_data(again) == first.to_dict()
    assert again.reused_evaluations == again.evaluations
    assert "has changed" in again.warnings[-1]


def test_a_journal_in_use_is_refused(journal):
    def model(x):
        before = journal.read_bytes()
        with pytest.raises(rc.InputError, match="in use"):
            rc.estimate(nested, SMALL, journal=journal)
        assert journal.read_bytes() == before
        return -1 - x[:, 0] ** 2

    nested = rc.Problem(model, 1)
    assert rc.estimate(nested, SMALL, journal=journal).probability == 1


@pytest.mark.parametrize("method", ["monte-carlo", "subset", "ce", "ice", "mede", "elliptical-mis"])
def test_a_larger_budget_and_a_tighter_target_reuse_everything(journal, method):
    total = 0
    for limits in (
        {"max_evaluations": 1300},
        {"target_cov": 0.2},
        {"target_cov": 0.12},
        {"target_cov": 0.018},
    ):
        if method in ("monte-carlo", "subset") and limits.get("target_cov") == 0.018:
            break
        if method != "monte-carlo" or "target_cov" in limits:
            model = Model(beta=2.0)
            result = rc.estimate(
                problem(model, retries=0), method, rng=1, journal=journal, **limits
            )
            total += model.count - 3 * bool(total)
    assert total == result.evaluations


def test_last_bits_do_not_lose_the_journal(journal):
    class Jittered:
        def __init__(self, jitter):
            self._jitter = jitter

        def start(self, run):
            return None

        def step(self, state, run):
            points = run.rng.standard_normal((200, 2)) * (1 + self._jitter)
            estimate = rc.Estimate.from_counts(int((run.limit_state(points) <= 0).sum()), 200)
            return None, rc.Progress(estimate, done=True)

    models = [Model(), Model(), Model()]
    for model, jitter in zip(models, (0, 1e-13, 1e-6), strict=True):
        rc.estimate(problem(model, retries=0), Jittered(jitter), rng=0, journal=journal)
    assert [model.count for model in models] == [200, 3, 203]


def test_a_crash_that_stopped_the_run_is_tried_again(journal, tmp_path):
    def model(x):
        return 2 - x[0] if x[0] < 1 or (tmp_path / "licence").exists() else 1 / 0

    licensed = rc.Problem(model, 1, vectorized=False)
    with pytest.raises(rc.ModelError):
        rc.estimate(licensed, SMALL, rng=0, journal=journal)
    (tmp_path / "licence").touch()
    assert (
        rc.estimate(licensed, SMALL, journal=journal).to_dict()
        == rc.estimate(licensed, SMALL, rng=0).to_dict()
    )


@pytest.mark.parametrize(
    ("start_up", "each", "vectorized", "sizes"),
    [
        (0, 1, False, (1, 1)),
        (0, 1, True, (1, 1)),
        (10, 0.01, True, (500, 5000)),
        (0, 1e-6, True, (10_000, 20_000)),
    ],
)
def test_chunks_are_single_points_for_a_slow_model_unless_batches_pay(
    start_up, each, vectorized, sizes
):
    pace = _Pace(vectorized=vectorized)
    for _ in range(40):
        pace.update(pace.size, start_up + each * pace.size)
    assert sizes[0] <= pace.size <= sizes[1]


@pytest.mark.parametrize(
    ("version", "file", "method"),
    [(1, "correlated", rc.method("monte-carlo", samples=100)), (3, "correlated", "form")],
)
def test_every_format_version_resumes(request, journal, examples, version, file, method):
    shutil.copy(request.config.rootpath / "tests" / "stored" / f"run-{version}.journal", journal)
    own, values = rc.load_problem(examples / f"{file}.toml"), rc.load_journal(journal).values
    points = rc.load_journal(journal, own).points
    assert points[:, 0] - points[:, 1] == pytest.approx(values)
    for _ in range(2):
        result = rc.estimate(own, method, journal=journal)
        assert (result.seed, result.reused_evaluations) == (7, result.evaluations)
    assert rc.load_journal(journal).points.tolist() == points.tolist()


def test_an_old_journal_needs_its_own_problem_once(request, journal, examples, tmp_path):
    shutil.copy(request.config.rootpath / "tests" / "stored" / "run-1.journal", journal)
    before, other = journal.read_bytes(), tmp_path / "other.toml"
    other.write_text((examples / "correlated.toml").read_text().replace("= 0.3", "= 0.4"))
    with pytest.raises(rc.InputError, match="standard space"):
        rc.load_journal(journal).to_csv()
    with pytest.raises(rc.InputError, match="once with its own problem"):
        rc.estimate(rc.load_problem(other), "form", journal=journal)
    assert journal.read_bytes() == before


def test_a_cached_helper_is_part_of_the_model(journal):
    def margin(factor):
        cached = functools.cache(lambda: factor)
        return rc.Problem(lambda x: 3 - cached() * x[:, 0], 1)

    rc.estimate(margin(1), SMALL, journal=journal)
    with pytest.raises(rc.InputError, match="other values"):
        rc.estimate(margin(2), SMALL, journal=journal)
