"""What is public is documented, and what was public stays."""

import importlib
import inspect
import re
from pathlib import Path

import relcore as rc
from relcore import sampling, testing
from relcore._cli import main
from relcore._plugins.registry import registry

ROOT = Path(__file__).parent.parent
MODULES = ("relcore", "relcore.options", "relcore.protocols", "relcore.sampling", "relcore.testing")
MADE_BY_RELCORE = ("Result", "Curve", "Quantile", "Design", "Run", "Study", "Genealogy", "Check")


def arguments(label, subject):
    """One line for each, so that a new optional one adds a line and changes none."""
    for position, parameter in enumerate(inspect.signature(subject).parameters.values()):
        place = position if parameter.kind < parameter.VAR_POSITIONAL else "keyword"
        if f"_{parameter.name}" not in getattr(subject, "__slots__", ()):
            yield f"{label}({place}: {parameter.name})"


def members():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            subject, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label, subject
            if inspect.isclass(subject) and subject.__module__.startswith("relcore"):
                own = set(dir(subject)) - set(dir(Exception))
                for member in sorted(name for name in own if not name.startswith("_")):
                    yield f"{label}.{member}", getattr(subject, member)


def surface():
    for label, subject in members():
        yield label
        own = getattr(subject, "__module__", "").startswith("relcore")
        plain = inspect.isclass(subject) and not issubclass(subject, Exception)
        built = (
            plain
            and subject.__name__ not in MADE_BY_RELCORE
            and "protocols" not in subject.__module__
        )
        if own and (inspect.isroutine(subject) or built):
            yield from arguments(label, subject)
    for entry in registry().entries:
        yield f"{entry.kind} {entry.name}"
        yield from (
            f"{entry.kind} {entry.name} {key}"
            for key in inspect.signature(entry.factory).parameters
        )
    for name, command in main.commands.items():
        yield from (f"relcore {name} {flag}" for option in command.params for flag in option.opts)


def test_the_stored_list_is_the_public_surface():
    """A missing name breaks a promise. A new one is a new promise: add it to the list."""
    stored = (ROOT / "tests" / "stored" / "public-names.txt").read_text().splitlines()
    assert set(stored) == set(surface())


def test_every_top_level_name_is_in_the_reference():
    """`__version__` and `hookimpl` cannot carry a docstring, so the pages describe them."""
    text = "".join(
        (ROOT / "docs" / page).read_text("utf-8") for page in ("api.md", "plugin-api.md")
    )
    shown = re.findall(r"^\.\. auto(?:class|function|exception):: (\w+)", text, re.M)
    described = re.findall(r"^\.\. py:\w+:: (__version__|hookimpl)$", text, re.M)
    for module in (rc, sampling, testing):
        assert set(module.__all__) - {*shown, *described} == set()
