"""`estimate`: from a problem and a method to a result."""

from __future__ import annotations

import math
import os
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Values
from relcore._base.errors import InputError
from relcore._base.surroundings import own_errors
from relcore._contract.place import Place
from relcore._contract.reports import Estimate
from relcore._contract.run import Run
from relcore._contract.weighted import WeightedSample
from relcore._engine.driver import drive
from relcore._engine.history import History
from relcore._engine.session import MethodLike, SeedLike, Session, open_session
from relcore._engine.updating import Conditioning
from relcore._engine.verdict import judge, reliability_index
from relcore._evaluation.door import ModelDoor
from relcore._evaluation.journal.settings import Origin
from relcore._evaluation.pipeline import Pipeline
from relcore._explain.explanation import Explainer
from relcore._inputs.joint import Inputs
from relcore._plugins import registry as _registry
from relcore._problems.parts import Parts
from relcore._problems.problem import Problem, parts_of
from relcore._results.findings import Region
from relcore._results.result import Result

DEFAULT_METHOD = "auto"


@own_errors()
def estimate(
    problem: Problem,
    method: MethodLike = DEFAULT_METHOD,
    *,
    rng: SeedLike = None,
    target_cov: float | None = None,
    max_evaluations: int | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    rerun_invalid: bool = False,
) -> Result:
    """Estimate the failure probability P[g(X) ≤ 0].

    A run that falls short does not raise an error. Read the result's `status` and `warnings`.

    Args:
        problem: The `Problem`, with the limit state and its inputs.
        method: A registered name, a scheme such as `relcore.method` builds, or a mapping of `name`
            and options. The command `relcore list` shows the names.
        rng: A seed, or a NumPy generator to draw one from. The result records the seed used.
        target_cov: Go on until the estimate's coefficient of variation is at most this. Without it,
            "auto" aims at 0.05, and a method with no target of its own makes one run.
        max_evaluations: A budget that is never exceeded, with cheap models' runs at their cost.
            With a target, it is ten million by default.
        workers: The number of local processes that run the model, or with `executor`, how many
            workers that has.
        executor: Any `concurrent.futures.Executor`, or a Dask client.
        journal: A file that keeps each evaluation as it finishes. Those in it are not run again,
            and some methods learn from them. Without `rng` its first seed is used, so the same call
            resumes an interrupted run.
        progress: Whether to show a progress bar. By default, on a terminal or in a notebook.
        rerun_invalid: Run the points again that the journal holds as crashed or NaN.

    Returns:
        A `Result`.

    Raises:
        InputError: If an argument is wrong, or the method cannot take this problem.
        ModelError: If g crashes or gives NaN and the problem's `on_invalid` is "raise", or if the
            model cannot be run at all.
        RunsNeeded: If an `Offline` model must make further runs.

    Examples:
        >>> import relcore as rc
        >>> problem = rc.Problem(lambda x: 3 - x[:, 0], 2)
        >>> result = rc.estimate(problem, "ce", target_cov=0.02, rng=1)
        >>> result.status, round(result.beta, 1)
        ('converged', 3.0)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"estimate takes a relcore.Problem, not {problem!r:.80}.")
    with open_session(
        method,
        rng=rng,
        target_cov=target_cov,
        max_evaluations=max_evaluations,
        workers=workers,
        executor=executor,
        journal=journal,
        progress=progress,
        rerun_invalid=rerun_invalid,
    ) as session:
        result = estimate_in(session, parts_of(problem), session.seed, session.target_cov)
        result.warnings.extend(sorted(session.question_log.remarks))
        return result


@attrs.define(eq=False)
class Sequel:
    """What passes from one run of a question to the next."""

    place: Place | None = None
    """That of the next run, if the scheme can use it."""

    state: Any = None
    last: Pipeline | None = None
    seen: list[Values] | None = None
    """If it is a list, it collects the values of g."""


def estimate_in(
    session: Session,
    parts: Parts,
    seed: int,
    target_cov: float | None,
    sequel: Sequel | None = None,
    **options: Any,
) -> Result:
    """One run of the session's method. `options` are as for its `pipeline`."""
    sequel = sequel or Sequel()
    sampling, warned, reused = session.sampling, list[str](), session.question_log.reused
    if parts.likelihood and not sampling:
        raise InputError(
            f"The method {session.method['name']!r} fits one smooth boundary, and cannot take a "
            "likelihood. Use a sampling method."
        )
    pipeline = session.pipeline(parts, checked="sampled" if sampling else "exact", **options)
    if (last := sequel.last) and last.parts.inputs.dimension != parts.inputs.dimension:
        sequel.state = None
    elif last:
        pipeline.follow(last, shares_scales=sequel.place is not None)
    pipeline.seen, sequel.last = sequel.seen, pipeline
    run_log, inputs, evidence = pipeline.run_log, parts.inputs, None
    plugins = _registry.registry().plugins
    history = History(
        session.method["name"], plugins, run_log, session.question_log.show, target_cov
    )
    generator, door = np.random.default_rng(seed), ModelDoor(pipeline)
    run = Run(
        inputs.dimension, generator, door, target_cov, inputs, warned, pipeline.earlier, pipeline
    )
    origin, shift = options.get("origin", Origin()), {"offset", "sign"} & options.keys()
    cheap = session.cheap_doors(pipeline, origin, **{key: options[key] for key in shift})
    run = attrs.evolve(run, cheap=tuple(cheap)) if cheap else run
    with pipeline.in_use():
        if parts.likelihood:
            ending, evidence = Conditioning(
                session.scheme, run, pipeline, history, warned
            ).posterior()
        else:
            ending = drive(session.scheme, run, history, run_log, sequel.place, sequel.state)
            sequel.state = ending.state or sequel.state

    session.count_cheap(origin.slot, cheap)
    found = ending.estimate or Estimate(0.0, math.inf)
    status, warnings = judge(
        ending, found, pipeline, target_cov, history.expected, sampling=sampling
    )
    return Result(
        estimate=attrs.evolve(found, beta=reliability_index(found, status, sampling=sampling)),
        explanation=Explainer(parts, found, run_log),
        status=status,
        warnings=[*warnings, *warned, *found.warnings],
        evaluations=run_log.meter.evaluations,
        cheap_models=[door.use for door in cheap],
        rounds=run_log.meter.rounds,
        gradient_evaluations=run_log.gradient_evaluations,
        invalid_evaluations=run_log.invalid.count,
        invalid_share=run_log.invalid.share(found),
        history=history.records,
        failure_sample=_in_physical_space(found.failures, inputs),
        regions=[
            Region(inputs.by_name(inputs.to_physical(point[None])[0]), float(share))
            for point, share in sorted(found.regions, key=lambda region: -region[1])
        ],
        route=found.route,
        search=found.search,
        input_names=list(inputs.labels),
        problem_name=parts.name,
        method=session.method,
        seed=seed,
        target_cov=target_cov,
        max_evaluations=session.max_evaluations,
        reused_evaluations=session.question_log.reused - reused,
        evidence=evidence.value if evidence else None,
        log_evidence=evidence.log if evidence else None,
        evidence_cov=evidence.cov if evidence else None,
    )


def _in_physical_space(failures: WeightedSample | None, inputs: Inputs) -> WeightedSample:
    if not failures:
        return WeightedSample.equal(np.empty((0, len(inputs.labels))))
    return WeightedSample(
        inputs.to_physical(failures.points), failures.log_weights - failures.log_total
    )
