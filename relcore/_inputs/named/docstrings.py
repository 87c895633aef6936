"""What `help` shows for each family. The families share most of their keywords' descriptions."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Mapping

import attrs

_FIGURES = {
    "mean": "The mean.",
    "std": "The standard deviation.",
    "cov": "The coefficient of variation, `std / abs(mean)`, in place of `std`.",
    "median": "The median.",
    "quantile": "A probability and its quantile, as `(0.05, 355)`, or a list of two such pairs.",
    "quantiles": "Another name for `quantile`.",
}
_TWO = "Give two of the figures `mean`, `median`, `quantile` and the deviation, `std` or `cov`."
_NARROWER = "Where two laws fit the same figures, the narrower is taken."
_SHAPED = f"{_TWO} Or give `shape`, with `scale` or with one figure other than `cov`."
_SHIFT = (
    "The lower bound, zero by default. It shifts the law and does not cut it, and the figures "
    "remain those of the variable itself."
)

_TEMPLATE = """\
{name}{signature}

{summary}

{rule}

Args:
{arguments}

Returns:
    A law for the `inputs` of a `Problem`, with the methods `cdf(x)` and `ppf(p)`.

Raises:
    InputError: If an argument has no keyword or an unknown one; and when a `Problem`
        takes the law, if no {name} law has these figures.

Examples:
    >>> import relcore as rc
    >>> law = rc.{name}({example})
    >>> round(law.ppf({probability}), 2)
    {quantile}
"""


@attrs.frozen
class _Entry:
    summary: str
    example: tuple[str, float, float]
    """The arguments of a call, a probability, and that law's quantile."""

    rule: str = _TWO
    own: Mapping[str, str] = attrs.field(factory=dict)


_ENTRIES = {
    "normal": _Entry("Describe a normal (Gaussian) input.", ("mean=200, std=15", 0.95, 224.67)),
    "lognormal": _Entry(
        "Describe a lognormal input, by figures of the variable and not of its logarithm.",
        ("quantile=(0.05, 355), cov=0.07", 0.5, 398.26),
        f"{_TWO} {_NARROWER}",
        {"lower": _SHIFT},
    ),
    "gumbel": _Entry(
        "Describe an input by Gumbel's law of maxima (extreme value type I).",
        ("mean=100, cov=0.2", 0.98, 151.85),
    ),
    "gumbel_min": _Entry(
        "Describe an input by Gumbel's law of minima, whose long tail is the lower one.",
        ("mean=100, cov=0.2", 0.02, 48.15),
    ),
    "weibull": _Entry(
        "Describe an input by Weibull's law of minima (extreme value type III).",
        ("mean=400, cov=0.08", 0.05, 341.1),
        f"{_TWO} {_NARROWER}",
        {"lower": _SHIFT},
    ),
    "gamma": _Entry(
        "Describe an input by a gamma law.",
        ("mean=0.5, std=0.25", 0.95, 0.97),
        f"{_TWO} {_NARROWER}",
        {"lower": _SHIFT},
    ),
    "beta": _Entry(
        "Describe an input by a beta law, which lies between two bounds.",
        ("mean=30, std=3, lower=20, upper=45", 0.5, 29.89),
        f"{_TWO} {_NARROWER}",
        {"lower": "The lower bound, 0 by default.", "upper": "The upper bound, 1 by default."},
    ),
    "uniform": _Entry(
        "Describe a uniform input.",
        ("lower=70, upper=80", 0.25, 72.5),
        f"{_TWO} Or give `lower` and `upper`, and no figure.",
        {"lower": "The lower bound.", "upper": "The upper bound."},
    ),
    "exponential": _Entry(
        "Describe an exponential input.",
        ("mean=2", 0.5, 1.39),
        "Give one of `mean`, `median` and `quantile`, with or without `lower`. Or give two "
        "figures, which then fix the lower bound too.",
        {"lower": _SHIFT},
    ),
    "frechet": _Entry(
        "Describe an input by Fréchet's law of maxima (extreme value type II).",
        ("scale=10, shape=4", 0.98, 26.52),
        f"{_SHAPED} {_NARROWER}",
        {
            "lower": _SHIFT,
            "scale": "The scale, in the variable's own units.",
            "shape": "The exponent α of the tail, which is above zero. It is 1/ξ of `gev`.",
        },
    ),
    "gev": _Entry(
        "Describe an input by the generalised extreme value (GEV) law.",
        ("location=900, scale=120, shape=0.1", 0.98, 1472.72),
        f"{_TWO} Or give `location` and `scale`. Either way, give `shape` too.",
        {
            "location": "The location μ, in the variable's own units.",
            "scale": "The scale σ, in the variable's own units.",
            "shape": "ξ, which is above zero for a heavy tail. SciPy's `genextreme` has c = −ξ.",
        },
    ),
    "gpd": _Entry(
        "Describe an input by the generalised Pareto law (GPD) of peaks over a threshold.",
        ("lower=5, scale=2, shape=0.1", 0.99, 16.7),
        f"{_SHAPED} {_NARROWER}",
        {
            "lower": _SHIFT,
            "scale": "The scale σ, in the variable's own units.",
            "shape": "ξ, which is above zero for a heavy tail.",
        },
    ),
}


def docstring(name: str, signature: inspect.Signature) -> str:
    """It opens with the signature, since `help` shows none for an object that is no function."""
    entry = _ENTRIES[name]
    meanings = _FIGURES | dict(entry.own)
    arguments = (
        textwrap.fill(
            f"{key}: {meanings[key]}", 88, initial_indent=" " * 4, subsequent_indent=" " * 8
        )
        for key in signature.parameters
    )
    example, probability, quantile = entry.example
    return _TEMPLATE.format(
        name=name,
        signature=signature,
        summary=entry.summary,
        rule=textwrap.fill(entry.rule, 88),
        arguments="\n".join(arguments),
        example=example,
        probability=probability,
        quantile=quantile,
    )
