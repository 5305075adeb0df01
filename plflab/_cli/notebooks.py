"""``plflab notebooks``: refresh or check a folder of notebooks."""

import base64
import textwrap
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, TypeAlias

# Importing this builds matplotlib's font cache, which the first kernel would announce on stderr.
import matplotlib.font_manager  # noqa: F401
import nbformat

from plflab._cli import references, reproduction
from plflab._cli.execute import Execution, Run
from plflab._cli.workspace import Workspace, prefix
from plflab.errors import PlflabError
from plflab.io._files.atomic import write_if_changed, write_json
from plflab.lesson import seeds

Mode: TypeAlias = Literal["refresh", "check", "accept"]


def run_notebooks(workspace: Workspace, numbers: Sequence[str], mode: Mode, jobs: int, timeout: int) -> bool:
    """Run the notebooks, print what came of each, and return whether all was well."""
    if workspace.is_installed and mode != "check":
        raise PlflabError(
            "The notebooks inside the installed package cannot be refreshed; "
            "copy them with 'plflab lab DIR --copy-only' and add --dir DIR."
        )
    if seeds.wanted_shift() and mode != "check":
        raise PlflabError(
            f"{seeds.SHIFT_VARIABLE} is set, so the outputs would not be those of the notebooks' own seeds; "
            "unset it, or add --check."
        )
    executions = [
        Execution(workspace, path, timeout, is_check=mode == "check") for path in workspace.notebooks(numbers)
    ]
    passed = []
    with ThreadPoolExecutor(jobs) as pool:
        try:
            for execution, run in zip(executions, pool.map(Execution.run, executions), strict=True):
                problems = run.faults or _settle(workspace, execution, run, mode)
                if mode == "check" and workspace.checkout and run.stale_cell is not None:
                    problems.append(
                        f"Its stored outputs are stale from cell {run.stale_cell + 1} on; "
                        f"run: plflab notebooks {prefix(execution.path)}"
                    )
                passed.append(_announce(execution.path.name, problems, f" ({run.seconds:.0f} s)"))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for execution in executions:
                execution.stop()
    is_page_sound = _settle_page(workspace, mode)
    print(f"notebooks: {sum(passed)} passed, {len(passed) - sum(passed)} failed")
    return all(passed) and is_page_sound


def _settle(workspace: Workspace, execution: Execution, run: Run, mode: Mode) -> list[str]:
    """Store what the mode asks for of a clean run, and return what is wrong with its numbers."""
    path = execution.path
    found, faults = references.collect(run.entries)
    headlines = [entry["png"] for kind, _, entry in run.entries if kind == "headline"]
    if len(headlines) > 1:
        faults.append(f"It marks {len(headlines)} figures as its headline; mark one.")
    if faults:
        return faults

    if mode != "check":
        if not path.is_file() or path.read_bytes() != execution.source:
            return ["It was edited while it ran, so its outputs were not stored; run it again."]
        write_if_changed(path, f"{nbformat.writes(nbformat.from_dict(run.notebook))}\n".encode())
        if headlines:
            write_if_changed(workspace.figure(path), base64.b64decode(headlines[0]))

    reviewed = references.read(workspace.reference(path))
    found = references.completed(found, reviewed)
    changes = list(references.differences(found, reviewed))
    if mode == "accept":
        write_json(workspace.reference(path), found)
        for change in changes:
            print(f"accepted in {path.name}: {change}")
        return []
    remedy = f"If the new results are right, run: plflab notebooks --accept {prefix(path)}"
    return [*changes, remedy] if changes else []


def _settle_page(workspace: Workspace, mode: Mode) -> bool:
    """Write docs/reproduction.md and the pages below it, or check them. Only a checkout has these."""
    if workspace.checkout is None:
        return True
    pages = {
        workspace.checkout / "docs" / name: text.encode()
        for name, text in reproduction.pages(workspace).items()
    }
    if mode != "check":
        for path, content in pages.items():
            write_if_changed(path, content)
        return True
    is_fresh = all(path.is_file() and path.read_bytes() == content for path, content in pages.items())
    return _announce("docs/reproduction.md", [] if is_fresh else ["It is stale; run: plflab notebooks"])


def _announce(name: str, problems: Sequence[str], detail: str = "") -> bool:
    heading = f"FAILED {name}" if problems else f"ok     {name}{detail}"
    print(heading, *(textwrap.indent(problem, "    ") for problem in problems), sep="\n", flush=True)
    return not problems
