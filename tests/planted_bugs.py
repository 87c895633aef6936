"""Kernels, fitters and schemes with a bug each, of kinds that show only on a harder case."""

import attrs
import numpy as np

import relcore as rc
from relcore.sampling import Gaussian, Tally


@attrs.frozen
class Move:
    propose: object

    def calibrate(self, sample, rng):
        return self

    def adapt(self, acceptance):
        return self


def componentwise(points, rng, uniforms=None, again=0):
    moved = points + rng.uniform(-1, 1, points.shape)
    taken = rng.random(uniforms or points.shape) < np.exp((points**2 - moved**2) / 2)
    others = componentwise(points, rng, again=again - 1)[0] if again else points
    return np.where(taken, moved, others), np.zeros(len(points))


def walk(points, rng, columns=slice(None), sign=1):
    moved = points + 0.5 * rng.standard_normal(points.shape)
    return moved, sign * (points**2 - moved**2)[:, columns].sum(axis=1) / 2


def turning(points, rng):
    turned = points.copy()
    turned[:, :2] = points[:, :2] @ np.array([[0.96, 0.28], [-0.28, 0.96]])
    return turned, np.zeros(len(points))


@attrs.frozen
class Cholesky:
    gaussian: Gaussian
    transposed: bool = False
    power: int | None = None

    def sample(self, n, rng):
        factor = np.linalg.cholesky(self.gaussian.covariance)
        factor = factor if self.transposed else factor.T
        return self.gaussian.mean + rng.standard_normal((n, len(factor))) @ factor

    def logpdf(self, points):
        excess = points.shape[1] - (self.power or points.shape[1])
        return self.gaussian.logpdf(points) + excess / 2 * np.log(2 * np.pi)


@attrs.frozen
class Fit:
    fit: object


def fitted(**bugs):
    return Fit(lambda sample, rng: Cholesky(Gaussian.fit(sample), **bugs))


@attrs.frozen
class Wide:
    """Importance sampling whose estimate passes through `change`."""

    change: object = lambda estimate, run: estimate

    def start(self, run):
        return Tally(Gaussian(np.zeros(run.dimension), 4.0))

    def step(self, tally, run):
        tally = tally.draw(max(tally.draws, 3000), run)
        return tally, rc.Progress(self.change(tally.estimate(), run), done=True, can_refine=True)


def scaled(factor):
    return Wide(lambda x, run: attrs.evolve(x, probability=x.probability * factor(x, run)))


def main_region(estimate, run):
    share = estimate.failures.weights @ (estimate.failures.points[:, 1] > 0)
    return share if share > 0.75 else 1


def with_failures(change):
    return Wide(lambda x, run: attrs.evolve(x, failures=change(x.failures)))


def error_bar(factor):
    return Wide(lambda x, run: attrs.evolve(x, cov=factor * x.cov))


@attrs.frozen
class Trusting(Wide):
    """Takes its indicator from what `helper` picks out of the run."""

    helper: object = None

    def step(self, tally, run):
        points = run.draw(tally.density, 3000)
        logs = Gaussian(np.zeros(run.dimension)).logpdf(points) - tally.density.logpdf(points)
        tally = tally.add(rc.WeightedSample(points, logs)[self.helper(run, points) <= 0], 3000)
        return tally, rc.Progress(tally.estimate(), done=True)


def shifted_cheap(run, points):
    """With the mean gap of a few true runs taken off, and no test of that."""
    if not run.cheap:
        return run.limit_state(points)
    values = run.cheap[0](points)
    return values + np.mean(run.limit_state(points[:20]) - values[:20])


@attrs.frozen
class Mala(Move):
    """The plain Langevin kernel. `reverse` picks the chains that give the reverse drift."""

    reverse: object = lambda here, there: there

    def propose_for(self, chains, target, run):
        def drift(x):
            return 0.02 * target.log_gradient(x.points, x.values, x.gradients)

        noise = run.rng.standard_normal(chains.points.shape)
        moved = chains.moved_to(chains.points + drift(chains) + 0.2 * noise, run)
        back = (chains.points - moved.points - drift(self.reverse(chains, moved))) / 0.2
        return moved, (chains.points**2 - moved.points**2 - back**2 + noise**2).sum(axis=1) / 2


def stale_slope(here, there):
    return attrs.evolve(there, values=here.values, gradients=here.gradients)


def stand_in(run, points):
    return run.limit_state.probe(points, stand_in=True)


INVARIANT = "leaves-its-target-invariant"
SOUND = (Mala(walk), Move(componentwise), Move(walk), fitted(), Wide())
BUGS = [
    (Mala(walk, lambda here, there: here), "leaves-each-levels-target-invariant", "reverse move"),
    (Mala(walk, stale_slope), "leaves-each-levels-target-invariant", "reverse move"),
    (Trusting(helper=stand_in), "answer-is-not-the-stand-ins", "stand-in is not g"),
    (Trusting(helper=shifted_cheap), "answer-is-not-a-cheap-models", "cheap model is not g"),
    (Move(lambda x, rng: walk(x, rng, sign=-1)), INVARIANT, "upside down"),
    (Move(lambda x, rng: walk(x, rng, slice(2))), INVARIANT, "two inputs only"),
    (Move(lambda x, rng: componentwise(x, rng, (len(x), 1))), INVARIANT, "own random numbers"),
    (Move(lambda x, rng: componentwise(x, rng, again=8)), INVARIANT, "drawn again"),
    (Move(turning), INVARIANT, "not reversible"),
    (Move(lambda x, rng: (x, np.zeros(len(x)))), INVARIANT, "do not move"),
    (fitted(transposed=True), "correlated-sampler-agrees", "z @ L.T"),
    (fitted(power=2), "5-inputs-normalised", "dimension"),
    (
        Fit(lambda sample, rng: Gaussian.fit(sample[sample.points[:, 0] > 0])),
        "keeps-a-minor-peak",
        "small components",
    ),
    (scaled(main_region), "unbiased-on-a-minor-region", "region is lost"),
    (scaled(lambda x, run: 0.8 if run.dimension > 2 else 1), "unbiased-on-four-inputs", "a 2"),
    (with_failures(lambda x: rc.WeightedSample.equal(x.points)), "failure-sample", "weights"),
    (with_failures(lambda x: attrs.evolve(x, points=0.8 * x.points)), "failure-sample", "not fail"),
    (error_bar(0.7), "interval-covers", "standard error"),
    (error_bar(3), "interval-covers", "conservative"),
    (Wide(lambda x, run: attrs.evolve(x, warnings="Beware.")), "converges-on-a-rare-event", "Warn"),
]
