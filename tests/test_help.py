"""`help` names every argument of every public callable, and its examples run."""

import doctest
import importlib
import inspect
import pydoc
import re

import attrs
import pytest

import relcore as rc
from relcore._base.fingerprint import fingerprint
from relcore._contract.run import CheapDoor, Door
from relcore._inputs.maps.described import Described
from relcore._inputs.named.marginals import FAMILIES
from relcore._reporting.answer import Answer

MODULES = ("relcore", "relcore.options", "relcore.protocols", "relcore.sampling", "relcore.testing")
MADE_BY_RELCORE = ("Result", "Curve", "Quantile", "Design", "Run", "Study", "RunsNeeded")
MAIN = (
    *("Problem", "estimate", "Result", "method", "benchmark", "compare", "load_problem", "Solver"),
    *("copula", "truncated", "maximum", "mixture", "from_data", "conditional", "repeated", "field"),
    *("cheap", "curve", "quantile", "solve", "optimize", *FAMILIES),
)


def is_ours(subject):
    return (getattr(subject, "__module__", None) or "").startswith("relcore")


def public():
    """With the classes that users are handed, but do not import."""
    found = {kind.__name__: kind for kind in (Door, CheapDoor, Described)}
    for module in map(importlib.import_module, MODULES):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for label, subject in found.items():
        if is_ours(subject):
            yield label, subject
            for name, member in inspect.getmembers(subject) if inspect.isclass(subject) else ():
                is_method = inspect.isroutine(member) and is_ours(member)
                if not name.startswith("_") and (is_method or isinstance(member, property)):
                    yield f"{label}.{name}", member


PUBLIC = dict(public())
WITH_EXAMPLES = [label for label, x in PUBLIC.items() if ">>>" in (x.__doc__ or "")]


def names_to_describe(subject):
    """Its arguments; and for a class, its fields, which `help` shows without a description."""
    names, hidden = set(), {"self"}
    if inspect.isclass(subject):
        fields = attrs.fields(subject) if attrs.has(subject) else ()
        names = {field.name for field in fields if not field.name.startswith("_")}
        hidden |= {field.alias for field in fields} - names
        if subject in (rc.Quantile, rc.Design):  # `Curve` describes the fields that they share.
            names -= attrs.fields_dict(Answer).keys()
        is_built = not (issubclass(subject, Exception) or getattr(subject, "_is_protocol", False))
        if subject.__name__ in MADE_BY_RELCORE or not is_built:
            return names
    if callable(subject):
        names |= set(inspect.signature(subject).parameters)
    return names - hidden


def test_every_docstring_names_each_argument():
    lacking = {
        label: sorted(names_to_describe(subject) - set(re.findall(r"\w+", subject.__doc__ or "")))
        for label, subject in PUBLIC.items()
    }
    assert {label: names for label, names in lacking.items() if names} == {}
    assert [label for label, subject in PUBLIC.items() if not subject.__doc__] == []


def test_the_main_names_have_an_example():
    assert [name for name in MAIN if f"relcore.{name}" not in WITH_EXAMPLES] == []


@pytest.mark.parametrize("label", WITH_EXAMPLES)
def test_an_example_runs(label, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[label]), {}, label, None, 0)
    assert "import relcore as rc\n" in [example.source for example in test.examples]
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_shows_the_keywords_that_it_takes(name):
    family = getattr(rc, name)
    signature = inspect.signature(family)
    assert f"{name}{signature}" in pydoc.render_doc(family, renderer=pydoc.plaintext)
    for key in {key for other in FAMILIES.values() for key in inspect.signature(other).parameters}:
        if key in signature.parameters:
            family(**{key: 1})
        else:
            with pytest.raises(rc.InputError, match=key):
                family(**{key: 1})


def test_the_docstring_of_a_family_is_no_part_of_its_digest():
    """A model that imports a family by name is filed under this digest."""
    assert fingerprint(rc.lognormal).startswith("777d12d5dfa395ca")
