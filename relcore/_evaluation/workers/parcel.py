"""Packing a model, or a study's cell, for a worker."""

from __future__ import annotations

import pickle
import platform
import threading
from typing import Any, Generic, TypeVar

from relcore._base.errors import InputError, SetupError, describe
from relcore._version import __version__

_Content = TypeVar("_Content")

_MOST_KEPT = 4  # Unpacked parcels that each thread of a worker keeps.
_this_thread = threading.local()


def _versions() -> str:
    return f"Python {'.'.join(platform.python_version_tuple()[:2])} and relcore {__version__}"


class Parcel(Generic[_Content]):
    """Carries lambdas, closures and notebook functions through any executor's own pickling."""

    def __init__(self, content: _Content | None, packed: bytes = b"", versions: str = "") -> None:
        self._content = content
        self._packed = packed
        self._versions = versions or _versions()
        self.self_contained = False
        """Set by `pack`: a worker needs no module for it whose state might differ from ours."""

    def open(self) -> _Content:
        if self._content is None:
            self._content = self._unpacked()
        return self._content

    def _unpacked(self) -> Any:
        """Unpickle the content once a thread, since a model may load slowly or keep state."""
        if self._versions != _versions():
            raise SetupError(
                f"A worker has {_versions()}, and this process {self._versions}. Code cannot pass "
                "between them. Start the workers from the same environment."
            )
        kept: dict[bytes, Any] = vars(_this_thread).setdefault("kept", {})
        if self._packed not in kept:
            if len(kept) == _MOST_KEPT:
                del kept[next(iter(kept))]
            try:
                kept[self._packed] = pickle.loads(self._packed)
            except (Exception, SystemExit) as error:
                raise SetupError(
                    f"A worker cannot load the problem or the method ({describe(error)}). It needs "
                    "the same packages as this process, and the modules that the model imports."
                ) from error
        return kept[self._packed]

    def pack(self) -> bytes:
        from relcore._models.python.pickling import pack

        try:
            if not self._packed:
                packed = pack(self._content)
                self._packed, self.self_contained = packed.data, packed.self_contained
        except Exception as error:
            raise InputError(
                f"The problem or the method cannot be sent to a worker ({describe(error)}). Open "
                "files, locks and connections inside the function, or use one worker."
            ) from error
        return self._packed

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (None, self.pack(), self._versions)
