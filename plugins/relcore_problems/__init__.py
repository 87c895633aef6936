"""The catalogue of problems with trusted references."""

from collections.abc import Callable

import relcore
from relcore_problems import _costly, _duffing, _field, _oscillators, _papers, _portfolio, _practice

RELCORE_GIVES_WAY = (
    *("service-life", "weakest-link", "k-of-n", "corners", "slope", "first-passage", "yielding"),
    *("curved-members", "mixed-units", "bundle", "network", "energy"),
    *("truss", "beam", "column", "tower", "seepage", "second-mode", "diverging"),
)


@relcore.hookimpl
def relcore_problems() -> dict[str, Callable[..., relcore.Benchmark]]:
    factories: list[Callable[..., relcore.Benchmark]] = [
        _papers.concave,
        _papers.convex,
        _papers.four_branch,
        _papers.linear_convex,
        _papers.linear,
        _papers.four_planes,
        _duffing.duffing,
        _duffing.duffing_coarse,
        _portfolio.portfolio,
        _field.rp8,
        _field.rp14,
        _field.rp25,
        _field.rp28,
        _field.rp31,
        _field.rp53,
        _field.rp54,
        _field.rp63,
        _field.rp110,
        _field.rp111,
        _oscillators.oscillator,
        _oscillators.damped_oscillator,
        _practice.service_life,
        _practice.weakest_link,
        _practice.k_of_n,
        _practice.corners,
        _practice.slope,
        _practice.first_passage,
        _practice.yielding,
        _practice.curved_members,
        _practice.mixed_units,
        _practice.bundle,
        _practice.network,
        _practice.energy,
        _costly.truss,
        _costly.beam,
        _costly.column,
        _costly.tower,
        _costly.seepage,
        _costly.second_mode,
        _costly.diverging,
    ]
    return {factory.__name__.replace("_", "-"): factory for factory in factories}
