"""Questions run the user's method under the driver, and nothing else."""

import json

import attrs
import numpy as np
import pytest
from design_jobs import JOBS, levee, one_load
from scipy import special, stats

import relcore as rc

N = rc.normal(mean=0, std=1)
READINGS = 0.5 + 0.8 * np.random.default_rng(0).standard_normal(400)


def log_density(u):
    return stats.norm.logpdf(READINGS, u[:, None], 0.8).sum(axis=1) - 1000


@pytest.mark.parametrize(
    "ask",
    [
        lambda **options: rc.curve(levee(), {"h": [5, 5.5, 6]}, **options),
        lambda **options: rc.solve(levee(), {"h": (3, 6)}, beta=1, **options),
        lambda **options: rc.quantile(levee(), 0.1, **options),
    ],
    ids=["curve", "solve", "quantile"],
)
def test_the_named_method_makes_the_evaluations(ask):
    scheme, spent = rc.method("subset"), []

    @attrs.frozen
    class Spy:
        capabilities = scheme.capabilities

        def start(self, run):
            return self._counted(run, scheme.start, run)

        def step(self, state, run):
            return self._counted(run, scheme.step, state, run)

        def _counted(self, run, function, *arguments):
            before = run.limit_state.evaluations
            found = function(*arguments)
            spent.append(run.limit_state.evaluations - before)
            return found

    answer = ask(method=Spy(), rng=0, target_cov=0.1)
    assert answer.status == "converged"
    assert 0.97 * answer.evaluations < sum(spent) <= answer.evaluations


def test_a_mechanism_that_governs_only_in_the_middle_of_a_curve():
    def ends(h):
        return 6 - 1.6 * (h / 6) ** 6, np.maximum(8 - 1.3 * h, 5.4)

    problem = rc.Problem(
        lambda h, a, b: np.minimum(ends(h)[0] - a, 3 * (ends(h)[1] - b)), {"h": 0, "a": N, "b": N}
    )
    curve = rc.curve(problem, {"h": np.arange(7)}, rng=1)
    assert curve.probability == pytest.approx(special.ndtr(-np.array(ends(curve.x))).sum(0), 0.15)


def test_a_fragility_curve_from_an_intensity_of_zero():
    problem = rc.Problem(lambda s, R: R - s, {"s": 0, "R": (law := rc.lognormal(mean=1, cov=0.4))})
    curve = rc.curve(problem, {"s": [0, 0.3, 0.6, 1, 2]}, rng=0)
    assert (curve.status, curve.probability[0]) == ("converged", 0)
    assert curve.probability[1:] == pytest.approx(law.cdf(curve.x[1:]), 0.15)
    assert curve.evaluations < 5000


def test_a_quantile_on_an_atom():
    problem = rc.Problem(lambda a, b: np.maximum(a + b - 4, 0), {"a": N, "b": N})
    found = rc.quantile(problem, 0.99, rng=0)
    assert (found.status, found.value) == ("converged", 0)


def test_a_median_of_zero_is_named():
    inputs = {"s": 1.0, "D": rc.conditional(lambda s: rc.lognormal(median=s, cov=0.3))}
    with pytest.raises(rc.InputError, match="median"):
        rc.curve(rc.Problem(lambda D: 1 - D, inputs), {"s": [0, 1]}, rng=0)


def test_a_question_keeps_to_whole_waves_and_to_its_budget():
    options = {"method": rc.method("auto", batch=16), "max_evaluations": 256, "rng": 0}
    design = rc.solve(one_load(0.2), {"z": (5, 20)}, beta=3.8, **options)
    assert design.values["z"] == pytest.approx(11.2982, 0.01)
    assert design.evaluations <= 256
    assert design.evaluations > 13 * design.rounds


@pytest.mark.long
def test_a_truss_is_sized_in_a_few_hundred_runs():
    design, error, _ = JOBS["truss, solve"](rng=0)
    assert (design.status, design.evaluations < 700) == ("converged", True)
    assert abs(error) < 0.005


def test_many_readings_by_their_logarithm():
    problem = rc.Problem(lambda u, v: 3 - u - v, {"u": N, "v": N}, log_likelihood=log_density)
    result = rc.estimate(problem, rng=0)
    variance = 1 / (1 + len(READINGS) / 0.64)
    mean = variance * READINGS.sum() / 0.64
    exact = log_density(np.r_[mean])[0] - mean**2 / 2 + np.log(variance) / 2
    assert result.status == "converged"
    assert result.probability == pytest.approx(stats.norm.sf(3, mean, (1 + variance) ** 0.5), 0.15)
    assert (result.evidence, result.log_evidence) == (0, pytest.approx(exact, abs=0.15))
    assert f"exp({result.log_evidence:.2f})" in str(result)
    stored = json.loads(json.dumps(result.to_dict()))
    assert rc.Result.from_dict(stored).log_evidence == result.log_evidence


def test_a_log_likelihood_in_a_problem_file(tmp_path):
    text = 'limit_state = "3 - u"\nlog_likelihood = "900 - (u - 1)**2 / 2"\n'
    inputs = '[inputs]\nu = { distribution = "normal", mean = 0, std = 1 }\n'
    (path := tmp_path / "p.toml").write_text(text + inputs)
    result = rc.estimate(rc.load_problem(path), rng=0)
    assert result.probability == pytest.approx(stats.norm.sf(3, 0.5, 0.5**0.5), 0.15)
    assert rc.Result.from_dict(json.loads(json.dumps(result.to_dict()))).evidence == np.inf
    path.write_text(text + 'likelihood = "u > 0"\n' + inputs)
    with pytest.raises(rc.InputError, match="not both"):
        rc.load_problem(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log_likelihood": lambda u: u + np.inf}, "finite or -inf"),
        ({"log_likelihood": lambda u: u > 0}, "true or false"),
        ({"log_likelihood": abs, "likelihood": abs}, "not both"),
    ],
)
def test_a_mistaken_log_likelihood(options, message):
    with pytest.raises(rc.InputError, match=message):
        rc.estimate(rc.Problem(lambda u: 2 - u, {"u": N}, **options), rng=0)
