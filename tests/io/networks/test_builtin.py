import importlib
import logging
import random
import runpy
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from plflab import PlflabError
from plflab._core.installation import shipped
from plflab.io.networks import builtin, load_network
from plflab.io.networks.ratings import is_rated


@pytest.mark.parametrize(
    "name",
    [
        "case4gs",
        "case6ww",
        "case9",
        "case14",
        "case24_ieee_rts",
        "case30",
        "case39",
        "case57",
        "case118",
        "case300",
    ],
)
def test_solves_as_pypower_does(name, pypower, losses):
    solved = pypower(getattr(importlib.import_module(f"pypower.{name}"), name)())
    net = load_network(name)
    assert losses(net) == pytest.approx(solved["branch"][:, [13, 15]].sum(), abs=1e-6)
    np.testing.assert_allclose(net.res_bus.vm_pu, solved["bus"][:, 7], atol=1e-9, rtol=0)
    np.testing.assert_allclose(net.res_bus.va_degree, solved["bus"][:, 8], atol=1e-7, rtol=0)
    assert net.bus.name.tolist() == solved["bus"][:, 0].tolist()


def test_case57_has_its_published_figures_and_pandapowers_rows(losses):
    net, theirs = load_network("case57"), pn.case57()
    assert losses(net) == pytest.approx(27.864, abs=5e-4)
    assert net.res_bus.vm_pu.min() == pytest.approx(0.936, abs=5e-4)
    for table in ("bus", "load", "gen", "ext_grid", "shunt"):
        pd.testing.assert_frame_equal(net[table], theirs[table])
    assert net.trafo[["hv_bus", "lv_bus"]].equals(theirs.trafo[["hv_bus", "lv_bus"]])


def test_case39_is_pandapowers():
    assert pp.toolbox.nets_equal(load_network("case39"), pn.case39())


def test_the_corrections_are_what_their_script_makes():
    folder = shipped("data") / "networks"
    made = runpy.run_path(folder / "make_corrections.py")["corrections"]()
    assert (
        made.to_csv(index=False, lineterminator="\n") == (folder / "transformer_corrections.csv").read_text()
    )


def test_each_call_gives_an_independent_unsolved_network():
    first = load_network("case9")
    first.load.loc[0, "p_mw"] = -1
    first.user_pf_options["init"] = "flat"
    pp.runpp(first)
    second = load_network("case9")
    assert second.load.p_mw[0] == 90
    assert not second.user_pf_options
    assert second.res_bus.empty


def test_a_network_with_random_cables_is_the_same_each_time_and_leaves_the_generator_alone():
    types = []
    for seed in (1, 2):
        builtin._build.cache_clear()
        random.seed(seed)
        types.append(load_network("create_kerber_landnetz_kabel_1").line.std_type.tolist())
        assert random.random() == random.Random(seed).random()
    assert types[0] == types[1]


def test_loading_is_silent(caplog):
    with warnings.catch_warnings(record=True) as caught, caplog.at_level(logging.INFO):
        warnings.simplefilter("always")
        load_network("mv_oberrhein")
    assert not caught
    assert not caplog.records
    assert logging.root.manager.disable == logging.NOTSET


@pytest.mark.parametrize(("name", "meant"), [("case_39", "case39"), ("oberrhein", "mv_oberrhein")])
def test_a_misspelt_name_gets_the_nearest(name, meant):
    with pytest.raises(PlflabError, match=f"did you mean '{meant}'"):
        load_network(name)


@pytest.mark.parametrize("name", ["create_empty_network", "sorted_from_json", "runpp", "os", ""])
def test_only_network_factories_are_names(name):
    with pytest.raises(PlflabError, match="no built-in network"):
        load_network(name)


@pytest.mark.parametrize("name", ["case14", "case_ieee30", "case33bw"])
def test_placeholders_read_as_no_rating(name, losses):
    ours, theirs = load_network(name), getattr(pn, name)()
    assert losses(ours) == pytest.approx(losses(theirs), abs=1e-9)
    for table in ("line", "trafo"):
        assert not is_rated(theirs, table).any()
        assert not is_rated(ours, table).any()
        assert ours[f"res_{table}"].loading_percent.isna().all()


def test_a_transformer_can_be_rated_afterwards():
    net = load_network("case14")
    net.trafo.loc[0, "df"] = 50 / net.trafo.sn_mva[0]
    pp.runpp(net)
    assert is_rated(net, "trafo").tolist() == [True, False, False, False, False]
    result = net.res_trafo.loc[0]
    mva = np.hypot(result.p_hv_mw, result.q_hv_mvar) / result.vm_hv_pu
    assert result.loading_percent == pytest.approx(100 * mva / 50)


def test_is_rated_on_a_users_network():
    net = pp.create_empty_network()
    hv, mv, lv, far = pp.create_buses(net, 4, [110, 20, 10, 110], index=[7, 3, 9, 1])
    currents = [0.4, 0, np.nan, np.inf, 99999, 9900 / 110 / np.sqrt(3), 0.4]
    pp.create_lines_from_parameters(net, [hv] * 7, [far] * 7, 1, 0.1, 0.1, 0, currents)
    net.line.loc[6, "df"] = np.nan
    sizes = [100, 99.999, 9900, 9999, 99999]
    pp.create_transformers_from_parameters(net, [hv] * 5, [mv] * 5, sizes, 110, 20, 1, 10, 0, 0)
    pp.create_transformers3w(net, [hv] * 2, [mv] * 2, [lv] * 2, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w.loc[1, "sn_lv_mva"] = 9900
    assert is_rated(net, "line").tolist() == [True] + [False] * 6
    assert is_rated(net, "trafo").tolist() == [True] + [False] * 4
    assert is_rated(net, "trafo3w").tolist() == [True, False]
    assert is_rated(load_network("case9"), "trafo3w").shape == (0,)
    with pytest.raises(PlflabError, match="did you mean 'line'"):
        is_rated(net, "lines")
