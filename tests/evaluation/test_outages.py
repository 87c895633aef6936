"""An outage stops the run with its cause and stores nothing false."""

import errno
import json
import math
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing

import numpy as np
import pytest

import relcore as rc
from hard_cases import CASES, but_for_its_data, holds, tail

U = rc.normal(mean=0, std=1)
SMALL = rc.method("subset", samples=100)


class Licensed:
    """Has no licence for the calls in `down`, which a fingerprint does not see."""

    def __init__(self, down=(), fault=None):
        self.down, self.fault, self.calls = down, fault or RuntimeError("no licence"), 0

    def __reduce__(self):
        return Licensed, ()

    def __call__(self, x):
        self.calls += 1
        if self.calls in self.down:
            if self.fault == "nan":
                return x[..., 0] * math.nan
            raise self.fault
        return 2.5 - x[..., 0]


def problem(model, **options):
    return rc.Problem(model, 2, **{"vectorized": False, "on_invalid": "fail"} | options)


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.journal"


@pytest.mark.parametrize("policy", ["fail", "safe"])
@pytest.mark.parametrize("fault", [None, "nan"])
@pytest.mark.parametrize("method", [SMALL, "form"])
@pytest.mark.parametrize("start", [1, 2, 5])
def test_a_licence_that_is_gone(journal, policy, fault, method, start):
    start = start if method == "form" else 25 * start - 24 - 2 * (start == 5)
    model = Licensed(range(start, 10**6), fault)
    with pytest.raises(rc.ModelError, match="NaN" if fault else "no licence"):
        rc.estimate(problem(model, on_invalid=policy), method, rng=0, journal=journal)
    assert model.calls < start + 45
    mended = problem(again := Licensed(), on_invalid=policy)
    resumed = rc.estimate(mended, method, journal=journal)
    rechecked = again.calls - (resumed.evaluations - start + 1)
    assert 0 <= rechecked <= min(3, start - 1)
    assert but_for_its_data(resumed) == rc.estimate(mended, method, rng=0).to_dict()


@pytest.mark.parametrize("options", [{"vectorized": True}, {"retries": 2}])
def test_with_batches_or_retries(journal, options):
    with pytest.raises(rc.ModelError, match="outage"):
        rc.estimate(problem(Licensed(range(12, 10**6)), **options), SMALL, rng=0, journal=journal)
    mended = problem(Licensed(), **options)
    resumed = rc.estimate(mended, SMALL, journal=journal)
    assert resumed.to_dict() == rc.estimate(mended, SMALL, rng=0).to_dict()


def test_on_workers(journal, tmp_path):
    def model(x, down=str(tmp_path / "down"), never=str(tmp_path / "mended")):
        if x[0] > 2 and not os.path.exists(never):
            open(down, "w").close()
        if os.path.exists(down) and not os.path.exists(never):
            raise RuntimeError("no licence")
        return 2.5 - x[0]

    with pytest.raises(rc.ModelError, match="no licence"):
        rc.estimate(problem(model), SMALL, rng=1, journal=journal, workers=2)
    (tmp_path / "mended").touch()
    resumed = rc.estimate(problem(model), SMALL, journal=journal)
    assert resumed.to_dict() == rc.estimate(problem(model), SMALL, rng=1).to_dict()


@pytest.mark.parametrize("down", [range(1, 13), range(30, 36), range(30, 58)])
def test_an_outage_that_passes_is_never_counted(down):
    try:
        result = rc.estimate(problem(Licensed(down)), SMALL, rng=0)
    except rc.ModelError as error:
        assert "outage" in str(error)  # noqa: PT017
    else:
        assert result.probability == rc.estimate(problem(Licensed()), SMALL, rng=0).probability


@pytest.mark.parametrize(
    "fault",
    [
        OSError(errno.ENOSPC, "No space left on device"),
        ModuleNotFoundError("No module named 'fem'"),
        AssertionError("daemonic processes are not allowed to have children"),
    ],
)
def test_a_fault_of_the_machine_stops_the_run_at_once(fault):
    with pytest.raises(rc.ModelError, match=r"No space|fem|no-nanny"):
        rc.estimate(problem(Licensed([30], fault)), SMALL, rng=0)


@pytest.mark.parametrize("script", ["exit 1", "echo 12"])
def test_a_solver_on_a_full_disk(monkeypatch, tmp_path, script):
    def no_room(**options):
        raise OSError(errno.ENOSPC, "No space left on device")

    usage = shutil.disk_usage(tmp_path)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    solver = rc.Solver(["sh", "-c", script, "{{x}}"], folder=tmp_path)
    assert script == "exit 1" or solver(x=0.0) == 12  # Some disks report no space, and have it.
    monkeypatch.setattr(tempfile, "TemporaryFile", no_room)
    with pytest.raises(rc.InputError, match="is full"):
        rc.estimate(rc.Problem(solver, {"x": U}, on_invalid="fail"), rng=0)
    assert not list(tmp_path.iterdir())


def diverging(x):
    if x[0] > 2:
        raise ArithmeticError("diverged")
    return 3 - x[0]


def test_a_region_of_crashes_is_no_outage_but_never_converges(journal):
    result = rc.estimate(problem(diverging), "ice", rng=0, journal=journal)
    assert holds(result, tail(2))
    assert result.status == "mostly-invalid"
    size = journal.stat().st_size
    assert rc.estimate(problem(diverging), "ice", journal=journal).to_dict() == result.to_dict()
    assert journal.stat().st_size == size
    assert rc.Result.from_dict(result.to_dict()).status == "mostly-invalid"


@pytest.mark.parametrize("policy", ["fail", "safe"])
def test_a_model_that_is_mostly_nan_never_converges(policy):
    wide = rc.Problem(lambda x: np.where(x < -0.3, x + 2, np.nan), {"x": U}, on_invalid=policy)
    method = rc.method("monte-carlo", samples=5000)
    assert rc.estimate(wide, method, rng=0).status == "mostly-invalid"
    assert rc.estimate(CASES[f"nan-{policy}"][0], method, rng=0).status == "converged"


def test_stored_crashes_can_be_run_again(cli, journal, tmp_path):
    (tmp_path / "model.py").write_text(
        "import os\n"
        "def g(x): return 2 - x if x > -1.5 or os.path.exists(__file__ + '.ok') else 1 / 0"
    )
    (tmp_path / "p.toml").write_text(
        'python = "model.py:g"\nvectorized = false\non_invalid = "fail"\n'
        'inputs.x = { distribution = "normal", mean = 0, std = 1 }'
    )
    words = [
        "run",
        tmp_path / "p.toml",
        "--method",
        "monte-carlo",
        "--set",
        "samples=200",
        "--seed=1",
        "--json",
    ]
    invalid = []
    for flags in ([], [], ["--rerun-invalid"], []):
        done = cli(*words, "--journal", journal, *flags)
        invalid.append((done.exit_code, json.loads(done.stdout)["invalid_evaluations"] > 0))
        (tmp_path / "model.py.ok").touch()
    assert invalid == [(3, True), (3, True), (0, False), (0, False)]


def test_an_outage_that_an_earlier_release_stored_is_mended(request, journal):
    """That journal has 100 runs of this solver with seed 1, of which the last 60 crashed."""
    shutil.copy(request.config.rootpath / "tests" / "stored" / "outage-1.journal", journal)
    solver = rc.Solver(["sh", "-c", 'test -z "$NO_LICENCE" && echo $0', "{{x}}"])
    solved = rc.Problem(solver, {"x": rc.normal(mean=1, std=1)}, on_invalid="fail")
    method = rc.method("monte-carlo", samples=100)
    expected = rc.estimate(solved, method, rng=1)
    assert rc.estimate(solved, method, journal=journal).probability == expected.probability
    assert rc.estimate(solved, method, journal=journal).probability == expected.probability


def test_a_study_stops_at_a_missing_solver_and_stores_nothing_for_it(cli, tmp_path):
    (tmp_path / "p.toml").write_text(
        'inputs.x = { distribution = "normal", mean = 0, std = 1 }\n'
        'solver = { command = ["no-such-solver", "{{x}}"], remote = true }'
    )
    (tmp_path / "s.toml").write_text('problems = [{ file = "p.toml" }]\nmethods = "ce"')
    done = cli("study", tmp_path / "s.toml", "--out", tmp_path)
    assert (done.exit_code, "no-such-solver" in done.stderr) == (2, True)
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as store:
        assert store.execute("SELECT count(*) FROM runs").fetchone() == (0,)


def test_a_study_makes_the_runs_again_that_its_model_ended(tmp_path):
    cells = [
        rc.compare(problem(model, on_invalid="raise"), SMALL, repeats=3, store=tmp_path / "s").cells
        for model in (Licensed(range(300, 10**6)), Licensed())
    ]
    assert [cell.errors > 0 for (cell,) in cells] == [True, False]


@pytest.mark.parametrize("lost", [20, 700, 4096, 10**6])
def test_a_journal_whose_end_is_zeros(journal, lost):
    method = SMALL if lost < 10**6 else rc.method("monte-carlo", samples=20)
    expected = rc.estimate(problem(Licensed()), method, rng=0, journal=journal).to_dict()
    content = journal.read_bytes()
    journal.write_bytes(content[:-lost].ljust(len(content), b"\0"))
    for model in (Licensed(), last := Licensed()):
        assert rc.estimate(problem(model), method, rng=0, journal=journal).to_dict() == expected
    assert last.calls <= 3
