"""Every kind of input in a problem file, and columns of data as people save them."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import relcore as rc
from relcore._base.sheets.sheet import MAX_BYTES, Sheet, read_sheet
from relcore._problems.problem import parts_of

N = '{ distribution = "normal", mean = 0, std = 1 }'
NORMAL, X = rc.normal(mean=0, std=1), np.array([0, 0.5, 1])
FORMS = {
    'distribution = "gumbel", quantile = [0.98, 5], cov = 0.1': rc.gumbel(
        quantile=(0.98, 5), cov=0.1
    ),
    'distribution = "GEV", location = 1, scale = 2, shape = 0.1': rc.gev(
        location=1, scale=2, shape=0.1
    ),
    f'distribution = "truncated", of = {N}, lower = 1': rc.truncated(NORMAL, lower=1),
    f'distribution = "minimum", of = {N}, n = "10 * k"': rc.minimum(NORMAL, 20),
    f'distribution = "mixture", of = [0, {N}], weights = [0.2, 0.8]': rc.mixture(
        [0, NORMAL], [0.2, 0.8]
    ),
    'distribution = "weibull", data = [3, 4, 6]': rc.from_data([3, 4, 6], "weibull"),
    'distribution = "normal", data = "tests.csv", column = "fc"': rc.from_data(
        [3.5, 4, 6], "normal"
    ),
    'distribution = "scipy.lognorm", s = 0.1, scale = "exp(H / k)"': rc.conditional(
        lambda H: stats.lognorm(0.1, scale=np.exp(H / 2))
    ),
    'distribution = "truncated", upper = "H + 1", '
    'of = { distribution = "normal", mean = "k", std = 1 }': rc.conditional(
        lambda H: rc.truncated(rc.normal(mean=2, std=1), upper=H + 1)
    ),
    f'distribution = "repeated", of = {N}, n = 3': rc.repeated(NORMAL, 3),
    'distribution = "field", points = { from = 0, to = 1, step = 0.5 }, '
    'correlation = "exp(-distance)", '
    'of = { distribution = "normal", mean = "H + position", std = 1 }': rc.field(
        rc.conditional(lambda H: rc.normal(mean=H + X, std=1)), X, lambda d: np.exp(-d)
    ),
}


@pytest.fixture
def load(tmp_path):
    def loaded(table, formula="H", head="", tail=""):
        (tmp_path / "tests.csv").write_text("Cubes\n\nno;fc [MPa]\n1;3,5\n2;4\n3;6\n", "utf-8-sig")
        text = f'{head}\nlimit_state = "{formula}"\n[inputs]\nH = {N}\nk = 2\n'
        text += f"S = {{ {table} }}\n{tail}"
        (tmp_path / "p.toml").write_text(text)
        return rc.load_problem(tmp_path / "p.toml")

    return loaded


@pytest.mark.parametrize("table", FORMS)
def test_a_table_is_the_same_law_as_in_python(table, load):
    found, wanted = load(table), rc.Problem(lambda H, S: H, {"H": NORMAL, "S": FORMS[table]})
    points = np.random.default_rng(0).standard_normal((4, wanted.dimension))
    assert parts_of(found).inputs.to_physical(points) == pytest.approx(
        parts_of(wanted).inputs.to_physical(points)
    )


def test_the_example_gives_one_answer_by_two_methods():
    problem = rc.load_problem(Path(__file__).parents[2] / "docs" / "examples" / "quay.toml")
    plain, result = (rc.estimate(problem, m, rng=1, target_cov=0.15) for m in ("subset", "auto"))
    assert result.probability == pytest.approx(plain.probability, rel=0.5)


def test_formulas_of_vectors_and_a_copula(load):
    repeats = f'distribution = "repeated", of = {N}, n = 3'
    problem = load(repeats, "min(H * position(S) - S) + k * S[2] + mean(S) - max(H, sum(S))")
    H, S = np.array([1.0, -2]), np.array([[1.0, 5, 2], [0, -1, 4]])
    expected = (
        (H[:, None] * [1, 2, 3] - S).min(1) + 2 * S[:, 2] + S.mean(1) - np.maximum(H, S.sum(1))
    )
    assert problem.limit_state(H=H, k=np.full(2, 2.0), S=S) == pytest.approx(expected)
    assert problem.limit_state(H=1.0, k=2.0, S=S[0]) == pytest.approx(expected[0])
    system = load(repeats, "3 - S", 'system = "series"')
    assert rc.estimate(system, "form").probability == pytest.approx(
        1 - stats.norm.cdf(3) ** 3, 0.01
    )
    tail = '[[copulas]]\nfamily = "gaussian"\ninputs = ["H", "S"]\nparameter = 0.5'
    assert rc.estimate(load(N[1:-1], "3 - H - S", tail=tail), "form").beta == pytest.approx(3**0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ['distribution = "normal", mean = "Hs", std = 1'],
            "line 6: inputs.S.mean: At character 1",
        ),
        (['distribution = "normal", mean = "S", std = 1'], "cycle: 'S' depends on 'S'"),
        (
            ['distribution = "normal", mean = 1, std = "H - 1"'],
            "line 6: inputs.S: Input 'S', at the median of H",
        ),
        (['distribution = "maximum", n = 3'], "of is missing"),
        ([f'distribution = "mixture", of = {N}, weights = [1]'], "of is a list"),
        (['distribution = "normal", data = "none.csv"'], "inputs.S: Cannot read"),
        (['distribution = "normal", data = "tests.csv"'], "columns of numbers: 'no', 'fc [MPa]'"),
        (['distribution = "normal", data = [1, 2, 4], mean = 3'], "Unknown key 'mean'"),
        (
            [
                f'distribution = "field", of = {N}, correlation = "1", '
                "points = { from = 0, to = 1, step = 1e-9 }"
            ],
            "at most 5,000",
        ),
        ([f'distribution = "repeated", of = {N}, n = 3', "H - S"], "gives 3 values"),
        ([f'distribution = "repeated", of = {N}, n = 3', "S[3]"], "from 0 to 2"),
        ([f'distribution = "repeated", of = {N}, n = 3', "sum(H)"], "takes a vector"),
        (
            [
                N[1:-1],
                "H",
                "",
                '[[copulas]]\nfamily = "gumbel"\ninputs = ["H", "S"]\nkendall = -0.2',
            ],
            "line 7: copulas: The gumbel",
        ),
        ([N[1:-1], "H", "", '[copulas]\nfamily = "gumbel"'], "two pairs of brackets"),
    ],
)
def test_a_mistake_is_placed(arguments, message, load):
    with pytest.raises(rc.InputError, match=re.escape(message)):
        load(*arguments)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("31.2\n1035.8\n", None),
        ("fc\n31,2\n1035,8\n", None),
        ("fc, MPa\n31,2\n1035,8\n", "fc, MPa"),
        ('id,fc\nA,"31,2"\nB,"1.035,8"\n', None),
        (
            "sep=;\nTests of 3 May;;\n;;\nno;fc;note\n;MPa;\n1;31,2;a, b\n2;;lost\n\n3;1 035,8;\n",
            "fc",
        ),
        ("# cubes; all\nno\tFC (MPa)\n1\t31.2\n2\t1'035.8\n", "fc"),
        ("1,31.2\n2,1.0358E+03\n", 1),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_column_as_it_is_saved(text, column, encoding, tmp_path):
    (tmp_path / "d.csv").write_text(text, encoding, newline="\r\n")
    assert read_sheet(tmp_path / "d.csv").column(column) == [31.2, 1035.8]


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("31,2\n35,8\n", None, "line 1: '31,2' may be one number with a decimal comma, or two"),
        ("no;fc\n1;1.234\n2;2.345\n", "fc", "line 2: In '1.234' the mark may be decimal"),
        ("no;fc\n1;1,5\n2;2,5\n3;2.5\n", "fc", "line 4: '2.5' is no number with the decimal mark"),
        ("fc\n1.5\nn/a\n2\n", None, "line 3: 'n/a' is no number"),
        ("no,fc\n1,1.5\n2,2.5\nMean,2\n", "fc", "line 4: The row 'Mean' looks like a summary"),
        ("no,fc\n1,31,2\n2,35,8\n", "fc", "more cells than headings"),
        ("no,fc,fc\n1,2.5,3\n", "fc", "More than one column"),
        ("no,fck\n1,2.5\n", "fc", "Did you mean 'fck'"),
        ("fc\n31 MPa\n", None, "no numbers"),
        ("1\n" * (MAX_BYTES // 2 + 1), None, "limit of 20 MB"),
    ],
    ids=range(10),
)
def test_an_unclear_file_names_the_cause(text, column, cause, tmp_path):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(rc.InputError, match=re.escape(cause)):
        rc.from_data(tmp_path / "d.csv", "normal", column=column)


@settings(max_examples=60)
@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
    st.text(st.sampled_from('ab ,;\t"\n#1.')),
)
def test_numbers_are_read_exactly_or_refused(numbers, marks, noise):
    separator, decimal = marks
    rows = [f"r{separator}{x!r}".replace(".", decimal) for x in numbers]
    try:
        assert Sheet("d", "\n".join([f"id{separator}x", *rows]), None, None).column("x") == numbers
    except rc.InputError as error:
        assert "may be decimal" in str(error)  # noqa: PT017
    try:
        assert all(np.isfinite(Sheet("d", noise, None, None).column(None)))
    except rc.InputError as error:
        assert str(error).startswith("d")  # noqa: PT017
