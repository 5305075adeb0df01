"""Every data set and every printed table, by name."""

from collections.abc import Callable

import pandas as pd

from plflab._core.installation import shipped
from plflab.datasets import charging, gefcom, irish_wind, measured, synthetic
from plflab.datasets.dataset import Dataset
from plflab.errors import PlflabError, suggest


def printed(name: str) -> pd.DataFrame:
    """A table as its source prints it, such as ``"prusty_table_2_2"``. data/tables/README.md lists them."""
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
    """A set of hourly values, or daily ones for wind, with its gaps as NaN. Each call returns a new copy.

    - Measured and shipped: ``"pv"``, ``"load"``, ``"temperature"``, ``"home"``.
    - Synthetic, the same at every call: ``"pv-sites-synthetic"``, ``"zonal-load-synthetic"``,
      ``"wind-sites-synthetic"``.
    - Measured, downloaded with pip at the first call and cached: ``"pv-sites"``, ``"zonal-load"``.
    - Measured, downloaded with apt-get or put into the cache by you: ``"wind-sites"``.
    - EV charging sessions, a row each as from ``read_sessions``: ``"ev-workplace-synthetic"``,
      ``"ev-public-synthetic"``, and the measured ``"ev-caltech"``, which is downloaded with pip.
    """
    if not isinstance(name, str) or name not in _SETS:
        raise PlflabError(f"There is no dataset {name!r}; {suggest(name, NAMES)}")
    return _SETS[name]()
