"""The half-spaces that stand for the components' failure domains."""

from __future__ import annotations

import math

import numpy as np
import scipy

from relcore.protocols import Points, Values
from relcore.sampling import LinearSystem, System
from relcore_auto._shared.runs import Indices, Mask

SETTLED = 6
"""The count of `Planes.visits` at which a plane is *settled*, and is moved no more."""

_FARTHEST = 30.0  # Planes beyond this distance are dropped.
_SAME = 0.995  # Of a component's planes with a cosine above this, only the nearest is kept.
_BESIDE = 0.7  # The cosine within which two directions belong to one region.
_TRIAL_DRAWS = 200  # The draws for a rough reliability index.
_NEGLIGIBLE = 4.0  # A plane this much further than the system's index holds a millionth of it.


class Planes:
    """A mutable list of planes. A plane's *owner* is its component, which may have several."""

    def __init__(self, system: System, dimension: int) -> None:
        self.system = system
        self.owners = np.empty(0, int)
        self.normals, self.betas = np.empty((0, dimension)), np.empty(0)
        self.visits = np.empty(0, int)
        """How often each plane has been moved; set to `SETTLED` once it has arrived."""

        self.turns = np.empty((0, dimension))
        """The last change of each normal."""

    def add(self, owners: Indices, normals: Points, betas: Values, *, settled: Mask | bool) -> None:
        kept = normals.any(axis=1) & (betas < _FARTHEST)
        visits = np.broadcast_to(SETTLED * np.asarray(settled), len(owners))
        self.owners = np.append(self.owners, owners[kept])
        self.normals = np.vstack([self.normals, normals[kept]])
        self.betas = np.append(self.betas, betas[kept].clip(min=-_FARTHEST))
        self.visits = np.append(self.visits, visits[kept])
        self.turns = np.vstack([self.turns, np.zeros_like(normals[kept])])

    def keep(self, rows: Mask) -> None:
        self.owners, self.normals = self.owners[rows], self.normals[rows]
        self.betas, self.visits, self.turns = self.betas[rows], self.visits[rows], self.turns[rows]

    def has_beside(self, owners: Indices, normals: Points) -> Mask:
        """Whether each of these directions leads to a region that its component has a plane for."""
        own = owners[:, None] == self.owners
        return np.asarray((own & (normals @ self.normals.T > _BESIDE)).any(axis=1))

    def mirror(self, components: Mask) -> None:
        """Add the mirror image through the origin of each settled plane of these components."""
        rows = np.flatnonzero(components[self.owners] & (self.visits >= SETTLED))
        self.add(self.owners[rows], -self.normals[rows], self.betas[rows], settled=True)
        self.drop_copies()

    def drop_copies(self) -> None:
        kept = self.betas < _FARTHEST
        for owner in np.flatnonzero(np.bincount(self.owners) > 1):
            rows = np.flatnonzero(self.owners == owner)
            rows = rows[np.argsort(self.betas[rows], kind="stable")]
            alike = self.normals[rows] @ self.normals[rows].T > _SAME
            kept[rows[np.triu(alike, 1).any(axis=0)]] = False
        self.keep(kept)

    def surrogate(self, index: float = math.inf) -> LinearSystem:
        """Return the planes as a system, without those negligible at this reliability index."""
        near = self.betas < max(index, self.betas.min(initial=math.inf)) + _NEGLIGIBLE
        return LinearSystem(self.system, self.normals[near], self.betas[near], self.owners[near])

    def index(self, rng: np.random.Generator) -> float:
        """Return roughly the settled planes' reliability index; for a series, the least β."""
        rows = self.visits >= SETTLED
        if self.system.least == 1:
            return float(self.betas[rows].min(initial=math.inf))
        settled = LinearSystem(self.system, self.normals[rows], self.betas[rows], self.owners[rows])
        log_probability = settled.draw(_TRIAL_DRAWS, rng).log_total - math.log(_TRIAL_DRAWS)
        return -float(scipy.special.ndtri_exp(min(log_probability, math.log(0.5))))
