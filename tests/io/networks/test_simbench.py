"""The shipped SimBench grid against its known year and the simbench package, and the other grids."""

import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import plflab
from plflab import PlflabError, cases, load_network
from plflab.io.networks import simbench_grids

RURAL = "1-MV-rural--2-sw"


@pytest.fixture(scope="module")
def year():
    return cases.simbench()


@pytest.fixture
def simbench():
    return pytest.importorskip("simbench")


@pytest.fixture
def without_the_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    simbench_grids._grid.cache_clear()


def assert_as_runpp(net, profiles, steps):
    batch = plflab.solve_batch(net, {name: frame.iloc[steps] for name, frame in profiles.items()})
    for voltages, step in zip(batch["res_bus.vm_pu"], steps, strict=True):
        for name, frame in profiles.items():
            table, column = name.split(".")
            net[table][column] = frame.iloc[step]
        pp.runpp(net, numba=False)
        np.testing.assert_allclose(voltages, net.res_bus.vm_pu, rtol=0, atol=1e-7)


def test_the_year_with_fixed_taps(year):
    net, profiles = year
    voltages = plflab.solve_batch(net, profiles)["res_bus.vm_pu"]
    assert (voltages.min(), voltages.max()) == pytest.approx((1.000997, 1.079662), abs=5e-7)
    assert (voltages > net.bus.max_vm_pu.to_numpy()).any(axis=1).sum() / 4 == 2313.5


def test_some_steps_are_those_of_runpp(year):
    assert_as_runpp(load_network(RURAL), year[1], [0, 16_560, 35_135])


def test_a_tap_moves_the_voltage():
    net = load_network(RURAL)
    voltages = plflab.solve_batch(net, {"trafo.tap_pos": [[0, 0], [1, 1]]})["res_bus.vm_pu"]
    neutral, raised = voltages[:, net.trafo.lv_bus[0]]
    assert raised / neutral == pytest.approx(1 / 1.015, abs=1e-3)


def test_the_network_is_bare_and_each_call_gives_new_copies():
    net, profiles = cases.simbench()
    assert "profiles" not in net and net.controller.empty and net.bus.geo.notna().all()
    net.load["p_mw"] = 0.0
    profiles["load.p_mw"].iloc[:] = 0.0
    net, profiles = cases.simbench()
    assert net.load.p_mw.min() > 0 and profiles["load.p_mw"].iloc[0].min() > 0


def test_the_shipped_grid_is_that_of_the_package(simbench, year):
    (net, profiles), theirs = year, simbench.get_simbench_net(RURAL)
    theirs.trafo["tap_changer_type"] = "Ratio"
    for table, frame in theirs.items():
        if isinstance(frame, pd.DataFrame) and len(frame):
            ours, frame = (each.astype(object).where(each.notna(), None) for each in (net[table], frame))
            pd.testing.assert_frame_equal(ours, frame, check_like=True, rtol=1e-14, atol=0, obj=table)

    absolute = {".".join(key): frame for key, frame in simbench.get_absolute_values(theirs, True).items()}
    assert list(profiles) == [name for name, frame in absolute.items() if not frame.empty]
    for name, frame in profiles.items():
        pd.testing.assert_frame_equal(frame.reset_index(drop=True), absolute[name], check_exact=True)
    times = profiles["load.p_mw"].index
    assert times.freq == "15min" and str(times.tz) == "Europe/Berlin"
    assert times.strftime("%d.%m.%Y %H:%M").tolist() == theirs.profiles["load"].time.tolist()


def test_another_grid_comes_from_the_package(simbench):
    net, profiles = cases.simbench("1-HV-mixed--1-sw")
    assert "profiles" not in net and net.trafo.tap_changer_type.tolist() == ["Ratio"] * 6
    assert profiles["sgen.p_mw"].shape == (35_136, 109)
    assert_as_runpp(net, profiles, [1464])


@pytest.mark.parametrize("code", ["1-MV-rural--3-sw", "1-HVMV-mixed-1.999-0-sw"])
def test_a_wrong_code_gets_the_nearest(simbench, code):
    with pytest.raises(PlflabError, match=r"no SimBench grid called .* did you mean '1-"):
        load_network(code)


def test_what_is_no_code():
    with pytest.raises(PlflabError, match=f"did you mean '{RURAL}'"):
        load_network("MV-rural--2-sw")
    with pytest.raises(PlflabError, match="of type list"):
        cases.simbench([1, "MV"])


def test_a_file_that_is_named_after_a_code_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(load_network("case9"), f"{RURAL}.json")
    assert len(load_network(f"{RURAL}.json").bus) == 9


def test_a_year_beyond_the_free_memory_is_refused(monkeypatch):
    monkeypatch.setattr(simbench_grids, "free_memory", lambda: 50_000_000)
    with pytest.raises(PlflabError, match="50 MB of memory are free"):
        cases.simbench()


def test_only_the_other_grids_need_the_package(without_the_package, tmp_path):
    def study_of(code):
        (tmp_path / "study.toml").write_text(f'version = 1\nnetwork = "{code}"\n[loads]\ncv = 0.05\n')
        return plflab.load_study(tmp_path / "study.toml").study

    assert len(study_of(RURAL).net.bus) == 99
    for load in (load_network, cases.simbench, study_of):
        with pytest.raises(PlflabError, match=r"pip install 'plflab\[simbench\]'"):
            load("1-HVMV-mixed-1.105-0-sw")
