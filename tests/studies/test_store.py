import contextlib
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile

import numpy as np
import pytest
from scipy import stats

import relcore as rc
from relcore._base.fingerprint import fingerprint
from relcore._problems.problem import parts_of

QUICK = rc.method("subset", samples=100)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "runs.sqlite"


def query(store, statement):
    with contextlib.closing(sqlite3.connect(store)) as connection:
        return connection.execute(statement).fetchall()


def stored_runs(store):
    return query(store, "SELECT count(*) FROM runs")[0][0]


def test_more_repeats_extend_and_fewer_lose_nothing(store):
    first = rc.compare("convex", QUICK, repeats=4, store=store)
    timings = query(store, "SELECT seconds FROM runs ORDER BY repeat")
    longer = rc.compare("convex", QUICK, repeats=9, store=store)
    assert query(store, "SELECT seconds FROM runs ORDER BY repeat")[:4] == timings
    fresh = rc.compare("convex", QUICK, repeats=9, rng=first.seed)
    assert longer.cells[0].estimates.tolist() == fresh.cells[0].estimates.tolist()
    assert rc.compare("convex", QUICK, repeats=4, store=store).to_csv() == first.to_csv()
    assert stored_runs(store) == 9
    assert rc.load_study(store).to_csv() == first.to_csv()
    assert first.versions[0].items() >= {"relcore": rc.__version__, "numpy": np.__version__}.items()


def test_no_change_reuses_old_rows(store):
    def margin(capacity):
        return lambda x: capacity - x

    def problem(capacity=2, std=1, **options):
        return rc.Problem(margin(capacity), {"x": stats.norm(0, std)}, **options)

    changes = [
        {},
        {"problems": problem(capacity=2.5)},
        {"problems": problem(std=1.1)},
        {"problems": problem(on_invalid="fail")},
        {"problems": rc.Problem(lambda x: 2 + x, {"x": stats.norm(0, 1)})},
        {"methods": rc.method("subset", samples=101)},
        {"methods": {"name": "subset", "samples": 100, "kernel.rho": 0.5}},
        {"target_cov": 0.3},
        {"max_evaluations": 150},
        {"rng": 1},
    ]
    for count, change in enumerate(changes * 2, start=1):
        usual = {"problems": problem(), "methods": QUICK, "rng": 0}
        rc.compare(**usual | change, repeats=2, store=store)
        assert stored_runs(store) == 2 * min(count, len(changes))


def test_an_interrupt_keeps_each_finished_run(store):
    class Interrupted:
        def start(self, run):
            if stored_runs(store) == 3:
                raise KeyboardInterrupt

        def step(self, state, run):
            return None, rc.Progress(rc.Estimate(0.1, 0.1), done=True)

    with pytest.raises(KeyboardInterrupt):
        rc.compare("convex", [Interrupted(), QUICK], repeats=10, store=store)
    partial = rc.load_study(store)
    assert [cell.runs for cell in partial.cells] == [3, 0]
    assert "only 3 runs have finished" in repr(partial)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (None, "not a database"),
        ("CREATE TABLE accounts (x)", "not a study's store"),
        ("PRAGMA user_version = 99", "later release"),
    ],
)
def test_another_file_is_refused_and_left_alone(store, statement, message):
    if statement is None:
        store.write_text("My notes. " * 100)
    else:
        if "version" in statement:
            rc.compare("convex", QUICK, repeats=1, store=store)
        query(store, statement)
    before = store.read_bytes()
    with pytest.raises(rc.InputError, match=message):
        rc.compare("convex", QUICK, repeats=2, store=store)
    assert store.read_bytes() == before


def test_a_store_is_one_file_that_opens_in_a_read_only_folder(request, store):
    rc.compare("convex", QUICK, repeats=3, store=store)
    assert list(store.parent.iterdir()) == [store]
    script = (
        "import os, sys, relcore as rc\n"
        "rc.load_study(sys.argv[1])\n"
        "os.geteuid() or os.seteuid(65534)\n"
        "print(*(rc.load_study(path).cells[0].runs for path in sys.argv[2:]))"
    )
    with tempfile.TemporaryDirectory() as folder:
        released = request.config.rootpath / "tests" / "stored" / "study-1.sqlite"
        copies = [shutil.copy(path, folder) for path in (store, released)]
        os.chmod(folder, 0o555)
        assert subprocess.check_output([sys.executable, "-c", script, store, *copies]) == b"3 3\n"


def test_the_store_alone_has_every_run_after_sigterm(store, tmp_path):
    script = (
        "import os, signal, sys, relcore as rc\n"
        "class Ending:\n"
        "    def start(self, run): os.kill(os.getpid(), signal.SIGTERM)\n"
        "    step = start\n"
        "methods = [rc.method('subset', samples=100), Ending()]\n"
        "rc.compare('convex', methods, repeats=20, store=sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", script, store]).returncode == -signal.SIGTERM
    assert rc.load_study(shutil.copy(store, tmp_path / "copy")).cells[0].runs == 20


def test_loading_creates_nothing(store):
    with pytest.raises(rc.InputError, match="no stored study"):
        rc.load_study(store)
    assert not store.exists()


def test_format_version_1_still_opens(request, store):
    shutil.copy(request.config.rootpath / "tests" / "stored" / "study-1.sqlite", store)
    cell = rc.load_study(store)["convex", "subset samples=100"]
    stored = query(store, "SELECT probability FROM runs ORDER BY repeat")
    assert [(p,) for p in cell.estimates] == stored
    assert cell.runs == 3


SCRIPT = """
import functools, numpy as np, relcore as rc
from scipy import stats
from relcore._base.fingerprint import fingerprint
from relcore._problems.problem import parts_of
LOADS = {"dead": np.array([1.0, 2.0]), "kinds": {"a", "b", "c"}}
def helper(x): return x * LOADS["dead"][0]
class Model:
    factor = 3
    def __init__(self): self.itself = self
    def __call__(self, x): return [helper(v) + self.factor for v in x]
laws = [stats.t(4), stats.Normal(mu=1), stats.multivariate_t([0, 0], df=3)]
bundled = rc.method("sis"), parts_of(rc.benchmark("duffing")).definition
print(fingerprint(functools.partial(Model()), laws, bundled))
"""


def test_fingerprints_agree_between_processes_and_see_into_the_code():
    edits = [("", ""), ("", ""), ("2.0]", "2.5]"), ("x * L", "x / L"), ("factor = 3", "factor = 4")]
    runs = [
        subprocess.Popen([sys.executable, "-c", SCRIPT.replace(*edit)], stdout=subprocess.PIPE)
        for edit in edits
    ]
    digests = [run.communicate()[0] for run in runs]
    assert digests[0] == digests[1]
    assert len(set(digests)) == len(edits) - 1


@pytest.mark.parametrize("name", ["portfolio", "rp14", "four-planes"])
def test_running_a_problem_does_not_change_its_fingerprint(name):
    problem = rc.benchmark(name)
    rc.estimate(problem, QUICK, rng=0)
    assert fingerprint(parts_of(problem).definition, QUICK) == fingerprint(
        parts_of(rc.benchmark(name)).definition, rc.method("subset", samples=100)
    )
