"""The errors that a user can mend, and the wording that their messages share."""

import difflib
from collections.abc import Iterable


class RelcoreError(Exception):
    """The base class of relcore's errors. Each message says what is wrong and how to mend it."""


class InputError(RelcoreError, ValueError):
    """A problem, an option or a file is wrong as it was given. It is also a `ValueError`."""


class ModelError(RelcoreError):
    """The limit state crashed or gave NaN at a point, or it cannot be run at all just now."""


class Outage(ModelError):
    """The model cannot run at all just now. No policy may count that, and nothing may store it."""


class SetupError(Outage, InputError):
    """An outage whose cause is in the set-up: a missing program, a full disk, a lost server."""


class WrongModel(InputError):
    """The values so far are not those of the model that was meant, and must not be kept."""


class PluginError(RelcoreError):
    """A plugin is broken, or two plugins offer the same name."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and give the nearest valid name."""
    choices = list(valid)
    text = f"Unknown {kind} {str(name)[:80]!r}."
    if not choices:
        return f"{text} There are none to choose from."
    folded = {choice.casefold(): choice for choice in choices}
    for nearest in difflib.get_close_matches(str(name)[:80].casefold(), folded, 1, cutoff=0.5):
        text += f" Did you mean {folded[nearest]!r}?"
    return f"{text} Valid: {listing(choices)}."


def listing(items: Iterable[str], most: int = 20, separator: str = ", ") -> str:
    """Join the items, and count those past `most`."""
    items = list(items)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return separator.join(items[:most]) + rest


def describe(error: BaseException) -> str:
    """One line for an exception from someone else's code."""
    return f"{type(error).__name__}: {error}".removesuffix(": ")
