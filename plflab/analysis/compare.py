"""Several methods on one study, set against a Monte Carlo reference."""

import time
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from plflab._core.values import seed_or_new, short_repr
from plflab.errors import PlflabError
from plflab.results.accuracy import accuracy, chosen_variables
from plflab.results.result import Result
from plflab.results.text import Section, as_html, as_text
from plflab.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What ``compare`` returns.

    Attributes
    ----------
    table
        For each method, its mean and largest errors over the rows that vary, and the seconds that it took
        to run and to give a probability for every row.
    errors
        ``accuracy`` for each method, variable and row.
    results, reference
        The result of each method, and the one that they are measured against.
    """

    table: pd.DataFrame
    errors: pd.DataFrame
    results: dict[str, Result]
    reference: Result

    def plot(self, variable: str | None = None, row: Hashable | None = None) -> "Figure":
        """Draw each method's CDF of one row and its error; by default where the methods differ most."""
        from plflab.plotting.analyses import draw_comparison

        if variable is None and row is not None:
            raise PlflabError(
                f"The row {row!r} belongs to a variable; name that too, such as 'res_bus.vm_pu'."
            )
        distance = self.errors.kolmogorov.unstack("method").dropna()
        if variable is not None:
            self.reference._index(variable)
            distance = distance[distance.index.get_level_values("variable") == variable]
        if variable is None or row is None:
            if distance.empty:
                raise PlflabError("No compared row of that variable varies; name a variable and a row.")
            worst = distance.max(axis=1) - (distance.min(axis=1) if len(self.results) > 1 else 0)
            variable, row = worst.idxmax()
        return draw_comparison(self.results, self.reference, str(variable), row)

    def _sections(self) -> list[Section]:
        rows = self.errors.kolmogorov.notna().groupby("method").sum().max()
        return [(f"Errors against {self.reference.method}, over the {rows} rows that vary", self.table)]

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def compare(
    study: Study,
    methods: Iterable[str] | Mapping[str, Any],
    *,
    variables: str | Iterable[str] | None = None,
    reference: Result | int = 100_000,
    seed: int = 0,
) -> Comparison:
    """Run methods on a study, and measure each against a full AC Monte Carlo.

    Parameters
    ----------
    methods
        Their names, or a dict from labels to options: ``{"3 parts": {"method": "ccgma", "components": 3}}``.
        Without ``"method"``, the label is the method's name.
    variables
        As in ``accuracy``.
    reference
        A result to measure against, or the number of samples of one to run.
    seed
        The reference's. The methods get the next, unless their options have one.
    """
    if not isinstance(study, Study):
        raise PlflabError(f"compare got a {type(study).__name__}; give it a plflab.Study.")
    seed = seed_or_new(seed)
    runs = _runs(methods)
    if isinstance(variables, Iterator):  # it is read twice
        variables = list(variables)
    if not isinstance(reference, Result):
        wanted = chosen_variables(variables, study.solve().variables)  # in case the run is streamed
        reference = study.run("monte-carlo", samples=reference, seed=seed, variables=wanted)
    chosen = chosen_variables(variables, reference.variables)
    results, seconds = {}, {}
    for label, options in runs.items():
        began = time.perf_counter()
        # Another seed than the reference's, or a Monte Carlo rival would share its samples.
        results[label] = result = study.run(**{"method": label, "seed": seed + 1, **options})
        for variable in chosen:
            distribution = result._of(variable)
            distribution.above(distribution.mean()[:, None])
        seconds[label] = time.perf_counter() - began
    errors = pd.concat(
        {label: accuracy(result, reference, chosen) for label, result in results.items()}, names=["method"]
    )
    by_method = errors.groupby("method", sort=False)
    table = by_method.agg(
        mean_armse_percent=("armse_percent", "mean"),
        max_armse_percent=("armse_percent", "max"),
        mean_std_error_percent=("std_error_percent", "mean"),
        max_kolmogorov=("kolmogorov", "max"),
    )
    return Comparison(table.assign(seconds=pd.Series(seconds)).rename_axis(None), errors, results, reference)


def _runs(methods: Any) -> dict[str, Mapping[str, Any]]:
    """The options for each label."""
    if isinstance(methods, Mapping):
        if methods and all(isinstance(options, Mapping) for options in methods.values()):
            return dict(methods)
    elif isinstance(methods, Iterable):
        names = [methods] if isinstance(methods, str) else list(methods)
        if names and all(isinstance(name, str) for name in names):
            return {name: {} for name in names}
    raise PlflabError(
        f"methods is {short_repr(methods)}; give a list of names, or a dict from labels to options."
    )
