"""One ``runpp`` call for each sample, for the cases that the compiled solver cannot model."""

import copy
import warnings
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd

from plflab._errors import PlflabError
from plflab._flow.batch import table_of
from plflab._flow.convert import REFUSALS
from plflab._flow.inputs import Inputs
from plflab._flow.options import Options
from plflab._flow.private import starts_from_results
from plflab._flow.reheat import solve_warm
from plflab._flow.tables import SIDES, variables
from plflab._types import AMBIENT, Bools, Floats, Net


def solve_each(net: Net, inputs: Inputs, options: Options) -> tuple[Bools, dict[str, Floats]]:
    """Which samples have a solution, and every result column as (rows, samples)."""
    work = copy.deepcopy(net)
    varying = {column: inputs.column(net, column) for column in inputs.layout.positions.keys() - {AMBIENT}}
    from_results = starts_from_results(net)
    converged = np.zeros(inputs.samples, bool)

    def blank(variable: str) -> Floats:
        return np.full((len(net[table_of(variable)]), inputs.samples), np.nan)

    results = {variable: blank(variable) for variable in variables(options.thermal is not None)}
    for sample in range(inputs.samples):
        for column, values in varying.items():
            table, name = column.split(".", 1)
            work[table][name] = as_column(values[:, sample], net[table][name], column, f"sample {sample}")
        if from_results:  # each sample starts from the stored voltages, not from the sample before
            work.update({table: frame.copy() for table, frame in net.items() if table.startswith("res_")})
        runs = partial(_runs, work, options, sample)
        if not (
            runs() if options.thermal is None else solve_warm(work, options.thermal, runs, inputs.one(sample))
        ):
            continue
        converged[sample] = True
        _restore_set_points(work)
        for table, frame in work.items():
            if (
                table.startswith("res_")
                and isinstance(frame, pd.DataFrame)
                and len(frame)
                and table[4:] in net
            ):
                ordered = frame.reindex(net[table[4:]].index)
                for name, values in zip(frame, ordered.to_numpy(dtype=float).T, strict=True):
                    if (variable := f"{table}.{name}") not in results:
                        results[variable] = blank(variable)
                    results[variable][:, sample] = values
    for table, sides in SIDES.items():
        powers = [
            np.hypot(results[f"res_{table}.p_{side}_mw"], results[f"res_{table}.q_{side}_mvar"])
            for side in sides
        ]
        results |= {f"res_{table}.s_{side}_mva": power for side, power in zip(sides, powers, strict=True)}
        results[f"res_{table}.s_mva"] = np.maximum.reduce(powers)
    return converged, results


def _restore_set_points(work: Net) -> None:
    """runpp returns a held voltage to within rounding, which would decide whether it is above a limit."""
    vm = work.res_bus.vm_pu
    for set_point in {*work.gen.vm_pu, *work.ext_grid.vm_pu}:
        vm = vm.mask((vm - set_point).abs() < 1e-13, set_point)
    work.res_bus["vm_pu"] = vm


def as_column(values: Floats, original: pd.Series, column: str, where: str) -> np.ndarray:
    if pd.api.types.is_bool_dtype(original):
        for value in values[(values != 0) & (values != 1)][:1]:
            raise PlflabError(f"{column} is {value:g} in {where}; give 0 or 1.")
        return values != 0
    whole = pd.api.types.is_integer_dtype(original) and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values.copy()


def _runs(work: Net, options: Options, sample: int) -> bool:
    # A load flow that fails halfway leaves its auxiliary generators and converters behind.
    tables = {table: work[table].copy() for table in ("gen", "vsc")}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pp.runpp(work, numba=False, lightsim2grid=False, **options.for_runpp())
    except pp.LoadflowNotConverged:
        return False
    except REFUSALS as error:
        if "No reference bus" in str(error):  # this sample has switched the last slack off
            return False
        raise PlflabError(
            f"pandapower cannot model sample {sample} ({error}); correct its values."
        ) from error
    finally:
        work.update(tables)
    return True
