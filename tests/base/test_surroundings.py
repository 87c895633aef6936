"""The user's settings reach the model, and do not break relcore."""

import io
import os
import sys

import matplotlib
import numpy as np
import pytest
import threadpoolctl
from scipy import special, stats

import relcore as rc

U = rc.normal(mean=0, std=1)


@pytest.mark.parametrize(
    ("method", "budget"),
    [("auto", 200), *((x, None) for x in ("auto", "ce", "sis", "elliptical-mis", "form"))],
)
@pytest.mark.long("auto-None")
def test_strict_error_settings(method, budget):
    seen = set()

    def model(R, S, n):
        seen.add((np.geterr()["under"], special.geterr()["underflow"]))
        return R - S - n

    def run():
        inputs = {"R": rc.weibull(mean=30, std=2), "S": stats.rice(1.5), "n": stats.poisson(2)}
        problem = rc.Problem(model, inputs, correlation={("R", "S"): 0.3})
        result = rc.estimate(problem, method, rng=0, max_evaluations=budget)
        return str(result), result.to_dict(), result.failure_sample.effective_size

    with np.errstate(all="raise"), special.errstate(all="raise"):
        strict = run()
        assert np.geterr()["under"] == "raise"
    assert seen == {("raise", "raise")}
    assert strict == run()


def test_strict_error_settings_with_pages_and_studies():
    with np.errstate(all="raise"):
        assert "<img" in rc.estimate(rc.benchmark("four-branch"), "ice", rng=0).to_html()
        study = rc.compare("convex", "ce", repeats=3, rng=0)
        assert "<img" in study.to_html()
    assert study.cells[0].errors == 0


def test_blas_has_one_thread_for_the_method_and_the_users_for_the_model():
    def threads():
        return {
            x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"
        }

    seen = []

    class Looking:
        def start(self, run):
            seen.append(threads())

        def step(self, state, run):
            run.limit_state(np.zeros((1, 1)))
            seen.append(threads())
            return None, rc.Progress(rc.Estimate(0.1, 0.1), done=True)

    with threadpoolctl.threadpool_limits(2, "blas"):
        rc.estimate(rc.Problem(lambda x: seen.append(threads()) or x, 1), Looking())
        assert [*seen, threads()] == [{1}, {2}, {1}, {2}]


def test_a_model_that_changes_the_working_folder(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scratch").mkdir()
    (tmp_path / "model.py").write_text(
        "import os\nos.chdir(os.path.dirname(__file__) + '/scratch')\ndef g(x): return 2 - x"
    )
    (tmp_path / "p.toml").write_text(
        'python = "model.py:g"\ninputs.x = { distribution = "normal", mean = 0, std = 1 }'
    )
    (tmp_path / "s.toml").write_text(
        'problems = [{ file = "p.toml" }, { file = "p.toml" }]\nmethods = "form"\nrepeats = 1'
    )
    for words in ("run p.toml --method form --journal j --report r.html", "study s.toml --out o"):
        os.chdir(tmp_path)
        assert cli(*words.split()).exit_code == 0
    os.chdir(tmp_path)
    wandering = rc.Problem(lambda x: os.chdir(tmp_path / "scratch") or 2 - x, {"x": U})
    rc.estimate(wandering, "form").save("saved.json")
    assert {"j", "r.html", "o", "saved.json"} <= set(os.listdir(tmp_path))
    assert not os.listdir(tmp_path / "scratch")


def test_a_page_needs_no_latex(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with matplotlib.rc_context({"text.usetex": True}):
        result = rc.estimate(rc.Problem(lambda a_1: 2 - a_1, {"a_1": U}), "ce", rng=0)
        assert result.to_html().count("<img") == 3


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_printing_to_a_narrow_code_page(monkeypatch, encoding):
    problem = rc.Problem(lambda σ: 2 - σ, {"σ": U}, name="梁")
    result, study = rc.estimate(problem, "form"), rc.compare(problem, ["form", "ce"], repeats=2)
    assert str(rc.estimate(rc.Problem(lambda x: 2 - x, {"x": U}), "form")).isascii()
    monkeypatch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), encoding))
    print(result, [result], study, study.cells, flush=True)
    assert b"sigma = 2" in output.buffer.getvalue()
