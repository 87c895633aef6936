"""A model behind a UM-Bridge server."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from relcore._base.arrays import Values
from relcore._base.errors import InputError, ModelError, SetupError, describe, unknown
from relcore._base.numbers import whole
from relcore._models.outside.responses import remembered
from relcore._models.traits import Traits

_SET_UP = ("ModelNotFound", "UnsupportedFeature", "InvalidInput", "InvalidOutput")
_UNAVAILABLE = (401, 403, 404, 408, 429, 502, 503, 504)
_PYTHON_NUMBER = re.compile(r'(?P<text>"(?:[^"\\]|\\.)*")|\b(?:inf|nan)\b|np\.float\d+\(|\)')


class UMBridge:
    """A model behind a UM-Bridge server. It needs the package `umbridge`.

    It is a limit state as it stands, or can be called within one of your own. It takes one point: a
    vector, or the inputs by name in the order of the model's input vectors. It has a `gradient`
    method if the model offers one and `output` is a single position.

    Args:
        url: The server's address.
        model: The model's name on that server.
        config: A mapping that is passed to the model with each request.
        output: The position of the response in the model's joined output vectors, from 0. For a
            system's components, a list of positions or "all".

    Raises:
        InputError: If the client is not installed, the server cannot be reached, or it has no such
            model or output.
    """

    vectorized = False

    def __init__(
        self,
        url: str,
        model: str = "forward",
        *,
        config: Mapping[str, Any] | None = None,
        output: int | Sequence[int] | Literal["all"] = 0,
    ) -> None:
        try:
            import umbridge
        except ImportError:
            raise InputError("A UM-Bridge model needs its client: pip install umbridge.") from None
        if not hasattr(umbridge, "supported_models"):
            raise InputError("The UM-Bridge client is too old: pip install 'umbridge>=1.2.1'.")
        self._url = str(url).rstrip("/")
        self._output: Any = output
        if isinstance(output, list | tuple | range) and len(output):
            self._output = [whole("output", position, 0) for position in output]
        elif not (isinstance(output, str) and output == "all"):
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
        if not self._client.supports_evaluate():
            raise InputError(f"The UM-Bridge model {model!r} does not offer Evaluate.")
        if self._output == "all":
            self._output = list(range(sum(self._output_sizes)))
        if np.max(self._output) >= sum(self._output_sizes):
            raise InputError(f"output counts from 0, and the model has {sum(self._output_sizes)}.")
        self._description = f"the response of the UM-Bridge model {model}"
        # The address is left out, since a restarted server may have another.
        self._declaration = "umbridge " + json.dumps(
            [model, self._config, self._output], sort_keys=True
        )
        if self._client.supports_gradient() and isinstance(self._output, int):
            self.gradient = self._gradient

    @property
    def _traits(self) -> Traits:
        return Traits(
            description=self._description,
            declaration=self._declaration,
            outside=self._declaration,
            tables=("response",) * (not isinstance(self._output, int)),
            by_element=True,
        )

    def __call__(self, point: Values | None = None, /, **inputs: float) -> Any:
        vectors = self._vectors(point, inputs)
        seen = {str(i): x for i, x in enumerate(x for vector in vectors for x in vector)}
        return remembered(self._declaration, seen, lambda: {"response": self._evaluate(vectors)})[
            "response"
        ]

    def _evaluate(self, vectors: list[list[float]]) -> Any:
        outputs = self._ask("Evaluate", input=vectors)
        try:
            chosen = np.concatenate(outputs).astype(float)[self._output]
            return chosen if chosen.ndim else float(chosen)
        except (TypeError, ValueError, IndexError):
            raise SetupError(
                f"The UM-Bridge model answered {outputs!r:.80}, not vectors of the sizes "
                f"{self._output_sizes}."
            ) from None

    def _gradient(self, point: Values | None = None, /, **inputs: float) -> Values:
        vectors = self._vectors(point, inputs)
        unit = np.eye(1, sum(self._output_sizes), self._output)[0]
        seeds = np.split(unit, np.cumsum(self._output_sizes)[:-1])
        which = next(i for i, seed in enumerate(seeds) if seed.any())
        parts = [
            self._ask("Gradient", outWrt=which, inWrt=i, input=vectors, sens=seeds[which].tolist())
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

    def _ask(self, question: str, **fields: Any) -> Any:
        """The client hides the answer's status, and cannot read its own server's infinity."""
        import requests

        request = {"name": self._client.name, "config": self._config, **fields}
        try:
            answer = requests.post(f"{self._url}/{question}", json=request)
        except OSError as error:
            raise SetupError(
                f"Lost the UM-Bridge server at {self._url} ({describe(error)})."
            ) from error
        try:
            body = dict(json.loads(_PYTHON_NUMBER.sub(_as_json, answer.text)))
        except (ValueError, TypeError):
            body = {}
        if answer.ok and "output" in body:
            return body["output"]
        fault = body["error"] if isinstance(body.get("error"), dict) else {}
        text = ": ".join(map(str, fault.values())) or " ".join(answer.text.split())[:200]
        said = f"The UM-Bridge server at {self._url} answered {answer.status_code}, {text!r}."
        # Its server answers 500 when the model raises. A lost or refusing one is not the point's.
        is_crash = fault.get("type") not in _SET_UP if fault else answer.status_code == 500
        if is_crash and answer.status_code not in _UNAVAILABLE:
            raise ModelError(f"The model crashed; its server's log has the cause. {said}")
        raise SetupError(f"{said} That says nothing about the structure. Mend it, and run again.")


def _as_json(found: re.Match[str]) -> str:
    return found["text"] or {"inf": "Infinity", "nan": "NaN"}.get(found[0], "")
