"""Files as their publishers wrote them, against facts computed without this reader."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from plflab import PlflabError, PlflabWarning, read_timeseries

CHICAGO = "America/Chicago"
WORKBOOKS = ["ercot_2012_hourly_load_data.xls", "ercot_Native_Load_2017.xlsx"]
PVLIB = Path(pvlib.__file__).parent / "data"

# The file, its zone if it has none, rows, first start, step, and (column, statistic, value as printed).
FACTS = [
    ("ercot_zones_2012_2016.csv", None, 43848, "2012-01-01 00:00-06:00", "1h",
     [("coast", "mean", "11077.96"), ("west", "mean", "1101.78"), ("west", "count", "43847")]),
    (WORKBOOKS[0], CHICAGO, 8784, "2012-01-01 00:00-06:00", "1h", [("COAST", "mean", "10497.30")]),
    (WORKBOOKS[1], CHICAGO, 8760, "2017-01-01 00:00-06:00", "1h",
     [("COAST", "mean", "11930.91"), ("ERCOT", "max", "69496.24")]),
    ("pvoutput_daily_a.csv", "UTC", 1458, "2015-07-01 00:00Z", None, [("Gen", "sum", "18182.203")]),
    ("nsrdb_psm3_2017.csv", None, 8688, "2017-01-01 00:00-07:00", "30min",
     [("GHI", "sum", "1813441"), ("Temperature", "mean", "5.373")]),
    ("pvgis_hourly_lyon_2018_2019.csv", None, 17520, "2018-01-01 00:10Z", "1h",
     [("P", "sum", "2615323.89"), ("T2m", "mean", "13.257")]),
    ("pvgis_tmy_45N_8E_jan_jun.epw", None, 4344, "2018-01-01 00:00+01:00", "1h",
     [("temp_air", "mean", "12.154"), ("ghi", "sum", "720804"), ("etr", "count", "0")]),
    ("entsoe_load_CH_2019.csv", None, 8760, "2019-01-01 00:00+01:00", "1h",
     [("Actual Total Load [MW] - BZN|CH", "mean", "7238.06")]),
    ("smard_consumption_2025_quarterhour.csv", None, 14492, "2025-01-01 00:00+01:00", "15min",
     [("Netzlast [MWh] Originalauflösungen", "sum", "172925565.25"),
      ("Netzlast [MWh] Originalauflösungen", "count", "12638")]),
    ("knmi_uurgeg_260_2000.txt", None, 5856, "2000-01-01 00:00Z", "1h",
     [("T", "mean", "11.363"), ("Q", "sum", "281044")]),
    ("ninja_pv_2019.csv", None, 8760, "2019-01-01 00:00Z", "1h", [("electricity", "sum", "1545.89")]),
]  # fmt: skip


@pytest.mark.parametrize(("name", "tz", "rows", "first", "step", "facts"), FACTS, ids=[f[0] for f in FACTS])
def test_the_facts_of_each_file(reference_data, name, tz, rows, first, step, facts):
    frame = read_timeseries(reference_data / name, tz)
    assert len(frame) == rows
    assert frame.index[0].isoformat() == pd.Timestamp(first).isoformat()
    assert (frame.dtypes == "float64").all()
    if step:
        assert (frame.index.diff()[1:] == pd.Timedelta(step)).all()
    for column, statistic, printed in facts:
        assert f"{frame[column].agg(statistic):.{len(printed.partition('.')[2])}f}" == printed


def test_ercots_workbooks_join_and_agree_with_the_table_in_standard_time(reference_data):
    with pytest.warns(PlflabWarning, match="'FWEST' with 'FAR_WEST'"):
        joined = read_timeseries([reference_data / name for name in WORKBOOKS], CHICAGO)
    assert joined.shape == (8784 + 8760, 9)
    assert joined["ERCOT"].idxmax() == pd.Timestamp("2017-07-28 16:00-05:00")
    table = read_timeseries(reference_data / "ercot_zones_2012_2016.csv", CHICAGO).loc["2012"]
    np.testing.assert_allclose(joined.loc[table.index].iloc[:, :8], table, atol=0.00501)


def test_a_file_without_a_zone_asks_for_one(reference_data):
    with pytest.raises(PlflabError, match=r"line 2.*01/07/2015.*tz="):
        read_timeseries(reference_data / "pvoutput_daily_a.csv")


def test_nsrdb_and_pvgis_agree_with_pvlib(reference_data):
    for name, reader in [
        ("nsrdb_psm3_2017.csv", pvlib.iotools.read_nsrdb_psm4),
        ("pvgis_hourly_lyon_2018_2019.csv", pvlib.iotools.read_pvgis_hourly),
    ]:
        ours, theirs = (
            read_timeseries(reference_data / name),
            reader(reference_data / name, map_variables=False)[0],
        )
        assert (ours.index == theirs.index).all()
        np.testing.assert_allclose(ours, theirs[ours.columns], rtol=1e-14)


def test_tmy3_agrees_with_pvlib_which_stamps_the_end_of_each_hour():
    ours = read_timeseries(PVLIB / "703165TY.csv")
    theirs, about = pvlib.iotools.read_tmy3(PVLIB / "703165TY.csv", coerce_year=1997, map_variables=False)
    assert (ours.index + pd.Timedelta("1h") == theirs.index).all()
    np.testing.assert_array_equal(ours["GHI (W/m^2)"], theirs["GHI (W/m^2)"])
    assert ours.attrs["site"]["latitude"] == about["latitude"]


def test_tmy2_has_its_sun_around_noon():
    frame = read_timeseries(PVLIB / "12839.tm2")
    assert len(frame) == 8760
    # Miami is 5.3 degrees west of its zone's meridian, so the sun is highest at 12:21.
    assert np.average(frame.index.hour + 0.5, weights=frame["ETR"]) == pytest.approx(12.35, abs=0.05)
