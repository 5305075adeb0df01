"""What every method does before and after its own steps."""

import functools
from collections.abc import Callable
from typing import Any, cast

from plflab._core.released import Function
from plflab._core.values import short_repr
from plflab.errors import PlflabError, noting, suggest
from plflab.methods.options import options_of, printed_signature
from plflab.results.result import Result
from plflab.study.study import Study


def method(steps: Function) -> Function:
    """Make a function from a study and keyword options to a result behave as ``Study.run`` does."""

    @functools.wraps(steps)
    def call(study: Study, **options: Any) -> Result:
        return run(steps, study, options)

    call.__signature__ = printed_signature(steps)  # type: ignore[attr-defined]
    return cast(Function, call)


def name_of(steps: Callable[..., Result]) -> str:
    return steps.__name__.replace("_", "-")


def run(steps: Callable[..., Result], study: Study, options: dict[str, Any]) -> Result:
    """Check the options, keep the samples of an interrupted run, and note the warnings in the result."""
    if not isinstance(study, Study):
        raise PlflabError(f"study is {short_repr(study)}; give a plflab.Study.")
    problem, study.partial_result = study._problem, None
    options = {name: _checked(steps, name, value) for name, value in options.items()}
    try:
        with noting([]) as notes:
            result = steps(study, **options)
            if result._source.uses_fitted_joint:
                problem.warn_of_fitted_joint()
    except (KeyboardInterrupt, PlflabError) as interrupt:
        study.partial_result = getattr(interrupt, "partial_result", None)
        raise
    problem.review()
    result.solver, result._notes = problem.solver.name, [*problem.notes, *notes]
    return result


def _checked(steps: Callable[..., Result], name: str, value: Any) -> Any:
    known = options_of(steps)
    if name not in known:
        raise PlflabError(f"The method {name_of(steps)!r} has no option {name!r}; {suggest(name, known)}")
    is_left_out = value is None and (steps.__kwdefaults__ or {})[name] is None
    return value if is_left_out or (allowed := known[name]) is None else allowed.checked(name, value)
