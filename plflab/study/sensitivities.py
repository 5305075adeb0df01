"""The load flow linearised at the inputs' means (Prusty 2019, section 4.2)."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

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
_POWERS = (("p", "mw"), ("q", "mvar"))
_MATRICES = {
    "K1": ["res_bus.va_degree", "res_bus.vm_pu", *(f"res_{t}.temperature_degree_celsius" for t in _FLOWS)],
    "K2": ["res_gen.q_mvar"],
    "K3": [f"res_{table}.{name}_{side}_{unit}" for name, unit in _POWERS for table, side in _FLOWS.items()],
    "K4": ["res_ext_grid.p_mw", "res_ext_grid.q_mvar", "res_gen.p_mw"],
    "K5": [f"res_{table}.{name}" for name in ("pl_mw", "ql_mvar") for table in _FLOWS],
}
LENGTHS = re.compile(r"res_(line|impedance|trafo|trafo3w)\.(?:([is])_(?:(\w+)_)?(?:ka|mva)|loading_percent)")
_STEP = 1e-2  # of an input's standard deviation, where differences of load flows stand in for derivatives


class Sensitivities:
    """The derivatives of a study's results by its inputs, as ``sensitivities`` returns them.

    ``found["res_bus.vm_pu"]`` is a DataFrame with a row for each row of that table and a column for each
    input. Its unit is that of the result, divided by that of the input.

    The keys ``"K1"`` to ``"K5"`` give the matrices of Prusty (2019), eqs 4.1 and 4.2. They stack several
    results: the state (K1), the generators' reactive power (K2), the branch flows (K3), the slack power (K4)
    and the branch losses (K5).

    Attributes
    ----------
    variables : tuple of str
        The names of the result columns.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.1))
    >>> found = plflab.sensitivities(study)
    >>> found["res_bus.vm_pu"].shape  # 9 buses and 3 inputs
    (9, 3)
    >>> found["K1"].shape  # the angles, and then the magnitudes
    (18, 3)
    """

    def __init__(self, problem: Problem, model: str = "modified", around: Floats | None = None) -> None:
        """With ``around``, (inputs, samples), the samples' mean and covariance replace the study's."""
        if model not in MODELS:
            raise PlflabError(f"There is no model {model!r}; {suggest(model, MODELS)}")
        self._problem, self._around = problem, around
        self._centre = problem.centre if around is None else around.mean(axis=1)
        traditional = model == "traditional"
        self._batch, self._steps = perturbed_flows(problem, self._centre, traditional, around is None)
        self._known: dict[str, Linear] = {}

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the result columns whose tables have rows."""
        return tuple(name for name in self._batch.variables if len(self._problem.net[table_of(name)]))

    def __getitem__(self, variable: str) -> pd.DataFrame:
        if variable in _MATRICES:
            parts = {name: self[name] for name in _MATRICES[variable] if name in self.variables}
            empty = pd.DataFrame(columns=self._problem.wiring.names, dtype=float)
            return pd.concat(parts, names=["variable", "row"]) if parts else empty
        matrix = self._tangent(variable).matrix
        return pd.DataFrame(matrix, self._index(variable), self._problem.wiring.names, copy=True)

    def base(self, variable: str) -> pd.Series:
        """Return a result in the base case, where every input is at its mean.

        Parameters
        ----------
        variable : str
            A result column, such as ``"res_bus.vm_pu"``.

        Returns
        -------
        pandas.Series
            One value for each row of that table.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.1))
        >>> print(plflab.sensitivities(study).base("res_bus.vm_pu").min().round(2))
        0.96
        """
        return pd.Series(self._tangent(variable).base, self._index(variable), name=variable, copy=True)

    def predict(self, variable: str, values: ArrayLike | pd.DataFrame) -> pd.DataFrame:
        """Estimate a result from the linear model, without solving a load flow.

        The estimate is z = z⁰ + K (y - y⁰), where y⁰ holds the inputs' means (Prusty 2019, eq. 4.3).
        A current, apparent power or loading is the length of a vector with two linear parts, so it is never
        negative.

        Parameters
        ----------
        variable : str
            A result column, such as ``"res_bus.vm_pu"``.
        values : array-like or pandas.DataFrame
            The values y of the inputs, as (samples, inputs). A DataFrame has the inputs' names as columns.

        Returns
        -------
        pandas.DataFrame
            A row for each sample, and a column for each row of the result's table.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.1))
        >>> values = study.sample(100, seed=1)
        >>> linear = plflab.sensitivities(study).predict("res_bus.vm_pu", values)
        >>> exact = study.solve(values).frame("res_bus.vm_pu")
        >>> print((linear - exact).abs().max(axis=None) < 0.01)
        True
        """
        deviations = self._problem.checked_values(values) - self._centre[:, None]
        predicted = self._linear(variable).at(deviations)
        return pd.DataFrame(predicted.T, columns=self._index(variable)).rename_axis("sample")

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
            self._known[variable] = sensitivity_matrix(self._batch, self._steps, variable)
        return self._known[variable]

    def _linear(self, variable: str) -> Linear:
        """The tangent, except for currents, apparent powers and loadings, which are lengths of vectors."""
        tangent, match = self._tangent(variable), LENGTHS.fullmatch(variable)
        if variable in ("res_switch.i_ka", "res_switch.loading_percent") and tangent.base.size:
            return self._of_switches(variable.endswith("percent"))
        if match is None or not tangent.base.size:
            return tangent
        table, kind, side = match.groups()
        is_loading, sides = kind is None, [side] if side else SIDES[table]
        rated_by_power = table != "line" and stored_options(self._problem.net).get("trafo_loading") == "power"
        by_power = rated_by_power if is_loading else kind == "s"
        return larger([self._length(table, each, by_power, is_loading) for each in sides])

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
        parts = [self._tangent(f"res_{table}.{name}_{side}_{unit}") for name, unit in _POWERS]
        scale = np.ones(len(frame))
        if not by_power:
            # P / V and Q / V are the current in the frame of its own bus, which angles do not turn.
            buses = net.bus.index.get_indexer(frame[f"{side}_bus"])
            own = f"res_{table}.vm_{side}_pu"
            vm = self._tangent(own) if own in self._batch else self._tangent("res_bus.vm_pu").select(buses)
            parts = [each.divided_by(vm) for each in parts]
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


def sensitivities(study: Study, model: Literal["modified", "traditional"] = "modified") -> Sensitivities:
    """Linearise a study's load flow at the means of its inputs.

    A small change Δy of the inputs changes the state x (angles, voltages and branch temperatures) and every
    other result z in proportion::

        Δx = JM1⁻¹ Δy = K1 Δy                  (4.1)    state_response
        Δz = JM Δx = JM K1 Δy = K Δy           (4.2)    sensitivity_matrix
        z = z⁰ + K (y - y⁰)                    (4.3)    Sensitivities.predict
        z = K y_D + K y_C + (z⁰ - K y⁰)        (4.4)

    JM1 is the Jacobian of the load flow, and JM holds the derivatives of z by x. Eq. 4.4 separates the
    discrete and the continuous inputs, which the analytic methods treat in different ways. The derivatives
    follow the study's slack, dispatch and thermal model.

    The first step is in ``plflab.powerflow.jacobian``, and the second in ``plflab.study.sensitivities``.
    With three phases, voltage control or ``runpp``, differences of full load flows take the place of eq. 4.1.

    Parameters
    ----------
    study : Study
        Its inputs must not switch or count anything, because that has no derivative.
    model : {"modified", "traditional"}, default "modified"
        In the modified model a generator holds its voltage, unless it is at a reactive limit that the study
        enforces. In the traditional model every generator holds its reactive power instead.

    Returns
    -------
    Sensitivities
        The matrix K and the base case z⁰ of every result column.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic Steady-State Analysis of Power Systems with Photovoltaic
    Generations. Section 4.2, eqs 4.1 to 4.4.

    Examples
    --------
    One more MW at any load takes about one more MW from the external grid.

    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.1))
    >>> plflab.sensitivities(study)["res_ext_grid.p_mw"].round().to_numpy()
    array([[1., 1., 1.]])
    """
    if not isinstance(getattr(study, "_problem", None), Problem):
        raise PlflabError(f"sensitivities got a {type(study).__name__}; give it a plflab.Study.")
    found = Sensitivities(study._problem, model)
    study._problem.review()
    return found


def sensitivity_matrix(perturbed: Batch, steps: Floats, variable: str) -> Linear:
    """Eq. 4.2: Δz = JM Δx = JM K1 Δy = K Δy, where JM holds the derivatives of a result z by the state x.

    The perturbed load flows give z on both sides of the base case, so K is their central difference.
    """
    values = perturbed[variable].T
    base, (up, down) = values[:, 0], np.split(values[:, 1:], 2, axis=1)
    change = wrapped(up - down, variable)
    # What is left of an exact zero is rounding, and must not pass for a spread.
    noise = 1e-8 * np.nanmax(abs(change), axis=0, initial=0) + 1e-12 * np.nanmax(abs(base), initial=0)
    return Linear(base.copy(), np.where(abs(change) <= noise, 0, change) / (2 * steps))


def perturbed_flows(problem: Problem, centre: Floats, traditional: bool, tell: bool) -> tuple[Batch, Floats]:
    """The base case, then a step up for each input, then a step down for each; and the sizes of the steps.

    If the solver has a Jacobian, the states follow from eq. 4.1, Δx = K1 Δy. If not, each is a load flow.
    """
    if problem.switching.any():
        name = problem.wiring.names[int(problem.switching.argmax())]
        raise PlflabError(
            f"Input {name!r} switches or counts something, which has no derivative; use 'monte-carlo'."
        )
    problem.check_topology()
    spread = np.array([marginal.std for marginal in problem.wiring.marginals], dtype=float)
    magnitude = np.where(problem.centre == 0, 1, abs(problem.centre))
    size = np.where(np.isfinite(spread) & (spread > 0), spread, magnitude)

    def around(steps: Floats) -> Floats:
        return centre[:, None] + np.hstack([np.zeros((size.size, 1)), np.diag(steps), -np.diag(steps)])

    def widened(steps: Floats, kinked: Bools) -> Floats:
        if kinked.any() and tell:
            names = [name for name, flag in zip(problem.wiring.names, kinked, strict=True) if flag]
            warn(
                f"The results have a kink or a jump at the mean of {first_few(names, 4)}, and so no "
                "derivative. The slope over one standard deviation to each side stands in; use 'monte-carlo' "
                "to be sure.",
                ApproximationWarning,
            )
        return np.where(kinked, size, steps)

    if problem.control is not None and not problem.control._smooth:
        raise PlflabError("Threshold control switches, so it has no derivative; use 'monte-carlo'.")
    if not problem.solver.has_derivative:
        raise PlflabError(
            "The network's controllers move in steps or stop within a tolerance, so the results have no "
            "derivative; use 'monte-carlo', or leave out run_control."
        )
    if problem.solver.has_jacobian:
        inputs = problem.inputs(around(steps := 1e-3 * size))
        if problem.dispatch is not None and (kinked := _has_kink(inputs.values[:, : inputs.samples])).any():
            inputs = problem.inputs(around(steps := widened(steps, kinked)))
        batch, shrink = problem.solver.tangent(inputs, traditional)
        return problem.extended(batch), steps * shrink
    if traditional:
        raise PlflabError(
            "The traditional model needs the compiled solver, fixed taps and switches, and no voltage "
            "control; use model='modified'."
        )
    batch = problem.solve(around(steps := _STEP * size))
    state = [batch[name].T for name in batch if re.match(r"res_bus(_3ph)?\.v[am](_[abc])?_(pu|degree)", name)]
    if batch.converged.all() and (kinked := _has_kink(np.vstack(state))).any():
        batch = problem.solve(around(steps := widened(steps, kinked)))
    if not batch.converged.all():
        raise NoSolutionError("The base case is at the point of collapse, so it has no sensitivities.")
    return batch, steps


def _has_kink(values: Floats) -> Bools:
    """For each input, whether its step up and its step down change these rows by unlike amounts."""
    up, down = np.split(np.nan_to_num(values[:, 1:] - values[:, :1]), 2, axis=1)
    bend, slope = (abs(each).max(axis=0, initial=0) for each in (up + down, up - down))
    return bend > 0.2 * slope + 1e-5
