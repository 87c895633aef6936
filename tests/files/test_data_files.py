"""Test results are read as they were meant, or refused or questioned by their line."""

import re
import time

import numpy as np
import pandas as pd
import pytest

import relcore as rc

VALUES = [31.2, 35.8, 28.9, 33.4, 37.1, 30.5]
N = rc.normal(mean=0, std=1)


def rows(form):
    return "".join(
        form.format(x=x, k=k, name="ABCDEF"[k - 1]) + "\n" for k, x in enumerate(VALUES, 1)
    )


def answer(data, **options):
    problem = rc.Problem(lambda x: x - 15, {"x": rc.from_data(data, "normal", **options)})
    return rc.estimate(problem, "form", rng=0)


@pytest.fixture
def read(tmp_path):
    def result(text, **options):
        (tmp_path / "d.csv").write_text(text)
        return answer(tmp_path / "d.csv", **options)

    return result


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('"w"\t"fc"\n' + rows('"{k}"\t2410\t{x}'), {"column": "fc"}),
        ("w\tfc\n" + rows("{name}\t2410\t{x}"), {"column": 2}),
        ("no;fc\n" + rows("{k};{x};sound"), {"column": "fc"}),
        ("no,fc (7 d),fc (28 d)\n" + rows("{k},20,{x}"), {"column": "fc [28 d]"}),
        ("no,fc\n,MPa\n" + rows("{k},{x}"), {"column": "fc (MPa)"}),
        ("by,fc\n" + rows("{name}nn,{x}").replace("Fnn", "Max"), {}),
        ("bar,fc\n" + rows("#{k},{x}"), {}),
        ("# fc\n# cast on 3 May\n" + rows("{x}"), {}),
        (",0\n" + rows("{k},{x}"), {"column": 1}),
        ("0\n" + rows("{x}"), {"column": "0"}),
        ("specimen,2019\n" + rows("{name},{x}"), {"column": "2019"}),
        ("no  fc\n" + rows(" {k}  {x}"), {"column": "fc"}),
        ("no,fc\n" + rows("{k},{x}") + "7,-999\n8,NA\n", {"column": 1, "missing": [-999, "NA"]}),
    ],
)
def test_read_rightly(text, options, read):
    result = read(text, **options)
    assert result.probability == pytest.approx(1.78e-3, rel=0.01)
    assert len(result.warnings) == 1  # That of FORM.
    assert "6 values from 28.9 to 37.1" in str(result)


SUMMARIES = {"Mean (MPa)": 32.82, "Standard deviation": 3.2, "SD": 3.19, "Minimum": 28.9}
SUMMARIES |= {"Grand Total": 196.9, "Keskiarvo": 32.8, "n": 6, "CoV %": 9.7}


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("w\tfc\n" + rows("{k}\t2410\t{x}"), {"column": "fc"}, "line 1: Each row has one more"),
        ("no,fc (7 d)\n" + rows("{k},{x}"), {"column": "fc (28 d)"}, "Unknown column"),
        ("no,F (N)\n" + rows("{k},{x}"), {"column": "F (kN)"}, "Unknown column"),
        ("no,F (mN)\n" + rows("{k},{x}"), {"column": "F (MN)"}, "Unknown column"),
        ("no,F\n" + rows("{k},{x}"), {"column": "F (kN)"}, "Unknown column"),
        *(
            ("no,fc\n" + rows("{k},{x}") + f"{k},{x}\n", {"column": 1}, f"line 8: The row {k!r}")
            for k, x in SUMMARIES.items()
        ),
        ("a,b,fc,c\n" + rows("{k},1,{x},") + "7,1,32.8,mean\n", {"column": 2}, "line 8: The row"),
        ("fc\n" + rows("{x}") + "32.8167\n3.19\n", {}, "line 8: The row '32.8167'"),
        ("by,fc\n" + rows("{name},{x}") + "SD,3.2\n", {}, "line 8: The row 'SD'"),
        ("no,fc\n" + 2 * (rows("{k},{x}") + "Mean,32.8\n"), {"column": 1}, "line 8: The row"),
        ("bar,fc\n" + rows("M{k},{x}") + "#5,24.0\n", {}, "line 8: It may be a comment"),
        ("fc\n31 MPa\n" + rows("{x}"), {"column": "fc"}, "line 2: '31 MPa' is no number"),
        ("no,fc\nS0,<5\n" + rows("S{k},{x}"), {"column": "fc"}, "line 2: '<5' is no number"),
        ("no,fc\nS0,lost\n" + rows("S{k},{x}"), {"column": "fc"}, "line 2: 'lost' is no number"),
        ("fc\nca. 30\n" + rows("{x}"), {}, "line 2: 'ca. 30' may be a heading or a value"),
        ("<5\n" + rows("{x}"), {}, "line 1: '<5' may be a heading or a value"),
        ("0\n" + rows("{x}"), {}, "line 1: '0' may be a heading or a value"),
        ("specimen,2019\n" + rows("{name},{x}"), {}, "line 1: '2019' may be a heading"),
        (rows("{k} 3{x}"), {}, "line 1: '1 331.2' may be one number in thousands, or two"),
        (rows("{k},3{x}"), {"column": 0}, "line 1: '1,331.2' may be one number"),
        ("Probe;Last\n1.1;1.234\n2.1;987\n", {"column": "Last"}, "line 2: In '1.234' the mark"),
        ("Probe;Last\n1.1;1.234\n2.1;1.187\n", {"column": "Last"}, "line 2: In '1.234' the mark"),
        ("no\tF\n1\t1.234\n2\t987\n", {"column": "F"}, "line 2: In '1.234' the mark"),
        ("fc\n" + rows("{x}") + "NA\n", {}, "or give missing='NA'"),
    ],
)
def test_refused_with_the_cause(text, options, cause, read):
    with pytest.raises(rc.InputError, match=re.escape(cause)):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("fc\n" + rows("{x}") + "32.8\n", "Line 8 of d.csv equals the mean"),
        ("by,fc\n" + rows("{name},{x}") + "Minimum,28.9\n", "Line 8 of d.csv equals the least"),
        ("no,fc\n" + rows("S{k},{x}") + "fck,25.9\n", "Line 8 of d.csv has a word"),
        ("fc\n-999\n" + rows("{x}") + "-999\n", "-999 lies absurdly far"),
        ("fc\n" + rows("{x}") + "999.9\n", "999.9 lies absurdly far"),
        ("fc\n" + rows("{x}") + "0\n", "0 lies absurdly far"),
    ],
)
def test_questioned_in_the_result(text, doubt, read):
    assert doubt in read(text).warnings[0]


def test_sound_data_are_seldom_questioned(tmp_path):
    rng, doubts = np.random.default_rng(0), 0
    for count in np.resize([4, 6, 10, 30, 200], 200):
        text = "".join(f"S{k},{x:.1f}\n" for k, x in enumerate(rng.gumbel(30, 3, count)))
        (tmp_path / "d.csv").write_text(text)
        problem = rc.Problem(lambda x: x, {"x": rc.from_data(tmp_path / "d.csv", "lognormal")})
        doubts += "In the data" in str(rc.estimate(problem, max_evaluations=1, rng=0).warnings)
    assert doubts <= 4


def test_the_result_and_its_page_say_what_was_read(read, tmp_path):
    text = "Cubes <b>\nno,fc\n,MPa\n" + rows("{k},{x}") + "# all cured\n7,\n8,-999\n"
    read(text, column="fc", missing=-999).save(tmp_path / "r.json")
    result = rc.load_result(tmp_path / "r.json")
    account = "titles (line 1), units (line 3), comments (line 10), rows without a value (line 11)"
    assert f"under 'fc' in d.csv; passed over {account}, missing values (line 12)" in str(result)
    assert account in result.to_html()


def test_tables_in_memory():
    wanted, frame = answer(VALUES).probability, pd.DataFrame({"no": range(6), "fc": VALUES})
    for data, options in (
        (pd.DataFrame(VALUES), {}),
        (frame, {"column": "fc"}),
        (frame, {"column": 1}),
        (np.c_[VALUES], {}),
        ({"fc": [*VALUES, np.nan]}, {"missing": np.nan}),
    ):
        assert answer(data, **options).probability == wanted
    for data in (pd.DataFrame(np.ones((6, 4))), dict(enumerate(VALUES))):
        with pytest.raises(rc.InputError, match="Give column"):
            answer(data)


def test_too_many_values_are_refused_at_once(read):
    start = time.process_time()
    with pytest.raises(rc.InputError, match="limit of 1,000,000 rows"):
        read("1\n" * 1_100_000)
    assert time.process_time() - start < 3


@pytest.mark.parametrize(
    "text",
    [
        "# E,e,g\n1,2,3\n2,2,4\n",
        "# E e g\n1.0e+00 2.0e+00 3.0e+00\n2.0e+00 2.0e+00 4.0e+00\n",
        "%eval_id interface      E      e      g\n1   NO_ID   1   2   3 \n2   NO_ID   2   2   4 \n",
        "e;E;g\n2;1;3\n2;2;4\n",
    ],
)
def test_runs_as_programs_write_them(text, tmp_path):
    (tmp_path / "r.csv").write_text(text)
    problem = rc.Problem(lambda E, e, G: E + e + 0 * G, {"E": N, "e": N, "G": 7})
    assert rc.import_runs(problem, tmp_path / "r.csv", tmp_path / "j") == 2
    assert rc.load_journal(tmp_path / "j").points.tolist() == [[1, 2], [2, 2]]


def test_an_export_with_awkward_names_comes_back(tmp_path):
    problem = rc.Problem(lambda x: {"+X": 2 - x, "x": 2 + x}, {"x": N}, system="SERIES")
    rc.estimate(problem, rc.method("monte-carlo", samples=30), rng=0, journal=tmp_path / "j")
    text = (first := rc.load_journal(tmp_path / "j")).to_csv(tmp_path / "r.csv")
    rc.import_runs(problem, tmp_path / "r.csv", tmp_path / "k")
    assert set(rc.load_journal(tmp_path / "k").values) == set(first.values)
    (tmp_path / "r.csv").write_text(text.partition("\n")[0])
    with pytest.raises(rc.InputError, match="has no row"):
        rc.import_runs(problem, tmp_path / "r.csv", tmp_path / "k")
