"""Every data set and every printed table, by name."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from plflab._core.installation import shipped
from plflab.datasets import charging, gefcom, irish_wind, measured, synthetic
from plflab.datasets.dataset import Dataset
from plflab.errors import PlflabError, suggest


def printed(name: str) -> pd.DataFrame:
    """Load a table as its source prints it.

    Parameters
    ----------
    name : str
        The source and the table, such as ``"prusty_table_2_2"``. The error for an unknown name suggests
        the right ones.

    Returns
    -------
    pandas.DataFrame
        The table, with its first column as the index.

    Examples
    --------
    >>> from plflab import datasets
    >>> table = datasets.printed("prusty_table_2_2")  # coefficients of variation, in %, by hour
    >>> print(table.loc[7, "pv1_before"], table.loc[7, "pv1_all_regressors"])
    107.74 56.72
    """
    paths = {path.stem: path for path in sorted((shipped("data") / "tables").glob("*.csv"))}
    if not isinstance(name, str) or name not in paths:
        raise PlflabError(f"There is no printed table {name!r}; {suggest(name, paths)}")
    return pd.read_csv(paths[name], index_col=0)


_SETS: dict[str, Callable[[], Dataset]] = {
    "pv": measured.pv,
    "load": measured.load,
    "temperature": measured.temperature,
    "home": measured.home,
    "pv-sites-synthetic": synthetic.pv_sites,
    "zonal-load-synthetic": synthetic.zonal_load,
    "wind-sites-synthetic": synthetic.wind_sites,
    "pv-sites": gefcom.pv_sites,
    "zonal-load": gefcom.zonal_load,
    "wind-sites": irish_wind.wind_sites,
    "ev-workplace-synthetic": charging.workplace,
    "ev-public-synthetic": charging.public,
    "ev-caltech": charging.caltech,
}
NAMES = tuple(_SETS)


def load(name: str) -> Dataset:
    """Load a measured or synthetic data set by its name.

    Parameters
    ----------
    name : str
        One of ``datasets.NAMES``:

        - Measured and shipped with plflab: ``"pv"``, ``"load"``, ``"temperature"`` and ``"home"``.
        - Synthetic, and the same at every call: ``"pv-sites-synthetic"``, ``"zonal-load-synthetic"`` and
          ``"wind-sites-synthetic"``.
        - Measured, downloaded with pip at the first call and then cached: ``"pv-sites"`` and
          ``"zonal-load"``.
        - Measured, downloaded with apt-get or put into the cache by you: ``"wind-sites"``.
        - Logs of EV charging: ``"ev-workplace-synthetic"``, ``"ev-public-synthetic"``, and the measured
          ``"ev-caltech"``, which is downloaded with pip.

    Returns
    -------
    Dataset
        A new copy at each call. Its ``frame`` has hourly values, with NaN in the gaps. Wind speeds are
        daily, and a charging log has one row for each session, as ``read_sessions`` gives.

    Examples
    --------
    >>> from plflab import datasets
    >>> pv = datasets.load("pv")
    >>> pv.title, pv.unit, list(pv.frame.columns)
    ('Measured PV in Golden, Colorado', 'kW', ['golden'])
    """
    if not isinstance(name, str) or name not in _SETS:
        raise PlflabError(f"There is no dataset {name!r}; {suggest(name, NAMES)}")
    return _SETS[name]()
