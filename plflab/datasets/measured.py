"""The measured sets under data/series. Its README says how each was cut and on what clock it runs."""

from functools import cache

import pandas as pd

from plflab._core.installation import shipped
from plflab.datasets.dataset import Dataset


def _read(name: str, zone: str) -> pd.DataFrame:
    frame = _in_utc(name)
    return frame.set_axis(frame.index.tz_convert(zone).rename("time")).copy()


@cache
def _in_utc(name: str) -> pd.DataFrame:
    frame = pd.read_csv(shipped("data") / "series" / f"{name}.csv.xz", index_col=0)
    return frame.set_axis(pd.to_datetime(frame.index, format="ISO8601", utc=True))


def pv() -> Dataset:
    return Dataset(
        _read("pv", "America/Denver"),
        "Measured PV in Golden, Colorado",
        unit="kW",
        credit="NREL PVDAQ system 50 (Deline et al. 2021, doi:10.25984/1846021), CC BY 4.0; hourly means",
        sites={"latitude": 39.742, "longitude": -105.173, "tilt": 45, "azimuth": 158},
    )


def load() -> Dataset:
    return Dataset(
        _read("load", "Europe/Lisbon"),
        "Measured mean load of 321 Portuguese clients",
        unit="kW",
        credit="Trindade 2015 (UCI, doi:10.24432/C58C86) through the Monash archive (Godahewa et al.), "
        "CC BY 4.0; mean of the clients",
    )


def temperature() -> Dataset:
    places = {
        "stockholm": (59.3417, 18.0549),
        "uppsala": (59.8471, 17.6320),
        "norrkoping": (58.5828, 16.1470),
        "orebro": (59.2289, 15.0455),
    }
    return Dataset(
        _read("temperature", "Europe/Stockholm"),
        "Measured air temperature in central Sweden",
        unit="°C",
        credit="SMHI open data, CC BY 4.0; four stations, 2021-2025",
        sites=pd.DataFrame.from_dict(places, "index", columns=["latitude", "longitude"]),
    )


def home() -> Dataset:
    return Dataset(
        _read("home", "Europe/Paris"),
        "Measured load of a home in Sceaux, France",
        unit="kW, kvar",
        credit="Hebrail and Berard 2006 (UCI, doi:10.24432/C58K54), CC BY 4.0; hourly means",
        sites={"latitude": 48.78, "longitude": 2.29},
    )
