import contextlib
import json
import math
import re
import shutil
import sys
import time
from unicodedata import normalize

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relcore as rc
from hard_cases import holds, tail
from relcore._models.outside.output import decode, read_response
from relcore._models.outside.template import Template

U = rc.normal(mean=0, std=1)


def python(code, *arguments, **options):
    return rc.Solver([sys.executable, "-ISc", code, *arguments], **options)


@pytest.mark.parametrize(
    ("text", "pattern", "expected"),
    [
        ("solving\n 1.5D+03\n\n", None, 1500),
        ("-.25d-2", None, -0.0025),
        ("0.1234-101", None, 1.234e-102),
        ("stress = 1\nstress =\n  2.5E0 MPa.", "stress", 2.5),
        ("u: 1.00E+00-2.00E+00", "u", 1),
        ("u: 1.00E+00-2.00E+00", r"u: .{8}(.{9})", -2),
        ("u = 3, v = 4.", "u", 3),
        ("stress 10\nstress2 99", "stress", 10),
        ("u = -Infinity", "u", -math.inf),
        ("stress = 5.0\nprestress = 1.0", "stress", 5),
        ("stress = 5.0\npre-stress = 1.0\nyield_stress = 9", r"stress = (\S+)", 5),
        ("max_stress = 5", "stress", 5),
        ("vonMises 5", "Mises", 5),
        (" 3 0.5\n13 0.7", r"3 +(\S+)", 0.5),
        ("stress 1.2345-5", r"stress (\S+)", 1.2345e-5),
        ("stress 0.1234E 03", "stress", 123.4),
        ("stress,1.5,2.5", "stress,", 1.5),
        ("stress,1.5,2.5", "stress,[^,]*,([^,]*)", 2.5),
        ("stress,1.5,2.5", "stress,([^,]*)", 1.5),
        ("stress,15,2.5", "stress,", 15),
        ("stress 12.5-3.25", "stress", 12.5),
        ("stress\n 1.5 2.5", "stress", 1.5),
        ("stress\n\n 3", "stress", 3),
        ("stress\n 3 MPa", r"stress\n\s*(\S+)", 3),
        ("step 5\n12.5", r"(\S+)\Z", 12.5),
        ("sag = -12.5", r"sag = -?([\d.]+)", 12.5),
        ("stress....125", r"stress\.+(\d+)", 125),
        ("stress = 112.5", r"stress.*?(\d+\.\d+)", 112.5),
        ("u 1.00E+002.00E+00", r"u .{8}(.{8})", 2),
        ("u 1.00E+002.00E+00", r"u (\d\.\d\dE[-+]\d\d)", 1),
        ("   1012.500", r"^.{5}(.{6})", 12.5),
        ("R = 4 \N{OHM SIGN}", r"(\d+) " + "\N{GREEK CAPITAL LETTER OMEGA}", 4),
        ("gro\N{COMBINING DIAERESIS}ßte 2", "größte", 2),
    ],
)
def test_responses(text, pattern, expected):
    assert read_response(text, pattern and re.compile(pattern)) == expected


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("", None),
        ("done in 3", None),
        ("1 2", None),
        ("u = 1,5", "u"),
        ("u = 1.5.2", "u"),
        ("u = 1.5E+", "u"),
        ("u = 1.5E+\n", "u"),
        ("u = information", "u"),
        ("u = *******  7", "u"),
        ("v = 1", "u"),
        ("u -1.#IND00", "u"),
        ("u 12,5", r"u ([\d.]+)"),
        ("u 1.5E+03", r"u ([\d.]+)"),
        ("stress = 112.5", r"stress.*(\d+\.\d+)"),
        ("stress = 112.5", r"stress.*(\S+)"),
        ("stress = -12.5", r"stress.*?([\d.]+)"),
        ("stress = \N{MINUS SIGN}12.5", r"stress\D*([\d.]+)"),
        ("stress = -12.5 MPa", r"([\d.]+) MPa"),
        ("stress = .5", r"stress\D*(\d+)"),
        ("stress = 1.5E-05", r"stress.*([-+]\d+)"),
        ("stress = 1,234.5", r"stress.*?(\d+\.\d+)"),
        ("stress = 1.55", r"stress = (\d\.\d)"),
        ("stress 1.2345-5", "stress"),
        ("stress 0.1234E 03", r"stress ([\d.]+)"),
        ("stress 1.5-103", r"stress\s+(\d+\.\d+(?:E[-+]\d+)?)"),
        ("stress 1.5 E+03", "stress"),
        ("stress 1.5×10^3", "stress"),
        ("stress 1'234.5", "stress"),
        ("stress 1.234,5", "stress"),
        ("stress =\n 3 nodes", "stress"),
        ("stress =\n 3 nodes", r"stress =\s*(\S+)"),
        ("time stress\n 0.5 12.5", "stress"),
        ("prestress = 1.0", "stress"),
    ],
)
def test_what_is_not_a_response(text, pattern):
    with pytest.raises(rc.ModelError):
        read_response(text, pattern and re.compile(pattern))


@given(st.floats(allow_nan=False), st.sampled_from("EDd"), st.sampled_from(["utf-8-sig", "utf-16"]))
def test_a_number_survives_the_round_trip(value, letter, encoding):
    written = Template(b"x = {{x:.17E}}\r\n", "deck").fill({"x": value}).decode()
    output = decode(written.replace("E", letter).encode(encoding))
    assert read_response(output, re.compile("x")) == value


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from([".3f", ".6E", ".0f", "g", ",.2f", "+.4e"]),
    st.sampled_from([".*", ".*?", r"\D*", r"\W+", r"\s*=\s*", r" = \S*"]),
    st.sampled_from([r"\d+", r"[\d.]+", r"\d+\.\d+", r"-?\d+\.?\d*", r"\S+", r"[-+.\dEe]+"]),
)
def test_a_number_is_read_whole_or_not_at_all(value, form, gap, group):
    written = format(value, form)
    with contextlib.suppress(rc.ModelError):
        found = read_response(f"stress = {written}", re.compile(f"stress{gap}({group})"))
        assert found == float(written.replace(",", ""))


def test_output_in_windows_1252():
    assert read_response(decode("größte = 12.5".encode("cp1252")), re.compile("größte")) == 12.5


def test_a_pattern_that_cuts_a_number_is_no_failure_of_the_structure(tmp_path):
    solver = rc.Solver(["echo", "u", "{{x}}"], pattern=r"u\D*([\d.]+)", folder=tmp_path)
    with pytest.raises(rc.InputError, match="may be one number"):
        rc.estimate(rc.Problem(solver, {"x": U}, on_invalid="fail"), rng=0)


def test_braces_that_are_no_placeholder_are_text():
    template = Template(b'{{1,2},{3,4}} {{a,b}} {{{{x}},2},{3,{{x}}}} {{"{{"}}x}}', "deck")
    assert template.fill({"x": 4}) == b"{{1,2},{3,4}} {{a,b}} {{4,2},{3,4}} {{x}}"


THIN = rc.normal(mean=0.002, std=0.0001)


@pytest.mark.parametrize(
    ("form", "law"),
    [("8.3f", THIN), (".2E", rc.normal(mean=120.015, std=0.003)), (".3f", 0.00125)],
)
def test_a_coarse_format_is_refused_before_any_run(tmp_path, form, law):
    solver = rc.Solver(["echo", "{{t:" + form + "}}", "{{x}}"], folder=tmp_path)
    with pytest.raises(rc.InputError, match="too coarse for t"):
        rc.Problem(solver, {"t": law, "x": U})
    inside = rc.Problem(lambda t, x: solver(t=t, x=x), {"t": law, "x": U}, on_invalid="fail")
    with pytest.raises(rc.InputError, match="too coarse for t"):
        rc.estimate(inside, rng=0)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("form", "warned"), [(".5f", True), (".7f", False), (".4E", False)])
def test_a_format_that_may_matter_is_a_warning(form, warned):
    problem = rc.Problem(rc.Solver(["echo", "{{t:" + form + "}}"]), {"t": THIN})
    result = rc.estimate(problem, rng=0, max_evaluations=1)
    assert any("too coarse" in warning for warning in result.warnings) == warned


def test_a_value_in_other_units_is_not_held_to_its_inputs_spread():
    solver = rc.Solver(["echo", "{{t:.3f}}"])
    problem = rc.Problem(lambda t: solver(t=1000 * t), {"t": THIN})
    assert rc.estimate(problem, rng=0, max_evaluations=3).evaluations == 3


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_whole_constant_is_written_whole(vectorized):
    solver = rc.Solver(["sh", "-c", 'test "$0 $1" = "4 4.0" && echo 1', "{{n}}", "{{c}}"])
    inputs = {"n": 4, "c": 4.0, "x": U}
    problem = rc.Problem(lambda n, c, x: solver(n=n, c=c), inputs, vectorized=vectorized)
    assert rc.estimate(problem, rng=0, max_evaluations=2).invalid_evaluations == 0


@pytest.mark.parametrize("script", ["true", "echo started >> out"])
def test_an_old_output_is_never_read(tmp_path, script):
    (tmp_path / "out").write_text("stress 1.5\n")
    options = {
        "files": [tmp_path / "out"],
        "output": "out",
        "pattern": "stress",
        "folder": tmp_path,
    }
    with pytest.raises(rc.ModelError, match=r"did not write|no match"):
        rc.Solver(["sh", "-c", script], **options)()
    for again in ("echo stress 1.5 > out", "echo stress 1.5 >> out"):
        assert rc.Solver(["sh", "-c", again], **options)() == 1.5


@pytest.mark.parametrize("sink", ["", ">&2", "> job.msg"])
@pytest.mark.parametrize(
    "mark", [{"error_pattern": "(?i)no convergence"}, {"success_pattern": "COMPLETED"}]
)
def test_a_log_marks_a_run_as_failed(tmp_path, sink, mark):
    command = [
        "sh",
        "-c",
        f"echo load 0.6; (test $0 = 1 && echo COMPLETED || echo No convergence) {sink}",
        "{{n}}",
    ]
    solver = rc.Solver(command, pattern="load", logs=["job.msg"], folder=tmp_path, **mark)
    assert solver(n=1) == 0.6
    with pytest.raises(rc.ModelError, match=r"log (has 'No convergence'|lacks 'COMPLETED')"):
        solver(n=2)


def test_templates_keep_every_other_byte():
    template = Template(
        "°{ a }\r\n".encode("cp1252") + "{{ σ }}|{{n:3d}}|{{σ:10.3E}}".encode(), "deck"
    )
    assert template.fill({"σ": -0.1, "n": 7.0}) == b"\xb0{ a }\r\n-0.1|  7|-1.000E-01"
    with pytest.raises(rc.InputError, match="does not fit its 3 columns"):
        template.fill({"σ": 0, "n": 1234})


def test_a_run_from_end_to_end(tmp_path):
    (tmp_path / "deck.txt").write_text("{{a}}")
    (tmp_path / "mesh.txt").write_text("10")
    code = (
        "import sys; a, m = (float(open(f).read()) for f in ('deck.txt', 'mesh.txt'));"
        "print('sum', a + m + float(sys.argv[1]), 'length', len(sys.argv[2]), file=open('out', "
        "'w'))"
    )
    solver = python(
        code,
        "{{b}}",
        "$(true); *",
        templates=[tmp_path / "deck.txt"],
        files=[tmp_path / "mesh.txt"],
        output="out",
        pattern={"sum": "sum", "length": "length"},
        folder=tmp_path / "runs",
    )
    assert solver(a=1, b=0.5) == {"sum": 11.5, "length": 10}
    assert solver(a=np.array([1, 2]), b=0)["sum"].tolist() == [11, 12]
    assert list((tmp_path / "runs").iterdir()) == []


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("print('singular matrix'); raise SystemExit(3)", {}, "exit status 3.*singular matrix"),
        ("pass", {"output": "out"}, "did not write out"),
        ("print('NaN')", {}, "NaN"),
    ],
)
def test_a_failed_run_keeps_its_folder_and_shows_the_inputs_and_the_log(
    tmp_path, code, options, message
):
    problem = rc.Problem(python(code, "{{x}}", folder=tmp_path, **options), {"x": U})
    with pytest.raises(rc.ModelError, match=f"(?s){message}") as caught:
        rc.estimate(problem, rng=0)
    (folder,) = tmp_path.iterdir()
    assert str(folder) in str(caught.value)
    assert "at x = " in str(caught.value)


def test_a_timeout_ends_the_whole_tree(tmp_path):
    code = (
        "import subprocess, time;"
        "children = [subprocess.Popen(['sleep', '60'], start_new_session=s) for s in (True, "
        "False)];print(*(child.pid for child in children), flush=True); time.sleep(60)"
    )
    with pytest.raises(rc.ModelError, match="timeout"):
        python(code, timeout=2, folder=tmp_path)()
    pids = next(tmp_path.glob("*/relcore-stdout.log")).read_text().split()
    time.sleep(0.2)
    assert len(pids) == 2
    for pid in pids:
        with contextlib.suppress(psutil.NoSuchProcess):
            assert psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE


def test_crashes_follow_the_policy_and_their_share_is_reported(tmp_path):
    command = ["awk", "BEGIN { x = {{x}}; if (x < -1) exit 1; print 1 - x }"]
    problem = rc.Problem(rc.Solver(command, folder=tmp_path), {"x": U}, on_invalid="fail")
    result = rc.estimate(problem, rc.method("monte-carlo", samples=300), rng=0, workers=2)
    assert holds(result, 2 * tail(1))
    assert result.invalid_evaluations == len(list(tmp_path.iterdir()))
    assert result.invalid_share == pytest.approx(
        result.invalid_evaluations / 300 / result.probability
    )
    assert f"{result.invalid_share:.0%} of the estimate" in result.warnings[0]


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        (["no-such-solver"], {}, "'no-such-solver' was not found"),
        ("echo {{x}}", {}, "must be a list"),
        (["echo", "{{xx}}"], {}, "Did you mean 'x'"),
        (["echo", "1"], {}, "'x' has no effect"),
        (["echo", "{{x:%12.5e}}"], {}, "not a format"),
        (["echo", "{{x}"], {}, "malformed"),
        (["echo"], {"templates": ["absent.inp"]}, "Cannot read"),
        (["echo"], {"output": "../out"}, "inside the run's folder"),
        (["echo"], {"pattern": "("}, "regular expression"),
        (["echo"], {"timeout": 0}, "timeout"),
    ],
)
def test_mistakes_are_reported_before_sampling(command, options, message):
    with pytest.raises(rc.InputError, match=message):
        rc.Problem(rc.Solver(command, **options), {"x": U})


def test_a_program_that_a_worker_lacks_is_no_failure_of_the_structure(tmp_path):
    solver = rc.Solver(["no-such-solver", "{{x}}"], remote=True, folder=tmp_path)
    with pytest.raises(rc.InputError, match="Cannot start"):
        rc.estimate(rc.Problem(solver, {"x": U}, on_invalid="fail"))


FILE = """
limit_state = "limit - response"
[inputs]
x = { distribution = "normal", mean = 0, std = 1 }
limit = 5
[solver]
command = ["./double", "deck"]
templates = ["deck"]
"""


@pytest.fixture
def solver_file(tmp_path):
    (tmp_path / "deck").write_text("{{x}}")
    (tmp_path / "double").write_text("#!/bin/sh\nawk '{ printf \"%.6E\", 2 * $1 }' $1")
    (tmp_path / "double").chmod(0o755)

    def write(text):
        (tmp_path / "problem.toml").write_text(text)
        return tmp_path / "problem.toml"

    return write


def test_from_a_problem_file_with_seven_digits(cli, solver_file):
    done = cli("run", solver_file(FILE), "--method", "form", "--json", "--seed", 0)
    assert json.loads(done.stdout)["beta"] == pytest.approx(2.5, abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("./double", "./absent", "line 6: solver: The program"),
        ("templates", "template", "line 8.*Did you mean 'templates'"),
        ("- response", "- respons", "Did you mean 'response'"),
        ("- response", "- x", "does not use"),
        ("limit = 5", "limit = 5\nresponse = 1", "both an input and a response"),
        ('templates = ["deck"]', "", "'x' has no effect"),
        ('["deck"]', r'["decks\truss.inp"]', "control character.*single quotes"),
        ('"./double"', r'"C:\Program Files\x"', "line 7.*single quotes"),
        ('"./double"', r'"C:\Users\x"', "line 7.*single quotes"),
        ('"./double"', r'"bin\run"', "single quotes"),
        ("templates", r'pattern = "\d+"' + "\ntemplates", "single quotes"),
        ("templates", r'pattern = "\bu"' + "\ntemplates", "single quotes"),
        ("templates", r'output = "out\results"' + "\ntemplates", "single quotes"),
        ("templates", 'logs = ["a"]\ntemplates', "no effect"),
        ("[inputs]", 'python = "m.py:g"\n[inputs]', "only one of"),
    ],
)
def test_mistakes_in_a_file(solver_file, old, new, message):
    with pytest.raises(rc.InputError, match=message):
        rc.load_problem(solver_file(FILE.replace(old, new)))


@pytest.mark.parametrize(("on_disk", "in_file"), [("NFD", "NFD"), ("NFC", "NFC"), ("NFC", "NFD")])
def test_a_file_name_with_an_accent_and_a_pattern_with_an_ohm_sign(solver_file, on_disk, in_file):
    text = FILE.replace('"./double"', '"cat"').replace("deck", normalize(in_file, "modèle"))
    path = solver_file(text + 'pattern = "\N{OHM SIGN}"')
    (path.parent / normalize(on_disk, "modèle")).write_text("\N{OHM SIGN} {{x}}")
    assert rc.load_problem(path).limit_state(x=2.0, limit=5) == 3


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX (ccx) is not installed")
def test_the_calculix_truss_agrees_with_its_closed_form(cli, examples):
    variances = np.log1p(np.square([0.2, 0.05, 0.08]))
    log_median = math.log(50e3 * 2500 / (0.72 * 210e3 * 400)) - variances @ [1, -1, -1] / 2
    beta = (math.log(4) - log_median) / math.sqrt(variances.sum())
    path = examples / "truss" / "truss.toml"
    assert rc.estimate(rc.load_problem(path), "form", rng=0).beta == pytest.approx(beta, abs=0.005)
    flags = "--workers 2 --seed 1 --json"
    result = rc.Result.from_dict(json.loads(cli("run", path, *flags.split()).stdout))
    assert holds(result, tail(beta))
    assert (result.status, result.evaluations <= 150) == ("converged", True)
