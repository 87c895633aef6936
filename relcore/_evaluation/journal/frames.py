"""What a journal's frames hold.

The first is JSON, with the format's version and the first run's seed. Each later one begins with a
byte for its kind:

- 0 to 5, a chunk of one function's evaluations: its setting's number, its count and the length of
  its JSON messages (32 bits each), the messages, the statuses, the physical points and the values.
  A system's values are its margin and then any components.
- 250, a setting as JSON: which model, which inputs and which constants. They count from 0.
- 251, the start of a run, as JSON; or with no seed, the whole digest of a setting's model.
- 252, an outside model's responses, as JSON.
- 254, runs that an offline model is asked for, as JSON. They count on from frame to frame.
- 255, the names of a setting's components, as JSON.

The kind of a chunk is its *channel*, which says what function gave it: 0 for the limit state, 1 for
its gradient, 2 and 3 for the stand-in and its gradient, 4 for the likelihood, 5 for a cheap model.

Version 3 is the same, but has no frames of kinds 5 and 254, and no budgets or digests.

Versions 1 and 2 have one setting, in the first frame, and points in standard space; version 2 is a
system's. A run upgrades such a file by appending one frame of kind 253. That holds all frames anew,
each after its length, and takes the place of those before it.
"""

from __future__ import annotations

import json
import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Array, Points
from relcore._base.errors import InputError
from relcore._evaluation.journal.offline_requests import Request
from relcore._models.outcome import Outcome
from relcore._models.outside.responses import OutsideCall, Responses
from relcore._models.systems.layout import ComponentLayout

FORMAT_VERSION = 4
SETTING, RUN, RESPONSES, UPGRADE, REQUESTS, LAYOUT = range(250, 256)
MODEL, LIKELIHOOD, CHEAP = 0, 4, 5

_CHUNK, _OLD_CHUNK, _LENGTH = struct.Struct("<BIII"), struct.Struct("<BII"), struct.Struct("<I")


def header_frame(seed: int) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION, "seed": seed}).encode()


def json_frame(kind: int, content: Any) -> bytes:
    return bytes([kind]) + json.dumps(content, default=lambda array: array.tolist()).encode()


def chunk_frame(
    channel: int, setting: int, points: Points, outcome: Outcome, values: Array
) -> bytes:
    messages = json.dumps(outcome.messages).encode() if outcome.messages else b""
    arrays = (outcome.statuses, points.astype("<f8"), values.astype("<f8"))
    head = _CHUNK.pack(channel, setting, len(points), len(messages))
    return b"".join([head, messages, *(array.tobytes() for array in arrays)])


def upgrade_frame(frames: Iterable[bytes]) -> bytes:
    return bytes([UPGRADE]) + b"".join(_LENGTH.pack(len(frame)) + frame for frame in frames)


@attrs.define(eq=False)
class Rows:
    """One function's evaluations in one setting, the oldest first."""

    _statuses: bytearray = attrs.field(factory=bytearray)
    _points: bytearray = attrs.field(factory=bytearray)
    _values: bytearray = attrs.field(factory=bytearray)
    _messages: dict[int, str] = attrs.field(factory=dict)
    _chunks: list[tuple[int, int, int]] = attrs.field(factory=list)
    """For each chunk: the number of its frame, its count of rows, and its values per row."""

    def add(self, frame: int, count: int, width: int, messages: bytes, rest: bytes) -> None:
        for row, text in json.loads(messages).items() if messages else ():
            self._messages[len(self._statuses) + int(row)] = text
        middle = count * (1 + 8 * width)
        self._statuses += rest[:count]
        self._points += rest[count:middle]
        self._values += rest[middle:]
        self._chunks.append((frame, count, (len(rest) - middle) // (8 * count)))

    @property
    def frames(self) -> Array:
        """The number of the frame that each row came in."""
        frames, counts, _ = np.array(self._chunks).T
        return np.repeat(frames, counts)

    @property
    def points(self) -> Points:
        return np.frombuffer(self._points, "<f8").reshape(len(self._statuses), -1)

    def outcome(self) -> Outcome:
        """Return the rows' outcome, whose table of values is padded with NaN to one width."""
        _, counts, widths = np.array(self._chunks).T
        table = np.full((len(self._statuses), widths.max()), np.nan)
        table[np.arange(widths.max()) < np.repeat(widths, counts)[:, None]] = np.frombuffer(
            self._values, "<f8"
        )
        return Outcome(table, np.frombuffer(self._statuses, np.uint8), dict(self._messages))


class Contents:
    """All that a file held when it was read."""

    def __init__(self, payloads: Iterable[bytes], path: object) -> None:
        self._path = path
        self._clear()
        for payload in payloads:
            self._add(payload)

    def _clear(self) -> None:
        self.header: dict[str, Any] | None = None
        self.frames = 0
        self.settings: list[dict[str, Any]] = []
        self.runs: list[tuple[int, dict[str, Any]]] = []
        self.layouts: dict[int, ComponentLayout] = {}
        self.rows: dict[tuple[int, int], Rows] = defaultdict(Rows)
        """The evaluations, by setting and channel."""
        self.responses: list[tuple[int, OutsideCall, Responses]] = []
        self.requests: list[Request] = []
        self._open: dict[OutsideCall, Request] = {}

    @property
    def is_old(self) -> bool:
        return self.header is not None and self.header["format_version"] < 3

    def _add(self, payload: bytes) -> None:
        kind, self.frames = payload[0], self.frames + 1
        if self.header is None:
            self._begin(json.loads(payload))
        elif kind == UPGRADE:
            self._clear()
            for frame in _unpacked(payload):
                self._add(frame)
        elif kind == SETTING:
            self.settings.append(json.loads(payload[1:]))
        elif kind == RUN:
            self.runs.append((self.frames, json.loads(payload[1:])))
        elif kind == RESPONSES:
            for stored, given in json.loads(payload[1:]):
                responses = {name: np.array(x)[()] for name, x in given.items()}
                self.responses.append((self.frames, question := _question(stored), responses))
                if request := self._open.pop(question, None):
                    request.answer = responses
        elif kind == REQUESTS:
            for stored, spreads in json.loads(payload[1:]):
                self.requests.append(request := Request(_question(stored), spreads))
                self._open[request.question] = request
        elif kind == LAYOUT:
            content = json.loads(payload[1:])
            setting, groups = (0, content) if self.is_old else content
            self.layouts[setting] = ComponentLayout(tuple(map(tuple, groups)))
        else:
            self._add_chunk(payload, self.header)

    def _begin(self, header: dict[str, Any]) -> None:
        self.header = header
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(f"The journal {self._path} is from a later release. Upgrade relcore.")
        if self.is_old:
            setting = {key: header[key] for key in ("inputs", "constants", "declared", "code")}
            rest = {"role": "model", "system": header["format_version"] == 2}
            self.settings.append(setting | rest | {"parameters": {}, "slot": 0})

    def _add_chunk(self, payload: bytes, header: dict[str, Any]) -> None:
        if self.is_old:
            channel, count, length = _OLD_CHUNK.unpack_from(payload)
            setting, start, width = 0, _OLD_CHUNK.size, header["dimension"]
        else:
            channel, setting, count, length = _CHUNK.unpack_from(payload)
            start, width = _CHUNK.size, len(self.settings[setting]["inputs"])
        messages, rest = payload[start : start + length], payload[start + length :]
        if count:
            self.rows[setting, channel].add(self.frames, count, width, messages, rest)

    def upgraded(
        self, to_physical: Callable[[Points], Points], margin: Callable[[Points], Array]
    ) -> Sequence[bytes]:
        """Return an old journal's frames in the present format, given its problem's maps."""
        assert self.header is not None
        frames = [header_frame(self.header["seed"]), json_frame(SETTING, self.settings[0])]
        frames.append(
            json_frame(RUN, {"seed": self.header["seed"], "probes": self.header["probes"]})
        )
        frames += [json_frame(LAYOUT, [0, layout.groups]) for layout in self.layouts.values()]
        for (_, channel), rows in self.rows.items():
            values = (outcome := rows.outcome()).values
            if self.settings[0]["system"]:
                margins = margin(values) if self.layouts else np.full(len(values), np.nan)
                values = np.column_stack([margins, values])
            frames.append(chunk_frame(channel, 0, to_physical(rows.points), outcome, values))
        return frames


def _question(stored: Any) -> OutsideCall:
    return stored[0], tuple(map(tuple, stored[1]))


def _unpacked(payload: bytes) -> Iterator[bytes]:
    start = 1
    while start < len(payload):
        (length,), start = _LENGTH.unpack_from(payload, start), start + _LENGTH.size
        yield payload[start : (start := start + length)]
