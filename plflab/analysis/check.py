"""Checking an analytic result against a few thousand full AC load flows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plflab._core.types import Floats, Seed
from plflab._core.values import is_real
from plflab.errors import PlflabError, first_few
from plflab.methods.sampling import monte_carlo
from plflab.results._sources.source import Approximation
from plflab.results.accuracy import THREE_PHASE, accuracy, chosen_variables
from plflab.results.guard import gaps, wrong_risks
from plflab.results.limits import limits_from
from plflab.results.result import Result
from plflab.results.risk import assess
from plflab.results.text import Printed, Section
from plflab.uncertainty.samplers import scores

_STRESSES = ("loading_percent", "temperature_degree_celsius")
_USUAL = (
    "res_bus.vm_pu",
    "res_bus.va_degree",
    "res_gen.q_mvar",
    "res_ext_grid.p_mw",
    "res_ext_grid.q_mvar",
    *(f"res_line.{name}" for name in ("p_from_mw", "q_from_mvar", *_STRESSES)),
    *(f"res_trafo.{name}" for name in ("p_hv_mw", "q_hv_mvar", *_STRESSES)),
    *THREE_PHASE,
    "res_bus_3ph.unbalance_percent",
    "res_line_3ph.loading_percent",
    "res_trafo_3ph.loading_percent",
)


@dataclass(frozen=True, repr=False, eq=False)
class Check(Printed):
    """The errors of an approximate method against AC load flows, as ``Result.check`` returns them.

    Attributes
    ----------
    errors : pandas.DataFrame
        For each row of each variable, the columns of ``accuracy`` and ``linear_error``. That is the root mean
        square of the AC value minus the model's value for the same inputs, in standard deviations.
    failing : pandas.DataFrame
        The rows of ``errors`` whose ``linear_error`` is above the tolerance, the worst first.
    wrong_risks : pandas.DataFrame
        The limits whose probability is more than a tenth outside the 99.9 % interval of the AC samples, the
        worst first. Even a small error can do that near a limit. The rows of ``Risk.system`` have the table
        "system".
    reference : Result
        The Monte Carlo result that it was checked against.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> check = study.run("cumulant").check(500, seed=1, variables="res_bus.vm_pu")
    >>> print(check.errors.linear_error.max() < 0.1, check.reference.samples)
    True 500
    """

    errors: pd.DataFrame
    failing: pd.DataFrame
    wrong_risks: pd.DataFrame
    reference: Result
    _tolerance: float
    _model: str

    @property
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


def check(
    result: Result,
    model: Approximation,
    samples: int,
    seed: Seed,
    tolerance: float,
    variables: str | Iterable[str] | None,
) -> Check:
    if not (is_real(tolerance) and tolerance > 0):
        raise PlflabError(f"tolerance is {tolerance!r}; give a share of a standard deviation, such as 0.1.")
    chosen = list(dict.fromkeys(chosen_variables(variables, result.variables, _USUAL)))
    reference = monte_carlo.reference_run(model.problem, samples, seed)
    errors = accuracy(result, reference, chosen)
    exact, dimensions = reference._sampled, model.problem.joint.dimensions
    drawn = scores("random", dimensions, samples, reference.settings["seed"])
    predict = model.predictor(exact, lambda: np.hstack(list(drawn)))
    found = [_model_error(predict(variable), exact.read(variable), variable) for variable in chosen]
    errors["linear_error"] = np.where(errors.kolmogorov.notna(), np.concatenate(found), np.nan)
    failing = errors[errors.linear_error > tolerance].sort_values("linear_error", ascending=False)
    limits = limits_from(result._elements, None)
    risk, counted = (assess(each, result._elements, limits, 0.95)[0] for each in (result._source, exact))
    wrong = wrong_risks(risk, counted, exact.solved, 0, 0.999)
    return Check(errors, failing, wrong, reference, tolerance, model.name)


def _model_error(model: Floats, exact: Floats, variable: str) -> Floats:
    """Each row's root mean square gap over its standard deviation, in the samples in which it is live."""
    gap, live, known = gaps(model, exact, variable), np.isfinite(exact), np.isfinite(model)
    # Taken back from the model, an angle that passes ±180° makes no jump, which would swell its spread.
    values = np.ma.array(np.where(known, model - gap, exact), mask=~live)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((gap**2).sum(axis=1) / (live | known).sum(axis=1)) / values.std(axis=1).filled(np.nan)
