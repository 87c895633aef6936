"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller, 2004)."""

import attrs
import numpy as np
from scipy import special

import relcore as rc
from relcore import options
from relcore.sampling import Surface, SurfacePoints, closest_failures

RELCORE_INTERFACE = 1


@attrs.frozen(eq=False)
class State:
    direction: np.ndarray | None = None
    beta: float = 0.0
    probabilities: np.ndarray = attrs.field(factory=lambda: np.empty(0))


@attrs.frozen(kw_only=True)
class LineSampling:
    """Line sampling: the mean of the exact probabilities along parallel lines."""

    lines: int = options.count(100, minimum=2)
    capabilities = rc.Capabilities(several_regions=False, high_dimension=True)

    def start(self, run):
        return State()

    def step(self, state, run):
        if state.direction is None:  # First, the important direction.
            surface = Surface(run)
            start = SurfacePoints.at(surface, run.rng.normal(0, 0.1, (1, run.dimension)))
            design = closest_failures(surface, start, tolerance=0.02, iterations=20)
            if not design.are_design_points(0.02)[0]:
                return state, rc.Progress(stalled=True)
            direction = -design.gradients[0] / design.slopes[0]
            return State(direction, design.points[0] @ direction), rc.Progress()

        points = run.rng.standard_normal((self.lines, run.dimension))
        feet = points - np.outer(points @ state.direction, state.direction)
        found = special.ndtr(-crossings(feet, state, run))
        probabilities = np.append(state.probabilities, found)
        count, mean = len(probabilities), probabilities.mean()
        cov = probabilities.std(ddof=1) / mean / np.sqrt(count)
        estimate = rc.Estimate(mean, cov, degrees_of_freedom=count - 1)
        state = attrs.evolve(state, probabilities=probabilities)
        return state, rc.Progress(estimate, done=True, can_refine=True)


def crossings(feet, state, run):
    """Where each line enters the failure domain. All lines are bisected together."""
    ends = np.tile([[state.beta - 4], [state.beta + 4]], len(feet))  # Safe, and failing.
    values = np.full_like(ends, np.nan)
    columns = np.arange(len(feet))
    for _ in range(6):
        middle = ends.mean(axis=0)
        value = run.limit_state(feet + np.outer(middle, state.direction))
        side = (value <= 0).astype(int)
        ends[side, columns], values[side, columns] = middle, value
    with np.errstate(invalid="ignore"):
        share = np.nan_to_num(values[0] / (values[0] - values[1]), nan=0.5)
    return ends[0] + share * (ends[1] - ends[0])


@rc.hookimpl
def relcore_methods():
    return {"line-sampling": LineSampling}
