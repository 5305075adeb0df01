"""The benchmark grids of SimBench (Meinecke et al., 2020), each with a year of profiles."""

import pandas as pd

from plflab._core.types import Net
from plflab.errors import PlflabError
from plflab.io.networks import simbench_grids


def simbench(code: str = simbench_grids.SHIPPED) -> tuple[Net, dict[str, pd.DataFrame]]:
    """Load a SimBench grid with its powers for every quarter of an hour of 2016.

    The data is from Meinecke et al. (2020), under the Open Database License (ODbL) 1.0.

    Parameters
    ----------
    code : str, default "1-MV-rural--2-sw"
        The SimBench code of the grid. The default, a rural 20 kV grid with much wind and PV power, comes
        with plflab. Every other grid needs the extra ``plflab[simbench]``.

    Returns
    -------
    net : pandapower.pandapowerNet
        The network, as ``load_network(code)`` gives it. Its taps work, and it has no controllers.
    profiles : dict of str to DataFrame
        The powers in MW or Mvar, for ``"load.p_mw"``, ``"load.q_mvar"``, ``"sgen.p_mw"``, ``"gen.p_mw"``
        and ``"storage.p_mw"``. A table without rows is left out. Each DataFrame has 35,136 times in the zone
        Europe/Berlin, and a column for each row of the table. Each call returns new ones.

    Examples
    --------
    >>> import plflab
    >>> net, profiles = plflab.cases.simbench()
    >>> list(profiles), profiles["load.p_mw"].shape
    (['load.p_mw', 'load.q_mvar', 'sgen.p_mw', 'storage.p_mw'], (35136, 96))
    >>> day = {name: frame.loc["2016-06-21"] for name, frame in profiles.items()}
    >>> plflab.solve_batch(net, day)["res_bus.vm_pu"].shape
    (96, 99)
    """
    if not isinstance(code, str):
        raise PlflabError(
            f"The code is of type {type(code).__name__}; give a text such as {simbench_grids.SHIPPED!r}."
        )
    return simbench_grids.network(code), simbench_grids.profiles(code)
