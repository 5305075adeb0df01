import copy
import json
import sys

import numpy as np
import openpyxl
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import Characteristic, ConstControl, DiscreteTapControl, SplineCharacteristic
from pandapower.timeseries import DFData

from plflab import PlflabError
from plflab.io.networks import load_network


@pytest.fixture(scope="module")
def original():
    net = pn.example_simple()
    net.bus.loc[[0, 1], "name"] = "NA", "Süd _module"
    net.bus["geo"] = [json.dumps({"coordinates": [n, 1.5], "type": "Point"}) for n in range(7)]
    net.line.loc[1, "max_i_ka"] = np.nan
    pp.create_std_type(net, {"r_ohm_per_km": 1, "x_ohm_per_km": 2, "c_nf_per_km": 3, "max_i_ka": 4}, "own")
    DiscreteTapControl(net, 0, 0.99, 1.01)
    ConstControl(
        net, "load", "p_mw", [0], profile_name=["a"], data_source=DFData(pd.DataFrame({"a": [1.0, 2]}))
    )
    Characteristic(net, [0, 1], [0, 2])
    SplineCharacteristic(net, [0, 1, 2], [0, 1, 4])
    return net


@pytest.fixture(scope="module")
def workbook(original, tmp_path_factory):
    path = tmp_path_factory.mktemp("excel") / "grid.xlsx"
    pp.to_excel(original, path)
    return path


def edited(workbook, folder, sheet, column, value):
    """The workbook with another value in the first row of a column."""
    book = openpyxl.load_workbook(workbook)
    book[sheet].cell(2, [cell.value for cell in book[sheet][1]].index(column) + 1).value = value
    book.save(folder / "edited.xlsx")
    return folder / "edited.xlsx"


@pytest.mark.parametrize("kind", ["utf-8", "utf-8-sig", "utf-16", "excel"])
def test_an_ordinary_file_comes_back(kind, original, workbook, tmp_path, losses):
    path = workbook
    if kind != "excel":
        path = tmp_path / "grid.json"
        path.write_text(pp.to_json(original), encoding=kind)
    net = load_network(str(path))
    assert losses(net) == pytest.approx(losses(copy.deepcopy(original)), abs=1e-9)
    assert net.bus.name.tolist() == original.bus.name.tolist()
    assert json.loads(net.bus.geo[3])["coordinates"] == [3, 1.5]
    assert net.std_types["line"]["own"]["max_i_ka"] == 4
    assert isinstance(net.controller.object[0], DiscreteTapControl)
    assert net.controller.object[1].data_source.df.a.tolist() == [1, 2]
    assert [float(curve(0.5)) for curve in net.characteristic.object] == pytest.approx([1, 0.25])


def test_a_file_of_an_earlier_format_is_converted(losses):
    path = f"{pp.pp_dir}/networks/power_system_test_case_jsons/case9.json"
    assert losses(load_network(path)) == pytest.approx(losses(load_network("case9")))


def signed(module, name, content, **more):
    return {"_module": module, "_class": name, "_object": content, **more}


def table_with(cell):
    content = json.dumps({"columns": ["object"], "index": [0], "data": [[cell]]})
    return signed("pandas.core.frame", "DataFrame", content, orient="split")


@pytest.fixture
def foreign(tmp_path, monkeypatch):
    """An object of a user's own module, which can be imported but must not be."""
    (tmp_path / "own_controllers.py").write_text("class Own: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield signed("own_controllers", "Own", "{}")
    assert "own_controllers" not in sys.modules


def test_json_builds_nothing_but_data(foreign, original, tmp_path):
    other = tmp_path / "other.json"
    other.write_text('{"a": {"0": 1}}')
    control = ("pandapower.control.basic_controller", "Controller")
    pairs = [list(pair) for pair in foreign.items()]
    content = json.loads(pp.to_json(original))
    for entry in [
        foreign,
        table_with(foreign),
        table_with(signed(*control, json.dumps({"part": foreign}))),
        signed("pandapower.auxiliary", "pandapowerNet", json.dumps(foreign)),
        signed("numpy", "array", [signed("pandapower.auxiliary", "pandapowerNet", pairs)]),
        signed("pandas", "Series", '{"index": ["_module"], "data": ["own_controllers"]}', orient="split"),
        signed("own_controllers", "function", "Own"),
        signed("pandapower.file_io", "from_pickle", "grid.p"),
        signed("pandas", "DataFrame", str(other)),
        table_with(1) | {"engine": "pyarrow"},
    ]:
        content["_object"]["extra"] = entry
        (tmp_path / "grid.json").write_text(json.dumps(content).replace("_module", "\\u005fmodule"))
        with pytest.raises(PlflabError, match="not plain network data"):
            load_network(tmp_path / "grid.json")


@pytest.mark.parametrize(("sheet", "column"), [("controller", "object"), ("bus", "geo")])
def test_excel_builds_nothing_but_data(sheet, column, foreign, workbook, tmp_path):
    with pytest.raises(PlflabError, match=r"own_controllers\.Own"):
        load_network(edited(workbook, tmp_path, sheet, column, json.dumps(foreign)))


@pytest.mark.parametrize("names", [["007", "1e3", "12"], [7, None, 12], ["NA", "None", "TRUE"]], ids=str)
def test_names_in_a_workbook_stay_as_they_are(names, tmp_path):
    net = load_network("case9")
    net.load["name"] = pd.Series(names, dtype=object)
    pp.to_excel(net, tmp_path / "grid.xlsx")
    found = load_network(tmp_path / "grid.xlsx").load.name
    assert [repr(name) for name in found.dropna()] == [repr(name) for name in names if name is not None]


def test_false_typed_as_text_is_false(workbook, tmp_path):
    assert not load_network(edited(workbook, tmp_path, "load", "in_service", " False")).load.in_service[0]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("p_mw", "2,5", "sheet load, row 0: p_mw is '2,5'; enter a number"),
        ("p_mw", "#DIV/0!", "sheet load, row 0: p_mw holds an error .* correct the formula"),
        ("sn_mva", "#REF!", "sheet load, row 0: sn_mva holds an error"),
        ("p_mw", None, "load 0 has p_mw = nan"),
        ("in_service", None, "in_service is empty; enter TRUE or FALSE"),
        ("bus", 1.5, "enter a whole number"),
        ("bus", 99, "load 0 has bus = 99, but there is no such bus"),
    ],
)
def test_a_bad_cell_is_named(column, value, message, workbook, tmp_path):
    with pytest.raises(PlflabError, match=message):
        load_network(edited(workbook, tmp_path, "load", column, value))


@pytest.mark.parametrize(
    ("table", "damage", "message"),
    [
        ("line", lambda rows: rows.assign(to_bus=99), "line 0 has to_bus = 99"),
        ("line", lambda rows: rows.drop(index=1), "has element = 1, but there is no such line"),
        ("load", lambda rows: pd.concat([rows, rows]), "load label 0 is missing or repeated"),
        ("load", lambda rows: rows.drop(columns="q_mvar"), "no column 'q_mvar'"),
        ("bus", lambda rows: rows.iloc[:0], "no buses"),
    ],
)
def test_a_damaged_table_is_named(table, damage, message, original, tmp_path):
    net = copy.deepcopy(original)
    net[table] = damage(net[table])
    pp.to_json(net, tmp_path / "grid.json")
    with pytest.raises(PlflabError, match=message):
        load_network(tmp_path / "grid.json")


def test_a_missing_frequency_is_named(original, tmp_path):
    (tmp_path / "grid.json").write_text(pp.to_json(original).replace('"f_hz": 50.0', '"f_hz": null'))
    with pytest.raises(PlflabError, match="f_hz is None"):
        load_network(tmp_path / "grid.json")


def test_blank_rows_and_retyped_headings_do_no_harm(original, workbook, tmp_path):
    book = openpyxl.load_workbook(workbook)
    book["bus"].insert_rows(3)
    for cell in book["bus"][1][1:]:
        cell.value = f" {cell.value.upper()} "
    book.save(tmp_path / "grid.xlsx")
    pd.testing.assert_frame_equal(load_network(tmp_path / "grid.xlsx").bus, original.bus)


def test_files_of_the_wrong_kind(original, workbook, tmp_path):
    pickle = b"\x80\x04K\x01."
    pd.DataFrame({"a": [1]}).to_excel(tmp_path / "table.xlsx")
    for name, data, message in [
        ("grid.p", pickle, "is a pickle.*to_json"),
        ("grid.json", pickle, "is a pickle"),
        ("grid.txt", b"0, 100", "no network format"),
        ("grid.json", b"", "is empty"),
        ("grid.json", b"[1]", "no bus table"),
        ("grid.json", pp.to_json(original).encode()[:5000], r"line \d+, column"),
        ("grid.json", workbook.read_bytes(), "binary data"),
        ("grid.xlsx", workbook.read_bytes()[:5000], "cannot be read as a pandapower network"),
        ("grid.xlsx", (tmp_path / "table.xlsx").read_bytes(), "no sheet 'bus'"),
    ]:
        (tmp_path / name).write_bytes(data)
        with pytest.raises(PlflabError, match=message):
            load_network(tmp_path / name)
    for source, message in [
        (tmp_path / "absent.m", "Cannot read"),
        (tmp_path, "Cannot read"),
        (39, "type int"),
    ]:
        with pytest.raises(PlflabError, match=message):
            load_network(source)
