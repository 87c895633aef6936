"""Runs at other values of a question's parameters."""

from __future__ import annotations

import attrs
import numpy as np

from relcore.protocols import Points, Values
from relcore_auto._shared.runs import Runs


@attrs.frozen(eq=False)
class Elsewhere:
    """A model then has the parameters as further coordinates, and is solved at `here`."""

    here: Values = attrs.field(factory=lambda: np.empty(0))
    runs: Runs | None = None
    """Their points end in those coordinates."""

    def joint(self, points: Points) -> Points:
        return (
            np.hstack([points, np.tile(self.here, (len(points), 1))]) if len(self.here) else points
        )

    def inputs(self, joint: Points) -> Points:
        return joint[:, : joint.shape[1] - len(self.here)]

    def lifted(self, own: Runs) -> Runs:
        return attrs.evolve(own, points=self.joint(own.points))

    def and_own(self, own: Runs) -> Runs:
        return self.runs + self.lifted(own) if self.runs else self.lifted(own)

    def distances(self, joint: Points) -> Values:
        """Between these points' parameters and those here."""
        return np.asarray(
            np.linalg.norm(joint[:, joint.shape[1] - len(self.here) :] - self.here, axis=1)
        )
