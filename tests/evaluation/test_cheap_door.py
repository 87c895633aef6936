"""A cheap model behind the door: its count, its price, its faults, and where it is stored."""

import json
import sys

import attrs
import numpy as np
import pytest

import relcore as rc
from relcore.sampling import Tally

U = rc.normal(mean=0, std=1)


@attrs.frozen
class Asking:
    """Runs each cheap model, and then estimates by plain Monte Carlo."""

    count: int = 50
    seen: list = attrs.field(factory=list, repr=False)

    def start(self, run):
        for door in run.cheap:
            self.seen.append(door(run.rng.standard_normal((self.count, run.dimension))))
            door.report("It is <b>fine</b>.")

    def step(self, state, run):
        return None, rc.Progress(Tally().draw(20, run).estimate(), done=True)


def problem_with(*models, **options):
    cheap = [rc.cheap(model, 0.02 * (1 + i)) for i, model in enumerate(models)]
    return rc.Problem(lambda a, b: 0.5 - a + 0 * b, {"a": U, "b": U}, cheap=cheap, **options)


def values_of(problem, **options):
    scheme = Asking()
    return rc.estimate(problem, scheme, rng=1, **options), scheme.seen


def test_each_has_its_own_count_and_price(tmp_path):
    result, _ = values_of(problem_with(lambda a: 1 - a, lambda a, b: a + b, vectorized=False))
    assert (result.evaluations, result.cheap_evaluations) == (20, [50, 50])
    assert (result.equivalent_evaluations, result.rounds) == (23, 1)
    result.save(tmp_path / "result.json")
    again = rc.load_result(tmp_path / "result.json")
    assert (again.cheap_models, str(again)) == (result.cheap_models, str(result))
    assert "It is &lt;b&gt;fine" in result.to_html()


def test_the_budget_goes_by_equivalent_runs():
    problem = problem_with(lambda a: a, vectorized=False)
    result, _ = values_of(problem, max_evaluations=10)
    assert (result.evaluations, result.equivalent_evaluations) == (9, 10)
    result = rc.estimate(problem, Asking(count=501), rng=1, max_evaluations=10)
    assert (result.cheap_evaluations, result.status) == ([0], "budget-exhausted")


def test_a_study_counts_equivalent_runs():
    problem = {"name": problem_with(lambda a: a, vectorized=False), "reference": 0.31}
    study = rc.compare(problem, Asking(), repeats=3, rng=1)
    (cell,) = study.cells
    assert (cell.evaluations, cell.equivalent_evaluations) == (20, 21)
    assert cell.work == pytest.approx(21 * cell.relative_rmse**2)
    assert "equiv" in study.to_markdown()
    assert study.runs()[0]["equivalent_evaluations"] == 21


def test_a_crash_is_nan_whatever_the_policy():
    def brittle(a):
        return np.log(-1.0) if (a > 1).any() else a

    result, (values,) = values_of(problem_with(brittle, on_invalid="fail"))
    assert 0 < np.isnan(values).sum() == result.cheap_models[0].invalid_evaluations < 20
    assert result.invalid_evaluations == 0
    assert ["cheap model '1' crashed" in x for x in result.warnings] == [True]


def test_an_outage_ends_only_the_cheap_model():
    def lost(a):
        import a_module_that_is_not_there  # noqa: F401

    result, (values,) = values_of(problem_with(lost))
    assert np.isnan(values).all()
    assert result.status == "converged"
    assert "a_module_that_is_not_there" in result.warnings[0]


def test_workers_give_the_same():
    problem = problem_with(lambda a, b: a * b, vectorized=False)
    assert np.array_equal(values_of(problem)[1], values_of(problem, workers=2)[1])


def test_a_journal_keeps_them_apart_from_g(tmp_path):
    calls, factor, journal = tmp_path / "calls", tmp_path / "factor", tmp_path / "journal"

    def model(a):
        with calls.open("a") as file:
            file.write("x" * len(a))
        return float(factor.read_text()) * a

    factor.write_text("1")
    first, (values,) = values_of(problem_with(model), journal=journal)
    calls.write_text("")
    second, (again,) = values_of(problem_with(model), journal=journal)
    assert len(calls.read_text()) <= 2
    assert np.array_equal(values, again)
    assert second.reused_evaluations == first.evaluations == len(rc.load_journal(journal))
    factor.write_text("2")
    third, (changed,) = values_of(problem_with(model), journal=journal)
    assert np.array_equal(changed, 2 * values)
    assert third.reused_evaluations == first.evaluations


FILE = f"""limit_state = "3 - response"
[inputs]
a = {{ distribution = "normal", mean = 0, std = 1 }}
[solver]
command = [{json.dumps(sys.executable)}, "-S", "model.py", "{{{{a}}}}"]
files = ["fine/model.py"]
[[cheap]]
cost = 0.1
[cheap.solver]
command = [{json.dumps(sys.executable)}, "-S", "model.py", "{{{{a}}}}"]
files = ["coarse/model.py"]
[[cheap]]
name = "by hand"
cost = 1e-6
limit_state = "4 - a"
"""


@pytest.fixture
def file(tmp_path):
    for name, shift in {"fine": 0, "coarse": 1}.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "model.py").write_text(
            f"import sys; print(float(sys.argv[1]) + {shift})"
        )
    (tmp_path / "problem.toml").write_text(FILE)
    return tmp_path / "problem.toml"


def test_two_meshes_of_one_solver_never_answer_for_each_other(file):
    found = []

    class Both(Asking):
        def start(self, run):
            point = run.to_standard(run.to_physical([[0.5]]))
            found.extend(door(point)[0] for door in (*run.cheap, run.limit_state, run.cheap[0]))

    rc.estimate(
        rc.load_problem(file), Both(), max_evaluations=2, journal=file.with_name("journal"), rng=1
    )
    assert found == pytest.approx([1.5, 3.5, 2.5, 1.5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cost = 1e-6", "", "line 12: cheap: Give the cost"),
        ("cost = 1e-6", "cost = 2", "line 12: cheap: cost must be above 0"),
        ("cost = 1e-6", 'cost = "0,1"', "line 14: cheap.cost: .* is text"),
        ('"4 - a"', '"4 - c"', "line 15: cheap.limit_state: .*'c'"),
        ('limit_state = "4 - a"', "", "Give one of"),
        ('name = "by hand"', "costs = 1", "Unknown key 'costs'"),
    ],
)
def test_mistakes_in_a_file(file, old, new, message):
    file.write_text(FILE.replace(old, new))
    with pytest.raises(rc.InputError, match=message):
        rc.load_problem(file)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rc.cheap(abs, 0), "above 0"),
        (lambda: rc.cheap(abs, "1"), "must be a number"),
        (lambda: rc.cheap(3, 0.1), "must be a function"),
        (lambda: rc.cheap(rc.Offline("stress"), 0.1), "offline"),
        (lambda: rc.Problem(abs, 1, cheap=[abs]), "with its cost"),
        (lambda: problem_with(lambda c: c), "cheap model '1'"),
        (lambda: values_of(problem_with(lambda a: np.c_[a, a])), "cheap model '1'.*shape"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(rc.InputError, match=message):
        make()
