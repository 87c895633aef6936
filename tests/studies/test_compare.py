import math
import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import attrs
import numpy as np
import pytest
import threadpoolctl

import relcore as rc
from hard_cases import tail

QUICK = rc.method("subset", samples=100)
KNOWN = rc.Benchmark(lambda x: 2 - x[:, 0], 1, reference=0.01, name="known")


@attrs.frozen
class Noisy:
    """Reports 0.01 with a lognormal error, and claims the CoV `claimed`."""

    noise: float = 0.1
    claimed: float = 0.1
    raises: float = 0.0
    stalls: float = 0.0

    def start(self, run):
        return None

    def step(self, state, run):
        run.limit_state(np.zeros((50, run.dimension)))
        chance = run.rng.random()
        if chance < self.raises:
            raise np.linalg.LinAlgError("singular")
        probability = 0.01 * run.rng.lognormal(-(self.noise**2) / 2, self.noise)
        stalled = chance > 1 - self.stalls
        estimate = rc.Estimate(probability, self.claimed)
        return None, rc.Progress(estimate, done=not stalled, stalled=True, figures={"size": 3})


def figures(study):
    """All but the time, in a form in which NaN equals NaN."""
    return [repr(record | {"seconds": 0}) for record in study.to_records()]


def test_statistics():
    (cell,) = rc.compare(KNOWN, Noisy(), repeats=400, rng=0).cells
    ratios = cell.estimates / 0.01
    assert cell.mean == pytest.approx(cell.estimates.mean())
    assert cell.relative_bias == pytest.approx(ratios.mean() - 1)
    assert cell.empirical_cov == pytest.approx(ratios.std(ddof=1) / ratios.mean())
    assert cell.relative_rmse == pytest.approx(np.sqrt(np.mean((ratios - 1) ** 2)))
    assert cell.work == pytest.approx(50 * cell.relative_rmse**2)
    assert (cell.reported_cov, cell.evaluations, cell.steps) == pytest.approx((0.1, 50, 1))
    assert cell.coverage == pytest.approx(0.95, abs=0.045)
    assert (cell.flagged, cell.gradient_evaluations, cell.figures) == (0, 0, {"size": 3})
    assert np.diff(cell.intervals["relative_bias"]) == pytest.approx(3.92 * 0.1 / 20, rel=0.2)


def test_an_error_bar_that_is_too_small_shows():
    (cell,) = rc.compare(KNOWN, Noisy(claimed=0.03), repeats=400, rng=0).cells
    assert cell.coverage == pytest.approx(1 - 2 * tail(1.96 * 0.3), abs=0.1)
    assert cell.silently_wrong == pytest.approx(2 * tail(2.97 * 0.3), abs=0.1)


def test_only_differences_beyond_noise_are_marked():
    methods = [Noisy(0.1), Noisy(0.101), Noisy(0.2), Noisy(0.01, stalls=1.0)]
    study = rc.compare(KNOWN, methods, repeats=200, rng=0)
    assert [cell.best for cell in study.cells] == [True, True, False, False]


def test_runs_that_raise_or_stall_are_counted():
    study = rc.compare(
        KNOWN, [Noisy(raises=0.2, stalls=0.3), Noisy(raises=1.0)], repeats=200, rng=0
    )
    some, every = study.cells
    assert (some.runs, some.errors, some.unconverged) == pytest.approx((200, 40, 60), abs=26)
    assert some.flagged == (some.errors + some.unconverged) / 200
    assert some.coverage <= 1 - some.errors / 200
    assert np.isnan(some.estimates).sum() == some.errors
    assert (every.errors, every.coverage, every.flagged) == (200, 0, 1)
    assert "200 runs raised, first LinAlgError: singular" in repr(study).replace("\n", " ")


def test_a_problem_without_a_reference():
    (cell,) = rc.compare(rc.Problem(lambda x: 2 - x[:, 0], 1), QUICK, repeats=20, rng=0).cells
    assert np.isfinite([cell.mean, cell.empirical_cov, cell.evaluations, cell.flagged]).all()
    assert np.isnan([cell.relative_bias, cell.work, cell.coverage, cell.silently_wrong]).all()


def test_a_cell_depends_on_nothing_else_in_the_study():
    alone = rc.compare(["convex"], [QUICK], repeats=5, rng=3).cells[0]
    method = {"name": "subset", "samples": 100, "label": "renamed"}
    among = rc.compare([KNOWN, "convex"], ["ce", method], repeats=8, rng=3)["convex", "renamed"]
    assert among.estimates[:5].tolist() == alone.estimates.tolist()
    other = rc.compare(["convex"], [QUICK], repeats=5, rng=4).cells[0]
    assert other.estimates.tolist() != alone.estimates.tolist()


def test_the_same_figures_on_any_executor():
    arguments = ["concave", rc.Problem(lambda x: 2 - x[:, 0], 1)], [QUICK, "ce"]
    expected = figures(rc.compare(*arguments, repeats=12, rng=0))
    assert figures(rc.compare(*arguments, repeats=12, rng=0, workers=2)) == expected
    spawn = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, spawn)):
        with executor:
            assert figures(rc.compare(*arguments, repeats=12, rng=0, executor=executor)) == expected


@pytest.mark.parametrize("workers", [1, 2])
def test_blas_has_one_thread_inside_a_run(workers):
    def model(x):
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
        return 2 - x[:, 0]

    with threadpoolctl.threadpool_limits(2):
        (cell,) = rc.compare(rc.Problem(model, 1), QUICK, repeats=2, workers=workers).cells
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {2}
    assert cell.errors == 0


def test_what_cannot_reach_a_worker_or_kills_it():
    lock = threading.Lock()
    with pytest.raises(rc.InputError, match="cannot be sent"):
        rc.compare(rc.Problem(lambda x: x[:, 0] + lock.locked(), 1), QUICK, workers=2)
    with pytest.raises(rc.ModelError, match="worker process died"):
        rc.compare(rc.Problem(lambda x: os._exit(1), 1), QUICK, workers=2)


def test_sweeps_and_labels():
    methods = [
        {"name": "sis", "samples": [50, 60], "kernel": {"rho": [0.5, 0.8]}},
        {"name": "monte-carlo", "target_cov": 0.5},
        {"name": QUICK, "label": "mine"},
        {"name": "ce", "label": "mine"},
        QUICK,
        QUICK,
    ]
    study = rc.compare({"name": "linear", "dim": [1, 3]}, methods, repeats=1, max_evaluations=900)
    assert [cell.method for cell in study.cells if cell.problem == "linear dim=3"] == [
        *(f"sis samples={n} kernel.rho={rho}" for n in (50, 60) for rho in (0.5, 0.8)),
        "monte-carlo target_cov=0.5",
        "mine",
        "mine (2)",
        "subset samples=100",
    ]
    assert max(cell.evaluations for cell in study.cells) == 900
    assert math.isnan(study["linear dim=1", "mine"].empirical_cov)
    with pytest.raises(rc.InputError, match="Did you mean 'mine'"):
        study["linear dim=1", "mien"]


@pytest.mark.parametrize(
    ("problems", "methods", "options", "message"),
    [
        ([], ["ce"], {}, "at least one"),
        (["concav"], ["ce"], {}, "Did you mean 'concave'"),
        ([3], ["ce"], {}, "must be a relcore.Problem"),
        ([{"name": "convex", "reference": 2}], ["ce"], {}, "reference"),
        (["convex"], [{"name": "ce", "samples": []}], {}, "empty"),
        (["convex"], [{"name": "ce", "samples": range(10, 10**9)}], {}, "at most"),
        (["convex"], [{"samples": 100}], {}, "name"),
        (["convex"], ["ce"], {"repeats": 0}, "repeats"),
        (["convex"], ["ce"], {"workers": 0}, "workers"),
        (["convex"], ["ce"], {"executor": 4}, "Executor"),
        (["convex"], ["ce"], {"target_cov": 5}, "target_cov"),
    ],
)
def test_mistakes_are_refused_before_any_run(problems, methods, options, message):
    with pytest.raises(rc.InputError, match=message):
        rc.compare(problems, methods, **options)
