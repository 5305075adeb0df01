"""Imports point one way, as the table in docs/architecture.md has it."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
TABLE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
ROWS = [re.findall(r"`(\w+)`", first) for first in re.findall(r"^\| (`_.*?) \|", TABLE, re.MULTILINE)]
LEVEL = {part: level for level, parts in enumerate(ROWS) for part in parts}


def test_a_part_imports_only_from_the_rows_above_it():
    found = []
    for path in (ROOT / "plflab").rglob("*.py"):
        part = path.relative_to(ROOT / "plflab").parts[0].removesuffix(".py")
        if not re.match("_[a-z]", part):
            continue
        level = LEVEL[part]
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("plflab."):
                other = node.module.split(".")[1]
                found.append((path.name, other, other == part or LEVEL[other] < max(level, 1)))
    assert len(found) > 100
    assert [each for each in found if not each[2]] == []
