"""The tables [hosting_capacity] and [random_deployments], against the same calls in Python."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from reference import feeder
from scipy import stats

import plflab
from plflab.io.report import deployments, hosting

pytestmark = pytest.mark.filterwarnings("ignore::plflab.PlflabWarning")

HEAD = 'version = 1\nnetwork = "feeder.json"\nseed = 4\nlimits = { max_vm_pu = 1.05, max_q_mvar = 50 }\n'
LIMITS, FAR = {"max_vm_pu": 1.05}, "=<b>Far & $away$"
DRAWN = """
loads = { cv = 0.2 }
method = { samples = 50 }
input = { name = "pv", sets = "sgen.p_mw", bus = 2, distribution = { kind = "uniform", scale = 2 } }
"""
METER = 'measurements = { file = "year.csv", tz = "UTC", unit = "kW" }\n'
TIMED = (
    METER
    + """
input = { name = "town", sets = "load.p_mw", row = 0, distribution = { kind = "measured", column = "Town" } }
"""
)
ROOF = 'profile = { kind = "measured", column = "Roof", peak = 1 }\n'
TIMES = pd.date_range("2025-01-01", periods=8760, freq="h", tz="UTC", name="time")
NOISE = np.random.default_rng(1).uniform(0.5, 1, (2, 8760))
YEAR = pd.DataFrame(
    {
        "Town": 4000 * NOISE[0],
        "Roof": 8 * NOISE[1] * np.sin((TIMES.hour - 6) / 12 * np.pi).to_numpy().clip(0),
    },
    TIMES,
).round(2)
SUN = YEAR.Roof / YEAR.Roof.max()


def named():
    net = feeder()
    net.bus["name"] = ["Grid", "Station", "Near", FAR]
    return net


@pytest.fixture(autouse=True)
def files(desk):
    pp.to_json(named(), str(desk.folder / "feeder.json"))
    YEAR.tz_localize(None).to_csv(desk.folder / "year.csv")


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert (found.table.capacity_mw > 0).any()


@pytest.mark.parametrize(
    ("keys", "arguments"),
    [
        ("", {}),
        (
            f'buses = [2, "{FAR}"]\nrisk = 0.2\nprofile = "pv"',
            {"buses": [2, 3], "risk": 0.2, "profile": "pv"},
        ),
        (
            'profile = { kind = "uniform", scale = 1 }\nfollows = "pv"\ncorrelation = 0.7\nmax_mw = 30',
            {"profile": stats.uniform(), "follows": "pv", "correlation": 0.7, "max_mw": 30},
        ),
        (ROOF, {"profile": SUN.to_numpy()}),
        (
            'kind = "load"\npower_factor = 0.9\nprofile = 1',
            {"kind": "load", "power_factor": 0.9, "profile": 1},
        ),
        (
            'buses = 3\ncontrol = { kind = "droop" }\nmva_per_mw = 1.3',
            {"buses": 3, "control": plflab.DroopControl(), "mva_per_mw": 1.3},
        ),
        (
            "outages = { load = 0 }\ngroups.both = { load = [0, 1] }",
            {"outages": [("load", 0), {"both": [("load", 0), ("load", 1)]}]},
        ),
    ],
)
def test_the_keys_are_the_arguments(desk, keys, arguments):
    file = desk.load(f"{DRAWN}{METER}[hosting_capacity]\nsamples = 100\n{keys}", HEAD)
    expected = plflab.hosting_capacity(file.study, limits=LIMITS, samples=100, seed=4, **arguments)
    assert_same(file.hosting_capacity(), expected)


def test_a_time_series_has_the_files_period_and_battery(desk):
    text = f"""{TIMED}
    profiles = {{ start = 2025-06-01, end = 2025-06-04 }}
    battery = {{ bus = 3, max_e_mwh = 20, max_p_mw = 3, soc_percent = 0 }}
    storage = {{ buses = 3 }}
    [hosting_capacity]
    buses = 3
    hours_per_year = 300
    {ROOF}"""
    assert desk.run(desk.write(text, HEAD))[0] == 0
    assert "At a risk of 300 hours a year, the largest" in (desk.out / "report.html").read_text("utf-8")
    net, days = named(), slice("2025-06-01", "2025-06-03")
    pp.create_storage(net, 3, 0, 20, max_p_mw=3, soc_percent=0)
    expected = plflab.hosting_capacity(
        net,
        3,
        profile=SUN[days],
        limits=LIMITS,
        timeseries={"load.p_mw": pd.DataFrame({0: YEAR.Town[days] / 1000})},
        hours_per_year=300,
        storage=plflab.Storage(buses=[3]),
    )
    assert_same(desk.load(text, HEAD).hosting_capacity(), expected)


def test_a_plant_of_the_found_size_meets_the_target_on_the_files_paths(desk):
    paths = 'scenarios = { paths = 5, duration = "48h" }\n'
    text = f"{TIMED}{paths}[hosting_capacity]\nbuses = 3\n{ROOF}"
    text += '[[option]]\nname = "more"\nchange = { sets = "line.parallel", row = 1, value = 2 }'
    file = desk.load(text, HEAD)
    row, drawn = file.hosting_capacity().table.loc[3], file._settings.time.scenarios
    assert file._settings.alternatives["more"][1].scenarios is drawn
    values = drawn.model.simulate(drawn.times, 5, seed=4)
    assert np.allclose(file.run().inputs["town"], values.Town / 1000)
    net, risks = feeder(), []
    pp.create_sgen(net, 3, 0)
    for size in row.capacity_mw * np.array([1, 1.001]):
        plant = size * values.Roof / YEAR.Roof.max()
        given = {"load.p_mw": pd.DataFrame({0: values.Town / 1000}), "sgen.p_mw": plant}
        risks.append(plflab.run_timeseries(net, given).risk(**LIMITS).system.probability["any network limit"])
    assert risks[0] <= 0.05 + 1e-12 < risks[1]


def test_the_report_and_the_folder(desk):
    text = f"""{DRAWN}
    hosting_capacity = {{ samples = 200 }}
    random_deployments = {{ plant_mw = {{ kind = "uniform", scale = 2 }}, deployments = 60, buses = [2, 3] }}
    """
    assert desk.run(desk.write(text, HEAD))[0] == 0
    file, page = desk.load(text, HEAD), (desk.out / "report.html").read_text("utf-8")
    found = file.hosting_capacity().table
    written = pd.read_csv(desk.out / "hosting_capacity.csv", index_col="bus")
    assert np.allclose(written.capacity_mw, found.capacity_mw, equal_nan=True)
    assert written.name[3] == f"bus {FAR}" and "<b>" not in page
    assert f"from {found.capacity_mw[3]:.4g} MW at bus =&lt;b&gt;Far &amp; $away$ to" in page
    for words in ("slack bus", "What stops a larger size", "independent of the inputs", "95 % of 60 deploy"):
        assert words in page
    expected = plflab.random_deployments(file.study, stats.uniform(0, 2), [2, 3], LIMITS, 60, 4)
    pd.testing.assert_frame_equal(file.random_deployments(), expected)
    assert np.allclose(pd.read_csv(desk.out / "random_deployments.csv").capacity_mw, expected.capacity_mw)

    desk.run(desk.write(DRAWN, HEAD))
    assert not [name for name in desk.contents() if "hosting" in name or "deploy" in name]
    (desk.out / "hosting_capacity.csv").write_text("mine")
    assert desk.run(desk.write(DRAWN, HEAD))[0] == 0 and desk.contents()["hosting_capacity.csv"] == b"mine"
    with pytest.raises(plflab.PlflabError, match=r"add a table \[hosting_capacity\]"):
        desk.load(DRAWN, HEAD).hosting_capacity()


@pytest.mark.parametrize(
    ("keys", "limit", "said"),
    [
        ("buses = 0", 1.05, "no hosting capacity was found"),
        ("max_mw = 0.5", 1.05, "At 3 of 4 buses, even 0.5 MW fits."),
        ("", 1.0, "no new plant fits. The network is over that target without a new plant."),
    ],
)
def test_the_headline_of_an_answer_without_a_size(desk, keys, limit, said):
    text = f"{DRAWN}[hosting_capacity]\nsamples = 100\n{keys}"
    found = desk.load(text, HEAD.replace("1.05", str(limit))).hosting_capacity()
    assert (
        said in hosting.headline(found) and "nan" not in "".join(hosting.section(found, "")).split("<img")[0]
    )


def test_deployments_without_an_end_count_as_the_largest():
    found = pd.DataFrame({"capacity_mw": np.r_[np.arange(1.0, 41), np.full(60, np.nan)]})
    assert deployments.headline(found).endswith("at least 6 MW in 95 % of 100 deployments.")
    assert deployments.headline(0 * found).endswith("in 40 % of 100 deployments.")


def test_all_mistakes_are_listed_with_their_keys(desk):
    text = f"""{DRAWN}{METER}
    [hosting_capacity]
    buses = ["Naer"]
    risk = 5
    hours_per_year = 10
    profile = {{ kind = "measured", column = "Roof" }}
    follows = "PV"
    phase = "a"
    control = true
    outages = {{ line = 7 }}
    sample = 10
    [random_deployments]
    plant_mw = 0
    buses = 0
    profile = "load.p_mw[0]"
    mva_per_mw = 2
    [[option]]
    name = "other"
    hosting_capacity = {{}}
    """
    expected = {
        "hosting_capacity.buses": "'Near'",
        "hosting_capacity.risk": "0.05",
        "hosting_capacity.hours_per_year": "[profiles]",
        "hosting_capacity.profile": "peak = 1",
        "hosting_capacity.follows": "'pv'",
        "hosting_capacity.phase": "three_phase = true",
        "hosting_capacity.control": '{ kind = "droop" }',
        "hosting_capacity.outages.line": "no line 7",
        "hosting_capacity.sample": "'samples'",
        "random_deployments.plant_mw": "not above 0",
        "random_deployments.buses": "slack",
        "random_deployments.profile": "no highest value",
        "random_deployments.mva_per_mw": "voltage control",
        "option[1].hosting_capacity": "outside [[option]]",
    }
    found = desk.mistakes(text, HEAD)
    assert found.keys() == expected.keys()
    assert not [key for key, words in expected.items() if words not in found[key]]


def test_the_mistakes_of_a_time_series(desk):
    night = "profiles = { end = 2025-01-01T04:00:00 }\nrandom_deployments = { plant_mw = 1 }\n"
    keys = 'risk = 0.1\nhours_per_year = 9\nsamples = 5\nfollows = "town"\noutages = { line = 0 }\n'
    found = desk.mistakes(f"{TIMED}{night}[hosting_capacity]\n{keys}{ROOF}", HEAD)
    own = {f"hosting_capacity{key}" for key in ("", ".samples", ".follows", ".outages", ".profile")}
    assert found.keys() == {"random_deployments", *own}
    assert (
        "each step"
        in desk.mistakes(f"{TIMED}[profiles]\n[hosting_capacity]", HEAD)["hosting_capacity.profile"]
    )


def test_a_profile_that_was_measured_with_an_input_is_not_drawn_apart_silently(desk):
    with pytest.warns(plflab.PlflabWarning, match="drawn apart from 'town'"):
        desk.load(f"{TIMED}[hosting_capacity]\n{ROOF}", HEAD)
