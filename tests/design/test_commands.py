"""Each question from a file, on workers, with a journal, a page and a saved form."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import relcore as rc
from hard_cases import but_for_its_data

FILE = """
limit_state = "z - u"
[inputs]
z = 2.0
u = { distribution = "normal", mean = 0, std = 1 }
"""
QUICK = ["--method", "monte-carlo", "--target-cov", 0.1, "--seed", 1]


@pytest.mark.parametrize(
    ("words", "key", "expected"),
    [
        (["curve", "--vary", "z=-1:2:4"], "probability", [0.841, 0.5, 0.159, 0.0228]),
        (["quantile", "--probability", 0.01], "value", -0.326),
        (["solve", "--vary", "z=0:3", "--beta", 2], "values", {"z": 2}),
        (
            [
                "optimize",
                "--cost",
                "z^2",
                "--vary",
                "z=0:3",
                "--probability",
                0.1,
                "--constraint",
                "z - 1",
            ],
            "cost",
            1.64,
        ),
    ],
    ids=lambda x: x[0] if isinstance(x, list) and isinstance(x[0], str) else "",
)
def test_a_question_from_a_file(cli, tmp_path, words, key, expected):
    (tmp_path / "p.toml").write_text(FILE)
    words = [*words, tmp_path / "p.toml", *QUICK]
    whole = cli(*words, "--json", "--report", tmp_path / "page.html")
    assert json.loads(whole.stdout)[key] == pytest.approx(expected, 0.3)
    assert "<img" in (tmp_path / "page.html").read_text("utf-8")
    (tmp_path / "answer.json").write_text(whole.stdout)
    assert rc.load_result(tmp_path / "answer.json").to_dict() == json.loads(whole.stdout)

    words += ["--journal", journal := tmp_path / "journal"]
    assert cli(*words, "--json").stdout == whole.stdout
    journal.write_bytes(journal.read_bytes()[: journal.stat().st_size // 2])
    assert cli(*words, "--json").stdout == whole.stdout
    count = json.loads(whole.stdout)["evaluations"]
    assert f"{count:,}, of which {count:,} from the journal" in cli(*words).stdout


def test_an_update_from_a_file(cli, tmp_path):
    (tmp_path / "p.toml").write_text('likelihood = "u > 0"' + FILE)
    words = ["run", tmp_path / "p.toml", *QUICK, "--journal", tmp_path / "j", "--json"]
    found = json.loads(cli(*words, "--report", tmp_path / "page.html").stdout)
    assert [found["evidence"], found["probability"]] == pytest.approx([0.5, 0.0455], 0.3)
    assert "given an observation" in (tmp_path / "page.html").read_text("utf-8")
    assert f"of which {found['evaluations']:,} from" in cli(*words[:-1]).stdout


CALLS = []


def counted(t):
    def margin(x):
        CALLS.append(len(x))
        return t - x[:, 0]

    return rc.Problem(margin, 2)


def test_a_function_of_the_parameters_on_workers_with_a_journal(tmp_path):
    def ask(**options):
        return rc.solve(
            counted, {"t": (0, 3)}, beta=2, method="subset", rng=0, target_cov=0.2, **options
        )

    whole = ask()
    assert sum(CALLS) == whole.evaluations
    with ThreadPoolExecutor(2) as executor:
        assert ask(executor=executor, journal=tmp_path / "j").to_dict() == whole.to_dict()
    CALLS.clear()
    (again := ask(journal=tmp_path / "j")).save(tmp_path / "design.json")
    assert (but_for_its_data(again), sum(CALLS) <= 5) == (whole.to_dict(), True)
    assert rc.load_result(tmp_path / "design.json").reused_evaluations == whole.evaluations


@pytest.mark.parametrize("kind", ["curve", "quantile", "design"])
def test_stored_answers_open_whole(request, kind):
    path = request.config.rootpath / "tests" / "stored" / f"{kind}-1.json"
    stored, again = json.loads(path.read_text()), rc.load_result(path).to_dict()
    keys = stored.keys() - {"relcore_version", "results", "interval"}
    assert {key: again[key] for key in keys} == {key: stored[key] for key in keys}
