"""The remedy that a message proposes, followed to the letter, gives the true values."""

import ast
import re
import warnings

import pandas as pd
import pytest

from plflab import PlflabError

NEW_YORK = "America/New_York"
_ARGUMENT = re.compile(r"\b(tz|stamps|time|by|header|missing|duplicates)=('[^']*'|\[[^\]]*\]|\d+)")


@pytest.fixture
def follow(read):
    """Read a text, and take up the first proposal of each message until there is none."""

    def follow(text, **arguments):
        for _ in range(4):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("error")
                    return read(text, **arguments)
            except (PlflabError, Warning) as message:
                name, value = _ARGUMENT.search(str(message).split("give ", 1)[1]).groups()
                arguments[name] = ast.literal_eval(value)
        raise AssertionError(f"The advice leads nowhere: {arguments}")

    return follow


@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize(
    ("day", "habit", "tz"),
    [
        *[(day, habit, "UTC-05:00") for day in ("03-14", "11-07") for habit in ("starts", "ends")],
        ("03-14", "ends", NEW_YORK),
        ("11-07", "ends", NEW_YORK),
        ("03-14", "standard", NEW_YORK),
        ("11-07", "standard", NEW_YORK),
    ],
)
def test_advice_on_the_clock(follow, step, day, habit, tz):
    index = pd.date_range(
        pd.Timestamp(f"2021-{day}", tz=NEW_YORK) - pd.Timedelta("3h"), periods=60, freq=step
    )
    wall = {
        "starts": index.tz_localize(None),
        "ends": index.tz_localize(None) + pd.Timedelta(step),
        "standard": index.tz_convert("Etc/GMT+5").tz_localize(None),
    }[habit]
    frame = follow("time,v\n" + "".join(f"{moment},{n}\n" for n, moment in enumerate(wall)), tz=tz)
    assert list(frame.index) == list(index)
    assert list(frame["v"]) == list(range(60))


@pytest.mark.parametrize("name", ["MST", "HHMM", "Clock"])
def test_a_day_of_year_is_never_folded_into_one_row(follow, name):
    index = pd.date_range("2021-04-10 00:00-07:00", periods=1440, freq="min")
    rows = "".join(f"2021,100,{t.hour * 100 + t.minute},{n}.5\n" for n, t in enumerate(index))
    frame = follow(f"Year,DOY,{name},ghi\n{rows}", tz="UTC-07:00")
    assert list(frame.index) == list(index)
    assert list(frame) == ["ghi"]


def test_advice_names_the_column_of_the_site(follow):
    rows = "".join(f"2021-01-01 0{h}:30,{n},{h + n}.5\n" for h in range(4) for n in (7, 8))
    assert follow("time,turbine,kW\n" + rows).to_dict("list") == {
        "7": [7.5, 8.5, 9.5, 10.5],
        "8": [8.5, 9.5, 10.5, 11.5],
    }


def test_advice_names_the_other_table(follow):
    text = "time,a\n2021-01-01 00:00,1\n2021-01-01 01:00,2\n2021-01-01 02:00,3\n\n"
    assert follow(text + "date,b\n2021-01-01,4\n2021-01-02,5\n").to_dict("list") == {"b": [4, 5]}
