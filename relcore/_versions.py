"""The versions that a result depends on."""

import functools
import platform
from collections.abc import Mapping
from importlib import metadata

from relcore._version import __version__


@functools.cache
def package_versions() -> Mapping[str, str]:
    """Of Python, NumPy, SciPy, relcore and the installed plugins."""
    plugins = {point.dist for point in metadata.entry_points(group="relcore") if point.dist}
    versions = {name: metadata.version(name) for name in ("numpy", "scipy")}
    versions |= {plugin.name: plugin.version for plugin in plugins}
    versions |= {"python": platform.python_version(), "relcore": __version__}
    return dict(sorted(versions.items()))
