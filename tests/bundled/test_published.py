"""The rows that `reproduce` runs for Geyer et al. and Papaioannou et al. match what they print."""

import numpy as np
import pytest
from scipy import stats

import relcore as rc
from relcore._plugins.registry import build


def row(paper, table, label):
    return next(r for r in build("paper", paper, {}).tables[table] if r.method["label"] == label)


def run(problem, method, repeats):
    (cell,) = rc.compare(problem, method, repeats=repeats, rng=0).cells
    return cell


# The last figure is the usual scatter over the printed CoV. That of CE-GM comes from rare runs that
# are far out, which the quartiles do not see. That of chains of ten is unexplained.
@pytest.mark.parametrize(
    ("paper", "table", "label", "repeats", "ratio"),
    [
        ("geyer2019", "Table 1", "CE-SG, 1000", 600, 1),
        ("geyer2019", "Table 1", "CE-GM, 1000", 100, 0.46),
        ("geyer2019", "Table 1", "SIS-GM, 1000", 100, 1),
        ("papaioannou-sis", "Table 1", "subset, 1000", 500, 1),
        ("papaioannou-sis", "Table 1", "SIS, chains of 1, 1000", 400, 1),
        ("papaioannou-sis", "Table 1", "SIS, chains of 10, 1000", 400, 1.2),
    ],
)
@pytest.mark.long("-GM", "chains of 1,")
def test_mean_cov_and_cost(paper, table, label, repeats, ratio):
    experiment = row(paper, table, label)
    cell, printed = run(experiment.problem, experiment.method, repeats), experiment.published
    cov = printed["empirical_cov"]
    mean = printed.get("mean", cell.reference)
    # A printed mean is itself of 500 runs.
    assert cell.mean == pytest.approx(mean, rel=3.5 * cov * (1 / repeats + 1 / 500) ** 0.5)
    # A normal law's interquartile range has a relative error of 1.17/√n.
    scatter = stats.iqr(cell.estimates, scale="normal") / cell.mean
    assert scatter == pytest.approx(ratio * cov, rel=3.5 * 1.17 / repeats**0.5)
    if "evaluations" in printed:
        assert cell.evaluations == pytest.approx(printed["evaluations"], rel=0.07)
    if "components" in printed:
        assert cell.figures["components"] == pytest.approx(printed["components"], abs=0.5)


def test_too_many_components_bias_the_papers_mixture_and_not_the_default():
    experiment = row("geyer2019", "Table 2", "CE-GM, 1000, K=10")
    papers, default = (
        run(experiment.problem, method, 9)
        for method in (experiment.method, experiment.beside["default"])
    )
    assert np.median(papers.estimates) < 0.8 * papers.reference
    assert papers.flagged > 0.7
    assert default.relative_rmse < 0.08
