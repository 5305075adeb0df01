"""Checking an analytic result against a few thousand full AC load flows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plflab._core.types import Floats, Seed
from plflab._core.values import is_real
from plflab.errors import PlflabError, first_few
from plflab.methods.sampling import monte_carlo
from plflab.results._sources.sampled import Surrogate
from plflab.results.accuracy import THREE_PHASE, accuracy, chosen_variables
from plflab.results.guard import Model, gaps, predictor, wrong_risks
from plflab.results.limits import limits_from
from plflab.results.result import Result
from plflab.results.risk import assess
from plflab.results.text import Section, as_html, as_text
from plflab.uncertainty.samplers import scores

_USUAL = (
    "res_bus.vm_pu",
    "res_bus.va_degree",
    "res_gen.q_mvar",
    "res_ext_grid.p_mw",
    "res_ext_grid.q_mvar",
    *(
        f"res_line.{name}"
        for name in ("p_from_mw", "q_from_mvar", "loading_percent", "temperature_degree_celsius")
    ),
    *(
        f"res_trafo.{name}"
        for name in ("p_hv_mw", "q_hv_mvar", "loading_percent", "temperature_degree_celsius")
    ),
    *THREE_PHASE,
    "res_bus_3ph.unbalance_percent",
    "res_line_3ph.loading_percent",
    "res_trafo_3ph.loading_percent",
)


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """What ``Result.check`` returns.

    Attributes
    ----------
    errors
        For each row of each variable, the columns of ``accuracy`` and ``linear_error``: the root mean
        square of the AC value less the linear model's for the same inputs, in standard deviations.
    failing
        The rows whose ``linear_error`` is above the tolerance, the worst first.
    wrong_risks
        The limits whose probability is over a tenth outside the AC samples' 99.9 % interval, the worst
        first. A small error near a limit can do that. Those of ``Risk.system`` have the table "system".
    reference
        The Monte Carlo result that it was checked against.
    """

    errors: pd.DataFrame
    failing: pd.DataFrame
    wrong_risks: pd.DataFrame
    reference: Result
    _tolerance: float
    _model: str

    def _sections(self) -> list[Section]:
        judged, reference = self.errors.dropna(), self.reference
        solved = reference.samples - reference.failed
        heading = (
            f"Against {reference.samples:,} AC load flows, "
            f"{self._model} is off by more than {self._tolerance:g} "
            f"standard deviations for {len(self.failing)} of the {len(judged)} rows that vary. "
            f"Sampling alone explains a Kolmogorov distance of up to {1.63 / np.sqrt(solved):.3f}."
        )
        if reference.failed:
            heading += f" {reference.failed:,} samples have no solution, which {self._model} cannot see."
        by_variable = judged.groupby("variable", sort=False)
        worst = by_variable[["linear_error", "std_error_percent", "kolmogorov"]].max()
        worst["failing"] = [first_few(self.failing["name"].get(variable, []), 3) for variable in worst.index]
        sections: list[Section] = [
            (heading, None),
            ("The largest errors of each variable", worst.rename_axis(None)),
        ]
        if len(self.wrong_risks):
            title = f"Over-limit probabilities that the AC samples contradict: {len(self.wrong_risks)}"
            sections.append((title, self.wrong_risks.head(8).set_index("name").rename_axis(None)))
        return sections

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def check(
    result: Result,
    source: Model,
    samples: int,
    seed: Seed,
    tolerance: float,
    variables: str | Iterable[str] | None,
) -> Check:
    if not (is_real(tolerance) and tolerance > 0):
        raise PlflabError(f"tolerance is {tolerance!r}; give a share of a standard deviation, such as 0.1.")
    chosen = list(dict.fromkeys(chosen_variables(variables, result.variables, _USUAL)))
    reference = monte_carlo.reference_run(source.problem, samples, seed)
    errors = accuracy(result, reference, chosen)
    exact, dimensions = reference._sampled, source.problem.joint.dimensions
    drawn = scores("random", dimensions, samples, reference.settings["seed"])
    predict = predictor(source, exact, lambda: np.hstack(list(drawn)))
    found = [_model_error(predict(variable), exact.read(variable), variable) for variable in chosen]
    errors["linear_error"] = np.where(errors.kolmogorov.notna(), np.concatenate(found), np.nan)
    failing = errors[errors.linear_error > tolerance].sort_values("linear_error", ascending=False)
    model = "the expansion" if isinstance(source, Surrogate) else "the linear model"
    limits = limits_from(result._elements, None)
    risk, counted = (assess(each, result._elements, limits, 0.95)[0] for each in (source, exact))
    wrong = wrong_risks(risk, counted, exact.solved, 0, 0.999)
    return Check(errors, failing, wrong, reference, tolerance, model)


def _model_error(model: Floats, exact: Floats, variable: str) -> Floats:
    """Each row's root mean square gap over its standard deviation, in the samples in which it is live."""
    gap, live, known = gaps(model, exact, variable), np.isfinite(exact), np.isfinite(model)
    # Taken back from the model, an angle that passes ±180° makes no jump, which would swell its spread.
    values = np.ma.array(np.where(known, model - gap, exact), mask=~live)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((gap**2).sum(axis=1) / (live | known).sum(axis=1)) / values.std(axis=1).filled(np.nan)
