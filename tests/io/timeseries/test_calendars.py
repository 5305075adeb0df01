"""Dates in several columns or without a year, several tables, and amounts of money."""

import pytest

from plflab import PlflabWarning

HOURS = ["2021-03-14 00:00", "2021-03-14 01:00", "2021-03-14 02:00"]


def table(names, form):
    return f"{names},v\n" + "".join(f"{form.format(h)},{h}.5\n" for h in range(3))


@pytest.mark.parametrize(
    ("names", "form"),
    [
        ("time", "14 03 2021 0{}:00"),
        ("time", "2021 03 14 0{}:00"),
        ("time", "2021 03 14 0{} 00"),
        ("time", "0021-03-14 0{}:00"),
        ("Y,M,D,H", "2021,3,14,{}"),
        ("d,M,y,h,m", "14,3,2021,{},0"),
        ("YY,MM,DD,hh,mm", "21,03,14,0{},00"),
        ("AN,MOIS,JOUR,HEURE", "2021,3,14,{}"),
        ("Year,JDay,HrMn", "2021,73,{}00"),
        ("Year,Day of Year,UTC", "2021,73,{}00"),
    ],
)
def test_dates(read, starts, names, form):
    frame = read(table(names, form))
    assert starts(frame) == HOURS
    assert frame.to_dict("list") == {"v": [0.5, 1.5, 2.5]}


def test_parts_with_unknown_names_are_known_by_their_order(read, starts):
    with pytest.warns(PlflabWarning, match="read as year, month, day, hour"):
        frame = read(table("Vuosi,Kk,Pv,Klo", "2021,3,14,{}"))
    assert starts(frame) == HOURS
    assert list(frame) == ["v"]


@pytest.mark.parametrize(
    ("names", "form"),
    [
        ("Month,Day,Hour", "7,14,{}"),
        ("DOY,Hour", "195,{}"),
        ("Date/Time", "07/14  0{}:00:00"),
        ("Zeit", "14.07. 0{}:00"),
        ("Time stamp", '"Jul 14, 0{}:00 am"'),
    ],
)
def test_a_typical_year_without_a_year_keeps_standard_time(read, starts, names, form):
    with pytest.warns(PlflabWarning, match="no year.*2023"):
        frame = read("Size (kW):,5\n" + table(names, form), "America/Denver")
    assert starts(frame) == ["2023-07-14 07:00", "2023-07-14 08:00", "2023-07-14 09:00"]


def test_a_leap_day_without_a_year(read, starts):
    with pytest.warns(PlflabWarning, match="2024"):
        assert starts(read(table("Month,Day,Hour", "2,29,{}")))[0] == "2024-02-29 00:00"


@pytest.mark.parametrize("second", ["time,v", "time,w", "date,w"])
def test_several_tables(read, starts, second):
    text = "Time zone: UTC\n" + table("time", "2021-03-14 0{}:00")
    text += f"\n{second}\n2021-03-14 00:00,8\n2021-03-15 00:00,9\n"
    with pytest.warns(PlflabWarning, match="several tables.*header=7"):
        assert starts(read(text, None)) == HOURS
    assert starts(read(text, None, header=2)) == HOURS
    assert list(read(text, None, header=7).iloc[:, 0]) == [8, 9]


@pytest.mark.parametrize(
    ("cells", "unit"),
    [
        (["$1,200.50", "-$0.25", "($3.00)"], "$"),
        (["£1200.5", "£-0.25", "£ -3"], "£"),
        (["1.200,50 €", "-0,25\xa0€", "-3 €"], "€"),
        (["CHF 1'200.50", "CHF -0.25", "CHF -3"], "CHF"),
    ],
)
def test_money(read, cells, unit):
    frame = read("date;cost\n" + "".join(f"2021-01-1{n};{cell}\n" for n, cell in enumerate(cells)))
    assert list(frame["cost"]) == [1200.5, -0.25, -3]
    assert frame.attrs["units"] == {"cost": unit}


def test_money_that_cannot_be_read_does_not_stop_the_rest(read):
    with pytest.warns(PlflabWarning, match="'cost' was left out, for on line 4.*'free'"):
        assert list(read("date,kWh,cost\n2021-01-11,1,$1\n2021-01-12,2,$2\n2021-01-13,3,free\n")) == ["kWh"]


def test_files_that_were_pasted_together_stay_one_table(read):
    assert len(read(table("time", "2021-03-14 0{}:00") + table("Date", "2021-03-15 0{}:00"))) == 6


def test_sites_are_named_rather_than_numbered(read):
    rows = [f"2021-01-01 0{h}:00,{site},{h}.5" for h in range(2) for site in ("EAST,91", "WEST,92")]
    assert list(read("time,Name,PTID,Load\n" + "\n".join(rows))) == ["EAST", "WEST"]


def test_two_columns_with_the_same_instants_are_no_rivals(read):
    text = "utc_timestamp,cet_cest_timestamp,v\n2021-01-13T00:00:00Z,2021-01-13T01:00:00+0100,1\n"
    assert not read(text).attrs["warnings"]
