"""The load flow linearised at the inputs' means (Prusty 2019, section 4.2)."""

import re
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab.errors import ApproximationWarning, NoSolutionError, PlflabError, first_few, suggest, warn
from plflab.io.networks.ratings import rated_ka, rating
from plflab.powerflow._model.stored_options import stored_options
from plflab.powerflow.batch import Batch, table_of, wrapped
from plflab.powerflow.result_tables import SIDES
from plflab.study.linear_model import Linear, larger, length
from plflab.study.moving_limits import RATINGS
from plflab.study.problem import Problem

if TYPE_CHECKING:
    from plflab.study.study import Study

MODELS = ("modified", "traditional")

_FLOWS = {"line": "from", "trafo": "hv", "trafo3w": "hv", "impedance": "from"}
_MATRICES = {
    "K1": [
        "res_bus.va_degree",
        "res_bus.vm_pu",
        *(f"res_{table}.temperature_degree_celsius" for table in _FLOWS),
    ],
    "K2": ["res_gen.q_mvar"],
    "K3": [
        f"res_{table}.{name}_{side}_{unit}"
        for name, unit in (("p", "mw"), ("q", "mvar"))
        for table, side in _FLOWS.items()
    ],
    "K4": ["res_ext_grid.p_mw", "res_ext_grid.q_mvar", "res_gen.p_mw"],
    "K5": [f"res_{table}.{name}" for name in ("pl_mw", "ql_mvar") for table in _FLOWS],
}
LENGTHS = re.compile(r"res_(line|impedance|trafo|trafo3w)\.(?:([is])_(?:(\w+)_)?(?:ka|mva)|loading_percent)")
_STEP = 1e-2  # of an input's standard deviation, where differences of load flows stand in for derivatives


class Sensitivities:
    """What ``sensitivities`` returns.

    ``sensitivities["res_bus.vm_pu"]`` is a DataFrame of derivatives, with a row for each row of that table
    and a column for each input, in the variable's unit per unit of the input. ``"K1"`` to ``"K5"`` stack the
    variables of the state, the generators' reactive power, the flows, the slack power and the losses.
    """

    def __init__(self, problem: Problem, model: str = "modified", around: Floats | None = None) -> None:
        """With ``around``, (inputs, samples), the samples' mean and covariance replace the study's."""
        if model not in MODELS:
            raise PlflabError(f"There is no model {model!r}; {suggest(model, MODELS)}")
        self._problem = problem
        self._around = around
        self._centre = problem.centre if around is None else around.mean(axis=1)
        self._batch, self._steps = _neighbours(problem, self._centre, model == "traditional", around is None)
        self._known: dict[str, Linear] = {}

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(name for name in self._batch.variables if len(self._problem.net[table_of(name)]))

    def __getitem__(self, variable: str) -> pd.DataFrame:
        if variable in _MATRICES:
            parts = {name: self[name] for name in _MATRICES[variable] if name in self.variables}
            empty = pd.DataFrame(columns=self._problem.wiring.names, dtype=float)
            return pd.concat(parts, names=["variable", "row"]) if parts else empty
        return pd.DataFrame(
            self._tangent(variable).matrix, self._index(variable), self._problem.wiring.names, copy=True
        )

    def base(self, variable: str) -> pd.Series:
        """The variable at the inputs' means."""
        return pd.Series(self._tangent(variable).base, self._index(variable), name=variable, copy=True)

    def predict(self, variable: str, values: Any) -> pd.DataFrame:
        """The linear model's answer for values of the inputs, given as ``Study.solve`` takes them."""
        deviations = self._problem.checked_values(values) - self._centre[:, None]
        return pd.DataFrame(
            self._linear(variable).at(deviations).T, columns=self._index(variable)
        ).rename_axis("sample")

    def __repr__(self) -> str:
        return f"<Sensitivities of {len(self.variables)} result columns to {self._steps.size} inputs>"

    def _index(self, variable: str) -> pd.Index:
        return self._problem.net[table_of(variable)].index

    def _tangent(self, variable: str) -> Linear:
        if variable not in self._known:
            if variable not in self._batch.variables:
                raise PlflabError(
                    f"There is no result {variable!r}; {suggest(variable, [*self.variables, *_MATRICES])}"
                )
            values = self._batch[variable].T
            base, (up, down) = values[:, 0], np.split(values[:, 1:], 2, axis=1)
            change = wrapped(up - down, variable)
            # What is left of an exact zero is rounding, and must not pass for a spread.
            noise = 1e-8 * np.nanmax(abs(change), axis=0, initial=0) + 1e-12 * np.nanmax(abs(base), initial=0)
            self._known[variable] = Linear(
                base.copy(), np.where(abs(change) <= noise, 0, change) / (2 * self._steps)
            )
        return self._known[variable]

    def _linear(self, variable: str) -> Linear:
        """The tangent, except for currents, apparent powers and loadings, which are lengths of vectors."""
        tangent, match = self._tangent(variable), LENGTHS.fullmatch(variable)
        if variable in ("res_switch.i_ka", "res_switch.loading_percent") and tangent.base.size:
            return self._of_switches(variable.endswith("percent"))
        if match is None or not tangent.base.size:
            return tangent
        table, kind, side = match.groups()
        by_power = kind == "s" or (
            kind is None
            and table != "line"
            and stored_options(self._problem.net).get("trafo_loading") == "power"
        )
        return larger(
            [self._length(table, each, by_power, kind is None) for each in ([side] if side else SIDES[table])]
        )

    def _of_switches(self, as_loading: bool) -> Linear:
        """A closed switch at a line or a transformer carries that branch's current."""
        net, own = self._problem.net, self._tangent("res_switch.i_ka")
        switch, parts = net.switch, [own.base.copy(), own.matrix.copy(), 0 * own.base]
        for kind, table, side in (("l", "line", ""), ("t", "trafo", "hv"), ("t", "trafo", "lv")):
            rows = ((switch.et == kind) & switch.closed).to_numpy()
            if side:
                rows = rows & (switch.element.map(net.trafo[f"{side}_bus"]) == switch.bus).to_numpy()
            if rows.any():
                branch = self._linear(f"res_{table}.i_{side}_ka".replace("__", "_"))
                branch = branch.select(net[table].index.get_indexer(switch.element[rows]))
                for part, values in zip(parts, (branch.base, branch.matrix, branch.floor), strict=True):
                    part[rows] = values
        if not as_loading:
            return Linear(*parts)
        rated, change = self._rating("switch", "", True) if "in_ka" in switch else (np.nan * own.base, None)
        return Linear(100 * parts[0] / rated, 100 * parts[1] / rated[:, None], 100 * parts[2] / rated, change)

    def _length(self, table: str, side: str, by_power: bool, as_loading: bool) -> tuple[Linear, Floats]:
        net = self._problem.net
        frame = net[table]
        parts = [
            self._tangent(f"res_{table}.{name}_{side}_{unit}") for name, unit in (("p", "mw"), ("q", "mvar"))
        ]
        scale = np.ones(len(frame))
        if not by_power:
            # P / V and Q / V are the current in the frame of its own bus, which angles do not turn.
            buses = net.bus.index.get_indexer(frame[f"{side}_bus"])
            own = f"res_{table}.vm_{side}_pu"
            vm = (
                self._tangent(own)
                if own in self._batch.variables
                else self._tangent("res_bus.vm_pu").select(buses)
            )
            parts = [
                Linear(
                    each.base / vm.base,
                    (each.matrix - (each.base / vm.base)[:, None] * vm.matrix) / vm.base[:, None],
                )
                for each in parts
            ]
            scale /= np.sqrt(3) * net.bus.vn_kv.to_numpy(float)[buses]
        rated, change = self._rating(table, side, by_power) if as_loading else (100, None)
        scale *= 100 / rated
        first, second = (Linear(scale * each.base, scale[:, None] * each.matrix) for each in parts)
        along, square = length(first, second, self._covariance)
        return replace(along, rating=change), square

    def _rating(self, table: str, side: str, by_power: bool) -> tuple[Floats, Floats | None]:
        """Each row's rating in the base case, and its relative derivatives if an input can change it."""
        net, inputs = self._problem.net, self._batch._inputs
        rated = (rating if by_power else rated_ka)(net, table, side, partial(inputs.column, net))
        base = np.where(rated[:, 0] > 0, rated[:, 0], np.nan)
        if not any(f"{table}.{name}" in inputs.layout.positions for name in RATINGS[table]):
            return base, None
        up, down = np.split(np.broadcast_to(rated, (base.size, inputs.samples))[:, 1:], 2, axis=1)
        return base, np.nan_to_num((up - down) / (2 * self._steps * base[:, None]))

    @cached_property
    def _covariance(self) -> Floats:
        if self._around is None:
            return self._problem.covariance
        deviations = self._around - self._centre[:, None]
        return deviations @ deviations.T / deviations.shape[1]


def sensitivities(study: "Study", model: str = "modified") -> Sensitivities:
    """The derivatives of every result variable by the study's inputs, at their means.

    They follow the study's slack rule and thermal model, and come from one sparse factorisation.

    Parameters
    ----------
    model
        In the ``"modified"`` model a generator holds its voltage, unless it is at a reactive limit that the
        study enforces. In the ``"traditional"`` model every generator holds its reactive power instead.
    """
    if not isinstance(getattr(study, "_problem", None), Problem):
        raise PlflabError(f"sensitivities got a {type(study).__name__}; give it a plflab.Study.")
    found = Sensitivities(study._problem, model)
    study._problem.review()
    return found


def _neighbours(problem: Problem, centre: Floats, traditional: bool, tell: bool) -> tuple[Batch, Floats]:
    """The base case, then a step up for each input, then a step down for each; and the sizes of the steps."""
    if problem.switching.any():
        name = problem.wiring.names[int(problem.switching.argmax())]
        raise PlflabError(
            f"Input {name!r} switches or counts something, which has no derivative; use 'monte-carlo'."
        )
    spread = np.array([marginal.std for marginal in problem.wiring.marginals], dtype=float)
    size = np.where(
        np.isfinite(spread) & (spread > 0), spread, np.where(problem.centre == 0, 1, abs(problem.centre))
    )

    def around(steps: Floats) -> Floats:
        return centre[:, None] + np.hstack([np.zeros((size.size, 1)), np.diag(steps), -np.diag(steps)])

    def widened(steps: Floats, broken: Bools) -> Floats:
        if broken.any() and tell:
            names = [name for name, flag in zip(problem.wiring.names, broken, strict=True) if flag]
            warn(
                f"The results have a kink or a jump at the mean of {first_few(names, 4)}, and so no derivative. "
                "The slope over one standard deviation to each side stands in; use 'monte-carlo' to be sure.",
                ApproximationWarning,
            )
        return np.where(broken, size, steps)

    if problem.control is not None and not problem.control._smooth:
        raise PlflabError("Threshold control switches, so it has no derivative; use 'monte-carlo'.")
    if problem.solver.compiled is not None and problem.control is None:
        inputs = problem.inputs(around(steps := 1e-3 * size))
        if problem.dispatch is not None and (broken := _is_broken(inputs.values[:, : inputs.samples])).any():
            inputs = problem.inputs(around(steps := widened(steps, broken)))
        batch, shrink = problem.solver.tangent(inputs, traditional)
        return problem.extended(batch), steps * shrink
    if traditional:
        raise PlflabError(
            "The traditional model needs the compiled solver, and no voltage control; use model='modified'."
        )
    batch = problem.solve(around(steps := _STEP * size))
    state = [
        batch[name].T
        for name in batch.variables
        if re.match(r"res_bus(_3ph)?\.v[am](_[abc])?_(pu|degree)", name)
    ]
    if batch.converged.all() and (broken := _is_broken(np.vstack(state))).any():
        batch = problem.solve(around(steps := widened(steps, broken)))
    if not batch.converged.all():
        raise NoSolutionError("The base case is at the point of collapse, so it has no sensitivities.")
    return batch, steps


def _is_broken(values: Floats) -> Bools:
    """For each input, whether its step up and its step down change these rows by unlike amounts."""
    up, down = np.split(np.nan_to_num(values[:, 1:] - values[:, :1]), 2, axis=1)
    bend, slope = (abs(each).max(axis=0, initial=0) for each in (up + down, up - down))
    return bend > 0.2 * slope + 1e-5
