"""Logs with day and month swapped in some rows, against the same logs written soundly."""

import warnings

import numpy as np
import pandas as pd
import pytest

from plflab import read_sessions

ISO = "%Y-%m-%d %H:%M"
FORMS = [ISO, "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"]


@pytest.fixture
def read(tmp_path):
    def read(log, swapped=False, form=ISO, ends=True):
        """The sessions and the warnings. ``swapped`` marks rows, or the starts and the ends apart."""
        other = form.replace("%d", "%x").replace("%m", "%d").replace("%x", "%m")
        cells = log.copy()
        for name, marks in zip(["start", "end"], np.broadcast_to(swapped, (2, len(log))), strict=True):
            cells[name] = np.where(marks, log[name].dt.strftime(other), log[name].dt.strftime(form))
        if not ends:
            cells = cells.drop(columns="end").assign(duration_h=(log.end - log.start) / pd.Timedelta("1h"))
        cells.to_csv(tmp_path / "log.csv", index=False)
        with warnings.catch_warnings(record=True, action="always") as caught:
            sessions = read_sessions(tmp_path / "log.csv", "UTC", day_first=form.startswith("%d"))
        return sessions, " ".join(str(each.message) for each in caught)

    return read


def invented(rng, size=300, days=90):
    """In order of time. The first and last rows cannot be swapped, as one neighbour would prove little."""
    minutes = np.sort(np.r_[0, rng.integers(0, days * 1440, size - 2), days * 1440])
    start = pd.Timestamp(2019, rng.integers(1, 13), 20) + pd.to_timedelta(minutes, unit="min")
    end = start + pd.to_timedelta(rng.integers(60, 900, size), unit="min")
    return pd.DataFrame({"start": start, "end": end, "kWh": 1 + np.arange(size) / 100})


def sessions_of(*stays):
    times = pd.to_datetime(np.ravel(stays))
    return pd.DataFrame({"start": times[::2], "end": times[1::2], "kWh": 1.0 + np.arange(len(stays))})


@pytest.mark.parametrize("seed", range(30))
def test_randomly_swapped_rows_come_back(seed, read):
    rng = np.random.default_rng(seed)
    log, form, ends = invented(rng), FORMS[seed % 3], seed % 5 > 0
    log = [log, log[::-1], log.sort_values("end"), pd.concat([log[::2], log[1::2]])][seed % 4]
    marks = rng.random((rng.integers(1, 3), len(log))) < rng.choice([0.1, 0.5, 1])
    if rng.random() < 0.7:  # a spreadsheet swaps only where that gives a date
        marks = marks & (np.array([log.start.dt.day, log.end.dt.day]) <= 12)
    true, silence = read(log, form=form, ends=ends)
    found, said = read(log, marks, form, ends)
    pd.testing.assert_frame_equal(found, true)
    assert not silence and "were put back" in said and "may be" not in said


@pytest.mark.parametrize("seed", range(40))
def test_a_sound_log_is_never_changed(seed, read):
    rng = np.random.default_rng(seed)
    log = invented(rng, rng.choice([3, 12, 60, 300]), rng.choice([10, 45, 400]))
    stations = log.iloc[np.argsort(rng.integers(0, 6, len(log)), kind="stable")]
    log = [log, log[::-1], log.sample(frac=1, random_state=seed), stations][seed % 4]
    found, _ = read(log, ends=seed % 5 > 0)
    assert found.start.dt.tz_localize(None).tolist() == sorted(log.start)
    assert "repaired" not in found.attrs


@pytest.mark.parametrize("order", ["none", "as written"])
def test_without_an_order_the_nights_are_kept_and_the_rest_is_named(order, read):
    log = invented(np.random.default_rng(0)).sample(frac=1, random_state=0)
    if order == "as written":
        written = log.start.dt.strftime("%Y-%d-%m").where(log.start.dt.day <= 12, log.start.astype(str))
        log = log.loc[written.sort_values().index]
    found, said = read(log, np.array([log.start.dt.day, log.end.dt.day]) <= 12)
    found, true = (each.set_index("energy_kwh").sort_index() for each in (found, read(log)[0]))
    assert found.duration_h.equals(true.duration_h)
    wrong = log.kWh.round(2).isin(found.index[found.start != true.start].to_numpy().round(2))
    assert set(np.flatnonzero(wrong) + 2) == set(found.attrs["unsettled"])
    assert "weekdays or of a season is biased" in said


def test_one_end_before_its_start_is_enough(read):
    log = sessions_of(("2019-04-30 21:00", "2019-05-01 07:00"), ("2019-04-29 10:00", "2019-04-29 11:00"))
    found, said = read(log, [[False, False], [True, False]])
    assert (found.duration_h.tolist(), found.attrs["repaired"]) == ([1, 10], (2,))
    assert "swapped in 1 row(s) (line 2)" in said


def test_one_stay_of_a_month_may_be_true(read):
    log = sessions_of(("2019-04-01 21:00", "2019-05-01 07:00"), ("2019-04-29 10:00", "2019-04-29 11:00"))
    found, said = read(log)
    assert len(found) == 1 and "may be swapped in 1 row(s)" in said and "too little demand at night" in said


def test_without_ends_or_an_order_stray_dates_are_named(read):
    log = invented(np.random.default_rng(0), days=40).sample(frac=1, random_state=0)
    found, said = read(log, (log.start.dt.day <= 12).to_numpy(), ends=False)
    assert len(found) == len(log) and "does not settle it" in said
