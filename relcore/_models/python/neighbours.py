"""The modules beside a model's Python file.

Python knows a module by its name alone, but two folders may each have a `params.py`. So a model's
own modules are put in place while it runs, and others of those names step aside.
"""

from __future__ import annotations

import contextlib
import os
import pkgutil
import sys
import threading
import types
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path

from relcore._base.fingerprint import INSTALLED

_Modules = dict[str, types.ModuleType]

_lingering: _Modules = {}
"""Models' modules that stay in `sys.modules` between calls, for a script that imports them too."""

_added: set[str] = set()
"""What the models have added to `sys.path`."""

_turn = threading.Condition()
_running: list[tuple[int, Neighbours]] = []


class FreshLoader(SourceFileLoader):
    """Cached bytecode misses an edit of the same length within the same second."""

    _text = b""

    def get_code(self, fullname: str) -> types.CodeType:
        self._text = self.get_data(self.path)
        return compile(self._text, self.path, "exec", dont_inherit=True)

    @property
    def is_stale(self) -> bool:
        return not os.path.isfile(self.path) or self.get_data(self.path) != self._text


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        running = _running[-1:]
        return running[0][1].imported(name, path) if running else None


class Neighbours:
    """The modules in a model's folder, and in the folders that the model adds to the path."""

    def __init__(self, folders: Sequence[str]) -> None:
        self.folders = list(folders)
        self._names = {x.name for x in pkgutil.iter_modules(self.folders) if not _is_taken(x.name)}
        self._modules: _Modules = {}
        self._new: set[str] = set()
        self._private: set[str] = set()
        self._displaced: _Modules = {}
        self._outer_path: list[str] = []
        earlier = {name: x for name, x in _lingering.items() if self._holds(name, x)}
        if any(getattr(module.__loader__, "is_stale", False) for module in earlier.values()):
            for name in earlier:
                if sys.modules.get(name) is _lingering.pop(name):
                    del sys.modules[name]

    def find(self, name: str) -> ModuleSpec | None:
        """The top-level module of that name. An installed one goes first."""
        spec = None if _is_taken(name) else PathFinder.find_spec(name, self.folders)
        # A bare folder is a package only if no module of its name is to be had elsewhere.
        if spec is not None and spec.origin is None:
            others = (x.find_spec(name, None) for x in sys.meta_path if x is not _Finder)
            return None if any(other and other.origin for other in others) else spec
        return spec

    def imported(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """Find a module for an import, and note it as this model's."""
        self._note_path()
        top = name.partition(".")[0]
        if path is None:
            spec = self.find(name)
        else:
            is_ours = top in self._new or top in self._modules
            spec = PathFinder.find_spec(name, path) if is_ours else None
        if spec is not None:
            self._new.add(name)
            if isinstance(spec.loader, SourceFileLoader):
                spec.loader = FreshLoader(name, spec.loader.path)
            theirs = [x for x in self._outer_path if x not in _added and not self._is_folder(x)]
            if path is None and PathFinder.find_spec(name, theirs):
                self._private.add(name)
        return spec

    @contextlib.contextmanager
    def in_place(self) -> Iterator[None]:
        """Threads may run one model together, and take turns with another."""
        me = threading.get_ident()
        with _turn:
            _turn.wait_for(lambda: all(x is self or thread == me for thread, x in _running))
            if all(x is not self for _, x in _running):
                self._step_in()
            _running.append((me, self))
        try:
            yield
        finally:
            with _turn:
                _running.remove((me, self))
                if all(x is not self for _, x in _running):
                    self._step_out()
                _turn.notify_all()

    def _step_in(self) -> None:
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)
        foreign = set()
        for name in {*self._names, *_lingering, *self._modules}:
            module = sys.modules.get(name)
            if module is None or module is self._modules.get(name):
                continue
            if name not in self._modules and self._holds(name, module):
                self._modules[name] = module
            else:
                foreign.add(name)
        if foreign:
            names = [x for x in list(sys.modules) if x in foreign or x.partition(".")[0] in foreign]
            self._displaced = {name: sys.modules.pop(name) for name in names}
        sys.modules.update(self._modules)

        missing = [folder for folder in self.folders if folder not in sys.path]
        _added.update(missing)
        self._outer_path = [*sys.path, *missing]
        sys.path[:] = [x for x in self._outer_path if x in self.folders or x not in _added]

    def _step_out(self) -> None:
        self._note_path()
        sys.path.extend(entry for entry in self._outer_path if entry not in sys.path)
        new = {name: sys.modules[name] for name in self._new if name in sys.modules}
        self._modules |= new
        self._new.clear()
        # The script's own modules come back, and those of another model if there is room.
        scripts = {name for name, x in self._displaced.items() if x is not _lingering.get(name)}
        for name, module in self._modules.items():
            if name.partition(".")[0] in scripts or name.partition(".")[0] in self._private:
                sys.modules.pop(name, None)
            elif name in new or name in _lingering:
                _lingering[name] = module
        back = {k: x for k, x in self._displaced.items() if k.partition(".")[0] not in sys.modules}
        sys.modules.update(back)
        self._displaced = {}

    def _note_path(self) -> None:
        new = [x for x in sys.path if x not in self._outer_path or x in _added]
        _added.update(new)
        self.folders[:0] = [entry for entry in new if entry not in self.folders]

    def _is_folder(self, path: str | Path) -> bool:
        return os.path.realpath(path) in map(os.path.realpath, self.folders)

    def _holds(self, name: str, module: types.ModuleType) -> bool:
        """Whether the module was loaded from one of the folders."""
        place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
        depth, parents = name.count(".") + (Path(place).stem == "__init__"), Path(place).parents
        return len(parents) > depth and self._is_folder(parents[depth])


def _is_taken(name: str) -> bool:
    if name in sys.stdlib_module_names or name in ("relcore", "__main__"):
        return True
    return PathFinder.find_spec(name, list(INSTALLED)) is not None
