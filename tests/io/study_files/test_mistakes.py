import inspect
import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import plflab
from plflab.io.study_files import method, records
from plflab.methods import METHODS

FROZEN = (Path(__file__).parent / "version_1/study.toml").read_text("utf-8")
LOADS = "[loads]\ncv = 0.1\n"


def test_all_mistakes_come_together_each_with_its_key_and_the_nearest_name(desk):
    slips = [
        ("seed = 7", "sead = 7", "sead", "seed"),
        ('"line.max_i_ka"', '"line.max_ika"', "change[1].sets", "line.max_i_ka"),
        ('unit = "kWh"', 'unit = "kwh"', "measurements.sites.unit", "kWh"),
        ("records/log.csv", "records/logs.csv", "charging.depot.file", "log.csv"),
        ('kind = "gamma"', 'kind = "gama"', "input[1].law.kind", "gamma"),
        ('column = "north"', 'column = "nort"', "input[3].law.column", "north"),
        ('ramp = "cubic"', 'ramp = "qubic"', "input[4].law.ramp", "cubic"),
        ("c = 2, scale", "c = 2, scal", "input[5].law.speed.scal", "scale"),
        ('from = "depot"', 'from = "depo"', "input[6].law.from", "depot"),
        ('["loads", "town"]', '["loads", "twon"]', "dependence[2].inputs", "town"),
        ("[thermal]", "[termal]", "termal", "thermal"),
        ("reference_c", "reference", "termal.reference", "reference_c"),
        ('rows = "south"', 'rows = "soth"', "voltage_control.rows", "south"),
        ("min_vm_pu", "min_v_pu", "limits.min_v_pu", "min_vm_pu"),
        ('"monte-carlo"', '"montecarlo"', "method.name", "monte-carlo"),
        ('"sobol"', '"sobel"', "method.sampler", "sobol"),
        ("res_sgen.q_mvar", "res_sgen.q_mar", "output.variables", "res_sgen.q_mvar"),
    ]
    text = FROZEN
    for right, wrong, _, _ in slips:
        text = text.replace(right, wrong)
    found = {
        key: re.findall(r"did you mean '(.+)'\?", message) for key, message in desk.mistakes(text, "").items()
    }
    assert found == {key: [name] for _, _, key, name in slips}

    status, printed = desk.run(desk.write(text, ""))
    assert (status, "has 17 mistakes:\n  " in printed, "Traceback" in printed) == (2, True, False)
    assert not desk.out.exists()


def test_syntax_errors_are_listed_with_the_other_mistakes(desk):
    found = desk.mistakes(
        "title = “Mine”\nthree_phase = False\nseed = 1\nseed = 2\n[loads]\ncv = 0,1\n"
        '[measurements]\nfile = "records\\sites.csv"\nhours = [1,\n[method]\nsampels = 5'
    )
    remedies = ["straight quotes", "lower case", "once", "decimal point", "with /", "close each", "'samples'"]
    assert [key.split(",")[0] for key in found] == [
        *(f"line {n}" for n in (3, 4, 6, 8, 10, 11)),
        "method.sampels",
    ]
    assert all(remedy in message for remedy, message in zip(remedies, found.values(), strict=True))


def entry(sets="load.p_mw", place="row = 0", law="1"):
    return f'[[input]]\nsets = "{sets}"\n{place}\nlaw = {law}\n'


SITES = '[measurements]\nfile = "records/sites.csv"\ntz = "UTC"\n'


@pytest.mark.parametrize(
    ("text", "key", "words"),
    [
        ("", "input", "Nothing is uncertain"),
        (LOADS + "seed = 3", "loads.seed", "top of the file"),
        (LOADS + 'description = "Mine"', "loads.description", "top of the file"),
        ("[loads]\ncw = 0.1", "loads.cw", "did you mean 'cv'"),
        ("[loads]\ncv = 5", "loads.cv", "5 % is 0.05"),
        ('[loads]\ncv = "0.1"', "loads.cv", "without quotes"),
        (entry(place="row = 9"), "input[1].row", "nearest label is 2"),
        (entry(place="row = 0\nbus = 1"), "input[1]", "exactly one of row, bus"),
        (entry("gen.p_mw", "bus = 1"), "input[1].sets", "'sgen.p_mw'"),
        (entry("line.in_service", law="0.5"), "input[1]", '"bernoulli"'),
        (entry() + entry(place="row = [0, 1]"), "input[2]", "already set by input[1]"),
        (entry(law='{ kind = "norm", loc = 3 }'), "input[1].law.scale", "missing"),
        (entry(law='{ kind = "gamma", a = -1, scale = 1 }'), "input[1].law", "not a distribution"),
        (entry(law='{ kind = "__class__" }'), "input[1].law.kind", "not known"),
        (entry(law='"stats.norm(1, 2)"'), "input[1].law", "give a table"),
        (SITES + entry(law='{ kind = "measured", column = "north" }'), "input[1].law.unit", "not given"),
        (SITES + "months = [1]\n" + LOADS, "measurements.months", "No row"),
        ('[measurements]\nfile = "records/sites.csv"\n' + LOADS, "measurements", "tz="),
        ('[measurements]\nfile = "records\\new.csv"\n' + LOADS, "measurements.file", "backslash"),
        (LOADS + "[[dependence]]\npearson = [[1, 0], [0, 1]]", "dependence[1]", "2 rows"),
        (LOADS + '[[dependence]]\nkind = "gumbel"\nspearman = -0.5', "dependence[1]", "0 or more"),
        (LOADS + "[[dependence]]\npearson = 0.1\n" * 2, "dependence[2].inputs", "already joins"),
        (LOADS + '[[dependence]]\nkind = "fitted"', "dependence[1]", "needs two"),
        (LOADS + '[voltage_control]\nkind = "droop"', "voltage_control", "no unit"),
        (LOADS + "[limits]\nmax_vm_pu = 105", "limits.max_vm_pu", "per unit"),
        (
            LOADS + "[limits]\nmax_temperature_degree_celsius = 70",
            "limits.max_temperature_degree_celsius",
            "[thermal]",
        ),
        (LOADS + '[method]\nname = "cumulant"\nsamples = 5', "method.samples", "no such key"),
        (LOADS + '[method]\ncheckpoint = "elsewhere"', "method.checkpoint", "no such key"),
        (LOADS + '[method]\nname = "cross-entropy"\nevent = "overlod"', "method", "'overload'"),
        (
            LOADS + '[[change]]\nsets = "line.in_service"\nrow = 0\nvalue = 0',
            "change[1].value",
            "true or false",
        ),
    ],
)
def test_one_mistake_gives_one_message(desk, text, key, words):
    found = desk.mistakes(text)
    assert list(found) == [key]
    assert words in found[key]


def test_without_its_network_the_rest_of_a_file_is_still_checked(desk):
    text = FROZEN.replace("case9", "case9x").replace("unit_mw", "unit_nw").replace("version = 1\n", "")
    assert list(desk.mistakes(text, "")) == ["version", "network", "input[7].law.unit_nw"]


def test_a_code_page_is_named_as_a_possible_cause(desk):
    desk.frozen.write_bytes(FROZEN.encode("gbk"))
    with pytest.raises(plflab.PlflabError, match=r"(?s)has no column 'S¨¹d'.*save it as UTF-8"):
        plflab.load_study(desk.frozen)


def test_a_base_case_without_a_solution_is_said_to_be_that(desk):
    with pytest.raises(plflab.NoSolutionError):
        desk.load(entry(law="1e5"))


def test_every_option_of_every_method_has_a_check():
    for name in METHODS:
        assert all(kind.expected for kind in method.option_kinds(name).values())


def test_the_options_have_the_ranges_of_their_method_and_come_together(desk):
    found = desk.mistakes(LOADS + '[method]\nname = "cumulant"\norder = 7\nraw = 1\nmodel = "modifed"')
    assert list(found) == ["method.order", "method.raw", "method.model"]
    assert "from 2 to 6" in found["method.order"]
    aimed = '[method]\nname = "cross-entropy"\nvariable = 1\nabove = true\nbelow = ["a"]\nsamples = 9'
    assert list(desk.mistakes(LOADS + aimed)) == [
        f"method.{key}" for key in ("variable", "above", "below", "samples")
    ]


def test_options_are_checked_although_the_method_is_unknown(desk):
    found = desk.mistakes(LOADS + '[method]\nname = "zzz"\norder = 9\nsamples = 0\nprecision = {}')
    assert list(found) == ["method.name", "method.samples", "method.precision"]


def test_every_argument_of_the_readers_is_a_key():
    for reader, keys in (
        (plflab.read_timeseries, records.SERIES),
        (plflab.read_sessions, records._SESSIONS),
    ):
        assert set(inspect.signature(reader).parameters) == {"path", *keys}


VALUES = [match.span(1) for match in re.finditer(r'= ("[^"]*"|\[[^\]]*\]|[\w.-]+)', FROZEN)]
ODD = [
    '""',
    '"x"',
    "-1",
    "0",
    "1e308",
    "nan",
    "true",
    "[]",
    "[[1]]",
    '[1, "a"]',
    "{}",
    "{ a = 1 }",
    "2024-01-01",
    "?",
]


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(VALUES), st.sampled_from(ODD))
@pytest.mark.filterwarnings("ignore::plflab.PlflabWarning")
def test_any_value_gives_a_study_or_a_message(desk, span, value):
    with suppress(plflab.PlflabError):
        assert desk.load(FROZEN[: span[0]] + value + FROZEN[span[1] :], "").study.inputs


def test_the_key_is_distribution_or_law_but_not_both(desk):
    released = entry(law='{ kind = "norm", loc = 90, scale = 4 }')
    for text in (released, released.replace("law", "distribution")):
        assert desk.load(text).study.inputs[0].distribution.std() == 4
    assert "exactly one" in desk.mistakes(released + "distribution = 1\n")["input[1]"]
    assert list(desk.mistakes(released.replace("law = ", "# "))) == ["input[1].distribution"]
