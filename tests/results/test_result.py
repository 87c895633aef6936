import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relcore as rc
from hard_cases import CASES, NEVER_FAIL


@pytest.mark.parametrize("method", ["monte-carlo", "subset", "ce"])
@pytest.mark.parametrize(
    "problem",
    [CASES["units"][0], CASES["always-fails"][0], CASES["nan-fail"][0], NEVER_FAIL["bowl"]],
)
def test_round_trip_through_strict_json(problem, method):
    result = rc.estimate(problem, method, rng=0)
    restored = rc.Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert restored.to_dict() == result.to_dict()
    assert restored.interval(0.8) == result.interval(0.8)
    assert restored.history == result.history
    assert str(restored) == str(result)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_format_version_opens_whole(request, version):
    path = request.path.parents[1] / "stored" / f"result-{version}.json"
    stored, result = json.loads(path.read_text()), rc.load_result(path)
    again = result.to_dict()
    assert result.reused_evaluations == stored.pop("reused_evaluations", 0)
    assert again["interval"] == pytest.approx(stored.pop("interval"))
    assert again["beta"] == pytest.approx(stored.pop("beta"))
    assert result.versions["relcore"] == stored.pop("relcore_version", "0.1.0")
    assert {key: again[key] for key in stored} == stored | {"format_version": 4}
    assert str(result.seed) in result.to_html()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_loads_what_a_shell_redirected(tmp_path, encoding):
    result = rc.estimate(CASES["units"][0], "subset", rng=0)
    (tmp_path / "result.json").write_text(json.dumps(result.to_dict()) + "\r\n", encoding)
    assert rc.load_result(tmp_path / "result.json").sensitivity == result.sensitivity


@given(st.data())
def test_a_cut_or_garbled_file_gives_an_error_that_names_it(tmp_path_factory, data):
    whole = (Path(__file__).parents[1] / "stored" / "result-2.json").read_bytes()
    path = tmp_path_factory.getbasetemp() / "cut.json"
    path.write_bytes(whole[: data.draw(st.integers(0, len(whole) - 9))] + data.draw(st.binary()))
    with pytest.raises(rc.InputError, match=r"cut\.json"):
        rc.load_result(path)


def test_a_failed_save_says_why(tmp_path):
    with pytest.raises(rc.InputError, match="Cannot write"):
        rc.estimate(CASES["units"][0], "form", rng=0).save(tmp_path / "absent" / "result.json")


@pytest.mark.parametrize(
    ("stored", "message"), [({"format_version": 99}, "upgrade"), ({"format_version": 1}, "damaged")]
)
def test_unreadable_results(stored, message):
    with pytest.raises(rc.InputError, match=message):
        rc.Result.from_dict(stored)


def test_binomial_interval_is_clopper_pearson():
    expected = stats.binomtest(7, 5000).proportion_ci(0.9)
    assert rc.Estimate.from_counts(7, 5000).interval(0.9) == pytest.approx(tuple(expected))
    assert rc.Estimate.from_counts(0, 10**6).interval(0.95) == pytest.approx((0, 3e-6), rel=0.01)


def test_lognormal_interval_covers():
    spread = np.sqrt(np.log1p(0.5**2))
    estimates = 1e-4 * np.random.default_rng(0).lognormal(-(spread**2) / 2, spread, 4000)
    intervals = np.array([rc.Estimate(p, 0.5).interval(0.9) for p in estimates])
    assert np.mean(intervals[:, 0] > 1e-4) == pytest.approx(0.05, abs=0.014)
    assert np.mean(intervals[:, 1] < 1e-4) == pytest.approx(0.05, abs=0.014)


@given(st.floats(1e-300, 1), st.floats(0, 1e6), st.floats(1, 1e6), st.floats(0.01, 0.999))
def test_interval_holds_the_estimate_and_stays_in_range(probability, cov, freedom, level):
    low, high = rc.Estimate(probability, cov, degrees_of_freedom=freedom).interval(level)
    assert 0 <= low <= probability * (1 + 1e-9)
    assert probability * (1 - 1e-9) <= high <= 1


def test_level_is_a_fraction():
    with pytest.raises(rc.InputError, match="level"):
        rc.estimate(CASES["units"][0], rng=0).interval(95)


def test_a_name_cannot_forge_a_line_of_the_summary():
    problem = rc.Problem(lambda x: 2 - x[:, 0], 1, name="a\nStatus  fine\x1b[2J")
    assert r"a\nStatus  fine\x1b[2J" in str(rc.estimate(problem, rng=0))
