import re

import numpy as np
import pytest
import scipy.io
from pypower import idx_brch, idx_bus, idx_gen

from plflab import PlflabError, PlflabWarning
from plflab.io.networks import load_network
from plflab.io.networks.matlab_script import case_fields

FEEDER = """function mpc = feeder
%FEEDER  A synthetic feeder in ohms and kilowatts; it's 100% made up.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ %% [kW]
    1 3 0    0 0 0 1 1 0 20 1 1.1 0.9;
    2 1 2000 0 0 0 1 1 0 20 1 1.1 0.9  % the row ends with its line
];
mpc.gen = [1, 0, 0, Inf, -Inf, 1, 100, 1, ... continued
           10, 0];
mpc.branch = [1 2 4 8 0 0 0 0 0 0 1 -360 360];
mpc.bus_name = {'Müller''s; 5% [a]'; "Süd"};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
volts = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
pf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "feeder.M").write_bytes(text.encode(encoding))
        return load_network(tmp_path / "feeder.M")

    return write_and_load


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_conversions_after_the_matrices_are_followed(load, encoding, newline):
    net = load(FEEDER.replace("\n", newline), encoding)
    assert net.line.loc[0, ["r_ohm_per_km", "x_ohm_per_km"]].tolist() == pytest.approx([4, 8])
    assert net.load.loc[0, ["p_mw", "q_mvar"]].tolist() == pytest.approx([1.6, 1.2])
    assert net.bus.description.tolist() == ["Müller's; 5% [a]", "Süd"]


def test_a_code_page_is_not_guessed_silently(load):
    with pytest.warns(PlflabWarning, match="Windows-1252"):
        assert load(FEEDER, "cp1252").bus.description[2] == "Süd"


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("x = -2^2", [[-4]]),
        ("x = 2^3^2", [[64]]),
        ("x = 2^-1 * 8 / 2 / 2 - 1 - 1", [[-1]]),
        ("x = [1 -2, 1d2 50/4 sqrt(4 + 5)]", [[1, -2, 100, 12.5, 3]]),
        ("x = 2./[1 2; 4 8]", [[2, 1], [0.5, 0.25]]),
        ("x = [1 2; 3 4; 5 6]; x(2:end, end) = [7 8]", [[1, 2], [3, 7], [5, 8]]),
        ("x = [1 2]; y = x; y(1, 1) = 9", [[1, 2]]),
        ("x = 1\n%{\nx = 2\n%}", [[1]]),
        ("x = 1; return; x = 2", [[1]]),
        ("x = 1\nif 0\n for i = 1:3\n  x = f(i)\n end\n x = 2\nend", [[1]]),
        ("if 0, x = 1; else, x = 2; end", [[2]]),
        ("if 1\n x = 1\nelse\n x = 2\nend", [[1]]),
        ("if 0\n x = 1\nelse x = 2\nend", [[2]]),
        ("if 1\n x = 1\nelse x = 2\nend", [[1]]),
        ("if 1\n x = 1\nelseif 1\n x = 2\nelse\n x = 3\nend", [[1]]),
        ("if 0\n x = 1\nelseif 1\n x = 2\nelse\n x = 3\nend", [[2]]),
        ("x = 1\nif 0\n if 0\n  x = 2\n else\n  x = 3\n end\nend", [[1]]),
    ],
)
def test_matlab_semantics(source, value):
    np.testing.assert_array_equal(case_fields(source)["x"], value)


def test_column_names_have_matpowers_values():
    constants = case_fields("define_constants;")
    assert len(constants) == 67
    for name, value in constants.items():
        (expected,) = {getattr(each, name) for each in (idx_bus, idx_brch, idx_gen) if hasattr(each, name)}
        assert value.item() == expected + (name not in ("PQ", "PV", "REF", "NONE"))


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc = 1;",
        "mpc.bus(mpc.bus(:, 2) == 1, 3) = 0;",
        "mpc.branch(1, :) = [];",
        "mpc.bus(3, 3) = 1;",
        "mpc.bus = mpc.bus';",
        "mpc.bus = mpc.bus * mpc.bus;",
        "mpc.bus(:, 3) *= 2;",
        "mpc.('bus') = 1;",
        "for i = 1:2, mpc.bus(i, 3) = 0; end",
        "disp('done')",
        "mpc.extra = f(1); mpc.baseMVA = mpc.extra;",
        "mpc.baseMVA = [1 - 2];",
        "mpc.baseMVA = 2 *;",
        pytest.param("mpc.baseMVA = " + "(" * 999 + "1" + ")" * 999, id="deep"),
    ],
)
def test_any_other_statement_is_refused_with_its_line(load, statement):
    with pytest.raises(PlflabError, match=r"line 21: .*save\('case.mat'"):
        load(FEEDER + statement)


def test_fields_outside_the_load_flow_may_hold_anything(load):
    assert len(load(FEEDER + "mpc.gencost = [2 0 0 2 1 0; 2 0 0 3 1 1 0];\nmpc.a.b = ones(2);").bus) == 2


def test_equipment_of_other_programs_is_named(load):
    with pytest.warns(PlflabWarning, match="storage is left out"):
        load(FEEDER + "mpc.storage = [2 0.5];")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 1 2000 0 0", "2 1 2000 0 0 0", "line 7: a row has 14 values where others have 13"),
        ("2000", "2OOO", "line 7: '2OOO' in a matrix is not a number"),
        ("2000", "\x1b[31m2000\x1b[0m", "line 7: it holds a terminal's colour codes"),
        ("0.9", "0,9", "line 6: a row seems to have decimal commas"),
        (" 0 0 0 0 0 0 1 -360 360", "", "branch has 4 columns"),
        ("mpc.gen =", "mpc.gens =", "does not define gen"),
        ("mpc.baseMVA = 10", "mpc.baseMVA = -10", "baseMVA is"),
    ],
)
def test_damage_is_named(load, old, new, message):
    with pytest.raises(PlflabError, match=re.escape(message)):
        load(FEEDER.replace(old, new))


def test_a_file_cut_short_is_refused(load):
    for length in range(0, FEEDER.index("360];") + 4, 7):
        with pytest.raises(PlflabError):
            load(FEEDER[:length])


def test_format_1_and_other_struct_names(load):
    bare = FEEDER.replace("function mpc", "function [baseMVA, bus, gen, branch]").replace("mpc.", "")
    for text in (bare, FEEDER.replace("mpc", "s") + "end\n"):
        assert load(text).load.p_mw[0] == pytest.approx(1.6)


@pytest.mark.parametrize("struct", ["mpc", "results", None])
def test_mat_layouts(struct, nine, tmp_path, pypower, losses):
    nine["gen"] = nine["gen"][:1].astype(np.int16)
    nine["bus"][:, 2:4] /= 2
    expected = pypower(nine)["branch"][:, [13, 15]].sum()
    nine["bus_name"] = np.array([f"N{n}" for n in range(9)], dtype=object)
    scipy.io.savemat(tmp_path / "grid.mat", {struct: nine} if struct else nine, do_compression=True)
    net = load_network(tmp_path / "grid.mat")
    assert losses(net) == pytest.approx(expected, abs=1e-6)
    assert net.bus.description[9] == "N8"


def test_mat_files_that_hold_no_single_case(nine, save_case, tmp_path):
    path = tmp_path / "bad.mat"
    whole = save_case(nine, ".mat").read_bytes()
    for data, message in [
        (whole[:1000], "damaged"),
        # An unknown type code for the numbers of a matrix crashes scipy's reader.
        (whole.replace(b"\x09\0\0\0\x08\0\0\0", b"\x00\0\0\0\x08\0\0\0"), "damaged"),
        (FEEDER.encode(), "no MATLAB data file"),
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", "v7.3.*'-v7'"),
        (b"# Created by Octave 9", "Octave"),
    ]:
        path.write_bytes(data)
        with pytest.raises(PlflabError, match=message):
            load_network(path)
    for variables, message in [
        ({"a": nine, "b": nine}, r"several cases \(a, b\)"),
        ({"x": 1}, "does not define"),
        (nine | {"bus": {"id": 1}}, "bus is not a matrix"),
    ]:
        scipy.io.savemat(path, variables)
        with pytest.raises(PlflabError, match=message):
            load_network(path)
