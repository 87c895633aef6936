"""Runs at other values of a question's parameters."""

from __future__ import annotations

import attrs
import numpy as np

from relcore.protocols import Points, Values
from relcore_auto._shared.runs import Runs


@attrs.frozen(eq=False)
class Elsewhere:
    """The parameters' present values, `here`, and the runs that were made at earlier ones.

    The surrogate has the parameters as further coordinates. A *joint* point is the inputs followed
    by the parameters.
    """

    here: Values = attrs.field(factory=lambda: np.empty(0))
    runs: Runs | None = None
    """The earlier runs, at joint points."""

    def joint(self, points: Points) -> Points:
        """Return the points with the present parameters appended."""
        return (
            np.hstack([points, np.tile(self.here, (len(points), 1))]) if len(self.here) else points
        )

    def inputs(self, joint: Points) -> Points:
        """Return joint points without their parameters."""
        return joint[:, : joint.shape[1] - len(self.here)]

    def lifted(self, own: Runs) -> Runs:
        """Return the runs that were made here, at joint points."""
        return attrs.evolve(own, points=self.joint(own.points))

    def and_own(self, own: Runs) -> Runs:
        """Return the earlier runs followed by those made here, all at joint points."""
        return self.runs + self.lifted(own) if self.runs else self.lifted(own)

    def distances(self, joint: Points) -> Values:
        """Return the distance of each joint point's parameters from the present ones."""
        return np.asarray(
            np.linalg.norm(joint[:, joint.shape[1] - len(self.here) :] - self.here, axis=1)
        )
