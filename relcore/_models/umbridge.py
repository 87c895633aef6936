"""A model behind a UM-Bridge server."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from relcore._arrays import Values
from relcore._errors import InputError, describe, unknown
from relcore._numbers import whole


class UMBridge:
    """One output of a UM-Bridge model. It is a limit state as it stands, or a part of one.

    It takes one point: a vector, or the inputs by name in the order of the model's input vectors.
    It has a `gradient` method if the model offers one.

    Args:
        url: The server's address.
        model: The model's name there.
        config: Passed to the model with each request.
        output: The position of the response in the model's output vectors, joined.
    """

    vectorized = False

    def __init__(
        self,
        url: str,
        model: str = "forward",
        *,
        config: Mapping[str, Any] | None = None,
        output: int = 0,
    ) -> None:
        try:
            import umbridge
        except ImportError:
            raise InputError("A UM-Bridge model needs its client: pip install umbridge.") from None
        self._url = str(url).rstrip("/")
        self._output = whole("output", output, 0)
        try:
            self._config = json.loads(json.dumps(dict(config or {})))
            offered = umbridge.supported_models(self._url)
            if model in offered:
                self._client = umbridge.HTTPModel(self._url, model)
                self._input_sizes = self._client.get_input_sizes(self._config)
                self._output_sizes = self._client.get_output_sizes(self._config)
        except Exception as error:
            raise InputError(
                f"Cannot use the UM-Bridge server at {url} ({describe(error)})."
            ) from error
        if model not in offered:
            raise InputError(unknown("UM-Bridge model", model, offered))
        if self._output >= sum(self._output_sizes):
            raise InputError(f"output counts from 0, and the model has {sum(self._output_sizes)}.")
        self._description = f"the response of the UM-Bridge model {model}"
        # The address is left out, since a restarted server may have another.
        self._declaration = "umbridge " + json.dumps(
            [model, self._config, self._output], sort_keys=True
        )
        if self._client.supports_gradient():
            self.gradient = self._gradient

    def __call__(self, point: Values | None = None, /, **inputs: float) -> float:
        with self._connected():
            outputs = self._client(self._vectors(point, inputs), self._config)
        return float(np.concatenate(outputs).astype(float)[self._output])

    def _gradient(self, point: Values | None = None, /, **inputs: float) -> Values:
        vectors = self._vectors(point, inputs)
        unit = np.eye(1, sum(self._output_sizes), self._output)[0]
        seeds = np.split(unit, np.cumsum(self._output_sizes)[:-1])
        which = next(i for i, seed in enumerate(seeds) if seed.any())
        with self._connected():
            parts = [
                self._client.gradient(which, i, vectors, seeds[which].tolist(), self._config)
                for i in range(len(vectors))
            ]
        gradient: Values = np.concatenate(parts).astype(float)
        return gradient

    def _vectors(self, point: Values | None, inputs: Mapping[str, float]) -> list[list[float]]:
        flat = np.array(list(inputs.values()) if point is None else point, dtype=float)
        if flat.shape != (sum(self._input_sizes),):
            raise InputError(
                f"The UM-Bridge model takes one point of {sum(self._input_sizes)} inputs, not "
                f"shape {flat.shape}. Inside a function of your own, it needs vectorized=False."
            )
        return [part.tolist() for part in np.split(flat, np.cumsum(self._input_sizes)[:-1])]

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        """A lost server says nothing about the point, so no policy may count it."""
        try:
            yield
        except OSError as error:
            if isinstance(error, ValueError):  # It answered, with the model's crash.
                raise
            raise InputError(
                f"Lost the UM-Bridge server at {self._url} ({describe(error)})."
            ) from error
