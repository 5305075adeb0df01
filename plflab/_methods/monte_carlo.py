"""Monte Carlo simulation: one full AC load flow for each draw of the inputs."""

from collections.abc import Iterator, Mapping

from tqdm import tqdm

from plflab._errors import FailedSamplesWarning, NoSolutionError, warn
from plflab._flow.batch import Batch
from plflab._methods.precision import stopping_rule
from plflab._results.result import Result
from plflab._results.sampled import Sampled
from plflab._study.problem import Problem
from plflab._types import Floats
from plflab._uncertainty.samplers import CHUNK, scores, seed_or_new

_QUIET_SECONDS = 2.0  # a run that ends sooner shows no progress bar
_SLOW_CHUNK = 32  # samples between signs of life when each goes through runpp


def run(
    problem: Problem,
    *,
    samples: int | None = None,
    seed: int | None = None,
    sampler: str = "random",
    precision: float | Mapping[str, float] | None = None,
    progress: bool = True,
) -> Result:
    """Draw ``samples`` inputs and solve each, or fewer if the requested precision is reached first."""
    if samples is None:
        samples = 10_000 if precision is None else 1_000_000
    seed = seed_or_new(seed)
    chunks = scores(sampler, problem.joint.dimensions, samples, seed)
    rule = stopping_rule(precision, problem)
    done: list[tuple[Floats, Batch]] = []

    def result() -> Result:
        source = Sampled.of(problem.wiring.names, *zip(*done, strict=True))
        settings = {"samples": source.converged.size, "sampler": sampler, "seed": seed}
        return Result("monte-carlo", settings | problem.described(), problem.elements, source)

    try:
        with tqdm(
            total=samples, unit=" samples", delay=_QUIET_SECONDS, leave=False, disable=not progress
        ) as bar:
            for values in _draws(problem, chunks):
                batch = problem.solve(values)
                done.append((values, batch))
                bar.update(len(batch))
                if rule is not None and rule.is_met_with(batch):
                    break
            else:
                if rule is not None:
                    warn(f"The precision was not reached: {rule.shortfall()}; raise samples=.")
    except KeyboardInterrupt as interrupt:
        if any(batch.converged.any() for _, batch in done):
            vars(interrupt)["partial_result"] = partial = result()
            interrupt.add_note(f"The {partial.samples:,} finished samples are in study.partial_result.")
        raise
    return _with_failures_reported(result())


def _draws(problem: Problem, chunks: Iterator[Floats]) -> Iterator[Floats]:
    size = _SLOW_CHUNK if problem.solver.slow else CHUNK
    for chunk in chunks:
        values = problem.joint.transform(chunk)
        for start in range(0, values.shape[1], size):
            yield values[:, start : start + size]


def _with_failures_reported(result: Result) -> Result:
    if result.failed == result.samples:
        raise NoSolutionError(
            f"None of the {result.samples:,} samples has a load-flow solution, though the base case has one; "
            "check the spread and the units of the inputs."
        )
    if result.failed:
        warn(
            f"{result.failed:,} of {result.samples:,} samples have no load-flow solution. Statistics "
            "describe the others; result.risk() bounds the effect, and result.inputs[~result.converged] "
            "shows the failed ones.",
            FailedSamplesWarning,
        )
    return result
