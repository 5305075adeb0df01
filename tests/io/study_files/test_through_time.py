"""Study files with profiles, batteries and scenarios, against the same runs built in Python."""

import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from distributed import Client

import plflab
from plflab._core.installation import shipped
from plflab.analysis.timeseries import run as series_run
from plflab.io.report import outputs

pytestmark = pytest.mark.filterwarnings("ignore::plflab.PlflabWarning")

HEAD = 'version = 1\nnetwork = "grid.json"\n'
TIMES = pd.date_range(
    "2025-03-29", periods=72, freq="h", tz="Europe/Berlin", name="time"
)  # the clock changes
HOURS = TIMES.hour.to_numpy()
LOADS = pd.DataFrame({"Mühle": 20.0 + 40 * np.isin(HOURS, [18, 19]), "Farm": 10.0 + HOURS}, TIMES)  # kW
SUN = pd.DataFrame({"Roof": (60 * np.sin((HOURS - 6) * np.pi / 12)).clip(0).round(1)}, TIMES)
PROFILES = '[profiles]\ntz = "Europe/Berlin"\nunit = "kW"\n'
BOTH = PROFILES + '"load.p_mw" = "loads.csv"\n"sgen.p_mw" = "sun.csv"\n'
IN_MW = {"load.p_mw": LOADS / 1000, "sgen.p_mw": SUN / 1000}


def save(desk, name, frame):
    frame.tz_localize(None).to_csv(desk.folder / name)


@pytest.fixture
def net(desk):
    net = pp.from_json(str(shipped("data") / "examples" / "feeder.json"))
    net.load.loc[[7, 18], "name"] = ["Farm", "Mühle"]  # not in the order of the file's columns
    pp.create_sgen(net, net.load.bus[7], 0.01, name="Roof")
    tap = {"side": "hv", "neutral": 0, "pos": 0, "min": -4, "max": 4, "step_percent": 1.0}
    net.trafo = net.trafo.assign(
        **{f"tap_{key}": each for key, each in tap.items()}, tap_changer_type="Ratio"
    )
    pp.to_json(net, str(desk.folder / "grid.json"))
    save(desk, "loads.csv", LOADS)
    save(desk, "sun.csv", SUN)
    return net


@pytest.fixture
def no_page(monkeypatch):
    monkeypatch.setattr(outputs, "page", lambda *_: "")


def assert_same(found, expected, variable="res_bus.vm_pu"):
    found, expected = found.values(variable), expected.values(variable)
    assert found.index.tolist() == expected.index.tolist()
    assert expected.std().max() > 1e-4
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        BOTH,
        PROFILES + 'load.p_mw = "loads.csv"\nsgen.p_mw = { file = "sun.csv", column = "Roof" }',
        PROFILES + '"load.p_mw" = "all.csv"\n"sgen.p_mw" = "all.csv"',
        PROFILES + 'file = "all.csv"\nload.p_mw.columns = ["Farm", "Mühle"]\nsgen.p_mw.columns = "Roof"',
        PROFILES + '"load.p_mw" = "labels.csv"\n"sgen.p_mw" = "sun.csv"',
        PROFILES + '"load.p_mw" = { file = "labels.csv", match = "label" }\n"sgen.p_mw" = "sun.csv"',
        PROFILES + '"load.p_mw" = { file = "loads.csv", match = "name" }\n"sgen.p_mw" = "sun.csv"',
        PROFILES
        + 'resample = "1h"\n"load.p_mw" = { file = "fine.csv", unit = "kWh" }\n"sgen.p_mw" = "sun.csv"',
        '[profiles."load.p_mw"]\nfile = "loads.csv"\ntz = "Europe/Berlin"\nscale = 0.001\n'
        '[measurements]\nfile = "sun.csv"\ntz = "Europe/Berlin"\nunit = "kW"\n'
        '[[input]]\nsets = "sgen.p_mw"\nrow = "Roof"\ndistribution = { kind = "measured", column = "Roof" }',
    ],
)
def test_each_spelling_gives_the_run_built_in_python(desk, net, text):
    save(desk, "all.csv", SUN.join(LOADS))
    save(desk, "labels.csv", LOADS.set_axis([18, 7], axis=1))
    fine = LOADS.reindex(pd.date_range(TIMES[0], periods=144, freq="30min", name="time")).ffill()
    save(desk, "fine.csv", fine.add(np.tile([1, -1], 72), axis=0) / 2)
    assert_same(desk.load(text, HEAD).run(), plflab.run_timeseries(net, IN_MW))


def test_reactive_power_follows_or_has_its_own_columns(desk, net):
    expected = plflab.run_timeseries(net, {"load.p_mw": LOADS / 1000, "load.q_mvar": LOADS / 3000})
    save(desk, "pq.csv", LOADS.add_suffix(" (P)").join(LOADS.add_suffix(" (Q)") / 3))
    for text in (
        '"load.p_mw" = { file = "loads.csv", power_factor = "constant" }',
        'file = "pq.csv"\nload.p_mw.pattern = "* (P)"\nload.q_mvar.pattern = "* (Q)"',
    ):
        assert_same(desk.load(PROFILES + text, HEAD).run(), expected)


def test_single_series_constants_and_wind_in_a_period(desk, net):
    save(desk, "air.csv", LOADS[["Farm"]])
    text = """
    start = 2025-03-30
    end = "2025-03-31 06:00"
    "load.scaling" = { file = "loads.csv", column = "Farm", peak = 2 }
    ambient_c = "air.csv"
    [thermal]
    [measurements]
    file = "air.csv"
    tz = "Europe/Berlin"
    [[input]]
    sets = "load.p_mw"
    bus = 3
    distribution = 0.004
    [[input]]
    sets = "sgen.p_mw"
    row = 0
    distribution.kind = "wind"
    distribution.rated_mw = 0.03
    distribution.speed = { kind = "measured", column = "Farm", scale = 0.4 }
    """
    found, farm = desk.load(PROFILES + text, HEAD).run(), LOADS.Farm["2025-03-30":"2025-03-31 05:00"]
    scaling = pd.DataFrame(dict.fromkeys(net.load.index, 2 * farm / 33))
    pp.create_load(net, 3, 0.004)
    wind = pd.Series(plflab.TurbineCurve(0.03)(0.4 * farm), farm.index)
    profiles = {"load.scaling": scaling, "ambient_c": farm, "sgen.p_mw": wind}
    expected = plflab.run_timeseries(net, profiles, thermal=plflab.Thermal())
    assert found.samples == 29
    assert_same(found, expected)
    assert_same(found, expected, "res_line.temperature_degree_celsius")


def test_taps_and_a_battery(desk, net, no_page):
    text = """
    [tap_control]
    vm_lower_pu = 1.008
    vm_upper_pu = 1.019
    [[battery]]
    bus = "Mill Lane 8"
    max_e_mwh = 0.05
    max_p_mw = 0.02
    soc_percent = 50
    [storage]
    rule = "peak-shaving"
    above_mw = 0.1
    buses = "all"
    charge_efficiency = 0.9
    """
    desk.load(BOTH + text, HEAD).run(desk.out)
    pp.control.DiscreteTapControl(net, 0, 1.008, 1.019)
    pp.create_storage(net, 9, 0, 0.05, max_p_mw=0.02, soc_percent=50)
    rule = plflab.Storage("peak-shaving", above_mw=0.1, charge_efficiency=0.9)
    expected = plflab.run_timeseries(net, IN_MW, run_control=True, storage=rule)
    saved = plflab.load_result(desk.out / "result.zip")
    for variable in ("res_bus.vm_pu", "trafo.tap_pos", "res_storage.soc_percent"):
        assert_same(saved, expected, variable)
    assert "res_line.p_from_mw" not in saved.variables
    moves = np.abs(np.diff(expected.values("trafo.tap_pos")[0], prepend=0)).sum()
    assert pd.read_csv(desk.out / "time_operations.csv").operations.tolist() == [moves]


def test_the_example_is_the_simbench_year_and_gives_way_to_a_rule(desk):
    text = (shipped("data") / "examples" / "year.toml").read_text("utf-8")
    text = text.replace("[profiles]", "[profiles]\nstart = 2016-06-21\nend = 2016-06-22")
    found = desk.load(text + "[[battery]]\nrow = 0\nmax_p_mw = 0.2\n[storage]", "").run()
    net, year = plflab.cases.simbench()
    day = {name: frame.loc["2016-06-21"] for name, frame in year.items()}
    day["storage.p_mw"] = day["storage.p_mw"].drop(columns=0)
    net.storage.loc[0, "max_p_mw"] = 0.2
    for row in net.trafo.index:
        pp.control.DiscreteTapControl(net, row, 1.0, 1.02)
    assert_same(found, plflab.run_timeseries(net, day, run_control=True, storage=plflab.Storage(rows=[0])))


@pytest.mark.filterwarnings("error::plflab.PlflabWarning")
def test_a_rare_outage_gives_no_false_warning(desk, net):
    save(desk, "on.csv", pd.DataFrame({"Farm Track 5": (HOURS != 3).astype(int)}, TIMES))
    found = desk.load(PROFILES + 'line.in_service = "on.csv"', HEAD).run()
    assert found.energy().mwh["unserved"] == pytest.approx(3 * 0.003)


def test_a_time_series_hands_out_no_study(desk, net):
    file = desk.load(BOTH, HEAD)
    assert repr(file) == "<StudyFile mine.toml: time series on 3 inputs>"
    for use in (lambda: file.study, file.contingencies):
        with pytest.raises(plflab.PlflabError, match="no Study to draw"):
            use()


def test_all_mistakes_are_listed_with_their_keys(desk, net):
    save(desk, "typo.csv", LOADS.rename(columns={"Farm": "Fram"}).assign(Barn=1.5))
    text = """
    "load.p_mw" = "typo.csv"
    "sgen.pmw" = "sun.csv"
    "load.scaling" = "sun.csv"
    "load.q_mvar" = "none.csv"
    scale = 0.001
    simbench = true
    [method]
    [loads]
    [contingencies]
    [[dependence]]
    [storage]
    [tap_control]
    vm_lower_pu = 1.02
    vm_upper_pu = 1.0
    [[input]]
    sets = "ext_grid.vm_pu"
    row = 0
    distribution = { kind = "norm", loc = 1, scale = 0.01 }
    """
    found = desk.mistakes(PROFILES + text, HEAD)
    expected = {
        'profiles."load.p_mw"': "'Fram', 'Barn'; for 'Fram', did you mean 'Farm'?",
        'profiles."sgen.pmw"': "did you mean 'sgen.p_mw'?",
        'profiles."load.scaling"': "No column of sun.csv",
        'profiles."load.q_mvar".file': "Cannot read",
        "profiles.scale": "belongs to one profile",
        "profiles.simbench": "no SimBench code",
        "method": "no method",
        "loads": "load.scaling",
        "contingencies": "line.in_service",
        "dependence": "from its records",
        "storage": "[[battery]]",
        "tap_control[1].vm_upper_pu": "not above",
        "input[1].distribution.kind": '"measured"',
    }
    assert found.keys() == expected.keys()
    assert [found[key] for key, part in expected.items() if part not in found[key]] == []


BATTERY = "[[battery]]\nbus = 3\nmax_e_mwh = 1\nmax_p_mw = 1\n"
BAND = "[[tap_control]]\nvm_lower_pu = 1\nvm_upper_pu = 1.02\n"
MEASURED = """[[input]]
sets = "sgen.p_mw"
row = 0
distribution = { kind = "measured", column = "Roof", peak = 1 }
[measurements]
file = "sun.csv"
tz = "Europe/Berlin"
"""


@pytest.mark.parametrize(
    ("text", "key", "part"),
    [
        ("[profiles]", "profiles", "Nothing changes"),
        (BOTH + '"load.q_mvar" = "loads.csv"', 'profiles."load.q_mvar"', "columns or pattern"),
        (PROFILES + '"load.scaling" = "sun.csv"', 'profiles."load.scaling"', 'column = "Roof"'),
        (BOTH.replace("sun.csv", "short.csv"), 'profiles."sgen.p_mw"', "in 2 steps"),
        (PROFILES + '"sgen.p_mw" = "sun.csv"\nstart = 2026-01-01', 'profiles."sgen.p_mw"', "another period"),
        (PROFILES + '"sgen.p_mw" = "sun.csv"\nresample = "15min"', 'profiles."sgen.p_mw"', "60 min"),
        (PROFILES + '"sgen.in_service" = "sun.csv"', 'profiles."sgen.in_service"', "0 and 1"),
        ('[profiles]\n"sgen.p_mw" = { file = "kw.csv", tz = "UTC" }', 'profiles."sgen.p_mw".unit', "in kW"),
        (PROFILES + '"load.p_mw" = "text.csv"', 'profiles."load.p_mw"', "no values for 'Farm'"),
        (PROFILES + 'lod.p_mw = "loads.csv"', 'profiles."lod.p_mw"', "'load.p_mw'"),
        (BOTH + 'end = "01.02.2025"', "profiles.end", "2025-06-01"),
        (BOTH + 'step = "soon"', "profiles.step", "15min"),
        (BOTH + MEASURED, 'profiles."sgen.p_mw"', "input[1]"),
        ("[profiles]\n" + MEASURED + "hours = 12", "measurements.hours", "every hour"),
        (BOTH + BATTERY, "storage", "No rule"),
        ("[loads]\ncv = 0.1\n[storage]", "storage", "steps in time"),
        (BOTH + BAND * 2, "tap_control[2].rows", "already"),
        ("run_control = false\n" + BOTH + BAND, "run_control", "leave this key out"),
        (BOTH + '[scenarios]\nduration = "1 month"', "scenarios.duration", "31D"),
        (BOTH + "[scenarios]\nend = 2020-01-01", "scenarios.end", "not after"),
        (BOTH + '[scenarios]\nduration = "2D"', "scenarios", "year"),
    ],
)
def test_one_mistake(desk, net, text, key, part):
    save(desk, "text.csv", LOADS.assign(Farm="offline"))
    save(desk, "short.csv", SUN[:-2])
    (desk.folder / "kw.csv").write_text("time,Roof\n,kW\n2025-01-01 00:00,1.5\n2025-01-01 01:00,2.5\n")
    found = desk.mistakes(text, HEAD)
    assert list(found) == [key]
    assert part in found[key]


SCENARIOS = """seed = 3
[measurements]
file = "years.parquet"
tz = "America/Denver"
[[input]]
sets = "sgen.p_mw"
row = 0
distribution = { kind = "measured", column = "golden", unit = "kW", scale = 2 }
[[input]]
sets = "sgen.p_mw"
bus = 5
distribution = { kind = "measured", column = "golden", unit = "kW" }
[scenarios]
paths = 6
"""


@pytest.fixture
def years(desk):
    frame = plflab.datasets.load("pv").frame[["golden"]].astype(float)
    frame = 20 * frame / frame.max()
    frame.to_parquet(desk.folder / "years.parquet")
    return frame


@pytest.mark.parametrize("period", ['duration = "2D"', "start = 2030-06-01\nend = 2030-06-03"])
def test_scenarios_draw_each_column_once(desk, net, years, period):
    found = desk.load(SCENARIOS + period, HEAD).run()
    times = "2D" if "2D" in period else pd.date_range("2030-06-01", periods=48, freq="h")
    mw = plflab.fit_paths(years).simulate(times, 6, seed=3).golden / 1000
    pp.create_sgen(net, 5, 0)
    assert_same(found, plflab.run_timeseries(net, {"sgen.p_mw": pd.DataFrame({0: 2 * mw, 1: mw})}))


def test_paths_resume_and_run_on_a_cluster(desk, net, years, no_page, monkeypatch):
    path = desk.write(SCENARIOS + 'duration = "2D"\nstream = true\n[limits]\nmax_vm_pu = 1.04', HEAD)
    monkeypatch.setattr(series_run, "_TASK", 1)  # one path a task
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        whole = plflab.load_study(path).run(client=client).durations(max_vm_pu=1.04)
    solve, calls = series_run.solve_paths, []

    def interrupted(*arguments):
        calls.append(0)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(series_run, "solve_paths", interrupted)
    assert desk.run(path, "--threads", "1")[0] == 130
    status, printed = desk.run(path, "--threads", "1")
    assert (status, "Resuming after 96 steps" in printed, len(calls)) == (0, True, 7)
    assert whole.hours["over-voltage"] > 0
    found = pd.read_csv(desk.out / "time_durations.csv", index_col="event")
    np.testing.assert_allclose(found, whole)
    assert not list(desk.out.glob("unfinished*"))


def words(path):
    page = re.sub(r'src="data:[^"]*"|<pre>.*?</pre>', "", path.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(re.sub("<[^>]*>", " ", page.partition("<body>")[2]).split())


def test_the_report_counts_the_hours_and_lists_failed_steps_by_time(desk, net):
    loads = LOADS.copy()
    loads.loc["2025-03-31 03:00", "Farm"] = np.nan
    net.load.loc[7, "name"] = net.bus.loc[20, "name"] = "<b>Farm"
    pp.to_json(net, str(desk.folder / "grid.json"))
    save(desk, "loads.csv", loads.rename(columns={"Farm": "<b>Farm"}))
    status, printed = desk.run(
        desk.write(BOTH + "[limits]\nmin_vm_pu = 0.92\nmax_vm_pu = 1.2\nmax_loading_percent = 200", HEAD)
    )
    assert (status, "Hours a year" in printed) == (0, True)
    said = words(desk.out / "report.html")
    # Each of the three evenings has two such hours, and 71 steps are solved.
    assert said.startswith(
        f"mine At least one network limit is broken for {8760 * 6 / 71:.0f} hours a year (95 %"
    )
    assert f"between {8760 * 6 / 72:.0f} and {8760 * 7 / 72:.0f} hours a year" in said
    assert "2025-03-30 18:00 CEST 2025-03-30 20:00 CEST 2" in said
    assert "2025-03-31 03:00:00" in said.partition("1 of 72 steps (")[2]
    assert "EN 50160 judges 10-minute means" in said
    assert "sample" not in said.lower()
    assert "&lt;b&gt;Farm" in said
    assert "<b>" not in (desk.out / "report.html").read_text("utf-8")
    by_hour = pd.read_csv(desk.out / "time_by_hour.csv", index_col="hour").probability
    assert by_hour[by_hour > 0].to_dict() == {18: 1, 19: 1}
    assert pd.read_csv(desk.out / "failed.csv").time.tolist() == ["2025-03-31 03:00:00+02:00"]


@pytest.mark.parametrize(("stream", "three_phase"), [(False, True), (True, False)])
def test_the_report_of_loaded_paths(desk, net, stream, three_phase):
    scaling = np.ones((4, 6, 1))
    scaling[0, 2:5], scaling[1, 0] = 4, 1000  # one path of four has a spell, and one a failed step
    study = plflab.Study(
        net, [plflab.Input("load.scaling", list(net.load.index), 1)], three_phase=three_phase
    )
    study.run_timeseries(scaling, index=TIMES[:6], stream=stream).save(desk.folder / "paths.zip")
    loaded, report = plflab.load_result(desk.folder / "paths.zip"), desk.folder / "report.html"
    plflab.write_report(loaded, report)
    said = words(report)
    assert f"broken for {8760 * 3 / 23:,.0f} hours a year" in said
    assert "at least one spell in the period is 25 %" in said
    assert "Path Time" in said
    assert ("fan charts" in said, "keeps no values" in said) == (not stream, stream)
    if stream:
        plflab.write_report(loaded, report, limits={"min_vm_pu": 0.97})
        assert "run it again with these arguments" in words(report)
