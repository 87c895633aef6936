"""The time of each map from standard space, beside OpenTURNS'. It needs `openturns`."""

import time

import numpy as np
import openturns as ot
from input_jobs import TESTS, period
from scipy import stats

import relcore as rc
from relcore._inputs.assembly import build_inputs

COUNT = 20_000


def least(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def gumbel(mean, std):
    return ot.GumbelMuSigma(mean, std).getDistribution()


def two_loads(family, theirs, **options):
    inputs = [rc.gumbel(mean=1, std=0.2), rc.gumbel(mean=1, std=0.4)]
    ours = build_inputs(inputs, None, [rc.copula(family, [0, 1], kendall=0.5, **options)])
    return ours, ot.JointDistribution([gumbel(1, 0.2), gumbel(1, 0.4)], theirs)


def single(ours, theirs):
    return build_inputs({"x": ours}, None), theirs


def sea_state():
    ours = {"Hs": stats.weibull_min(1.471, 0.8888, 2.776), "Tz": rc.conditional(period)}
    link = ot.SymbolicFunction(["h"], ["0.1+1.489*h^0.1901", "0.04+0.1748*exp(-0.2243*h)", "0"])
    height = ot.WeibullMin(2.776, 1.471, 0.8888)
    return build_inputs(ours, None), ot.JointByConditioningDistribution(
        ot.LogNormal(), height, link
    )


def maps():
    rho, logs = ot.CorrelationMatrix(2, [1, 0.5**0.5, 0.5**0.5, 1]), np.log(TESTS)
    strength = ot.LogNormalMuSigma(30, 9).getDistribution()
    return {
        "frechet": single(rc.frechet(shape=3, scale=2), ot.Frechet(2, 3)),
        "gev": single(
            rc.gev(location=1, scale=2, shape=0.2), ot.GeneralizedExtremeValue(1, 2, 0.2)
        ),
        "gpd": single(rc.gpd(scale=2, shape=0.3), ot.GeneralizedPareto(2, 0.3)),
        "truncated": single(
            rc.truncated(rc.lognormal(mean=30, std=9), lower=18),
            ot.TruncatedDistribution(strength, 18, ot.TruncatedDistribution.LOWER),
        ),
        "maximum": single(
            rc.maximum(stats.gamma(4), 50), ot.MaximumDistribution(ot.Gamma(4, 1), 50)
        ),
        "mixture": single(
            rc.mixture([rc.normal(mean=0, std=0.1), rc.gumbel(mean=0.5, std=0.2)], [0.9, 0.1]),
            ot.Mixture([ot.Normal(0, 0.1), gumbel(0.5, 0.2)], [0.9, 0.1]),
        ),
        "from_data": single(
            rc.from_data(logs, "normal"),
            ot.Student(5, logs.mean(), logs.std(ddof=1) * (7 / 6) ** 0.5),
        ),
        "conditional": sea_state(),
        "repeated, 50": single(
            rc.repeated(rc.gumbel(mean=1, std=0.25), 50),
            ot.JointDistribution([gumbel(1, 0.25)] * 50),
        ),
        "gaussian": two_loads("gaussian", ot.NormalCopula(rho)),
        "student": two_loads("student", ot.StudentCopula(4, rho), df=4),
        "clayton": two_loads("clayton", ot.ClaytonCopula(2)),
        "gumbel": two_loads("gumbel", ot.GumbelCopula(2)),
        "frank": two_loads("frank", ot.FrankCopula(5.7363)),
    }


def field(name, correlation, model):
    points, made = np.linspace(0, 100, 2000), []
    law = rc.normal(mean=0, std=1)
    setup = least(
        lambda: made.append(build_inputs({"S": rc.field(law, points, correlation)}, None)), 1
    )
    start = time.perf_counter()
    expansion = ot.KarhunenLoeveP1Algorithm(
        ot.IntervalMesher([1999]).build(ot.Interval(0, 100)), model, 1e-6
    )
    expansion.run()
    their_setup, result = time.perf_counter() - start, expansion.getResult()
    rng, lifting = np.random.default_rng(0), ot.KarhunenLoeveLifting(result)
    ours, theirs = (
        rng.standard_normal((200, d)) for d in (made[0].dimension, len(result.getEigenvalues()))
    )
    times = least(lambda: made[0].to_physical(ours)), least(lambda: lifting(ot.Sample(theirs)), 1)
    print(
        f"{name:14} {times[0] / 200e-6:9.2f} {times[1] / 200e-6:9.2f}   set up in {setup:.1f} s "
        f"and {their_setup:.1f} s, with {ours.shape[1]} and {theirs.shape[1]} dimensions"
    )


if __name__ == "__main__":
    print("microseconds a point: relcore, OpenTURNS")
    for name, (ours, theirs) in maps().items():
        points = np.random.default_rng(0).standard_normal((COUNT, ours.dimension))
        mapping, sample = theirs.getInverseIsoProbabilisticTransformation(), ot.Sample(points)
        if theirs.getStandardDistribution().getImplementation().getClassName() != "Normal":
            # That map starts from Student variables, and this one from normals.
            mapping = ot.Function(ot.InverseRosenblattEvaluation(theirs))
        few = least(lambda m=mapping, s=sample: m(s[:20]), 1) > 0.002
        sample = sample[:200] if few else sample
        own = least(lambda o=ours, p=points: o.to_physical(p)) / COUNT
        peer = least(lambda m=mapping, s=sample: m(s)) / sample.getSize()
        print(f"{name:14} {own * 1e6:9.2f} {peer * 1e6:9.2f}", flush=True)
    field("smooth field", lambda d: np.exp(-((d / 10) ** 2)), ot.SquaredExponential([10 / 2**0.5]))
    field("rough field", lambda d: np.exp(-d / 10), ot.AbsoluteExponential([10]))
