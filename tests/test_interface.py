"""What has been offered keeps working. To record additions: python tests/test_interface.py"""

import ast
import dataclasses
import functools
import inspect
import json
import re
from pathlib import Path

import pytest

import plflab
from plflab._cli.main import _parser
from plflab._core.released import RELEASED
from plflab.methods import METHODS

RECORD = Path(__file__).parent / "fixtures" / "interface.json"
MODULES = [plflab, plflab.cases, plflab.datasets, plflab.lesson, plflab.methods, plflab.series]
API = (Path(__file__).parent.parent / "docs" / "api.md").read_text("utf-8")


def arguments(function):
    """Such as ["net", "cv=", "*", "independent_q="], where = marks one that may be left out."""
    found = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in found:
            found.append("*")
        if each.kind is each.VAR_KEYWORD:
            found.append("**")
        elif each.name not in ("self", "problem"):
            found.append(each.name + "=" * (each.default is not each.empty))
    return found


def entries(path, function):
    """A function's arguments, and an entry such as "plflab.Study(threads=None)" for each default."""
    taken = arguments(function)
    parameters = inspect.signature(function).parameters.values()
    defaults = [each for each in parameters if each.default is not each.empty]
    return {path: taken} | {f"{path}({each.name}={shown(each.default)})": [] for each in defaults}


def shown(default):
    return re.sub(r" at 0x\w+", "", repr(default))


def attributes(owner):
    """The fields of a class, and what its methods assign to self."""
    found = [each.name for each in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    for base in (each for each in owner.__mro__ if each.__module__.startswith("plflab")):
        for node in ast.walk(ast.parse(inspect.getsource(base))):
            is_assigned = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            found += [node.attr] if is_assigned and ast.unparse(node.value) == "self" else []
    return found


def members(path, owner):
    found = {}
    for name in [*attributes(owner), *dir(owner)]:
        if not name.startswith("_") and not hasattr(Warning, name):
            member = getattr(owner, name, None)
            called = inspect.isroutine(member) and not isinstance(member, functools.cached_property)
            found |= entries(f"{path}.{name}", member) if called else {f"{path}.{name}": []}
    return found


def interface():
    found = {}
    for name, run in METHODS.items():
        found |= entries(f"method {name}", functools.partial(run, None))  # as Study.run takes them
    for module in MODULES:
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            built_by_users = inspect.isclass(value) and re.search(rf"[`.]{name}\(", API)
            found |= entries(path, value) if inspect.isfunction(value) or built_by_users else {path: []}
            if inspect.isclass(value):
                found |= members(path, value)
    for command, parser in _parser()._subparsers._group_actions[0].choices.items():
        for flag, action in parser._option_string_actions.items():
            found |= {f"plflab {command} {flag}": [], f"plflab {command} ({flag}={action.default})": []}
    return {name: " ".join(taken) for name, taken in sorted(found.items())}


def still_accepts(old, new):
    """Whether every call that fitted the old arguments fits the new."""
    (old_places, _, _), (new_places, _, _) = (each.replace("=", "").partition("*") for each in (old, new))
    before, now = set(old.split()) - {"*"}, set(new.split()) - {"*"}
    return (
        new_places.split()[: len(old_places.split())] == old_places.split()
        and all(each in now or f"{each}=" in now for each in before)
        and all(each in before or each.endswith("=") or each == "**" for each in now)
    )


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("a b= * c=", True),
        ("a= b= c= * d= **", True),
        ("a * b= c=", False),
        ("a b * c=", False),
        ("a d= b= * c=", False),
        ("a b= * c= d", False),
        ("a b=", False),
    ],
)
def test_the_rule_for_changes(new, fits):
    assert still_accepts("a b= * c=", new) is fits


def documented(taken):
    """The arguments by their present names. test_released_spellings.py tries the others."""
    for name, released in RELEASED.items():
        taken = re.sub(rf"\b{released}\b", name, taken)
    return taken


def broken(recorded, now):
    recorded = {name: documented(old) for name, old in recorded.items()}
    return [name for name, old in recorded.items() if name not in now or not still_accepts(old, now[name])]


def test_nothing_that_was_offered_is_lost():
    recorded, now = json.loads(RECORD.read_text()), interface()
    assert broken(recorded, now) == []
    assert now == recorded, "Record the additions with: python tests/test_interface.py"


if __name__ == "__main__":
    if lost := broken(json.loads(RECORD.read_text()), interface()):
        raise SystemExit(f"Programs that use these would break: {', '.join(lost)}")
    RECORD.write_text(json.dumps(interface(), indent=0) + "\n")
