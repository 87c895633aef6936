import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relcore as rc
from relcore._models.formulas.parser import parse_formula


def evaluate(text, **inputs):
    inputs = {"x": 2.0, "y": -3.0} | inputs
    return parse_formula(text, inputs)(**{k: np.array([v]) for k, v in inputs.items()})[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4),
        ("2^3^2", 512),
        ("x**-1 * 4", 2),
        ("8 / x / 2 - 1 - 1", 0),
        ("1.5e1 + .5 + 2.", 17.5),
        ("min(x, y, 0) + max(0,1-x) + abs(y)", 0),
        ("where(x > 1 and y >= 0 or x == 2,1,0)", 1),
        ("where(x > 0, 1, sqrt(y))", 1),
        ("cos(pi) + ln(exp(x)) + log10(100) + atan2(0, 1)", 3),
        ("3 × x − 1", 5),
        ("x\n  + 1", 3),
        ("-1", -1),
        ("9^9^9^9", math.inf),
        ("+".join(["x"] * 20_000), 40_000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, expected):
    assert evaluate(text) == pytest.approx(expected)


def test_any_name_may_be_an_input():
    assert evaluate("lambda * σ_y + pi + min", **{"lambda": 2, "σ_y": 3, "pi": 1, "min": 1}) == 8


@pytest.mark.parametrize("text", ["where(sqrt(y) > 1, 1, 2)", "min(log(y), 1)"])
def test_nan_is_not_hidden(text):
    assert math.isnan(evaluate(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5 * x", "character 2.*decimal comma. Write 1.5"),
        ("sqrt(2,5)", "decimal comma"),
        ("max(x - 1,5, 0)", "decimal comma"),
        ("xx + 1", "Did you mean 'x'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("2x", r"needs its \*"),
        ("x(y + 1)", "To multiply"),
        ("x²", r"x\^2"),
        ("x < y", "comparison"),
        ("where(0 < x < 1, 1, 2)", "do not chain"),
        ("min(x)", "2 or more"),
        ("(x", "end of the formula"),
        ("", "end of the formula"),
        ("1e999", "too large"),
        ("__import__('os').getcwd()", "Unknown function"),
        ("x.real", "Expected an operator"),
        ("[x][0]", "Expected a number"),
        ("(" * 10_000 + "x", "nested"),
        ("-" * 10_000 + "x", "nested"),
        ("x^" * 10_000 + "x", "nested"),
        ("x+" * 300_000 + "x", "at most"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes(text, message):
    with pytest.raises(rc.InputError, match=message):
        evaluate(text)


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "1.5", "2.0"]),
    lambda inner: (
        st.builds("{}{}{}".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner)
        | st.builds("-{}".format, inner)
        | st.builds("({})".format, inner)
    ),
    max_leaves=8,
)


@given(EXPRESSIONS)
def test_precedence_is_pythons(text):
    numbers = {"x": np.float64(2), "y": np.float64(-3), "a": np.float64(1.5)}
    with np.errstate(all="ignore"):
        expected = eval(text.replace("1.5", "a").replace("2.0", "x"), numbers)
    np.testing.assert_allclose(evaluate(text), expected, rtol=1e-9)


@given(st.text() | st.lists(st.sampled_from([*"x1.,()+-*^<= e", "min", "where"])).map("".join))
def test_any_text_gives_a_number_or_a_clear_error(text):
    with contextlib.suppress(rc.InputError):
        assert isinstance(evaluate(text), float)
