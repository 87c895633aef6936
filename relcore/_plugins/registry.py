"""The registry: discovering plugins, and building what they offer."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import metadata
from numbers import Integral, Real
from typing import Any, Literal, get_args

import attrs
import numpy as np

from relcore._base.errors import InputError, PluginError, RelcoreError, describe, listing, unknown
from relcore._plugins.hooks import Plugin, load_plugin
from relcore._plugins.versions import installed_plugins
from relcore.protocols import AdaptiveScheme, Fitter, MCMCKernel

Kind = Literal["method", "fitter", "kernel", "problem", "paper"]
KINDS: tuple[Kind, ...] = get_args(Kind)
_PROTOCOLS: dict[Kind, list[str]] = {
    kind: [name for name in vars(protocol) if not name.startswith("_")]
    for kind, protocol in zip(KINDS, (AdaptiveScheme, Fitter, MCMCKernel), strict=False)
}
"""The methods that a part of each kind must have."""


@attrs.frozen
class Entry:
    """One thing that one plugin offers."""

    kind: Kind
    name: str
    provider: str
    factory: Callable[..., Any]
    gives_way: bool = False

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.factory) or "").partition("\n")[0]


class Registry:
    """What the plugins offer, and which of them failed to load."""

    def __init__(self, entry_points: Iterable[metadata.EntryPoint]) -> None:
        self.plugins: list[Plugin] = []
        self.failures: dict[str, str] = {}
        for point in sorted(set(entry_points), key=lambda point: (point.name, point.value)):
            try:
                self.plugins.append(load_plugin(point.load(), point.value))
            except (Exception, SystemExit) as error:
                self.failures[f"{point.name} = {point.value}"] = describe(error)

    @property
    def entries(self) -> list[Entry]:
        offered = self._offered
        owned = {(entry.kind, entry.name) for entry in offered if not entry.gives_way}
        return [e for e in offered if not (e.gives_way and (e.kind, e.name) in owned)]

    @property
    def replaced(self) -> list[Entry]:
        """Those that have given way to another plugin's of the same name."""
        in_use = self.entries
        return [entry for entry in self._offered if entry.gives_way and entry not in in_use]

    @property
    def _offered(self) -> list[Entry]:
        return [
            Entry(kind, name, plugin.provider, factory, name in plugin.gives_way)
            for plugin in self.plugins
            for kind in KINDS
            for name, factory in plugin.offers[f"relcore_{kind}s"].items()
        ]

    @property
    def failure_note(self) -> str:
        """For a message about a missing name, which a broken plugin may have offered."""
        return "".join(f"The plugin {k} failed to load: {v}\n" for k, v in self.failures.items())

    def of_kind(self, kind: Kind) -> list[Entry]:
        return sorted((e for e in self.entries if e.kind == kind), key=lambda entry: entry.name)

    def find(self, kind: Kind, name: object) -> Entry:
        entries = self.of_kind(kind)
        found = [entry for entry in entries if entry.name == name]
        if len(found) > 1:
            providers = listing(entry.provider for entry in found)
            raise PluginError(
                f"The {kind} {name!r} has several providers: {providers}. Uninstall all but one."
            )
        if not found:
            raise InputError(self.failure_note + unknown(kind, name, (e.name for e in entries)))
        return found[0]


@functools.cache
def registry() -> Registry:
    """The installed plugins, loaded at first use."""
    points, unreadable = installed_plugins()
    found = Registry(points)
    found.failures |= unreadable
    return found


@contextlib.contextmanager
def using(plugin: object) -> Iterator[None]:
    """Register a plugin for the length of a `with` block, in this process only.

    The plugin needs no package and no entry point.

    Args:
        plugin: A module or an object whose hooks are marked with `relcore.hookimpl`.

    Returns:
        A context manager.

    Raises:
        PluginError: If a hook is misspelt or unmarked, or the plugin registers nothing.
    """
    loaded = load_plugin(plugin, getattr(plugin, "__name__", type(plugin).__name__))
    registry().plugins.append(loaded)
    try:
        yield
    finally:
        registry().plugins.remove(loaded)


def build(kind: Kind, name: str, options: Mapping[str, Any]) -> Any:
    """Call the registered factory with checked options."""
    factory = registry().find(kind, name).factory
    parameters = inspect.signature(factory).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in sorted(options.keys() - parameters.keys()):
            raise InputError(unknown(f"{name} option", key, parameters))
    try:
        built = factory(**options)
        return _conforming(kind, built) if kind in _PROTOCOLS else built
    except (TypeError, ValueError) as error:
        # attrs' validators put the message first, and their own objects after it.
        reason = error.args[0] if error.args else describe(error)
        raise InputError(f"In the {kind} {name!r}: {reason}") from error
    except RelcoreError:
        raise
    except Exception as error:
        raise PluginError(f"Building the {kind} {name!r} raised {describe(error)}.") from error


def resolve(kind: Kind, given: Any) -> Any:
    """An object of that kind, from a name, a mapping of `name` and options, or the object."""
    if isinstance(given, str):
        return build(kind, given, {})
    if isinstance(given, Mapping):
        options = dict(given)
        if "name" not in options:
            raise InputError(f"The {kind}'s options need its name beside them, under 'name'.")
        return build(kind, options.pop("name"), options)
    return _conforming(kind, given)


def nest_options(method: str, flat: Mapping[str, Any]) -> dict[str, Any]:
    """Turn keys such as "kernel.rho" into nested options, starting from each part's default."""
    options = {key: value for key, value in flat.items() if "." not in key}
    for path in sorted(flat.keys() - options.keys(), key=lambda path: path.count(".")):
        *parts, last = path.split(".")
        table, current = options, specification(build("method", method, options))
        for part in parts:
            if not isinstance(current.get(part), dict):
                valid = [key for key, value in current.items() if isinstance(value, dict)]
                raise InputError(unknown(f"part of {current['name']}", part, valid))
            current = current[part]
            given = table.get(part)
            table[part] = dict(given) if isinstance(given, Mapping) else {"name": current["name"]}
            table = table[part]
        table[last] = flat[path]
    return options


def _follows(candidate: object, kind: Kind) -> bool:
    """As `isinstance` would say of the protocol, but much faster."""
    return all(getattr(candidate, name, None) is not None for name in _PROTOCOLS[kind])


def parts_within(holder: Any) -> dict[str, Any]:
    """The fitters and kernels among an object's attributes."""
    names = [*getattr(holder, "_fields", ()), *getattr(holder, "__dict__", ())]
    names += [name for kind in type(holder).__mro__ for name in vars(kind).get("__slots__", ())]
    found = {name: getattr(holder, name, None) for name in names if not name.startswith("__")}
    return {
        name: part
        for name, part in found.items()
        if part is not holder
        and not isinstance(part, type)
        and (_follows(part, "fitter") or _follows(part, "kernel"))
    }


def citations(part: Any) -> list[str]:
    """The BibTeX entries of a scheme and its parts."""
    own = getattr(part, "citation", "")
    inner = (entry for inner in parts_within(part).values() for entry in citations(inner))
    return [*[own] * (isinstance(own, str) and own.lstrip().startswith("@")), *inner]


def _conforming(kind: Kind, candidate: Any) -> Any:
    if isinstance(candidate, type):
        raise InputError(f"Give an instance of {candidate.__name__} as the {kind}, not the class.")
    if not _follows(candidate, kind):
        needed = listing(_PROTOCOLS[kind])
        raise InputError(
            f"A {kind} must be a registered name, or an object with the methods {needed}; "
            f"{candidate!r:.80} is neither."
        )
    return candidate


def specification(part: Any) -> dict[str, Any]:
    """A scheme's, fitter's or kernel's name and options as JSON; the inverse of `resolve`."""
    kind = type(part)
    offers = (offer for plugin in registry().plugins for offer in plugin.offers.values())
    names = (name for x in offers if kind in x.values() for name in x if x[name] is kind)
    options: dict[str, Any] = getattr(part, "__dict__", {})
    if attrs.has(type(part)):
        options = {f.alias: getattr(part, f.name) for f in attrs.fields(type(part)) if f.init}
    public = {key: _plain(value) for key, value in options.items() if not key.startswith("_")}
    return {"name": next(names, type(part).__name__)} | public


def _plain(value: object) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if np.isfinite(float(value)) else repr(float(value))
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if any(_follows(value, kind) for kind in _PROTOCOLS):
        return specification(value)
    return getattr(value, "__qualname__", type(value).__qualname__)


def method(name: str, **options: Any) -> AdaptiveScheme[Any]:
    """Build a registered method with options other than its defaults.

    Args:
        name: The method's name. The command `relcore list` shows them all.
        **options: The method's own options. `print(relcore.method(name))` shows them with their
            defaults. An option `fitter` or `kernel` takes a name, an object, or a mapping of `name`
            and options.

    Returns:
        A scheme, to give to `estimate` or `compare` as the method.

    Raises:
        InputError: If the name or an option is unknown, or a value is out of range.
        PluginError: If two plugins offer the name, or the plugin fails to build the method.

    Examples:
        >>> import relcore as rc
        >>> sis = rc.method("sis", samples=500, kernel=rc.kernel("conditional", rho=0.8))
        >>> result = rc.estimate(rc.benchmark("linear", beta=3), sis, rng=1)
        >>> result.method["samples"], round(result.beta)
        (500, 3)
    """
    scheme: AdaptiveScheme[Any] = build("method", name, options)
    return scheme


def fitter(name: str, **options: Any) -> Fitter:
    """Build a registered fitter, which fits a sampling density to weighted points.

    Args:
        name: The fitter's name. The command `relcore list` shows them all.
        **options: The fitter's own options. `print(relcore.fitter(name))` shows them with their
            defaults.

    Returns:
        A `Fitter`, for the option `fitter` of a method such as "ce".

    Raises:
        InputError: If the name or an option is unknown, or a value is out of range.
        PluginError: If two plugins offer the name, or the plugin fails to build the fitter.
    """
    built: Fitter = build("fitter", name, options)
    return built


def kernel(name: str, **options: Any) -> MCMCKernel:
    """Build a registered kernel, which proposes the moves of Markov chains.

    Args:
        name: The kernel's name. The command `relcore list` shows them all.
        **options: The kernel's own options. `print(relcore.kernel(name))` shows them with their
            defaults.

    Returns:
        An `MCMCKernel`, for the option `kernel` of a method such as "sis".

    Raises:
        InputError: If the name or an option is unknown, or a value is out of range.
        PluginError: If two plugins offer the name, or the plugin fails to build the kernel.
    """
    built: MCMCKernel = build("kernel", name, options)
    return built
