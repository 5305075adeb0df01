"""PSS/E, CGMES and UCTE. Most files are exported by pypowsybl while the tests run."""

import io
import re
import sys
import warnings
import zipfile

import numpy as np
import pandapower as pp
import pypowsybl
import pytest
import scipy.io
from pypower.api import case14

import plflab
from plflab import PlflabError, PlflabWarning, load_network
from plflab.io.networks import powsybl_net

pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated")

FORMATS = {".raw": "PSS/E", ".uct": "UCTE", ".zip": "CGMES"}

# A phase shifter, a tapped transformer, a line that is out, couplers, and a line to a border
UCTE = """##C 2007.05.01
##N
##ZBE
BNORD_11 Nörd         0 3 400.00 0.00000 0.00000 -300.00 0.00000 0.00000 -900.00 900.000 -900.00
BSUD__11 Sud          0 0        200.000 50.0000 0.00000 0.00000
BSUD__12 Sud bis      0 0        30.0000 10.0000 0.00000 0.00000
BSUD__13 Shifted      0 0        0.00000 0.00000 0.00000 0.00000
BSUD__21 Town         0 0        90.0000 20.0000 -15.000 -5.0000
##ZXX
XBORD_11 Border       0 0        40.0000 5.00000 0.00000 0.00000
##L
BNORD_11 BSUD__11 1 0 1.0000 12.000 150.0000   1500 Main
BNORD_11 BSUD__11 2 8 1.0000 12.000 150.0000   1400 Spare
BNORD_11 BSUD__13 1 0 1.0000 14.000 150.0000   1300 Bypass
BSUD__11 BSUD__12 1 2 0.0000 0.0000 0.000000        Coupler
BSUD__12 BSUD__13 1 7 0.0000 0.0000 0.000000        Open
BSUD__11 XBORD_11 1 0 0.5000 5.0000 50.00000    900 Export
##T
BSUD__21 BSUD__11 1 0 225.0 400.0 300.0 0.2000 20.000 -40.0000 4.0000    700 Feeder
BSUD__13 BSUD__11 1 0 400.0 400.0 600.0 0.2000 15.000 -10.0000 1.0000    800 Shifter
##R
BSUD__21 BSUD__11 1 1.250  9   3
BSUD__13 BSUD__11 1                    0.500 90.00 10   4       SYMM
"""


def export(grid, path):
    if path.suffix == ".zip":
        path.write_bytes(grid.save_to_binary_buffer("CGMES").getvalue())
    else:
        grid.save(path, FORMATS[path.suffix], {"ucte.export.naming-strategy": "Counter"})
    return path


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return stream.getvalue()


def written(path, data):
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def losses(net):
    pp.runpp(net, numba=False)  # compiling would take longer than all of these load flows
    return net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()


def with_notes(source):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        net = load_network(source)
    return net, " ".join(str(each.message) for each in caught)


@pytest.fixture(scope="module")
def ieee14(tmp_path_factory):
    """The case in each format, at voltages that UCTE has codes for."""
    folder, case = tmp_path_factory.mktemp("ieee14"), case14()
    case["bus"][:, 9] = [380] * 5 + [220] * 9
    scipy.io.savemat(folder / "case.mat", {"mpc": {key: case[key] for key in case if key != "gencost"}})
    grid = pypowsybl.network.load(folder / "case.mat", {"matpower.import.ignore-base-voltage": "false"})
    grid.update_substations(grid.get_substations()[[]].assign(country="BE"))
    files = {suffix: export(grid, folder / f"ieee14{suffix}") for suffix in (".raw", ".zip")}
    # UCTE has no shunts, so the load at bus 9 gives what its capacitor does at 1.056 pu.
    grid.remove_elements(grid.get_shunt_compensators().index.tolist())
    grid.update_loads(id="LOAD-9", q0=16.6 - 19 * 1.056**2)
    # The export gives the two nodes of a transformer in the opposite order to its voltages.
    rest, trafos = export(grid, folder / "turned.uct").read_text().split("##T\n")
    text = rest + "##T\n" + re.sub(r"(?m)^(B\w{7}) (B\w{7})", r"\2 \1", trafos)
    return files | {".uct": written(folder / "ieee14.uct", text)}


@pytest.mark.parametrize("suffix", FORMATS)
def test_ieee_14_keeps_its_losses(ieee14, suffix):
    net = load_network(ieee14[suffix])
    assert net.res_bus.empty
    assert losses(net) == pytest.approx(13.39, abs=0.005)
    assert (len(net.bus), len(net.line), len(net.trafo), net.load.p_mw.sum()) == (
        14,
        17,
        3,
        pytest.approx(259),
    )


def test_switches_taps_borders_names_and_ratings(tmp_path):
    net = load_network(written(tmp_path / "grid.uct", UCTE))  # without a warning, so as pypowsybl solves it
    lines, trafos = net.line.set_index("name"), net.trafo.set_index("name")
    assert lines.max_i_ka.to_dict() == {"Main": 1.5, "Spare": 1.4, "Bypass": 1.3, "Export": 0.9}
    assert lines.index[~lines.in_service].tolist() == ["Spare"]
    assert net.switch.set_index("name").closed.to_dict() == {"Coupler": True, "Open": False}
    assert {"Nörd", "Town", "XBORD_11"} <= set(net.bus.name)
    feeder = trafos.loc["Feeder"]
    assert (feeder.tap_pos, feeder.tap_min, feeder.tap_max, feeder.sn_mva) == (3, -9, 9, 300)
    assert feeder.tap_step_percent == pytest.approx(1.25)
    assert abs(trafos.shift_degree["Shifter"]) == pytest.approx(1.146, abs=1e-3)
    losses(net)
    assert net.res_load.p_mw.sum() == 360
    loading = net.res_trafo[net.trafo.name == "Feeder"].iloc[0]
    assert loading.loading_percent == pytest.approx(100 * loading.i_lv_ka / 0.7, rel=0.1)

    net.trafo.loc[net.trafo.name == "Feeder", "tap_pos"] = -5
    moved = load_network(written(tmp_path / "moved.uct", UCTE.replace("1.250  9   3", "1.250  9  -5")))
    assert losses(net) == pytest.approx(losses(moved))
    np.testing.assert_allclose(net.res_bus.vm_pu, moved.res_bus.vm_pu, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "suffix", "remark"),
    [
        ("micro_grid_be_network", ".raw", ""),  # three windings, shunts, a phase shifter
        ("four_substations_node_breaker_network", ".zip", "ends of DC links feed in a fixed power: VSC1"),
        ("eurostag_tutorial_example1_with_tie_lines_and_areas", ".zip", "^$"),
    ],
)
def test_other_equipment_solves_as_in_pypowsybl_and_in_the_compiled_solver(tmp_path, name, suffix, remark):
    net, notes = with_notes(export(getattr(pypowsybl.network, f"create_{name}")(), tmp_path / f"a{suffix}"))
    assert re.search(remark, notes)
    assert not re.search("differ from pypowsybl|not checked|dropped", notes)
    batch = plflab.solve_batch(net, {"load.p_mw": [net.load.p_mw]})
    losses(net)
    np.testing.assert_allclose(batch["res_bus.vm_pu"][0], net.res_bus.vm_pu, atol=1e-7)


def test_an_import_runs_in_a_study(tmp_path):
    net = load_network(written(tmp_path / "grid.uct", UCTE))
    result = plflab.Study(net, plflab.uncertain_loads(net)).run(samples=50, seed=1)
    assert "bus Shifted" in str(result.risk())
    batch = plflab.solve_batch(net, {"trafo.tap_pos": [[5, 0]]})
    net.trafo["tap_pos"] = [5.0, 0.0]
    losses(net)
    np.testing.assert_allclose(batch["res_bus.vm_pu"][0], net.res_bus.vm_pu, atol=1e-7)


def test_a_line_that_is_open_at_one_end_stays_charged(tmp_path):
    grid = pypowsybl.network.create_eurostag_tutorial_example1_network()
    grid.update_lines(id="NHV1_NHV2_2", connected2=False)
    net = load_network(export(grid, tmp_path / "grid.zip"))
    assert net.line.in_service.all()
    assert net.switch.closed.tolist() == [False]


def test_a_wrong_conversion_is_noticed(ieee14, monkeypatch):
    def wrongly(net, *rest):
        add(net, *rest)
        net.trafo["tap_pos"] = 0.0

    add = powsybl_net.add_branches
    monkeypatch.setattr(powsybl_net, "add_branches", wrongly)
    with pytest.warns(
        PlflabWarning, match=r"in the file by up to 0\.0\d+ pu.*own load flow by up to 0\.0\d+ pu"
    ):
        load_network(ieee14[".raw"])


def test_what_is_dropped_or_cut_off_is_named(ieee14, tmp_path):
    machine = "9,'1',1,1,2,1,1,1,1,1,10.0,0.0,1,5.0\n0 / END OF INDUCTION"
    text = ieee14[".raw"].read_text().replace("0 / END OF INDUCTION", machine)
    with pytest.warns(PlflabWarning, match="dropped.*INDUCTION MACHINE"):
        load_network(written(tmp_path / "grid.raw", text))
    with pytest.warns(PlflabWarning, match="no supply: BSUD__12_load"):
        load_network(written(tmp_path / "grid.uct", UCTE.replace("BSUD__12 1 2", "BSUD__12 1 7")))
    with pytest.warns(PlflabWarning, match="pu, so check the nominal voltages"):
        load_network(ieee14[".uct"].with_stem("turned"))
    with pytest.warns(PlflabWarning, match="does not converge"):
        load_network(written(tmp_path / "grid.uct", UCTE.replace("200.000 50", "99999.0 50")))
    files = {
        name: data.replace(b"cim:LinearShuntCompensator ", b"cim:PetersenCoil ").replace(
            b"cim:LinearShuntCompensator>", b"cim:PetersenCoil>"
        )
        for name, data in members(ieee14[".zip"]).items()
    }
    with pytest.warns(PlflabWarning, match="differ from the solution in the file.*dropped.*PetersenCoil"):
        load_network(written(tmp_path / "grid.zip", zipped(files)))


def test_a_model_as_a_folder_a_list_or_a_zip_of_zips(ieee14, tmp_path, monkeypatch):
    files = members(ieee14[".zip"])
    (folder := tmp_path / "model").mkdir()
    paths = [written(folder / name, data) for name, data in files.items()]
    written(folder / "notes.xml", "<notes/>")
    nested = written(
        tmp_path / "all.ZIP", zipped({f"a/{name}.zip": zipped({name: files[name]}) for name in files})
    )
    monkeypatch.chdir(tmp_path)
    for source in ("model", nested):
        assert len(load_network(source).bus) == 14
    for network in ('"model"', str([f"model/{name}" for name in files])):
        text = f"version = 1\nnetwork = {network}\n[loads]\ncv = 0.05\n"
        assert len(plflab.load_study(written(tmp_path / "study.toml", text)).study.net.bus) == 14
    hypothesis = next(data for name, data in files.items() if "_SSH" in name)
    with pytest.raises(PlflabError, match="several models or hours"):
        load_network([folder, written(tmp_path / "later.xml", hypothesis.replace(b">21.7<", b">25<"))])
    for profile in ("EQ", "SSH", "TP"):
        with pytest.raises(PlflabError, match=rf"\({profile}\).*give all files"):
            load_network([path for path in paths if f"_{profile}" not in path.name])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_no_entity_opens_another_file(ieee14, tmp_path, encoding):
    other = written(tmp_path / "other.txt", "private words")
    doctype = f'?><!DOCTYPE rdf:RDF [<!ENTITY other SYSTEM "{other.as_uri()}">]>'
    files = {
        name: data.decode().replace("?>", doctype, 1).replace(".name>", ".name>&other;", 1).encode(encoding)
        for name, data in members(ieee14[".zip"]).items()
    }
    with pytest.raises(PlflabError, match="has a DOCTYPE") as caught:
        load_network(written(tmp_path / "grid.zip", zipped(files)))
    assert "private" not in str(caught.value)


def test_damaged_and_wrong_files(ieee14, tmp_path):
    raw, model = ieee14[".raw"].read_text(), members(ieee14[".zip"])
    for name, data, message in [
        ("a.raw", b"", "is empty"),
        ("a.raw", b"\1\0\2\3" * 9 + b"\xff" * 99, "binary data"),
        ("a.raw", UCTE, "does not start as a PSS/E"),
        ("a.raw", "0, 100.0, 30\n", "version 30; save it as"),
        ("a.raw", raw[: len(raw) // 2], "cut short"),
        ("a.raw", raw.replace("380.0", "abc", 1), "cannot be read as a PSS/E.*abc"),
        ("a.uct", raw, "no line ##N"),
        ("a.uct", "##C 2007.05.01\n##N\n", "no buses"),
        ("a.uct", UCTE.replace("200.000", "2OO.000"), "cannot be read as a UCTE.*2OO"),
        ("a.uct", UCTE.replace("0 3 400.00", "0 0 400.00"), "no connected generator"),
        ("a.zip", ieee14[".zip"].read_bytes()[:900], "damaged or no zip"),
        ("a.zip", zipped({"a.raw": raw}), "no CGMES data"),
        ("a.zip", zipped({name: data[:-40] for name, data in model.items()}), r"xml is damaged.*line \d+"),
        ("a.zip", zipped({"b.zip": zipped({"c.zip": zipped({"d.zip": zipped(model)})})}), "inside 3 zip"),
        ("a.xml", "<network/>", "no CGMES data"),
        ("a.dss", "New Circuit.a", "OpenDSS file, and no converter"),
        ("a.pfd", "a", "PowerFactory.*export the network as CGMES"),
    ]:
        with pytest.raises(PlflabError, match=message):
            load_network(written(tmp_path / name, data))
    for source, message in [([], "of type list"), ([ieee14[".zip"], ieee14[".raw"]], "no CGMES file")]:
        with pytest.raises(PlflabError, match=message):
            load_network(source)


def test_the_size_limit_is_on_the_unpacked_model(tmp_path, monkeypatch):
    monkeypatch.setenv("PLFLAB_SIZE_FACTOR", "0.01")
    large = written(tmp_path / "a.zip", zipped({"b.zip": zipped({"c.xml": " " * 3_000_000})}))
    with pytest.raises(PlflabError, match="size limit of 2,560,000 bytes when unpacked"):
        load_network(large)


@pytest.mark.parametrize("suffix", FORMATS)
def test_without_the_converter_the_error_says_what_to_install(ieee14, monkeypatch, suffix):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(PlflabError, match=r"install the extra plflab\[formats\]"):
        load_network(ieee14[suffix])


def test_published_files(reference_data):
    with pytest.warns(PlflabWarning, match=r"in the file by up to 0\.081 pu.*agree with pypowsybl"):
        net = load_network(reference_data / "rts_gmlc.raw")
    assert losses(net) == pytest.approx(153.965, abs=1e-3)
    assert net.bus.name[101] == "ABEL"
    assert net.line.max_i_ka[0] * 138 * 3**0.5 == pytest.approx(175)
    np.testing.assert_allclose(net.trafo.sn_mva * net.trafo.df, 400)

    net = load_network(reference_data / "cgmes_small_grid")
    assert (len(net.bus), losses(net)) == (118, pytest.approx(134.26, abs=0.02))
    with pytest.raises(PlflabError, match="boundary files"):
        load_network(next((reference_data / "cgmes_small_grid").glob("*BaseCase*")))

    net = load_network(reference_data / "ucte_de.uct")
    losses(net)
    np.testing.assert_allclose(sorted(net.res_bus.vm_pu * net.bus.vn_kv), [110, 375.762, 380], atol=5e-3)
