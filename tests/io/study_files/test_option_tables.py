"""The tables [[option]]."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from reference import feeder

import plflab

HEAD = 'version = 1\nnetwork = "feeder.json"\nseed = 4\n'
DRAWN = """
loads = { cv = 0.2 }
limits = { min_vm_pu = 0.98, max_q_mvar = 50 }
method = { samples = 300 }
change = { sets = "load.p_mw", row = 0, value = 5 }
dependence = { pearson = 0.5 }
input = { name = "pv", sets = "sgen.p_mw", bus = 3, distribution = { kind = "uniform", scale = 1 } }
"""
TIMED = """
limits = { min_vm_pu = 0.98 }
profiles = { tz = "UTC", "load.p_mw" = "loads.csv" }
[[option]]
name = "battery"
battery = { bus = 3, max_e_mwh = 20, max_p_mw = 3, soc_percent = 50 }
storage = { rule = "peak-shaving", above_mw = 10 }
[[option]]
name = "taps"
[option.tap_control]
vm_lower_pu = 1.02
vm_upper_pu = 1.04
"""


@pytest.fixture(autouse=True)
def network(desk):
    pp.to_json(feeder(), str(desk.folder / "feeder.json"))


def test_each_option_is_the_file_with_its_changes(desk):
    net = feeder()
    net.line["parallel"] = 2
    pp.to_json(net, str(desk.folder / "doubled.json"))
    options = """
    [[option]]
    name = "changed"
    change = { sets = "line.parallel", row = "all", value = 2 }
    [[option]]
    name = "other file"
    network = "doubled.json"
    [[option]]
    name = "larger"
    input = { name = "pv", sets = "sgen.p_mw", bus = 3, distribution = { kind = "uniform", scale = 4 } }
    [[option]]
    name = "undone"
    without = "change"
    """
    file = desk.load(DRAWN + options, HEAD)
    alone = {
        "as it is": file.study,
        "changed": desk.load(DRAWN, HEAD.replace("feeder", "doubled")).study,
        "larger": desk.load(DRAWN.replace("scale = 1", "scale = 4"), HEAD).study,
        "undone": desk.load(DRAWN.replace("value = 5", "value = 4"), HEAD).study,
    }
    table = file.compare_options().table
    expected = plflab.compare_options(alone, 300, 4, limits={"min_vm_pu": 0.98}).table
    assert np.allclose(table.drop("other file"), expected) and table.probability.nunique() > 2
    assert np.allclose(table.loc["other file"], table.loc["changed"])
    assert "doubled.json" in file._origin.files


def test_the_report_and_the_tables_keep_names_as_text(desk):
    name = "=<b>$x^$ cable"
    option = f'[[option]]\nname = "{name}"\nchange = {{ sets = "line.parallel", row = "all", value = 2 }}'
    assert desk.run(desk.write(DRAWN + option, HEAD))[0] == 0
    report, table = (desk.out / "report.html").read_text("utf-8"), pd.read_csv(desk.out / "options.csv")
    assert "<b>" not in report and "“=&lt;b&gt;$x^$ cable” lowers the risk most" in report
    assert table.option.tolist() == ["as it is", f"'{name}"]
    assert table.probability[0] == pd.read_csv(desk.out / "system.csv").probability[0]
    # A file without options removes these tables, and leaves the user's own of such a name alone.
    (desk.out / "options.csv").write_text("mine")
    assert desk.run(desk.write(DRAWN + option, HEAD))[0] == 2
    assert desk.run(desk.write(DRAWN, HEAD))[0] == 0
    assert {name: each for name, each in desk.contents().items() if "option" in name} == {
        "options.csv": b"mine"
    }


def test_options_of_a_time_series(desk):
    times = pd.date_range("2025-01-06", periods=336, freq="h", name="time")
    pd.DataFrame({0: 4.0, 1: 4.0 + 4 * (times.hour > 19)}, times).to_csv(desk.folder / "loads.csv")
    file = desk.load(TIMED, HEAD)
    own, found = file.run(desk.out, progress=False), file.compare_options()
    table = pd.read_csv(desk.out / "options.csv", index_col="option")
    assert np.allclose(table, found.table) and "hours a year." in (desk.out / "report.html").read_text(
        "utf-8"
    )
    assert table.hours_per_year["as it is"] == pytest.approx(
        own.durations(**file.limits).hours_per_year.iloc[0]
    )
    alone = desk.load(
        TIMED.partition("[[option]]")[0] + "tap_control = { vm_lower_pu = 1.02, vm_upper_pu = 1.04 }", HEAD
    )
    assert table.losses_mwh_per_year["taps"] == pytest.approx(alone.run().energy().mwh_per_year["losses"])
    alone = desk.load(TIMED.partition("[[option]]")[0] + "\n".join(TIMED.splitlines()[5:7]), HEAD)
    assert table.losses_mwh_per_year["battery"] == pytest.approx(alone.run().energy().mwh_per_year["losses"])
    assert table.losses_mwh_per_year.nunique() == 3


def test_all_mistakes_are_listed_once_under_their_keys(desk):
    options = """
    [[option]]
    name = "a"
    change = [{ sets = "line.parallel", row = 0, value = 2 }, { sets = "line.paralel", row = 0, value = 2 }]
    voltage_contol = { kind = "drop" }
    limits = { max_vm_pu = 1.1 }
    [[option]]
    name = "a"
    without = "dependance"
    battery = { bus = 3, max_e_mwh = 1, max_p_mw = 1 }
    [[option]]
    network = "none.json"
    [[option]]
    name = "idle"
    """
    found = desk.mistakes(DRAWN.replace("cv =", "cw =") + options, HEAD)
    assert set(found) == {
        "loads.cw",
        *(
            f"option[1].{key}"
            for key in ("change[2].sets", "voltage_contol", "voltage_contol.kind", "limits")
        ),
        *(f"option[2].{key}" for key in ("name", "without", "battery")),
        *("option[3].name", "option[3].network", "option[4]"),
    }
    assert "did you mean 'dependence'" in found["option[2].without"]


def test_an_option_that_does_not_fit_the_file_is_blamed(desk):
    small = feeder()
    small.bus, small.line, small.load = small.bus[:3], small.line[:1], small.load[:1]
    pp.to_json(small, str(desk.folder / "small.json"))
    options = """
    [[option]]
    name = "small"
    network = "small.json"
    [[option]]
    name = "collapse"
    change = { sets = "line.length_km", row = 0, value = 900 }
    """
    found = desk.mistakes(DRAWN + options, HEAD)
    assert found["option[1]"].startswith("With this option, input[1].bus: There is no bus 3")
    assert "no load-flow solution" in found["option[2]"]
    with pytest.raises(plflab.PlflabError, match=r"add a table \[\[option\]\]"):
        desk.load(DRAWN, HEAD).compare_options()


@pytest.mark.filterwarnings("ignore:.*only about a year")
def test_options_share_the_paths_of_scenarios(desk):
    times = pd.date_range("2025-01-01", periods=8760, freq="h", name="time")
    values = np.random.default_rng(1).uniform(3, 7, (8760, 2)).round(2)
    pd.DataFrame(values, times, ["town", "roof"]).to_csv(desk.folder / "year.csv")
    plant = 'name = "pv"\nsets = "sgen.p_mw"\nbus = 3\n'
    plant += 'distribution = { kind = "measured", column = "roof", scale = %s }\n'
    study = """
    measurements = { file = "year.csv", tz = "UTC", unit = "MW" }
    scenarios = { paths = 4, duration = "48h" }
    limits = { min_vm_pu = 0.98 }
    [[input]]
    sets = "load.p_mw"
    row = 1
    distribution = { kind = "measured", column = "town" }
    """
    option = '[[option]]\nname = "plant"\n[[option.input]]\n' + plant % 1e-9
    with pytest.warns(plflab.PlflabWarning, match="'plant' adds a record.* scale = 0"):
        desk.load(study + option, HEAD)
    file = desk.load(f"{study}[[input]]\n{plant % 0}{option}", HEAD)
    table = file.compare_options().table
    assert table.difference["plant"] == 0 < table.hours_per_year["plant"]
    assert table.losses_mwh_per_year["plant"] == pytest.approx(table.losses_mwh_per_year["as it is"])
