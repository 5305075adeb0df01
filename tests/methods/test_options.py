"""The methods as functions, and their declared options against the docstrings and the manual."""

import inspect
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plflab
from plflab.methods import METHODS
from plflab.methods.options import options_of

DOCS = Path(__file__).parents[2] / "docs"
SLACK = "res_ext_grid.p_mw"
SMALL = {
    "monte-carlo": {"samples": 200},
    "clustered-cumulant": {"clusters": 2, "samples": 256},
    "polynomial-chaos": {"samples": 200},
    "cross-entropy": {"variable": SLACK, "above": 100, "samples": 2000},
}
RANGE = r"from [\d,]+ to [\d,]*\d|[\d,]+ or more"
each_method = pytest.mark.parametrize("name", METHODS)


@pytest.fixture(scope="module")
def study():
    net = plflab.load_network("case9")
    return plflab.Study(net, plflab.uncertain_loads(net, 0.05))


@each_method
def test_the_function_is_the_run_of_that_name(study, name):
    function, options = getattr(plflab.methods, name.replace("-", "_")), SMALL.get(name, {})
    study.partial_result = "of an earlier run"
    called = function(study, seed=1, **options)
    assert study.partial_result is None
    run = study.run(name, seed=1, **options)
    assert (called.method, called.settings, called.solver) == (name, run.settings, run.solver)
    pd.testing.assert_series_equal(called.std(SLACK), run.std(SLACK))
    with pytest.raises(plflab.PlflabError, match=f"'{name}' has no option 'sead'; did you mean 'seed'"):
        function(study, sead=1)
    with pytest.raises(plflab.PlflabError, match=r"give a plflab\.Study"):
        function(study.net)
    assert f"def {function.__name__}(" in inspect.getsource(function)


def test_a_warning_of_the_function_points_at_its_caller_and_becomes_a_note(study):
    with pytest.warns(plflab.PlflabWarning, match="precision was not reached") as said:
        result = plflab.methods.monte_carlo(study, samples=200, precision=1e-9)
    assert said[0].filename == __file__
    assert str(said[0].message) in result._notes


@pytest.mark.parametrize("name", ["linear", "cumulant", "ccgma", "ccsot"])
def test_a_result_can_go_to_another_process_before_its_steps_have_run(study, name):
    result = study.run(name, seed=1)
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(result)).std(SLACK), result.std(SLACK))


def test_numpy_scalars_become_plain_and_none_serves_only_where_it_is_the_default(study):
    settings = study.run("cumulant", order=np.int64(4), raw=np.True_).settings
    assert (type(settings["order"]), type(settings["raw"])) == (int, bool)
    assert study.run(samples=50, stream=np.array(True)).settings["planned"] == 50
    assert study.run("ccsot", step=None).settings["step"] is None
    with pytest.raises(plflab.PlflabError, match="order is None; give a whole number from 2 to 6"):
        study.run("cumulant", order=None)


@each_method
def test_help_shows_plain_types_in_place_of_the_declarations(name):
    assert not re.search("Annotated|Literal|Flag|Count|Order", str(inspect.signature(METHODS[name])))
    assert inspect.signature(plflab.methods.ccgma).parameters["components"].annotation == "int | str"


@each_method
def test_the_docstring_has_the_declared_defaults_choices_and_ranges(name):
    function = METHODS[name]
    entries = re.findall(r"^(\w[\w, ]*) : (.*)\n((?:    .*\n)+)", inspect.getdoc(function), re.MULTILINE)
    described = {each: entry for names, *entry in entries for each in names.split(", ")}
    for option, allowed in options_of(function).items():
        heading, text = described[option]
        default = inspect.signature(function).parameters[option].default
        kind, _, ending = heading.rpartition(", ")
        assert ending == ("optional" if default is None else f"default {default!r}".replace("'", '"'))
        assert tuple(re.findall(r'"(.*?)"', kind)) == (allowed.choices if allowed else ())
        assert re.findall(RANGE, " ".join(text.split())) == re.findall(
            RANGE, allowed.expected if allowed else ""
        )


@each_method
def test_the_lists_of_methods_have_it_with_its_options(name):
    assert f'\n"{name}" ' in inspect.getdoc(plflab.Study.run)
    row = re.search(rf'^\| `"{name}"`.*?\|(.*)', (DOCS / "api.md").read_text("utf-8"), re.MULTILINE)[1]
    assert set(re.findall(r"`(\w+)`", row)) == {METHODS[name].__name__, *options_of(METHODS[name])}


@pytest.mark.parametrize("name", sorted(METHODS.keys() - {"monte-carlo", "cross-entropy", "point-estimate"}))
def test_the_manuals_table_has_the_declared_options_choices_and_bounds(name):
    sections = (DOCS / "methods.md").read_text("utf-8").split("\n### ")[1:]
    section = next(each for each in sections if f"`{name}`" in each.partition("\n")[0])
    table = section[section.index("| Option |") :].partition("\n\n")[0]
    own = {key: each for key, each in options_of(METHODS[name]).items() if key not in ("seed", "model")}
    first_column = " ".join(row.split("|")[1] for row in table.splitlines())
    assert set(re.findall(r"`(\w+)", first_column)) == set(own)
    for allowed in (own[key] for key in own.keys() - {"sampler"}):
        bounds = re.findall(r"from [\d,]+ to [\d,]*\d", allowed.expected)
        assert all(each in table for each in [*bounds, *(f'"{choice}"' for choice in allowed.choices)])
