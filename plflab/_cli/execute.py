"""Running one notebook through nbconvert, in a fresh kernel."""

import asyncio
import math
import os
import re
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellExecutionError, CellTimeoutError
from nbclient.util import run_sync
from nbconvert.preprocessors import ExecutePreprocessor

from plflab._cli import outputs
from plflab._cli.kernel import ThisPython
from plflab._cli.workspace import Workspace
from plflab.errors import PlflabError
from plflab.io._files.limits import reading
from plflab.io._files.text import content_of
from plflab.lesson import ledger_files, recording, seeds
from plflab.lesson import printed_numbers as ledger

_TRY_EXTREMES = """\
import sys as _sys
if _interact := _sys.modules.get("plflab.lesson.interaction"):
    _interact.try_extremes()
"""
# At its default threshold, Python's collector takes about a tenth of a notebook's time.
_COLLECT_LESS = "--InteractiveShellApp.exec_lines=__import__('gc').set_threshold(20_000)"
_SHIFT_SEEDS = f"--InteractiveShellApp.exec_lines={seeds.PROGRAM}"


@dataclass
class Run:
    """What came of executing a notebook."""

    notebook: Any = None
    entries: list[tuple[recording.Kind, str, dict[str, Any]]] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    seconds: float = 0.0
    stale_cell: int | None = None  # the first whose stored outputs are not from the code as it stands


class Execution:
    """One run of one notebook, which another thread can stop."""

    def __init__(self, workspace: Workspace, path: Path, timeout: int, *, is_check: bool) -> None:
        self._workspace, self.path, self._timeout, self._is_check = workspace, path, timeout, is_check
        self._client: _Client | None = None
        self.source = b""

    def run(self) -> Run:
        """Execute the notebook in memory. Nothing that goes wrong in it is raised.

        The outputs that a checkout stores are those that a newcomer gets. A notebook that can use a file
        which is not shipped therefore runs again without it, and only its numbers come from the first run.
        """
        first = self._run_once(hidden=())
        has_files = os.environ.get(ledger.FILES_VARIABLE) and b"published_file" in self.source
        if first.faults or self._is_check or not (self._workspace.checkout and has_files):
            return first
        second = self._run_once(hidden=(ledger.FILES_VARIABLE,))
        second.entries = [
            *(entry for entry in first.entries if entry[0] != "headline"),
            *(entry for entry in second.entries if entry[0] == "headline"),
        ]
        return second

    def _run_once(self, hidden: tuple[str, ...]) -> Run:
        began = time.monotonic()
        try:
            notebook, stored = self._read()
        except PlflabError as error:
            return Run(faults=[str(error)])
        count = len(notebook.cells)
        if self._is_check:
            notebook.cells.append(nbformat.v4.new_code_cell(_TRY_EXTREMES))

        def place(index: int) -> str:
            return f"Cell {index + 1}" if index < count else "Moving the controls"

        with tempfile.TemporaryDirectory(prefix="plflab-", ignore_cleanup_errors=True) as name:
            scratch = Path(name).resolve()
            folder = self._working_folder(scratch)
            client = self._client = _Client(
                scratch, self._environment(scratch, hidden), began + self._timeout
            )
            try:
                client.preprocess(notebook, {"metadata": {"path": str(folder)}})
            except CellExecutionError as error:
                return Run(faults=[f"{place(client.index)} raised {_describe(error)}"])
            except CellTimeoutError:
                remedy = "make it quicker or raise --timeout"
                return Run(faults=[f"{place(client.index)} ran past {self._timeout} seconds; {remedy}."])
            except RuntimeError as error:
                return Run(faults=[f"{place(client.index)} lost its kernel ({error})."])
            finally:
                run_sync(_cancel_leftovers)()
            entries = recording.read(scratch / "report")

        outputs.tidy(notebook, roots=[folder, self._workspace.checkout or self._workspace.folder])
        faults = [
            f"{place(index)} {fault}"
            for index, cell in enumerate(notebook.cells)
            for fault in outputs.faults(cell)
        ]
        del notebook.cells[count:]
        fresh = outputs.stamps(notebook)
        stale_cell = next((index for index, stamp in stored.items() if stamp != fresh[index]), None)
        return Run(notebook, entries, faults, time.monotonic() - began, stale_cell)

    def stop(self) -> None:
        """End the kernel, which makes ``run`` return. Ctrl-C does not reach a kernel by itself."""
        if self._client is not None:
            self._client.kill()

    def _read(self) -> tuple[Any, dict[int, outputs.Stamp]]:
        """The notebook, and its cells' stamps as they were stored."""
        try:
            self.source = content_of(self.path)
            with reading(self.path):
                notebook = nbformat.convert(nbformat.reader.reads(self.source.decode("utf-8")), 4)
            stored = outputs.stamps(notebook)
            outputs.name_cells(notebook)
            nbformat.validate(notebook)
        except (OSError, ValueError, AttributeError, TypeError, nbformat.ValidationError) as error:
            reason = str(error).partition("\n")[0]
            raise PlflabError(f"It is not a valid notebook ({reason}); restore or mend the file.") from error
        return notebook, stored

    def _working_folder(self, scratch: Path) -> Path:
        """Files that the originals write are thrown away; a user's copies may need the user's files."""
        if not (self._workspace.checkout or self._workspace.is_installed):
            return self._workspace.folder
        skip = shutil.ignore_patterns(".*", "*.ipynb", "references")
        return shutil.copytree(self._workspace.folder, scratch / "notebooks", ignore=skip)

    def _environment(self, scratch: Path, hidden: tuple[str, ...]) -> dict[str, str]:
        """A user's IPython profile, plot backend or warning filter must not change the outcome."""
        inherited = {
            k: v for k, v in os.environ.items() if k not in ("MPLBACKEND", "PYTHONWARNINGS", *hidden)
        }
        return inherited | {
            recording.FILE_VARIABLE: str(scratch / "report"),
            ledger_files.FOLDER_VARIABLE: str(self._workspace.ledger),
            "IPYTHONDIR": str(scratch / "ipython"),
            "PYTHONHASHSEED": "0",
            "TQDM_DISABLE": "1",
        }


class _Client(ExecutePreprocessor):
    """nbconvert's executor, with our kernel and one deadline for the whole notebook."""

    def __init__(self, scratch: Path, environment: dict[str, str], deadline: float) -> None:
        super().__init__(
            kernel_name="python3",
            extra_arguments=[_COLLECT_LESS, _SHIFT_SEEDS] if seeds.wanted_shift() else [_COLLECT_LESS],
            record_timing=False,
            store_widget_state=False,
            force_raise_errors=True,
            raise_on_iopub_timeout=True,
            iopub_timeout=60,
            shutdown_kernel="immediate",
            timeout_func=lambda _cell: max(1, math.ceil(deadline - time.monotonic())),
        )
        self._scratch, self._environment, self._is_killed = scratch, environment, False
        self.index = 0

    def create_kernel_manager(self) -> AsyncKernelManager:
        self.km = AsyncKernelManager(
            kernel_name="python3",
            kernel_spec_manager=ThisPython(),
            connection_file=str(self._scratch / "kernel.json"),
        )
        # Kernels that start together can race for a TCP port, but not for a file. Its path must be short.
        if os.name == "posix" and len(os.fsencode(self._scratch)) < 90:
            self.km.transport, self.km.ip = "ipc", str(self._scratch / "k")
        return self.km

    def setup_kernel(self, **options: Any) -> Any:
        # The kernel echoes to its own streams what it also sends to the notebook.
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return super().setup_kernel(**options | quiet | {"env": self._environment})

    def preprocess_cell(self, cell: Any, resources: Any, index: int) -> Any:
        if self._is_killed:
            raise RuntimeError("interrupted")
        self.index = index
        return super().preprocess_cell(cell, resources, index)

    def kill(self) -> None:
        self._is_killed = True
        process = getattr(getattr(self.km, "provisioner", None), "process", None)
        if process is not None:
            process.kill()


async def _cancel_leftovers() -> None:
    """After a time-out nbclient still waits for output, and asyncio would complain of that at exit."""
    leftovers = asyncio.all_tasks() - {asyncio.current_task()}
    for task in leftovers:
        task.cancel()
    await asyncio.gather(*leftovers, return_exceptions=True)


def _describe(error: CellExecutionError) -> str:
    """The error, then the end of its traceback without the terminal's colours."""
    lines = re.sub(r"\x1b\[[0-9;]*m", "", error.traceback).strip().splitlines()
    return "\n".join([f"{error.ename}: {error.evalue}", *(f"  | {line}" for line in lines[-30:])])
