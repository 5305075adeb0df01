"""Every public name has a numpydoc docstring, real types, and an example that runs."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import plflab
from plflab import cases, datasets, lesson, methods, series
from plflab._core.released import RELEASED


def public():
    """Each function, class, method and property once, by the shortest path that leads to it."""
    found = {}
    for module in (plflab, methods, series, cases, datasets, lesson):
        for name in getattr(module, "__all__", ()):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(value) or inspect.isclass(value):
                found.setdefault(value, path)
            for base in getattr(value, "__mro__", ()):
                members = vars(base) if base.__module__.startswith("plflab") else {}
                for key in (key for key in members if key[0] != "_" and key not in RELEASED.values()):
                    member = inspect.getattr_static(value, key)
                    for wrapped in ("__func__", "fget", "func"):
                        member = getattr(member, wrapped, member)
                    if inspect.isfunction(member):
                        found.setdefault(member, f"{path}.{key}")
    return {path: value for value, path in found.items()}


PUBLIC = public()
each_name = pytest.mark.parametrize("path", PUBLIC)


def is_property(path):
    owner, _, name = path.rpartition(".")
    return owner in PUBLIC and not callable(getattr(PUBLIC[owner], name))


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\S[^\n]*\n-+\n|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def parameters(value):
    """Those that a user passes. Nobody builds an error, or a class whose docstring has no Parameters."""
    is_returned = inspect.isclass(value) and not section(inspect.getdoc(value), "Parameters")
    taken = [] if is_returned else inspect.signature(value).parameters.values()
    return [each for each in taken if each.name not in ("self", "cls")]


@each_name
def test_the_arguments_and_the_result_are_described_and_typed(path):
    value, text = PUBLIC[path], inspect.getdoc(PUBLIC[path])
    assert text
    if is_property(path):
        return
    headings = re.findall(r"^(\S.*?) : \S", section(text, "Parameters"), re.MULTILINE)
    described = [name.lstrip("*") for names in headings for name in names.split(", ")]
    assert sorted(described) == sorted(each.name for each in parameters(value))
    named = [each for each in parameters(value) if each.kind is not each.VAR_KEYWORD]
    assert [each.name for each in named if re.fullmatch(r"(typing\.)?Any", str(each.annotation))] == []
    if inspect.isfunction(value) and inspect.signature(value).return_annotation not in (None, "None"):
        assert section(text, "Returns")


@each_name
def test_the_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[path]) or "", {}, path, None, 0)
    assert test.examples or is_property(path)
    runner, said = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    failed, _ = runner.run(test, out=said.append)
    plt.close("all")
    assert not failed, "".join(said)
