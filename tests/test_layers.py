"""Imports point one way, as the table in docs/architecture.md has it."""

import ast
import re
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "plflab"
PAGE = (PACKAGE.parent / "docs" / "architecture.md").read_text("utf-8")
TABLE = PAGE.partition("| Part of")[2].partition("\n\n")[0]
ROWS = [re.findall(r"`([\w/]+)`", first) for first in re.findall(r"^\| (`.*?) \|", TABLE, re.MULTILINE)]
LEVEL = {part: level for level, parts in enumerate(ROWS) for part in parts}

# The conveniences that point the other way. Each imports inside a function, or for a type alone.
ALLOWED = {
    ("study.study", "methods"),  # Study.run
    ("study.study", "results"),
    ("study.study", "analysis"),  # Study.run_timeseries
    ("results.over_time", "plotting"),
    ("results.result", "analysis"),  # Result.check
    ("results.result", "plotting"),  # the plot methods, here and below
    ("analysis.by_hour", "plotting"),
    ("analysis.causes", "plotting"),
    ("analysis.compare", "plotting"),
    ("analysis.contingencies", "plotting"),
    ("analysis.hosting.capacity", "plotting"),
    ("analysis.options", "plotting"),
}


def part_of(module):
    names = module.split(".")
    return "/".join(names[:2]) if names[0] == "io" else names[0]


def imports():
    """The importing module, the imported part, and whether the import runs as the module is loaded."""
    for path in PACKAGE.rglob("*.py"):
        module, tree = ".".join(path.relative_to(PACKAGE).with_suffix("").parts), ast.parse(path.read_bytes())
        for node in ast.walk(tree) if not module.startswith("__") else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in (prefix + each.name for each in node.names):
                    if name.startswith("plflab."):
                        yield module, part_of(name.removeprefix("plflab.")), node in tree.body


def test_a_part_imports_only_from_the_rows_above_it():
    found = [each for each in imports() if part_of(each[0]) != each[1]]
    assert len(found) > 100
    against = [each for each in found if LEVEL[each[1]] >= LEVEL[part_of(each[0])]]
    assert {(module, part) for module, part, _ in against} == ALLOWED
    assert [module for module, _, at_load in against if at_load] == []
