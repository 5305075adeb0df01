"""Workbooks in the layouts that versions 1 and 2 of pandapower wrote."""

import json

import pandapower as pp
import pandas as pd
import pytest

from plflab import PlflabError, load_network

LINE = {"from_bus": 0, "to_bus": 1, "length_km": 1.5, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1}
LINE |= {"c_nf_per_km": 200.0, "max_i_ka": 0.3, "df": 1.0, "parallel": 1, "std_type": None, "type": None}


def old_sheets(version, types):
    def table(*rows):
        return pd.DataFrame([{"name": None, "in_service": True} | row for row in rows])

    kilo = version.startswith("1.")
    power = {"p_kw": 750.0, "q_kvar": 0.0} if kilo else {"p_mw": 0.75, "q_mvar": 0.0}
    sheets = {
        "bus": table(*2 * [{"vn_kv": 20.0, "type": "b", "zone": None}]),
        "ext_grid": table({"bus": 0, "vm_pu": 1.0, "va_degree": 0.0}),
        "line": table(LINE),
        "load": table({"bus": 1, "scaling": 1.0, "const_z_percent": 0.0, "const_i_percent": 0.0} | power),
        "bus_geodata": pd.DataFrame({"x": [0.0, 3.0], "y": [1.0, 2.0]}),
        "line_geodata": pd.DataFrame([{"x0": 0.0, "y0": 1.0, "x1": 3.0, "y1": 2.0, "x2": None, "y2": None}]),
    }
    if types:
        rows = [
            (name, key, str(kind)) for name in list(sheets)[:4] for key, kind in sheets[name].dtypes.items()
        ]
        rows += [("bus_geodata", "coords", "object"), ("line_geodata", "coords", "object")]
        sheets["dtypes"] = pd.DataFrame(rows, columns=["element", "column", "dtype"])
    values = {"version": version, "name": None, "f_hz": 60} | ({"sn_kva": 2000} if kilo else {"sn_mva": 2})
    return sheets | {"parameters": pd.DataFrame({"parameter": values})}


def written(sheets, folder):
    with pd.ExcelWriter(folder / "grid.xlsx") as writer:
        for name, sheet in sheets.items():
            sheet.to_excel(writer, sheet_name=name)
    return folder / "grid.xlsx"


@pytest.mark.parametrize(
    ("version", "types"), [("1.4.3", False), ("1.6.1", True), ("2.0.1", True), ("2.0.1", False)]
)
def test_an_old_workbook_gives_the_same_load_flow(version, types, tmp_path):
    net = load_network(written(old_sheets(version, types), tmp_path))
    assert (net.f_hz, net.sn_mva, net.load.p_mw.tolist()) == (60, 2, [0.75])
    assert json.loads(net.bus.geo[1])["coordinates"] == [3, 2]
    assert json.loads(net.line.geo[0])["coordinates"] == [[0, 1], [3, 2]]
    pp.runpp(net, numba=False)
    assert net.res_line.pl_mw[0] == pytest.approx(0.3 * 0.75**2 / 20**2, rel=0.01)


def test_costs_of_version_1(tmp_path):
    costs = pd.DataFrame([{"type": "p", "element": 0, "element_type": "ext_grid", "c": "[[2.e-03 5.e+00]]"}])
    net = load_network(written(old_sheets("1.6.1", True) | {"polynomial_cost": costs}, tmp_path))
    assert net.poly_cost[["cp0_eur", "cp1_eur_per_mw"]].to_numpy().tolist() == [[5, 2]]


def test_cells_are_checked_without_a_sheet_of_types(tmp_path):
    sheets = old_sheets("2.0.1", False)
    sheets["load"]["in_service"] = "false"
    assert not load_network(written(sheets, tmp_path)).load.in_service[0]
    sheets["load"]["p_mw"] = "0,75"
    with pytest.raises(PlflabError, match="p_mw is '0,75'; enter a number"):
        load_network(written(sheets, tmp_path))
    sheets = old_sheets("2.0.1", False)
    sheets["controller"] = pd.DataFrame({"object": [json.dumps({"_module": "own", "_class": "Own"})]})
    with pytest.raises(PlflabError, match=r"own\.Own, which is not loaded"):
        load_network(written(sheets, tmp_path))


def test_a_controller_with_a_plain_false(tmp_path):
    net = load_network("case14")
    pp.control.ConstControl(net, "load", "p_mw", 0)
    net.controller["recycle"] = False
    pp.to_excel(net, tmp_path / "today.xlsx")
    sheets = pd.read_excel(tmp_path / "today.xlsx", None, index_col=0)
    sheets["controller"]["recycle"] = False
    assert load_network(written(sheets, tmp_path)).controller.recycle.tolist() == [False]
