"""Time VeraGrid's stochastic power flow. ``peers`` runs this in VeraGrid's own environment.

The arguments are a MATPOWER file, each load's standard deviation, and the numbers of samples.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
import VeraGridEngine as vg

HOURS = 2000  # of the profiles, from whose distributions VeraGrid draws


def main(path: str, spread: float, counts: list[int]) -> None:
    grid = vg.open_file(path)
    grid.format_profiles(pd.date_range("2020", periods=HOURS, freq="h"))
    rng = np.random.default_rng(0)
    for load in grid.loads:
        factor = 1 + spread * rng.standard_normal(HOURS)
        load.P_prof.set(factor * load.P)
        load.Q_prof.set(factor * load.Q)
    options = vg.PowerFlowOptions(tolerance=1e-8, retry_with_other_methods=False)

    def seconds(samples: int) -> float:
        driver = vg.StochasticPowerFlowDriver(
            grid, options, sampling_points=samples, simulation_type=vg.StochasticPowerFlowType.MonteCarlo
        )
        start = time.perf_counter()
        driver.run()
        took = time.perf_counter() - start
        voltages = np.abs(driver.results.V_points)
        if not 0.8 < voltages.min() < voltages.max() < 1.2 or not voltages.std(axis=0).max() > 1e-4:
            raise ArithmeticError("VeraGrid's voltages are not those of solved, varying samples")
        return took

    seconds(10)  # compiles
    print(json.dumps([min(seconds(count), seconds(count)) for count in counts]))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), [int(count) for count in sys.argv[3:]])
